"""A part's metadata, sorted by field and value, so that a condition is a few spans of rows."""

from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices
from muss_rag._scratch import Spool
from muss_rag.index.filters.order import MISSING, after_all, sort_key
from muss_rag.index.filters.tree import Condition, Range, fields_of
from muss_rag.index.frozen import FrozenArrays, are_bounds

Mask = NDArray[np.bool_]

# About how much memory the entries that are sorted together may take.
_RUN_BYTES = 1 << 27
_KEY_BYTES, _ENTRY_BYTES = 150, 24


@dataclass(frozen=True, eq=False)
class Columns(FrozenArrays):
    """Key i is a field's name and a value's `sort_key`, and `rows[starts[i]:starts[i + 1]]` have it.

    A list has a key as a whole, and one for each element. Keys ascend within each run.
    """

    DTYPES = ("u1", "<i8", "<i8", "<u4", "<i8")

    keys: NDArray[np.uint8]
    key_bounds: Indices
    starts: Indices
    rows: NDArray[np.uint32]
    runs: Indices

    @classmethod
    def build(cls, metadatas: Iterable[tuple[int, dict[str, Any]]]) -> Self:
        """From pairs of a row and its metadata."""
        keys, key_bounds, starts, rows, runs = map(Spool, cls.DTYPES)
        for bounds in key_bounds, starts, runs:
            bounds.append([0])
        for sorted_keys, counts, having in _runs(metadatas):
            key_bounds.append(list(accumulate(map(len, sorted_keys), initial=len(keys)))[1:])
            keys.append(b"".join(sorted_keys))
            starts.append(len(rows) + counts.cumsum())
            rows.append(having)
            runs.append([len(starts) - 1])
        return cls(*(spool.finish() for spool in (keys, key_bounds, starts, rows, runs)))

    def fits(self, n_passages: int) -> bool:
        n_keys = len(self.starts) - 1
        return (
            min(n_keys, len(self.runs) - 1) >= 0
            and are_bounds(self.key_bounds, n_keys, len(self.keys))
            and are_bounds(self.starts, n_keys, len(self.rows))
            and are_bounds(self.runs, len(self.runs) - 1, n_keys)
        )

    def meeting(self, condition: Condition, n_rows: int) -> Mask:
        mask = self._within(condition.field, condition.ranges, n_rows)
        if any(low == MISSING for low, _ in condition.ranges):
            mask |= ~self._within(condition.field, [Range(b"", after_all(b""))], n_rows)
        return mask

    def spans(self, field: str, ranges: Iterable[Range]) -> Iterator[tuple[int, int]]:
        """The numbers of the field's keys within the ranges, as starts and stops."""
        keys, bounds = self.keys.data, self.key_bounds.data
        numbers, prefix = range(len(self.starts)), _prefix(field)

        def key(number: int) -> bytes:
            return keys[bounds[number] : bounds[number + 1]].tobytes()

        try:
            for first, last in pairwise(self.runs.tolist()):
                first = bisect_left(numbers, prefix, first, last, key=key)
                last = bisect_left(numbers, after_all(prefix), first, last, key=key)
                for low, high in ranges:
                    start = bisect_left(numbers, prefix + low, first, last, key=key)
                    if start < last and key(start) < prefix + high:
                        yield start, bisect_left(numbers, prefix + high, start, last, key=key)
        except (IndexError, ValueError) as error:
            raise self.damaged(error) from error

    def keys_between(self, start: int, stop: int) -> list[bytes]:
        bounds = self.key_bounds[start : stop + 1]
        content = self.keys[bounds[0] : bounds[-1]].tobytes()
        return [content[low:high] for low, high in pairwise((bounds - bounds[0]).tolist())]

    def _within(self, field: str, ranges: Iterable[Range], n_rows: int) -> Mask:
        starts, mask = self.starts.data, np.zeros(n_rows, bool)
        try:
            for start, stop in self.spans(field, ranges):
                mask[self.rows[starts[start] : starts[stop]]] = True
        except (IndexError, ValueError) as error:
            raise self.damaged(error) from error
        return mask


def _prefix(field: str) -> bytes:
    """No UTF-8 has the byte 254, so no field's prefix begins another's."""
    return field.encode("utf-8", "surrogatepass") + b"\xfe"


def _runs(metadatas: Iterable[tuple[int, dict[str, Any]]]) -> Iterator[tuple[list[bytes], Indices, Any]]:
    """For each run: its keys, how many rows have each, and those rows."""
    numbers: dict[bytes, int] = {}
    entries, rows, key_bytes = array("I"), array("I"), 0
    for row, metadata in metadatas:
        for field, value in fields_of(metadata):
            prefix = _prefix(field)
            for each in (value, *value) if isinstance(value, list) else (value,):
                key = prefix + sort_key(each)
                if key not in numbers:
                    numbers[key] = len(numbers)
                    key_bytes += _KEY_BYTES + 2 * len(key)
                entries.append(numbers[key])
                rows.append(row)
        if key_bytes + _ENTRY_BYTES * len(rows) > _RUN_BYTES:
            yield _sorted_run(numbers, entries, rows)
            numbers, entries, rows, key_bytes = {}, array("I"), array("I"), 0
    if rows:
        yield _sorted_run(numbers, entries, rows)


def _sorted_run(numbers: dict[bytes, int], entries: Any, rows: Any) -> tuple[list[bytes], Indices, Any]:
    keys, ranks = sorted(numbers), np.empty(len(numbers), np.int64)
    ranks[[numbers[key] for key in keys]] = np.arange(len(keys))
    ranks = ranks[np.asarray(entries)]
    return keys, np.bincount(ranks), np.sort(ranks << 32 | np.asarray(rows)).astype(np.uint32)
