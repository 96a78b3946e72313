"""How good a ranking is for one labelled query. A ranking is passage ids, best first."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

# Each repeat of an aspect is worth (1 − α) of the one before. 0.5 is TREC's choice.
ALPHA = 0.5


@dataclass(frozen=True)
class Query:
    """A query with its labels.

    Attributes:
        id: What the report calls it.
        text: What is searched for.
        grades: How relevant each relevant passage is, by its id: above 0, and for at least one passage.
        aspects: For the same passages, the pieces of the answer that each gives.
        source: If given, the search is confined to the passages of this source.
        rejected: The passages that were judged and found not relevant. Any other is unjudged.
        labelled_by: "person", or "model-labelled: " and the model's name. It is empty if that is not known.
    """

    id: str
    text: str
    grades: Mapping[str, float]
    aspects: Mapping[str, frozenset[str]]
    source: str | None = None
    rejected: frozenset[str] = frozenset()
    labelled_by: str = ""
    _ideal: list[str] = field(default_factory=list, init=False, repr=False, compare=False)

    @property
    def filter(self) -> dict[str, str] | None:
        """The `filter` option that confines a search to the query's source."""
        return None if self.source is None else {"source": self.source}

    def aspects_in(self, passages: Iterable[str]) -> set[str]:
        """The pieces of the answer that the passages with these ids give."""
        return {aspect for passage in passages for aspect in self.aspects.get(passage, ())}

    def _ideal_ranking(self, k: int) -> list[str]:
        """The ranking that α-nDCG divides by: greedy, with ties to the greater id, as in TREC's ndeval."""
        if len(self._ideal) < min(k, len(self.aspects)):
            left, seen, ranking = dict(self.aspects), Counter[str](), list[str]()
            while left and len(ranking) < k:
                ranking.append(max(left, key=lambda passage: (_novel_gain(left[passage], seen), passage)))
                seen.update(left.pop(ranking[-1]))
            self._ideal[:] = ranking
        return self._ideal[:k]


def aspect_recall(ranking: Sequence[str], query: Query, k: int) -> float:
    """The share of the query's aspects that the first k passages give."""
    return len(query.aspects_in(ranking[:k])) / len(query.aspects_in(query.aspects))


def alpha_ndcg(ranking: Sequence[str], query: Query, k: int) -> float:
    """nDCG in which an aspect is worth less each time it is repeated."""
    return _alpha_dcg(ranking[:k], query) / _alpha_dcg(query._ideal_ranking(k), query)


def ndcg(ranking: Sequence[str], query: Query, k: int) -> float:
    """nDCG with the grade as the gain, as in trec_eval. It does not mind repeats."""
    found = (query.grades.get(passage, 0) for passage in ranking[:k])
    return _discounted(found) / _discounted(sorted(query.grades.values(), reverse=True)[:k])


def redundancy(unit_vectors: np.ndarray) -> float:
    """The mean cosine between a hit and the closest hit before it: 1 for copies, 0 for a single hit."""
    if len(unit_vectors) < 2:
        return 0.0
    earlier = np.tri(len(unit_vectors), k=-1, dtype=bool)
    return float(np.where(earlier, unit_vectors @ unit_vectors.T, -1)[1:].max(axis=1).mean())


def _discounted(gains: Iterable[float]) -> float:
    return sum(gain / math.log2(rank + 1) for rank, gain in enumerate(gains, 1))


def _novel_gain(aspects: Iterable[str], seen: Counter[str]) -> float:
    return sum((1 - ALPHA) ** seen[aspect] for aspect in aspects)


def _alpha_dcg(ranking: Sequence[str], query: Query) -> float:
    seen, gains = Counter[str](), []
    for passage in ranking:
        aspects = query.aspects.get(passage, ())
        gains.append(_novel_gain(aspects, seen))
        seen.update(aspects)
    return _discounted(gains)
