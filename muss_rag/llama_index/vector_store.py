"""A `MUSSIndex` as a LlamaIndex vector store."""

import asyncio
import os
import warnings
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem
from llama_index.core.schema import BaseNode, MetadataMode
from llama_index.core.vector_stores import MetadataFilters, VectorStoreQuery, VectorStoreQueryResult
from llama_index.core.vector_stores.types import BasePydanticVectorStore
from pydantic import BaseModel, Field, PrivateAttr

from muss_rag._checks import check_choice, check_count, check_names, merged
from muss_rag.errors import InputError, StorageError
from muss_rag.index import MUSSIndex
from muss_rag.index.storage.reading_order import SOURCE_KEY
from muss_rag.llama_index.arguments import mmr_options
from muss_rag.llama_index.filters import restriction
from muss_rag.llama_index.nodes import checked_nodes, columns, is_in_docstore, to_node
from muss_rag.retrieval.options import OPTION_NAMES, SCOPE, CheckedOptions
from muss_rag.stores.backend import Backend, ScoreBy, as_it_is_now, checked_score_by, score_of
from muss_rag.stores.classic import ClassicMMR, Similarity, check_mmr_scores


class MUSSVectorStore(BasePydanticVectorStore):
    """Query modes: "default" is top-k, "mmr" is classic MMR, and "hybrid" adds BM25 to the cosine.

    `vector_store_kwargs` takes every search option, so a `lambda_mult` below 1 makes the default mode MUSS.
    A score is the cosine, unless `score_by="confidence"` is given there or to the store.
    """

    stores_text: bool = True
    score_by: ScoreBy = "cosine"
    index: MUSSIndex = Field(exclude=True)
    _folders: set[Path] = PrivateAttr(default_factory=set)
    _in_docstore: tuple[weakref.ref[Any], set[str]] | None = PrivateAttr(default=None)

    def __init__(self, index: MUSSIndex | None = None, **fields: Any) -> None:
        check_names("MUSSVectorStore", fields, type(self).model_fields)
        checked_score_by(fields.get("score_by", "cosine"))
        if not isinstance(index, MUSSIndex | None):
            raise InputError(
                f"index must be a MUSSIndex, got {index!r}. For a saved store use from_persist_dir."
            )
        super().__init__(index=MUSSIndex() if index is None else index, **fields)  # type: ignore[call-arg]

    @classmethod
    def class_name(cls) -> str:
        return "MUSSVectorStore"

    def __getstate__(self) -> dict[str, Any]:
        # LlamaIndex would delete an index that cannot be pickled, from the copy and from this store too.
        self._in_docstore = None
        return BaseModel.__getstate__(self)

    @property
    def client(self) -> MUSSIndex:
        return self.index

    @classmethod
    def from_persist_dir(
        cls,
        persist_dir: str | os.PathLike[str] = "./storage",
        namespace: str = "default",
        *,
        refresh_every: float | None = None,
    ) -> Self:
        """Open the store that `StorageContext.persist` wrote into `persist_dir`, under its `namespace`.

        With `refresh_every`, the store looks for another process's saves at most that often, in seconds.
        """
        path = Path(persist_dir, f"{namespace}__vector_store.json")
        return cls.from_persist_path(path, refresh_every=refresh_every)

    @classmethod
    def from_persist_path(
        cls, persist_path: str | os.PathLike[str], *, refresh_every: float | None = None
    ) -> Self:
        """Open the store that `persist` wrote to `persist_path`, or any saved `MUSSIndex`.

        `refresh_every` is as for `from_persist_dir`.
        """
        store = cls(MUSSIndex.load(folder := _folder(persist_path), refresh_every=refresh_every))
        store._folders.add(folder.resolve())
        return store

    def persist(self, persist_path: str | os.PathLike[str], fs: AbstractFileSystem | None = None) -> None:
        if fs is not None and not isinstance(fs, LocalFileSystem):
            raise InputError(f"An index is memory-mapped, so it is saved to a local folder, not to {fs!r}.")
        folder = _folder(persist_path)
        try:
            self.index.save(folder)
        except StorageError:
            # Too late to refuse: `StorageContext.persist` has replaced the docstore beside this folder.
            self.index.save(folder, overwrite=True)
            if folder.resolve() in self._folders:
                warnings.warn(
                    f"Another writer had changed {folder} since this store read or wrote it, and those "
                    "changes are now replaced. Let one process at a time load, change and persist a store.",
                    stacklevel=2,
                )
        self._folders.add(folder.resolve())

    def add(self, nodes: Sequence[BaseNode], **kwargs: Any) -> list[str]:
        check_names("Adding to a MUSSVectorStore", kwargs, ("show_progress",))
        nodes = checked_nodes(nodes)
        # LlamaIndex lets a batch name a node twice. The last stands, as it would across two batches.
        last = list({node.node_id: node for node in nodes}.values())
        self.index.add(**columns(last), vectors=[self._vector(node) for node in last])
        return [node.node_id for node in nodes]

    def _vector(self, node: BaseNode) -> Any:
        """A stored node that comes again with other metadata needs no embedding."""
        if node.embedding is not None:
            return node.embedding
        index = as_it_is_now(self.index)
        if [each.text for each in index.get([node.node_id])] != [node.get_content(MetadataMode.NONE)]:
            raise InputError(
                f"Node {node.node_id!r} has no embedding, and its id or its text is new. "
                "Add it through a VectorStoreIndex."
            )
        return index.vectors([node.node_id])[0]

    def get_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None
    ) -> list[BaseNode]:
        return [to_node(passage) for passage in self.index.get(self._ids(node_ids, filters))]

    def delete(self, ref_doc_id: str, **delete_kwargs: Any) -> None:
        check_names("delete", delete_kwargs, ())
        self.index.delete(self.index.ids({SOURCE_KEY: {"$eq": ref_doc_id, "$exists": True}}))

    def delete_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None, **delete_kwargs: Any
    ) -> None:
        check_names("delete_nodes", delete_kwargs, ())
        if node_ids is None and filters is None:
            raise InputError("delete_nodes needs node_ids or filters. To delete everything, call clear().")
        self.index.delete(self._ids(node_ids, filters))

    def clear(self) -> None:
        self.index.delete(self.index.ids())

    def _ids(self, node_ids: list[str] | None, filters: MetadataFilters | None) -> list[str]:
        """Unlike in a query, an empty list names no node."""
        if node_ids is not None and (filters is None or not node_ids):
            return node_ids
        return self.index.ids(restriction(filters, node_ids))

    def query(self, query: VectorStoreQuery, **kwargs: Any) -> VectorStoreQueryResult:
        mode = getattr(query.mode, "value", query.mode)
        check_choice("The query mode", mode, ("default", "mmr", "hybrid"))
        for name in ("alpha", "sparse_top_k", "hybrid_top_k", *(() if mode == "mmr" else ("mmr_threshold",))):
            if getattr(query, name) is not None:
                raise InputError(
                    f"{name}={getattr(query, name)!r} has no effect in {mode} mode. Leave it out."
                )
        k = check_count("similarity_top_k", query.similarity_top_k)
        backend: Backend = Similarity(self.index)
        score_by = checked_score_by(kwargs.pop("score_by", self.score_by))
        options: dict[str, Any] = {"hybrid": True, **kwargs} if mode == "hybrid" else dict(kwargs)
        if mode == "mmr":
            check_mmr_scores(score_by)
            backend = ClassicMMR(self.index)
            lambda_mult = 0.5 if query.mmr_threshold is None else query.mmr_threshold
            options = {"fetch_k": max(20, 4 * k), "lambda_mult": lambda_mult, **mmr_options(kwargs, k)}
        node_ids = None if self._restrict_nothing(query.node_ids) else query.node_ids
        if query.filters is None:  # Ids narrow the index's stored filter. Only another filter replaces it.
            options.setdefault("filter", self.index.defaults.get("filter"))
        if filter := restriction(query.filters, node_ids, query.doc_ids or None, options.get("filter")):
            options["filter"] = filter
        if query.query_embedding is None and not query.query_str:
            _check_without_a_query(options)
            ids = self.index.ids(filter)[:k]
            return VectorStoreQueryResult(nodes=list(map(to_node, self.index.get(ids))), ids=ids)
        hits = backend.search(query.query_str, query.query_embedding, merged({"k": k}, options))
        return VectorStoreQueryResult(
            nodes=[to_node(hit) for hit in hits],
            similarities=[score_of(hit, score_by) for hit in hits],
            ids=[hit.id for hit in hits],
        )

    def _restrict_nothing(self, node_ids: list[str] | None) -> bool:
        """`as_retriever` sends the ids of the nodes that its docstore keeps: all index and image nodes."""
        if not node_ids:
            return True
        if not any(map(is_in_docstore, self.index.get(node_ids[:1]))):
            return False
        index = as_it_is_now(self.index)
        snapshot = index._snapshot
        if self._in_docstore is None or self._in_docstore[0]() is not snapshot:
            ids = {passage.id for passage in index.get(index.ids()) if is_in_docstore(passage)}
            self._in_docstore = weakref.ref(snapshot), ids
        return self._in_docstore[1] == {passage.id for passage in index.get(node_ids)}

    # LlamaIndex's own async methods would run the sync ones on the event loop.
    async def aquery(self, query: VectorStoreQuery, **kwargs: Any) -> VectorStoreQueryResult:
        return await asyncio.to_thread(self.query, query, **kwargs)

    async def async_add(self, nodes: Sequence[BaseNode], **kwargs: Any) -> list[str]:
        return await asyncio.to_thread(self.add, nodes, **kwargs)

    async def aget_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None
    ) -> list[BaseNode]:
        return await asyncio.to_thread(self.get_nodes, node_ids, filters)

    async def adelete(self, ref_doc_id: str, **delete_kwargs: Any) -> None:
        await asyncio.to_thread(self.delete, ref_doc_id, **delete_kwargs)

    async def adelete_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None, **delete_kwargs: Any
    ) -> None:
        await asyncio.to_thread(self.delete_nodes, node_ids, filters, **delete_kwargs)

    async def aclear(self) -> None:
        await asyncio.to_thread(self.clear)


def _check_without_a_query(options: dict[str, Any]) -> None:
    """An auto-retriever can send a filter alone. The options for ranking then have nothing to rank."""
    ranking = [name for name in OPTION_NAMES if name not in SCOPE]
    check_names("A query with no text and no embedding", options, ("filter", "fetch_k", *ranking))
    CheckedOptions.of({name: options[name] for name in ranking if name in options})


def _folder(persist_path: str | os.PathLike[str]) -> Path:
    """`StorageContext` names a JSON file, and would try to read whatever has that name."""
    path = Path(persist_path)
    return path.with_suffix(".muss") if path.suffix == ".json" else path
