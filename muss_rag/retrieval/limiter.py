"""The room that `max_per` and `max_tokens` leave beside some picks."""

from collections import Counter
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np

from muss_rag._arrays import Indices
from muss_rag.errors import InputError
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.source import Source
from muss_rag.selection.limits import Limits

# Counting tokens is slow, so the search for a passage that is short enough goes no deeper than this.
_DEEPEST_FOR_TOKENS = 10_000
# With less than this share of the tokens left, it goes only as deep as is cheap.
_WORTH_FILLING = 0.25


class Limiter:
    """It holds for one answer of the source, and reads a row's metadata and tokens only when it has to."""

    def __init__(self, source: Source, options: CheckedOptions) -> None:
        self._source, self._options = source, options
        self._caps = {key: most for key, most in (options.max_per or {}).items() if most < options.k}
        self._groups: dict[int, list[Hashable]] = {}
        self._costs: dict[int, float] = {}

    def limits(self, rows: Indices) -> Limits:
        """The same for the greedy loop."""
        numbers: dict[Hashable, int] = {None: -1}
        groups = [[numbers.setdefault(value, len(numbers)) for value in row] for row in self._groups_of(rows)]
        budget = self._options.max_tokens
        by_key = np.array(groups, np.int64).reshape(len(rows), len(self._caps)).T
        return Limits.of(len(rows), by_key, list(self._caps.values()), self._costs_of(rows, budget), budget)

    def fitting(self, picked: Indices, rows: Indices) -> Indices:
        """The positions of the rows that could each join the picks."""
        full = self._full(picked)
        groups = enumerate(self._groups_of(rows))
        positions = np.array([at for at, values in groups if full.isdisjoint(enumerate(values))], np.int64)
        if (left := self._tokens_left(picked)) is None:
            return positions
        return positions[np.array(self._costs_of(rows[positions], left)) <= left]

    def first_fit(self, picked: Indices, rows: Indices) -> Indices:
        """The positions of the rows that join the picks, when each in turn does if it fits, up to k."""
        taken: list[int] = []
        positions = self.fitting(picked, rows)
        while len(positions) and len(picked) < self._options.k:
            taken.append(positions[0])
            picked, positions = np.append(picked, rows[positions[0]]), positions[1:]
            positions = positions[self.fitting(picked, rows[positions])]
        return np.array(taken, np.int64)

    def is_worth_widening(self, picked: Indices, size: int) -> bool:
        """Whether to look past `size` candidates for more that fit."""
        if len(picked) >= self._options.k:
            return False
        if (left := self._tokens_left(picked)) is None:
            return True
        if left >= _WORTH_FILLING * (self._options.max_tokens or 0):
            return size < _DEEPEST_FOR_TOKENS
        return left > 0 and size < self._source.cheap_size

    def full_groups(self, picked: Indices) -> dict[str, list[Any]]:
        """For each key, the texts and numbers that no further hit may have as its value."""
        full = self._full(picked)
        return {
            key: [value for at, value in full if at == number and isinstance(value, str | int | float)]
            for number, key in enumerate(self._caps)
        }

    def _full(self, picked: Indices) -> set[tuple[int, Hashable]]:
        caps = list(self._caps.values())
        counts = Counter(group for values in self._groups_of(picked) for group in enumerate(values))
        return {
            (at, value) for (at, value), count in counts.items() if value is not None and count >= caps[at]
        }

    def _tokens_left(self, picked: Indices) -> float | None:
        budget = self._options.max_tokens
        return None if budget is None else budget - sum(self._costs_of(picked, budget))

    def _groups_of(self, rows: Indices) -> list[list[Hashable]]:
        if not self._caps:
            return [[]] * len(rows)
        if new := [row for row in rows.tolist() if row not in self._groups]:
            for row, metadata in zip(new, self._source.metadatas(np.array(new)), strict=True):
                self._groups[row] = [_as_group(_value(metadata, key)) for key in self._caps]
        return [self._groups[row] for row in rows.tolist()]

    def _costs_of(self, rows: Indices, most: float | None) -> list[float]:
        """Each row's tokens, or infinity where they are plainly more than `most`, which never grows."""
        if most is None:
            return [0] * len(rows)
        if new := [row for row in rows.tolist() if row not in self._costs]:
            for row, text in zip(new, self._source.texts(np.array(new)), strict=True):
                # A tokenizer gives every word at least one token.
                too_long = self._options.length_function is None and len(text.split()) > most
                self._costs[row] = np.inf if too_long else self._count(text)
        return [self._costs[row] for row in rows.tolist()]

    def _count(self, text: str) -> float:
        count: Any = (self._options.length_function or self._source.count_tokens)(text)
        if isinstance(count, bool) or not isinstance(count, Real) or not float(count) >= 0:
            raise InputError(
                f"length_function must return a text's number of tokens, and returned {count!r}."
            )
        return float(count)


def _value(metadata: dict[str, Any], key: str) -> Any:
    """As in a filter, "a.b" is the key "b" of the dictionary under "a", unless it is a key itself."""
    head, _, rest = key.partition(".")
    if key not in metadata and isinstance(metadata.get(head), dict):
        return _value(metadata[head], rest)
    return metadata.get(key)


def _as_group(value: Any) -> Hashable:
    """None for a passage that is not capped. A list or a dictionary is one value."""
    if value is None:
        return None
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return list, *map(_as_group, value)
    if isinstance(value, dict):
        return frozenset((key, _as_group(item)) for key, item in value.items())
    if isinstance(value, bool):  # Python takes True for 1.
        return bool, value
    return value if isinstance(value, Hashable) else repr(value).encode()
