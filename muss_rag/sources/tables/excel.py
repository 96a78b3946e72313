"""The sheets of an Excel workbook."""

import io
import logging
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from muss_rag.errors import require
from muss_rag.sources import limits
from muss_rag.sources.decoding import tidy
from muss_rag.sources.documents.inline import OFFICE_STYLES, Runs
from muss_rag.sources.tables.grids import Merges, grid_tables
from muss_rag.sources.tables.table import RecordTable

log = logging.getLogger(__name__)

# A formula with no value after it. One that gave an empty text has the type "str".
_UNCOMPUTED = re.compile(
    rb'<c(?![^<>]* t="str")(?: [^<>]*)?><f\b[^<>]*>(?:[^<>]*</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')


def read_sheets(path: Path) -> list[RecordTable]:
    """The tables of the visible sheets. A formula gives the value that was saved with it."""
    openpyxl = require("openpyxl", "files")
    with limits.named_failures(path, "an Excel workbook"), warnings.catch_warnings():
        # These are about styles and extensions that would be lost on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        limits.check_archive(path)
        with closing(
            openpyxl.load_workbook(path, read_only=True, data_only=True, rich_text=True)
        ) as workbook:
            tables, struck, has_uncomputed = [], Counter[str](), False
            for sheet in workbook.worksheets:
                if sheet.sheet_state != "visible":
                    log.warning("%s: the hidden sheet %r is left out.", path, sheet.title)
                    continue
                with sheet._get_source() as file:
                    xml = file.read()
                # openpyxl gives neither these formulas nor the merged cells of a sheet that it streams.
                has_uncomputed = has_uncomputed or bool(_UNCOMPUTED.search(xml))
                bold_rows = set[int]()
                rows = _rows(path, sheet, xml, struck, bold_rows)
                tables += grid_tables(path, rows, sheet.title, _merges(xml), bold_rows)
        for name, count in struck.items():
            log.warning("%s: struck-out text in sheet %r is left out (%d cells).", path, name, count)
        if has_uncomputed:
            log.warning(
                "%s has formulas that were saved without a value, and count as empty. "
                "Open it in a spreadsheet program and save it again.",
                path,
            )
    return tables


def _merges(xml: bytes) -> Merges:
    boundaries = require("openpyxl", "files").utils.range_boundaries
    ranges = (boundaries(found[1].decode()) for found in _MERGE.finditer(xml))
    return {(top, left - 1): (bottom, right - 1) for left, top, right, bottom in ranges}


def _rows(
    path: Path, sheet: Any, xml: bytes, struck: Counter[str], bold_rows: set[int]
) -> Iterator[tuple[int, list[Any]]]:
    # openpyxl would unpack the sheet again.
    sheet._get_source = lambda: io.BytesIO(xml)
    # Some programs record a wrong extent, which would cut the rows short or pad them without end.
    sheet.reset_dimensions()
    unpacked = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        values = [None if cell.value is None else _value(cell, struck) for cell in row]
        # The file holds no empty cell, and a repeated string only once.
        unpacked += 16 * (len(row) + 1) + sum(len(value) for value in values if isinstance(value, str))
        limits.check_size(f"{path}, unpacked,", unpacked, limits.MAX_UNPACKED_BYTES)
        if any(values) and all(cell.has_style and cell.font.b for cell in row if cell.value is not None):
            bold_rows.add(number)
        yield number, values
    del sheet._get_source


def _value(cell: Any, struck: Counter[str]) -> Any:
    font = cell.font if cell.has_style else None
    # Text in several fonts is a list of runs. A run without a font has the cell's.
    parts = cell.value if isinstance(cell.value, list) else [cell.value]
    fonts = [getattr(part, "font", font) for part in parts]
    if has_struck := any(each and each.strike for each in fonts):
        struck[cell.parent.title] += 1
    if has_struck or (len(parts) > 1 and any(each and each.vertAlign in OFFICE_STYLES for each in fonts)):
        return _cleaned(_as_shown(parts, fonts))
    if isinstance(cell.value, str | list):
        return _cleaned("".join(map(str, parts)))
    # The number 7 under the format 000 is what the user sees, and typed, as 007.
    if type(cell.value) is int and len(digits := cell.number_format) > 1 and not digits.strip("0"):
        return str(cell.value).zfill(len(digits))
    return cell.value


def _as_shown(parts: list[Any], fonts: list[Any]) -> str:
    runs = Runs()
    for part, font in zip(parts, fonts, strict=True):
        if font and font.strike:
            runs.add_apart()
        else:
            runs.add(str(part), OFFICE_STYLES.get(font.vertAlign if font else None, "plain"))
    return runs.take()


def _cleaned(text: str) -> str:
    # Excel writes a carriage return within a cell this way.
    return tidy(text.replace("_x000D_", "\r"))
