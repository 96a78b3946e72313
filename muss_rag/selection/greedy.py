"""Algorithm 1, the one greedy loop that every method and every stage goes through."""

from typing import NamedTuple

import numpy as np

from muss_rag.errors import InputError
from muss_rag.selection import kernels
from muss_rag.selection.inputs import Indices, Scores, Vectors, check_finite

_CODES = {
    "mean": kernels.MEAN,
    "sum": kernels.SUM,
    "min": kernels.MIN,
    "novelty": kernels.NOVELTY,
    "cosine": kernels.COSINE,
}


class Gain(NamedTuple):
    """An item is worth λ·quality + (1−λ)·spread. `radius` is the length scale of the novelty criterion."""

    criterion: str
    lambda_mult: float
    radius: float = 1.0


def greedy(vectors: Vectors, quality: Scores, k: int, gain: Gain, rows: Indices | None = None) -> Indices:
    """Pick min(k, candidates) rows, in pick order. `rows`, ascending, are the candidates: all by default."""
    ranked = (
        (-quality).argsort(kind="stable") if rows is None else rows[(-quality[rows]).argsort(kind="stable")]
    )
    if gain.lambda_mult == 1 or len(ranked) < 2:
        return ranked[:k]
    picks = kernels.greedy(
        kernels.for_kernel(vectors),
        ranked,
        quality,
        int(min(k, len(ranked))),
        float(gain.lambda_mult),
        _CODES[gain.criterion],
        gain.radius,
    )
    if not len(picks):
        check_finite(vectors)
        raise InputError(f"Distances between these vectors overflow {vectors.dtype}. Scale the vectors down.")
    return picks


def top_k(quality: Scores, k: int) -> Indices:
    """The k best, best first. Ties go to the lower index."""
    if len(quality) <= max(k, 256):
        return (-quality).argsort(kind="stable")[:k]
    rows = np.flatnonzero(quality >= np.partition(quality, -k)[-k])
    return rows[(-quality[rows]).argsort(kind="stable")[:k]]
