"""Tables to passages in which every value can be told by its column's name."""

import re
from collections.abc import Iterator
from itertools import zip_longest

from muss_rag.sources.documents.structure import Block
from muss_rag.sources.documents.window import Window

_NAME_SHARE = 1 / 8
_RULE = re.compile(r"[-=+|: ]*")


def table_lines(table: Block) -> list[str]:
    return ["|" + "".join(f" {_escaped(cell)} |" if cell else " |" for cell in row) for row in table.rows]


def _escaped(cell: str) -> str:
    return cell.replace("|", "\\|")


def typed_table(paragraph: Block) -> Block | None:
    """The table that a paragraph is, if every line of it has the same number of | between cells."""
    lines = [line for line in re.finditer(".+", paragraph.text) if not _RULE.fullmatch(line[0])]
    inner = (line[0].strip().removeprefix("|").removesuffix("|") for line in lines)
    rows = [[cell.strip() for cell in line.split("|")] for line in inner]
    if len(rows) > 2 and len(rows[0]) > 1 and all(len(row) == len(rows[0]) for row in rows):
        places = [(at, n) for at, line in enumerate(lines) for _, n in paragraph.places_between(*line.span())]
        return Block("table", "", 1, rows, places)
    return None


def split_table(table: Block, prefix: str, window: Window) -> Iterator[tuple[str, int, int]]:
    """Whole rows under the header. Only a row that is too long by itself is split, into named values.

    Each piece comes with the start and the end of its rows.
    """
    lines = table_lines(table)
    header = "".join(f"{line}\n" for line in lines[: table.level])
    if len(lines) <= table.level or not window.fits(prefix + header):
        yield from ((text, 0, table.level) for text in window.cut(header, prefix))
        header = ""
    columns = zip_longest(*table.rows[: min(table.level, 5)], fillvalue="")
    names = [
        window.shortened(" ".join(dict.fromkeys(filter(None, labels))), _NAME_SHARE) for labels in columns
    ]
    start, group, is_header_shown = table.level, "", not header
    while start < len(lines):
        # A row of one cell names the rows under it, also in the pieces that follow.
        lead = prefix + header + (group if len(table.rows[start]) > 1 else "")
        if count := window.fitting(lines, start, lead, "\n") if header else 0:
            first = 0 if start == table.level else start
            yield lead + "\n".join(lines[start : start + count]), first, start + count
            is_header_shown = True
        else:
            named = names[: len(table.rows[start])]
            fields = list(zip_longest(named, table.rows[start], fillvalue=""))
            yield from ((text, start, start + 1) for text in split_row(fields, prefix, window))
        for at in range(start, start := start + max(count, 1)):
            if len(table.rows[at]) == 1 < len(names):
                group = f"{lines[at]}\n" if window.fits(lines[at], _NAME_SHARE) else ""
    if not is_header_shown:
        yield from ((text, 0, table.level) for text in window.cut(header, prefix))


def split_row(fields: list[tuple[str, str]], prefix: str, window: Window) -> Iterator[str]:
    """`Name: value | Name: value`. If that is too long, each piece starts with the row's first value."""
    fields = [(name, value) for name, value in fields if value]
    parts = [f"{name}: {value}" if name else value for name, value in fields]
    if parts and window.fits(whole := prefix + " | ".join(parts)):
        yield whole
        return
    start = 0
    if len(parts) > 1 and window.fits(f"{parts[0]} | ", 1 / 6):
        prefix, start = f"{prefix}{parts[0]} | ", 1
    while start < len(parts):
        if count := window.fitting(parts, start, prefix, " | "):
            yield prefix + " | ".join(parts[start : start + count])
        else:
            name, value = fields[start]
            is_short = name and window.fits(f"{name}: ", _NAME_SHARE)
            yield from (
                window.cut(value, f"{prefix}{name}: ") if is_short else window.cut(parts[start], prefix)
            )
        start += max(count, 1)
