"""The compiled reading of a part's terms and postings.

A large file is not checked when it is loaded, so these kernels check each place that they take from one.
"""

from typing import Any

import numpy as np

from muss_rag._arrays import Indices, Scores
from muss_rag._compiled import brief_kernel, kernel
from muss_rag._compiled.memory import prefetch
from muss_rag.index.scan.heap import is_worse, keep, keep_best
from muss_rag.words.scoring import K1, B
from muss_rag.words.terms import ID_BITS, Terms, spans

# A window's scores should fit in the processor's cache, and each window costs something for each term.
_NARROWEST, _WIDEST, _ENOUGH_WINDOWS = 1 << 12, 1 << 16, 24
# A search among postings costs about as much as scoring this many of them.
_SEARCH_COST = 30
# Covers the rounding of 32-bit sums, so that no row is ruled out that could tie with the worst kept.
_SLACK = 1.001


@kernel
def _lower_bound(ascending: Any, start: int, stop: int, value: int) -> int:
    while start < stop:
        middle = (start + stop) >> 1
        if ascending[middle] < value:
            start = middle + 1
        else:
            stop = middle
    return start


@kernel
def _term_numbers(vocabulary: Indices, buckets: Any, ids: Indices) -> Indices:
    """Each id's place in the vocabulary, or -1."""
    shift = ID_BITS
    while 1 << (ID_BITS - shift) < len(buckets) - 1:
        shift -= 1
    numbers, last = np.empty(len(ids), np.int64), len(vocabulary) - 1
    for i in range(len(ids)):
        numbers[i] = min(buckets[(ids[i] & ((1 << ID_BITS) - 1)) >> shift], last)
        prefetch(vocabulary, numbers[i], numbers[i] + 1)
    for i in range(len(ids) if len(vocabulary) else 0):
        at = numbers[i]
        # Most ids are among the first three of their bucket, and these steps never branch.
        for _ in range(2):
            at = min(at + (vocabulary[at] < ids[i]), last)
        if vocabulary[at] < ids[i]:
            stop = np.int64(buckets[((ids[i] & ((1 << ID_BITS) - 1)) >> shift) + 1])
            at = _lower_bound(vocabulary, at, min(stop, last), ids[i])
        numbers[i] = at if vocabulary[at] == ids[i] else -1
    return numbers


@_term_numbers.in_numpy
def _(vocabulary: Indices, buckets: Any, ids: Indices) -> Indices:
    numbers = vocabulary.searchsorted(ids)
    return np.where(vocabulary.searchsorted(ids, "right") > numbers, numbers, -1)


@brief_kernel
def count_having(vocabulary: Indices, buckets: Any, n_having: Any, ids: Indices, counts: Scores) -> None:
    """Add to `counts` how many passages have each id."""
    numbers = _term_numbers(vocabulary, buckets, ids)
    for i in range(len(ids)):
        if numbers[i] >= 0:
            counts[i] += n_having[numbers[i]]


@count_having.in_numpy
def _(vocabulary: Indices, buckets: Any, n_having: Any, ids: Indices, counts: Scores) -> None:
    numbers = _term_numbers.as_python(vocabulary, buckets, ids)
    counts[numbers >= 0] += n_having[numbers[numbers >= 0]]


@kernel
def count_allowed(postings: Any, ids: Indices, allowed: Any, most: int, counts: Scores) -> None:
    """Add to `counts` how many allowed rows have each id, up to `most`."""
    vocabulary, buckets, _, _, starts, rows, _, _ = postings
    numbers = _term_numbers(vocabulary, buckets, ids)
    for i in range(len(ids)):
        if numbers[i] >= 0:
            n = 0
            for row in rows[starts[numbers[i]] : starts[numbers[i] + 1]]:
                n += 1 if row < len(allowed) and allowed[row] else 0
                if n == most:
                    break
            counts[i] += n


