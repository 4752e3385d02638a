"""The table functions. They look tables up in the session, so they are views made on this side."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from datafusion import DataFrame, Expr, SessionContext
from datafusion.user_defined import TableFunction


def _name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _struct(columns: list[str]) -> str:
    return "named_struct(" + ", ".join(f"{_text(name)}, {_name(name)}" for name in columns) + ")"


def _table(session: SessionContext, name: str) -> tuple[str, list[str]]:
    """A table's name in SQL, and its columns."""
    for reference in (".".join(_name(part.lower()) for part in name.split(".")), _name(name)):
        if session.table_exist(reference):
            return reference, session.table(reference).schema().names
    raise ValueError(f"there is no table '{name}'")


def _column(columns: list[str], wanted: str) -> str:
    similar = [name for name in columns if name.lower() == wanted.lower()]
    if wanted not in columns and len(similar) != 1:
        raise ValueError(f"the table has no column '{wanted}'")
    return wanted if wanted in columns else similar[0]


def _fit(session: SessionContext, function: str, table: str, bad: str, options: str) -> str:
    """A query of one row, whose column `fit` is the aggregate of all the other columns."""
    table, columns = _table(session, table)
    outcome, kept = [_column(columns, bad)], []
    for option in options.split(","):
        key, _, value = option.partition("=")
        if key.strip().lower() == "weight":
            outcome.append(_column(columns, value.strip().strip('"')))
        else:
            kept.append(option)
    factors = _struct([name for name in columns if name not in outcome])
    arguments = ", ".join([factors, *map(_name, outcome), _text(",".join(kept))])
    return f"SELECT {function}({arguments}) AS fit FROM {table}"


def _spread(session: SessionContext, query: str) -> DataFrame:
    fields = session.sql(query).schema().field("fit").type
    columns = ", ".join(f"fit[{_text(field.name)}] AS {_name(field.name)}" for field in fields)
    return session.sql(f"SELECT {columns} FROM ({query})")


def screen_factors(session: SessionContext, table: str, bad: str, options: str = "") -> DataFrame:
    fit = _fit(session, "screen_columns", table, bad, options)
    return _spread(session, f"SELECT unnest(fit) AS fit FROM ({fit})")


def scorecard_train(session: SessionContext, table: str, bad: str, options: str = "") -> DataFrame:
    return _spread(session, _fit(session, "scorecard_fit", table, bad, options))


def scorecard_predict(session: SessionContext, table: str, card_table: str) -> DataFrame:
    (table, columns), (cards, card_columns) = _table(session, table), _table(session, card_table)
    if taken := {"score", "pd"}.intersection(columns):
        raise ValueError(f"the table already has a column {min(taken)}; rename it in a view")
    card = card_columns[0] if len(card_columns) == 1 else _column(card_columns, "model")
    inputs = f"{_struct(columns)}, (SELECT {_name(card)} FROM {cards})"
    added = f"scorecard_score({inputs}) AS score, scorecard_pd({inputs}) AS pd"
    return session.sql(f"SELECT *, {added} FROM {table}")


def _in_sql(function: Callable[..., DataFrame]) -> TableFunction:
    def call(*arguments: Expr, session: SessionContext) -> DataFrame:
        texts = [argument.python_value().as_py() for argument in arguments]
        try:
            if not all(isinstance(text, str) for text in texts):
                raise ValueError(f"its arguments must be text, got {texts}")
            # This thread is inside DataFusion's runtime, which a session cannot enter twice.
            with ThreadPoolExecutor(1) as other_thread:
                return other_thread.submit(function, session, *texts).result()
        except ValueError as error:
            raise ValueError(f"{function.__name__}: {error}") from None

    return TableFunction(function.__name__, call, with_session=True)


def register(ctx: SessionContext) -> None:
    for function in (screen_factors, scorecard_train, scorecard_predict):
        ctx.register_udtf(_in_sql(function))
