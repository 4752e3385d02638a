-- The yearly validation of a PD model: calibration, discrimination, migration and concentration.
-- It runs on synthetic loans unless -t loans=PATH gives it yours.
CREATE TABLE IF NOT EXISTS loans AS SELECT * FROM synthetic_loans(50000);

-- Seven grades, each with twice the PD of the one before. The synthetic book is rated only once,
-- so its grades at the end of the year are made up here. Grade 8 is a default, and 9 an exit.
CREATE VIEW rated AS
SELECT pd, bad, exposure, greatest(1, least(7, ceil(log2(pd / 0.004)))) AS grade,
       CASE WHEN bad THEN 8 WHEN id % 20 = 0 THEN 9
            ELSE greatest(1, least(7, ceil(log2(pd / 0.004) + 0.8 * sin(id) + 0.5 * sin(7 * id)))) END AS end_grade
FROM loans
WHERE month >= '2025-01-01';

-- Calibration of each grade, and of all: a small p-value says that the PDs are too low.
SELECT coalesce(CAST(CAST(grade AS INT) AS VARCHAR), 'all') AS grade, c['rows'] AS loans,
       round(c['expected'], 1) AS expected, c['observed'] AS observed, round(c['jeffreys_p'], 3) AS jeffreys_p,
       round(c['binomial_p'], 3) AS correlated_p, round(c['spiegelhalter_p'], 3) AS spiegelhalter_p
FROM (SELECT grade, calibration(pd, bad, 'correlation=0.12') AS c FROM rated GROUP BY ROLLUP (grade))
ORDER BY 1;

-- Against the development report, which gave a Gini of 0.55 and a CV of 0.42.
SELECT round(g['gini'], 3) AS gini, round(g['se'], 4) AS se, round(g['p_value'], 3) AS gini_p,
       round(c['cv'], 3) AS cv, round(c['p_value'], 3) AS concentration_p,
       round(c['herfindahl'], 3) AS herfindahl, round(by_exposure['herfindahl'], 3) AS herfindahl_by_exposure
FROM (SELECT gini_change(grade, bad, 'higher=riskier, initial=0.55') AS g,
             concentration(grade, 'grades=7, initial_cv=0.42') AS c,
             concentration(grade, exposure, 'grades=7') AS by_exposure
      FROM rated);

CREATE TABLE matrix AS SELECT migration(grade, end_grade, 'grades=7') AS m FROM rated;

SELECT round(m['upper_mwb'], 3) AS upper_mwb, round(m['lower_mwb'], 3) AS lower_mwb FROM matrix;

-- Each grade's shares, and its lowest p-value: a small one says that a far move is commoner than a nearer one.
SELECT c['from'] AS from_grade, array_agg(round(c['share'], 2) ORDER BY c['to']) AS shares,
       round(min(c['p_value']), 3) AS lowest_p
FROM (SELECT unnest(m['cells']) AS c FROM matrix)
GROUP BY from_grade
ORDER BY from_grade;
