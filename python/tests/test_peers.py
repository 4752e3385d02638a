"""The statistics against scipy and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.outliers_influence import variance_inflation_factor


def mid_rank_bins(values, count):
    return np.floor(count * (stats.rankdata(values) - 0.5) / len(values) + 1e-12)


def test_logit_and_vif_equal_statsmodels(value, loans):
    known = loans.dropna(subset="income")
    rows = known.loc[known.index.repeat(known.id % 3)]
    design = sm.add_constant(rows[["bureau", "income", "utilisation"]])
    peer = sm.Logit(rows.bad.astype(int), design).fit(disp=False, tol=1e-12)
    fit = value("SELECT logit_fit([bureau, income, utilisation], bad, id % 3) FROM loans")
    assert fit["coefficients"] == pytest.approx(list(peer.params), rel=1e-8)
    assert fit["std_errors"] == pytest.approx(list(peer.bse), rel=1e-8)
    assert fit["p_values"] == pytest.approx(list(peer.pvalues), rel=1e-6, abs=0)
    assert fit["log_likelihood"] == pytest.approx(peer.llf, rel=1e-12)
    vifs = [variance_inflation_factor(design.to_numpy(), index) for index in (1, 2, 3)]
    assert value("SELECT vif([bureau, income, utilisation], id % 3) FROM loans") == pytest.approx(
        vifs
    )


def test_scale_fit_equals_statsmodels(value, loans):
    bins = loans.groupby(mid_rank_bins(loans.utilisation, 10)).agg(
        x=("utilisation", "mean"), rate=("bad", "mean")
    )
    peer = sm.OLS(np.log(1 / bins.rate - 1), np.vander(bins.x, 2, increasing=True)).fit()
    fit = value("SELECT scale_fit(utilisation, bad, 'linear, bins=10') FROM loans")
    for ours, theirs in [
        ("coefficients", "params"),
        ("std_errors", "bse"),
        ("p_values", "pvalues"),
    ]:
        assert fit[ours] == pytest.approx(list(getattr(peer, theirs)), rel=1e-8, abs=0)
    assert fit["adj_r2"] == pytest.approx(peer.rsquared_adj)


@pytest.mark.parametrize(("weight", "factor"), [(1, 0.85), (1, 1.0), (500, 0.975)])
def test_calibration_equals_scipy(value, loans, weight, factor):
    pd, bad = loans.pd * factor, loans.bad.astype(int)
    rows, bads = weight * len(loans), weight * int(bad.sum())
    groups = loans.assign(pd=pd).groupby(mid_rank_bins(pd, 10))
    size, observed, expected = groups.size(), groups.bad.sum(), groups.pd.sum()
    statistic = weight * ((observed - expected) ** 2 / (expected * (1 - expected / size))).sum()
    slope = 1 - 2 * pd
    z = np.sqrt(weight) * ((bad - pd) * slope).sum() / np.sqrt((slope**2 * pd * (1 - pd)).sum())
    call = f"calibration(pd * {factor}, bad, {weight}"
    assert value(f"SELECT {call}) FROM loans") == pytest.approx(
        {
            "brier": ((pd - bad) ** 2).mean(),
            "expected": weight * pd.sum(),
            "observed": bads,
            "binomial_p": stats.binomtest(bads, rows, pd.mean(), alternative="greater").pvalue,
            "jeffreys_p": stats.beta.cdf(pd.mean(), bads + 0.5, rows - bads + 0.5),
            "hosmer_lemeshow_p": stats.chi2.sf(statistic, 10),
            "rows": rows,
            "spiegelhalter_z": z,
            "spiegelhalter_p": 2 * stats.norm.sf(abs(z)),
        },
        rel=1e-7,
        abs=1e-300,
    )
    fitted = value(f"SELECT {call}, 'fitted')['hosmer_lemeshow_p'] FROM loans")
    assert fitted == pytest.approx(stats.chi2.sf(statistic, 8), rel=1e-7, abs=1e-300)


def test_stability_index_equals_numpy(value, loans):
    recent = loans.id > 5000
    reference = loans.income[~recent].dropna()
    edges = reference.groupby(mid_rank_bins(reference, 10)).min().to_numpy()[1:]
    bins = np.where(loans.income.isna(), 10, np.searchsorted(edges, loans.income, side="right"))
    old, new = (np.bincount(bins[rows]) / rows.sum() for rows in (~recent, recent))
    psi = stats.entropy(old, new) + stats.entropy(new, old)
    assert value("SELECT stability_index(income, id > 5000)['psi'] FROM loans") == pytest.approx(
        psi
    )


def test_ks_and_the_gini_tests_p_value_equal_scipy(value, loans):
    peer = stats.ks_2samp(loans.bureau[loans.bad], loans.bureau[~loans.bad], method="asymp")
    assert value("SELECT ks(bureau, bad) FROM loans") == pytest.approx(peer.statistic)
    test = value("SELECT gini_test(age, income, bad) FROM loans")
    assert test["p_value"] == pytest.approx(2 * stats.norm.sf(abs(test["difference"] / test["se"])))


def test_backtest_and_somers_d_equal_scipy(value, loans):
    defaults = loans[loans.bad]
    peer = stats.ttest_rel(defaults.lgd, 0.6 * defaults.ltv, alternative="greater")
    test = value("SELECT backtest(0.6 * ltv, lgd) FROM loans")
    assert [test["t"], test["p_value"]] == pytest.approx([peer.statistic, peer.pvalue], rel=1e-9)
    peer = stats.somersd(defaults.age, defaults.bureau // 10)
    ours = value("SELECT somers_d(age, bureau / 10)['d'] FROM loans WHERE bad")
    assert ours == pytest.approx(peer.statistic, rel=1e-12)


def test_migration_equals_a_crosstab(value, loans):
    counts = loans.groupby([1 + loans.age // 20, 1 + loans.id % 4]).size()
    cells = value("SELECT migration(1 + age / 20, 1 + id % 4, 'grades=4') FROM loans")["cells"]
    assert {(cell["from"], cell["to"]): cell["rows"] for cell in cells} == counts.to_dict()
