"""What model_sql writes, on each engine's own column types, collations and limits."""

import json
import math
import sys
from contextlib import ExitStack
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from engines import ENGINES

LARGEST = sys.float_info.max
EXTREMES = [0.0, -0.0, 5e-324, 1e-310, 1e-200, 1e-30, 1e30, 1e300, LARGEST]
EXTREMES += [-x for x in EXTREMES[2:]] + [math.inf, -math.inf, math.nan, None]
NUMBER, CATEGORY = 'débt "ratio", \\', "it's `x`"


@pytest.fixture(scope="module")
def start():
    """Starts an engine when a test first needs it."""
    running = {}
    with ExitStack() as stack:

        def engine(name):
            if name not in running:
                running[name] = stack.enter_context(ENGINES[name]())
            return running[name]

        yield engine


@pytest.fixture(params=ENGINES)
def engine(request, start):
    return start(request.param)


@pytest.fixture
def agree(ctx, value):
    """Checks a model's export on the engine's table against `apply` on the same rows."""

    def check(engine, rows, model, apply, options="", ansi=True, tolerance=1e-11):
        table = pa.table(rows)
        ctx.deregister_table("t")
        ctx.from_arrow(table.append_column("id", pa.array(range(len(table)))), name="t")
        text = "'" + model.replace("'", "''") + "'"
        expected = ctx.sql(f"SELECT {apply.replace('MODEL', text)} AS y FROM t ORDER BY id")
        expected = expected.to_pydict()["y"]
        if engine.dialect == "mysql":
            expected = [y and max(-LARGEST, min(y, LARGEST)) for y in expected]
        for dialect in [engine.dialect] + ["ansi"] * (ansi and engine.dialect != "mysql"):
            expression = value(f"SELECT model_sql({text}, '{options}, dialect={dialect}')")
            close = [
                y if y is None else pytest.approx(y, rel=tolerance, abs=tolerance) for y in expected
            ]
            assert engine.evaluate(expression) == close, dialect

    return check


@pytest.fixture
def fit(ctx, value):
    def model(call, **columns):
        ctx.deregister_table("sample")
        ctx.from_arrow(pa.table(columns), name="sample")
        return value(f"SELECT {call}['model'] FROM sample")

    return model


def stored(kind, **fields):
    return json.dumps({"format_version": 1, "type": kind, **fields})


def doubles(engine, values):
    """The values that the engine can hold, as its column and as ours."""
    if engine.dialect == "mysql":
        values = [x for x in values if x is None or math.isfinite(x)]
    return ("DOUBLE PRECISION", values), pa.array(values, pa.float64())


def outcomes(risk):
    """Defaults that grow likelier with the rank of `risk`."""
    ranks = np.argsort(np.argsort(risk)) / len(risk)
    return np.random.default_rng(1).random(len(risk)) < 0.05 + 0.6 * ranks**2


CARD = "scorecard_fit({'x': x}, bad, 'min_iv=0')"
NUMERIC_MODELS = [
    ("woe_fit(x, bad, 'bins=200')", "woe_apply(x, MODEL)", ""),
    ("woe_fit(x, bad, 'bins=200, closed=right')", "woe_apply(x, MODEL)", ""),
    ("woe_fit(x, bad, 'uniform')", "woe_apply(x, MODEL)", ""),
    ("woe_fit(x, bad, 'breaks=0;0.7;50000, special=-999.99;0.3')", "woe_apply(x, MODEL)", ""),
    ("phipsi_fit(x, bad, 'kind=phi')", "phipsi_transform(x, MODEL)", ""),
    ("phipsi_fit(x, NOT bad, 'kind=psi')", "phipsi_transform(x, MODEL)", ""),
    ("scale_fit(x, bad)", "scale_score(x, MODEL, 600, 50, 20)", "pdo=20"),
    (CARD, "scorecard_score({'x': x}, MODEL)", ""),
    (CARD, "scorecard_pd({'x': x}, MODEL)", "output=pd"),
]
AMOUNTS = ["-999.99", "0", "50000", "1234.56", "98765.43", "123456.7", "1234567.8", "123456792"]
AMOUNTS += [f"0.{cents:02}" for cents in range(1, 100, 3)] + ["0.3", "0.6999999", "0.7000001"]


def typed_amounts(engine):
    """The amounts and their neighbours in each type of column: the engine's, and ours."""
    singles = np.array(AMOUNTS, dtype=np.float32)
    near = [np.nextafter(float(x), side) for x in AMOUNTS for side in (-np.inf, np.inf)]
    columns = [doubles(engine, [*map(float, AMOUNTS), *singles.tolist(), *map(float, near), None])]
    whole = [0, 1, -999, 50000, 49999, 123456790, 123456791, 123456792, None]
    columns.append((("BIGINT", whole), pa.array(whole)))
    if engine.dialect != "sqlite":
        singles = np.concatenate([singles, np.nextafter(singles, np.float32(np.inf))])
        kind = "FLOAT" if engine.dialect == "mysql" else "REAL"
        columns.append(((kind, singles.tolist()), pa.array(singles)))
        texts = [*AMOUNTS, "49999.99999999999", "0.699999988079071", "123456791"]
        for scale in (18, 28):
            decimals = pa.array(map(Decimal, texts), pa.decimal128(38, scale))
            columns.append(((f"DECIMAL(38, {scale})", texts), decimals))
    return columns


