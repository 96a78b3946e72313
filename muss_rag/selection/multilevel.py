"""Algorithm 2, the one three-stage routine. It runs on anything that offers `ClusteredItems`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from muss_rag._arrays import Indices, Scores, Vectors
from muss_rag._runtime import in_parallel
from muss_rag.selection.clusters import Clusters
from muss_rag.selection.greedy import Gain, greedy, top_k
from muss_rag.selection.options import Options

# Below this many multiplications in a stage, starting threads costs more than they save.
_WORTH_THREADS = 20_000_000


class Gathered(NamedTuple):
    """Some items' float64 qualities, and their vectors: `vectors[places]`, so that none need be copied."""

    vectors: Vectors
    places: Indices
    quality: Scores


class ClusteredItems(ABC):
    """Items known by their row numbers, wherever their vectors lie. Each stage runs the one greedy loop."""

    @property
    @abstractmethod
    def n_clusters(self) -> int: ...

    @property
    def threads(self) -> int | None:
        """For the last stage. None is every core."""
        return 1

    @abstractmethod
    def summaries(self) -> tuple[Vectors, Scores]:
        """A vector and a float64 quality for each cluster."""

    @abstractmethod
    def gather(self, rows: Indices) -> Gathered:
        """What greedy needs of some rows, which are ascending."""

    def select_clusters(self, m: int, gain: Gain) -> Indices:
        return greedy(*self.summaries(), m, gain)

    @abstractmethod
    def select_within(self, chosen: Indices, k: int, gain: Gain) -> list[Indices]:
        """Greedy's k rows from each chosen cluster, in any order."""

    @abstractmethod
    def best(self, k: int) -> Indices:
        """The k rows of highest quality, best first."""

    def select_among(self, rows: Indices, k: int, gain: Gain) -> Indices:
        vectors, places, quality = self.gather(rows)
        return rows[greedy(vectors, quality, k, gain.take(rows), places=places, n_jobs=self.threads)]


def multilevel(
    items: ClusteredItems, options: Options, gain: Gain, add_top_k: bool = True, planned: int | None = None
) -> tuple[Indices, Indices]:
    """Algorithm 2. Returns the rows that reached the last stage, and those that it picked.

    The first two stages prepare for `planned` picks, or else for k.
    """
    k = planned or options.k
    m, k_per_cluster = stage_sizes(options, items.n_clusters, k)
    clusters = items.select_clusters(m, gain._replace(lambda_mult=_cluster_lambda(options)))
    sent = set(np.concatenate(items.select_within(clusters, k_per_cluster, gain)).tolist())
    sent.update(items.best(k).tolist() if add_top_k else _lacking(sent, items, k))
    finalists = np.array(sorted(sent), np.int64)
    return finalists, items.select_among(finalists, options.k, gain)


def _cluster_lambda(options: Options) -> float:
    if options.cluster_lambda is not None:
        return options.cluster_lambda
    return options.lambda_mult if options.criterion == "novelty" else 0.5


def _lacking(sent: set[int], items: ClusteredItems, k: int) -> list[int]:
    """Even without the k best, the result has k items whatever m and k′ are."""
    if len(sent) >= k:
        return []
    return [row for row in items.best(k).tolist() if row not in sent][: k - len(sent)]


def stage_sizes(options: Options, n_clusters: int, k: int | None = None) -> tuple[int, int]:
    """m and k′. The paper's l/5 and k/10 are raised where they would starve the last stage."""
    k = k or options.k
    n_selected = min(n_clusters, options.n_selected_clusters or max(ceil(n_clusters / 5), 2 * min(k, 10), 10))
    return n_selected, options.k_per_cluster or min(k, max(ceil(k / 10), ceil(4 * k / n_selected), 10))


@dataclass(frozen=True)
class LocalItems(ClusteredItems):
    """Items in memory or in a memory map. A cluster is its centroid and its median, as in the paper."""

    vectors: Vectors
    quality: Scores
    clusters: Clusters
    n_jobs: int | None = None

    @property
    def n_clusters(self) -> int:
        return len(self.clusters)

    def summaries(self) -> tuple[Vectors, Scores]:
        grouped, offsets = self.quality[self.clusters.order], self.clusters.offsets.tolist()
        for start, stop in pairwise(offsets):
            grouped[start:stop].sort()
        starts, stops = self.clusters.offsets[:-1], self.clusters.offsets[1:]
        return self.clusters.centroids, (
            grouped[(starts + stops - 1) // 2] + grouped[(starts + stops) // 2]
        ) / 2

    def select_within(self, chosen: Indices, k: int, gain: Gain) -> list[Indices]:
        def pick(rows: Indices) -> Indices:
            return rows if len(rows) <= k else self.greedy(rows, k, gain)

        members = [self.clusters.members(cluster) for cluster in chosen.tolist()]
        work = sum(map(len, members)) * k * self.clusters.centroids.shape[1]
        return in_parallel(pick, members, self.n_jobs if work > _WORTH_THREADS else 1)

    def greedy(self, rows: Indices, k: int, gain: Gain) -> Indices:
        return greedy(self.vectors, self.quality, k, gain, rows)

    def best(self, k: int) -> Indices:
        return top_k(self.quality, k)

    def gather(self, rows: Indices) -> Gathered:
        return Gathered(self.vectors, rows, self.quality[rows])
