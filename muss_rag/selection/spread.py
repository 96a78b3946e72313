"""The search for the candidate of highest gain, with the bounds that spare most of the distances.

Candidates come best merit first. Each keeps a running spread, which is brought up to date only when a bound
says that the candidate could win. The bounds never change a pick.
"""

from typing import NamedTuple

import numpy as np

from muss_rag._arrays import Indices, Scores, Vectors
from muss_rag._compiled import kernel
from muss_rag.selection.kernels import add_to_mean, set_to_mean, squared_distance

MEAN, SUM, MIN, NOVELTY, COSINE = range(5)
# What `counted` holds for a candidate that is picked or no longer fits.
CLOSED = 0
# Limiter for float32 rounding, so that a bound never falls below the value it stands for.
_MARGIN = 1 + 1e-4
# The centre is the mean of so many of the best candidates.
_CENTRE_ROWS = 256
# For so many of the latest picks, it is worked out how far they cancel each other.
_RECENT_PICKS = 32


class Criterion(NamedTuple):
    code: int
    weight: float
    radius: float


class Contenders(NamedTuple):
    """What the loop knows of each candidate."""

    vectors: Vectors
    rows: Indices  # Where its vector lies.
    items: Indices  # Its number, which breaks ties.
    merit: Scores  # λ·quality.
    counted: Indices  # How many picks `running` covers.
    running: Scores  # Its summed distance to those picks, or the smallest.
    memo: Scores  # Its summed squared distance to them, or its latest gain.


class Offsets(NamedTuple):
    """The offsets from the centre to the picks. Entry j is about those from pick j on."""

    squares: Scores  # Their summed squares.
    pull: Scores  # No less than the length of their sum.
    recent_pull: Scores  # The square of that length, while j is recent.
    earlier_pull: Scores  # That length for the picks before j.


class Centre(NamedTuple):
    """A point amid the candidates, and what else bounds their summed distances to the picks."""

    point: Vectors
    mean: Vectors  # Of the picks.
    rounded_mean: Vectors
    offsets: Offsets
    to_point: Scores
    checked: Indices  # How many picks `checked_squares` covers.
    checked_squares: Scores  # No less than a candidate's summed squared distance to those picks.
    most_gain: Scores
    sums: Scores  # Has the two entries below.
    known_squares: Scores  # The squared distances among the first candidates.


# The largest `to_point`, and the picks' summed squared distance to their mean.
_RADIUS, _SCATTER = range(2)


def new_centre(n: int, dimension: int, known_squares: Scores) -> Centre:
    point, rounded_mean = np.zeros((2, 1, dimension), np.float32)
    places = (point, np.zeros((1, dimension)), rounded_mean, Offsets(*np.zeros((4, n))))
    by_candidate = (np.zeros(n), np.ones(n, np.int64), np.zeros(n), np.zeros(n))
    return Centre(*places, *by_candidate, np.zeros(2), known_squares)


@kernel
def worth(criterion: Criterion, running: float, n_picks: int) -> float:
    """(1−λ)·spread, from the summed distance to the picks or from the smallest."""
    if criterion.code == MEAN:
        running = running / n_picks
    elif criterion.code == NOVELTY:
        running = np.log(1e-9 - np.expm1(-((running / criterion.radius) * (running / criterion.radius))))
    elif criterion.code == COSINE:
        running = running * running / 2
    return criterion.weight * running


@kernel
def measure_from_first(candidates: Contenders, first: int, centre: Centre | None) -> float:
    """Start each running spread. Returns a bound on them all: infinity if a distance is not finite."""
    vectors, rows, _, _, _, running, memo = candidates
    if centre is not None:
        set_to_mean(centre.point, vectors, rows[:_CENTRE_ROWS])
    farthest = 0.0
    for i in range(len(rows)):
        square = squared_distance(vectors, rows[i], vectors, rows[first])
        if not square < np.inf:
            return np.inf
        running[i], memo[i] = np.sqrt(square), np.inf
        if running[i] > farthest:
            farthest = running[i]
        if centre is not None:  # Now, while the vector is in the processor's cache.
            memo[i] = centre.checked_squares[i] = square
            centre.to_point[i] = np.sqrt(squared_distance(vectors, rows[i], centre.point, 0))
            if not centre.to_point[i] <= centre.sums[_RADIUS]:
                centre.sums[_RADIUS] = centre.to_point[i]
    return farthest * _MARGIN


@kernel
def best_by_nearest(
    candidates: Contenders, picks: Indices, step: int, criterion: Criterion, farthest: float
) -> int:
    """The distance to the nearest pick never grows, so a candidate's last gain bounds its next."""
    vectors, rows, items, merit, counted, nearest, last_gain = candidates
    most = worth(criterion, farthest, step)
    best, best_gain = -1, -np.inf
    for i in range(len(rows)):
        if merit[i] + most < best_gain:
            break
        if counted[i] == CLOSED or last_gain[i] < best_gain:
            continue
        before = nearest[i]
        for at in range(counted[i], step):
            distance = np.sqrt(squared_distance(vectors, rows[i], vectors, rows[picks[at]]))
            if distance < nearest[i]:
                nearest[i] = distance
        counted[i] = step
        if nearest[i] < before or last_gain[i] == np.inf:
            last_gain[i] = merit[i] + worth(criterion, nearest[i], step)
        gain = last_gain[i]
        if best < 0 or gain > best_gain or (gain == best_gain and items[i] < items[best]):
            best, best_gain = i, gain
    return best


