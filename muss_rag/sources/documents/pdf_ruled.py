"""The tables that a PDF's ruled lines make, in whatever order their text is drawn.

Lines that touch are one lattice. Where it leaves rows or columns unruled, the text's alignment parts them.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np

from muss_rag.sources.documents.pdf_drawing import SLACK, Rule, Rules
from muss_rag.sources.documents.pdf_layout import (
    MOST_COLUMNS,
    VALUE,
    Extent,
    Fragment,
    Grid,
    GridCell,
    Stack,
    drawn_rows,
    from_the_top,
)

# A cell with more lines than this is a part of a page's layout.
_MOST_LINES = 40
# How many points beyond a table's outermost line a row of it may start.
_REACH = 60


class _Cell(NamedTuple):
    rows: list[int]
    columns: range
    text: Stack


def with_ruled_tables(fragments: Stack, level: Rules, upright: Rules, shades: Rules) -> list[Fragment | Grid]:
    """Each table takes the place of the first of its fragments."""
    parts: list[Fragment | Grid | None] = list(fragments)
    places = {id(fragment): at for at, fragment in enumerate(fragments)}
    points = np.array([fragment.point for fragment in fragments], dtype=complex)

    def within(left: float, right: float, bottom: float, top: float) -> Stack:
        """The fragments there that no table has taken."""
        is_inside = (
            (left < points.real) & (points.real < right) & (bottom < points.imag) & (points.imag < top)
        )
        return [fragments[at] for at in np.flatnonzero(is_inside)]

    sides = Rules(side for rules in (level, shades) for side in _sides(rules, upright, within))
    if sides.all:
        # The edges of a shaded row part it from the next, like lines.
        edges = [edge for edge in shades.all if sides.covers(edge.start, edge.place, edge.place)]
        level, upright = Rules(level.all + edges), Rules(upright.all + sides.all)
    for xs, ys in _lattices(level, upright):
        inside = within(xs[0], xs[-1], ys[0], ys[-1])
        if len(xs) > MOST_COLUMNS or not 4 < len(xs) * len(ys) < 30 * len(inside):
            continue
        # A header often stands above the first line, and an open table's last row below the last.
        is_open, columns = sides.covers(xs[0], ys[0], ys[-1]), sorted([*xs, *_all_gutters(inside, xs)])
        above = _row_next_to(ys[-1], within(xs[0], xs[-1], ys[-1], ys[-1] + _REACH), columns)
        if above and (is_open or _is_header(above, within(xs[0], xs[-1], ys[-2], ys[-1]))):
            ys.append(max(fragment.point.imag for fragment in above) + 1)
        below = _row_next_to(ys[0], within(xs[0], xs[-1], ys[0] - _REACH, ys[0]), columns)
        if below and is_open:
            ys.insert(0, min(fragment.point.imag for fragment in below) - 1)
        for grid in _grids(*_cells(within(xs[0], xs[-1], ys[0], ys[-1]), xs, ys, level, upright)):
            taken = [places[id(fragment)] for fragment in grid.fragments]
            for at in taken:
                parts[at], points[at] = None, np.nan
            parts[min(taken)] = grid
    return [part for part in parts if part]


def _sides(level: Rules, upright: Rules, within: Callable[..., Stack]) -> Iterator[Rule]:
    """The sides that a table lacks whose rows are set off by level lines of one length."""
    by_ends = defaultdict(list)
    for rule in level.all:
        if not upright.covers(rule.start, rule.place, rule.place):
            by_ends[round(rule.start / SLACK), round(rule.end / SLACK)].append(rule)
    for rules in by_ends.values():
        left, right = rules[0].start, rules[0].end
        bands = [(a.place, b.place, within(left, right, a.place, b.place)) for a, b in pairwise(rules)]
        for is_table, group in groupby(bands, key=lambda band: _is_row(*band, right)):
            chain = list(group) if is_table else []
            parted = [sum(len(row) > 1 for row in drawn_rows(band)) for *_, band in chain]
            # With lines only around its header and its end, a table is better told by the order of drawing.
            if sum(map(bool, parted)) > (1 if set(parted) <= {0, 1} else 3):
                yield from (Rule(x, chain[0][0], chain[-1][1]) for x in (left, right))


def _is_row(bottom: float, top: float, band: Stack, right: float) -> bool:
    """Whether the text between two lines is a row or a label across one, and not what parts two tables."""
    if not band:
        return top - bottom < 2 * SLACK
    lines, size = from_the_top(band), band[0].size
    heights = [top, *(line[0].baseline + size / 3 for line in lines), bottom]
    gaps = [(a - b) / size for a, b in pairwise(heights)]
    if len(lines) > _MOST_LINES or max(gaps) > 2.5 or any(f.right > right + SLACK for f in band):
        return False
    if len(lines) == 1:
        return len(band) > 1 or (abs(gaps[0] - gaps[1]) < 0.6 and not band[0].text.startswith("Table"))
    return bool(_gaps(band)) and max(gaps[1:-1]) < 1.8


def _row_next_to(edge: float, near: Stack, xs: list[float]) -> Stack:
    """The lines next to a table's edge, if they keep to its columns and fill nearly all of them."""
    row: Stack = []
    for line in sorted(from_the_top(near), key=lambda line: abs(line[0].baseline - edge)):
        is_close = abs(line[0].point.imag - edge) < (1.6 if row else 2.5) * line[0].size
        is_text = len(line) == 1 and row and line[0].is_bold != row[0].is_bold
        runs_over = len(line) < len(xs) - 1 and any(f.left < x < f.right for f in line for x in xs[1:])
        if is_text or not is_close or runs_over:
            break
        row, edge = row + line, line[0].point.imag
    return row if sum(map(bool, _split(row, xs, across=True))) >= max(len(xs) - 2, 2) else []


