"""A scorecard's plan, from Python's values and from a fitted card."""

import json
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from . import _frames
from ._spelling import listed

_COLUMNS = ["factor", "trend", "breaks", "groups", "special"]


def table_of(plan: Any) -> Any:
    """A frame or a path as it is, and `{factor: {column: value}}` as a table of text."""
    if _frames.is_frame(plan) or _frames.is_path(plan):
        return plan
    if not (isinstance(plan, Mapping) and all(isinstance(it, Mapping) for it in plan.values())):
        raise TypeError(
            f"plan takes a frame, a path or a dict such as {{'age': {{'breaks': [25, 40]}}}}, "
            f"got {plan!r}"
        )
    rows = [{**row, "factor": factor} for factor, row in plan.items()]
    columns = dict.fromkeys(["factor", *(column for row in rows for column in row)])
    return _texts(rows, list(columns))


def of_card(model: str | None, trends: Mapping[str, str | None]) -> pa.Table:
    """The plan that gives a card's factors the same bins again."""
    rows = []
    for factor in json.loads(model)["factors"] if model else []:
        groups: dict[int, list[str]] = {}
        for category, place in factor.get("categories", {}).items():
            groups.setdefault(place, []).append(category)
        trend = trends[factor["name"]]
        rows.append(
            {
                "factor": factor["name"],
                "trend": None if trend == "level" else trend,
                "breaks": factor.get("edges") or None,
                "groups": [groups[place] for place in sorted(groups)] or None,
                "special": factor.get("special") or None,
            }
        )
    return _texts(rows, _COLUMNS)


def _texts(rows: list[dict[str, Any]], columns: list[str]) -> pa.Table:
    def cells(column: str) -> pa.Array:
        values = [row.get(column) for row in rows]
        return pa.array([None if it is None else listed(it) for it in values], pa.string())

    return pa.table({column: cells(column) for column in columns})
