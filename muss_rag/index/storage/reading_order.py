"""Which document each passage of an index belongs to, and which passages stand before and after it."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices
from muss_rag.index.filters.columns import Mask
from muss_rag.index.filters.order import NUMBER, TEXT, after, after_all
from muss_rag.index.filters.tree import Range
from muss_rag.index.storage.snapshot import Snapshot
from muss_rag.retrieval.source import SOURCE_KEY

# The metadata key under which an index keeps a LlamaIndex node's offset in its source document.
OFFSET_KEY = "_start_char_idx"
# Only a hit that is joined from several nodes has this one: where it ends in their source document.
END_KEY = "_end_char_idx"
# Positions that several passages can share, from coarse to fine.
_PLACES = ("row", "page", "page_number", "slide", "cell", "start_line")
# Positions that no two share. One that repeats was counted from several starts, and so gives no order.
_COUNTS = ("chunk_index", "start_index", OFFSET_KEY)
_NUMBERS = [Range(NUMBER, TEXT)]
_NAMES = [*_NUMBERS, Range(after(TEXT), after_all(b""))]
_CACHED_FILTERS = 8


class ReadingOrder(NamedTuple):
    """Read-only arrays by row, with the rows numbered through the parts. -1 stands for none.

    Documents are numbered below `n_documents`. Rows of one document share a number in `ties` if their
    positions do not tell them apart, and then follow the order of adding. A deleted row has -1 throughout.
    """

    documents: NDArray[np.int32]
    before: NDArray[np.int32]
    after: NDArray[np.int32]
    ties: NDArray[np.int32]
    n_documents: int


# By the identity of a filter's masks, which are held so that no others can take it.
_orders: WeakKeyDictionary[Snapshot, tuple[ReadingOrder, dict[int, tuple[object, ReadingOrder]]]]
_orders = WeakKeyDictionary()


def reading_order(snapshot: Snapshot, allowed: Sequence[Mask | None] | None = None) -> ReadingOrder:
    """Worked out once for a snapshot. `allowed` is what `Snapshot.allowed` gave for a filter.

    A row that the filter leaves out is a gap: it has no neighbours, and is nobody's. It keeps its document.
    """
    if (known := _orders.get(snapshot)) is None:
        known = _orders[snapshot] = _whole_order(snapshot), {}
    whole, filtered = known
    if allowed is None or not whole.n_documents:
        return whole
    if (entry := filtered.get(id(allowed))) is None:
        if len(filtered) >= _CACHED_FILTERS:
            filtered.clear()
        entry = filtered[id(allowed)] = allowed, _within(whole, np.concatenate(allowed))  # type: ignore[arg-type]
    return entry[1]


def _whole_order(snapshot: Snapshot) -> ReadingOrder:
    bases = np.cumsum([0, *map(len, snapshot.segments)])
    n_rows, sources = int(bases[-1]), _documents(snapshot)
    if sources is None:
        nothing = _by_row(n_rows, bases[:0], bases[:0])
        return ReadingOrder(nothing, nothing, nothing, nothing, 0)
    rows = np.concatenate(
        [base + part.live_rows() for base, part in zip(bases, snapshot.parts, strict=False)]
    )
    rows = rows[sources[rows] >= 0]
    rows, ties = _sorted(rows, sources[rows])
    documents = _by_row(n_rows, rows, ties)
    for field in (*_PLACES, *_COUNTS):
        if len(rows) and (ranks := _ranks(snapshot, field, _NUMBERS)) is not None:
            rows, ties = _refined(rows, ties, ranks[rows], must_differ=field in _COUNTS)
    linked = np.flatnonzero(np.diff(documents[rows]) == 0)
    first, second = rows[linked], rows[linked + 1]
    links = _by_row(n_rows, second, first), _by_row(n_rows, first, second)
    return ReadingOrder(documents, *links, _by_row(n_rows, rows, ties), int(documents.max()) + 1)


def _documents(snapshot: Snapshot) -> Indices | None:
    """`source` wins, since LlamaIndex's readers make a source node of each page or section of one file."""
    documents, nodes = _ranks(snapshot, "source", _NAMES), _ranks(snapshot, SOURCE_KEY, _NAMES)
    if documents is None:
        return nodes
    if (sheets := _ranks(snapshot, "sheet", _NAMES)) is not None:  # Each sheet counts its own rows.
        documents = np.where(documents < 0, -1, documents * (sheets.max() + 2) + sheets + 1)
    if nodes is None:
        return documents
    return np.where((documents < 0) & (nodes >= 0), documents.max() + 1 + nodes, documents)


def _ranks(snapshot: Snapshot, field: str, ranges: list[Range]) -> Indices | None:
    """For each row, the rank of its value among the field's values, or -1. None if no row has a value."""
    spans, n_rows = [], 0
    for part in snapshot.parts:
        spans += [(part.columns, n_rows, *span) for span in part.columns.spans(field, ranges)]
        n_rows += len(part.segment)
    if not spans:
        return None
    numbers = np.arange(sum(stop - start for _, _, start, stop in spans))
    if len(spans) > 1:
        keys = [key for columns, _, start, stop in spans for key in columns.keys_between(start, stop)]
        order, sorted_numbers = _sorted(numbers, np.array(keys, object))
        numbers[order] = sorted_numbers
    ranks, at = np.full(n_rows, -1), 0
    for columns, base, start, stop in spans:
        starts = columns.starts[start : stop + 1]
        try:
            # A list's own key comes after those of its elements, and so stands.
            ranks[base:][columns.rows[starts[0] : starts[-1]]] = numbers[at : at + stop - start].repeat(
                np.diff(starts)
            )
        except (IndexError, ValueError) as error:
            raise columns.damaged(error) from error
        at += stop - start
    return ranks


def _sorted(rows: Indices, values: NDArray[np.generic]) -> tuple[Indices, Indices]:
    """The rows by their values, equal ones staying in order, and the rank of each one's value."""
    order = values.argsort(kind="stable")
    values, ranks = values[order], np.zeros(len(rows), np.int64)
    np.cumsum(values[1:] != values[:-1], out=ranks[1:])
    return rows[order], ranks


def _refined(rows: Indices, ties: Indices, ranks: Indices, must_differ: bool) -> tuple[Indices, Indices]:
    """Sorts each group of tied rows by a position, if all of the group have one."""
    is_unusable, values = np.zeros(ties[-1] + 1, bool), ties * (ranks.max() + 2)
    is_unusable[ties[ranks < 0]] = True
    if must_differ:
        is_unusable[ties[1:][np.diff(np.sort(values + ranks)) == 0]] = True
    return _sorted(rows, values + np.where(is_unusable[ties], 0, ranks))


def _within(whole: ReadingOrder, is_allowed: Mask) -> ReadingOrder:
    first = np.flatnonzero(is_allowed)
    second = whole.after[first]
    is_linked = (second >= 0) & is_allowed[second]
    first, second, n_rows = first[is_linked], second[is_linked], len(is_allowed)
    return whole._replace(before=_by_row(n_rows, second, first), after=_by_row(n_rows, first, second))


def _by_row(n_rows: int, rows: NDArray[np.integer], values: NDArray[np.integer]) -> NDArray[np.int32]:
    array = np.full(n_rows, -1, np.int32)
    array[rows] = values
    array.flags.writeable = False
    return array
