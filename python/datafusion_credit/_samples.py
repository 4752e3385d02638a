"""scikit-learn's `X`, `y` and `sample_weight` as one table and the names of its columns."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d

from . import _frames
from ._messages import Error, note
from ._spelling import quoted


def columns_of(array: NDArray[Any]) -> list[pa.Array]:
    columns = []
    for place, values in enumerate(array.T):
        try:
            columns.append(pa.array(values, from_pandas=True))
        except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
            raise TypeError(
                f"column {place} of the argument must be all strings, all numbers or all "
                f"booleans: {error}"
            ) from error
    return columns


def in_sql(text: str, columns: list[str]) -> str:
    """A column in any letter case, or else a condition."""
    matches = [name for name in columns if name.lower() == text.lower()]
    return quoted(text if text in matches else matches[0]) if matches else f"({text})"


class Sample:
    """The fitting rows. `bad` is a column or a condition, and `weight` a column or None."""

    def __init__(self, table: Any, y: Any, weights: Any, bad_label: Any) -> None:
        self.table = table
        self.classes: NDArray[Any] = np.array([0, 1])
        # Where the bad class is among the classes.
        self.bad_place = 1
        if y is None:
            raise Error("Scorecard requires y to be passed, but the target y is None")
        if isinstance(y, str) and bad_label is not None:
            raise Error("bad_label needs y as values; or give y as a condition, \"status = 'bad'\"")
        self.bad = y if isinstance(y, str) else self._add("y", self._outcomes(y, bad_label))
        self.weight: str | None = None
        if isinstance(weights, str):
            self.weight = weights
        elif weights is not None:
            self.weight = self._add("sample_weight", _weights(weights))

    def _outcomes(self, y: Any, bad_label: Any) -> NDArray[np.bool_]:
        y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=None, input_name="y")
        check_classification_targets(y)
        self.classes = np.unique(y)
        labels = self.classes.tolist()
        if len(labels) > 2:
            raise Error(f"Only binary classification is supported. y has {len(labels)} classes")
        if len(labels) < 2:
            raise Error("a scorecard needs goods and bads, and y has only one class")
        if bad_label is not None:
            if bad_label not in labels:
                raise Error(f"bad_label is {bad_label!r}, and y has the classes {labels}")
            self.bad_place = labels.index(bad_label)
        elif labels != [0, 1]:
            note(f"{labels[1]!r} is taken as the default, not {labels[0]!r}; say so with bad_label")
        return np.asarray(y == self.classes[self.bad_place])

    def _add(self, argument: str, values: NDArray[Any]) -> str:
        """Appends a column, and gives its name."""
        if _frames.is_path(self.table):
            raise Error(f"with a path, {argument} must name a column")
        if len(values) != len(self.table):
            raise Error(f"X has {len(self.table)} rows, and {argument} has {len(values)}")
        name, taken = argument, {name.lower() for name in self.table.column_names}
        while name in taken:
            name += "_"
        self.table = self.table.append_column(name, pa.array(values))
        return name


def _weights(given: Any) -> NDArray[np.float64]:
    weights = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.ndim != 1:
        raise Error(f"sample_weight takes one number for each row, got the shape {weights.shape}")
    if not weights.any():
        raise Error("every sample weight is zero")
    return np.asarray(weights)
