"""Open a saved index. Nothing is written, and no large file is read unless it is of an earlier format."""

import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from muss_rag.errors import MUSSError, StorageError
from muss_rag.index.filters.columns import Columns
from muss_rag.index.frozen import FrozenArrays, damaged
from muss_rag.index.storage import format_1
from muss_rag.index.storage.embedder import KnownEmbedder
from muss_rag.index.storage.files import map_arrays
from muss_rag.index.storage.manifest import MANIFEST, Manifest, PartEntry, revision
from muss_rag.index.storage.parts import Part, positions_of
from muss_rag.index.storage.postings import Postings
from muss_rag.index.storage.saving import OUR_FILE, name_of_terms, sha256
from muss_rag.index.storage.segment import Segment
from muss_rag.index.storage.snapshot import Clustering, Snapshot
from muss_rag.index.storage.table import PassageTable
from muss_rag.retrieval.signals.table import NAMES

Group = TypeVar("Group", bound=FrozenArrays)

# Files up to this size are checked on every load, which takes about a millisecond each.
_SMALL_FILE = 1 << 20


class Saved(NamedTuple):
    snapshot: Snapshot
    embedder: KnownEmbedder
    defaults: dict[str, Any]
    revision: str
    format: int


def load(folder: Path, verify: bool, open_parts: Sequence[Part] = ()) -> Saved:
    """Those of `open_parts` that the index still has are not mapped again."""
    with _explained(folder):
        while True:
            # Readers take no lock. If a save commits meanwhile, it may remove files: start again.
            before = revision(folder)
            try:
                manifest = Manifest.read(folder)
                if revision(folder) == before:
                    snapshot = _Reader(folder, manifest, verify, open_parts).snapshot()
                    return Saved(snapshot, *_settings(folder, manifest), before, manifest.format)
            except (StorageError, OSError, LookupError, TypeError, ValueError, zlib.error):
                if revision(folder) == before:
                    raise


def has_changed(folder: Path, known_revision: str | None) -> bool:
    with _explained(folder):
        return revision(folder) != known_revision


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except MUSSError:
        raise
    except OSError as error:
        raise StorageError(f"Cannot read the index at {folder}: {error}. Check the permissions.") from error
    except (LookupError, TypeError, ValueError, zlib.error) as error:
        raise damaged(folder / MANIFEST, repr(error)) from error


def _settings(folder: Path, manifest: Manifest) -> tuple[KnownEmbedder, dict[str, Any]]:
    """A model's folder can hold code, so one inside the index is used only if the caller names it."""

    def is_inside(model: str | None) -> bool:
        with suppress(OSError, RuntimeError):  # The name need not be a possible path.
            path = Path(model or "").expanduser().resolve()
            return bool(model) and path.is_dir() and path.is_relative_to(folder.resolve())
        return False

    embedder, defaults = KnownEmbedder(**manifest.settings["embedder"]), dict(manifest.settings["defaults"])
    if is_inside(defaults.get("reranker")):
        reranker = defaults.pop("reranker")
        warnings.warn(
            f"The default reranker {reranker} lies inside the index, so it is used only if you pass it.",
            stacklevel=4,
        )
    if retired := sorted(set(defaults.get("weights") or ()) - set(NAMES)):
        defaults["weights"] = {name: weight for name, weight in defaults["weights"].items() if name in NAMES}
        warnings.warn(
            f"The index stores weights for {', '.join(retired)}, which this release has no signal for. "
            "They are left out. Run `muss tune` again to learn new weights.",
            stacklevel=4,
        )
    return replace(embedder, loadable=False) if is_inside(embedder.name) else embedder, defaults


class _Reader:
    def __init__(self, folder: Path, manifest: Manifest, verify: bool, open_parts: Sequence[Part]) -> None:
        self._open_parts = {(part.name, part.first_key, len(part.segment)): part for part in open_parts}
        self._folder, self._manifest, self._verify = folder, manifest, verify
        self._n_clusters, self._dimension = manifest.settings["shape"]

    def snapshot(self) -> Snapshot:
        settings = self._manifest.settings
        clustering, shape = Clustering(**settings["clustering"]), (self._n_clusters, self._dimension)
        parts = tuple(map(self._part, self._manifest.parts))
        centroids = (
            self._array(f"{clustering.name}.centroids.npy", "<f4", shape).copy()
            if parts
            else np.empty(shape, np.float32)
        )
        return Snapshot(parts, centroids, clustering, settings["next_key"])

    def _part(self, entry: PartEntry) -> Part:
        name, first_key, n, packed = entry
        part = self._open_parts.get((name, first_key, n)) or self._mapped_part(name, first_key, n)
        if packed is None:
            return part.keeping(None)
        bits = np.frombuffer(zlib.decompressobj().decompress(packed, n // 8 + 1), np.uint8)
        return part.keeping(np.unpackbits(bits, count=n).view(bool))

    def _mapped_part(self, name: str, first_key: int, n: int) -> Part:
        segment = Segment(
            vectors=self._array(f"{name}.vectors.npy", "<f4", (n, self._dimension)),
            codes=self._array(f"{name}.codes.npy", "i1", (n, self._dimension)),
            scales=self._array(f"{name}.scales.npy", "<f4", (n,)),
            offsets=self._array(f"{name}.offsets.npy", "<i8", (self._n_clusters + 1,)),
            keys=self._array(f"{name}.keys.npy", "<i8", (n,)),
        )
        # The compiled scans trust these bounds.
        if segment.offsets[0] != 0 or segment.offsets[-1] != n or (np.diff(segment.offsets) < 0).any():
            raise damaged(self._folder / f"{name}.offsets.npy", "its clusters do not add up")
        if self._manifest.format == 1:
            records = format_1.records(self._checked(f"{name}.passages.db"), n)
            return Part.over(name, first_key, segment, PassageTable.build(records))
        if self._manifest.format == 2:  # The same layout, with terms by other rules.
            table = self._group(f"{name}.passages.arrays", PassageTable, n).with_fresh_terms()
            self._checked(f"{name}.postings.arrays")
            postings = Postings.build(table, positions_of(segment, first_key, name))
        else:
            table = self._group(f"{name_of_terms(name)}.passages.arrays", PassageTable, n)
            postings = self._group(f"{name_of_terms(name)}.postings.arrays", Postings, n)
        columns = self._group(f"{name}.columns.arrays", Columns, n)
        return Part(name, first_key, segment, table, postings, columns, postings.counts(), n)

    def _array(self, name: str, dtype: str, shape: tuple[int, ...]) -> NDArray[Any]:
        path = self._checked(name)
        [array] = map_arrays(path, [dtype], len(shape))
        if array.shape != shape:
            raise damaged(path, f"it holds an array of the shape {array.shape}, not {shape}")
        return array

    def _group(self, name: str, kind: type[Group], n_passages: int) -> Group:
        path = self._checked(name)
        group = kind(*map_arrays(path, kind.DTYPES), origin=path)
        if not group.fits(n_passages):
            raise damaged(path, "its arrays do not fit together")
        return group

    def _checked(self, name: str) -> Path:
        if not OUR_FILE.fullmatch(name):
            raise damaged(self._folder / MANIFEST, f"it lists a file {name!r}")
        path, expected = self._folder / name, self._manifest.files[name]
        if not path.is_file():
            raise damaged(path, "it is missing")
        if (size := path.stat().st_size) != expected.size:
            raise damaged(path, f"it has {size:,} bytes, not {expected.size:,}")
        if (self._verify or size <= _SMALL_FILE) and sha256(path) != expected.sha256:
            raise damaged(path, "its checksum does not match")
        return path
