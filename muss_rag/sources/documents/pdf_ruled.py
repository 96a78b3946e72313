"""The tables that a PDF's ruled lines make, in whatever order their text is drawn.

Lines that touch are one lattice. Where it leaves rows or columns unruled, the text's alignment parts them.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise

import numpy as np

from muss_rag.sources.documents.pdf_drawing import SLACK, Rule, Rules
from muss_rag.sources.documents.pdf_layout import (
    MOST_COLUMNS,
    VALUE,
    Fragment,
    Grid,
    GridCell,
    Stack,
    from_the_top,
    in_one_line,
)

# More lines than this are a drawing.
_MOST_RULES = 1000
# A cell with more lines than this is a part of a page's layout.
_MOST_LINES = 40


def with_ruled_tables(fragments: list[Fragment], level: Rules, upright: Rules) -> list[Fragment | Grid]:
    """Each table takes the place of the first of its fragments."""
    parts: list[Fragment | Grid | None] = list(fragments)
    places = {id(fragment): at for at, fragment in enumerate(fragments)}
    points = np.array([fragment.point for fragment in fragments], dtype=complex)
    for xs, ys in _lattices(level, upright):
        is_inside = (xs[0] < points.real) & (points.real < xs[-1]) & (ys[0] < points.imag)
        inside = [fragments[at] for at in np.flatnonzero(is_inside & (points.imag < ys[-1]))]
        if len(xs) > MOST_COLUMNS or not 4 < len(xs) * len(ys) < 30 * len(inside):
            continue
        for rows, columns in _tables(inside, xs, ys, level, upright):
            taken = [places[id(fragment)] for row in rows for cell in row for fragment in cell.lines]
            for at in taken:
                parts[at], points[at] = None, np.nan
            rows = [[cell._replace(lines=_lines(cell.lines)) for cell in row] for row in rows]
            parts[min(taken)] = Grid(rows, inside[0].page, columns)
    return [part for part in parts if part]


def _lines(cell: Stack) -> Stack:
    return (
        cell if any(fragment.turn != 1 for fragment in cell) else list(map(in_one_line, from_the_top(cell)))
    )


def _lattices(level: Rules, upright: Rules) -> list[tuple[list[float], list[float]]]:
    """The edges of the columns and of the rows, from the smallest lattice to the largest."""
    from scipy.sparse import bmat, coo_array, csgraph

    if not (0 < len(level.all) <= _MOST_RULES and 0 < len(upright.all) <= _MOST_RULES):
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
    places = sorted({rule.place for rule in rules})
    start, end = min(rule.start for rule in crossing), max(rule.end for rule in crossing)
    return [start] * (start < places[0] - 2 * SLACK) + places + [end] * (end > places[-1] + 2 * SLACK)


def _split(fragments: Stack, edges: list[float], *, across: bool) -> list[Stack]:
    parts: list[Stack] = [[] for _ in edges[1:]]
    for fragment in fragments:
        parts[bisect_right(edges, fragment.point.real if across else fragment.point.imag) - 1].append(
            fragment
        )
    return parts


def _gutters(column: Stack) -> list[float]:
    """Where white space runs down between two ruled lines, and parts most of the text's lines."""
    lines = from_the_top([f for f in column if f.turn == 1 and any(map(str.isalnum, f.text))])
    parted = [line for line in lines if len(line) > 1]
    if len(parted) < max(2, len(lines) / 2):
        return []
    # A label over several columns would hide the gutters between them.
    width = sorted(map(len, parted))[len(parted) // 2]
    gutters, edge = [], np.inf
    for at, fragment in enumerate(sorted((f for ln in parted if len(ln) >= width for f in ln), key=_left)):
        if fragment.left > edge:
            gutters.append((edge + fragment.left) / 2)
        edge = max(edge, fragment.right) if at else fragment.right
    others = [fragment for line in lines if len(line) < width for fragment in line]
    return [x for x in gutters[:MOST_COLUMNS] if 3 * sum(f.left < x < f.right for f in others) <= len(parted)]


def _left(fragment: Fragment) -> float:
    return fragment.left


def _unruled_rows(band: Stack, xs: list[float], n_bands: int) -> list[float]:
    """Where rows start between two ruled lines, as opposed to the further lines of wrapped cells."""
    lines = from_the_top([fragment for fragment in band if fragment.turn == 1])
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


def _tables(
    fragments: Stack, xs: list[float], ys: list[float], level: Rules, upright: Rules
) -> Iterator[tuple[list[list[GridCell]], list[tuple[float, float]]]]:
    gutters = [x for column in _split(fragments, xs, across=True) for x in _gutters(column) if x < xs[-1]]
    xs = sorted({*xs, *gutters})
    bands = _split(fragments, ys, across=False)
    unruled = {y for band in bands for y in _unruled_rows(band, xs, len(bands)) if ys[0] < y < ys[-1]}
    ys = sorted({*ys, *unruled})
    if len(xs) > MOST_COLUMNS:
        return
    bands, ys = _split(fragments, ys, across=False)[::-1], ys[::-1]
    places = [_split(band, xs, across=True) for band in bands]

    # Each cell's first row and its columns, with its last row and its text.
    cells: list[tuple[int, range, list[int], Stack]] = []
    above: dict[range, tuple[int, range, list[int], Stack]] = {}
    for row, (top, bottom) in enumerate(pairwise(ys)):
        ruled = [at for at in range(1, len(xs) - 1) if upright.covers(xs[at], bottom, top)]
        edges = [0]
        for start, end in pairwise([0, *ruled, len(xs) - 1]):
            held = [fragment for place in places[row][start:end] for fragment in place]
            edges += [at for at in range(start + 1, end) if _parts(held, xs[at], xs[at] in gutters)] + [end]
        current = {}
        for columns in (range(*ends) for ends in pairwise(edges)):
            held = [fragment for column in columns for fragment in places[row][column]]
            cell = above.get(columns)
            is_ruled = level.covers(top, xs[columns.start], xs[columns.stop])
            if cell is None or is_ruled or _is_another(cell[3], held, top in unruled):
                cells.append(cell := (row, columns, [], []))
            cell[2].append(row)
            cell[3].extend(held)
            current[columns] = cell
        above = current

    # Lines that nearly meet, and double ones, leave slivers that are no rows or columns.
    filled = [cell for cell in cells if cell[3]]
    tops = sorted({row for row, *_ in filled})
    lefts = {columns.start for _, columns, *_ in filled}
    lefts |= {c.start for _, c, *_ in cells if len(c) == 1 and xs[c.stop] - xs[c.start] > 8 * SLACK}
    kept = sorted(lefts)
    rows: list[list[GridCell]] = [[] for _ in tops]
    for row, columns, covered, held in cells:
        first = bisect_left(tops, row)
        height = bisect_right(tops, covered[-1]) - first
        width = bisect_left(kept, columns.stop) - bisect_left(kept, columns.start)
        if height and width:
            rows[first].append(GridCell(held, width, height, columns.start))
    for is_layout, group in groupby(rows, key=lambda row: _is_layout(row, len(kept))):
        table = [sorted(row, key=lambda cell: cell.place) for row in group]
        parted = [row for row in table if sum(bool(cell.lines) for cell in row) > 1]
        if not is_layout and (len(parted) > 1 or (parted and max(len(c.lines) for c in parted[0]) <= 3)):
            yield table, [(xs[at] + SLACK, xs[at + 1] - SLACK) for at in kept]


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
