"""Rows of cells to tables: what CSV files and sheets have in common."""

import logging
from bisect import bisect_right
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from muss_rag.errors import InputError
from muss_rag.sources import limits
from muss_rag.sources.tables.cells import as_text, shown
from muss_rag.sources.tables.regions import Line, are_names, has_usual_name, is_title_block, regions
from muss_rag.sources.tables.table import RecordTable

log = logging.getLogger(__name__)

SAMPLE_ROWS = 50

# The last row and position of each merged cell, by its first.
Merges = dict[tuple[int, int], tuple[int, int]]


def grid_tables(
    path: Path,
    grid: Iterable[tuple[int, Sequence[Any]]],
    sheet: str | None = None,
    merges: Merges | None = None,
    bold_rows: Container[int] = (),
    *,
    is_one_table: bool = False,
) -> list[RecordTable]:
    """The tables among the numbered rows of a CSV file or a sheet."""
    lines = [
        Line(number, filled, number in bold_rows) for number, cells in grid if (filled := _filled(cells))
    ]
    if merges:
        _check_merged(path, lines, merges)
    parts = [lines] if is_one_table else regions(lines)
    tables = [_table(path, part, sheet, merges or {}) for part in parts if part]
    for left, right in pairwise(tables):
        if len(right) and left.positions == right.positions:
            log.warning(
                "%s: the columns from %s on are read as another table. If not, delete the empty column.",
                *(right.where(0), shown(right.columns[0])),
            )
    return tables


def _table(path: Path, lines: list[Line], sheet: str | None, merges: Merges) -> RecordTable:
    """Find the header, name the columns, and keep the lines above apart from the rows."""
    table = RecordTable(path, [], [], positions := list[int](), "row" if sheet else "line", sheet)
    table.has_header = True
    sample = lines[:SAMPLE_ROWS]
    top, start, header = _header(sample, _header_position(sample), merges)
    table.lines_above = [" | ".join(map(as_text, line.cells.values())) for line in sample[:top]]
    table.header_position = sample[top].number
    names, taken = {}, Counter[str]()
    for position, cell in sorted(header.items()):
        names[position] = _distinct(" ".join(as_text(cell).split()), taken)
    width = max(names) + 1
    for number, cells, _ in islice(lines, start + 1, None):
        positions.append(number)
        for position in [position for position in cells if position not in names]:
            if position >= width and sheet is None:
                raise InputError(
                    f"{table.where(len(positions) - 1)}: {shown(cells[position])} lies past the header's "
                    f"{width} columns. Put quotes around a cell that holds the separator, or name the column."
                )
            names[position] = _distinct(f"column {position + 1}", taken)
        table.rows.append({names[position]: cell for position, cell in cells.items()})
    table.columns = [names[position] for position in sorted(names)]
    if sheet:
        _warn_of_doubts(table, lines[start + 1 :], names)
    if len(table) > 1 and _is_total(*table.rows[-1].values()):
        log.warning("%s is a row of totals and is left out.", table.where(len(table) - 1))
        table.rows.pop()
    if merges:
        _fill_merged(table, lines[start + 1 :], names, merges)
    return table


def _warn_of_doubts(table: RecordTable, rows: list[Line], names: dict[int, str]) -> None:
    """Names the gaps past which another table could start, though nothing shows that one does."""
    places = sorted(names)
    if beside := [names[b] for a, b in pairwise(places[1:-1]) if b > a + 1]:
        log.warning(
            "%s: in sheet %r the columns from %s on are read with those to their left. "
            "If they are another table, start it on another row.",
            *(table.path, table.sheet, shown(beside[0])),
        )
    below = (at for at in range(1, len(rows) - 1) if rows[at].number > rows[at - 1].number + 1)
    if at := next((at for at in below if are_names(rows[at].cells) and not rows[at].is_bold), 0):
        log.warning("%s is read as a row. If it is another table's header, make it bold.", table.where(at))


def _header(sample: list[Line], start: int, merges: Merges) -> tuple[int, int, dict[int, Any]]:
    """Its first and last row, and its names. A label that is merged over several names goes before each."""
    for top in range(max(start - 1, 0), min(start + 1, len(sample) - 2)):
        (number, above, _), (number_below, below, _) = sample[top : top + 2]
        ends = {first: merges.get((number, first), (0, first))[1] for first in above}
        labels = {
            position: above[first]
            for first, following in pairwise([*above, max(below) + 1])
            for position in range(first, min(ends[first] + 1, following))
            if ends[first] > first and position in below
        }
        # A title starts in the first column, and a row of values has a cell under that column's name.
        corner = min(*above, *below)
        has_corner = ends.get(corner, corner) == corner and (corner in above) != (corner in below)
        if number_below == number + 1 and len(labels) > 1 and has_corner:
            grouped = {at: f"{as_text(label)} {as_text(below[at])}" for at, label in labels.items()}
            if not has_usual_name(below[at] for at in labels):
                return top, top + 1, above | below | grouped
    return start, start, sample[start][1]


