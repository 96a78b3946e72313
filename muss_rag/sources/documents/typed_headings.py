"""Headings that only look like headings, since their author made them large or bold by hand."""

import re
from collections import Counter

from muss_rag.sources.documents.structure import SENTENCE_END, Block

_LONGEST_HEADING = 150
# How many times the size of the body's text a heading's is, at least.
HEADING_SIZE = 1.12


def looks_like_heading(text: str, size: float, is_bold: bool, usual_size: float) -> bool:
    is_name = (
        len(text) <= _LONGEST_HEADING and not SENTENCE_END.search(text) and re.search(r"[^\W\d]{2}", text)
    )
    stands_out = size > HEADING_SIZE * usual_size or (
        is_bold and size > 0.95 * usual_size and text[-1] != ":"
    )
    return bool(is_name and stands_out and not re.match(r"(?:Figure|Table) \d|.* … ", text))


class Looks:
    """The size and weight of each paragraph of a word processor's document."""

    def __init__(self) -> None:
        self.runs: list[tuple[float, bool]] = []
        self._characters = Counter[tuple[float, bool]]()
        # The block is held so that no other can get its id.
        self._of_blocks: dict[int, tuple[Block, float, bool]] = {}

    def add_run(self, text: str | None, size: float, is_bold: bool) -> None:
        if text and text.strip():
            self.runs.append((size, is_bold))
            self._characters[size, is_bold] += len(text)

    def paragraph(self, text: str) -> Block:
        """The paragraph that has the `runs`."""
        block = Block("paragraph", text)
        if self.runs:
            self._of_blocks[id(block)] = block, min(self.runs)[0], all(is_bold for _, is_bold in self.runs)
        return block

    def mark_headings(self, blocks: list[Block]) -> None:
        """They rank by size, below the headings that have a style. One with no text under it is none."""
        usual, is_usually_bold = max(self._characters, key=self._characters.__getitem__, default=(0, False))
        found = []
        # The size of the typed heading that follows: 0 if text does, and None if nothing does.
        below: float | None = None
        for block in reversed(blocks):
            _, size, is_bold = self._of_blocks.get(id(block), (block, 0, False))
            is_typed = size and looks_like_heading(block.text, size, is_bold and not is_usually_bold, usual)
            if is_typed and below is not None and below < size:
                found.append((block, below := size))
            else:
                below = None if block.kind == "heading" else 0
        styled = max((block.level for block in blocks if block.kind == "heading"), default=0)
        sizes = sorted({size for _, size in found}, reverse=True)
        levels = {size: level for level, size in enumerate(sizes, start=styled + 1)}
        for block, size in found:
            block.kind, block.level = "heading", levels[size]
