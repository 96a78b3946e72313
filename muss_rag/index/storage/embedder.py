"""Which embedder made an index's vectors, and whether one that is offered later is the same."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from muss_rag.embedding import Embedder, EmbedderLike
from muss_rag.embedding.default import DEFAULT_NAME, DIMENSION
from muss_rag.embedding.probe import SAME_MODEL, matches_probe, take_probe, try_embedding
from muss_rag.embedding.resolve import resolve_as_stored
from muss_rag.errors import InputError
from muss_rag.index.storage.snapshot import Snapshot

_SAMPLE = 5
_MADE_BY_DEFAULT = 0.95
# A passage that was embedded with its metadata or its heading stays above this cosine to its bare text.
_UNRELATED = 0.3


@dataclass(frozen=True)
class KnownEmbedder:
    """The name is None until an embedder is given or used: vectors alone do not say what made them.

    A model that loads by its name is known by that name. Any other is known by its `probe`, the vector
    that it gave for a fixed text, since two functions can share a name and one can change its name.
    """

    name: str | None = None
    loadable: bool = False
    probe: str | None = None
    given: Embedder | None = None

    def with_spec(self, spec: EmbedderLike | None, snapshot: Snapshot | None = None) -> "KnownEmbedder":
        """Accept an embedder, or raise. The passages of `snapshot` stand in for a missing probe."""
        if spec is None or spec is self.given:
            return self
        embedder = resolve_as_stored(spec, self.name)
        if self.name is not None and not self._is_same(embedder, snapshot):
            cure = "Leave embedder out" if self.loadable else "Pass the same one"
            offered = "and this one of that name gives other vectors"
            raise InputError(
                f"The index was built with the embedder {self.name}, "
                f"{offered if embedder.name == self.name else f'not {embedder.name}'}. Vectors of "
                f"different models cannot be compared. {cure}, or build a new index."
            )
        if self.loadable:  # So that it still opens by itself after a wrapper of its model was passed once.
            return replace(self, given=embedder)
        return KnownEmbedder(embedder.name, embedder.loadable, self.probe, embedder)

    def with_probe(self) -> "KnownEmbedder":
        """Ready to be saved. This calls the embedder, once in an index's life."""
        if self.probe or self.loadable or self.given is None:
            return self
        return replace(self, probe=take_probe(self.given))

    def followed_by(self, saved: "KnownEmbedder", snapshot: Snapshot) -> "KnownEmbedder":
        """After a refresh. A query that is being embedded meanwhile must suit the new vectors too."""
        if self.name is not None and saved.name is None:
            return self
        if self.name is None or self.stored() == saved.stored():
            return replace(saved, given=self.given)
        if self.given is None and saved.name != self.name:
            raise InputError(
                f"The folder now holds an index of the embedder {saved.name}, not {self.name}. Load it again."
            )
        return saved.with_spec(self.given, snapshot)

    def stored(self) -> dict[str, Any]:
        return {"name": self.name, "loadable": self.loadable, "probe": self.probe}

    def resolve(self, snapshot: Snapshot) -> Embedder:
        if self.given is not None:
            return self.given
        if self.name is not None and not self.loadable:
            raise InputError(
                f"The index was built with the embedder {self.name}, which it cannot load. Pass it as in "
                "MUSSIndex.load(path, embedder=...), or give vectors instead of text."
            )
        embedder = resolve_as_stored(self.name, self.name)
        if self.name is None and len(snapshot) and not _made_by_default(snapshot, embedder):
            raise InputError(
                f"The index was given vectors of {snapshot.dimension} dimensions and no embedder, and they "
                f"do not come from the default embedder, {DEFAULT_NAME} ({DIMENSION} dimensions). Pass their "
                "embedder as embedder=... to from_texts or load, or give vectors instead of text."
            )
        return embedder

    def _is_same(self, embedder: Embedder, snapshot: Snapshot | None) -> bool:
        same_name = embedder.name == self.name
        if embedder.loadable and (same_name or self.loadable):
            return same_name
        if self.given is not None and _model_of(self.given) is _model_of(embedder):
            return True
        if probe := self.with_probe().probe:
            matches = matches_probe(embedder, probe)
            return same_name if matches is None else matches
        cosine = None if snapshot is None else _cosine_to_stored(snapshot, embedder)
        if cosine is None:
            return same_name
        # No refusal: the index may have been given vectors that were not made from its texts.
        if same_name and cosine < _UNRELATED:
            warnings.warn(
                f"The embedder {embedder.name} has the name that the index stores, but it does not give the "
                "stored passages their stored vectors. If it is another model, the hits will be wrong: pass "
                "the one that built the index, or build a new index.",
                stacklevel=4,
            )
        return same_name or cosine >= SAME_MODEL


def _model_of(embedder: Embedder) -> object:
    return getattr(embedder, "model", embedder)


def _made_by_default(snapshot: Snapshot, default: Embedder) -> bool:
    """Another model of the same size would find nonsense, silently."""
    if snapshot.dimension != DIMENSION:
        return False
    default.embed_query("")  # A model that cannot be loaded is reported as that.
    return (_cosine_to_stored(snapshot, default) or 0) > _MADE_BY_DEFAULT


def _cosine_to_stored(snapshot: Snapshot, embedder: Embedder) -> float | None:
    """Embed a few stored passages again: the median cosine to their vectors. None if that cannot be done."""
    if not len(snapshot):
        return None
    part = snapshot.parts[0]
    rows = part.live_rows()[:_SAMPLE]
    texts = part.table.embedded_texts(part.positions(rows))
    if (vectors := try_embedding(embedder, texts)) is None:
        return None
    if vectors.shape[1] != snapshot.dimension:
        return 0.0
    return float(np.median((vectors * part.segment.vectors[rows]).sum(axis=1)))
