-- How do I get a points table that a committee can sign, and change it as they ask?
-- It runs on synthetic loans unless -t loans=PATH gives it yours, with a column bad.
-- It writes points.csv, scores.parquet and card.parquet in the current folder.
CREATE TABLE IF NOT EXISTS loans AS SELECT * EXCLUDE (pd, lgd, month, vintage) FROM synthetic_loans(20000);

-- A first card, and its table for a spreadsheet.
CREATE TABLE draft AS SELECT * FROM scorecard_build('loans', 'bad');
COPY (SELECT * FROM scorecard_table('draft')) TO 'points.csv';

-- The committee's changes, unless -t plan=plan.csv gives others. These rows are for the synthetic
-- loans and for the HMEQ home-equity data, and only those for the table at hand are kept.
CREATE TABLE IF NOT EXISTS plan AS
SELECT * FROM (VALUES ('bureau', NULL, '600;650;700;750'), ('leverage', 'valley', NULL),
                      ('CLAGE', NULL, '60;120;180;240'), ('DEBTINC', 'ascending', NULL)) AS changes (factor, trend, breaks)
WHERE factor IN (SELECT factor FROM scorecard_table('draft'));

CREATE TABLE card AS SELECT * FROM scorecard_build('loans', 'bad', 'plan=plan');
SELECT factor, bin, rows, round(bad_rate, 3) AS bad_rate, points FROM scorecard_table('card');

-- Every loan's score and PD, with the main reasons why it is not higher.
COPY (SELECT * FROM scorecard_predict('loans', 'card', 'reasons=3')) TO 'scores.parquet';

-- The card to keep, and the same as plain SQL. DuckDB then finds no loan with another score:
--   SET VARIABLE q = (SELECT 'FROM ''scores.parquet'' WHERE score <> ' || score_sql FROM 'card.parquet');
--   FROM query(getvariable('q'));
-- To document it: creditsql report PATH --bad bad --card card.parquet -o card.html
COPY (SELECT model, model_sql(model, 'dialect=duckdb') AS score_sql FROM card) TO 'card.parquet';
