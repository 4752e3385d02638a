"""The report on a rating system, against scipy and pandas."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from test_report import HOSTILE, in_chromium

GRADES = ["AAA", "AA", "A", "BBB", "BB", HOSTILE]
POINTS = [("bureau", "< 650", 250), ("bureau", ">= 650", 290)]
POINTS += [("score", "< 0.5", 300), ("score", ">= 0.5", 270)]


@pytest.fixture(scope="module")
def pack(creditsql, loans_path, tmp_path_factory):
    """A partitioned book with planted faults, and the folder and sheets of its report."""
    folder, random = tmp_path_factory.mktemp("pack"), np.random.default_rng(14)
    book = pd.read_parquet(loans_path).rename(columns={"utilisation": "score"})
    book = book[["vintage", "bureau", "score", "exposure", "pd", "bad"]].copy()
    now = np.digitize(book.pd, [0.015, 0.03, 0.06, 0.12, 0.25])
    last = np.clip(now + random.normal(0, 0.7, len(book)).round().astype(int), 0, 5)
    last[(now == 4) & (random.random(len(book)) < 0.3)] = 0
    book["pd"] *= np.where(now == 3, 0.7, 1)
    book["grade"], book["last"] = np.array(GRADES, object)[now], np.array(GRADES, object)[last]
    fate = random.random(len(book))
    book.loc[fate < 0.1, "last"] = None
    book.loc[fate > 0.92, "grade"] = "D"
    book.loc[fate > 0.95, "grade"] = None
    book["n"] = random.integers(0, 4, len(book))
    book.to_parquet(folder / "book", partition_cols=["vintage"])
    pd.DataFrame(POINTS, columns=["factor", "bin", "points"]).to_parquet(folder / "card.parquet")
    flags = "--bad bad --card card.parquet --by vintage --pd pd --weight n --exposure exposure"
    flags += " --grade grade --previous-grade last --exits D --initial-gini 0.42 --initial-cv 0.4"
    flags += " --fail-on red -o report.html -o report.xlsx --grades"
    command = [creditsql, "report", "book", *flags.split(), ";".join(GRADES)]
    assert subprocess.run(command, cwd=folder, check=False).returncode == 3
    sheets = pd.read_excel(folder / "report.xlsx", sheet_name=None, index_col=0)
    sheets["Summary"] = sheets["Summary"].reset_index().set_index("Test")
    return book.loc[book.index.repeat(book.n)].reset_index(drop=True), folder, sheets


def graded(book):
    book = book[book.grade.isin(GRADES)]
    return book.assign(bureau=np.where(book.bureau >= 650, 290, 250)).assign(
        score=np.where(book.score >= 0.5, 270, 300)
    )


def jeffreys(loans):
    bads = loans.bad.sum()
    return stats.beta.cdf(loans.pd.mean(), bads + 0.5, len(loans) - bads + 0.5)


def test_calibration(pack):
    book, sheets = graded(pack[0]), pack[2]
    summary = sheets["Summary"]
    assert summary["p-value"]["Calibration overall (Jeffreys)"] == pytest.approx(jeffreys(book))
    for column in ["grade", "vintage"]:
        shown = sheets[f"Calibration by {column}"]
        expected = np.array([jeffreys(book[book[column] == name]) for name in shown.index])
        adjusted = np.minimum(expected * book[column].nunique(), 1)
        assert list(shown["p-value"]) == pytest.approx(expected)
        assert list(shown["Adjusted"]) == pytest.approx(adjusted)
        worst = summary["p-value"][f"Calibration by {column} (Jeffreys)"]
        assert worst == pytest.approx(adjusted.min())
    assert list(sheets["Calibration by grade"].query("Light == 'red'").index) == ["BBB"]
    p = book.pd
    z = ((book.bad - p) * (1 - 2 * p)).sum() / np.sqrt(((1 - 2 * p) ** 2 * p * (1 - p)).sum())
    shown = summary["p-value"]["Fit (Spiegelhalter)"]
    assert shown == pytest.approx(2 * stats.norm.sf(abs(z)))


def test_the_fall_in_the_gini(pack):
    book = graded(pack[0])
    score = (book.bureau + book.score).to_numpy()
    goods, bads = score[~book.bad], score[book.bad]
    order = np.sign(goods[:, None] - bads).astype(np.int8)
    variance = sum(order.mean(axis).var(ddof=1) / order.shape[1 - axis] for axis in (0, 1))
    expected = stats.norm.sf((0.42 - order.mean()) / np.sqrt(variance))
    assert pack[2]["Summary"]["p-value"]["Fall in the Gini"] == pytest.approx(expected)


def test_concentration(pack):
    book, shown, k = graded(pack[0]), pack[2]["Concentration"].Value, len(GRADES)
    shares = book.grade.value_counts(normalize=True)
    cv = np.sqrt(k * ((shares - 1 / k) ** 2).sum())
    z = np.sqrt(k - 1) * (cv - 0.4) / np.sqrt(cv**2 * (0.5 + cv**2))
    amounts = book.groupby("grade").exposure.sum() / book.exposure.sum()
    assert shown["p-value"] == pytest.approx(stats.norm.sf(z))
    for name, parts in [("Herfindahl index", shares), ("The index by exposure", amounts)]:
        assert shown[name] == pytest.approx(1 + np.log((parts**2).sum()) / np.log(k))


def test_migration(pack):
    book, _, sheets = pack
    counts = pd.crosstab(book["last"], book.grade.fillna("No grade"))
    counts = counts.loc[GRADES, [*GRADES, "D", "No grade"]].to_numpy()
    assert (sheets["Migration, loans"].to_numpy()[:, 1:] == counts).all()
    judged, k = [], len(GRADES)
    for i, j in np.ndindex(k, k):
        pair = counts[i, [j, j - np.sign(j - i)]]
        if i != j and pair.sum() >= 10:
            p, q = pair / counts[i].sum()
            z = (q - p) / np.sqrt((p * (1 - p) + q * (1 - q) + 2 * p * q) / counts[i].sum())
            judged.append(stats.norm.cdf(z))
            assert sheets["Migration, p-values"].iloc[i, j + 1] == pytest.approx(judged[-1])
    worst = sheets["Summary"].query("Key == 'migration'").iloc[0]
    assert worst["p-value"] == pytest.approx(min(judged) * len(judged), rel=1e-6, abs=0)
    assert worst.Light == "red"

    old, new = (book[column].value_counts()[GRADES] for column in ["last", "grade"])
    psi = ((new / new.sum() - old / old.sum()) * np.log(new / new.sum() / old * old.sum())).sum()
    assert sheets["Migration"].Value["PSI"] == pytest.approx(psi)
    expected = stats.chi2.sf(psi / (1 / old.sum() + 1 / new.sum()), k - 1)
    shown = sheets["Summary"]["p-value"]["Stability of the grades"]
    assert shown == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_factors_changes_add_up_to_the_scores(pack):
    means = graded(pack[0]).groupby("vintage")[["bureau", "score"]].mean()
    changes = means - means.iloc[0]
    changes.insert(0, "Score", changes.sum(axis=1))
    shown = pack[2]["Change in points"][changes.columns]
    assert shown.to_numpy() == pytest.approx(changes.to_numpy())


def test_the_page_says_each_light_in_words_and_cuts_nothing(pack):
    page, summary = in_chromium(pack[1]), pack[2]["Summary"]
    assert [row[0].lstrip("●▲■ ") for row in page["tables"]["summary"]] == list(summary.Light)
    assert page["tables"]["migration-shares"][0][6].startswith("■")
    assert HOSTILE in page["text"]
    assert (page["active"], page["overflows"], page["clipped"]) == (0, False, 0)
