-- A master scale from a score: monotone grades, PDs shifted to a central tendency, and prudent PDs where defaults are few.
-- It runs on synthetic loans unless -t loans=PATH gives it yours.
CREATE TABLE IF NOT EXISTS loans AS SELECT * FROM synthetic_loans(50000);

CREATE VIEW book AS SELECT bureau AS score, bad FROM loans WHERE segment = 'corporate' AND bureau IS NOT NULL;

-- Each grade's bad rate is above that of the one before.
CREATE TABLE grades AS
SELECT row_number() OVER (ORDER BY b['lower'] DESC) AS grade, b['lower'] AS lower, b['upper'] AS upper
FROM (SELECT unnest(woe_fit(score, bad, 'optimal, trend=descending, max_bins=7')['bins']) AS b FROM book);

-- A grade's PD is the mean of a logistic curve over its loans, so it is above 0 even without a default.
CREATE TABLE counted AS
SELECT grade, lower, upper, count(*) AS loans, sum(CAST(bad AS INT)) AS defaults,
       avg(1 / (1 + exp(-c[1] - c[2] * score))) AS fitted_pd
FROM book JOIN grades ON score >= lower AND score < upper
CROSS JOIN (SELECT logit_fit([score], bad)['coefficients'] AS c FROM book)
GROUP BY grade, lower, upper;

-- The central tendency, the default rate over a whole cycle, is 7% here.
-- A grade with under 20 defaults is pooled with the worse grades that have as few, for a bound at 90%.
CREATE TABLE master_scale AS
WITH shifted AS (
    SELECT *, fitted_pd / (fitted_pd + (1 - fitted_pd) * exp(-shift)) AS shifted_pd
    FROM counted CROSS JOIN (SELECT pd_shift(fitted_pd, loans, 'mean=0.07') AS shift FROM counted)),
bounds AS (
    SELECT grade, prudent_pd(sum(loans) OVER worse, sum(defaults) OVER worse, 0.9) AS prudent_pd
    FROM counted WHERE defaults < 20
    WINDOW worse AS (ORDER BY grade DESC))
SELECT grade, lower, upper, loans, defaults, shifted_pd, prudent_pd,
       max(greatest(shifted_pd, prudent_pd)) OVER (ORDER BY grade) AS pd
FROM shifted LEFT JOIN bounds USING (grade);

SELECT grade, lower, upper, loans, defaults, round(CAST(defaults AS DOUBLE) / loans, 4) AS default_rate,
       round(shifted_pd, 4) AS shifted_pd, round(prudent_pd, 4) AS prudent_pd, round(pd, 4) AS pd
FROM master_scale
ORDER BY grade;

-- What prudence adds to the mean PD.
SELECT round(sum(loans * shifted_pd) / sum(loans), 4) AS central_tendency,
       round(sum(loans * pd) / sum(loans), 4) AS mean_pd
FROM master_scale;
