"""One retriever for LangChain and LlamaIndex."""

import os
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn, Self, Unpack

from langchain_core.documents import Document
from langchain_core.vectorstores import VectorStore
from numpy.typing import ArrayLike

from muss_rag._checks import as_options, check_choice, check_flag, merged
from muss_rag.embedding import EmbedderLike, resolve_embedder
from muss_rag.embedding.cache import VectorCache
from muss_rag.errors import InputError, MissingExtraError
from muss_rag.index import MUSSIndex
from muss_rag.langchain import documents as langchain_documents
from muss_rag.langchain.retriever import DocumentRetriever
from muss_rag.langchain.stores import source_of
from muss_rag.langchain.vectorstore import MUSSVectorStore
from muss_rag.stores.backend import Backend, IndexBackend
from muss_rag.stores.fields import SEARCH_FIELDS, CallOptions
from muss_rag.stores.live import LiveStore

if TYPE_CHECKING:
    from llama_index.core import VectorStoreIndex
    from llama_index.core.schema import BaseNode

    from muss_rag.llama_index.filters import index_filter
    from muss_rag.llama_index.retriever import NodeRetriever
else:
    try:
        from muss_rag.llama_index.filters import index_filter
        from muss_rag.llama_index.retriever import NodeRetriever
    except MissingExtraError as error:
        _MISSING = str(error)

        def index_filter(filter: Any) -> Any:
            return filter

        class NodeRetriever:
            def retrieve(self, *arguments: Any, **options: Any) -> NoReturn:
                raise MissingExtraError(_MISSING)

            async def aretrieve(self, *arguments: Any, **options: Any) -> NoReturn:
                raise MissingExtraError(_MISSING)


class RetrieverOptions(CallOptions, total=False):
    """What every constructor of a retriever takes: the search options, and the fields of both frameworks."""

    score_key: str | None
    name: str | None
    tags: list[str] | None
    metadata: dict[str, Any] | None
    callback_manager: Any
    object_map: dict[str, Any]


class _DocumentOptions(RetrieverOptions, total=False):
    ids: Sequence[str] | None
    metadatas: Sequence[Mapping[str, Any]] | None
    vectors: ArrayLike | None
    n_clusters: int | None
    seed: int


