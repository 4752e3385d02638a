-- How does a nightly job give the exact Gini of any period without reading the loans again?
-- It runs on synthetic loans unless -t loans=PATH gives it yours.
CREATE TABLE IF NOT EXISTS loans AS SELECT * FROM synthetic_loans(50000);

-- The job stores one state for each period. Change scratch:// to a lasting path to keep them.
COPY (SELECT month, rank_state(bureau, bad) AS state FROM loans GROUP BY month) TO 'scratch://states/bureau.parquet';

CREATE EXTERNAL TABLE states STORED AS PARQUET LOCATION 'scratch://states/bureau.parquet';

SELECT month, round(gini(state) OVER (ORDER BY month ROWS 11 PRECEDING), 4) AS gini_of_12_months
FROM states
ORDER BY month DESC
LIMIT 3;

SELECT (SELECT gini(state) FROM states) AS from_states, (SELECT gini(bureau, bad) FROM loans) AS from_loans;
