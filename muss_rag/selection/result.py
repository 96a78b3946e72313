"""What a selection returns."""

from dataclasses import dataclass

import numpy as np

from muss_rag.selection import kernels
from muss_rag.selection.inputs import Indices, Scores, Vectors


@dataclass(frozen=True, eq=False)
class Selection:
    """The picks, in pick order, with the figures of the paper's tables.

    `quality` is the picks' mean quality, `diversity` their mean pairwise Euclidean distance, `objective`
    λ·quality + (1−λ)·diversity, and `timings` the seconds of each stage. `settled` is False when `rerank`
    found its candidates full of copies, so that fetching more of them would help.
    """

    indices: Indices
    objective: float
    quality: float
    diversity: float
    timings: dict[str, float]
    settled: bool = True


def measure(
    vectors: Vectors,
    quality: Scores,
    picks: Indices,
    lambda_mult: float,
    timings: dict[str, float],
    settled: bool = True,
) -> Selection:
    if not len(picks):
        return Selection(np.empty(0, np.int64), 0.0, 0.0, 0.0, timings)
    mean_quality = float(quality[picks].sum()) / len(picks)
    diversity = kernels.mean_pairwise_distance(kernels.for_kernel(vectors), picks)
    objective = lambda_mult * mean_quality + (1 - lambda_mult) * diversity
    return Selection(picks, objective, mean_quality, diversity, timings, settled)
