-- Should a model's output be scaled by a line or by a cubic? (Sinay et al., Tables 4 and 5)
-- The new score is to match the bureau score's odds at 650, and its points to double them.
-- It runs on synthetic loans unless -t loans=PATH gives it yours.
CREATE TABLE IF NOT EXISTS loans AS SELECT * FROM synthetic_loans(50000);

-- The chance of being good, as a classifier trained on balanced classes would give it.
CREATE VIEW outputs AS SELECT (1 - pd) / (1 + 10 * pd) AS raw, bad FROM loans;

CREATE TABLE target AS
SELECT fit['base_odds'] AS base_odds, fit['pdo'] AS pdo
FROM (SELECT pdo_fit(bureau, bad, 'base=650') AS fit FROM loans);

CREATE TABLE fits AS
SELECT 'linear' AS scaling, scale_fit(raw, bad, 'linear') AS fit FROM outputs
UNION ALL
SELECT 'cubic', scale_fit(raw, bad, 'cubic') FROM outputs;

CREATE VIEW scored AS
SELECT scaling, round(scale_score(raw, fit, 650, base_odds, pdo)) AS score, bad
FROM outputs CROSS JOIN fits CROSS JOIN target;

SELECT scaling, min(score) AS lowest, median(score) AS median, max(score) AS highest,
       count(DISTINCT score) AS distinct_scores
FROM scored
GROUP BY scaling
ORDER BY scaling DESC;

-- The odds within 5 points of the base score, and of one PDO either side.
SELECT scaling, round(650 + step * pdo) AS points, round(base_odds * power(2.0, step), 1) AS wanted_odds,
       round(1 / avg(CAST(bad AS INT)) - 1, 1) AS observed_odds
FROM scored CROSS JOIN target CROSS JOIN (VALUES (-1.0), (0.0), (1.0)) AS steps (step)
WHERE abs(score - (650 + step * pdo)) <= 5
GROUP BY scaling, step, base_odds, pdo
ORDER BY scaling DESC, points;
