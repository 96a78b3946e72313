"""The distances among the best candidates, worked out ahead when many of them will be picked.

k picks need all k²/2 distances between them. One at a time, each waits for a vector to come from memory.
Together, a vector that has come serves four distances, and threads can share the work.
"""

import numpy as np

from muss_rag._arrays import Indices, Scores, Vectors
from muss_rag._compiled import simd_kernel
from muss_rag._runtime import in_parallel
from muss_rag.selection.kernels import as_number

# With fewer values in the picks' vectors, they all stay in the processor's nearest caches.
_FEWEST_VALUES = 1 << 15
_FEWEST_PICKS = 32
_ROWS_PER_PICK = 1.3
_MOST_ROWS = 2048
_ROWS_PER_TASK = 80


def squares_among_best(vectors: Vectors, rows: Indices, merit: Scores, k: int, n_jobs: int | None) -> Scores:
    """The squared distances among the first of `rows`, which come best first. Empty if it would not pay."""
    if k < _FEWEST_PICKS or k * vectors.shape[1] < _FEWEST_VALUES:
        return np.empty((0, 0))
    size = min(int(_ROWS_PER_PICK * k), _MOST_ROWS)
    # Copies of equal merit stay on one side, so that their sums are rounded alike and they still tie.
    size = int(np.count_nonzero(merit[:size] > merit[size])) if size < len(rows) else len(rows)
    squares = np.empty((size, size))
    starts = range(0, size, _ROWS_PER_TASK)[::-1]
    n_jobs = n_jobs if size > 2 * _ROWS_PER_TASK else 1
    in_parallel(lambda at: _fill(squares, vectors, rows, at, min(at + _ROWS_PER_TASK, size)), starts, n_jobs)
    return squares


@simd_kernel
def _fill(squares: Scores, vectors: Vectors, rows: Indices, start: int, stop: int) -> None:
    """Both entries for each pair whose later row lies from `start` to `stop`."""
    for a in range(start, stop, 4):
        b, c, d = min(a + 1, stop - 1), min(a + 2, stop - 1), min(a + 3, stop - 1)
        for i in range(d + 1):
            to_a = to_b = to_c = to_d = np.float32(0)
            row, row_a, row_b, row_c, row_d = rows[i], rows[a], rows[b], rows[c], rows[d]
            for j in range(vectors.shape[1]):
                value = as_number(vectors[row, j])
                from_a, from_b = value - as_number(vectors[row_a, j]), value - as_number(vectors[row_b, j])
                from_c, from_d = value - as_number(vectors[row_c, j]), value - as_number(vectors[row_d, j])
                to_a, to_b = to_a + from_a * from_a, to_b + from_b * from_b
                to_c, to_d = to_c + from_c * from_c, to_d + from_d * from_d
            squares[i, a], squares[i, b], squares[i, c], squares[i, d] = to_a, to_b, to_c, to_d
            squares[a, i], squares[b, i], squares[c, i], squares[d, i] = to_a, to_b, to_c, to_d


@_fill.in_numpy
def _fill_in_numpy(squares: Scores, vectors: Vectors, rows: Indices, start: int, stop: int) -> None:
    values = as_number(vectors[rows[:stop]])
    for a in range(start, stop):
        squares[a, : a + 1] = squares[: a + 1, a] = ((values[: a + 1] - values[a]) ** 2).sum(axis=1)
