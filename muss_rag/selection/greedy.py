"""Algorithm 1, the one greedy loop that every method and every stage goes through."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from muss_rag._arrays import Indices, Scores, Vectors, check_finite
from muss_rag._compiled import Kernel, kernel
from muss_rag._compiled.memory import CACHE_LINE
from muss_rag.errors import InputError
from muss_rag.selection import spread
from muss_rag.selection.kernels import for_kernel
from muss_rag.selection.limits import Limits, close_what_no_longer_fits
from muss_rag.selection.pairs import squares_among_best
from muss_rag.selection.spread import (
    CLOSED,
    Centre,
    Contenders,
    Criterion,
    best_by_nearest,
    best_by_sum,
    measure_from_first,
)

_CODES = {
    "mean": spread.MEAN,
    "sum": spread.SUM,
    "min": spread.MIN,
    "novelty": spread.NOVELTY,
    "cosine": spread.COSINE,
}
_NOT_FINITE = -1
# Many picks from few candidates read each vector often, and a copy in the order of reading pays for itself.
_READS_WORTH_PACKING = 32
_MOST_PACKED_BYTES = 1 << 26


class Gain(NamedTuple):
    """An item is worth λ·quality + (1−λ)·spread, as long as it fits the `limits`.

    `radius` is the length scale of the novelty criterion. `limits` number the items as the quality does.

    A `table` takes the criterion's place. It is a named tuple whose class has a kernel `gains_after(table,
    pick)`, which gives the gain of each row of the vectors once that row is picked. -1 starts a selection.
    """

    criterion: str
    lambda_mult: float
    radius: float = 1.0
    limits: Limits | None = None
    table: Any = None

    def take(self, items: Indices) -> "Gain":
        """The gain that goes with `quality[items]`."""
        return self if self.limits is None else self._replace(limits=self.limits.take(items))


def greedy(
    vectors: Vectors,
    quality: Scores,
    k: int,
    gain: Gain,
    rows: Indices | None = None,
    places: Indices | None = None,
    n_jobs: int | None = 1,
) -> Indices:
    """Pick k rows in order, or as many as fit. `rows`, ascending, are the candidates: all by default.

    With `places`, the vector that goes with `quality[i]` is `vectors[places[i]]`.
    """
    ranked = (
        (-quality).argsort(kind="stable") if rows is None else rows[(-quality[rows]).argsort(kind="stable")]
    )
    n = len(ranked)
    if not n or (gain.limits is None and gain.table is None and (gain.lambda_mult == 1 or n == 1)):
        return ranked[:k]
    k, stored = int(min(k, n)), for_kernel(vectors)
    places = ranked if places is None else places[ranked]
    if (
        gain.table is None
        and k * k >= _READS_WORTH_PACKING * n
        and n * vectors[0].nbytes <= _MOST_PACKED_BYTES
    ):
        stored, places = _packed(stored, places), np.arange(n)
    rule = (float(gain.lambda_mult), _CODES[gain.criterion], float(gain.radius))
    centre = None
    if gain.criterion in ("mean", "sum"):
        known = squares_among_best(stored, places, quality[ranked], k, n_jobs)
        centre = spread.new_centre(n, vectors.shape[1], known)
    picks = np.empty(k, np.int64)
    pick = _pick if gain.table is None else _pick_by(gain.table.gains_after)
    n_picks = pick(stored, places, ranked, quality, *rule, centre, gain.limits, gain.table, picks)
    if n_picks == _NOT_FINITE:
        check_finite(vectors)
        raise InputError(f"Distances between these vectors overflow {vectors.dtype}. Scale the vectors down.")
    return ranked[picks[:n_picks]]


@kernel
def _pick(
    vectors: Vectors,
    rows: Indices,
    items: Indices,
    quality: Scores,
    lambda_mult: float,
    code: int,
    radius: float,
    centre: Centre | None,
    limits: Limits | None,
    table: Any,
    picks: Indices,
) -> int:
    """Algorithm 1 over `items`, which come best first. Fills `picks` with positions, and returns how many.

    What is None is not compiled.
    """
    n, criterion = len(items), Criterion(code, 1 - lambda_mult, radius)
    merit, counted = np.empty(n, np.float64), np.empty(n, np.int64)
    for i in range(n):
        merit[i], counted[i] = lambda_mult * quality[items[i]], 1
    running, memo = np.empty(n, np.float64), np.empty(n, np.float64)
    candidates = Contenders(vectors, rows, items, merit, counted, running, memo)
    farthest = 0.0

    for step in range(len(picks)):
        if limits is not None:
            close_what_no_longer_fits(limits, items, picks, step, counted)

        if table is not None:
            best = _best_open(_gains_after(table, rows[picks[step - 1]] if step else -1), rows, counted)
        elif step == 0 or lambda_mult == 1:  # Start from the item of highest quality.
            best = 0
            while best < n and counted[best] == CLOSED:
                best += 1
        elif centre is not None:  # Then add the item of highest gain.
            best = best_by_sum(candidates, picks, step, criterion, centre)
        else:
            best = best_by_nearest(candidates, picks, step, criterion, farthest)
        if not 0 <= best < n:
            return step
        picks[step], counted[best] = best, CLOSED

        if step == 0 and table is None:
            farthest = measure_from_first(candidates, best, centre)
            if farthest == np.inf:
                return _NOT_FINITE
    return len(picks)


_gains_after: Any = None


@cache
def _pick_by(gains_after: Kernel) -> Kernel:
    return _pick.calling(_gains_after=gains_after)


@kernel
def _best_open(gains: Scores, rows: Indices, counted: Indices) -> int:
    best = -1
    for i in range(len(rows)):
        if counted[i] != CLOSED and (best < 0 or gains[rows[i]] > gains[rows[best]]):
            best = i
    return best


def _packed(vectors: Vectors, rows: Indices) -> Vectors:
    """`vectors[rows]`, starting on a cache line so that no wide load straddles two."""
    if not vectors.flags.c_contiguous:  # `take` would copy all of them first.
        return vectors[rows]
    room = np.empty(len(rows) * vectors[0].nbytes + CACHE_LINE, np.uint8)
    shape, start = (len(rows), vectors.shape[1]), -room.ctypes.data % CACHE_LINE
    return vectors.take(rows, axis=0, out=np.ndarray(shape, vectors.dtype, room, start), mode="clip")


def top_k(quality: Scores, k: int) -> Indices:
    """The k best, best first. Ties go to the lower index."""
    if len(quality) <= max(k, 256):
        return (-quality).argsort(kind="stable")[:k]
    rows = np.flatnonzero(quality >= np.partition(quality, -k)[-k])
    return rows[(-quality[rows]).argsort(kind="stable")[:k]]
