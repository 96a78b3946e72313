"""Which reader a table's file needs."""

import logging
from pathlib import Path

from muss_rag.errors import InputError
from muss_rag.sources import limits
from muss_rag.sources.decoding import checked_encoding
from muss_rag.sources.tables.columnar import ArrayTable, ParquetTable
from muss_rag.sources.tables.delimited import read_delimited
from muss_rag.sources.tables.excel import read_sheets
from muss_rag.sources.tables.json_records import read_json
from muss_rag.sources.tables.table import Table

log = logging.getLogger(__name__)

TABLE_SUFFIXES = (".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".parquet", ".pq", ".xlsx", ".xlsm", ".npy")


def read_table(path: str | Path, *, encoding: str | None = None) -> Table:
    """A CSV, TSV, JSON, JSON Lines, Parquet or .npy file, a Parquet folder, or a workbook's longest table."""
    tables = read_tables(Path(path), encoding, is_csv_one_table=True)
    table = max(tables, key=len, default=None)
    if table is None or not len(table):
        raise InputError(f"{path} has no rows. A table needs a header and at least one row under it.")
    if len(tables) > 1:
        log.warning("Of %d tables, only the longest is read: from %s on.", len(tables), table.where(0))
    table.warn_of_lines_above()
    return table


def read_tables(path: Path, encoding: str | None, *, is_csv_one_table: bool = False) -> list[Table]:
    checked_encoding(encoding)
    with limits.named_failures(path):
        match ".parquet" if path.is_dir() else path.suffix.lower():
            # Excel's "Unicode text" is a .txt with tabs.
            case ".csv" | ".tsv" | ".txt":
                return [*read_delimited(path, encoding, is_csv_one_table)]
            case ".json" | ".jsonl" | ".ndjson":
                return [read_json(path, encoding)]
            case ".parquet" | ".pq":
                return [ParquetTable(path)]
            case ".xlsx" | ".xlsm":
                return [*read_sheets(path)]
            case ".npy":
                return [ArrayTable(path)]
        limits.check_regular(path)
    raise InputError(f"{path} is not named like a table. Its name must end in {', '.join(TABLE_SUFFIXES)}.")
