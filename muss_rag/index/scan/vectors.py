"""The compiled scans of a segment's vectors."""

from typing import Any

import numpy as np

from muss_rag._arrays import Indices, Scores, Vectors
from muss_rag._compiled import brief_kernel, kernel, simd_kernel
from muss_rag._compiled.memory import prefetch
from muss_rag.index.scan.heap import is_worse, keep
from muss_rag.index.scan.simd import STEP, leading_dot
from muss_rag.retrieval.source import ZERO_VECTOR_SCORE

_BLOCK_ROWS = 1024
_MOST_WAITING = 4 * _BLOCK_ROWS
# While one row's codes are multiplied, those so many rows on are fetched.
_AHEAD = 12
# A pruned scan goes half as far again as the last cluster that was of use, and then some.
_PATIENCE = 1.5
_IDLE_ROWS = 2000
# Five standard deviations of the rounding error of a code's product with a unit query, in its scale.
_LIKELY_ERROR = 1.5


@simd_kernel
def _dot(vectors: Vectors, row: int, query: Vectors) -> Any:
    total = np.float32(0)
    for j in range(len(query)):
        total += vectors[row, j] * query[j]
    return total


@_dot.in_numpy
def _dot_in_numpy(vectors: Vectors, row: int, query: Vectors) -> Any:
    return vectors[row].dot(query)


@brief_kernel
def cosines(vectors: Vectors, scales: Scores, rows: Indices, query: Vectors) -> Scores:
    result = np.empty(len(rows))
    for i, row in enumerate(rows):
        result[i] = min(1.0, _dot(vectors, row, query)) if scales[row] else ZERO_VECTOR_SCORE
    return result


@simd_kernel
def centroid_distances(centroids: Vectors, query: Vectors) -> Scores:
    """Squared, less a constant. Passages were assigned by distance, so clusters are ranked by it."""
    distances = np.empty(len(centroids), np.float32)
    for i in range(len(centroids)):
        total = np.float32(0)
        for j in range(len(query)):
            total += centroids[i, j] * (centroids[i, j] - query[j] - query[j])
        distances[i] = total
    return distances


@centroid_distances.in_numpy
def _centroid_distances_in_numpy(centroids: Vectors, query: Vectors) -> Scores:
    return (centroids * (centroids - query - query)).sum(axis=1)


@kernel
def _list_allowed(allowed: Any, start: int, stop: int, listed: Any) -> int:
    """Returns how many rows it listed. An empty `allowed` lets every row in."""
    if not len(allowed):
        for i in range(stop - start):
            listed[i] = start + i
        return stop - start
    n_listed = 0
    for first in range(start, stop, 64):
        # A narrow filter leaves most stretches empty, which vector instructions see at once.
        stretch, has_any = allowed[first : min(first + 64, stop)], False
        for i in range(len(stretch)):
            has_any |= stretch[i]
        for i in range(len(stretch) if has_any else 0):
            listed[n_listed] = first + i
            n_listed += stretch[i]
    return n_listed


@_list_allowed.in_numpy
def _list_allowed_in_numpy(allowed: Any, start: int, stop: int, listed: Any) -> int:
    rows = start + np.flatnonzero(allowed[start:stop]) if len(allowed) else np.arange(start, stop)
    listed[: len(rows)] = rows
    return len(rows)


@kernel
def _products(codes: Any, rows: Any, query: Any, products: Any) -> None:
    for i in range(-_AHEAD, len(rows)):
        if i + _AHEAD < len(rows):
            prefetch(codes, rows[np.uint64(i + _AHEAD)], rows[np.uint64(i + _AHEAD)] + 1)
        if i >= 0:
            products[np.uint64(i)] = leading_dot(codes, rows[np.uint64(i)], query)
    for j in range(len(query) - len(query) % STEP, len(query)):
        for i in range(len(rows)):
            products[i] += np.int32(codes[rows[i], j]) * query[j]


@_products.in_numpy
def _products_in_numpy(codes: Any, rows: Any, query: Any, products: Any) -> None:
    products[: len(rows)] = codes[rows].astype(np.int32) @ query


