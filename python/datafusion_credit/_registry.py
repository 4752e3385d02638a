"""The Rust functions as DataFusion's Python objects."""

import datafusion
from datafusion.user_defined import AggregateUDF, ScalarUDF

from . import _native, _require_matching_datafusion

# The module that was imported need not be the one whose metadata was read.
_require_matching_datafusion(datafusion.__version__)

AGGREGATES = {name: AggregateUDF.from_pycapsule(capsule) for name, capsule in _native.aggregates()}
SCALARS = {name: ScalarUDF.from_pycapsule(capsule) for name, capsule in _native.scalars()}
