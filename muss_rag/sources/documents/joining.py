"""Which neighbours under one heading become one passage.

A paragraph that reaches the least size stays a passage of its own where it can. Its copies in other files
then look alike, and the search returns it once.
"""

from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import NamedTuple
from zlib import crc32

from muss_rag.sources.documents.structure import SENTENCE_END, Block, joined
from muss_rag.sources.documents.window import Window

# In tokens. eval/splitting.py compares it with other sizes.
LEAST_SIZE = 64
# In characters. A shorter text says nothing by itself, even as a sentence.
_SCRAP_LENGTH = 30
_LEAD_IN_LENGTH = 100


def least_size(window: Window) -> float:
    return window.scaled(LEAST_SIZE)


def with_lead_ins(blocks: list[Block]) -> Iterator[tuple[list[Block], Block]]:
    """Each block with the paragraphs that lead into it. Code, a list or a table takes any paragraph."""
    held: list[Block] = []
    for at, block in enumerate(blocks, start=1):
        is_introduced = held and held[-1].text.endswith(":")
        introduces = at < len(blocks) and blocks[at].kind in ("code", "item", "table")
        if block.kind == "paragraph" and (introduces or (_leads_in(block) and not is_introduced)):
            held.append(block)
            continue
        # Up to three lead-ins go with the block. More are a menu, which would drown it.
        if len(held) > 3:
            yield from (([], each) for each in held[:-1])
            del held[:-1]
        yield held, block
        held = []
    yield from (([], each) for each in held)


def _leads_in(block: Block) -> bool:
    """Words that end in a colon, a question, or a line that may be an unmarked heading."""
    text = block.text
    is_a_line = len(text) <= _LEAD_IN_LENGTH and "\n" not in text and not text[:1].isspace()
    return text.endswith(":") or (block.kind == "paragraph" and is_a_line and not SENTENCE_END.search(text))


class _Side(NamedTuple):
    """The pieces that are joined so far on one side of a boundary. `edge` is the one next to it."""

    edge: Block
    is_short: bool
    is_long_paragraph: bool
    is_fragment: bool


def _belongs(before: _Side, after: _Side) -> bool:
    """A caption goes with what is above it, and a lead-in with what is below it."""
    first, second = before.edge, after.edge
    if second.kind == "caption" or first.kind == "label":
        return second.kind == "caption"
    if second.kind == "label":
        return _leads_in(first)
    return first.text.endswith(":") or (second.kind == "code" and first.kind != "code")


def _is_short(before: _Side, after: _Side) -> bool:
    """Text after a label's body is not joined to it, since it would seem to stand under that label."""
    is_either_long = before.is_long_paragraph or after.is_long_paragraph
    return (before.is_short or after.is_short) and not is_either_long and before.edge.kind != "label"


def _turn(piece: Block) -> tuple[bool, int]:
    """When the boundary before a piece is looked at: last, if it opens with what may be a heading.

    From left to right, one new paragraph would move every later boundary. In a hash's order it moves few.
    """
    opening = Block("paragraph", piece.text.partition("\n\n")[0])
    return _leads_in(opening) and not opening.text.endswith(":"), crc32(piece.text.encode())


def join_neighbours(pieces: list[Block], prefix: str, window: Window, has_pages: bool) -> list[Block]:
    """Joins pieces that are too short to stand alone, as far as they fit the window after the prefix."""
    least = least_size(window)
    sizes = [0, *accumulate(window.tokens(piece.text) for piece in pieces)]
    # The passages so far: for the first piece of each its end, and for its end its first piece.
    ends, starts = {at: at + 1 for at in range(len(pieces))}, {at + 1: at for at in range(len(pieces))}

    def side(start: int, end: int, edge: Block) -> _Side:
        size, last = sizes[end] - sizes[start], pieces[end - 1]
        is_short, is_scrap = size < least, end - start == 1 and len(last.text) < _SCRAP_LENGTH
        is_open = last.kind == "caption" or not SENTENCE_END.search(last.text[-2:])
        # A short text under a label is a fact about that label, and one on a page keeps its page.
        if last.kind == "label" or has_pages:
            is_fragment = is_open and size < least / 3
        else:
            is_fragment = is_scrap or (is_open and is_short)
        is_long_paragraph = end - start == 1 and last.kind == "paragraph" and not is_short
        return _Side(edge, is_short, is_long_paragraph, is_fragment)

    def on_one_page(before: _Side, after: _Side) -> bool:
        return not has_pages or len({n for _, n in before.edge.places[-1:] + after.edge.places[:1]}) < 2

    rules: list[Callable[[_Side, _Side], bool]] = [
        _belongs,
        lambda before, after: _is_short(before, after) and on_one_page(before, after),
        lambda _, after: after.is_fragment,
        lambda before, after: (
            before.is_fragment and (before.edge.kind != "label" or after.edge.kind == "label")
        ),
    ]
    boundaries = sorted(range(1, len(pieces)), key=lambda at: _turn(pieces[at]))
    for rule in rules:
        for at in filter(ends.__contains__, boundaries):
            start, end = starts[at], ends[at]
            if rule(side(start, at, pieces[at - 1]), side(at, end, pieces[at])) and window.fits(
                prefix + "\n\n".join(piece.text for piece in pieces[start:end])
            ):
                ends[start], starts[end] = ends.pop(at), starts.pop(at)
    return [joined(pieces[start:end]) for start, end in ends.items()]