@brief_kernel
def gather_terms(
    packed: Any, bounds: Indices, keys: Indices, first_key: int, rows: Indices
) -> tuple[Indices, Any, Indices]:
    """The arrays of the rows' `Terms`. There are no offsets if the keys or the bounds are damaged."""
    positions, offsets = np.empty(len(rows), np.int64), np.empty(len(rows) + 1, np.int64)
    offsets[0] = 0
    for i in range(len(positions)):
        positions[i] = at = keys[rows[i]] - first_key
        if not (0 <= at < len(bounds) - 1 and 0 <= bounds[at] <= bounds[at + 1] <= len(packed)):
            return offsets[:0], np.empty(0, np.uint16), offsets[:0]
        offsets[i + 1] = offsets[i] + bounds[at + 1] - bounds[at]
        prefetch(packed, bounds[at], bounds[at + 1])
    ids, flags = np.empty(offsets[-1], np.int64), np.empty(offsets[-1], np.uint16)
    for i in range(len(positions)):
        own = packed[bounds[positions[i]] : bounds[positions[i] + 1]]
        own_ids, own_flags = ids[offsets[i] :], flags[offsets[i] :]
        for j in range(len(own)):
            own_ids[j], own_flags[j] = own[j] >> np.uint64(16), own[j] & np.uint64(0xFFFF)
    return ids, flags, offsets


@gather_terms.in_numpy
def _(packed: Any, bounds: Indices, keys: Indices, first_key: int, rows: Indices) -> Any:
    places, offsets = spans(bounds, keys[rows] - first_key)
    terms = Terms.unpacked(packed[places], offsets)
    return terms.ids, terms.flags, offsets


@kernel
def _by_weight(ids: Indices, idf: Scores) -> tuple[Indices, Scores]:
    """The terms that weigh anything, the heaviest first, and the most that each can add to a score."""
    ordered, weights, n = np.empty(len(ids), np.int64), np.empty(len(ids), np.float32), 0
    for i in range(len(ids)):
        at, weight = n, np.float32((K1 + 1) * idf[i])
        if weight > 0:
            while at and weights[at - 1] < weight:
                ordered[at], weights[at] = ordered[at - 1], weights[at - 1]
                at -= 1
            ordered[at], weights[at], n = ids[i], weight, n + 1
    return ordered[:n], weights[:n]


@kernel
def _score(tally: Any, weight: Any, per_length: Any) -> Any:
    count = np.float32(np.int32(tally & 255))
    return weight * count / (count + np.float32(K1 * (1 - B)) + per_length * np.float32(np.int32(tally >> 8)))


@kernel
def scan_words(
    postings: Any,
    ids: Indices,
    idf: Scores,
    mean_length: float,
    allowed: Any,
    base: int,
    scores: Scores,
    best_rows: Indices,
) -> bool:
    """Several searches, each with a row of the terms and of the heaps. Returns False if it meets damage."""
    is_whole = True
    for at in range(len(ids)):
        is_whole &= _scan(postings, ids[at], idf[at], mean_length, allowed, base, scores[at], best_rows[at])
    return is_whole


