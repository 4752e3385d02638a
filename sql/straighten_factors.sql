-- Which factors need straightening, and where do their risky values lie?
-- It runs on synthetic loans unless -t loans=PATH gives it yours.
CREATE TABLE IF NOT EXISTS loans AS SELECT * FROM synthetic_loans(50000);

SELECT factor, kind, round(param, 3) AS param, round(gini_before, 3) AS gini_before,
       round(gini_after, 3) AS gini_after, p_value
FROM screen_factors('loans', 'bad')
WHERE kind <> 'identity'
ORDER BY gini_after - gini_before DESC;

-- The raw values in each decile of straightened leverage, the riskiest first.
SELECT i['band'] AS decile, round(i['lower'], 2) AS lower, round(i['upper'], 2) AS upper
FROM (SELECT unnest(phipsi_intervals(phipsi_fit(leverage, bad))) AS i FROM loans)
ORDER BY decile, lower;
