"""The options of `MUSSRetriever`, and its LangChain side."""

import reprlib
from collections.abc import Callable, Mapping
from typing import Any, Self

from langchain_core.callbacks import AsyncCallbackManagerForRetrieverRun, CallbackManagerForRetrieverRun
from langchain_core.documents import Document
from langchain_core.retrievers import BaseRetriever, LangSmithRetrieverParams
from langchain_core.runnables import RunnableConfig, RunnableSerializable
from langchain_core.runnables.utils import AnyConfigurableField
from langchain_core.vectorstores import VectorStore
from pydantic import PrivateAttr

from muss_rag._checks import as_options, as_query_text, check_count, check_names
from muss_rag.errors import InputError
from muss_rag.index import Hit, MUSSIndex
from muss_rag.langchain.documents import Scoring, to_document
from muss_rag.langchain.vectorstore import MUSSVectorStore
from muss_rag.langchain.wrappers import Bindable, Configurable
from muss_rag.retrieval.options import overlaid
from muss_rag.stores.backend import Backend, IndexBackend, ScoreBy, SharedScan, checked_score_by
from muss_rag.stores.fields import SearchKwargsFields, checked_fields, flattened, given_options


class DocumentRetriever(Bindable, SearchKwargsFields, BaseRetriever):
    """Each option is a field, as `configurable_fields` needs."""

    index: MUSSIndex | Backend
    fetch_k: int | None = None
    score_key: str | None = None
    score_by: ScoreBy = "cosine"
    _store: MUSSVectorStore | None = PrivateAttr(default=None)
    _store_arguments: dict[str, Any] = PrivateAttr(default_factory=dict)
    _dialect: Callable[[Any], Any] | None = PrivateAttr(default=None)
    """On the copy of a store, it gives a filter the meaning that it had there."""

    def __init__(self, index: MUSSIndex | Backend, **fields: Any) -> None:
        # Checked before pydantic, which would read "3" as 3 and wrap our errors in its own.
        check_names(type(self).__name__, fields, type(self).model_fields)
        check_count("k", fields.get("k", 1))
        fields["search_kwargs"] = as_options(fields.get("search_kwargs"), "search_kwargs")
        backend, options = (
            _as_backend(index),
            overlaid(given_options(fields, fields), fields["search_kwargs"]),
        )
        options.pop("score_key", None)
        checked_score_by(options.pop("score_by", fields.get("score_by", "cosine")))
        backend.check(self._in_dialect(backend, options))
        with checked_fields(type(self).__name__):
            super().__init__(index=index, **fields)  # type: ignore[call-arg]

    @property
    def vectorstore(self) -> Any:
        """The store that `from_vectorstore` was given, or else the index as a `MUSSVectorStore`."""
        backend = _as_backend(self.index)
        if backend.store is not None or not isinstance(backend, IndexBackend):
            return backend.store
        if self._store is None or self._store.index is not backend.index:
            self._store = MUSSVectorStore(index=backend.index)
        return self._store

    def add_documents(self, documents: list[Document], **kwargs: Any) -> list[str]:
        """Add LangChain documents to `vectorstore`, with its own keyword arguments, and return their ids."""
        return self._writable().add_documents(documents, **kwargs)

    async def aadd_documents(self, documents: list[Document], **kwargs: Any) -> list[str]:
        """`add_documents`, through the store's async method."""
        return await self._writable().aadd_documents(documents, **kwargs)

    def _writable(self) -> VectorStore:
        if not isinstance(store := self.vectorstore, VectorStore):
            raise InputError(
                f"This retriever searches a {type(store).__name__}, which takes no LangChain documents. "
                "Add to it with retriever.vectorstore.insert(...)."
            )
        return store

    def configurable_fields(
        self, **kwargs: AnyConfigurableField
    ) -> RunnableSerializable[str, list[Document]]:
        """Let a call's `config` set some fields, as for any `Runnable`."""
        check_names(type(self).__name__, kwargs, type(self).model_fields)
        return Configurable(default=self, fields=kwargs)

    @classmethod
    def _in_dialect(cls, backend: Backend, options: dict[str, Any]) -> dict[str, Any]:
        """The options as the backend takes them."""
        return options

    def _with_options(self, options: Mapping[str, Any]) -> Self:
        if not options:
            return self
        return self.model_copy(update={"search_kwargs": overlaid(self.search_kwargs, flattened(options))})

    def _plan(self, call: Mapping[str, Any]) -> tuple[Backend, dict[str, Any], Scoring]:
        """What to search, with which options, and how to score the hits."""
        backend = _as_backend(self.index)
        options = overlaid(overlaid(self._store_arguments, self._options()), flattened(call))
        if self._dialect and "filter" in options:
            options["filter"] = self._dialect(options["filter"])
        options.pop("verbose", None)  # `invoke` hands on its own.
        key, by = options.pop("score_key", self.score_key), options.pop("score_by", self.score_by)
        return backend, self._in_dialect(backend, options), Scoring(key, checked_score_by(by))

    def _get_relevant_documents(
        self,
        query: str,
        *,
        run_manager: CallbackManagerForRetrieverRun,
        _scan: SharedScan | None = None,
        **call: Any,
    ) -> list[Document]:
        backend, options, scoring = self._plan(call)
        hits = _scan.take(as_query_text(query), options) if _scan else None
        if hits is None:
            hits = backend.search(query, None, options, scoring.needs_cosines)
        return _documents(hits, scoring)

    async def _aget_relevant_documents(
        self, query: str, *, run_manager: AsyncCallbackManagerForRetrieverRun, **call: Any
    ) -> list[Document]:
        backend, options, scoring = self._plan(call)
        return _documents(await backend.asearch(query, None, options, scoring.needs_cosines), scoring)

    def batch(
        self,
        inputs: list[str],
        config: RunnableConfig | list[RunnableConfig] | None = None,
        *,
        return_exceptions: bool = False,
        **kwargs: Any,
    ) -> list[list[Document]]:
        """Each input still goes through `invoke`, with its own config and callbacks."""
        if isinstance(self.index, MUSSIndex) and len(inputs) > 1:
            kwargs["_scan"] = SharedScan(self.index, inputs)
        return super().batch(inputs, config, return_exceptions=return_exceptions, **kwargs)

    def _get_ls_params(self, **kwargs: Any) -> LangSmithRetrieverParams:
        params = super()._get_ls_params(**kwargs)
        backend = _as_backend(self.index)
        params["ls_vector_store_provider"] = backend.name
        if name := backend.embedder_name:
            params["ls_embedding_model"] = name
        return params


def _as_backend(index: Any) -> Backend:
    if isinstance(index, MUSSIndex):
        return IndexBackend(index)
    if isinstance(index, Backend):
        return index
    raise InputError(
        f"index must be a MUSSIndex, got {reprlib.repr(index)}. For a vector store or a VectorStoreIndex "
        "use MUSSRetriever.from_vectorstore, and for a saved index MUSSRetriever.load."
    )


def _documents(hits: list[Hit], scoring: Scoring) -> list[Document]:
    return [scoring.scored(to_document(hit), hit) for hit in hits]
