"""The signals that come from a passage's place in its document.

`places` has four rows: each passage's own row in the source, its document, and the rows before and after it.
"""

from muss_rag._arrays import Indices, Scores
from muss_rag._compiled import kernel
from muss_rag.retrieval.signals import table

_ROW, _DOCUMENT, _BEFORE, _AFTER = range(4)


@kernel
def measure_documents(places: Indices, values: Scores) -> None:
    """A neighbour that is no candidate counts as far from the query."""
    for i in range(places.shape[1]):
        for after in range(places.shape[1] if places[_AFTER, i] >= 0 else 0):
            if places[_ROW, after] == places[_AFTER, i]:
                for one, other in (i, after), (after, i):
                    values[table.NEIGHBOURS, one] = max(
                        values[table.NEIGHBOURS, one], values[table.NEAREST, other] + 3
                    )


@kernel
def compare_places(places: Indices, pick: int, strength: float, overlaps: Scores, values: Scores) -> None:
    for i in range(places.shape[1] if places[_DOCUMENT, pick] >= 0 else 0):
        if places[_DOCUMENT, i] == places[_DOCUMENT, pick]:
            values[table.SAME_SOURCE, i] = max(values[table.SAME_SOURCE, i], strength)
        if places[_ROW, i] == places[_BEFORE, pick] or places[_ROW, i] == places[_AFTER, pick]:
            values[table.ADJACENT, i] = max(values[table.ADJACENT, i], strength * (1 - overlaps[i]))
