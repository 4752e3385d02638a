-- Is the scorecard still working? Gini with its interval, PSI and calibration, month by month.
-- It runs on synthetic loans unless -t loans=PATH gives it yours.
CREATE TABLE IF NOT EXISTS loans AS SELECT * FROM synthetic_loans(50000);

CREATE VIEW applications AS SELECT month, bureau, leverage, utilisation, income, age, segment, bad FROM loans;
CREATE VIEW development AS SELECT * FROM applications WHERE month < '2025-01-01';
CREATE TABLE card AS SELECT * FROM scorecard_build('development', 'bad', 'exclude=month');
CREATE TABLE scored AS SELECT month, score, pd, bad FROM scorecard_predict('applications', 'card');

WITH measured AS (
    SELECT month, gini_ci(score, bad) AS ci, calibration(pd, bad) AS tests
    FROM scored WHERE month >= '2025-01-01' GROUP BY month),
stability AS (SELECT month, psi FROM scorecard_monitor('applications', 'card', 'by=month') WHERE factor = 'score')
SELECT month, round(ci['lower'], 3) AS lower, round(ci['gini'], 3) AS gini, round(ci['upper'], 3) AS upper,
       round(psi, 4) AS psi, round(tests['expected']) AS expected, tests['observed'] AS observed,
       round(tests['jeffreys_p'], 3) AS jeffreys_p
FROM measured JOIN stability USING (month)
ORDER BY month;

-- Which factors moved the last month's mean score?
SELECT factor, round(points_shift, 1) AS points_shift, round(missing_share, 3) AS missing_share
FROM scorecard_monitor('applications', 'card', 'by=month') WHERE month = (SELECT max(month) FROM scored)
ORDER BY points_shift;

-- Calibration by grade: a small p-value says that the grade's PDs are too low.
SELECT grade, tests['rows'] AS loans, round(tests['expected']) AS expected, tests['observed'] AS observed,
       round(tests['binomial_p'], 3) AS binomial_p
FROM (SELECT CAST(40 * floor(score / 40) AS INT) AS grade, calibration(pd, bad) AS tests
      FROM scored WHERE month >= '2025-01-01' GROUP BY grade)
ORDER BY grade;