class MUSSRetriever(DocumentRetriever, NodeRetriever):
    """`invoke` gives LangChain documents and `retrieve` LlamaIndex nodes, both in the order of picking.

    An option can be given to any constructor, in `search_kwargs`, by assignment, by `configurable_fields`, by
    `bind` or on one call. The later setting wins. An option that is never set takes the index's default.

    Args:
        index: What to search.
        k: How many passages a query returns.
        search_kwargs: Options in LangChain's manner, a live store's own arguments among them.
        fetch_k: How many candidates a live store is asked for at first.
        score_key: The metadata key that receives each document's score.
        score_by: That score, and a node's: the "cosine" to the query, or the hit's "confidence", which keeps
            the hits' order through whatever sorts or cuts by score.
        **options: Any of `SearchOptions`, and the fields that both frameworks' retrievers have.

    Raises:
        InputError: An option is unknown or out of range.
    """

    def __init__(self, index: MUSSIndex | Backend, **fields: Unpack[RetrieverOptions]) -> None:
        super().__init__(index, **fields)

    @classmethod
    def from_texts(
        cls,
        texts: Iterable[str],
        embedder: EmbedderLike | None = None,
        metadatas: Sequence[Mapping[str, Any]] | None = None,
        ids: Sequence[str] | None = None,
        vectors: ArrayLike | None = None,
        n_clusters: int | None = None,
        seed: int = 0,
        **options: Unpack[RetrieverOptions],
    ) -> Self:
        """Index some texts in memory. `retriever.index.save(path)` keeps the index.

        Args:
            texts: The passages.
            embedder: A model's name, a framework's embedder or a function. None is all-MiniLM-L6-v2.
            metadatas: A dictionary for each text.
            ids: An id for each text. They are made up if left out.
            vectors: The texts' vectors, if they are embedded already.
            n_clusters: The paper's l. None follows the size of the corpus.
            seed: For the clustering.
            **options: Those of `MUSSRetriever`.

        Raises:
            InputError: The columns differ in length, or an option is unknown or out of range.
            ModelError: The embedder could not be loaded.
        """
        cls._check_early(options)
        return cls(
            MUSSIndex.from_texts(texts, embedder, metadatas, ids, vectors, n_clusters, seed), **options
        )

    @classmethod
    def from_documents(
        cls,
        documents: Iterable[Document],
        embedder: EmbedderLike | None = None,
        **options: Unpack[_DocumentOptions],
    ) -> Self:
        """`from_texts`, with the texts, the metadata and the ids of some LangChain `documents`."""
        columns = langchain_documents.columns(documents)
        return cls.from_texts(embedder=embedder, **{**columns, **options})

    @classmethod
    def from_nodes(
        cls,
        nodes: Iterable["BaseNode"],
        embedder: EmbedderLike | None = None,
        *,
        n_clusters: int | None = None,
        seed: int = 0,
        **options: Unpack[RetrieverOptions],
    ) -> Self:
        """`from_texts` for LlamaIndex `nodes`, which come back whole.

        A node's own embedding is used where it has one, and must then be `embedder`'s.
        """
        from muss_rag.llama_index.nodes import checked_nodes, columns, embedded_text

        cls._check_early(options)
        nodes = checked_nodes(nodes)
        texts, given = [embedded_text(node) for node in nodes], [node.embedding for node in nodes]
        if None in given:
            # The index could not tell the default model by its vectors, which cover metadata too.
            embedder = resolve_embedder(embedder)
        vectors = VectorCache(resolve_embedder(embedder)).complete(texts, given)
        index = MUSSIndex.from_texts(
            **columns(nodes), embedder=embedder, vectors=vectors, n_clusters=n_clusters, seed=seed
        )
        return cls(index, **options)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        embedder: EmbedderLike | None = None,
        *,
        refresh_every: float | None = None,
        **options: Unpack[RetrieverOptions],
    ) -> Self:
        """Open an index that `muss index` or `MUSSIndex.save` wrote.

        Args:
            path: The index's folder.
            embedder: The one that made the index. It is needed only if it cannot be loaded by its name.
            refresh_every: Look for another process's saves at most this often, in seconds.
            **options: Those of `MUSSRetriever`.

        Raises:
            IndexNotFoundError: There is no index at `path`.
            StorageError: The index is damaged, or of a newer format.
            InputError: `embedder` is not the index's, or an option is unknown or out of range.
        """
        return cls(MUSSIndex.load(path, embedder, refresh_every=refresh_every), **options)

    @classmethod
    def from_vectorstore(
        cls,
        store: "VectorStore | VectorStoreIndex",
        *,
        copy: bool = False,
        embedder: EmbedderLike | None = None,
        search_kwargs: Mapping[str, Any] | None = None,
        reembed: bool = True,
        trust_subclass: bool = False,
        **options: Any,
    ) -> Self:
        """In place of `store.as_retriever(...)`, with the same arguments.

        Args:
            store: A LangChain vector store or a LlamaIndex `VectorStoreIndex`. It is asked at each query.
            copy: Copy the store's vectors once into a `MUSSIndex` instead, and search that.
            embedder: For a store that does not know its own.
            search_kwargs: Search options and the store's own arguments. A `filter` is in its dialect.
            reembed: Where the store hands over no vectors, embed its candidates. False selects by the store's
                order and the words, and embeds the hits alone, if their cosine is needed.
            trust_subclass: Read a subclass's data directly, past its own searches and whatever they restrict.
            **options: Those of `MUSSRetriever`, those of the store's `as_retriever`, and its own arguments.

        Raises:
            InputError: An option is unknown, is given twice, or needs `copy=True`.
        """
        copy, reembed = check_flag("copy", copy), check_flag("reembed", reembed)
        trust_subclass = check_flag("trust_subclass", trust_subclass)
        check_choice("search_type", options.pop("search_type", "mmr"), ("mmr", "muss"))
        search_kwargs = as_options(search_kwargs, "search_kwargs")
        options = merged(options, search_kwargs)
        source: MUSSIndex | Backend
        if isinstance(store, VectorStore):
            source = source_of(store, embedder, copy, trust_subclass, reembed)
        elif hasattr(store, "vector_store") and hasattr(store, "as_retriever"):
            from muss_rag.llama_index.arguments import retriever_options
            from muss_rag.llama_index.stores import is_searched_as_an_index
            from muss_rag.llama_index.stores import source_of as source_of_nodes

            inherited = {"callback_manager": store._callback_manager, "object_map": store._object_map}
            options = inherited | retriever_options(
                options | ({} if embedder is None else {"embedder": embedder}),
                own_store=is_searched_as_an_index(store, trust_subclass),
            )
            source = source_of_nodes(store, options.pop("embedder", None), copy, trust_subclass, reembed)
        else:
            raise InputError(
                "from_vectorstore takes a LangChain VectorStore or a LlamaIndex VectorStoreIndex, "
                f"got {reprlib.repr(store)}."
            )
        theirs = getattr(store, "vector_store", store)
        if getattr(theirs, "score_by", None) == "confidence":
            options.setdefault("score_by", "confidence")
        # A copy hands the store all that is not a search option, so the retriever's own fields wait here.
        names = cls.model_fields.keys() & options.keys() - SEARCH_FIELDS
        if isinstance(source, LiveStore):  # In `search_kwargs`, LanceDB's `name` is that of a table.
            taken = source.adapter.arguments_among(search_kwargs)
            names -= {"name", "tags", "metadata"}.intersection(search_kwargs, taken)
        fields: dict[str, Any] = {name: options.pop(name) for name in names}
        dialect = None
        if copy and isinstance(source, LiveStore):
            source, options, dialect = source.copy(options)
        # What came in `search_kwargs` stays there, so that replacing them replaces it.
        as_kwargs = [name for name in options if name in search_kwargs or name not in SEARCH_FIELDS]
        kwargs = {name: options.pop(name) for name in as_kwargs}
        retriever = cls(source, search_kwargs=kwargs, **options, **fields)
        # A store's argument that came beside them, such as a namespace or node_ids, must outlast them.
        beside = kwargs.keys() - search_kwargs.keys()
        retriever._store_arguments = {name: retriever.search_kwargs.pop(name) for name in beside}
        retriever._dialect = dialect
        if not copy and isinstance(store, MUSSVectorStore):
            retriever._store = store
        return retriever

    def get_prompts(self, config: Any = None) -> Any:
        """There are none. Both bases have this method, and LlamaIndex's callers need a dictionary."""
        return {}

    @classmethod
    def _check_early(cls, options: Mapping[str, Any]) -> None:
        """A mistyped option should not cost the embedding of a corpus."""
        cls(MUSSIndex(), **options)

    @classmethod
    def _in_dialect(cls, backend: Backend, options: dict[str, Any]) -> dict[str, Any]:
        if isinstance(backend, IndexBackend) and "filter" in options:
            return {**options, "filter": index_filter(options["filter"])}
        return options
