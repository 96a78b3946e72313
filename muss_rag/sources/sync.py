"""Bring a saved index into line with files and folders."""

import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from pathlib import Path
from typing import cast

import numpy as np

from muss_rag import _scratch
from muss_rag._arrays import Indices, Vectors
from muss_rag._checks import as_path, check_count
from muss_rag._runtime import Advance, Progress, no_progress
from muss_rag.embedding import Embedder, EmbedderLike, resolve_embedder
from muss_rag.errors import IndexNotFoundError, InputError, MissingExtraError
from muss_rag.index import MUSSIndex
from muss_rag.index.inputs import Draft, NewPassages, drafts
from muss_rag.index.new_vectors import NewVectors
from muss_rag.index.storage.manifest import FORMAT
from muss_rag.sources.decoding import checked_encoding
from muss_rag.sources.finding import Exclusions, find_files
from muss_rag.sources.ledger import Entry, Ledger, stamp
from muss_rag.sources.own_readers import Reader, checked_readers, reader_for, version_of
from muss_rag.sources.passages import NoTextError, read_passages
from muss_rag.sources.stored import StoredPassages, payload_of
from muss_rag.sources.tables.reading import TABLE_SUFFIXES

log = logging.getLogger(__name__)

# Gives the vectors of each batch of texts, in their order.
EmbedBatches = Callable[[Embedder, Iterable[list[str]]], Iterator[Vectors]]

BATCH = 256
# Among a file's options, the user's function that read it.
_READER = "reader"
SECONDS_BETWEEN_SAVES = 15.0
# A save may cluster the whole index afresh. So in one larger than this, the pauses grow in proportion.
_SIZE_FOR_THOSE_SECONDS = 100_000


@dataclass(frozen=True)
class SyncReport:
    """What `sync_index` did.

    Attributes:
        index: The index, as saved.
        files: How many files were read, or found unchanged.
        skipped: The files that could not be read, each with the reason.
        embedded: How many passages had a text that the index lacked.
        unchanged: How many kept their vectors.
        removed: How many were dropped.
    """

    index: MUSSIndex
    files: int
    skipped: dict[Path, str]
    embedded: int
    unchanged: int
    removed: int


def sync_index(
    sources: str | Path | Iterable[str | Path],
    path: str | Path,
    embedder: EmbedderLike | None = None,
    *,
    encoding: str | None = None,
    text_column: str | None = None,
    id_column: str | None = None,
    exclude: str | Iterable[str] = (),
    readers: Mapping[str, Reader] | None = None,
    n_clusters: int | None = None,
    embed_batches: EmbedBatches | None = None,
    progress: Progress = no_progress,
) -> SyncReport:
    """Create or update the index at `path`: embed what is new in `sources`, and drop what is gone from them.

    Passages from elsewhere stay. The work is saved as it goes, so a second call resumes an interrupted one.

    Args:
        sources: Files and folders. A file that has not changed since the last call is not read.
        path: An index, or a new or empty folder.
        embedder: By default the index's own, or all-MiniLM-L6-v2 for a new index.
        encoding: Of the text files that are not UTF-8. A file remembers this and the next two options.
        text_column: The tables' column of text, or several with commas between.
        id_column: The tables' column of ids.
        exclude: Patterns such as `drafts/**` or `*.log`. Such files are left out, or dropped.
        readers: Your own functions by suffix, as for `read_passages`.
        n_clusters: Cluster afresh into this many.
        embed_batches: `muss_rag.distributed.embed_batches`, to embed on Dask.
        progress: Given a description and a total, a context manager that yields `advance(n)`.

    Returns:
        The index, and counts of what was done.

    Raises:
        InputError: A source does not exist, nothing can be indexed, or `path` holds something else.
        StorageError: The index is damaged or cannot be written, or another writer changed it meanwhile.
        ModelError: The embedder could not be loaded.
    """
    checked_encoding(encoding)
    n_clusters = None if n_clusters is None else check_count("n_clusters", n_clusters)
    folder = as_path(path).resolve()
    roots = [_root(source) for source in ([sources] if isinstance(sources, str | Path) else sources)]
    options = {"encoding": encoding, "text_column": text_column, "id_column": id_column}
    excluded, readers = Exclusions(exclude, roots), checked_readers(readers)
    run = _Run(_open(folder, embedder), folder, roots, excluded, readers)
    with progress("Reading files", len(run.files)) as advance:
        passages = NewPassages.of(run.read({k: v for k, v in options.items() if v is not None}, advance))

    embedded = removed = 0
    if passages or run.has_lost_passages():
        embedded, removed = run.update(passages, embed_batches or _embed_here, progress)
    elif not run.n_in_unchanged_files:
        cause = (
            "no file can be read" if run.skipped else "there are no files, or only hidden or excluded ones"
        )
        raise InputError(f"Nothing to index in {', '.join(map(str, roots))}: {cause}.")
    run.finish(n_clusters)
    unchanged = run.n_in_unchanged_files + len(passages) - embedded
    return SyncReport(run.index, len(run.files) - len(run.skipped), run.skipped, embedded, unchanged, removed)


