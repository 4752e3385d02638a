"""What the generated builders share: Python values as expressions, and the calls themselves."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from datafusion import Expr, lit
from datafusion import functions as builtin

from . import _native
from ._registry import AGGREGATES, SCALARS

Column = Expr | str | float
Text = Expr | str
Factors = Expr | Sequence[str] | Mapping[str, Column]
Features = Expr | Sequence[Column]
Curve = Text | Sequence[float]

Builder = TypeVar("Builder", bound=Callable[..., Expr])
Given = TypeVar("Given")


def documented(builder: Builder) -> Builder:
    builder.__doc__ = _native.documentation(builder.__name__)
    return builder


def text(value: Text | float) -> Expr:
    return value if isinstance(value, Expr) else lit(value)


def column(value: Column) -> Expr:
    if isinstance(value, str):
        return Expr.column('"' + value.replace('"', '""') + '"')
    return text(value)


def features(values: Features) -> Expr:
    return values if isinstance(values, Expr) else builtin.make_array(*map(column, values))


def factors(values: Factors) -> Expr:
    if isinstance(values, Expr):
        return values
    named = values if isinstance(values, Mapping) else {name: name for name in values}
    return builtin.named_struct([(name, column(value)) for name, value in named.items()])


def curve(value: Curve) -> Expr:
    return text(value) if isinstance(value, Expr | str) else features(value)


def optional(convert: Callable[[Given], Expr], value: Given | None) -> list[Expr]:
    return [] if value is None else [convert(value)]


def aggregate(name: str, *columns: Expr, weight: Column | None, options: str | None) -> Expr:
    return AGGREGATES[name](*columns, *optional(column, weight), *optional(text, options))


def scalar(name: str, *arguments: Expr) -> Expr:
    return SCALARS[name](*arguments)
