"""A PostgreSQL table with pgvector, through SQLAlchemy. Every value reaches the server as a parameter."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from sqlalchemy import ColumnElement, Engine, Float, Select, Text, cast, func, select, text
from sqlalchemy.ext.asyncio import AsyncEngine, AsyncSession, async_scoped_session
from sqlalchemy.orm import Session, scoped_session
from sqlalchemy.types import UserDefinedType

from muss_rag._arrays import Vectors
from muss_rag._runtime import on_a_new_loop
from muss_rag.stores.adapters.base import PAGE, Adapter, Answer, Candidate, Request

Result = TypeVar("Result")
Row = dict[str, Any]
"""The selected columns by name, with the vector under `VECTOR` and, in a search, its `distance`."""

VECTOR = "muss_vector"
COSINE = "<=>"
_LARGEST_EF_SEARCH = 1000
# The settings end with the transaction. Before pgvector 0.8 an index cannot scan on past its first rows.
_WIDEN = text("""
    SELECT string_to_array(extversion, '.')::int[] >= '{0,8}' AS scans_on,
        set_config('hnsw.ef_search', greatest(
            CAST(:ef_search AS int), coalesce(nullif(current_setting('hnsw.ef_search', true), '')::int, 40)
        )::text, true),
        CASE WHEN string_to_array(extversion, '.')::int[] >= '{0,8}' THEN
            set_config('hnsw.iterative_scan', 'relaxed_order', true)
            || set_config('ivfflat.iterative_scan', 'relaxed_order', true)
        END
    FROM pg_extension WHERE extname = 'vector'
""")


class Table(NamedTuple):
    rows: Select
    """The columns of the passages that match, but for the vector."""
    key: ColumnElement
    """A unique column among them."""
    vector: ColumnElement
    operator: str = COSINE


class Named(UserDefinedType):
    """A type of the server's, to cast to."""

    cache_ok = True

    def __init__(self, name: str) -> None:
        self.name = name

    def get_col_spec(self, **_: Any) -> str:
        return self.name


class PostgresAdapter(Adapter):
    _vector_type = "vector"

    @abstractmethod
    def _table(self, request: Request) -> Table: ...

    @abstractmethod
    def _run(self, request: Request, work: Callable[[Session], Result]) -> Result:
        """Do the `work` in one of the store's sessions: see `run_in`."""

    @abstractmethod
    def _candidate(self, row: Row) -> Candidate: ...

    def _settings(self, request: Request) -> dict[str, Any]:
        """The user's own settings for a search, such as `hnsw.ef_search`."""
        return {}

    def fetch(self, request: Request, size: int) -> Answer:
        return Answer([self._candidate(row) for row in self._nearest_rows(request, size)])

    def _nearest_rows(self, request: Request, size: int) -> list[Row]:
        table, settings = self._table(request), self._settings(request)
        query = cast(cast(str(request.vector.tolist()), Text), Named(self._vector_type))
        distance = table.vector.op(table.operator, return_type=Float)(query)

        def search(session: Session, order: ColumnElement) -> list[Row]:
            rows = table.rows.where(table.vector.is_not(None))
            return ranked_rows(session, rows, table.vector, order, size)

        def work(session: Session) -> list[Row]:
            for name, value in settings.items():
                session.execute(select(func.set_config(name, str(value), True)))
            scans_on = session.scalar(_WIDEN, {"ef_search": min(size, _LARGEST_EF_SEARCH)})
            rows = search(session, distance)
            if len(rows) < size < _LARGEST_EF_SEARCH and not scans_on:
                session.execute(_WIDEN, {"ef_search": _LARGEST_EF_SEARCH})
                rows = search(session, distance)
            # Few match, or the vector index has run dry. It cannot serve this order, so the search is exact.
            return rows if len(rows) == size else search(session, distance + 0)

        return self._run(request, work)

    def stored(self, request: Request) -> Iterator[Candidate]:
        table = self._table(request)
        first = page = table.rows.add_columns(_in_binary(table.vector)).order_by(table.key).limit(PAGE)
        while rows := self._run(request, lambda session, page=page: _read(session, page)):  # type: ignore[misc]
            page = first.where(table.key > rows[-1][table.key.name])
            yield from map(self._candidate, rows)

    def count(self, request: Request) -> int:
        counting = select(func.count()).select_from(self._table(request).rows.subquery())
        return self._run(request, lambda session: session.execute(counting).scalar_one())


def ranked_rows(
    session: Session, rows: Select, vector: ColumnElement, distance: ColumnElement, size: int
) -> list[Row]:
    """The `size` rows of least `distance`. Only their vectors are converted."""
    label = distance.label("distance")
    best = rows.add_columns(vector.label(VECTOR), label).order_by(label).limit(size).subquery()
    columns = [_in_binary(each) if each.name == VECTOR else each for each in best.c]
    return _read(session, select(*columns).order_by(best.c.distance))


def _in_binary(vector: ColumnElement) -> ColumnElement:
    """Printing and parsing a vector as text would take longer than the search."""
    return func.vector_send(cast(vector, Named("vector"))).label(VECTOR)


def _read(session: Session, statement: Select) -> list[Row]:
    result = session.execute(statement)
    names = list(result.keys())
    rows = [dict(zip(names, row, strict=True)) for row in result.all()]
    for row in rows:
        row[VECTOR] = _decoded(row[VECTOR])
    return rows


def _decoded(sent: bytes | None) -> Vectors | None:
    # Four bytes of header come before the big-endian floats.
    return None if sent is None else np.frombuffer(sent, ">f4", offset=4).astype(np.float32)


def run_in(sessions: Callable[[], Any], work: Callable[[Session], Result]) -> Result:
    """Do the `work` in one of the store's own sessions, so that its roles, events and criteria apply.

    Closing the session rolls its transaction back, and with it every setting that `work` made.
    """
    if _is_in_use(sessions):
        return _in_a_savepoint(sessions(), work)
    with sessions() as session:
        return work(session)


def run_in_async(sessions: Callable[[], Any], request: Request, work: Callable[[Session], Result]) -> Result:
    if request.wait:
        return request.wait(arun_in(sessions, work))
    return on_a_new_loop(_on_a_new_connection(sessions, work))


async def arun_in(sessions: Callable[[], Any], work: Callable[[Session], Result]) -> Result:
    if _is_in_use(sessions):
        return await sessions().run_sync(_in_a_savepoint, work)
    async with sessions() as session:
        return await session.run_sync(work)


def _is_in_use(sessions: Callable[[], Any]) -> bool:
    """The caller may have set a role in this transaction, which must last through all of our requests."""
    return isinstance(sessions, scoped_session | async_scoped_session) and sessions().in_transaction()


def _in_a_savepoint(session: Session, work: Callable[[Session], Result]) -> Result:
    savepoint = session.begin_nested()
    try:
        return work(session)
    finally:
        savepoint.rollback()


async def _on_a_new_connection(sessions: Callable[[], Any], work: Callable[[Session], Result]) -> Result:
    """An engine's own connections belong to the event loop that opened them."""
    session = sessions()
    if not (isinstance(session, AsyncSession) and isinstance(engine := session.sync_session.bind, Engine)):
        return await arun_in(lambda: session, work)
    options = engine.get_execution_options()
    private = Engine(engine.pool.recreate(), engine.dialect, engine.url, execution_options=options)
    private.dispatch, private._has_events = engine.dispatch, engine._has_events
    session.sync_session.bind = engine if session.in_transaction() else private
    try:
        return await arun_in(lambda: session, work)
    finally:
        session.sync_session.bind = engine
        await AsyncEngine(private).dispose()
