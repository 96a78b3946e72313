"""The fragments of a PDF's page to lines in reading order, and tables.

A file draws a column to its end, and a table cell by cell. So a step to the right that does not go down
leads to the next cell of a row, and rows whose cells line up are a table.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise, zip_longest
from typing import NamedTuple

BULLET = r"[•◦▪▫‣●○■□∙·*–\ue000-\uf8ff-]"
LABEL = re.compile(rf"{BULLET}|\(?(?:\d{{1,3}}|[a-z]|[ivx]{{2,4}})[.)]")
# A number, an amount or a date, perhaps with a short unit.
VALUE = re.compile(r"[^\w]{0,3}\d[\d\W]{0,30}(?:[^\W\d]{1,3}\W?)?")
MOST_COLUMNS = 60

_SECTION_NUMBER = re.compile(r"(?:\d{1,2}|[A-Z])(?:\.\d{1,2})*\.?")
_MOST_LINES_IN_A_CELL = 12

Extent = tuple[float, float]


class Fragment(NamedTuple):
    """Text on one line with no wide gap in it. `baseline` grows up the page."""

    text: str
    left: float
    right: float
    baseline: float
    size: float
    is_bold: bool
    page: int
    # The direction of writing, against the page's usual one: 1 is the same, and 1j is upwards.
    turn: complex = 1
    # How dark it is on white paper, from 0 to 1.
    ink: float = 1
    # The name of the form's field that this was filled into.
    field: str | None = None

    @property
    def point(self) -> complex:
        """A point within the first letter."""
        return complex(self.left + self.size / 4, self.baseline + self.size / 3) * self.turn


Stack = list[Fragment]
Row = list[Stack]


class GridCell(NamedTuple):
    """The lines that a cell's text was wrapped into, and how many columns and rows it covers."""

    lines: Stack
    columns: int = 1
    rows: int = 1


class Grid(NamedTuple):
    """A table. A cell that another covers is not in `rows`."""

    rows: list[list[GridCell]]
    page: int
    columns: list[Extent]

    @property
    def fragments(self) -> Stack:
        return [fragment for row in self.rows for cell in row for fragment in cell.lines]


def in_one_line(fragments: list[Fragment]) -> Fragment:
    longest = max(fragments, key=lambda fragment: len(fragment.text))
    text = " ".join(fragment.text for fragment in fragments)
    return longest._replace(text=text, left=fragments[0].left, right=fragments[-1].right)


def by_line(fragments: Iterable[Fragment]) -> list[list[Fragment]]:
    """Groups those that follow each other at one height."""
    lines: list[list[Fragment]] = []
    for fragment in fragments:
        if not lines or abs(lines[-1][0].baseline - fragment.baseline) > fragment.size / 2:
            lines.append([])
        lines[-1].append(fragment)
    return lines


def from_the_top(fragments: Iterable[Fragment]) -> list[list[Fragment]]:
    """The lines as they stand on the page, whatever the order of drawing."""
    lines = by_line(sorted(fragments, key=lambda fragment: -fragment.baseline))
    return [sorted(line, key=lambda fragment: fragment.left) for line in lines]


def usual_size(pages: list[list[Fragment]]) -> float:
    letters = Counter[float]()
    for fragment in (fragment for page in pages for fragment in page):
        letters[fragment.size] += len(fragment.text)
    return max(letters, key=letters.__getitem__, default=1)


def lay_out(parts: list[Fragment | Grid]) -> Iterator[Fragment | Grid]:
    """Finds the lines, and the tables without ruled columns, around the tables that are known."""
    held: list[Fragment] = []
    for part in parts:
        if isinstance(part, Grid):
            yield from (*_lay_out(held), part)
            held = []
        else:
            held.append(part)
    yield from _lay_out(held)


def _lay_out(fragments: list[Fragment]) -> Iterator[Fragment | Grid]:
    fragments = _justified_lines_joined(_row_by_row(fragments))
    rows, start = list(map(_with_its_number, drawn_rows(fragments))), 0
    while start < len(rows):
        end = start + 1
        while len(rows[start]) > 1 and (step := _rows_that_follow(rows, end)):
            end += step
        columns = _in_columns(rows[start:end]) if end - start > 1 else None
        if columns is None:
            for row in rows[start:end]:
                yield from map(in_one_line, by_line(fragment for cell in row for fragment in cell))
        elif _is_prose([row for row in columns if len(row) > 1]):
            by_column = zip_longest(*columns, fillvalue=[])
            yield from (line for column in by_column for cell in column for line in cell)
        else:
            full = [row for row in columns if len(row) > 1]
            stacks = ([line for cell in column for line in cell] for column in zip(*full, strict=True))
            extents = [_extent(stack) if stack else (0, 0) for stack in stacks]
            yield Grid([list(map(GridCell, row)) for row in columns], fragments[0].page, extents)
        start = end


