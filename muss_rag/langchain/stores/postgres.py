"""`PGVector` and `PGVectorStore` of langchain-postgres."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, ClassVar

from langchain_postgres.vectorstores import _get_embedding_collection_store
from sqlalchemy import Text, bindparam, cast, column, func, select, table, text
from sqlalchemy.ext.asyncio import AsyncSession
from sqlalchemy.orm import Session
from sqlalchemy.types import NullType

from muss_rag.errors import InputError
from muss_rag.langchain.stores.general import DocumentAdapter
from muss_rag.stores.adapters.base import Answer, Candidate, Request
from muss_rag.stores.adapters.postgres import (
    COSINE,
    VECTOR,
    Named,
    PostgresAdapter,
    Result,
    Row,
    Table,
    arun_in,
    ranked_rows,
    run_in,
    run_in_async,
)

_INNER_PRODUCT = "<#>"
_OPERATORS = {"cosine": COSINE, "l2": "<->", "inner": _INNER_PRODUCT}


class PGVector(DocumentAdapter, PostgresAdapter):
    filter_types = (dict,)
    needs = ("session_maker", "async_mode", "_create_filter_clause", "_distance_strategy", "__apost_init__")

    def orders_by_cosine(self, request: Request) -> bool:
        return self.store._distance_strategy == "cosine"

    def fetch(self, request: Request, size: int) -> Answer:
        answer = super().fetch(request, size)
        if not answer.candidates:
            collection = self._collection(self._with_tables(request))
            if self._run(request, lambda session: session.scalar(collection)) is None:
                raise InputError(
                    f"The database has no collection {self.store.collection_name!r}. Make it with the "
                    "store's create_collection(), and add the documents."
                )
        return answer

    def _with_tables(self, request: Request) -> Any:
        """A store in async mode learns of its tables only at its first call."""
        store = self.store
        if store.async_mode and request.wait:
            request.wait(store.__apost_init__())
        if not hasattr(store, "EmbeddingStore"):
            store = copy(store)
            store.EmbeddingStore, store.CollectionStore = _get_embedding_collection_store(
                store._embedding_length
            )
        return store

    @staticmethod
    def _collection(store: Any) -> Any:
        return select(store.CollectionStore.uuid).where(store.CollectionStore.name == store.collection_name)

    def _table(self, request: Request) -> Table:
        store = self._with_tables(request)
        columns = store.EmbeddingStore  # The mapped class, to which a session's loader criteria apply.
        rows = select(columns.id, columns.document, columns.cmetadata)
        rows = rows.where(columns.collection_id == self._collection(store).scalar_subquery())
        if request.filter and (matches := store._create_filter_clause(request.filter)) is not None:
            rows = rows.where(matches)
        return Table(rows, columns.id, columns.embedding, _OPERATORS[store._distance_strategy])

    def _run(self, request: Request, work: Callable[[Session], Result]) -> Result:
        sessions = self.store.session_maker
        return run_in_async(sessions, request, work) if self.store.async_mode else run_in(sessions, work)

    def _candidate(self, row: Row) -> Candidate:
        document, metadata = row["document"], row["cmetadata"] or {}
        return Candidate(
            str(row["id"]), document or "", metadata, row[VECTOR], is_eligible=document is not None
        )


class AsyncPGVectorStore(DocumentAdapter, PostgresAdapter):
    argument_names = ("hybrid_search_config", "fts_query")
    filter_types = (dict,)
    needs: ClassVar[tuple[str, ...]] = ("_create_filter_clause",)
    clients: ClassVar = {"engine": "sqlalchemy"}

    @property
    def _inner(self) -> Any:
        """The object that knows the table."""
        return self.store

    def orders_by_cosine(self, request: Request) -> bool:
        return self._inner.distance_strategy.operator == COSINE

    def fetch(self, request: Request, size: int) -> Answer:
        given = request.arguments.get("hybrid_search_config")
        config = given or self._inner.hybrid_search_config
        if not config or not request.keywords:
            return super().fetch(request, size)
        # The store writes its first query into its own config and keeps it there, so that one is not read.
        keywords = request.arguments.get("fts_query") or (given and given.fts_query) or request.keywords
        strategy, nearest = self._inner.distance_strategy, self._nearest_rows(request, size)
        matching = self._matching_rows(request, config, keywords, size)
        # The fusion takes a rank and an inner product as they are, and we sorted by their negatives.
        for row in [*matching, *(nearest if strategy.operator == _INNER_PRODUCT else ())]:
            row["distance"] = -row["distance"]
        settings = {**config.fusion_function_parameters, "fetch_top_k": size, "distance_strategy": strategy}
        rows = config.fusion_function(nearest, matching, **settings)
        return Answer([self._candidate(row) for row in rows], [row["distance"] for row in rows])

    def _matching_rows(self, request: Request, config: Any, keywords: str, size: int) -> list[Row]:
        rows, _, vector, _ = self._table(request)
        language = [cast(cast(config.tsv_lang, Text), Named("regconfig"))] if config.tsv_lang else []
        query = func.plainto_tsquery(*language, keywords)
        if config.tsv_column:
            words: Any = column(config.tsv_column)
        else:
            words = func.to_tsvector(*language, rows.selected_columns[self._inner.content_column])
        matching, order = rows.where(words.op("@@")(query)), -func.ts_rank_cd(words, query)
        return self._run(request, lambda session: ranked_rows(session, matching, vector, order, size))

    def _table(self, request: Request) -> Table:
        inner = self._inner
        names = [inner.id_column, inner.content_column, *inner.metadata_columns, inner.metadata_json_column]
        named: list[Any] = [column(name) for name in dict.fromkeys([*names, inner.embedding_column]) if name]
        *columns, vector = table(inner.table_name, *named, schema=inner.schema_name).c
        rows = select(*columns)
        if request.filter:
            condition, values = inner._create_filter_clause(request.filter)
            # With no type of ours, the server reads each value as its column's.
            parameters = [bindparam(name, value, NullType()) for name, value in values.items()]
            rows = rows.where(text(f"({condition})").bindparams(*parameters))
        return Table(rows, columns[0], vector, inner.distance_strategy.operator)

    def _settings(self, request: Request) -> dict[str, Any]:
        options = self._inner.index_query_options
        pairs = [each.split("=", 1) for each in options.to_parameter()] if options else []
        return {name.strip(): value.strip(" '") for name, value in pairs}

    def _run(self, request: Request, work: Callable[[Session], Result]) -> Result:
        return run_in_async(partial(AsyncSession, self._inner.engine), request, work)

    def _candidate(self, row: Row) -> Candidate:
        inner = self._inner
        metadata = (row.get(inner.metadata_json_column) or {}) | {
            key: row[key] for key in inner.metadata_columns
        }
        content = row[inner.content_column]
        return Candidate(
            str(row[inner.id_column]), content or "", metadata, row[VECTOR], is_eligible=content is not None
        )


class PGVectorStore(AsyncPGVectorStore):
    """It wraps an `AsyncPGVectorStore`, and mostly has an event loop of its own for it."""

    needs = ("_engine._loop", "_engine._run_as_sync", "_PGVectorStore__vs._create_filter_clause")
    clients: ClassVar = {
        "_PGVectorStore__vs": "langchain_postgres",
        "_PGVectorStore__vs.engine": "sqlalchemy",
    }

    @property
    def _inner(self) -> Any:
        return self.store._PGVectorStore__vs

    def _run(self, request: Request, work: Callable[[Session], Result]) -> Result:
        if self.store._engine._loop is None:
            return super()._run(request, work)
        return self.store._engine._run_as_sync(arun_in(partial(AsyncSession, self._inner.engine), work))
