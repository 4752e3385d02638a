"""Users' frames as Arrow tables. pandas and Polars are never imported to recognise them."""

import os
import sys
from typing import Any

import pyarrow as pa


def is_from(library: str, value: object, kind: str = "DataFrame") -> bool:
    return library in sys.modules and isinstance(value, getattr(sys.modules[library], kind))


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def is_frame(value: object) -> bool:
    if is_from("pandas", value, "Series") or is_from("polars", value, "Series"):
        return False
    lazy = is_from("polars", value, "LazyFrame")
    return lazy or is_from("pandas", value) or hasattr(value, "__arrow_c_stream__")


def to_arrow(frame: Any, name: str, *, index: bool = True) -> pa.Table:
    """With `index`, the levels of a pandas index that have a name become columns."""
    if not is_frame(frame):
        raise TypeError(
            f"{name} takes a pandas or Polars frame, an Arrow table or a path, "
            f"got {type(frame).__name__}"
        )
    if is_from("pandas", frame):
        levels = [it for it in frame.index.names if it is not None and it not in frame.columns]
        frame = frame.reset_index(levels) if index and levels else frame
        return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    table = pa.table(frame.collect() if is_from("polars", frame, "LazyFrame") else frame)
    for place, field in enumerate(table.schema):
        # Polars gives its categories as views, which the writer of Parquet does not take.
        if pa.types.is_dictionary(field.type) and field.type.value_type == pa.string_view():
            kind = pa.dictionary(field.type.index_type, pa.large_string())
            table = table.set_column(place, field.name, table[place].cast(kind))
    return table


class Stream:
    """A capsule from the extension, as pyarrow takes one."""

    def __init__(self, capsule: object) -> None:
        self._capsule = capsule

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._capsule
