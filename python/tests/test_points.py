"""A points table in a stock context, against DuckDB and an unpenalised regression."""

import subprocess
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

RECIPE = Path(__file__).parents[2] / "sql/points_table.sql"


def test_the_recipe_scores_as_duckdb_does(creditsql, public_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loans = f"loans={public_data / 'home_equity.parquet'}"
    subprocess.run([creditsql, "-t", loans, "-f", RECIPE], check=True, capture_output=True)
    text = RECIPE.read_text()
    assert sum(line.endswith(";") and line[:2] != "--" for line in text.splitlines()) <= 10
    check = "\n".join(line[5:] for line in text.splitlines() if line.startswith("--   "))
    assert duckdb.connect().execute(check).fetchall() == []
    assert duckdb.sql("SELECT count(score) FROM 'scores.parquet'").fetchall() == [(5960,)]


def test_given_breaks_get_the_points_of_a_logistic_regression(ctx):
    draw = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([range(4), range(3)], names=["x", "y"]).to_frame(index=False)
    size = draw.integers(100_000, 900_000, len(cells))
    bads = draw.binomial(size, 1 / (1 + np.exp(4 - 0.2 * cells.x**2 + 0.5 * cells.y)))
    rows = pd.concat([cells.assign(bad=1, n=bads), cells.assign(bad=0, n=size - bads)])
    ctx.from_pandas(rows.reset_index(drop=True), name="counts")
    ctx.from_pydict({"factor": ["x", "y"], "breaks": ["1;2;3", "1;2"]}, name="plan")
    build = "scorecard_build('counts', 'bad', 'weight=n, plan=plan, decimals=2')"
    ctx.sql(f"CREATE TABLE built AS SELECT * FROM {build}").collect()
    ours = ctx.sql(
        "SELECT pd FROM scorecard_predict('counts', 'built') WHERE bad = 1 ORDER BY x, y"
    )

    design = sm.add_constant(pd.get_dummies(cells.astype(str), drop_first=True, dtype=float))
    fit = sm.GLM(np.c_[bads, size - bads], design, family=sm.families.Binomial()).fit()
    assert ours.to_pydict()["pd"] == pytest.approx(list(fit.predict(design)), rel=0.01)
