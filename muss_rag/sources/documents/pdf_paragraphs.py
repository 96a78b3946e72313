"""A PDF's lines to headings and paragraphs, which run on across columns and pages."""

import re
from collections import Counter
from itertools import pairwise

from muss_rag.sources.documents.grid import Cell, table_blocks
from muss_rag.sources.documents.pdf_layout import (
    BULLET,
    LABEL,
    VALUE,
    Fragment,
    Grid,
    GridCell,
    from_the_top,
    in_one_line,
    usual_size,
)
from muss_rag.sources.documents.structure import SENTENCE_END, Block, Document, placed
from muss_rag.sources.documents.typed_headings import HEADING_SIZE, looks_like_heading

_ITEM = re.compile(rf"(?:{LABEL.pattern}) ")
# What may stand above the rest of a table on a new page: the end of a cell, or a note that it goes on.
_CARRIED_OVER = re.compile(r"[a-z].{0,100}$|.{0,100}\b[Cc]ont(?:inued|'d|\.)")
_WORD = re.compile(r"[^\W\d_]+(?:-[^\W\d_]+)*")
_UNSPACED = re.compile(r"[\u3000-\u30ff\u4e00-\u9fff\uff00-\uffef]{2}")
_KEEP_THEIR_HYPHEN = {"self", "well", "non", "half", "full", "cross", "third", "long", "short", "high", "low"}

Paragraph = list[Fragment]


def pdf_blocks(
    document: Document, pages: list[list[Fragment]], laid_out: list[Fragment | Grid]
) -> list[Block]:
    size = usual_size(pages)
    words = _whole_words([fragment.text for page in pages for fragment in page])
    parts = _paragraphs(laid_out, size)
    headings = {id(part) for part in parts if isinstance(part, list) and _is_heading(part, size)}
    sizes = {round(part[0].size) for part in parts if isinstance(part, list) and id(part) in headings}
    levels = {size: level for level, size in enumerate(sorted(sizes, reverse=True), start=1)}
    blocks: list[Block] = []
    for at, part in enumerate(parts):
        if isinstance(part, Grid):
            if at and isinstance(above := parts[at - 1], Grid) and above.page == part.page - 1:
                parts[at] = part = _in_columns_of(above, part)
            before = next(
                (b for b in reversed(blocks[-2:]) if b.rows or not _CARRIED_OVER.match(b.text)), None
            )
            blocks += _table(document, part, before, words)
            continue
        text, starts = _joined([line.text for line in part], words, _line_ends(part))
        places = [(start, line.page) for start, line in zip(starts, part, strict=True)]
        block = Block("item" if _ITEM.match(text) else "paragraph", re.sub(f"^{BULLET} ", "- ", text))
        block.places = [places[0], *(place for before, place in pairwise(places) if place[1] != before[1])]
        if id(part) in headings:
            block.kind, block.level = "heading", levels[round(part[0].size)]
        blocks.append(block)
    return blocks


def _in_columns_of(above: Grid, grid: Grid) -> Grid:
    """A column that is empty all down a page shows only on the page before."""
    under = [
        [at for at, (start, end) in enumerate(above.columns) if left < end and start < right]
        for left, right in grid.columns
    ]
    own = {places[0]: at for at, places in enumerate(under) if len(places) == 1}
    if len(own) < len(under) or any(len(row) < len(under) for row in grid.rows):
        return grid
    places = range(len(above.columns))
    rows = [[row[own[at]] if at in own else GridCell([]) for at in places] for row in grid.rows]
    return Grid(rows, grid.page, above.columns)


def _table(document: Document, grid: Grid, before: Block | None, words: set[str]) -> list[Block]:
    """A table that goes on from the page before keeps its header, whether or not the page repeats it."""
    cells = [[_cell(cell, words) for cell in row] for row in grid.rows]
    blocks = placed(table_blocks(document, cells), grid.page)
    table = blocks[0]
    if (
        before
        and before.rows
        and table.rows
        and before.places[0][1] == grid.page - 1
        and not _has_header(grid, before)
    ):
        header = before.rows[: before.level]
        if len(header[0]) == len(table.rows[0]) and header[0] != table.rows[0]:
            # What looked like a caption is a label for the rows under it.
            table.rows = header + [[table.text]] * bool(table.text) + table.rows
            table.text, table.level = "", before.level
    return blocks


def _has_header(grid: Grid, before: Block) -> bool:
    """Whether its first row is bold, or has only words where the row before has numbers."""
    first = [line for cell in grid.rows[0] for line in cell.lines]
    if len(first) < 2 or any(VALUE.fullmatch(line.text) for line in first):
        return False
    is_full = all(cell.lines and cell.lines[0].text[0].isupper() for cell in grid.rows[0])
    return all(line.is_bold for line in first) or (is_full and any(map(VALUE.fullmatch, before.rows[-1])))


def _cell(cell: GridCell, words: set[str]) -> Cell:
    is_level = all(fragment.turn == 1 for fragment in cell.lines)
    lines = [line.text for line in (map(in_one_line, from_the_top(cell.lines)) if is_level else cell.lines)]
    text = _joined(lines, words, [line[-1].isdigit() for line in lines])[0]
    return Cell([Block("paragraph", text)] if text else [], cell.columns, cell.rows)


