-- The yearly validation of LGD and CCF estimates: are they too low, and do they still rank?
-- It runs on synthetic loans unless -t loans=PATH gives it yours.
CREATE TABLE IF NOT EXISTS loans AS SELECT * FROM synthetic_loans(50000);

-- The synthetic book has a realised LGD alone. Both estimates and the realised CCF are made up here:
-- the LGD estimate is prudent, and the CCF estimate too low.
CREATE VIEW defaults AS
SELECT segment, exposure * utilisation AS drawn, exposure * (1 - utilisation) AS undrawn,
       greatest(0.05, ltv - 0.2) AS estimated_lgd, lgd AS realised_lgd,
       0.2 + 0.5 * utilisation AS estimated_ccf,
       greatest(0, 0.25 + 0.5 * utilisation + 0.3 * sin(id)) AS realised_ccf
FROM loans
WHERE bad AND month >= '2025-01-01';

CREATE VIEW estimates AS
SELECT 'LGD' AS parameter, segment, estimated_lgd AS estimate, realised_lgd AS realised FROM defaults
UNION ALL SELECT 'CCF', segment, estimated_ccf, realised_ccf FROM defaults
UNION ALL SELECT 'EAD', segment, drawn + estimated_ccf * undrawn, drawn + realised_ccf * undrawn FROM defaults;

-- A small p-value says that the estimates are too low.
SELECT parameter, coalesce(segment, 'all') AS segment, defaults, round(b['difference'], 3) AS difference,
       round(b['t'], 2) AS t, round(b['p_value'], 4) AS p_value
FROM (SELECT parameter, segment, count(*) AS defaults, backtest(estimate, realised) AS b
      FROM estimates GROUP BY parameter, ROLLUP (segment))
ORDER BY 1, 2;

-- The generalised AUC on the ECB's twelve segments, against that in each development report.
SELECT round(lgd['gauc'], 3) AS lgd_gauc, round(lgd['gauc_se'], 4) AS lgd_se, round(lgd['p_value'], 4) AS lgd_p,
       round(ccf['gauc'], 3) AS ccf_gauc, round(ccf['gauc_se'], 4) AS ccf_se, round(ccf['p_value'], 4) AS ccf_p
FROM (SELECT somers_d(estimated_lgd, realised_lgd, 'breaks=0.05;0.1;0.2;0.3;0.4;0.5;0.6;0.7;0.8;0.9;1, initial=0.75') AS lgd,
             somers_d(estimated_ccf, realised_ccf, 'breaks=0.05;0.1;0.2;0.3;0.4;0.5;0.6;0.7;0.8;0.9;1, initial=0.69') AS ccf
      FROM defaults);
