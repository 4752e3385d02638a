"""The table functions. Rust writes each one's query, and the caller's session plans it."""

from concurrent.futures import ThreadPoolExecutor

from datafusion import DataFrame, Expr, SessionContext
from datafusion.user_defined import TableFunction

from . import _native


def _view(session: SessionContext, name: str, arguments: list[str]) -> DataFrame:
    def schema_of(table: str) -> bytes | None:
        if not session.table_exist(table):
            return None
        return bytes(session.table(table).schema().serialize())

    return session.sql(_native.table_query(name, arguments, schema_of))


def _function(name: str) -> TableFunction:
    def call(*arguments: Expr, session: SessionContext) -> DataFrame:
        texts = [argument.python_value().as_py() for argument in arguments]
        if not all(isinstance(text, str) for text in texts):
            raise ValueError(f"{name}: its arguments must be text, got {texts}")
        # This thread is inside DataFusion's runtime, which a session cannot enter twice.
        with ThreadPoolExecutor(1) as other_thread:
            return other_thread.submit(_view, session, name, texts).result()

    return TableFunction(name, call, with_session=True)


def register(ctx: SessionContext) -> None:
    for name in _native.TABLE_FUNCTIONS:
        ctx.register_udtf(_function(name))
