"""Rows under named columns, whatever file they came from."""

import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from muss_rag.errors import InputError
from muss_rag.sources.tables.cells import as_text, as_vector, is_blank, read_numbers, shown

log = logging.getLogger(__name__)

ID_NAMES = ("id", "doc_id", "document_id", "passage_id")
TEXT_NAMES = ("text", "content", "contents", "page_content", "body", "passage", "document", "description")


def name_key(name: str) -> str:
    """Under this key `Doc ID`, `doc_id` and `doc-id` are one name."""
    return re.sub(r"[\s_.-]+", "", name).casefold()


class Table(ABC):
    """Every method takes a column's name in any case and spacing. Errors name the file and the row."""

    path: Path
    columns: list[str]
    sheet: str | None = None
    # True for CSV and Excel, where people type the names, and where numbers may be text.
    has_header = False
    # False in a file with semicolons, where 1.234 may well be a thousand and more.
    point_is_usual = True
    # What stands above the header, such as a title or a unit, and where the header is in the file.
    lines_above: Sequence[str] = ()
    header_position = 1

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def values(self, column: str) -> list[Any]:
        """The cells as the file has them, with None for a missing one."""

    @abstractmethod
    def records(self, rows: Iterable[int] | None = None, columns: Sequence[str] | None = None) -> list[dict]:
        """A dictionary for each row, or for those at the given positions, in that order."""

    def where(self, row: int) -> str:
        """The place of a row, for a message."""
        return f"{self.path}, row {row + 1}"

    def warn_of_lines_above(self) -> None:
        """For a caller that has no place for them."""
        if self.lines_above:
            log.warning(
                "%s: the header is taken from %s %d. What is above it (%s) is left out.",
                *(
                    self.path,
                    "row" if self.sheet else "line",
                    self.header_position,
                    shown(self.lines_above[0]),
                ),
            )

    def optional(self, *names: str, flag: str | None = None, chosen: str | None = None) -> str | None:
        """The column with the first of these names, or None. The user's `chosen` one has to exist."""
        if chosen is not None:
            return self.find(chosen, flag=flag)
        for name in names:
            if name in self.columns:
                return name
            key = name_key(name)
            matches = [column for column in self.columns if name_key(column) == key]
            if len(matches) > 1:
                cure = f"Name one exactly with {flag}." if flag else "Rename one."
                raise InputError(f"{self.path}: columns {shown(matches)} could each be {name!r}. {cure}")
            if matches:
                return matches[0]
        return None

    def find(self, *names: str, flag: str | None = None, chosen: str | None = None) -> str:
        """As `optional`, but a missing column is an error that names `flag` as the cure."""
        column = self.optional(*names, flag=flag, chosen=chosen)
        if column is None:
            wanted = " or ".join(map(repr, names[:3]))
            present = ", ".join(map(shown, self.columns[:20])) + (", ..." if len(self.columns) > 20 else "")
            cure = f"Name one with {flag}." if flag else "Add or rename one."
            raise InputError(f"{self.path} has no column {wanted}. Its columns: {present or 'none'}. {cure}")
        return column

    def texts(self, column: str) -> list[str]:
        """The cells as text, with "" for a missing one. "007" stays "007"."""
        return [as_text(value) for value in self.values(column)]

    def numbers(self, column: str) -> np.ndarray:
        """Finite float64 numbers, written with a decimal point or with a decimal comma."""
        values = self.values(column)
        numbers, ambiguous = read_numbers(values, point_is_usual=self.point_is_usual)
        self._check_finite(column, numbers, values)
        if ambiguous is not None:
            raise self.ambiguity(ambiguous, column, values[ambiguous])
        return numbers

    def vectors(self, column: str) -> np.ndarray:
        """An (n, d) array from a column of lists, or from numbered columns such as `emb_0`, `emb_1`, ..."""
        if parts := self.numbered(column):
            return np.stack([self.numbers(part).astype(np.float32) for part in parts], axis=1)
        vectors = np.empty((0, 0), dtype=np.float32)
        for row, value in enumerate(self.values(column)):
            vector = as_vector(value)
            if vector is None or not np.isfinite(vector).all():
                raise self._bad_cell(row, column, value, "a list of finite numbers")
            if row == 0:
                vectors = np.empty((len(self), len(vector)), dtype=np.float32)
            if len(vector) != vectors.shape[1]:
                raise self._bad_cell(row, column, value, f"{vectors.shape[1]} numbers, as in the first row")
            vectors[row] = vector
        return vectors

    def numbered(self, name: str) -> list[str]:
        """The columns that spread one vector, in order of number. Empty if `name` is a column itself."""
        if self.optional(name):
            return []
        pattern = re.compile(re.escape(name_key(name)) + r"(\d{1,9})")
        found = [(int(match[1]), c) for c in self.columns if (match := pattern.fullmatch(name_key(c)))]
        return [column for _, column in sorted(found)]

    def ambiguity(self, row: int, column: str, value: str) -> InputError:
        """The error for a number, such as 1,234, that can be read in two ways."""
        return InputError(
            f"{self.where(row)}: {shown(value)} in column {column!r} is ambiguous, as its mark may set off "
            "decimals or thousands. Save the column without thousands separators, or with four decimals."
        )

    def _check_finite(self, column: str, numbers: np.ndarray, values: Sequence[Any] | np.ndarray) -> None:
        if len(bad := np.flatnonzero(~np.isfinite(numbers))):
            raise self._bad_cell(int(bad[0]), column, values[bad[0]], "a finite number")

    def _bad_cell(self, row: int, column: str, value: Any, expected: str) -> InputError:
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        found = "is empty" if is_blank(value) else f"holds {shown(value)}"
        return InputError(
            f"{self.where(row)}: column {column!r} {found}, but needs {expected}. Mend or remove that row."
        )


@dataclass(repr=False)
class RecordTable(Table):
    """A table that is in memory whole: CSV, JSON or a sheet."""

    path: Path
    columns: list[str]
    rows: list[dict[str, Any]]
    # Where each row is in the file, counted in `unit`s.
    positions: Sequence[int]
    unit: str
    sheet: str | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def values(self, column: str) -> list[Any]:
        column = self.find(column)
        return [row.get(column) for row in self.rows]

    def records(self, rows: Iterable[int] | None = None, columns: Sequence[str] | None = None) -> list[dict]:
        chosen = self.rows if rows is None else [self.rows[row] for row in rows]
        if columns is None:
            return [dict(row) for row in chosen]
        names = [self.find(column) for column in columns]
        return [{name: row.get(name) for name in names} for row in chosen]

    def where(self, row: int) -> str:
        sheet = f", sheet {self.sheet!r}" if self.sheet else ""
        return f"{self.path}{sheet}, {self.unit} {self.positions[row]}"