def _paragraphs(parts: list[Fragment | Grid], usual: float) -> list[Paragraph | Grid]:
    lines = [part for part in parts if isinstance(part, Fragment)]
    drops = Counter(round(drop, 1) for a, b in pairwise(lines) if 0.8 < (drop := _drop(a, b)) < 2.6)
    # Where most paragraphs have one line, the commonest step is that between paragraphs.
    leading = min((drop for drop, count in drops.items() if 4 * count >= max(drops.values())), default=1.2)
    found: list[Paragraph | Grid] = []
    for at, part in enumerate(parts):
        if isinstance(part, Grid):
            found.append(part)
            continue
        before = parts[at - 1] if at else None
        if isinstance(before, Fragment) and _drop(before, part) > 0:
            near = (line for line in parts[max(at - 6, 0) : at + 5] if isinstance(line, Fragment))
            column = (line for line in near if line.left < before.right and before.left < line.right + 1)
            margin = max((line.right for line in column), default=before.right)
            held = next(p for p in reversed(found) if isinstance(p, list) and p[-1] is before)
            paragraph = held if _runs_on(held, part, margin, leading) else None
        else:
            paragraph = None
        if not paragraph and part.field is None and part.size <= HEADING_SIZE * usual:
            paragraph = _interrupted(found, part)
        if paragraph:
            paragraph.append(part)
        else:
            found.append([part])
    return found


def _drop(above: Fragment, below: Fragment) -> float:
    """How many times the font's size the second line is further down, or 0 if it is on another page."""
    return (above.baseline - below.baseline) / above.size if above.page == below.page else 0


def _is_alike(a: Fragment, b: Fragment) -> bool:
    return abs(a.size - b.size) < 0.08 * a.size


def _ends_sentence(line: Fragment) -> bool:
    return bool(
        SENTENCE_END.search(re.sub(r" \[\w+\]$", "", line.text[-20:])) or line.text.endswith(("?", ":"))
    )


def _runs_on(paragraph: Paragraph, line: Fragment, margin: float, leading: float) -> bool:
    """Whether a line goes on with the paragraph right above it."""
    last = paragraph[-1]
    is_ended, is_spaced = _ends_sentence(last), _drop(last, line) > 1.2 * leading
    if not _is_alike(last, line) or (re.match(f"{BULLET} ", line.text) and line.text[0] not in "–-"):
        return False
    if _ITEM.match(line.text) and (is_ended or is_spaced or _ITEM.match(paragraph[0].text)):
        return False
    if not is_ended and line.text[0].islower() and _drop(last, line) < 2 * leading:
        return True
    if is_spaced or (last.is_bold != line.is_bold and (is_ended or len(paragraph) == 1)):
        return False
    # A sentence's end is the paragraph's if the next word would have fitted, or if that is indented.
    word = (line.right - line.left) * (len(line.text.split()[0]) + 2) / len(line.text)
    return not is_ended or (last.right + word > margin and line.left < last.left + last.size / 2)


def _interrupted(found: list[Paragraph | Grid], line: Fragment) -> Paragraph | None:
    """The unfinished sentence that a line on a new page or column goes on with, past notes and tables."""
    is_lower = line.text[0].islower()
    for part in reversed(found[-12:]):
        if isinstance(part, Grid) or part[-1].size < 0.92 * line.size:
            continue
        last = part[-1]
        if is_lower and re.match(r"(?:Figure|Fig\.|Table) \d+[:.]", part[0].text):
            continue
        is_elsewhere = last.page == line.page - 1 or (last.page == line.page and line.left > last.right)
        is_open = not _ends_sentence(last) and (is_lower or len(last.text.split()) > 4 or len(part) > 1)
        is_alike = _is_alike(last, line) and (is_lower or last.is_bold == line.is_bold)
        return part if is_elsewhere and is_open and is_alike and not _ITEM.match(line.text) else None
    return None


def _is_heading(paragraph: Paragraph, usual: float) -> bool:
    text, is_bold = " ".join(line.text for line in paragraph), all(line.is_bold for line in paragraph)
    return looks_like_heading(text, paragraph[0].size, is_bold, usual)


def _line_ends(paragraph: Paragraph) -> list[bool]:
    """Which lines were ended on purpose, as in an address or in code, and not by the margin."""
    width = max(line.right - line.left for line in paragraph)
    return [
        line.field is not None
        or (_drop(line, below) > 0 and line.right - line.left < 0.6 * width and not line.text.endswith("-"))
        for line, below in pairwise(paragraph)
    ]


def _whole_words(lines: list[str]) -> set[str]:
    """The document's words, but for the halves at the two ends of a hyphenated line break."""
    words: set[str] = set()
    for before, line in pairwise(["", *lines]):
        found = _WORD.findall(line.lower())
        words.update(found[before.endswith("-") : len(found) - line.endswith("-")])
    return words


def _joined(lines: list[str], words: set[str], ended: list[bool] | None = None) -> tuple[str, list[int]]:
    """The lines as running text, and where each starts in it."""
    pieces, starts = [], [0]
    for at, (line, below) in enumerate(pairwise(lines)):
        if line.endswith("-") and line[-2:-1].isalnum() and not re.match(r"(?:and|or|und|oder) ", below):
            piece = line if _keeps_hyphen(line, below, words) else line[:-1]
        elif (ended and ended[at]) or " … " in line:
            piece = line + "\n"
        else:
            piece = line if _UNSPACED.fullmatch(line[-1] + below[0]) else line + " "
        pieces.append(piece)
        starts.append(starts[-1] + len(piece))
    return "".join(pieces + lines[-1:]), starts


def _keeps_hyphen(line: str, below: str, words: set[str]) -> bool:
    """With no dictionary, the rest of the document says whether this is one word or a compound."""
    start = _WORD.match(below.lower())
    if not (line[-2].isalpha() and start and below[0].isupper() == line[-3:-1].isupper()):
        return True
    first, second = _WORD.findall(line[-80:].lower())[-1], start[0]
    if first + second in words:
        return False
    are_words = min(len(first), len(second)) > 3 and {first, second} <= words
    return f"{first}-{second}" in words or are_words or first in _KEEP_THEIR_HYPHEN or "-" in second