@pytest.mark.parametrize(("call", "apply", "options"), NUMERIC_MODELS)
@pytest.mark.parametrize("fitted_on", ["doubles", "singles", "widened singles"])
def test_every_type_of_number_meets_the_cuts(engine, agree, fit, call, apply, options, fitted_on):
    sample = np.array(AMOUNTS * 20, dtype=np.float64 if fitted_on == "doubles" else np.float32)
    sample = sample.astype(np.float64) if fitted_on == "widened singles" else sample
    model = fit(call, x=sample, bad=outcomes(sample))

    for theirs, ours in typed_amounts(engine):
        engine.load({"x": theirs})
        # A curve that climbs within 1e-7 of a knot shows the last bit of DuckDB's cast.
        steep = engine.dialect == "duckdb" and "DECIMAL" in theirs[0] and "woe" not in call
        # Standard SQL tells a REAL by its text, and DuckDB prints 1234567.8 as 1234567.75.
        ansi = (engine.dialect, theirs[0]) != ("duckdb", "REAL")
        agree(engine, {"x": ours}, model, apply, options, ansi, 1e-7 if steep else 1e-11)


@pytest.mark.parametrize(("call", "apply", "options"), NUMERIC_MODELS)
@pytest.mark.parametrize(("low", "high"), [(0, 1e5), (-1e-3, 0), (-40, 40)])
def test_extreme_values_fail_no_query(engine, agree, fit, call, apply, options, low, high):
    sample = np.repeat(np.linspace(low, high, 41), 20)
    model = fit(call, x=sample, bad=outcomes(sample))
    theirs, ours = doubles(engine, EXTREMES)
    engine.load({"x": theirs})
    # Standard SQL has no way to write the infinite score of the largest double.
    overflows = engine.dialect == "postgres" and "scale" in call
    agree(engine, {"x": ours}, model, apply, options, ansi=not overflows)


GINIS = [-1 + 1e-15, -0.999, -0.3, 0, 0.6, 0.95, 0.999, 0.99999, 1 - 1e-12, 1 - 1e-16]
CURVES = [(family, {"gini": gini}) for family in ("power", "right_fractal") for gini in GINIS]
CURVES += [("bifractal", {"gini": g, "beta": b}) for g in GINIS[1::3] for b in (0, 1e-300, 0.4, 1)]
CURVES += [
    ("bilogistic", {"alpha0": alpha0, "alpha1": alpha1})
    for alpha0 in (-900, 0, 2, 900)
    for alpha1 in (1e-320, 0.01, 1, 80, 1e99)
]


def test_roc_curves_neither_underflow_nor_overflow(engine, agree):
    small = [5e-324, 1e-310, 1e-200, 1e-17, 3e-13, 1e-9, 4e-6, 1e-3, 0.1, 0.5]
    theirs, ours = doubles(engine, [0.0, *small, *(1 - x for x in small), 1 - 1e-16, None])
    engine.load({"x": theirs})
    for family, params in CURVES:
        model = stored("roc", family=family, params=params)
        agree(engine, {"x": ours}, model, "roc_tpr(x, MODEL)", tolerance=1e-10)


def test_a_pd_far_off_the_scale_is_0_or_1(engine, agree):
    curve = {"kind": "identity", "direction": 1, "values": [0, 1], "quantiles": [0, 1]}
    factor = {"name": "x", "base": -1e6, "missing": 600, "best": 1e6, "bins": None}
    factor["curve"] = {"points": 2e6, "model": curve}
    model = stored("scorecard", base_score=600, base_odds=50, pdo=20, factors=[factor])
    theirs, ours = doubles(engine, [0.0, 0.49, 0.5, 0.5003, 0.51, 1.0, None])
    engine.load({"x": theirs})
    agree(engine, {"x": ours}, model, "scorecard_pd({'x': x}, MODEL)", "output=pd")


