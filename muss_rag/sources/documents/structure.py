"""What every format is read into: a title and a flat list of blocks."""

import re
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise
from operator import itemgetter
from pathlib import Path
from typing import Any, Literal

from muss_rag.sources import limits
from muss_rag.sources.decoding import storable

SENTENCE_END = re.compile(r"[.!。！।۔][\"'”’»)\]]?\Z")
_offset = itemgetter(0)

# What a reader leaves out, in the words of the warning.
COMMENTS = "comments"
HIDDEN = "hidden parts"
MENUS = "menus and footers"
PICTURES = "pictures, charts and embedded objects"
RUNNING = "running headers and page numbers"
STRUCK = "struck-out or deleted stretches"


# The `place_key` of a file that has lines.
LINE = "line"
MOST_LABELS = 8
# How far past the last word that was found the next is looked for.
_REACH = 300

# "joined" is several blocks in one.
Kind = Literal["heading", "paragraph", "item", "code", "table", "caption", "label", "joined"]
Places = list[tuple[int, int]]


@dataclass(slots=True)
class Block:
    """A heading, a paragraph, a list's item with its number, code, or a table, whose text is its caption.

    A heading with no text only ends the sections before it. A "caption" is that of a picture, or its `alt`
    text. A "label" names the blocks after it that have it among their `labels`, as a tab or a note does.
    """

    kind: Kind
    text: str
    # A heading's rank, from 1, or the number of header rows of a table.
    level: int = 0
    rows: list[list[str]] = field(default_factory=list)
    # Pairs of an offset in `text`, or a row of a table, and the line, page, slide or cell that starts there.
    places: Places = field(default_factory=list)
    # Outermost first. Those of a label end with its own text.
    labels: tuple[str, ...] = ()

    def places_between(self, start: int, end: int) -> Places:
        """The places of that part, counted from its start."""
        first, last = bisect_left(self.places, start, key=_offset), bisect_left(self.places, end, key=_offset)
        if first and (first == len(self.places) or self.places[first][0] > start):
            first -= 1
        return [(max(offset - start, 0), number) for offset, number in self.places[first:last]]

    def part(self, start: int, end: int) -> "Block":
        return replace(self, text=self.text[start:end], places=self.places_between(start, end))

    def trimmed(self) -> "Block":
        """Without the empty lines around it."""
        start, end = len(self.text) - len(self.text.lstrip("\n")), len(self.text.rstrip())
        return self.part(start, end) if end - start < len(self.text) else self

    def rewritten(self, text: str) -> "Block":
        """With a text from which something was taken out, and its places where they now are."""
        if text == self.text or self.rows:
            return replace(self, text=text)
        spans = pairwise([*self.places, (len(self.text), 0)])
        stretches = [(storable(self.text[start:end]), number) for (start, number), (end, _) in spans]
        return replace(self, text=text, places=located(text, stretches))


@dataclass
class Document:
    path: Path
    blocks: list[Block] = field(default_factory=list)
    title: str = ""
    metadata: dict[str, Any] = field(default_factory=dict)
    # What the numbers in the blocks' places count. If it is empty, they are not the file's own.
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


def joined(blocks: list[Block], separator: str = "\n\n") -> Block:
    if len(blocks) == 1:
        return blocks[0]
    places, offset = [], 0
    for block in blocks:
        places += [(offset + start, number) for start, number in block.places]
        offset += len(block.text) + len(separator)
    return Block("joined", separator.join(block.text for block in blocks), places=places)


def located(text: str, stretches: list[tuple[str, int]]) -> Places:
    """The places in a text that was made from these stretches, each of which has the number of its place."""
    places, end = Places(), 0
    for stretch, number in stretches:
        start = None
        for word in stretch.split():
            if (found := text.find(word, end, end + len(word) + _REACH)) >= 0:
                start, end = found if start is None else start, found + len(word)
        if not places or number != places[-1][1]:
            places.append((0 if not places else max(end - 1, 0) if start is None else start, number))
    return places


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
