import os
import subprocess
import sysconfig
from pathlib import Path

import datafusion_credit
import pyarrow.parquet as pq
import pytest
from command import Command
from datafusion import SessionContext

ROOT = Path(__file__).parents[2]


@pytest.fixture
def ctx():
    context = SessionContext()
    datafusion_credit.register_all(context)
    return context


@pytest.fixture(scope="session")
def creditsql():
    """The command that the wheel installs."""
    return str(Path(sysconfig.get_path("scripts")) / "creditsql")


@pytest.fixture
def command(creditsql, tmp_path):
    return Command(creditsql, tmp_path)


@pytest.fixture(scope="session")
def loans_path(creditsql, tmp_path_factory):
    path = tmp_path_factory.mktemp("book") / "loans.parquet"
    subprocess.run([creditsql, "-c", "SELECT * FROM synthetic_loans(8000)", "-o", path], check=True)
    return path


@pytest.fixture
def loans(ctx, loans_path):
    """The synthetic book as a pandas frame, and in `ctx` as the table loans."""
    ctx.register_parquet("loans", loans_path)
    return pq.read_table(loans_path).to_pandas()


@pytest.fixture
def value(ctx):
    return lambda sql: next(iter(ctx.sql(sql).to_pylist()[0].values()))


@pytest.fixture(scope="session")
def public_data():
    folder = Path(os.environ.get("CREDITSQL_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("CREDITSQL_TEST_DATA has no data")
    return folder