def _check_merged(path: Path, lines: list[Line], merges: Merges) -> None:
    numbers, size = [line.number for line in lines], 0
    for at, (top, cells, _) in enumerate(lines):
        for left, value in cells.items():
            if (top, left) in merges:
                bottom, right = merges[top, left]
                height = max(bisect_right(numbers, bottom) - at, 1)
                size += height * max(right - left + 1, 1) * (16 + len(as_text(value)))
    limits.check_size(f"{path}, with its merged cells spelled out,", size, limits.MAX_UNPACKED_BYTES)


def _fill_merged(table: RecordTable, lines: list[Line], names: dict[int, str], merges: Merges) -> None:
    """A merged cell's value stands in each place that it covers, unless it is a label across the table."""
    for at, (top, cells, _) in enumerate(lines[: len(table)]):
        for left in (position for position in cells if (top, position) in merges):
            bottom, right = merges[top, left]
            rows = table.rows[at : bisect_right(table.positions, bottom)]
            if len(rows) > 1 or len(table.rows[at]) > 1:
                covered = [names[position] for position in range(left, right + 1) if position in names]
                for row in rows:
                    row.update({name: cells[left] for name in covered if name not in row})
    order = {name: position for position, name in names.items()}
    table.rows = [dict(sorted(row.items(), key=lambda cell: order[cell[0]])) for row in table.rows]


def _is_total(label: Any, *cells: Any) -> bool:
    is_labelled = as_text(label).rstrip(":").casefold() in ("total", "totals", "grand total", "sum")
    return is_labelled and bool(cells) and not any(map(str.isalpha, "".join(map(as_text, cells))))


def _filled(cells: Sequence[Any]) -> dict[int, Any]:
    trimmed = ((i, cell.strip() if isinstance(cell, str) else cell) for i, cell in enumerate(cells))
    return {position: cell for position, cell in trimmed if cell is not None and cell != ""}


def _distinct(name: str, taken: Counter[str]) -> str:
    distinct = name
    while distinct in taken:
        taken[name] += 1
        distinct = f"{name} ({taken[name]})"
    taken[distinct] += 1
    return distinct


def _header_position(lines: list[Line]) -> int:
    """The first row that reaches as far right as most do, unless the usual column names show another."""
    numbers, rows = [line.number for line in lines], [line.cells for line in lines]
    reaches = Counter(max(cells) for cells in rows if len(cells) > 1)
    if not reaches:
        return next((i for i, cells in enumerate(rows[:5]) if has_usual_name(cells.values())), 0)
    usual = max(reaches, key=lambda reach: (reaches[reach], reach))
    first = next(i for i, cells in enumerate(rows) if len(cells) > 1 and max(cells) >= usual)
    for position, cells in enumerate(rows[: first + 1]):
        if has_usual_name(cells.values()):
            return position
    # Names right above it are the header after all, and it is the rows that have a cell too many.
    is_over_numbers = len(rows) > first + 1 and are_names(rows[first]) and not are_names(rows[first + 1])
    if (
        first
        and numbers[first - 1] + 1 == numbers[first]
        and are_names(rows[first - 1])
        and not is_over_numbers
    ):
        return first - 1
    # A row of group labels or of notes, which has gaps, may stand above the names.
    below = rows[first + 1] if first + 1 < len(rows) else {}
    if len(below) >= len(rows[first]) and are_names(below) and below.keys() - rows[first].keys():
        has_gap = max(rows[first]) - min(rows[first]) >= len(rows[first])
        has_numbers = len(rows) > first + 2 and not any(map(are_names, rows[first + 2 :]))
        if has_usual_name(below.values()) or (has_gap and (has_numbers or lines[first + 1].is_bold)):
            return first + 1
    # A title block can be as wide as the table. Then an empty row sets it off.
    for position in range(first + 1, min(first + 6, len(rows) - 1)):
        if numbers[position] > numbers[position - 1] + 1:
            cells = rows[position]
            is_named = has_usual_name(cells.values()) or is_title_block(lines[first:position])
            is_header = max(cells) >= usual and are_names(cells) and is_named
            return position if is_header else first
    return first
