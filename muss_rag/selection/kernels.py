"""The compiled loops of selection. tests/selection/plain.py has a NumPy twin of each."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from muss_rag.selection.compiled import kernel, simd_kernel
from muss_rag.selection.inputs import Indices, Scores, Vectors

MEAN, SUM, MIN, NOVELTY, COSINE = range(5)
# Room for float32 rounding, so that a bound never falls below the value it stands for.
_MARGIN = 1 + 1e-4
_ANCHOR_GROWTH = 1.5
_MOST_ANCHORS = 64


def for_kernel(vectors: Vectors) -> Any:
    """numba has no float16, so those vectors go in as their bits."""
    return vectors.view(np.uint16) if vectors.itemsize == 2 else vectors


def _number(value: Any) -> Any:
    """A vector's component as a float: compiled code only."""


@overload(_number)
def _compile_number(value: Any) -> Any:
    def from_half(value: Any) -> Any:
        bits = np.uint32(((value & 0x8000) << 16) | ((value & 0x7FFF) << 13))
        number = np.uint32(bits).view(np.float32) * np.float32(2.0**112)
        return np.float32(np.nan) if value & 0x7C00 == 0x7C00 else number

    def as_it_is(value: Any) -> Any:
        return value

    return from_half if value == types.uint16 else as_it_is


@simd_kernel
def squared_distance(vectors: Vectors, a: int, others: Vectors, b: int) -> float:
    # Differences, not dot products: copies come out at exactly 0, however far from the origin they lie.
    total = np.float32(0)
    for j in range(vectors.shape[1]):
        difference = _number(vectors[a, j]) - _number(others[b, j])
        total += difference * difference
    return np.float64(total)


@kernel
def _spread(criterion: int, running: float, n_picks: int, radius: float) -> float:
    """What a criterion makes of an item's summed distance to the picks, or of its smallest."""
    if criterion == MEAN:
        return running / n_picks
    if criterion == NOVELTY:
        return np.log(1e-9 - np.expm1(-((running / radius) ** 2)))
    if criterion == COSINE:
        return running * running / 2
    return running


@simd_kernel
def _add_to_mean(mean: Vectors, count: int, vectors: Vectors, row: int) -> float:
    """Welford's update for the `count`th vector. Returns the growth of the squared distances to the mean."""
    squares, share = 0.0, 1 / count
    for j in range(mean.shape[1]):
        difference = _number(vectors[row, j]) - mean[0, j]
        mean[0, j] += difference * share
        squares += difference * difference
    return squares * (1 - share)


@kernel
def greedy(
    vectors: Vectors,
    rows: Indices,
    quality: Scores,
    k: int,
    lambda_mult: float,
    criterion: int,
    radius: float,
) -> Indices:
    """Algorithm 1 over `rows`, which come best quality first. Returns nothing if a distance is not finite.

    Each item keeps a running spread, brought up to date only when a bound says that the item could win.
    A smallest distance never grows, so it is its own bound. A sum of distances is bounded by the sum of their
    squares (Cauchy-Schwarz), which follows from the item's distance to the picks' mean. That distance in turn
    is at most the way through an anchor, a place where the mean once was.
    """
    n = len(rows)
    summed = criterion in (MEAN, SUM)
    picks = np.full(k, rows[0])
    merit, running = np.empty(n), np.empty(n)
    for i in range(n):
        merit[i] = lambda_mult * quality[rows[i]]
        running[i] = np.sqrt(squared_distance(vectors, rows[i], vectors, rows[0]))
        if not np.isfinite(running[i]):
            return picks[:0]
    counted = np.ones(n, np.int64)  # How many picks `running` covers; 0 once the item is picked.
    counted[0] = 0
    farthest = running.max()

    running_squares, to_anchor, anchor_of = running**2, np.full(n, np.inf), np.zeros(n, np.int64)
    mean, scatter = np.zeros((1, vectors.shape[1])), 0.0
    anchors = np.empty((_MOST_ANCHORS if summed else 0, vectors.shape[1]), np.float32)
    drift, anchor, anchored_at = np.zeros(_MOST_ANCHORS), 0, 0

    for step in range(1, k):
        ceiling = farthest
        if summed:
            scatter += _add_to_mean(mean, step, vectors, picks[step - 1])
            if step > _ANCHOR_GROWTH * anchored_at:
                anchor, anchored_at = anchor + 1, step
                for j in range(mean.shape[1]):
                    anchors[anchor, j] = mean[0, j]
            for earlier in range(1, anchor + 1):
                drift[earlier] = np.sqrt(squared_distance(mean, 0, anchors, earlier))
            ceiling = 2 * step * farthest
        best_spread = (1 - lambda_mult) * _spread(criterion, ceiling * _MARGIN, step, radius)
        best, best_gain = -1, -np.inf
        for i in range(n):
            if merit[i] + best_spread < best_gain:
                break
            if counted[i] == 0:
                continue
            behind, bound = step - counted[i], running[i]
            while True:
                if summed:
                    squares = (step * (to_anchor[i] + drift[anchor_of[i]]) ** 2 + scatter) * _MARGIN
                    bound = running[i] + np.sqrt(behind * (squares - running_squares[i]))
                hopeless = merit[i] + (1 - lambda_mult) * _spread(criterion, bound, step, radius) < best_gain
                if hopeless or not summed or anchor_of[i] == anchor:
                    break
                to_anchor[i], anchor_of[i] = (
                    np.sqrt(squared_distance(vectors, rows[i], anchors, anchor)),
                    anchor,
                )
            if hopeless:
                continue
            for at in range(counted[i], step):
                square = squared_distance(vectors, rows[i], vectors, picks[at])
                running[i] = running[i] + np.sqrt(square) if summed else min(running[i], np.sqrt(square))
                running_squares[i] += square
            counted[i] = step
            gain = merit[i] + (1 - lambda_mult) * _spread(criterion, running[i], step, radius)
            if best < 0 or gain > best_gain or (gain == best_gain and rows[i] < rows[best]):
                best, best_gain = i, gain
        picks[step] = rows[best]
        counted[best] = 0
    return picks


