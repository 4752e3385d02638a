"""What model_sql writes, run by DuckDB and SQLite."""

import sqlite3

import duckdb
import numpy as np
import pyarrow as pa
import pytest

NUMBER, CATEGORY = 'debt "ratio", \\', "it's `x`"
X, C = '"debt ""ratio"", \\"', '"it\'s `x`"'
FACTORS = f"""named_struct('debt "ratio", \\', {X}, 'it''s `x`', {C}, 'young', young)"""
CASES = [
    (f"phipsi_fit({X}, bad, 'kind=psi')", f"phipsi_transform({X}, f)", f"column={X}"),
    (f"phipsi_fit({X}, NOT bad, 'kind=phi')", f"phipsi_transform({X}, f)", f"column={X}"),
    (f"woe_fit({X}, bad, 'bins=1000, special=0')", f"woe_apply({X}, f)", f"column={X}"),
    (f"woe_fit({X}, bad, 'optimal, closed=right')", f"woe_apply({X}, f)", f"column={X}"),
    (f"woe_fit({C}, bad, 'unseen=null')", f"woe_apply({C}, f)", f"column={C}"),
    ("woe_fit(young, bad)", "woe_apply(young, f)", "column=young"),
    (
        f"scale_fit({X}, bad)",
        f"scale_score({X}, f, 650, 50, 30)",
        f"column={X}, base_score=650, pdo=30",
    ),
    (f"scorecard_fit({FACTORS}, bad, 'min_iv=0')", f"scorecard_score({FACTORS}, f)", ""),
    (f"scorecard_fit({FACTORS}, bad)", f"scorecard_pd({FACTORS}, f)", "output=pd"),
]


@pytest.fixture
def table(ctx, loans):
    odd = {0: None, 1: np.nan, 2: np.inf, 3: -np.inf, 4: -0.0}
    numbers = [odd.get(row % 60, x) for row, x in enumerate(np.log(loans.leverage))]
    names = {"retail": "O'Neil\\", "sme": '"; DROP TABLE t; --', "corporate": "Łódź\n"}
    odd = {7: None, 7999: "unseen"}
    categories = [odd.get(row, names[name]) for row, name in enumerate(loans.segment)]
    young = [None if row % 70 == 0 else age < 30 for row, age in enumerate(loans.age)]
    rows = pa.table(
        {"id": loans.id, NUMBER: numbers, CATEGORY: categories, "young": young, "bad": loans.bad}
    )
    ctx.from_arrow(rows, name="t")
    return rows


def in_duckdb(rows, sql):
    return duckdb.connect().register("t", rows).execute(sql).fetchall()


def in_sqlite(rows, sql):
    connection = sqlite3.connect(":memory:")
    connection.execute(f"CREATE TABLE t (id, {X}, {C}, young, bad)")
    connection.executemany(
        "INSERT INTO t VALUES (?, ?, ?, ?, ?)", [[*row.values()] for row in rows.to_pylist()]
    )
    return connection.execute(sql).fetchall()


@pytest.mark.parametrize(("fit", "apply", "options"), CASES)
def test_exported_models_equal_the_appliers(ctx, value, table, fit, apply, options):
    ctx.sql(f"CREATE TABLE fit AS SELECT {fit} AS f FROM t WHERE id <= 6000")
    expected = ctx.sql(f"SELECT {apply} AS y FROM t, fit ORDER BY id").to_pydict()["y"]
    for run, dialect in [(in_duckdb, "duckdb"), (in_sqlite, "sqlite"), (in_sqlite, "ansi")]:
        text = f"{options}, dialect={dialect}".replace("'", "''")
        expression = value(f"SELECT model_sql(f, '{text}') FROM fit")
        results = [row[0] for row in run(table, f"SELECT {expression} FROM t ORDER BY id")]
        assert results == pytest.approx(expected, abs=1e-9), dialect
