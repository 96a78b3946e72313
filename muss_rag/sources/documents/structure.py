"""What every format is read into: a title and a flat list of blocks."""

import re
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import Any, Literal

from muss_rag.sources import limits

SENTENCE_END = re.compile(r"[.!。！।۔][\"'”’»)\]]?\Z")
_offset = itemgetter(0)

# What a reader leaves out, in the words of the warning.
COMMENTS = "comments"
HIDDEN = "hidden parts"
MENUS = "menus and footers"
PICTURES = "pictures, charts and embedded objects"
RUNNING = "running headers and page numbers"
STRUCK = "struck-out or deleted stretches"


@dataclass(slots=True)
class Block:
    """A heading, a paragraph, a list's item with its label, code, or a table, whose text is its caption.

    A heading with no text only ends the sections before it.
    """

    kind: Literal["heading", "paragraph", "item", "code", "table"]
    text: str
    # A heading's rank, from 1, or the number of header rows of a table.
    level: int = 0
    rows: list[list[str]] = field(default_factory=list)
    # Pairs of an offset in `text`, or a row of a table, and the line, page, slide or cell that starts there.
    places: list[tuple[int, int]] = field(default_factory=list)

    def places_between(self, start: int, end: int) -> list[tuple[int, int]]:
        """The places of that part, counted from its start."""
        first, last = bisect_left(self.places, start, key=_offset), bisect_left(self.places, end, key=_offset)
        if first and (first == len(self.places) or self.places[first][0] > start):
            first -= 1
        return [(max(offset - start, 0), number) for offset, number in self.places[first:last]]


@dataclass
class Document:
    path: Path
    blocks: list[Block] = field(default_factory=list)
    title: str = ""
    metadata: dict[str, Any] = field(default_factory=dict)
    # The metadata key for the numbers in the blocks' places.
    place_key: str = "page"
    left_out: Counter[str] = field(default_factory=Counter)
    _repeated: int = 0

    def count_repeated(self, size: int) -> None:
        """Call before spelling out what a file states once, such as a cell that spans a million others."""
        self._repeated += size
        what = f"{self.path}, with its merged and missing cells spelled out,"
        limits.check_size(what, self._repeated, limits.MAX_REPEATED_BYTES)


def list_item(label: str, text: str, depth: int) -> Block:
    """`depth` counts from 0. A list in a list is indented."""
    return Block("item", "  " * min(depth, 8) + f"{label} {text}".strip())


def placed(blocks: list[Block], number: int) -> list[Block]:
    for block in blocks:
        block.places = [(0, number)]
    return blocks


def whole_number(text: str | None, default: int) -> int:
    """An attribute's value, where a damaged one should not cost the whole file."""
    try:
        return int((text or "").strip()[:10])
    except ValueError:
        return default
