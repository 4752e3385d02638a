-- What would 15 more points of Gini save in losses, at the same approval rate?
-- The better score is taken to have the same ROC shape, and every default the mean loss.
-- It runs on synthetic loans unless -t loans=PATH gives it yours.
CREATE TABLE IF NOT EXISTS loans AS SELECT * FROM synthetic_loans(50000);

WITH book AS (
    SELECT roc_fit(bureau, bad) AS today,
           avg(CAST(bad AS INT)) AS bad_rate,
           avg(exposure * lgd) AS loss_per_default,
           count(*) AS applicants
    FROM loans),
rates AS (
    SELECT approval, applicants * approval * loss_per_default AS loss_if_all_default,
           bad_rate_at(approval, bad_rate, today) AS bad_rate_today,
           bad_rate_at(approval, bad_rate, better) AS bad_rate_better,
           approval_at(bad_rate_at(approval, bad_rate, today), bad_rate, better) AS approval_at_same_risk
    FROM (SELECT *, roc_model('binormal', today['gini'] + 0.15, today['params']['b']) AS better FROM book)
    CROSS JOIN (VALUES (0.5), (0.7), (0.9)) AS policies (approval))
SELECT approval,
       round(bad_rate_today, 4) AS bad_rate_today,
       round(bad_rate_better, 4) AS bad_rate_better,
       round((bad_rate_today - bad_rate_better) * loss_if_all_default) AS losses_saved,
       round(approval_at_same_risk, 3) AS approval_at_same_risk
FROM rates
ORDER BY approval;