@kernel
def _scan(
    postings: Any,
    ids: Indices,
    idf: Scores,
    mean_length: float,
    allowed: Any,
    base: int,
    scores: Scores,
    best_rows: Indices,
) -> bool:
    """MaxScore (Turtle and Flood, 1995), a window of rows at a time.

    Once the lightest terms cannot together lift a row into the heap, they are only looked up for the rows
    that the others found. An empty `allowed` lets every row in.
    """
    vocabulary, buckets, _, peaks, starts, rows, tallies, totals = postings
    ordered, weights = _by_weight(ids, idf)
    numbers = _term_numbers(vocabulary, buckets, ordered)
    n_terms, per_length = len(numbers), np.float32(K1 * B / mean_length)
    cursors, ends = np.empty(n_terms, np.int64), np.empty(n_terms, np.int64)
    # rest[t] is the most that the terms from t on can add. Longer passages elsewhere raise the peaks.
    rest, shrink = np.empty(n_terms + 1), min(1.0, max(totals[1], 1) / totals[0] / mean_length)
    rest[n_terms] = 0
    for t in range(n_terms - 1, -1, -1):
        cursors[t], ends[t], rest[t] = 0, 0, rest[t + 1]
        if numbers[t] >= 0:
            cursors[t], ends[t], peak = starts[numbers[t]], starts[numbers[t] + 1], peaks[numbers[t]]
            if not 0 <= cursors[t] <= ends[t] <= len(rows):
                return False
            rest[t] += _SLACK * weights[t] * peak / (peak + (1 - peak) * shrink)

    window = _NARROWEST
    while window < min(totals[0] // _ENOUGH_WINDOWS, _WIDEST):
        window *= 2
    sums, found = np.zeros(window, np.float32), np.empty(window + 1, np.uint32)
    n_leading = n_terms
    while True:
        # The leading terms are those without which no row can enter the heap.
        while n_leading and rest[n_leading - 1] < scores[0]:
            n_leading -= 1
        first = totals[0]
        for t in range(n_leading):
            if cursors[t] < ends[t]:
                if rows[cursors[t]] >= totals[0]:
                    return False
                first = min(first, np.int64(rows[cursors[t]]))
        if first == totals[0]:
            return True
        width = np.uint64(min(window, totals[0] - first))

        # Score all postings of the leading terms in the window that begins at their first row.
        n_found = 0
        for t in range(n_leading):
            own_rows, own_tallies = rows[cursors[t] : ends[t]], tallies[cursors[t] : ends[t]]
            weight, n_read = weights[t], len(own_rows)
            for at in range(len(own_rows)):
                place = np.uint64(np.int64(own_rows[at]) - first)
                if place >= width:
                    n_read = at
                    break
                found[np.uint64(n_found)] = place
                n_found = min(n_found + (sums[place] == 0), window)
                sums[place] += _score(own_tallies[at], weight, per_length)
            cursors[t] += n_read

        # Add the other terms one by one, to the rows that can still enter the heap.
        for t in range(n_leading, n_terms + 1):
            n_kept, needed = 0, np.float32(scores[0] / _SLACK - rest[t])
            for place in found[:n_found]:
                is_kept = sums[place] >= needed
                if len(allowed):
                    is_kept &= allowed[first + place]
                found[np.uint64(n_kept)] = place
                n_kept += is_kept
                sums[place] *= np.float32(is_kept)
            n_found = n_kept
            if t == n_terms or not n_found:
                break
            start = _gallop(rows, cursors[t], ends[t], first)
            cursors[t] = stop = _gallop(rows, start, ends[t], first + window)
            own_rows, own_tallies, weight = rows[start:stop], tallies[start:stop], weights[t]
            if _SEARCH_COST * n_found < stop - start:
                for place in found[:n_found]:
                    at = _lower_bound(own_rows, 0, len(own_rows), first + place)
                    if at < len(own_rows) and own_rows[at] == first + place:
                        sums[place] += _score(own_tallies[at], weight, per_length)
            else:
                for at in range(len(own_rows)):
                    place = np.uint64((np.int64(own_rows[at]) - first) & (window - 1))
                    if sums[place] > 0:
                        sums[place] += _score(own_tallies[at], weight, per_length)

        for place in found[:n_found]:
            if is_worse(scores[0], best_rows[0], sums[place], base + first + place):
                keep(scores, best_rows, sums[place], base + first + place)
            sums[place] = 0


@_scan.in_numpy
def _(
    postings: Any,
    ids: Indices,
    idf: Scores,
    mean_length: float,
    allowed: Any,
    base: int,
    scores: Scores,
    best_rows: Indices,
) -> bool:
    vocabulary, buckets, _, _, starts, rows, tallies, totals = postings
    ordered, weights = _by_weight.as_python(ids, idf)
    numbers = _term_numbers.as_python(vocabulary, buckets, ordered)
    sums, per_length = np.zeros(totals[0], np.float32), np.float32(K1 * B / mean_length)
    for number, weight in zip(numbers[numbers >= 0], weights[numbers >= 0], strict=True):
        own = slice(starts[number], starts[number + 1])
        sums[rows[own]] += _score.function(tallies[own], weight, per_length)
    found = np.flatnonzero(sums * allowed if len(allowed) else sums)
    keep_best(scores, best_rows, sums[found], base + found)
    return True


@kernel
def _gallop(ascending: Any, start: int, stop: int, value: int) -> int:
    """`_lower_bound`, for a value that lies near the start."""
    step = 16
    while start + step < stop and ascending[start + step] < value:
        start, step = start + step, 2 * step
    return _lower_bound(ascending, start, min(start + step, stop), value)
