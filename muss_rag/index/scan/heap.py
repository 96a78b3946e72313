"""The best rows of a scan are kept in a heap, the worst of them at the root."""

from typing import Any

import numpy as np

from muss_rag._arrays import Indices, Scores
from muss_rag._compiled import brief_kernel, kernel


@kernel
def is_worse(score: Any, row: int, other_score: Any, other_row: int) -> bool:
    return score < other_score or (score == other_score and row > other_row)


@kernel
def keep(scores: Scores, rows: Indices, score: Any, row: int) -> None:
    """Put a row in the place of the worst."""
    at = 0
    while 2 * at + 1 < len(scores):
        child = 2 * at + 1
        if child + 1 < len(scores) and is_worse(
            scores[child + 1], rows[child + 1], scores[child], rows[child]
        ):
            child += 1
        if is_worse(score, row, scores[child], rows[child]):
            break
        scores[at], rows[at] = scores[child], rows[child]
        at = child
    scores[at], rows[at] = score, row


def keep_best(scores: Scores, rows: Indices, new_scores: Scores, new_rows: Indices) -> None:
    """`keep` for many rows at once, in NumPy. Sorted from the worst to the best, they are a heap."""
    all_scores, all_rows = np.concatenate([scores, new_scores]), np.concatenate([rows, new_rows])
    order = np.lexsort((-all_rows, all_scores))[-len(scores) :]
    scores[:], rows[:] = all_scores[order], all_rows[order]


@brief_kernel
def empty_heaps(n_heaps: int, size: int) -> tuple[Scores, Indices]:
    """Each is a row of both arrays. A place that nothing has taken holds the row -1."""
    scores, rows = np.empty((n_heaps, size), np.float32), np.empty((n_heaps, size), np.int64)
    for heap in range(n_heaps):
        for i in range(size):
            scores[heap, i], rows[heap, i] = -np.inf, -1
    return scores, rows
