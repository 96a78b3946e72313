"""Where on a sheet each of its tables lies."""

import datetime
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from muss_rag.sources.tables.table import ID_NAMES, TEXT_NAMES, name_key

# "Description" and "Document" also label the lines of a title block, so they do not mark a header.
_USUAL_NAMES = {name_key(name) for name in (*ID_NAMES, *TEXT_NAMES, "question", "query_id", "quality")}
_USUAL_NAMES -= {"description", "document"}
# Among words alone, these tell a header from a row.
_COMMON_NAME = re.compile(
    r"(?:\w+ )?(?:address|capital|category|city|code|colou?r|comment|company|contact|country|currency|"
    r"customer|definition|department|description|e-?mail|employee|item|language|location|meaning|name|note|"
    r"owner|phone|product|project|question|region|role|status|supplier|task|team|term|title|type|value)s?",
    re.IGNORECASE,
)
_VALUE = re.compile(r"(?!\d{4} [^\W\d])[-−+($€£¥ ]*\d")
_YEAR = re.compile(r"(?:19|20)\d\d")
_NO_VALUE = re.compile(r"\W+|#.*|n\W?a\W?|tb[acd]|none|null|unknown|pending|free", re.IGNORECASE)
_TITLE_LABEL = re.compile(
    r".*(?::| by| on)|author|company|created|currency|date|department|exported|period|source|units?|version",
    re.IGNORECASE,
)
# How many lines may stand above a header, and how many rows show what its columns hold.
_NEAR = 8


class Line(NamedTuple):
    """A row's number in the file, and its filled cells by position."""

    number: int
    cells: dict[int, Any]
    is_bold: bool = False


def regions(lines: list[Line]) -> list[list[Line]]:
    """Each table with the lines above it. Tables that stand side by side may each have others below."""
    return [table for band in _stacked(lines) for side in _side_by_side(band) for table in _stacked(side)]


def has_usual_name(cells: Iterable[Any]) -> bool:
    return any(isinstance(cell, str) and name_key(cell) in _USUAL_NAMES for cell in cells)


def are_names(cells: dict[int, Any]) -> bool:
    """Whether the cells could head columns: they are words, or years in a row."""
    values = [str(cell) for cell in cells.values() if _is_value(cell) or cell.endswith(":")]
    years = [int(value) for value in values if _YEAR.fullmatch(value)]
    are_years = len(years) == len(values) and {abs(a - b) for a, b in pairwise(years)} == {1}
    return len(cells) > 1 and (not values or are_years)


def _is_value(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_VALUE.match(cell))


def _holds_values(lines: list[Line], position: int) -> bool:
    kinds = [_is_value(line.cells[position]) for line in lines if position in line.cells]
    return 2 * sum(kinds) > len(kinds)


def _stacked(lines: list[Line]) -> Iterator[list[Line]]:
    """An empty row may only set off a group of rows, so a table ends where another header shows."""
    start, header = 0, _past_titles(lines, 0)
    for at, (above, line) in enumerate(pairwise(lines), start=1):
        is_apart = line.number > above.number + 1
        if at <= header + 1 or not (is_apart or len(line.cells) == 1 or line.is_bold):
            continue
        following = _past_titles(lines, at)
        # A note right under a table is that table's, if an empty row comes after it.
        if not is_apart and lines[following].number - line.number > following - at:
            continue
        rows = lines[max(header + 1, at - _NEAR) : at]
        have_titles = start < header and at < following and all(len(row.cells) > 1 for row in rows)
        if _is_another_header(lines[header], rows, lines[following : following + _NEAR], have_titles):
            if not is_title_block([lines[header], *rows]):
                yield lines[start:at]
                start = at
            header = following
    yield lines[start:]


def _past_titles(lines: list[Line], start: int) -> int:
    """A title is a cell alone on its line, or a few words spread over a line with gaps between them."""
    for at, (line, below) in enumerate(pairwise(lines[start : start + _NEAR]), start=start):
        cells = line.cells
        is_spread = max(cells) - min(cells) >= len(cells) and len(cells) <= len(below.cells)
        is_title = is_spread and are_names(below.cells) and not below.cells.keys() <= cells.keys()
        if len(cells) > 1 and not (is_title and (len(cells) == 2 or are_names(cells))):
            return at
    return start