def _row_by_row(fragments: list[Fragment]) -> list[Fragment]:
    """Puts a table whose columns were drawn apart from each other into the order of its rows."""
    drawn = {id(fragment): at for at, line in enumerate(by_line(fragments)) for fragment in line}
    order = {id(fragment): (drawn[id(fragment)], 0) for fragment in fragments}
    lines = from_the_top(fragments)
    blocks: list[list[Stack]] = [[]]
    for at, line in enumerate(lines):
        # A row may have a single cell, but two such rows are text.
        is_row = len(line) > 1 or (blocks[-1] and at + 1 < len(lines) and len(lines[at + 1]) > 1)
        if not is_row or (at and lines[at - 1][0].baseline - line[0].baseline > 3 * line[0].size):
            blocks.append([])
        blocks[-1] += [line] if is_row else []
    for block in blocks:
        pieces = [[list(piece) for _, piece in groupby(line, key=lambda f: drawn[id(f)])] for line in block]
        apart = [line for line in pieces if len(line) > 1]
        if len(apart) > max(2, len(block) / 2) and _are_rows(apart):
            place = drawn[id(max(apart[0], key=len)[0])]
            order |= {id(f): (place, at) for at, f in enumerate(f for line in block for f in line)}
    return sorted(fragments, key=lambda fragment: order[id(fragment)])


def _are_rows(lines: list[list[Stack]]) -> bool:
    """Whether pieces of text that stand level belong together, unlike those of two columns of a page."""
    cells = [[fragment for piece in line for fragment in piece] for line in lines]
    if any(
        a.right > b.left or abs(a.baseline - b.baseline) > a.size / 5 for ln in cells for a, b in pairwise(ln)
    ):
        return False
    for side in (0, -1):
        texts = [line[side].text for line in cells]
        is_text = (
            bool(re.match(rf"(?:{LABEL.pattern}) ", t)) or (t[0].islower() and t.count(" ") > 3)
            for t in texts
        )
        if 4 * sum(is_text) >= len(texts):
            return False
    has_values = 2 * sum(any(VALUE.fullmatch(cell.text) for cell in line) for line in cells) > len(cells)
    has_header = all(cell.is_bold for cell in cells[0]) and not cells[1][-1].is_bold
    return has_values or has_header or all(any(len(piece) > 1 for piece in line) for line in lines)


def _justified_lines_joined(fragments: list[Fragment]) -> list[Fragment]:
    """In a narrow column, words are spread as far apart as cells. But evenly, and up to the margin."""
    margins = {round(f.right) + slack for f in fragments if f.text.count(" ") > 2 for slack in (-1, 0, 1)}
    joined = []
    for line in by_line(fragments):
        gaps = [(b.left - a.right) / a.size for a, b in pairwise(line)] or [0]
        are_words = all(" " not in word.text for word in line) and not line[-1].text[-1].isdigit()
        is_spread = min(gaps) > 0 and (max(gaps) < 1 or (are_words and max(gaps) < 1.1 * min(gaps)))
        joined += [in_one_line(line)] if is_spread and round(line[-1].right) in margins else line
    return joined


def drawn_rows(fragments: list[Fragment]) -> list[Row]:
    """The rows and their cells, going by the order of drawing alone."""
    rows: list[Row] = []
    for fragment in fragments:
        row = rows[-1] if rows else []
        last = row[-1][-1] if row else fragment
        drop = (last.baseline - fragment.baseline) / last.size
        if row and fragment.left >= last.right and drop < 0.6 and drop > -1.3 * _MOST_LINES_IN_A_CELL:
            # The first cell's earlier lines were taken for rows of their own.
            while (
                len(row) == 1
                and len(rows) > 1
                and len(rows[-2]) == 1
                and _is_beside(rows[-2][0][0], row, fragment)
            ):
                row[0][:0] = rows.pop(-2)[0]
            row.append([fragment])
        elif len(row) > 1 and 0.6 <= drop < 1.6 and row[-2][-1].right < fragment.left < last.right:
            row[-1].append(fragment)
        else:
            rows.append([[fragment]])
    return rows


