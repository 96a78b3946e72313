"""CSV and TSV, with whichever separator the file uses."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from muss_rag.errors import InputError
from muss_rag.sources import limits
from muss_rag.sources.decoding import lines, read_text
from muss_rag.sources.tables.grids import SAMPLE_ROWS, grid_tables
from muss_rag.sources.tables.regions import has_usual_name
from muss_rag.sources.tables.table import RecordTable

# Decoding removes every NUL, so this one separates nothing.
_ONE_COLUMN = "\0"
_EXCEL_HINT = re.compile(r'"?sep=([^\w"\n ])"?[,;\t]*\n', re.IGNORECASE)
_FENCE = re.compile(r"```\w* *(?=\n)")
_SAMPLE_CHARACTERS = 1 << 20


def read_delimited(path: Path, encoding: str | None, is_one_table: bool) -> list[RecordTable]:
    text = read_text(path, encoding)
    if fence := _FENCE.match(
        text
    ):  # Pasted from a chat. The line stays, so that the others keep their numbers.
        text = text[fence.end() :].rstrip().removesuffix("```")
    # The default of 128 KiB is less than a long document in one cell.
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_LINE_BYTES))
    if hint := _EXCEL_HINT.match(text):
        separator, text = hint[1], text[hint.end() - 1 :]
    else:
        separator = _find_separator(text[:_SAMPLE_CHARACTERS])
    quoted = separator != "\t" or not _quotes_join_rows(text)
    try:
        tables = grid_tables(path, _rows(path, text, separator, quoted=quoted), is_one_table=is_one_table)
    except InputError as error:
        # Most programs write TSV with no quoting, and then a quote is a character like any other.
        if separator != "\t" or not isinstance(error.__cause__, csv.Error):
            raise
        tables = grid_tables(path, _rows(path, text, separator, quoted=False), is_one_table=is_one_table)
    for table in tables:
        table.point_is_usual = separator != ";"
    return tables


def _rows(path: Path, text: str, separator: str, *, quoted: bool) -> Iterator[tuple[int, list[str]]]:
    quote = '"' if quoted else None
    reader = csv.reader(lines(text), delimiter=separator, quotechar=quote, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: a quoted cell is not closed properly ({error}). "
            'End it with a quote, and write a quote within it as "".'
        ) from error


def _quotes_join_rows(text: str) -> bool:
    """Whether each line of a TSV is a whole row, which one stray quote and a later one would merge."""
    tabs = {line.count("\t") for line in lines(text) if line.strip()}
    if len(tabs) != 1 or tabs == {0}:
        return False
    reader = csv.reader(lines(text), delimiter="\t", skipinitialspace=True)
    try:
        return any("\n" in cell for cells in reader for cell in cells)
    except csv.Error:
        return True


def _find_separator(sample: str) -> str:
    """The one that sets off a usual column name, or else gives the most rows the same number of cells."""
    best, best_score = _ONE_COLUMN, (False, 0, 0)
    for separator in "\t;,|":
        reader = csv.reader(lines(sample), delimiter=separator, skipinitialspace=True)
        rows = list(islice((cells for cells in reader if "".join(cells).strip()), SAMPLE_ROWS))
        if rows and len(rows[0]) == 1 and has_usual_name(rows[0]):
            return _ONE_COLUMN
        split = [cells for cells in rows if len(cells) > 1]
        if not split:
            continue
        width, count = Counter(map(len, split)).most_common(1)[0]
        named = any(has_usual_name(cells) for cells in split[:5] if len(cells) == width)
        if (named or len(rows[0]) > 1 or 2 * len(split) > len(rows)) and (named, count, width) > best_score:
            best, best_score = separator, (named, count, width)
    return best
