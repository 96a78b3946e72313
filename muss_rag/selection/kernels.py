"""Compiled arithmetic on vectors. tests/selection/plain.py has a NumPy twin of each."""

from typing import Any

import numpy as np

from muss_rag._arrays import Indices, Scores, Vectors
from muss_rag._compiled import kernel, overload, simd_kernel

_HEAD = 64


def for_kernel(vectors: Vectors) -> Any:
    """numba has no float16, so those vectors go in as their bits."""
    return vectors.view(np.uint16) if vectors.itemsize == 2 else vectors


def as_number(value: Any) -> Any:
    """A vector's component as a float. Outside compiled code, it takes a whole vector too."""
    return value.view(np.float16).astype(np.float32) if value.dtype == np.uint16 else value


@overload(as_number)
def _compile_number(value: Any) -> Any:
    from numba import types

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
        difference = as_number(vectors[a, j]) - as_number(others[b, j])
        total += difference * difference
    return np.float64(total)


@squared_distance.in_numpy
def _squared_distance_in_numpy(vectors: Vectors, a: int, others: Vectors, b: int) -> float:
    difference = as_number(vectors[a]) - as_number(others[b])
    return np.float64(difference.dot(difference))


@simd_kernel
def add_to_mean(mean: Vectors, rounded: Vectors, count: int, vectors: Vectors, row: int) -> float:
    """Welford's update for the `count`th vector. Returns the growth of the squared distances to the mean."""
    squares, share = 0.0, 1 / count
    for j in range(mean.shape[1]):
        difference = as_number(vectors[row, j]) - mean[0, j]
        mean[0, j] += difference * share
        rounded[0, j] = mean[0, j]
        squares += difference * difference
    return squares * (1 - share)


@add_to_mean.in_numpy
def _add_to_mean_in_numpy(mean: Vectors, rounded: Vectors, count: int, vectors: Vectors, row: int) -> float:
    difference = as_number(vectors[row]) - mean[0]
    mean += difference / count
    rounded[:] = mean
    return difference.dot(difference) * (1 - 1 / count)


@simd_kernel
def set_to_mean(zeros: Vectors, vectors: Vectors, rows: Indices) -> None:
    share = np.float32(1 / len(rows))
    for row in rows:
        for j in range(zeros.shape[1]):
            zeros[0, j] += as_number(vectors[row, j]) * share


@set_to_mean.in_numpy
def _set_to_mean_in_numpy(zeros: Vectors, vectors: Vectors, rows: Indices) -> None:
    zeros[0] = as_number(vectors[rows]).mean(axis=0)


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
            sums[label, j] += as_number(vectors[i, j])
    return sums


@sums_by_label.in_numpy
def _sums_by_label_in_numpy(vectors: Vectors, labels: Indices, n_labels: int) -> Vectors:
    sums = np.zeros((n_labels, vectors.shape[1]))
    for label, vector in zip(labels.tolist(), vectors, strict=True):
        sums[label] += as_number(vector)
    return sums


@simd_kernel
def normalise(vectors: Vectors, query: Vectors, unit: Vectors) -> Scores:
    """Write `vectors` at length 1 into `unit`. Returns their cosines to `query`: -inf for a zero vector."""
    query_squares = 0.0
    for j in range(len(query)):
        query_squares += query[j] * query[j]
    query_length = np.sqrt(query_squares)
    cosines = np.empty(len(vectors))
    for i in range(len(vectors)):
        squares, product = 0.0, 0.0
        for j in range(len(query)):
            value = np.float64(as_number(vectors[i, j]))
            squares += value * value
            product += value * query[j]
        scale = 0.0 if squares == 0 else 1 / np.sqrt(squares)
        rounded = unit.dtype.type(min(scale, np.finfo(unit.dtype).max))
        for j in range(len(query)):
            unit[i, j] = as_number(vectors[i, j]) * rounded
        cosines[i] = -np.inf if squares == 0 else product * scale / (query_length or 1.0)
    return cosines


@normalise.in_numpy
def _normalise_in_numpy(vectors: Vectors, query: Vectors, unit: Vectors) -> Scores:
    if not len(vectors):
        return np.empty(0)
    values = as_number(vectors).astype(np.float64)
    squares = (values * values).sum(axis=1)
    scales = np.where(squares == 0, 0, 1 / np.sqrt(squares))
    unit[:] = as_number(vectors) * np.minimum(scales, np.finfo(unit.dtype).max).astype(unit.dtype)[:, None]
    return np.where(
        squares == 0, -np.inf, (values * query).sum(axis=1) * scales / (np.linalg.norm(query) or 1)
    )


@simd_kernel
def first_distinct(vectors: Vectors, ranked: Indices, size: int, copy_distance: float) -> Indices:
    """The first `size` of `ranked`, leaving out each that lies within `copy_distance` of one already kept."""
    kept = np.empty(min(size, len(ranked)), np.int64)
    n_kept, limit = 0, copy_distance**2
    for row in ranked:
        for at in range(n_kept - 1, -1, -1):  # A copy ranks next to its original.
            other = kept[at]
            head: Any = np.float32(0)
            if vectors.shape[1] >= _HEAD:  # The first few dimensions settle it for nearly every pair.
                for j in range(_HEAD):
                    head += (vectors[row, j] - vectors[other, j]) * (vectors[row, j] - vectors[other, j])
            if head < limit and squared_distance(vectors, row, vectors, other) < limit:
                break
        else:
            kept[n_kept] = row
            n_kept += 1
            if n_kept == size:
                break
    return kept[:n_kept]


@first_distinct.in_numpy
def _first_distinct_in_numpy(vectors: Vectors, ranked: Indices, size: int, copy_distance: float) -> Indices:
    kept: list[int] = []
    for row in ranked.tolist():
        if (
            len(kept) < size
            and not (((vectors[kept] - vectors[row]) ** 2).sum(axis=1) < copy_distance**2).any()
        ):
            kept.append(row)
    return np.array(kept, np.int64)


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


@pool_cosines.in_numpy
def _pool_cosines_in_numpy(unit: Vectors, first: int) -> tuple[Scores, Scores]:
    to_first, to_others = (unit * unit[first]).sum(axis=1), (unit * (unit.sum(axis=0) - unit)).sum(axis=1)
    return to_first.astype(np.float64), to_others.astype(np.float64) / max(1, len(unit) - 1)
