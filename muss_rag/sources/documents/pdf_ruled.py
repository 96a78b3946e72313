"""The tables that a PDF's ruled lines make, in whatever order their text is drawn."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import groupby, pairwise

import numpy as np

from muss_rag.sources.documents.pdf_cells import MOST_LINES, find_gutters, gaps_across, grids, split_at
from muss_rag.sources.documents.pdf_drawing import SLACK, Rule, Rules
from muss_rag.sources.documents.pdf_layout import (
    MOST_COLUMNS,
    VALUE,
    Fragment,
    Grid,
    Stack,
    drawn_rows,
    from_the_top,
)

# How many points beyond a table's outermost line a row of it may start.
_REACH = 60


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
    # A row that spans the table interrupts its columns' lines, though no level line ends them.
    bridges = [
        Rule(a.place, a.end, b.start)
        for a, b in pairwise(upright.all)
        if a.place == b.place and b.start - a.end < _REACH / 2 and not level.covers(a.end, a.place, a.place)
    ]
    for xs, ys in _lattices(level, Rules(upright.all + bridges)):
        inside = within(xs[0], xs[-1], ys[0], ys[-1])
        # A plain box has no cells, and the grid of a chart has next to no text.
        if len(xs) > MOST_COLUMNS or not 4 < len(xs) * len(ys) < 30 * len(inside):
            continue
        # A header often stands above the first line, and an open table's last row below the last.
        is_open, columns = sides.covers(xs[0], ys[0], ys[-1]), sorted([*xs, *find_gutters(inside, xs)])
        above = _row_next_to(ys[-1], within(xs[0], xs[-1], ys[-1], ys[-1] + _REACH), columns)
        if above and (is_open or _is_header(above, within(xs[0], xs[-1], ys[-2], ys[-1]))):
            ys.append(max(fragment.point.imag for fragment in above) + 1)
        below = _row_next_to(ys[0], within(xs[0], xs[-1], ys[0] - _REACH, ys[0]), columns)
        if below and is_open:
            ys.insert(0, min(fragment.point.imag for fragment in below) - 1)
        for grid in grids(within(xs[0], xs[-1], ys[0], ys[-1]), xs, ys, level, upright):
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
        for is_table, group in groupby(bands, key=lambda band: _is_row(right, *band)):
            chain = list(group) if is_table else []
            parted = [sum(len(row) > 1 for row in drawn_rows(band)) for *_, band in chain]
            # With lines only around its header and its end, a table is better told by the order of drawing.
            if sum(map(bool, parted)) > (1 if set(parted) <= {0, 1} else 3):
                yield from (Rule(x, chain[0][0], chain[-1][1]) for x in (left, right))


def _is_row(right: float, bottom: float, top: float, band: Stack) -> bool:
    """Whether the text between two lines is a row or a label across one, and not what parts two tables."""
    if not band:
        return top - bottom < 2 * SLACK
    lines, size = from_the_top(band), band[0].size
    heights = [top, *(line[0].baseline + size / 3 for line in lines), bottom]
    gaps = [(a - b) / size for a, b in pairwise(heights)]
    if len(lines) > MOST_LINES or max(gaps) > 2.5 or any(f.right > right + SLACK for f in band):
        return False
    if len(lines) == 1:
        return len(band) > 1 or (abs(gaps[0] - gaps[1]) < 0.6 and not band[0].text.startswith("Table"))
    return bool(gaps_across(band)) and max(gaps[1:-1]) < 1.8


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
    return row if sum(map(bool, split_at(row, xs, across=True))) >= max(len(xs) - 2, 2) else []


def _is_header(line: Stack, first_row: Stack) -> bool:
    if all(fragment.is_bold for fragment in first_row) or any(f.text.endswith(":") for f in line):
        return False
    has_values = [any(VALUE.fullmatch(fragment.text) for fragment in row) for row in (line, first_row)]
    return all(fragment.is_bold for fragment in line) or has_values == [False, True]


def _lattices(level: Rules, upright: Rules) -> list[tuple[list[float], list[float]]]:
    """Lines that touch are one lattice. Gives the edges of its columns and rows, the smallest first."""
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