@kernel
def mean_pairwise_distance(vectors: Vectors) -> float:
    total, n = 0.0, len(vectors)
    for i in range(n):
        for j in range(i):
            total += np.sqrt(squared_distance(vectors, i, vectors, j))
    return total / max(1, n * (n - 1) // 2)


@simd_kernel
def sums_by_label(vectors: Vectors, labels: Indices, n_labels: int) -> Vectors:
    sums = np.zeros((n_labels, vectors.shape[1]))
    for i in range(len(labels)):
        label = labels[i]
        for j in range(vectors.shape[1]):
            sums[label, j] += _number(vectors[i, j])
    return sums


@simd_kernel
def normalise(vectors: Vectors, query: Vectors, unit: Vectors) -> Scores:
    """Write `vectors` at length 1 into `unit`, and return their cosines to `query`: -inf for a zero vector."""
    query_length = np.sqrt(np.sum(query * query))
    cosines = np.empty(len(vectors))
    for i in range(len(vectors)):
        squares, product = 0.0, 0.0
        for j in range(len(query)):
            value = np.float64(_number(vectors[i, j]))
            squares += value * value
            product += value * query[j]
        scale = 0.0 if squares == 0 else 1 / np.sqrt(squares)
        for j in range(len(query)):
            unit[i, j] = _number(vectors[i, j]) * scale
        cosines[i] = -np.inf if squares == 0 else product * scale / (query_length or 1.0)
    return cosines


@kernel
def first_distinct(vectors: Vectors, ranked: Indices, size: int, copy_distance: float) -> Indices:
    """The first `size` of `ranked`, leaving out each that lies within `copy_distance` of one already kept."""
    kept = np.empty(min(size, len(ranked)), np.int64)
    n_kept = 0
    for row in ranked:
        for other in kept[:n_kept][::-1]:  # A copy ranks next to its original.
            if squared_distance(vectors, row, vectors, other) < copy_distance**2:
                break
        else:
            kept[n_kept] = row
            n_kept += 1
            if n_kept == size:
                break
    return kept[:n_kept]


@simd_kernel
def pool_cosines(unit: Vectors, first: int) -> tuple[Scores, Scores]:
    """Each row's cosine to row `first`, and its mean cosine to the other rows."""
    n, dimension = unit.shape
    total = np.zeros(dimension, unit.dtype)
    for i in range(n):
        for j in range(dimension):
            total[j] += unit[i, j]
    to_first, to_others = np.empty(n), np.empty(n)
    for i in range(n):
        product = others = unit[i, 0] * np.float32(0)
        for j in range(dimension):
            product += unit[i, j] * unit[first, j]
            others += unit[i, j] * (total[j] - unit[i, j])
        to_first[i], to_others[i] = product, others / max(1, n - 1)
    return to_first, to_others