@simd_kernel
def _rounded(query: Vectors) -> tuple[Any, float, float]:
    """As fine a query as a 32-bit sum can take: its integers, their step, and the sum of its magnitudes."""
    largest = total = 0.0
    for j in range(len(query)):
        largest, total = max(largest, abs(query[j])), total + abs(query[j])
    step = max(largest / 32767, total * 128 / 2**30, 1e-30)
    integers = np.empty(len(query), np.int16)
    for j in range(len(query)):
        integers[j] = np.rint(query[j] / step)
    return integers, step, total


@kernel
def scan_vectors(
    segment: Any,
    allowed: Any,
    nearest_first: Indices,
    query: Vectors,
    least_clusters: int,
    least_rows: int,
    base: int,
    scores: Scores,
    rows: Indices,
) -> int:
    """Scan the int8 codes cluster by cluster, and score in full each row that may belong in the heap.

    It is exact if it must scan all clusters. Otherwise it stops once the best rows have long stopped
    changing, and returns how many clusters it scanned. An empty `allowed` lets every row in.
    """
    _, codes, scales, offsets = segment
    integers, step, magnitudes = _rounded(query)
    # Each code is off by half its scale at most, and each of the query's integers by half a step.
    error = magnitudes / 2 if least_clusters == len(nearest_first) else min(magnitudes / 2, _LIKELY_ERROR)
    error += 64 * step * len(query) + 0.01
    listed, products = np.empty(_BLOCK_ROWS + 1, np.uint32), np.empty(_BLOCK_ROWS, np.int32)
    # A full vector is dear to fetch, so a row waits, with the most that it can score, until the others' codes
    # are known. A second heap has the least that the best rows score.
    waiting, ceilings = np.empty(_MOST_WAITING, np.uint32), np.empty(_MOST_WAITING)
    floors, floor_rows = scores.copy(), rows.copy()
    n_clusters = n_waiting = scanned = useful = 0
    for cluster in nearest_first:
        if n_clusters >= least_clusters and scanned > max(least_rows, _PATIENCE * useful + _IDLE_ROWS):
            break
        n_clusters += 1
        for start in range(offsets[cluster], offsets[cluster + 1], _BLOCK_ROWS):
            stop = min(start + _BLOCK_ROWS, offsets[cluster + 1])
            n_listed = _list_allowed(allowed, start, stop, listed)
            prefetch(scales, start, stop if n_listed else start)
            _products(codes, listed[:n_listed], integers, products)
            if n_waiting + n_listed > _MOST_WAITING:
                _score_in_full(segment, query, waiting[:n_waiting], ceilings, floors[0], base, scores, rows)
                n_waiting = 0
            scanned, worst = scanned + n_listed, floors[0]
            for i in range(n_listed):
                row, product = listed[i], products[i] * step
                if (product + error) * scales[row] >= worst:
                    waiting[n_waiting], ceilings[n_waiting] = row, (product + error) * scales[row]
                    n_waiting += 1
                    floor = np.float32((product - error) * scales[row] if scales[row] else ZERO_VECTOR_SCORE)
                    if is_worse(worst, floor_rows[0], floor, base + row):
                        keep(floors, floor_rows, floor, base + row)
                        worst, useful = floors[0], scanned
    _score_in_full(segment, query, waiting[:n_waiting], ceilings, floors[0], base, scores, rows)
    return n_clusters


@kernel
def _score_in_full(
    segment: Any,
    query: Vectors,
    waiting: Any,
    ceilings: Scores,
    floor: float,
    base: int,
    scores: Scores,
    rows: Indices,
) -> None:
    vectors, _, scales, _ = segment
    for i in range(len(waiting)):
        if ceilings[i] >= floor:
            prefetch(vectors, waiting[i], waiting[i] + 1)
    for i in range(len(waiting)):
        if ceilings[i] >= max(floor, scores[0]):
            row = waiting[i]
            score = _dot(vectors, row, query) if scales[row] else np.float32(ZERO_VECTOR_SCORE)
            if is_worse(scores[0], rows[0], score, base + row):
                keep(scores, rows, score, base + row)