def _is_another_header(header: Line, rows: list[Line], following: list[Line], have_titles: bool) -> bool:
    """Whether the first of the `following` lines is no further row under `header`."""
    line, names = following[0], following[0].cells
    below = [row for at, row in enumerate(following) if at and row.number == line.number + at]
    if not below or len(set(map(str, names.values()))) < 2:
        return False
    if not are_names(names):
        # Dates head the columns of a plan or a budget.
        dated = [at for at, name in names.items() if isinstance(name, datetime.date)]
        is_elsewhere = any(isinstance(c, datetime.date) for r in (*rows, *below) for c in r.cells.values())
        return len(dated) >= max(len(names) - 1, 2) and not is_elsewhere
    if line.is_bold and not below[0].is_bold and not rows[-1].is_bold:
        return True
    if any(name == header.cells.get(at) for at, name in names.items()):
        return True
    # Words such as "n/a" or "on request" stand in for a number, and name nothing.
    has_capitals = not any(str(name)[0].islower() for name in header.cells.values())
    if any(_NO_VALUE.fullmatch(n) or (has_capitals and n[0].islower()) for n in map(str, names.values())):
        return False
    columns_above, columns = ({at for row in part for at in row.cells} for part in (rows, [line, *below]))
    is_narrower = columns < columns_above and all(row.cells.keys() == columns_above for row in rows)
    return (
        have_titles
        or 2 * sum(bool(_COMMON_NAME.fullmatch(str(name)[:50])) for name in names.values()) > len(names)
        or (is_narrower and len(rows) > 1)
        or not columns <= columns_above | header.cells.keys()
        or any(_holds_values(rows, at) or _holds_values(below, at) for at in names)
    )


def is_title_block(lines: list[Line]) -> bool:
    """A few labels with their values, such as who made the sheet and when, only look like a table."""
    first, *rest = (list(line.cells.values()) for line in lines)
    if len(lines) > _NEAR or any(len(line.cells) > 2 for line in lines) or has_usual_name(first):
        return False
    is_labelled = any(_TITLE_LABEL.fullmatch(str(cells[0])[:50]) for cells in rest)
    return is_labelled or (len(first) == 2 and not are_names(lines[0].cells))


def _side_by_side(lines: list[Line]) -> list[list[Line]]:
    """An empty column may only space out one table, so what follows it has to stand by itself."""
    used = sorted({position for line in lines if len(line.cells) > 1 for position in line.cells})
    starts = [right for left, right in pairwise(used) if right > left + 1]
    if not starts:
        return [lines]
    first, *others = parts = _cut(lines, starts)
    table, cuts = first[_past_titles(first, 0) :], []
    for start, part in zip(starts, others, strict=True):
        if _stands_alone(beside := part[_past_titles(part, 0) :], table):
            table = beside
            cuts.append(start)
    return parts if cuts == starts else _cut(lines, cuts)


def _cut(lines: list[Line], starts: list[int]) -> list[list[Line]]:
    parts: list[list[Line]] = [[] for _ in range(len(starts) + 1)]
    for line in lines:
        for position, cell in line.cells.items():
            part = parts[bisect_right(starts, position)]
            if not part or part[-1].number != line.number:
                part.append(line._replace(cells={}))
            part[-1].cells[position] = cell
    return parts


def _stands_alone(right: list[Line], left: list[Line]) -> bool:
    if min(len(right), len(left)) < 2 or not are_names(right[0].cells) or len(left[0].cells) < 2:
        return False
    corner, left_corner = min(right[0].cells), min(left[0].cells)
    if right[0].number != left[0].number or right[0].cells[corner] == left[0].cells[left_corner]:
        return True
    # Further columns of one table have gaps where it has rows, or end with it and name no things.
    has_no_gaps = all(
        a.number == b.number and corner in a.cells for a, b in zip(right[:3], left, strict=False)
    )
    shorter_by = left[-1].number - right[-1].number
    are_years = all(_YEAR.fullmatch(str(line.cells.get(corner))) for line in right[1:_NEAR])
    has_labels = are_years or not _holds_values(right[1:_NEAR], corner)
    follows_values = _holds_values(left[1:_NEAR], max(left[0].cells))
    return has_no_gaps and (shorter_by not in (0, 1) or (has_labels and (follows_values or shorter_by == 1)))
