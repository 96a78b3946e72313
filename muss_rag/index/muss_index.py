"""`MUSSIndex`: one facade. A search reads one snapshot, and a change replaces it in one assignment."""

import asyncio
import copy
import os
import threading
import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from time import monotonic
from types import MappingProxyType
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from muss_rag._arrays import Indices, as_query, as_vectors, check_finite, unit_rows
from muss_rag._checks import (
    as_list,
    as_path,
    as_query_text,
    check_count,
    check_flag,
    check_pairs,
    check_seconds,
)
from muss_rag._runtime import Advance
from muss_rag.embedding import Embedder, EmbedderLike
from muss_rag.embedding.base import estimated_tokens
from muss_rag.errors import InputError, StorageError
from muss_rag.index.context import with_context
from muss_rag.index.explanation import Explanation, explain
from muss_rag.index.filters.tree import Filter, parse_filter
from muss_rag.index.inputs import Draft, NewPassages, as_ids, as_metadatas, drafts
from muss_rag.index.new_vectors import KeptVectors, NewVectors, given_vectors
from muss_rag.index.replacing import with_metadatas, with_passages
from muss_rag.index.search import slips, sources
from muss_rag.index.storage import loading, saving
from muss_rag.index.storage.embedder import KnownEmbedder
from muss_rag.index.storage.home import Home
from muss_rag.index.storage.manifest import FORMAT
from muss_rag.index.storage.parts import UnitVectors
from muss_rag.index.storage.snapshot import Clustering, Snapshot
from muss_rag.index.storage.table import Passage
from muss_rag.index.values import decode, encode
from muss_rag.retrieval.options import CheckedOptions, SearchOptions
from muss_rag.retrieval.source import Hit
from muss_rag.retrieval.spelling import corrected

Ids = Iterable[str | int]
Metadatas = Iterable[Mapping[str, Any] | None] | None
NewIds = Iterable[str | int | None] | None

# Enough for the embedder to sort them by length, and few enough for memory.
_TEXTS_AT_ONCE = 8192


