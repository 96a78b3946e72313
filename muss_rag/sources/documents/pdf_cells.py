"""The cells within a lattice of ruled lines. Where lines are missing, the text's alignment parts them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np

from muss_rag.sources.documents.pdf_drawing import SLACK, Rules
from muss_rag.sources.documents.pdf_layout import (
    MOST_COLUMNS,
    VALUE,
    Extent,
    Grid,
    GridCell,
    Stack,
    drawn_rows,
    from_the_top,
)

# A cell with more lines than this is a part of a page's layout.
MOST_LINES = 40


class _Cell(NamedTuple):
    rows: list[int]
    columns: range
    text: Stack


def grids(fragments: Stack, xs: list[float], ys: list[float], level: Rules, upright: Rules) -> Iterator[Grid]:
    """The tables that the fragments make between these edges of columns and rows."""
    cells, xs = _cells(fragments, xs, ys, level, upright)
    # Lines that nearly meet, and double ones, leave slivers that are no rows or columns.
    filled = [cell for cell in cells if cell.text]
    tops = sorted({cell.rows[0] for cell in filled})
    used = {at for cell in filled if len(cell.columns) < len(xs) - 1 for at in cell.columns}
    empty = {at for at in range(len(xs) - 1) if at not in used and xs[at + 1] - xs[at] > 8 * SLACK}
    lefts = sorted({cell.columns.start for cell in filled} | empty)
    rows: list[list[GridCell]] = [[] for _ in tops]
    for covered, columns, text in sorted(cells, key=lambda cell: cell.columns.start):
        first = bisect_left(tops, covered[0])
        height = bisect_right(tops, covered[-1]) - first
        width = bisect_left(lefts, columns.stop) - bisect_left(lefts, columns.start)
        if height and width:
            rows[first].append(GridCell(text, width, height))

    divided = [at for at, row in enumerate(rows) if len(row) > 1] or [0]

    def is_layout(at: int) -> bool:
        """A frame may hold paragraphs too, most often above or below its table."""
        most_across = 12 if divided[0] < at < divided[-1] else 3
        return any(len(c.lines) > (most_across if c.columns == len(lefts) else MOST_LINES) for c in rows[at])

    for is_text, group in groupby(range(len(rows)), key=is_layout):
        table = [] if is_text else [rows[at] for at in group]
        parted = [texts for row in table if len(texts := [cell.lines for cell in row if cell.lines]) > 1]
        if len(parted) > 1 or (parted and max(map(len, parted[0])) <= 3):
            yield Grid(table, fragments[0].page, [(xs[at] + SLACK, xs[at + 1] - SLACK) for at in lefts])


def split_at(fragments: Stack, edges: list[float], *, across: bool) -> list[Stack]:
    parts: list[Stack] = [[] for _ in edges[1:]]
    for fragment in fragments:
        place = fragment.point.real if across else fragment.point.imag
        parts[bisect_right(edges, place) - 1].append(fragment)
    return parts


def find_gutters(fragments: Stack, xs: list[float]) -> set[float]:
    columns = split_at(fragments, xs, across=True)
    gutters = {x for column in columns for x in _gutters(column, len(columns)) if x < xs[-1]}
    return gutters if len(xs) + len(gutters) <= MOST_COLUMNS else set()


def _gutters(column: Stack, n_columns: int) -> list[float]:
    """Where white space runs down between two ruled lines, and parts the text there."""
    lines = from_the_top([f for f in column if f.turn == 1 and any(map(str.isalnum, f.text))])
    parted = [line for line in lines if len(line) > 1]
    if len(parted) < 2 or (n_columns > 1 and 2 * len(parted) < len(lines)):
        return []
    # A label over several columns would hide the gaps between them, so the fullest lines come first.
    width = sorted(map(len, parted))[len(parted) // 2]
    others = [fragment for line in lines if len(line) < width for fragment in line]
    gutters = []
    for left, right in gaps_across([f for line in parted if len(line) >= width for f in line])[:MOST_COLUMNS]:
        start = max((f.right for f in others if f.left < left < f.right < right), default=left)
        end = min((f.left for f in others if start < f.left < right < f.right), default=right)
        if 2 * sum(f.left < (start + end) / 2 < f.right for f in others) <= len(parted):
            gutters.append((start + end) / 2)
    return gutters


def gaps_across(fragments: Stack) -> list[Extent]:
    """The stretches across that none of them covers."""
    extents = sorted((fragment.left, fragment.right) for fragment in fragments)
    reaches = accumulate((right for _, right in extents), max)
    return [(reach, left) for reach, (left, _) in zip(reaches, extents[1:], strict=False) if left > reach]


def _unruled_rows(band: Stack, xs: list[float], n_bands: int) -> list[float]:
    """Where rows start between two ruled lines, as opposed to the further lines of wrapped cells."""
    band = [fragment for fragment in band if fragment.turn == 1]
    rows = drawn_rows(band)
    extents = [(max(cell[0].point.imag for cell in row), min(c[-1].point.imag for c in row)) for row in rows]
    parted = [row for row in rows if len({bisect_right(xs, cell[0].point.real) for cell in row}) > 1]
    # A file that draws a wrapped cell to its end before the next one tells where its rows end.
    is_drawn_by_cell = len(parted) > 1 and any(len(cell) > 1 for row in parted for cell in row)
    if is_drawn_by_cell and all(a[1] > b[0] for a, b in pairwise(extents)):
        return [(a[1] + b[0]) / 2 for a, b in pairwise(extents)]
    return _aligned_rows(from_the_top(band), xs, is_sparsely_ruled=n_bands <= 3)


def _aligned_rows(lines: list[Stack], xs: list[float], *, is_sparsely_ruled: bool) -> list[float]:
    """A line with a number starts a row. In a table of words, so does one that goes on with no cell."""
    cells = [{bisect_right(xs, f.point.real): f.text for f in reversed(line)} for line in lines]
    firsts = {column: text for row in reversed(cells) for column, text in row.items()}
    corner = min(firsts, default=0)
    goes_on = [
        any(
            text[0].islower() and (text.count(" ") > 3 or not firsts[at][0].islower())
            for at, text in row.items()
        )
        for row in cells
    ]
    is_start = [len(row) > 1 and any(VALUE.fullmatch(row[at]) for at in row if at != corner) for row in cells]
    least = 2 if is_sparsely_ruled else 3
    if sum(is_start) < 2 and is_sparsely_ruled:
        is_start = [corner in row and len(row) > 1 and not goes_on[at] for at, row in enumerate(cells)]
        least = max(3, len(lines) // 3)
    if sum(is_start) < least:
        return []
    heights = [line[0].baseline for line in lines]
    step = min(heights[a] - heights[b] for a, b in pairwise(np.flatnonzero(is_start)))
    # A line that stands as far from both its neighbours as rows do is a label between them.
    padded = [np.inf, *heights, -np.inf]
    starts = [
        at
        for at in range(len(lines))
        if is_start[at]
        or (corner in cells[at] and not goes_on[at] and -max(np.diff(padded[at : at + 3])) > 0.9 * step)
    ]
    # A row begins after the widest gap, since a wrapped cell may start above its neighbours.
    tops = (
        max(range(b, a, -1), key=lambda at: round(heights[at - 1] - heights[at])) for a, b in pairwise(starts)
    )
    return [(heights[at - 1] + heights[at]) / 2 + lines[at][0].size / 3 for at in tops]


def _cells(
    fragments: Stack, xs: list[float], ys: list[float], level: Rules, upright: Rules
) -> tuple[list[_Cell], list[float]]:
    """The cells from the top down, and the edges of their columns."""
    gutters, bands = find_gutters(fragments, xs), split_at(fragments, ys, across=False)
    xs = sorted({*xs, *gutters})
    unruled = {y for band in bands for y in _unruled_rows(band, xs, len(bands)) if ys[0] < y < ys[-1]}
    ys = sorted({*ys, *unruled})
    cells, above = list[_Cell](), dict[range, _Cell]()
    bands, ys = split_at(fragments, ys, across=False)[::-1], ys[::-1]
    for row, (band, (top, bottom)) in enumerate(zip(bands, pairwise(ys), strict=True)):
        places, edges, middle = split_at(band, xs, across=True), [0], (top + bottom) / 2
        ruled = [at for at in range(1, len(xs) - 1) if upright.covers(xs[at], middle, middle)]
        for start, end in pairwise([0, *ruled, len(xs) - 1]):
            held = [fragment for place in places[start:end] for fragment in place]
            edges += [at for at in range(start + 1, end) if _parts(held, xs[at], xs[at] in gutters)] + [end]
        # Neither a label that runs over several columns nor text beyond the columns' lines has cells.
        is_label = row > 0 and len(band) == 1 and len(edges) < len(xs)
        is_text = len(xs) - len(gutters) > 2 and len(from_the_top(band)) > 2 and not all(places[1:])
        if not ruled and (is_label or is_text):
            edges = [0, len(xs) - 1]
        current = {}
        for columns in (range(*ends) for ends in pairwise(edges)):
            held, cell = [fragment for column in columns for fragment in places[column]], above.get(columns)
            is_ruled = level.covers(top, xs[columns.start], xs[columns.stop])
            if cell is None or is_ruled or _is_another(cell.text, held, top in unruled):
                cells.append(cell := _Cell([], columns, []))
            cell.rows.append(row)
            cell.text.extend(held)
            current[columns] = cell
        above = current
    return cells, xs


def _parts(fragments: Stack, x: float, is_gutter: bool) -> bool:
    """Whether a column's edge parts this text, though no line is drawn at its height."""
    if any(fragment.left < x < fragment.right for fragment in fragments if fragment.turn == 1):
        return False
    return is_gutter or len({fragment.point.real < x for fragment in fragments}) > 1


def _is_another(above: Stack, below: Stack, is_unruled_row: bool) -> bool:
    """Whether text with no line above it starts a cell, or goes on with a merged one."""
    if not (above and below):
        return is_unruled_row
    if is_unruled_row:
        return above[0].text[0].islower() or not below[0].text[0].islower()
    return bool(VALUE.fullmatch(above[-1].text) and VALUE.fullmatch(below[0].text))
