-- How do I fit one ΦΨ model per segment, store it, and apply it to next month's loans?
-- It runs on synthetic loans unless -t loans=PATH gives it yours.
CREATE TABLE IF NOT EXISTS loans AS SELECT * FROM synthetic_loans(50000);

-- Change scratch:// to a lasting path to keep the models.
COPY (
    SELECT segment, fit['kind'] AS kind, fit['gini_after'] AS fitted_gini, fit['model'] AS model
    FROM (SELECT segment, phipsi_fit(leverage, bad) AS fit FROM loans WHERE month < '2025-12-01' GROUP BY segment)
) TO 'scratch://models/leverage.parquet';

CREATE EXTERNAL TABLE models STORED AS PARQUET LOCATION 'scratch://models/leverage.parquet';

SELECT segment, kind, count(*) AS new_loans, round(fitted_gini, 3) AS fitted_gini,
       round(gini(phipsi_transform(leverage, model), bad), 3) AS new_gini
FROM loans JOIN models USING (segment)
WHERE month = '2025-12-01'
GROUP BY segment, kind, fitted_gini
ORDER BY segment;