@kernel
def best_by_sum(
    candidates: Contenders, picks: Indices, step: int, criterion: Criterion, centre: Centre
) -> int:
    """A sum of distances is bounded by the sum of their squares (Cauchy-Schwarz), which is cheaper to find.

    A candidate has to pass two such bounds before its distances to the picks are computed.
    """
    vectors, rows, items, merit, counted, total, squares = candidates
    _, _, mean, _, _, checked, checked_squares, most_gain, sums, known = centre
    rounding = _follow_picks(centre, vectors, rows, picks, step)
    weight = worth(criterion, 1.0, step)

    # The first k are kept up to date, because most of them are picked in the end. They set the bar.
    n_kept = max(len(picks), len(known))
    best, best_gain = _best_of_first(candidates, known, n_kept, picks[step - 1], step, criterion)

    # The first bound reads no vector.
    for i in range(n_kept, _bound_gains(candidates, centre, n_kept, step, weight, best_gain)):
        if most_gain[i] < best_gain or counted[i] == CLOSED:
            continue
        # The second takes one distance, to the picks' mean, and is nearly exact.
        if step - counted[i] > 1:
            to_mean = np.sqrt(squared_distance(vectors, rows[i], mean, 0)) + rounding
            checked[i], checked_squares[i] = step, step * to_mean * to_mean + sums[_SCATTER]
            bound = _most_total(total[i], squares[i], checked_squares[i], step - counted[i])
            if merit[i] + weight * bound < best_gain:
                continue
        for at in range(counted[i], step):
            square = squared_distance(vectors, rows[i], vectors, rows[picks[at]])
            total[i] += np.sqrt(square)
            squares[i] += square
        counted[i], checked[i], checked_squares[i] = step, step, squares[i]
        gain = merit[i] + worth(criterion, total[i], step)
        if best < 0 or gain > best_gain or (gain == best_gain and items[i] < items[best]):
            best, best_gain = i, gain
    return best


@kernel
def _best_of_first(
    candidates: Contenders, known: Scores, n: int, latest: int, step: int, criterion: Criterion
) -> tuple[int, float]:
    """Add the latest pick to the sums of the first n candidates. Returns the best of them, and its gain."""
    vectors, rows, items, merit, counted, total, _ = candidates
    best, best_gain = -1, -np.inf
    for i in range(n):
        if counted[i] == CLOSED:
            continue
        if counted[i] < step:
            counted[i] = step
            if max(i, latest) < len(known):
                total[i] += np.sqrt(known[latest, i])
            else:
                total[i] += np.sqrt(squared_distance(vectors, rows[i], vectors, rows[latest]))
        gain = merit[i] + worth(criterion, total[i], step)
        if best < 0 or gain > best_gain or (gain == best_gain and items[i] < items[best]):
            best, best_gain = i, gain
    return best, best_gain


@kernel
def _bound_gains(
    candidates: Contenders, centre: Centre, start: int, step: int, weight: float, bar: float
) -> int:
    """Fill `most_gain` from `start` on. Returns the position from which no candidate can reach the bar."""
    _, _, _, merit, counted, total, squares = candidates
    _, _, _, offsets, to_point, checked, checked_squares, most_gain, sums, _ = centre
    most = weight * np.sqrt(step * _most_squares(sums[_RADIUS], offsets, 0, step))
    for i in range(start, len(merit)):
        if merit[i] + most < bar:
            return i
        all_squares = checked_squares[i] + _most_squares(to_point[i], offsets, checked[i], step)
        bound = _most_total(total[i], squares[i], all_squares, step - counted[i])
        most_gain[i] = merit[i] + weight * bound
    return len(merit)


@kernel
def _most_total(total: float, squares: float, all_squares: float, n_uncounted: int) -> float:
    """`total` and `squares` are the sums over the counted picks."""
    return total + np.sqrt(n_uncounted * (all_squares * _MARGIN - squares))


@kernel
def _most_squares(to_point: float, offsets: Offsets, start: int, stop: int) -> float:
    """Σ|x − p|² = n·|x|² − 2·x·Σp + Σ|p|², with the centre as the origin. At worst x points away from Σp."""
    own = to_point * ((stop - start) * to_point + 2 * offsets.pull[start])
    return (own + offsets.squares[start]) * _MARGIN


@kernel
def _follow_picks(centre: Centre, vectors: Vectors, rows: Indices, picks: Indices, n_picks: int) -> float:
    """Take in the latest pick. Returns how far the picks' mean lies from its rounded copy."""
    point, mean, rounded_mean, offsets, to_point, _, _, _, sums, known = centre
    squares, pull, recent_pull, earlier_pull = offsets
    new = picks[n_picks - 1]
    sums[_SCATTER] += add_to_mean(mean, rounded_mean, n_picks, vectors, rows[new])
    earlier_pull[n_picks] = n_picks * np.sqrt(squared_distance(mean, 0, point, 0))
    square = to_point[new] * to_point[new]
    for j in range(n_picks):
        squares[j] += square
        pull[j] = earlier_pull[n_picks] + earlier_pull[j]
    added = square
    for j in range(n_picks - 1, max(n_picks - _RECENT_PICKS, 0) - 1, -1):
        if j < n_picks - 1:  # Twice the product of two offsets, by the law of cosines.
            if max(new, picks[j]) < len(known):
                apart = known[new, picks[j]]
            else:
                apart = squared_distance(vectors, rows[new], vectors, rows[picks[j]])
            added += square + to_point[picks[j]] * to_point[picks[j]] - apart
        recent_pull[j] += added
        pull[j] = np.sqrt(recent_pull[j] + (_MARGIN - 1) * (n_picks - j) * squares[j])
    return np.sqrt(squared_distance(mean, 0, rounded_mean, 0))
