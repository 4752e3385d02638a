-- Where should the cut-off lie, and whom would a new score swap in and out at the same approval rate?
-- It runs on synthetic loans unless -t loans=PATH gives it yours.
CREATE TABLE IF NOT EXISTS loans AS SELECT * FROM synthetic_loans(50000);

CREATE VIEW scored AS
SELECT bureau AS old_score, round(scale_score(ln((1 - pd) / pd), 600, 50, 20)) AS new_score, bad FROM loans;

-- Each cut-off approves the scores at or above it.
SELECT b['lower'] AS cut_off, round(b['bad_rate'], 4) AS band_bad_rate, round(b['approval_rate'], 3) AS approval_rate,
       round(b['approved_bad_rate'], 4) AS approved_bad_rate, round(b['ks'], 3) AS ks
FROM (SELECT unnest(gains_table(new_score, bad)) AS b FROM scored)
ORDER BY cut_off DESC;

-- The old cut-off is the lowest that keeps the bad rate within 5%. The new one approves about as many.
CREATE TABLE cut_offs AS
WITH old AS (
    SELECT min(b['lower']) AS old_cut_off, max(b['approval_rate']) AS old_approval
    FROM (SELECT unnest(gains_table(old_score, bad, 'bins=1000')) AS b FROM scored)
    WHERE b['approved_bad_rate'] <= 0.05)
SELECT old_cut_off, old_approval, b['lower'] AS new_cut_off, b['approval_rate'] AS new_approval
FROM old CROSS JOIN (SELECT unnest(gains_table(new_score, bad, 'bins=1000')) AS b FROM scored)
ORDER BY abs(new_approval - old_approval), new_cut_off
LIMIT 1;

SELECT old_cut_off, round(old_approval, 3) AS old_approval, new_cut_off, round(new_approval, 3) AS new_approval
FROM cut_offs;

SELECT CASE WHEN old_score >= old_cut_off AND new_score >= new_cut_off THEN 'approved by both'
            WHEN new_score >= new_cut_off THEN 'swapped in'
            WHEN old_score >= old_cut_off THEN 'swapped out'
            ELSE 'declined by both' END AS swap_set,
       count(*) AS applicants, round(avg(CAST(bad AS INT)), 4) AS bad_rate
FROM scored CROSS JOIN cut_offs
GROUP BY swap_set
ORDER BY bad_rate;