def _is_header(line: Stack, first_row: Stack) -> bool:
    if all(fragment.is_bold for fragment in first_row) or any(f.text.endswith(":") for f in line):
        return False
    has_values = [any(VALUE.fullmatch(fragment.text) for fragment in row) for row in (line, first_row)]
    return all(fragment.is_bold for fragment in line) or has_values == [False, True]


def _lattices(level: Rules, upright: Rules) -> list[tuple[list[float], list[float]]]:
    """The edges of the columns and of the rows, from the smallest lattice to the largest."""
    from scipy.sparse import bmat, coo_array, csgraph

    if not (level.all and upright.all):
        return []
    (y, left, right), (x, bottom, top) = np.array(level.all).T[:, :, None], np.array(upright.all).T
    touch = coo_array((left - SLACK <= x) & (x <= right + SLACK) & (bottom - SLACK <= y) & (y <= top + SLACK))
    labels = csgraph.connected_components(bmat([[None, touch], [touch.T, None]]))[1]
    groups = defaultdict[int, tuple[list[Rule], list[Rule]]](lambda: ([], []))
    for at, rule in enumerate(level.all + upright.all):
        groups[labels[at]][at >= len(level.all)].append(rule)
    found = [
        (_edges(down, across), _edges(across, down)) for across, down in groups.values() if across and down
    ]
    return sorted(found, key=lambda edges: np.ptp(edges[0]) * np.ptp(edges[1]))


def _edges(rules: list[Rule], crossing: list[Rule]) -> list[float]:
    """A table with no frame reaches as far as the lines that cross these."""
    drawn = sorted({rule.place for rule in rules})
    places = [place for before, place in pairwise([-np.inf, *drawn]) if place > before + SLACK]
    start, end = min(rule.start for rule in crossing), max(rule.end for rule in crossing)
    return [start] * (start < places[0] - 2 * SLACK) + places + [end] * (end > places[-1] + 2 * SLACK)


def _split(fragments: Stack, edges: list[float], *, across: bool) -> list[Stack]:
    parts: list[Stack] = [[] for _ in edges[1:]]
    for fragment in fragments:
        parts[bisect_right(edges, fragment.point.real if across else fragment.point.imag) - 1].append(
            fragment
        )
    return parts


def _all_gutters(fragments: Stack, xs: list[float]) -> set[float]:
    columns = _split(fragments, xs, across=True)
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
    for left, right in _gaps([f for line in parted if len(line) >= width for f in line])[:MOST_COLUMNS]:
        start = max((f.right for f in others if f.left < left < f.right < right), default=left)
        end = min((f.left for f in others if start < f.left < right < f.right), default=right)
        if 2 * sum(f.left < (start + end) / 2 < f.right for f in others) <= len(parted):
            gutters.append((start + end) / 2)
    return gutters


def _gaps(fragments: Stack) -> list[Extent]:
    """The stretches across that none of them covers."""
    extents = sorted((fragment.left, fragment.right) for fragment in fragments)
    reaches = accumulate((right for _, right in extents), max)
    return [(reach, left) for reach, (left, _) in zip(reaches, extents[1:], strict=False) if left > reach]