class MUSSIndex:
    """Passages and their vectors, clustered once and searched with MUSS.

    Any number of threads may search while others change it. Changes stay in memory until `save`.
    """

    def __init__(
        self, embedder: EmbedderLike | None = None, *, n_clusters: int | None = None, seed: int = 0
    ) -> None:
        """An empty index.

        Args:
            embedder: A sentence-transformers model or its name, an embedder of either framework, or a
                function from a list of texts to their vectors. None is all-MiniLM-L6-v2.
            n_clusters: The paper's l. By default it is the square root of the size, and follows it.
            seed: For k-means.

        Raises:
            InputError: An argument is of the wrong kind or out of range.
        """
        self._snapshot = Snapshot(clustering=_clustering(n_clusters, seed))
        self._embedder = KnownEmbedder().with_spec(embedder)
        self._defaults: dict[str, Any] = {}
        self._revisions: set[str] = set()
        self._format = FORMAT
        self._home = Home()
        self._renew_lock()

    @classmethod
    def from_texts(
        cls,
        texts: Iterable[str],
        embedder: EmbedderLike | None = None,
        metadatas: Metadatas = None,
        ids: NewIds = None,
        vectors: ArrayLike | None = None,
        n_clusters: int | None = None,
        seed: int = 0,
        *,
        payloads: Iterable[Any] | None = None,
        embedded_texts: Iterable[str | None] | None = None,
        progress: Advance | None = None,
    ) -> Self:
        """A new index of these texts, embedded and clustered.

        Args:
            texts: The passages.
            embedder: As for `MUSSIndex`.
            metadatas: As for `add`, like `ids`, `vectors`, `payloads`, `embedded_texts` and `progress`.
            ids: One for each text.
            vectors: One for each text. With them nothing is embedded, and no model loads.
            n_clusters: The paper's l; by default the square root of the size.
            seed: For k-means.
            payloads: One for each text.
            embedded_texts: One for each text.
            progress: Called with the number of texts just embedded.

        Returns:
            The index, which is not saved yet.

        Raises:
            InputError: As for `add`.
            ModelError: The embedder could not be loaded.
        """
        index = cls(embedder, n_clusters=n_clusters, seed=seed)
        index.add(
            texts,
            metadatas,
            ids,
            vectors,
            payloads=payloads,
            embedded_texts=embedded_texts,
            progress=progress,
        )
        return index

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        embedder: EmbedderLike | None = None,
        verify: bool = False,
        *,
        refresh_every: float | None = None,
    ) -> Self:
        """Open a saved index. Its files are mapped into memory, and read as searches need them.

        Args:
            path: The index's folder.
            embedder: The one that made the index. It is needed only if it cannot be loaded by its name.
            verify: Read every file, to check its checksum. A refresh then does so for the new files.
            refresh_every: Call `refresh` at most this often, in seconds, whenever the index is read. If
                that fails, a warning is logged and the index answers with what it has.

        Returns:
            The index.

        Raises:
            IndexNotFoundError: There is no index at `path`.
            StorageError: The index is damaged, or of a newer format.
            InputError: `embedder` is not the index's, or an argument is of the wrong kind.
        """
        folder, verify, index = as_path(path), check_flag("verify", verify), cls()
        every = None if refresh_every is None else check_seconds("refresh_every", refresh_every)
        index._home = Home(folder.absolute(), verify=verify, refresh_every=every, looked_at=monotonic())
        saved = loading.load(folder, verify)
        index._take_up(saved, saved.embedder.with_spec(embedder, saved.snapshot))
        return index

    def refresh(self) -> bool:
        """Take up what another process has saved to the folder that this index was loaded from.

        An index that was not loaded follows the folder that it was first saved to. Only new parts are mapped,
        and searches go on meanwhile. `defaults` that were assigned here and not saved stay in force.

        Returns:
            Whether the folder had changed.

        Raises:
            StorageError: The folder has changed, and this index has unsaved passages or deletions, which
                would be lost. Or the folder is gone or damaged. The index stays as it was.
            InputError: The index was never loaded or saved, or the folder's embedder is now another.
        """
        with self._lock:
            home = self._home
            if home.folder is None:
                raise InputError("This index has no folder to refresh from. Save it first, or load one.")
            if not loading.has_changed(home.folder, home.revision):
                return False
            if home.has_unsaved_passages:
                raise StorageError(
                    f"Another writer has changed {home.folder}, and a refresh would lose this index's "
                    "unsaved changes. Load it again and repeat them, or save with overwrite=True."
                )
            saved = loading.load(home.folder, home.verify, self._snapshot.parts)
            self._take_up(saved, self._embedder.followed_by(saved.embedder, saved.snapshot))
            return True

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write what the folder lacks, all or nothing.

        Args:
            path: An index's folder, or a new or empty one.
            overwrite: Replace an index there that this object did not load or write.

        Raises:
            StorageError: Another writer has changed the folder, or it cannot be written. Nothing is lost.
            InputError: The folder holds something other than an index.
        """
        folder, overwrite = as_path(path), check_flag("overwrite", overwrite)
        with self._lock:
            self._embedder = self._embedder.with_probe()
            settings = {"embedder": self._embedder.stored(), "defaults": self._defaults}
            self._home.saved(
                folder, saving.save(folder, self._snapshot, settings, self._revisions, overwrite)
            )
            self._format = FORMAT

    def add(
        self,
        texts: Iterable[str],
        metadatas: Metadatas = None,
        ids: NewIds = None,
        vectors: ArrayLike | None = None,
        *,
        payloads: Iterable[Any] | None = None,
        embedded_texts: Iterable[str | None] | None = None,
        progress: Advance | None = None,
    ) -> list[str]:
        """Add all of the passages or none. Generators are read once, and memory stays bounded.

        Args:
            texts: The passages. Equal texts are embedded once.
            metadatas: A dictionary or None for each text, which filters see.
            ids: One for each text. A known id is replaced, and keeps its vector if the text is the same.
                A missing one is made.
            vectors: One row for each text, in place of embedding it. It may be a memory map.
            payloads: A value for each text that is stored and returned with it. Filters do not see it.
            embedded_texts: For each text, None or what is embedded and matched by its words in its place.
            progress: Called with the number of texts just embedded.

        Returns:
            The passages' ids.

        Raises:
            InputError: The arguments differ in length, an id repeats, a value cannot be stored, or the
                vectors do not suit the index.
            ModelError: The embedder could not be loaded.
            StorageError: There is no room for the temporary files of a large addition.
        """
        if progress and not callable(progress):
            raise InputError(
                f"progress must be a function of the number of texts embedded, got {progress!r}."
            )
        return self._add(drafts(texts, metadatas, ids, payloads, embedded_texts), vectors, progress)

    async def aadd(
        self,
        texts: Iterable[str],
        metadatas: Metadatas = None,
        ids: NewIds = None,
        vectors: ArrayLike | None = None,
        *,
        payloads: Iterable[Any] | None = None,
        embedded_texts: Iterable[str | None] | None = None,
    ) -> list[str]:
        """`add`, awaiting the embedder's own async method and doing the rest in a thread."""
        return await self._aadd(drafts(texts, metadatas, ids, payloads, embedded_texts), vectors)

    def update(self, ids: Ids, metadatas: Iterable[Mapping[str, Any] | None]) -> None:
        """Replace the metadata of all of these passages or of none. Nothing is embedded.

        Args:
            ids: The passages. Each keeps its text, vector and payload, and its place in its document.
            metadatas: For each id, None or a dictionary, in place of the whole of the old one.

        Raises:
            InputError: An id is unknown or repeats, the lengths differ, or a value cannot be stored.
        """
        ids = as_ids(ids)
        encoded = as_metadatas(metadatas, len(ids))
        with self._lock:
            snapshot = self._current()
            keys = _known_keys(snapshot, ids)
            if ids:
                self._change_to(with_metadatas(snapshot, keys, encoded))

    def delete(self, ids: Ids) -> int:
        """Remove passages.

        Args:
            ids: Their ids. Unknown ones are passed over.

        Returns:
            The number of passages removed.

        Raises:
            InputError: `ids` is not a list of strings or whole numbers.
        """
        ids = as_ids(ids)
        with self._lock:
            before = self._current()
            after = before.changed(ids)
            if len(after) < len(before):
                self._change_to(after)
            return len(before) - len(after)

    def recluster(self, n_clusters: int | None = None, seed: int | None = None) -> None:
        """Cluster all passages afresh and drop deleted ones for good. The index does so too as it grows.

        Args:
            n_clusters: The paper's l. None keeps the earlier setting.
            seed: For k-means. None keeps the earlier setting.

        Raises:
            InputError: An argument is not a whole number, or is out of range.
        """
        with self._lock:
            snapshot = self._current()
            old = snapshot.clustering
            new = _clustering(
                old.n_clusters if n_clusters is None else n_clusters, old.seed if seed is None else seed
            )
            self._change_to(snapshot.reclustered(new))

    def search(self, query: str, k: int = 4, **options: Unpack[SearchOptions]) -> list[Hit]:
        """The k passages that together say the most about a query.

        Args:
            query: What to look for. It is embedded once.
            k: How many passages. There are fewer only if fewer pass the filter, the threshold and the limits.
            **options: `filter`, `lambda_mult`, `hybrid`, `max_per`, `max_tokens`, `length_function`,
                `score_threshold`, `min_confidence`, `spelling`, `weights`, `reranker`, `second_hop`,
                `exact`, `criterion`, `preset`, `n_selected_clusters`, `k_per_cluster`, `cluster_lambda`
                and `context`. `SearchOptions` describes each.

        Returns:
            The hits, in the order of picking.

        Raises:
            InputError: An option is unknown or out of range, or the index does not have its embedder.
            ModelError: The embedder or the reranker could not be loaded.
        """
        return self.search_batch([query], k, **options)[0]

    def search_batch(
        self, queries: Iterable[str], k: int = 4, **options: Unpack[SearchOptions]
    ) -> list[list[Hit]]:
        """The hits of `search` for each of the `queries`, which are embedded together."""
        checked = self._options(k, options)
        texts = [as_query_text(query) for query in as_list(queries, "queries")]
        if not texts or not len(self):
            return self._nothing(len(texts), checked)
        texts = self._respelled(texts, checked)
        return self._search(self.embedder.embed_queries(texts), texts, checked)

    async def asearch(self, query: str, k: int = 4, **options: Unpack[SearchOptions]) -> list[Hit]:
        """`search`, awaiting the embedder's own async method and selecting in a thread."""
        checked, text = await asyncio.to_thread(self._options, k, options), as_query_text(query)
        if not len(self._snapshot):
            return self._nothing(1, checked)[0]
        [text] = await asyncio.to_thread(self._respelled, [text], checked)
        vector = await (await self._aembedder()).aembed_query(text)
        return (await asyncio.to_thread(self._search, vector[None], [text], checked))[0]

    def search_by_vector(
        self, vector: ArrayLike, k: int = 4, *, text: str | None = None, **options: Unpack[SearchOptions]
    ) -> list[Hit]:
        """`search`, for a query that is embedded already.

        Args:
            vector: The query's vector, from the model that embedded the passages.
            k: How many passages.
            text: The query in words. Without it the search goes by vectors alone.
            **options: Those of `search`.

        Returns:
            The hits, in the order of picking.

        Raises:
            InputError: The vector has another dimension than the index, or an option needs `text`.
        """
        texts = None if text is None else [as_query_text(text)]
        return self._search(as_query(vector, "vector")[None], texts, self._options(k, options))[0]

    def search_batch_by_vector(
        self,
        vectors: ArrayLike,
        k: int = 4,
        *,
        texts: Iterable[str] | None = None,
        **options: Unpack[SearchOptions],
    ) -> list[list[Hit]]:
        """The hits of `search_by_vector` for each row of `vectors`, and its words in `texts` if given."""
        vectors = as_vectors(vectors)
        if texts is not None:
            texts = [as_query_text(text) for text in as_list(texts, "texts")]
            check_pairs(texts, vectors)
        return self._search(vectors, texts, self._options(k, options))

    def explain(self, query: str, k: int = 4, **options: Unpack[SearchOptions]) -> Explanation:
        """The hits of `search` with the same arguments, the reason for each, and what was passed over."""
        checked, text = self._options(k, options), as_query_text(query)
        [corrections] = slips(self._snapshot, [text], checked, self._count_tokens)
        text = corrected(text, corrections)
        vector, snapshot = self.embedder.embed_query(text), self._snapshot
        unit = self._unit(vector[None], snapshot)
        [source] = sources(snapshot, unit, [text], checked, self._count_tokens)
        explanation = explain(source, checked, corrections)
        if not checked.context:
            return explanation
        joined = with_context(explanation.hits, source.scope, checked, self._count_tokens)
        return replace(explanation, joined=joined)

    def get(self, ids: Ids) -> list[Passage]:
        """The passages in the order of the ids. Unknown ids are left out."""
        ids, snapshot = as_ids(ids), self._current()
        keys = snapshot.keys(ids)
        return snapshot.passages([keys[id] for id in ids if id in keys])

    def vectors(self, ids: Ids) -> UnitVectors:
        """The stored vectors, which have length 1: a row for each id."""
        ids, snapshot = as_ids(ids), self._current()
        return snapshot.vectors(_known_keys(snapshot, ids))

    def ids(self, filter: Filter | None = None) -> list[str]:
        """The ids of the passages that match, in the order of adding."""
        return self._current().ids(filter)

    def info(self) -> dict[str, Any]:
        """The numbers of passages, dimensions and clusters, the embedder, the defaults and the format."""
        snapshot = self._current()
        return {
            "passages": len(snapshot),
            "dimension": snapshot.dimension,
            "clusters": len(snapshot.centroids),
            "embedder": self._embedder.name,
            "defaults": dict(self.defaults),
            "format": self._format,
        }

    @property
    def embedder(self) -> Embedder:
        """What embeds this index's passages and queries. It is an error if the index cannot know it."""
        known, snapshot = self._embedder, self._snapshot
        embedder = known.resolve(snapshot)
        if known.given is None and len(snapshot):
            self._embedder = known.with_spec(embedder)
        return embedder

    @property
    def dimension(self) -> int | None:
        """None until the first passage is added."""
        return self._snapshot.dimension

    @property
    def n_clusters(self) -> int:
        """The paper's l."""
        return len(self._snapshot.centroids)

    @property
    def defaults(self) -> Mapping[str, Any]:
        """Search options that are saved with the index. A call's own options win. Assign to change them."""
        self._current()
        return MappingProxyType(decode(encode(self._defaults, "defaults")))

    @defaults.setter
    def defaults(self, options: Mapping[str, Any]) -> None:
        if not isinstance(options, Mapping) or "k" in options:
            raise InputError(
                f"defaults must be a dictionary of search options other than k, got {options!r}."
            )
        stored = decode(encode(options, "defaults"))
        self._nothing(0, CheckedOptions.of(stored))
        with self._lock:
            self._defaults, self._home.has_unsaved_defaults = stored, True

    def __len__(self) -> int:
        return len(self._current())

    def __repr__(self) -> str:
        return f"MUSSIndex({len(self)} passages, {self.n_clusters} clusters, embedder={self._embedder.name})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _revisions=set(state["_revisions"]), _home=copy.copy(state["_home"]))
        self._renew_lock()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Snapshots never change, so an independent copy can share them, and the model too."""
        return copy.copy(self)

    async def _aembedder(self) -> Embedder:
        return self._embedder.given or await asyncio.to_thread(lambda: self.embedder)

    def _options(self, k: int, options: Mapping[str, Any]) -> CheckedOptions:
        self._current()  # A refresh can bring other defaults.
        return CheckedOptions.of({**options, "k": k}, self._defaults)

    def _nothing(self, n_queries: int, options: CheckedOptions) -> list[list[Hit]]:
        """No hits, but a wrong filter is still an error."""
        if options.filter is not None:
            parse_filter(options.filter)
        return [[] for _ in range(n_queries)]

    def _search(self, vectors: Any, texts: Sequence[str] | None, options: CheckedOptions) -> list[list[Hit]]:
        snapshot = self._snapshot
        queries = self._unit(vectors, snapshot)
        if not len(queries) or not snapshot.parts:
            return self._nothing(len(queries), options)
        return [
            with_context(source.search(), source.scope, options, self._count_tokens)
            for source in sources(snapshot, queries, texts, options, self._count_tokens)
        ]

    def _respelled(self, texts: list[str], options: CheckedOptions) -> list[str]:
        """The queries as they are to be embedded."""
        return list(map(corrected, texts, slips(self._snapshot, texts, options, self._count_tokens)))

    def _count_tokens(self, text: str) -> int:
        known = self._embedder
        return self.embedder.count_tokens(text) if known.given or known.loadable else estimated_tokens(text)

    def _unit(self, queries: Any, snapshot: Snapshot) -> UnitVectors:
        self._check_dimension(queries, "The query", snapshot)
        check_finite(queries, "The query")
        return unit_rows(queries)

    def _check_dimension(self, vectors: Any, name: str, snapshot: Snapshot) -> None:
        if len(vectors) and snapshot.dimension not in (None, vectors.shape[1]):
            raise InputError(
                f"{name} has {vectors.shape[1]} dimensions and the index has {snapshot.dimension}. Use "
                f"the embedder that made the index's vectors ({self._embedder.name or 'not recorded'})."
            )

    def _current(self) -> Snapshot:
        """The snapshot, refreshed if that is due. A reader never waits for a writer or another refresh."""
        if self._home.is_due() and self._lock.acquire(blocking=False):
            try:
                self._home.look(self.refresh)
            finally:
                self._lock.release()
        return self._snapshot

    def _take_up(self, saved: loading.Saved, embedder: KnownEmbedder) -> None:
        self._embedder, self._snapshot, self._format = embedder, saved.snapshot, saved.format
        if not self._home.has_unsaved_defaults:
            self._defaults = saved.defaults
        self._home.revision = saved.revision
        self._revisions.add(saved.revision)

    def _change_to(self, snapshot: Snapshot) -> None:
        self._home.has_unsaved_passages, self._snapshot = True, snapshot

    def _renew_lock(self) -> None:
        self._lock = threading.RLock()
        _INDEXES.add(self)

    def _add(
        self, new: Iterable[Draft], vectors: ArrayLike | None, progress: Advance | None, any_id: bool = False
    ) -> list[str]:
        """With `any_id`, a text is not embedded if it is stored under another id either."""
        passages = NewPassages.of(new).with_distinct_ids()
        if vectors is not None or not passages:
            return self._insert_given(passages, vectors)
        kept = KeptVectors(self._current(), passages, any_id)
        if progress and kept.size:
            progress(kept.size)
        if not kept.fresh:
            return self._insert(passages, kept.vectors())
        embedder, fresh = self.embedder, NewVectors(kept.fresh)
        for batch in fresh.batches(_TEXTS_AT_ONCE):
            n_copies = fresh.append(embedder.embed_passages(batch, progress)) - len(batch)
            if progress and n_copies:
                progress(n_copies)
        return self._insert_embedded(passages, kept, fresh, embedder)

    async def _aadd(self, new: Iterable[Draft], vectors: ArrayLike | None, any_id: bool = False) -> list[str]:
        passages = await asyncio.to_thread(lambda: NewPassages.of(new).with_distinct_ids())
        if vectors is not None or not passages:
            return await asyncio.to_thread(self._insert_given, passages, vectors)
        kept = await asyncio.to_thread(lambda: KeptVectors(self._current(), passages, any_id))
        if not kept.fresh:
            return await asyncio.to_thread(lambda: self._insert(passages, kept.vectors()))
        embedder, fresh = await self._aembedder(), await asyncio.to_thread(NewVectors, kept.fresh)
        for batch in fresh.batches(_TEXTS_AT_ONCE):
            fresh.append(await embedder.aembed_passages(batch))
        return await asyncio.to_thread(self._insert_embedded, passages, kept, fresh, embedder)

    def _insert_embedded(
        self, passages: NewPassages, kept: KeptVectors, fresh: NewVectors, embedder: Embedder
    ) -> list[str]:
        self._check_dimension(fresh.array, "vectors", self._snapshot)
        return self._insert(passages, kept.among(fresh.array), embedder)

    def _insert_given(self, passages: NewPassages, vectors: ArrayLike | None) -> list[str]:
        return self._insert(passages, given_vectors(passages, as_vectors([] if vectors is None else vectors)))

    def _insert(
        self, passages: NewPassages, unit: UnitVectors, embedder: Embedder | None = None
    ) -> list[str]:
        if not passages:
            return []
        with self._lock:
            snapshot = self._current()
            known, ids = self._embedder.with_spec(embedder), passages.complete_ids(snapshot)
            self._check_dimension(unit, "vectors", snapshot)
            self._change_to(with_passages(snapshot, passages, ids, unit))
            self._embedder = known
        return ids


def _known_keys(snapshot: Snapshot, ids: list[str]) -> Indices:
    keys = snapshot.keys(ids)
    if unknown := [id for id in ids if id not in keys]:
        raise InputError(f"No passage has the id {unknown[0]!r}. ids() lists those that exist.")
    return np.array([keys[id] for id in ids], np.int64)


def _clustering(n_clusters: int | None, seed: int) -> Clustering:
    wanted = None if n_clusters is None else check_count("n_clusters", n_clusters)
    return Clustering(wanted, check_count("seed", seed, least=0))


_INDEXES: weakref.WeakSet[MUSSIndex] = weakref.WeakSet()


def _renew_locks() -> None:
    """The thread that held a lock at a fork does not exist in the child."""
    for index in list(_INDEXES):
        index._renew_lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_locks)
