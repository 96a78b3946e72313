"""The three stages, run on the pool of one query."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from muss_rag._arrays import Indices, Scores, Vectors
from muss_rag.retrieval.gain import BEST_CHANCE, rescore
from muss_rag.retrieval.gathering import Found
from muss_rag.retrieval.limiter import Limiter
from muss_rag.retrieval.novelty import paper_quality, weigh
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.relevance import rescored, second_opinion
from muss_rag.retrieval.sizes import STEADY_K
from muss_rag.retrieval.source import NOTHING, Source
from muss_rag.selection.clusters import Clusters, group
from muss_rag.selection.greedy import Gain, greedy, top_k
from muss_rag.selection.limits import Limits
from muss_rag.selection.multilevel import ClusteredItems, Gathered, LocalItems, multilevel


def select_from_pool(
    source: Source, found: Found, limiter: Limiter | None, options: CheckedOptions
) -> tuple[Indices, Indices]:
    """The places in the pool that reached the last stage, and those that it picked."""
    pool, unit, table = found.ranking.take(found.pool.positions), found.pool.unit, found.table
    if not len(pool.rows):
        return NOTHING, NOTHING
    if options.preset:
        items = StoredItems.of(source, pool.rows, paper_quality(pool.cosines), limiter)
        return multilevel(items, options, Gain(options.criterion, options.lambda_mult))
    limits = None if limiter is None else limiter.limits(pool.rows)
    if table is not None and options.criterion == "novelty":
        unit, quality = table.geometry.unit, table.quality
        gain = Gain(
            "novelty",
            options.lambda_mult,
            (table.geometry.spread * table.matches.brevity) ** 0.5,
            limits,
            table,
        )
        # A second hop has little quality, so the first two stages go by the gain that a passage may come to.
        prospect = table.standing[BEST_CHANCE].copy() if options.drops_copies else quality
    else:
        pool = pool if table is None or pool.scores is not None else pool._replace(scores=table.quality)
        quality, radius = weigh(unit, pool.cosines, pool.scores, options)
        # Without vectors no passage is known to be nearer a pick than another.
        gain, prospect = (
            Gain(options.criterion, options.lambda_mult if source.has_vectors else 1, radius, limits),
            quality,
        )

    def last(sent: Indices) -> Scores:
        """The finalists' quality, once the reranker has read them."""
        if options.reranker is None:
            return quality[sent]
        if gain.table is None:
            finalists = rescored(source, pool.take(sent), options)
            return weigh(unit[sent], finalists.cosines, finalists.scores, options)[0]
        rescore(gain.table, sent, second_opinion(source, pool.rows[sent], options), share=0.5)
        return gain.table.quality[sent]

    if source.clustered:
        # A reranker is dear, so it reads only as many finalists as k calls for.
        is_steady = gain.table is not None and options.reranker is None and options.k_per_cluster is None
        planned = max(options.k, STEADY_K) if is_steady and options.n_selected_clusters is None else options.k
        return multilevel(
            PoolItems(unit, quality, prospect, source.labels(pool.rows), last), options, gain, planned=planned
        )
    if options.reranker is not None and table is not None:
        quality = last(np.arange(len(unit)))
    picks = greedy(unit, quality, options.k, gain)
    return picks, picks


class PoolItems(ClusteredItems):
    """A query's pool. Its best member stands for a cluster, since a median hides one excellent passage."""

    def __init__(
        self,
        vectors: Vectors,
        quality: Scores,
        prospect: Scores,
        labels: Indices,
        last: Callable[[Indices], Scores],
    ) -> None:
        """The first two stages go by the `prospect`, and `last` gives the finalists' quality."""
        self.vectors, self.quality, self.prospect, self._last = vectors, quality, prospect, last
        ranked = top_k(prospect, len(prospect))
        members: dict[int, list[int]] = {}
        for row, label in zip(ranked.tolist(), labels[ranked].tolist(), strict=True):
            members.setdefault(label, []).append(row)
        self.members = list(members.values())
        self.leads = np.array([rows[0] for rows in self.members])

    @property
    def n_clusters(self) -> int:
        return len(self.members)

    def summaries(self) -> tuple[Vectors, Scores]:
        return self.vectors.take(self.leads, axis=0), self.prospect[self.leads]

    def gather(self, rows: Indices) -> Gathered:
        return Gathered(self.vectors, rows, self._last(rows))

    def select_clusters(self, m: int, gain: Gain) -> Indices:
        if m >= self.n_clusters:
            return np.arange(m)
        # The limits and the links are about the hits, and say nothing of which clusters to look into.
        return super().select_clusters(m, Gain(gain.criterion, gain.lambda_mult, gain.radius))

    def select_within(self, chosen: Indices, k: int, gain: Gain) -> list[Indices]:
        gain = gain._replace(table=None)  # The prospect has the links already.
        members = (np.array(self.members[cluster]) for cluster in chosen.tolist())
        return [
            rows if len(rows) <= k else greedy(self.vectors, self.prospect, k, gain, rows) for rows in members
        ]

    def best(self, k: int) -> Indices:
        return top_k(self.quality, k)


@dataclass(frozen=True)
class _StoredVectors:
    """Some rows of a source, read only when they are asked for."""

    source: Source
    rows: Indices

    def __getitem__(self, positions: Indices) -> Vectors:
        return self.source.vectors(self.rows[positions])


@dataclass(frozen=True)
class StoredItems(LocalItems):
    """Passages that stay where they are stored until their cluster is chosen."""

    limits_of: Callable[[Indices], Limits] | None = None
    """Only the last stage is held to the limits, so that the other passages need not be read."""

    @classmethod
    def of(cls, source: Source, rows: Indices, quality: Scores, limiter: Limiter | None) -> "StoredItems":
        present, labels, order, offsets = group(source.labels(rows))
        clusters = Clusters(labels, source.centroids(present), order, offsets)
        limits_of = None if limiter is None else lambda positions: limiter.limits(rows[positions])
        return cls(_StoredVectors(source, rows), quality, clusters, limits_of=limits_of)  # type: ignore[arg-type]

    def greedy(self, rows: Indices, k: int, gain: Gain) -> Indices:
        return rows[greedy(self.vectors[rows], self.quality[rows], k, gain)]

    def select_among(self, rows: Indices, k: int, gain: Gain) -> Indices:
        return self.greedy(rows, k, gain._replace(limits=self.limits_of(rows)) if self.limits_of else gain)
