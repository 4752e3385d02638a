"""`Scorecard` in scikit-learn, and `report` in a notebook."""

import html
import pickle
import re
import subprocess
import sys
import zipfile

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from datafusion_credit import Error, Note, Scorecard, report, sql
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

FACTORS = ["bureau", "leverage", "age", "segment"]


@pytest.fixture(scope="module")
def book(loans_path):
    frame = pq.read_table(loans_path, columns=[*FACTORS, "bad"]).to_pandas()
    frame.loc[::9, "leverage"] = np.nan
    return frame.set_axis(frame.index[::-1])


@pytest.fixture(scope="module")
def card(book):
    return Scorecard(keep=["segment"]).fit(book[FACTORS], book.bad)


@pytest.mark.filterwarnings("ignore::datafusion_credit.Note")
@parametrize_with_checks([Scorecard()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def points_by_hand(points, row):
    """Each factor's points, read off the table."""
    found = {}
    for line in points.itertuples():
        value = row[line.factor]
        if pd.isna(value):
            holds = line.bin == "missing"
        elif isinstance(value, str):
            holds = value in line.bin.split(" | ")
        else:
            holds = line.lower <= value < line.upper
        if holds:
            found[line.factor] = line.points
    return pd.Series(found)


def test_scores_and_reasons_follow_the_points_table(book, card):
    rows, points = book[:60], card.points_
    own = rows.apply(lambda row: points_by_hand(points, row), axis=1)
    assert list(card.predict_score(rows)) == list(own.sum(axis=1))
    odds = 50 * 2 ** ((own.sum(axis=1) - 600) / 20)
    assert card.predict_proba(rows) == pytest.approx(np.c_[odds / (1 + odds), 1 / (1 + odds)])

    losses = points.groupby("factor", sort=False).points.max()[own.columns] - own
    worst = losses.idxmax(axis=1)[losses.max(axis=1) > 0]
    reasons = card.reasons(rows, 2)
    assert list(reasons) == ["score", "pd", "reason_1", "reason_2"]
    assert reasons.reason_1.dropna().to_dict() == worst.to_dict()
    auc = roc_auc_score(book.bad, card.predict_proba(book)[:, 1])
    assert card.gini_ == pytest.approx(2 * auc - 1)


def test_every_kind_of_input_gives_the_same_card(book, card, tmp_path):
    book.to_parquet(path := tmp_path / "book.parquet", index=False)
    frame, expected = pl.from_pandas(book), card.predict_score(book)
    for X, y in [(frame.drop("bad"), frame["bad"]), (pa.table(frame), "bad"), (path, "bad = true")]:
        fitted = clone(card).fit(X, y)
        assert fitted.model_ == card.model_
        assert np.array_equal(fitted.predict_score(X), expected)
    assert isinstance(clone(card).fit(frame, "bad").points_, pl.DataFrame)
    objects = book[FACTORS].to_numpy()
    by_place = Scorecard(keep=["x3"]).fit(objects, book.bad.to_numpy())
    assert np.array_equal(by_place.predict_score(objects), expected)


def test_a_large_frame_is_scored_in_its_order(book, card):
    many = pd.concat([book] * 6)[::-1]
    assert np.array_equal(card.predict_score(many), np.tile(card.predict_score(book), 6)[::-1])


def test_it_works_in_a_pipeline_and_in_cross_validation(book):
    columns = make_column_transformer(("passthrough", FACTORS))
    pipeline = make_pipeline(columns, Scorecard(max_factors=2))
    aucs = cross_val_score(pipeline, book, book.bad, cv=2, scoring="roc_auc", error_score="raise")
    assert aucs.mean() > roc_auc_score(book.bad, -book.bureau)


def test_text_classes_say_which_is_bad(book, card):
    status = book.bad.map({True: "bad", False: "good"})
    named = clone(card).set_params(bad_label="bad").fit(book[FACTORS], status)
    assert named.model_ == card.model_
    assert np.array_equal(named.predict_proba(book), card.predict_proba(book)[:, ::-1])
    with pytest.warns(Note, match="'good' is taken as the default"):
        clone(card).fit(book[FACTORS], status)


def test_a_weight_is_a_count_of_rows(book):
    rows, counts = book[:2000], np.arange(2000) % 3
    points = Scorecard(keep=["bureau"]).fit(rows, "bad", counts).points_
    totals = points.query("factor == 'bureau'")[["rows", "bads"]].sum()
    assert list(totals) == [counts.sum(), counts[rows.bad].sum()]


def test_a_plan_is_followed_and_given_back(book, card):
    plan = {"age": {"breaks": [25, 40]}, "segment": {"groups": [["retail", "sme"], ["corporate"]]}}
    planned = Scorecard(plan=plan).fit(book, "bad")
    bins = planned.points_.groupby("factor").bin.agg(set)
    assert bins["age"] == {"[-inf, 25)", "[25, 40)", "[40, inf)", "missing"}
    assert bins["segment"] == {"retail | sme", "corporate", "missing", "unseen"}
    again = Scorecard(plan=card.plan_).fit(book, "bad").points_
    assert {*zip(card.points_.factor, card.points_.bin, strict=True)} <= {
        *zip(again.factor, again.bin, strict=True)
    }


def test_a_card_survives_pickling_editing_and_export(book, card):
    scores = card.predict_score(book)
    assert np.array_equal(pickle.loads(pickle.dumps(card)).predict_score(book), scores)
    edited = card.points_
    edited.loc[edited.factor == "bureau", "points"] += 5
    with pytest.warns(Note, match="holds no scale"):
        assert np.array_equal(Scorecard.from_table(edited).predict_score(book), scores + 5)
    exported = duckdb.sql(f"SELECT {card.to_sql('duckdb')} AS score FROM book").df()
    assert np.array_equal(exported.score, scores)
    assert card.to_pmml(2).count('feature="reasonCode"') == 2
    predicted = sql("SELECT score FROM scorecard_predict('t', 'card')", t=book, card=card)
    assert np.array_equal(predicted["score"], scores)


def test_columns_may_have_any_name(book, card):
    names = {"bureau": "score", "leverage": "y", "age": 'it\'s "a", b;c', "segment": "pd"}
    renamed = book[FACTORS].rename(columns=names).assign(**{"a;b": 1})
    fitted = Scorecard(keep=["pd"], exclude=["a;b"]).fit(renamed, book.bad)
    assert np.array_equal(fitted.predict_score(renamed), card.predict_score(book))


def test_noise_gets_the_overall_bad_rate():
    rows = pd.DataFrame({"same": [1.0] * 10, "bad": [1, 0, 0, 0, 0] * 2})
    with pytest.warns(Note, match="every factor was dropped"):
        empty = Scorecard(base_odds=2).fit(rows, "bad")
    assert empty.predict_proba(rows[:1]) == pytest.approx(np.array([[0.8, 0.2]]))
    assert empty.predict_score(rows[:1]) == pytest.approx([620])
    assert (list(empty.dropped_.factor), len(empty.points_), len(empty.plan_)) == (["same"], 0, 0)
    with pytest.raises(Error, match="no factors"):
        empty.to_sql()


def test_a_mistake_is_named(book, card):
    strict = pickle.loads(pickle.dumps(card)).set_params(unseen="error")
    for call, message in [
        (lambda: strict.predict(book.assign(segment="farm")), "'farm', which the card never saw"),
        (lambda: card.predict(book.drop(columns="bureau")), "X has no column 'bureau'"),
        (lambda: card.predict(book.assign(bureau="high")), "'bureau' was fitted on numbers"),
        (lambda: Scorecard(max_bins=1).fit(book, "bad"), "max_bins takes"),
        (lambda: Scorecard().fit(book[book.bad], "bad"), "one class"),
        (lambda: Scorecard().fit(book, book.bad[1:]), "8000 rows, and y has 7999"),
        (lambda: Scorecard(bad_label=2).fit(book, book.bad), "bad_label is 2"),
        (lambda: Scorecard().fit("loans.csv", book.bad), "y must name a column"),
    ]:
        with pytest.raises(Error, match=message):
            call()


def test_a_frame_meets_an_arrays_card_by_position_with_a_note(book):
    X = book[["bureau", "age"]]
    card = Scorecard().fit(X.to_numpy(), book.bad)
    with pytest.warns(Note, match="by position"):
        assert np.array_equal(card.predict_score(X), card.predict_score(X.to_numpy()))


def test_scikit_learn_is_optional():
    program = """if True:
        import sys
        sys.modules["sklearn"] = sys.modules["pandas"] = sys.modules["polars"] = None
        from datafusion_credit import *
        print(sql("SELECT 1")[0][0])
        from datafusion_credit import Scorecard"""
    done = subprocess.run([sys.executable, "-Ic", program], capture_output=True, text=True)
    assert done.stdout == "1\n"
    assert "ImportError: Scorecard needs scikit-learn" in done.stderr


def test_a_report_on_a_frame_is_the_commands(book, card, creditsql, tmp_path):
    book.to_parquet(path := tmp_path / "book.parquet", index=False)
    (stored := tmp_path / "card.json").write_text(card.model_)
    flags = ["--bad", "bad", "--card", stored, "--exclude", "age", "--exclude", "segment"]
    flags += ["--special=-9;-8", "-o", tmp_path / "theirs.html"]
    subprocess.run([creditsql, "report", path, *flags], check=True, capture_output=True)
    frame = pl.from_pandas(book).with_columns(pl.col("segment").cast(pl.Categorical))
    page = report(frame, bad="bad", card=card, exclude=["age", "segment"], special=[-9, -8])
    page.save(tmp_path / "ours.html")

    ours, theirs = ((tmp_path / f"{name}.html").read_text() for name in ("ours", "theirs"))
    assert ours[ours.index("<nav>") :] == theirs[theirs.index("<nav>") :]
    assert "datafusion_credit.report(" in ours
    [shown] = re.findall(r'^<iframe [^<>]*sandbox [^<>]*srcdoc="([^"<>]*)">', page._repr_html_())
    assert html.unescape(shown).endswith(ours[ours.index("<body>") :])


def test_a_report_names_a_wrong_flag(book, loans_path):
    with pytest.raises(Error, match="(?s)'--scor'.*'--score'"):
        report(book, bad="bad", scor="bureau")
    with pytest.raises(Error, match="--score: there is no column 'rating'"):
        report(loans_path, bad="bad", score="rating")


def test_a_report_is_written_before_a_red_light_fails_it(book, tmp_path):
    rated = book[["bad"]].assign(pd=0.001, grade=np.where(book.bureau > 650, "A", "B c"))
    flags = {"pd": "pd", "grade": "grade", "grades": ["A", "B c"], "fail_on": "red"}
    with pytest.raises(Error, match="(?i)red: "):
        report(rated, bad="bad", output=tmp_path / "tables.xlsx", **flags)
    assert zipfile.is_zipfile(tmp_path / "tables.xlsx")
