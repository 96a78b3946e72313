"""What the pipeline asks of an index, a live store or a given list."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices, Scores, Vectors
from muss_rag.embedding.base import estimated_tokens
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.words import Terms, idf

# Below every cosine, so that a zero vector is never preferred.
ZERO_VECTOR_SCORE = -2.0
# The metadata key under which a passage carries the id of its LlamaIndex source node.
SOURCE_KEY = "_ref_doc_id"
NOTHING: Indices = np.empty(0, np.int64)


@dataclass(slots=True)
class Hit:
    """A passage that a search returned.

    Attributes:
        id: The passage's id.
        text: Its text.
        metadata: Its metadata.
        score: Its cosine to the query, whatever chose it.
        cluster: The number of its cluster in the index.
        payload: What was stored with it.
        confidence: From 0 to 1, how likely it adds to the answer. It never rises along the hits.
    """

    id: str
    text: str
    metadata: dict[str, Any]
    score: float
    cluster: int
    payload: Any = field(default=None, repr=False)
    confidence: float = field(default=0.0, compare=False)


class Candidates(NamedTuple):
    """Some rows of a source. `scores` is their relevance, on any scale, where that is not the cosine."""

    rows: Indices
    cosines: Scores
    scores: Scores | None = None

    @property
    def relevance(self) -> Scores:
        return self.cosines if self.scores is None else self.scores

    @property
    def reported_cosines(self) -> Scores:
        """A zero vector ranks last, and its cosine is given as 0."""
        return np.where(self.cosines == ZERO_VECTOR_SCORE, 0, self.cosines)

    def take(self, positions: Indices | slice) -> "Candidates":
        scores = None if self.scores is None else self.scores[positions]
        return Candidates(self.rows[positions], self.cosines[positions], scores)

    def inserting(self, at: int, more: "Candidates") -> "Candidates":
        rows, cosines, scores = (
            None if own is None else np.concatenate([own[:at], other, own[at:]])
            for own, other in zip(self, more, strict=True)
        )
        return Candidates(rows, cosines, scores)  # type: ignore[arg-type]


class Source(ABC):
    """The passages that one query may return, each known by its row. A filter has been applied already."""

    text: str | None
    """The query in words, if they are known."""
    clustered = False
    """Without clusters, the three stages come down to the last."""
    widest = 1 << 62
    """More candidates than this are asked for only to meet `max_per` or `max_tokens`."""
    deepest = 1 << 62
    """And more than this, never."""
    cheap_size = 0
    """So many candidates cost hardly more than the first few."""
    has_texts = True
    has_vectors = True
    """False if only the candidates' order is known. Their vectors then have no dimensions."""
    has_keyword_search = False
    """Whether it knows a whole corpus's words: `n_having`, `n_passages` and `found_by_words`."""
    orders_by_cosine = True
    """False if a candidate that is yet to come may have a higher cosine than those so far."""

    @abstractmethod
    def first_size(self, options: CheckedOptions) -> int:
        """How many candidates to ask for at first."""

    @abstractmethod
    def nearest(self, size: int) -> tuple[Candidates, bool]:
        """About `size` candidates, in the order that settles ties, and whether there are no more.

        The rows of an earlier call need not stay valid.
        """

    @abstractmethod
    def vectors(self, rows: Indices) -> Vectors:
        """Each of length 1, or 0."""

    @abstractmethod
    def texts(self, rows: Indices) -> Sequence[str]: ...

    @abstractmethod
    def embedded_texts(self, rows: Indices) -> Sequence[str]:
        """What the embedder saw of each passage: in LlamaIndex, its metadata too."""

    @abstractmethod
    def terms(self, rows: Indices) -> Terms:
        """The terms of the `embedded_texts`."""

    @abstractmethod
    def metadatas(self, rows: Indices) -> Sequence[dict[str, Any]]: ...

    @abstractmethod
    def places(self, rows: Indices) -> Indices:
        """Four rows: these, each one's document, and the rows before and after it there. -1 is none."""

    @abstractmethod
    def count_allowed(self, ids: Indices, most: int) -> Scores:
        """How many of the passages that may be returned have each term. It need not count beyond `most`."""

    @abstractmethod
    def having(self, id: int, size: int) -> Indices:
        """Up to `size` of the rows that have a term."""

    def utf8(self, rows: Indices) -> tuple[NDArray[np.uint8], Indices]:
        """The `embedded_texts` end to end, and the offsets between them."""
        encoded = [text.encode("utf-8", "replace") for text in self.embedded_texts(rows)]
        return np.frombuffer(bytearray().join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)])

    def count_tokens(self, text: str) -> int:
        """By the embedder's tokenizer, or an estimate where that is out of reach."""
        return estimated_tokens(text)

    def n_having(self, ids: Indices) -> Scores:
        """How many passages of the whole corpus have each term."""
        raise NotImplementedError

    def idf(self, ids: Indices) -> Scores:
        return idf(self.n_having(ids), self.n_passages)

    @property
    def n_passages(self) -> int:
        """The size of that corpus."""
        raise NotImplementedError

    def found_by_words(self, ids: Indices, weights: Scores, size: int, beside: Indices) -> Candidates:
        """The best by BM25 for each row of `ids`, and the rows `beside`, in the order that settles ties."""
        raise NotImplementedError

    def ask_again(self, text: str, size: int) -> Candidates:
        """Further candidates for another text, with their cosines to the query. Earlier rows stay valid."""
        return Candidates(NOTHING, np.empty(0))

    def all_have(self, ids: Indices) -> bool:
        """Whether every passage is known to have all of these terms."""
        return False

    def pass_over(self, values: Mapping[str, list[Any]]) -> bool:
        """A hint, in place of the last: further candidates with these values of a metadata key are of no use.

        Returns whether that lets in passages which the last hint kept out.
        """
        return False

    def labels(self, rows: Indices) -> Indices:
        """The cluster of each row, where the source is `clustered`."""
        raise NotImplementedError

    def centroids(self, labels: Indices) -> Vectors:
        raise NotImplementedError