LATIN = ["café", "cafe", "CAFÉ", "Cafe", "cafe ", "", "€5", "O'Neil\\", "a\\b\n", "'; --", "%s ?"]
WIDER = [*LATIN, "Łódź", "cafe\u0301", "🏠", "🚗"]
# Each has the engine, what to run first, the column's type and the categories that it can hold.
TEXT_COLUMNS = [
    ("mysql", "", "VARCHAR(20) CHARACTER SET latin1", LATIN),
    ("mysql", "", "VARCHAR(20) CHARACTER SET utf8mb3", WIDER[:-2]),
    ("mysql", "", "TEXT CHARACTER SET utf8mb4", WIDER),
    ("mysql", "", "VARCHAR(20) CHARACTER SET utf16", WIDER),
    ("mysql", "", "VARBINARY(20)", WIDER),
    ("mysql", "", "ENUM('café', '€5') CHARACTER SET latin1", ["café", "€5"]),
    ("postgres", "", "TEXT", WIDER),
    ("postgres", "", "CHAR(5)", ["cafe "]),
    ("postgres", "CREATE TYPE shop AS ENUM ('café', 'Cafe')", "shop", ["café", "Cafe"]),
    (
        "postgres",
        "CREATE COLLATION loose (provider=icu, locale='und-u-ks-level1', deterministic=false)",
        "TEXT COLLATE loose",
        WIDER,
    ),
    ("duckdb", "", "TEXT COLLATE NOCASE.NOACCENT", WIDER),
    ("duckdb", "", "ENUM('café', 'Cafe')", ["café", "Cafe"]),
    ("sqlite", "", "TEXT COLLATE NOCASE", WIDER),
    ("sqlite", "", "TEXT COLLATE RTRIM", WIDER),
]


def numbered(categories):
    bins = {category: number for number, category in enumerate(categories)}
    woe = list(range(1, len(bins) + 1))
    return stored(
        "woe", input="text", categories=bins, woe=woe, missing=-1, neutral=0, unseen="neutral"
    )


@pytest.mark.parametrize(("name", "setup", "kind", "held"), TEXT_COLUMNS)
def test_a_category_matches_only_itself(start, agree, name, setup, kind, held):
    engine = start(name)
    if setup:
        engine.execute(setup)
    engine.load({"x": (kind, [*held, None])})
    unpadded = [category for category in WIDER if not category.endswith(" ")]
    for categories in [WIDER] if kind == "CHAR(5)" else [WIDER, unpadded]:
        agree(engine, {"x": [*held, None]}, numbered(categories), "woe_apply(x, MODEL)", ansi=False)


@pytest.mark.parametrize(
    ("name", "change", "restore"),
    [
        ("mysql", "SET sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI'", "SET sql_mode = DEFAULT"),
        ("mysql", "SET NAMES latin1", "SET NAMES utf8mb4"),
        ("postgres", "SET standard_conforming_strings = off", "RESET ALL"),
    ],
)
def test_a_session_setting_changes_no_category(start, agree, name, change, restore):
    engine = start(name)
    engine.load({"x": ("TEXT", WIDER)})
    engine.execute(change)
    try:
        agree(engine, {"x": WIDER}, numbered(WIDER), "woe_apply(x, MODEL)", ansi=False)
    finally:
        engine.execute(restore)


def test_a_card_reads_awkward_names(engine, agree, fit):
    rng = np.random.default_rng(2)
    number, shop, flag = rng.normal(size=2000), rng.integers(3, size=2000), rng.random(2000) < 0.5
    rows = {NUMBER: number.tolist(), CATEGORY: [LATIN[at] for at in shop], "order": flag.tolist()}
    rows = {
        name: [None if row % 50 == place else value for row, value in enumerate(values)]
        for place, (name, values) in enumerate(rows.items())
    }
    pairs = [(name.replace("'", "''"), name.replace('"', '""')) for name in rows]
    factors = "named_struct(" + ", ".join(f"'{key}', \"{name}\"" for key, name in pairs) + ")"
    bad = outcomes(number + shop + flag)
    model = fit(f"scorecard_fit({factors}, bad, 'min_iv=0')", bad=bad, **rows)
    assert len(json.loads(model)["factors"]) == 3

    rows = {name: values[:200] for name, values in rows.items()}
    kinds = ["DOUBLE PRECISION", "TEXT", "BOOLEAN"]
    engine.load({name: (kind, rows[name]) for name, kind in zip(rows, kinds, strict=True)})
    agree(engine, rows, model, f"scorecard_score({factors}, MODEL)")
    agree(engine, rows, model, f"scorecard_pd({factors}, MODEL)", "output=pd")


@pytest.mark.parametrize("label", ["[{}, {})", "({}, {}]"])
def test_a_points_table_meets_every_type_of_number(ctx, value, engine, agree, label):
    edges = ["-inf", "0", "0.3", "0.7", "1234.56", "50000", "123456791", "inf"]
    bins = [label.format(*ends) for ends in zip(edges, edges[1:], strict=False)]
    bins += ["-999.99", "missing"]
    ctx.deregister_table("points")
    points = [10.25 * (number + 1) for number in range(len(bins))]
    ctx.from_pydict({"factor": ["x"] * len(bins), "bin": bins, "points": points}, name="points")
    model = value("SELECT model FROM scorecard_from_table('points')")
    for theirs, ours in [*typed_amounts(engine), doubles(engine, EXTREMES)]:
        engine.load({"x": theirs})
        agree(engine, {"x": ours}, model, "scorecard_score({'x': x}, MODEL)", tolerance=0)
