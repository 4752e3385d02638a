"""Expression builders for the DataFrame API. They need no registration.

A string names a column, exactly as it is spelt; any other value that is not an expression is a
literal. Where a function takes text (a kind, a family, a model or options), a string is that text.
An aggregate also takes `weight` and `options`. Each docstring is the SQL function's documentation.

>>> from datafusion_credit import functions as credit
>>> by_amount = credit.gini("pd", "bad", weight="exposure", options="higher=riskier")
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from datafusion import Expr, lit
from datafusion import functions as builtin

from . import _native
from ._registry import AGGREGATES, SCALARS
from ._tables import _name

Column = Expr | str | float
Text = Expr | str
Factors = Expr | Sequence[str] | Mapping[str, Column]
Features = Expr | Sequence[Column]

_Builder = TypeVar("_Builder", bound=Callable[..., Expr])


def _documented(builder: _Builder) -> _Builder:
    builder.__doc__ = _native.documentation(builder.__name__)
    return builder


def _literal(value: Text | float) -> Expr:
    return value if isinstance(value, Expr) else lit(value)


def _column(value: Column) -> Expr:
    return Expr.column(_name(value)) if isinstance(value, str) else _literal(value)


def _features(values: Features) -> Expr:
    return values if isinstance(values, Expr) else builtin.make_array(*map(_column, values))


def _factors(values: Factors) -> Expr:
    if isinstance(values, Expr):
        return values
    named = values if isinstance(values, Mapping) else {name: name for name in values}
    return builtin.named_struct([(name, _column(value)) for name, value in named.items()])


def _aggregate(name: str, columns: list[Column | None], options: str | None) -> Expr:
    given = [_column(column) for column in columns if column is not None]
    return AGGREGATES[name](*given, *([] if options is None else [lit(options)]))


@_documented
def gini(
    score: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("gini", [score, bad, weight], options)


@_documented
def auc(
    score: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("auc", [score, bad, weight], options)


@_documented
def ks(
    score: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("ks", [score, bad, weight], options)


@_documented
def lar(
    score: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("lar", [score, bad, weight], options)


@_documented
def rar(
    score: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("rar", [score, bad, weight], options)


@_documented
def rank_stats(
    score: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("rank_stats", [score, bad, weight], options)


@_documented
def rank_state(
    score: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("rank_state", [score, bad, weight], options)


@_documented
def roc_curve(
    score: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("roc_curve", [score, bad, weight], options)


@_documented
def phipsi_param(
    factor: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("phipsi_param", [factor, bad, weight], options)


@_documented
def phipsi_fit(
    factor: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("phipsi_fit", [factor, bad, weight], options)


@_documented
def roc_fit(
    score: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("roc_fit", [score, bad, weight], options)


@_documented
def roc_fit_all(
    score: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("roc_fit_all", [score, bad, weight], options)


@_documented
def roc_fit_points(
    fpr: Column, tpr: Column, *, weight: Column | None = None, options: str | None = None
) -> Expr:
    return _aggregate("roc_fit_points", [fpr, tpr, weight], options)


@_documented
def scale_fit(
    raw: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("scale_fit", [raw, bad, weight], options)


@_documented
def pdo_fit(
    score: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("pdo_fit", [score, bad, weight], options)


@_documented
def woe_fit(
    factor: Column, target: Column, *, weight: Column | None = None, options: str | None = None
) -> Expr:
    return _aggregate("woe_fit", [factor, target, weight], options)


@_documented
def information_value(
    factor: Column, target: Column, *, weight: Column | None = None, options: str | None = None
) -> Expr:
    return _aggregate("information_value", [factor, target, weight], options)


@_documented
def lorenz_gini(
    prediction: Column, target: Column, *, weight: Column | None = None, options: str | None = None
) -> Expr:
    return _aggregate("lorenz_gini", [prediction, target, weight], options)


@_documented
def lorenz_auc(
    prediction: Column, target: Column, *, weight: Column | None = None, options: str | None = None
) -> Expr:
    return _aggregate("lorenz_auc", [prediction, target, weight], options)


@_documented
def lorenz_ks(
    prediction: Column, target: Column, *, weight: Column | None = None, options: str | None = None
) -> Expr:
    return _aggregate("lorenz_ks", [prediction, target, weight], options)


@_documented
def lorenz_curve(
    prediction: Column, target: Column, *, weight: Column | None = None, options: str | None = None
) -> Expr:
    return _aggregate("lorenz_curve", [prediction, target, weight], options)


@_documented
def screen_columns(
    factors: Factors, bad: Column, *, weight: Column | None = None, options: str | None = None
) -> Expr:
    return _aggregate("screen_columns", [_factors(factors), bad, weight], options)


@_documented
def logit_fit(
    features: Features, bad: Column, *, weight: Column | None = None, options: str | None = None
) -> Expr:
    return _aggregate("logit_fit", [_features(features), bad, weight], options)


@_documented
def vif(features: Features, *, weight: Column | None = None, options: str | None = None) -> Expr:
    return _aggregate("vif", [_features(features), weight], options)


@_documented
def scorecard_fit(
    factors: Factors, bad: Column, *, weight: Column | None = None, options: str | None = None
) -> Expr:
    return _aggregate("scorecard_fit", [_factors(factors), bad, weight], options)


@_documented
def gini_ci(
    score: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("gini_ci", [score, bad, weight], options)


@_documented
def gini_test(
    score_a: Column,
    score_b: Column,
    bad: Column,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("gini_test", [score_a, score_b, bad, weight], options)


@_documented
def stability_index(
    value: Column, is_recent: Column, *, weight: Column | None = None, options: str | None = None
) -> Expr:
    return _aggregate("stability_index", [value, is_recent, weight], options)


@_documented
def calibration(
    pd: Column,
    bad: Column | None = None,
    *,
    weight: Column | None = None,
    options: str | None = None,
) -> Expr:
    return _aggregate("calibration", [pd, bad, weight], options)


@_documented
def min_lr(gini: Column) -> Expr:
    return SCALARS["min_lr"](_column(gini))


@_documented
def normalize1(factor: Column, fit: Text) -> Expr:
    return SCALARS["normalize1"](_column(factor), _literal(fit))


@_documented
def phipsi_apply(x: Column, kind_or_fit: Text, param: Column | None = None) -> Expr:
    return SCALARS["phipsi_apply"](
        _column(x), _literal(kind_or_fit), *([] if param is None else [_column(param)])
    )


@_documented
def normalize2(y: Column, kind_or_fit: Text, param: Column | None = None) -> Expr:
    return SCALARS["normalize2"](
        _column(y), _literal(kind_or_fit), *([] if param is None else [_column(param)])
    )


@_documented
def phipsi_transform(factor: Column, fit: Text) -> Expr:
    return SCALARS["phipsi_transform"](_column(factor), _literal(fit))


@_documented
def phipsi_intervals(fit: Text, bands: Column = 10) -> Expr:
    return SCALARS["phipsi_intervals"](_literal(fit), _column(bands))


@_documented
def roc_model(family: Text, *params: Column) -> Expr:
    return SCALARS["roc_model"](_literal(family), *map(_column, params))


@_documented
def roc_tpr(fpr: Column, fit: Text) -> Expr:
    return SCALARS["roc_tpr"](_column(fpr), _literal(fit))


@_documented
def bad_rate_at(approval_rate: Column, portfolio_bad_rate: Column, fit: Text) -> Expr:
    return SCALARS["bad_rate_at"](
        _column(approval_rate), _column(portfolio_bad_rate), _literal(fit)
    )


@_documented
def approval_at(target_bad_rate: Column, portfolio_bad_rate: Column, fit: Text) -> Expr:
    return SCALARS["approval_at"](
        _column(target_bad_rate), _column(portfolio_bad_rate), _literal(fit)
    )


@_documented
def scale_score(
    raw: Column,
    base_score: Column,
    base_odds: Column,
    pdo: Column,
    *,
    fit: Text | Sequence[float] | None = None,
) -> Expr:
    curve = (
        [] if fit is None else [_literal(fit) if isinstance(fit, Expr | str) else _features(fit)]
    )
    return SCALARS["scale_score"](_column(raw), *curve, *map(_column, (base_score, base_odds, pdo)))


@_documented
def woe_apply(factor: Column, fit: Text) -> Expr:
    return SCALARS["woe_apply"](_column(factor), _literal(fit))


@_documented
def scorecard_score(factors: Factors, fit: Text) -> Expr:
    return SCALARS["scorecard_score"](_factors(factors), _literal(fit))


@_documented
def scorecard_pd(factors: Factors, fit: Text) -> Expr:
    return SCALARS["scorecard_pd"](_factors(factors), _literal(fit))


@_documented
def scorecard_points(factors: Factors, fit: Text) -> Expr:
    return SCALARS["scorecard_points"](_factors(factors), _literal(fit))


@_documented
def model_sql(fit: Text, options: Text = "") -> Expr:
    return SCALARS["model_sql"](_literal(fit), _literal(options))
