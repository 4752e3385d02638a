"""Exact credit-scoring analytics as DataFusion SQL functions.

>>> from datafusion import SessionContext
>>> import datafusion_credit
>>> ctx = SessionContext()
>>> datafusion_credit.register_all(ctx)
>>> loans = ctx.from_pydict({"score": [1, 2, 3], "bad": [1, 0, 0]}, name="loans")
>>> ctx.sql("SELECT gini(score, bad) AS gini FROM loans").to_pydict()
{'gini': [1.0]}
"""

from __future__ import annotations

import importlib
import importlib.metadata
from types import ModuleType
from typing import TYPE_CHECKING

from . import _native

if TYPE_CHECKING:
    from datafusion import SessionContext

    from . import functions

__all__ = ["__version__", "functions", "register_all"]
__version__: str = _native.VERSION


def _require_matching_datafusion(version: str) -> None:
    """The FFI's layout changes with each major version, and a mismatch would crash."""
    major = _native.DATAFUSION_MAJOR
    if version.split(".")[0] != str(major):
        raise ImportError(
            f"datafusion-credit {__version__} needs datafusion {major}, and found {version}. "
            f"Install it with: pip install 'datafusion=={major}.*'"
        )


# Read from the metadata, since importing DataFusion would slow the command's start.
_require_matching_datafusion(importlib.metadata.version("datafusion"))


def register_all(ctx: SessionContext) -> None:
    """Register every function in a context, replacing any of the same name."""
    from . import _registry, _tables

    for aggregate in _registry.AGGREGATES.values():
        ctx.register_udaf(aggregate)
    for scalar in _registry.SCALARS.values():
        ctx.register_udf(scalar)
    _tables.register(ctx)


def __getattr__(name: str) -> ModuleType:
    if name == "functions":
        return importlib.import_module(".functions", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
