"""What `sync_index` knows of the files behind an index, so that it need not read them again.

The ledger is only a shortcut. It counts for one revision of the index, and without it every file is read.
"""

import json
import os
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from muss_rag.sources import passages

NAME = ".sources.json"
# A second change within one tick of the file system's clock would leave a file's times as they are.
_TICK_NS, _COARSE_TICK_NS = 20_000_000, 2_000_000_000

# A file's size, and the times when its content and its entry last changed.
Stamp = list[int]


class Entry(NamedTuple):
    """Without a stamp, the file is read at the next run."""

    stamp: Stamp | None
    options: dict[str, str]
    n_passages: int


@dataclass
class Ledger:
    """`entries` lists every file that has passages in the index, or is None if the ledger does not count."""

    folder: Path
    entries: dict[str, Entry] | None = None
    is_build_unfinished: bool = False
    _text: str = field(default="", repr=False)

    @classmethod
    def read(cls, folder: Path, revision: str | None) -> "Ledger":
        try:
            text = (folder / NAME).read_text("ascii")
            stored = json.loads(text)
            has_these_readers = stored["readers"] == passages.READER_VERSION
            # A passage's `source` depends on where the index lies.
            counts = has_these_readers and [stored["revision"], stored["folder"]] == [revision, str(folder)]
            files = stored["files"] if counts else None
            entries = None if files is None else {file: Entry(*entry) for file, entry in files.items()}
            return cls(folder, entries, stored["unfinished"], text)
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return cls(folder)

    def write(self, revision: str | None) -> None:
        """A ledger that cannot be written, or is cut short, costs only the next run's time."""
        text = json.dumps(
            {
                "revision": revision,
                "folder": str(self.folder),
                "readers": passages.READER_VERSION,
                "unfinished": self.is_build_unfinished,
                "files": self.entries,
            }
        )
        if text != self._text:
            with suppress(OSError):
                (self.folder / NAME).unlink(missing_ok=True)
                (self.folder / NAME).write_text(text, "ascii")
            self._text = text


def stamp(file: str) -> Stamp | None:
    """Take it before reading the file. If that has only just changed, this waits for the clock to tick."""
    try:
        status = os.stat(file)  # noqa: PTH116
    except OSError:
        return None
    times = [status.st_mtime_ns, status.st_ctime_ns]
    tick = _TICK_NS if status.st_ctime_ns % 10**9 else _COARSE_TICK_NS
    if (age := min(abs(time.time_ns() - each) for each in times)) < tick:
        time.sleep((tick - age) / 1e9)
    return [status.st_size, *times]