def _with_its_number(row: Row) -> Row:
    """The number of a heading or a clause is no cell, though a tab sets it off."""
    number, text = row[0][0], row[-1][0]
    if (
        len(row) == 2
        and len(row[0]) == 1
        and _SECTION_NUMBER.fullmatch(number.text)
        and text.left - number.right < 4 * text.size
    ):
        return [[in_one_line([number, text]), *row[1][1:]]]
    return row


def _is_beside(line: Fragment, row: Row, neighbour: Fragment) -> bool:
    below = row[0][0]
    is_centred = abs((line.baseline + row[0][-1].baseline) / 2 - neighbour.baseline) < line.size / 10
    is_level = below.baseline < line.baseline and (
        line.baseline <= neighbour.baseline + 0.7 * line.size or is_centred
    )
    return is_level and line.right <= neighbour.left and len(row[0]) < _MOST_LINES_IN_A_CELL


def _rows_that_follow(rows: list[Row], at: int) -> int:
    """How many rows from `at` on go on with a table: one of several cells, perhaps after one of one cell."""
    bottom = min(cell[-1].baseline for cell in rows[at - 1])
    for count, row in enumerate(rows[at : at + 2], start=1):
        first = row[0][0]
        top = max(cell[0].baseline for cell in row)
        if (
            first.baseline >= bottom
            or bottom - top >= 3 * first.size
            or first.size > 1.12 * rows[at - 1][0][0].size
        ):
            break
        if len(row) > 1:
            return count if count == 1 or _goes_on(rows[at - 1], rows[at][0][0], row) else 0
        if re.match(r"Table \d", first.text):
            break
        bottom = first.baseline
    return 0


def _goes_on(above: Row, line: Fragment, below: Row) -> bool:
    """Whether a line between two rows lies within one table, and not between two."""
    has_values = [any(VALUE.fullmatch(cell[0].text) for cell in row[1:]) for row in (above, below)]
    if not has_values[1] and all(cell[0].is_bold for cell in below) and not above[-1][0].is_bold:
        return False
    if not line.left < above[1][0].left < line.right:
        return True
    fewer, more = (list(map(_extent, row))[:MOST_COLUMNS] for row in sorted((above, below), key=len))
    is_aligned = all(sum(left < end and start < right for start, end in more) == 1 for left, right in fewer)
    return is_aligned and (has_values[1] or not (has_values[0] or line.text.endswith((".", ":"))))


def _extent(cell: Stack) -> Extent:
    return min(line.left for line in cell), max(line.right for line in cell)


def _in_columns(rows: list[Row]) -> list[Row] | None:
    """The rows with an empty cell wherever one is missing, or None if the cells do not line up.

    A label that spans the columns is a row of one cell.
    """
    width = max(map(len, rows))
    full = [[_extent(cell) for cell in row] for row in rows if len(row) == width]
    columns = [
        (min(left for left, _ in ends), max(right for _, right in ends)) for ends in zip(*full, strict=True)
    ]
    if width > MOST_COLUMNS or any(a[1] > b[0] for a, b in pairwise(columns)):
        return None
    lined_up = []
    for row in rows:
        cells: Row = [[] for _ in columns]
        for cell in row:
            left, right = _extent(cell)
            under = [at for at, (start, end) in enumerate(columns) if left < end and start < right]
            # A number at the right of its cell may lie wholly past a header at the left.
            at = under[0] if under else max(sum(start <= left for start, _ in columns) - 1, 0)
            cells[at] += cell
        is_label = len(row) == 1 and len(under) != 1
        lined_up.append(row if is_label else cells)
    return lined_up


def _is_prose(rows: list[Row]) -> bool:
    """Columns of text that the file draws line by line across the page: their sentences run on downwards."""
    for column in zip(*rows, strict=True):
        cells = [cell for cell in column if cell]
        lines = [line.text for cell in cells for line in cell]
        if sum(len(line.split()) for line in lines) < 4 * len(lines):
            return False
    pairs = [pair for column in zip(*rows, strict=True) for pair in pairwise(filter(None, column))]
    return 3 * sum(below[0].text[0].islower() and above[-1].text[-1] != "." for above, below in pairs) >= len(
        pairs
    )