def _unruled_rows(band: Stack, xs: list[float], n_bands: int) -> list[float]:
    """Where rows start between two ruled lines, as opposed to the further lines of wrapped cells."""
    band = [fragment for fragment in band if fragment.turn == 1]
    rows, lines = drawn_rows(band), from_the_top(band)
    extents = [(max(cell[0].point.imag for cell in row), min(c[-1].point.imag for c in row)) for row in rows]
    parted = [row for row in rows if len({bisect_right(xs, cell[0].point.real) for cell in row}) > 1]
    # A file that draws a wrapped cell to its end before the next one tells where its rows end.
    is_drawn_by_cell = len(parted) > 1 and any(len(cell) > 1 for row in parted for cell in row)
    if is_drawn_by_cell and all(a[1] > b[0] for a, b in pairwise(extents)):
        return [(a[1] + b[0]) / 2 for a, b in pairwise(extents)]
    cells = [{bisect_right(xs, f.point.real): f.text for f in reversed(line)} for line in lines]
    firsts = {column: text for line in reversed(cells) for column, text in line.items()}
    corner = min(firsts, default=0)
    goes_on = [
        any(text[0].islower() and not firsts[c][0].islower() for c, text in ln.items()) for ln in cells
    ]
    has_value = [len(ln) > 1 and any(VALUE.fullmatch(ln[c]) for c in ln if c != corner) for ln in cells]
    is_full = [corner in ln and len(ln) > 1 and not wraps for ln, wraps in zip(cells, goes_on, strict=True)]
    is_start = has_value if sum(has_value) > 1 else is_full
    is_sparsely_ruled = n_bands <= 3 and 3 * sum(is_start) >= len(lines)
    if sum(is_start) < (2 if is_start is has_value and is_sparsely_ruled else 3):
        return []
    if is_start is is_full and not is_sparsely_ruled:
        return []
    heights = [line[0].baseline for line in lines]
    step = min(heights[a] - heights[b] for a, b in pairwise(np.flatnonzero(is_start)))
    # A line that stands as far from both its neighbours as rows do is a row too, unless it ends a sentence.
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
    gutters, bands = _all_gutters(fragments, xs), _split(fragments, ys, across=False)
    xs = sorted({*xs, *gutters})
    unruled = {y for band in bands for y in _unruled_rows(band, xs, len(bands)) if ys[0] < y < ys[-1]}
    ys = sorted({*ys, *unruled})
    cells, above = list[_Cell](), dict[range, _Cell]()
    bands, ys = _split(fragments, ys, across=False)[::-1], ys[::-1]
    for row, (band, (top, bottom)) in enumerate(zip(bands, pairwise(ys), strict=True)):
        places, edges = _split(band, xs, across=True), [0]
        ruled = [at for at in range(1, len(xs) - 1) if upright.covers(xs[at], bottom, top)]
        for start, end in pairwise([0, *ruled, len(xs) - 1]):
            held = [fragment for place in places[start:end] for fragment in place]
            edges += [at for at in range(start + 1, end) if _parts(held, xs[at], xs[at] in gutters)] + [end]
        if row and not ruled and len(band) == 1 and len(edges) < len(xs):
            edges = [0, len(xs) - 1]  # A label that runs over several columns is for the whole row.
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


def _grids(cells: list[_Cell], xs: list[float]) -> Iterator[Grid]:
    # Lines that nearly meet, and double ones, leave slivers that are no rows or columns.
    tops = sorted({cell.rows[0] for cell in cells if cell.text})
    lefts = sorted(
        {
            at.start
            for _, at, text in cells
            if text or (len(at) == 1 and xs[at.stop] - xs[at.start] > 8 * SLACK)
        }
    )
    rows: list[list[GridCell]] = [[] for _ in tops]
    for covered, columns, text in sorted(cells, key=lambda cell: cell.columns.start):
        first = bisect_left(tops, covered[0])
        height = bisect_right(tops, covered[-1]) - first
        width = bisect_left(lefts, columns.stop) - bisect_left(lefts, columns.start)
        if height and width:
            rows[first].append(GridCell(text, width, height))
    for is_layout, group in groupby(rows, key=lambda row: _is_layout(row, len(lefts))):
        table = list(group)
        parted = [texts for row in table if len(texts := [cell.lines for cell in row if cell.lines]) > 1]
        if not is_layout and (len(parted) > 1 or (parted and max(map(len, parted[0])) <= 3)):
            yield Grid(table, parted[0][0][0].page, [(xs[at] + SLACK, xs[at + 1] - SLACK) for at in lefts])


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


def _is_layout(row: list[GridCell], width: int) -> bool:
    """A frame may hold paragraphs as well as a table."""
    return any(len(cell.lines) > (3 if cell.columns == width else _MOST_LINES) for cell in row)
