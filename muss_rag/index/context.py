"""The `context` option: each hit grows by its neighbours, and hits that touch become one."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, takewhile, zip_longest

import numpy as np
from numpy.typing import NDArray

from muss_rag.index.joining import joined_metadata, joined_text
from muss_rag.index.scan.scope import Scope
from muss_rag.index.storage.table import Passage
from muss_rag.retrieval.options import CheckedOptions
from muss_rag.retrieval.source import Hit

# Rows that follow one another in a document.
Run = tuple[int, ...]


def with_context(
    hits: list[Hit], scope: Scope, options: CheckedOptions, count_tokens: Callable[[str], int]
) -> list[Hit]:
    """Within `max_tokens`, each pick in turn takes its nearest neighbours, or is left out if too long."""
    if not options.context or not hits:
        return hits
    ids, snapshot = [hit.id for hit in hits], scope.snapshot
    keys = snapshot.keys(ids)
    picks = snapshot.rows(np.array([keys[id] for id in ids])).tolist()
    reader = _Reader(scope, options.length_function or count_tokens, options.max_tokens)
    for pick in picks:
        reader.take(pick, options.context)
    joined: dict[int, Hit] = {}  # By the first row of each run.
    for pick, hit in zip(picks, hits, strict=True):
        if (run := reader.runs.get(pick)) and run[0] not in joined:
            passages = reader.passages(run)
            metadata = joined_metadata(hit.metadata, passages)
            joined[run[0]] = replace(hit, text=joined_text(passages), metadata=metadata)
    return list(joined.values())


class _Reader:
    """The rows that are taken so far, each with its run, and the tokens that are left."""

    def __init__(self, scope: Scope, count_tokens: Callable[[str], int], max_tokens: int | None) -> None:
        self.runs: dict[int, Run] = {}
        self._scope, self._count_tokens, self._left = scope, count_tokens, max_tokens
        self._passages: dict[int, Passage] = {}
        self._tokens: dict[Run, int] = {}

    def take(self, pick: int, width: int) -> None:
        order = self._scope.order
        width = min(width, len(order.after))
        after, before = (list(islice(_walk(pick, links), width)) for links in (order.after, order.before))
        # What follows a passage comes first, since that is what a lead-in announces.
        nearest = [pick, *(row for pair in zip_longest(after, before) for row in pair if row is not None)]
        size = len(nearest)
        if self._left is not None:
            left = self._left

            def is_too_long(size: int) -> bool:
                return self._cost(self._run(nearest[:size])) > left

            if is_too_long(size):
                size = bisect_left(range(1, size), True, key=is_too_long)
            if not size:
                return
            self._left -= self._cost(self._run(nearest[:size]))
        run = self._run(nearest[:size])
        self.runs.update(dict.fromkeys(run, run))

    def passages(self, run: Run) -> list[Passage]:
        if new := [row for row in run if row not in self._passages]:
            self._passages.update(zip(new, self._scope.passages(np.array(new)), strict=True))
        return [self._passages[row] for row in run]

    def _run(self, rows: list[int]) -> Run:
        """These neighbours in their order, with the runs that they touch."""
        order, given = self._scope.order, set(rows)

        def reach(links: NDArray[np.int32]) -> list[int]:
            return list(takewhile(lambda row: row in given or row in self.runs, _walk(rows[0], links)))

        return *reversed(reach(order.before)), rows[0], *reach(order.after)

    def _cost(self, run: Run) -> int:
        """Its tokens, less those of the runs within it. The tokens of joined texts need not add up."""
        if run not in self._tokens:
            self._tokens[run] = self._count_tokens(joined_text(self.passages(run)))
        within = {self.runs[row][0] for row in run if row in self.runs}
        return self._tokens[run] - sum(self._tokens[self.runs[first]] for first in within)


def _walk(row: int, links: NDArray[np.int32]) -> Iterator[int]:
    while (row := links.item(row)) >= 0:
        yield row
