-- A tour of datafusion-credit: creditsql -f sql/quickstart.sql

-- A seeded synthetic loan book, written as Parquet with a folder for each vintage.
-- scratch:// is a temporary folder that goes when the command ends.
COPY (SELECT * FROM synthetic_loans(100000))
TO 'scratch://book/' STORED AS PARQUET PARTITIONED BY (vintage);

CREATE EXTERNAL TABLE synthetic STORED AS PARQUET PARTITIONED BY (vintage) LOCATION 'scratch://book/';

-- 1. How well does the bureau score rank? LAR looks at its risky end and RAR at its safe end.
SELECT vintage,
       count(*) AS synthetic_loans,
       round(gini(bureau, bad), 3) AS gini,
       round(lar(bureau, bad), 3) AS lar,
       round(rar(bureau, bad), 3) AS rar
FROM synthetic
GROUP BY vintage
ORDER BY vintage;

-- 2. Both low and high leverage are risky, so as it is it hardly ranks. Straighten it.
CREATE TABLE leverage_model AS SELECT phipsi_fit(leverage, bad) AS fit FROM synthetic;

SELECT fit AS leverage_fit FROM leverage_model;

SELECT round(gini(leverage, bad, 'higher=riskier'), 3) AS gini_raw,
       round(gini(phipsi_transform(leverage, fit), bad), 3) AS gini_straightened
FROM synthetic CROSS JOIN leverage_model;

-- 3. Fit a model to the bureau score's ROC curve.
SELECT roc_fit(bureau, bad, 'binormal') AS roc_model FROM synthetic;

-- 4. Scale a model's output to points: odds of 50 to 1 at 600, doubling every 20.
--    The observed odds show how well that holds.
WITH outputs AS (SELECT ln((1 - pd) / pd) AS raw, bad FROM synthetic),
     scored AS (
         SELECT scale_score(raw, (SELECT scale_fit(raw, bad) FROM outputs), 600, 50, 20) AS score, bad
         FROM outputs)
SELECT CAST(20 * round(score / 20) AS INT) AS points,
       count(*) AS synthetic_loans,
       round(1 / avg(CAST(bad AS INT)) - 1, 1) AS observed_odds
FROM scored
WHERE score BETWEEN 510 AND 629
GROUP BY points
ORDER BY points;