class _Run:
    """The steps of one call, in their order, and what they hand on."""

    def __init__(
        self,
        index: MUSSIndex,
        folder: Path,
        roots: list[Path],
        excluded: Exclusions,
        readers: dict[str, Reader],
    ) -> None:
        self.index, self._folder, self._roots = index, folder, roots
        self._excluded, self._readers = excluded, readers
        self._versions = {id(reader): version_of(reader) for reader in readers.values()}
        self.files = [file for file in find_files(roots, exclude=[folder]) if file not in excluded]
        self.skipped: dict[Path, str] = {}
        self.n_in_unchanged_files = 0
        self._ledger = Ledger.read(folder, index._home.revision)
        self._entries = self._ledger.entries if self._ledger.entries is not None else self._stored_entries()
        self._read: list[tuple[Path, str, int]] = []  # Each file, its `source`, and its number of passages.
        self._has_emptied_file = False
        # Whether a file's stored passages may be those of another release's readers.
        self._has_older_passages = False
        # Of the passages read, those in a row that no line or record's number puts in order.
        self._runs: list[range] = []
        self._n_read = 0

    @cached_property
    def _stored(self) -> StoredPassages:
        """This reads the whole index, which a run that finds nothing changed does without."""
        return StoredPassages(self.index, self._roots, self._folder.parent, self.files)

    def _stored_entries(self) -> dict[str, Entry]:
        files = self._stored.elsewhere | self._stored.under
        return {str(file): Entry(None, old.options, len(old.numbers)) for file, old in files.items()}

    def read(self, given: dict[str, str], advance: Advance) -> Iterator[Draft]:
        """The passages of the files that may have changed. One file at a time is in memory."""
        if given.keys() - {"encoding"} and not any(f.suffix.lower() in TABLE_SUFFIXES for f in self.files):
            log.warning("--text-column and --id-column have no effect: none of the files is a table.")
        for pattern in sorted(self._excluded.unused):
            log.warning("--exclude %s has no effect: it matches none of the files.", pattern)
        for suffix in self._readers:
            if not any(file.name.lower().endswith(suffix) for file in self.files):
                log.warning("--reader %s has no effect: no file's name ends so.", suffix)
        for file in self.files:
            reader = reader_for(file, self._readers)
            own = {} if reader is None else {_READER: self._versions[id(reader)]}
            before = self._entries.get(str(file)) or self._moved_entry(file)
            entry = Entry(stamp(str(file)), before.options | given | own, before.n_passages)
            if entry.stamp and entry == before:
                self.n_in_unchanged_files += entry.n_passages
            else:
                yield from self._read_file(file, entry, before)
            advance(1)

    def _moved_entry(self, file: Path) -> Entry:
        old = self._stored.under.get(file)
        return Entry(None, old.options, len(old.numbers)) if old else Entry(None, {}, 0)

    def _read_file(self, file: Path, entry: Entry, before: Entry) -> list[Draft]:
        embedder, home = self.index.embedder, self._folder.parent
        _ = embedder.window  # Loads the model here, so that its missing extra is not blamed on each file.
        source = (file.relative_to(home) if file.is_relative_to(home) else file).as_posix()
        self._entries[str(file)] = before._replace(stamp=None)
        self._has_older_passages |= before.n_passages > 0 and before.stamp is None
        options = dict(entry.options)
        try:
            # An index holds only the function's name, and no code is run on its word.
            if (version := options.pop(_READER, None)) and reader_for(file, self._readers) is None:
                raise InputError(
                    f"{file} was read by your function {version.split()[0]}. Give that with --reader again, "
                    "or, to do without it, run once with --exclude for this file."
                )
            ids, texts, metadatas = zip(
                *read_passages(file, embedder, source=source, readers=self._readers, **options), strict=True
            )
            # What the index would refuse must cost only its file.
            found = list(drafts(texts, metadatas, ids, [payload_of(file, entry.options)] * len(ids)))
        except (InputError, MissingExtraError) as error:
            if len(self.files) == 1 and not self._stored.under:
                raise
            self.skipped[file] = str(error) if str(file) in str(error) else f"{file}: {error}"
            if isinstance(error, NoTextError):
                self._read.append((file, source, 0))
                self._entries[str(file)] = Entry(None, {}, 0)
                self._has_emptied_file |= before.n_passages > 0
            elif before.n_passages and not _is_gone(file):
                self.skipped[file] += " Its earlier passages stay in the index."
            log.warning("Skipped: %s", self.skipped[file])
            return []
        self._read.append((file, metadatas[0]["source"], len(found)))
        self._entries[str(file)] = entry._replace(n_passages=len(found))
        for _, alike in groupby(metadatas, key=lambda fields: (fields.get("row"), fields.get("start_line"))):
            run = range(self._n_read, self._n_read + len(list(alike)))
            self._runs += [run] if len(run) > 1 else []
            self._n_read = run.stop
        return found

    def has_lost_passages(self) -> bool:
        return self._has_emptied_file or any(self._entries[str(file)].n_passages for file in self._gone)

    @cached_property
    def _gone(self) -> list[Path]:
        present = set(map(str, self.files)) - set(map(str, self.skipped))
        roots = tuple(str(root).removesuffix(os.sep) + os.sep for root in self._roots)
        absent = (file for file in self._entries if file not in present)
        return [
            Path(file)
            for file in absent
            if f"{file}{os.sep}".startswith(roots) and self._has_left(Path(file))
        ]

    def _has_left(self, file: Path) -> bool:
        return file in self._excluded or _is_gone(file)

    def update(self, passages: NewPassages, embed: EmbedBatches, progress: Progress) -> tuple[int, int]:
        """Returns the numbers of passages embedded and removed."""
        stored, read = self._stored, {file for file, _, _ in self._read}
        present = set(self.files) - self.skipped.keys()
        files = [f for f in stored.under if f in read or (f not in present and self._has_left(f))]
        outdated = np.array([number for file in files for number in stored.under[file].numbers], np.int64)
        ids = stored.free_ids(cast(list[str], passages.ids), self._read, outdated)
        passages = replace(passages, ids=cast(list[str | None], ids))

        # A text that only moved, to another row, id or file, keeps its vector.
        same_text = stored.with_texts(passages.digests)
        self._add_moved(passages, same_text)
        fresh = passages.take(np.flatnonzero(same_text < 0))
        if fresh and self._has_older_passages:
            log.warning(
                "The files now give other passages than the index holds: %s of %s will be embedded again.",
                *(f"{len(fresh):,}", f"{len(passages):,}"),
            )
        with progress("Embedding", len(fresh)) as advance:
            self._add_fresh(fresh, embed, advance)
        if len(outdated):
            self.index.delete({stored.ids[number] for number in outdated.data}.difference(ids))
        self._put_in_order(passages, ids)
        return len(fresh), stored.count_lost(outdated, passages.digests)

    def _add_moved(self, passages: NewPassages, same_text: Indices) -> None:
        is_moved = same_text >= 0
        for rows in _batches(np.flatnonzero(is_moved)):
            new = passages.passages(rows)
            old = {passage.id: passage for passage in self.index.get([passage.id for passage in new])}
            is_moved[rows] = [passage != old.get(passage.id) for passage in new]
        moved = np.flatnonzero(is_moved)
        self._add_with_vectors_of(passages.take(moved), [self._stored.ids[n] for n in same_text[moved].data])

    def _put_in_order(self, passages: NewPassages, ids: list[str]) -> None:
        """`context` goes by the order of adding where nothing else tells, and new text was added last."""
        ranks = {id: rank for rank, id in enumerate(self.index.ids())} if self._runs else {}
        mixed = (run for run in self._runs if any(ranks[ids[a]] > ranks[ids[b]] for a, b in pairwise(run)))
        rows = [row for run in mixed for row in run]
        self._add_with_vectors_of(passages.take(np.array(rows, np.int64)), [ids[row] for row in rows])

    def _add_with_vectors_of(self, passages: NewPassages, stored_ids: list[str]) -> None:
        vectors = _scratch.zeros((len(passages), self.index.dimension or 0), np.float32)
        for start in range(0, len(passages), BATCH):
            vectors[start : start + BATCH] = self.index.vectors(stored_ids[start : start + BATCH])
        self.index._insert(passages, vectors)

    def _add_fresh(self, passages: NewPassages, embed: EmbedBatches, advance: Advance) -> None:
        """Embed and add the passages, saving now and then and on any failure."""
        if not passages:
            return
        index, vectors, n_added = self.index, NewVectors(passages), 0
        is_build = len(passages) > len(index)

        def add_done() -> None:
            nonlocal n_added
            done = np.arange(n_added, vectors.n_done)
            index._insert(passages.take(done), vectors.array[n_added : vectors.n_done])
            n_added = vectors.n_done

        def save_done() -> None:
            add_done()
            index.save(self._folder)
            self._ledger.entries = None
            self._ledger.is_build_unfinished |= is_build
            self._ledger.write(None)

        # Now, so that the save after a failure of the embedder does not call it again.
        index._embedder = index._embedder.with_probe()
        saved_at = time.monotonic()
        try:
            for batch in embed(index.embedder, vectors.batches(BATCH)):
                advance(vectors.append(batch))
                size = len(index) + vectors.n_done - n_added
                pause = SECONDS_BETWEEN_SAVES * max(1, size / _SIZE_FOR_THOSE_SECONDS)
                if time.monotonic() - saved_at >= pause:
                    save_done()
                    saved_at = time.monotonic()
            add_done()
        except BaseException:
            if vectors.n_done:
                save_done()
                log.warning(
                    "%d of %d new passages are saved. Run it again to resume.", vectors.n_done, len(passages)
                )
            raise

    def finish(self, n_clusters: int | None) -> None:
        index, ledger = self.index, self._ledger
        # So that the clusters of a build do not depend on when its saves fell.
        if n_clusters is not None or ledger.is_build_unfinished:
            index.recluster(n_clusters)
        if index._home.has_unsaved_passages or index.info()["format"] < FORMAT:
            index.save(self._folder)
        for file in self._gone:
            del self._entries[str(file)]
        ledger.entries, ledger.is_build_unfinished = self._entries, False
        ledger.write(index._home.revision)


def _embed_here(embedder: Embedder, batches: Iterable[list[str]]) -> Iterator[Vectors]:
    return map(embedder.embed_passages, batches)


def _batches(rows: Indices) -> Iterator[Indices]:
    return (rows[start : start + BATCH] for start in range(0, len(rows), BATCH))


def _root(source: str | Path) -> Path:
    """One spelling from any directory. A link to a file keeps its own name, as it does inside a folder."""
    path = as_path(source)
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def _open(folder: Path, embedder: EmbedderLike | None) -> MUSSIndex:
    try:
        return MUSSIndex.load(folder, embedder)
    except IndexNotFoundError:
        index = MUSSIndex(resolve_embedder(embedder))
        if folder.is_file() or any(folder.glob("[!.]*")):
            index.save(folder)  # Refuses what is not ours, before any work is done.
        return index


def _is_gone(file: Path) -> bool:
    """A file that is merely hidden, or in a folder that cannot be opened today, is still there."""
    try:
        file.stat()
    except (FileNotFoundError, NotADirectoryError):
        return True
    except OSError:
        return False
    return file.is_dir()
