"""index.sqlite: the format's version, the settings, and the list of live files. See docs/storage.md."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from muss_rag.errors import IndexNotFoundError, StorageError
from muss_rag.index.frozen import damaged
from muss_rag.index.storage.database import Database
from muss_rag.index.values import decode, encode

MANIFEST = "index.sqlite"
FORMAT = 3

# Where a SQLite header keeps its user_version and application_id.
_VERSION_BYTES, _APPLICATION_BYTES = slice(60, 64), slice(68, 72)
_APPLICATION = b"MUSS"
# The file holds its own checksum, taken with zeros in the checksum's place.
_CHECKSUM = re.compile(rb"sha256:([0-9a-f]{64})")
_BLANK = b"sha256:" + b"0" * 64
_SCHEMA = (
    "PRAGMA page_size = 1024",
    f"PRAGMA application_id = {int.from_bytes(_APPLICATION)}",
    f"CREATE TABLE checksum AS SELECT '{_BLANK.decode()}' AS value",
    "CREATE TABLE settings (name TEXT NOT NULL, value TEXT NOT NULL)",
    "CREATE TABLE parts (name TEXT NOT NULL, first_key INTEGER NOT NULL, size INTEGER NOT NULL, live BLOB)",
    "CREATE TABLE files (name TEXT NOT NULL, size INTEGER NOT NULL, sha256 TEXT NOT NULL)",
)


class PartEntry(NamedTuple):
    name: str
    first_key: int
    size: int  # With the deleted passages.
    live: bytes | None


class FileEntry(NamedTuple):
    size: int
    sha256: str


@dataclass(frozen=True)
class Manifest:
    settings: dict[str, Any]
    parts: list[PartEntry]
    files: dict[str, FileEntry]
    format: int = FORMAT

    def write(self, path: Path) -> str:
        """Returns the checksum, which names this revision of the index."""
        database = Database(path, create=True)
        try:
            for statement in (*_SCHEMA, f"PRAGMA user_version = {self.format}"):
                database.run(statement)
            settings = [(name, encode(value, name)) for name, value in self.settings.items()]
            files = [(name, *file) for name, file in self.files.items()]
            database.run_many("INSERT INTO settings VALUES (?, ?)", settings)
            database.run_many("INSERT INTO parts VALUES (?, ?, ?, ?)", self.parts)
            database.run_many("INSERT INTO files VALUES (?, ?, ?)", files)
        finally:
            database.close()
        content = path.read_bytes()
        revision = hashlib.sha256(content).hexdigest()
        path.write_bytes(content.replace(_BLANK, f"sha256:{revision}".encode(), 1))
        return revision

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        """Call `revision` before and after, to know that it is whole and that no save came between."""
        database = Database(folder / MANIFEST)
        try:
            return cls(
                {name: decode(value) for name, value in database.run("SELECT name, value FROM settings")},
                [PartEntry(*row) for row in database.run("SELECT * FROM parts ORDER BY first_key")],
                {name: FileEntry(*entry) for name, *entry in database.run("SELECT * FROM files")},
                database.run("PRAGMA user_version")[0][0],
            )
        finally:
            database.close()


def is_manifest(path: Path) -> bool:
    """Whether this library wrote the file, be it whole or damaged."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(100)[_APPLICATION_BYTES] == _APPLICATION


def refuse_newer(path: Path) -> None:
    """Given a manifest. What a later release wrote is neither read nor replaced."""
    with path.open("rb") as file:
        version = int.from_bytes(file.read(100)[_VERSION_BYTES])
    if version > FORMAT:
        raise StorageError(
            f"{path} has format {version}, and this release knows formats up to {FORMAT}. It is left as it "
            "is. Upgrade to a newer muss-rag."
        )


def revision(folder: Path) -> str:
    """The checksum of the folder's manifest, after checking it."""
    path = folder / MANIFEST
    if not path.is_file():
        cause = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise IndexNotFoundError(
            f"No index at {folder}: {cause}. Check the path, or build one with `muss index`."
        )
    if not is_manifest(path):
        raise damaged(path, "it does not begin like the manifest of an index")
    refuse_newer(path)
    content = path.read_bytes()
    checksum = hashlib.sha256(_CHECKSUM.sub(_BLANK, content, 1)).hexdigest()
    stored = _CHECKSUM.search(content)
    if not stored or stored[1].decode() != checksum:
        raise damaged(path, "its checksum does not match")
    return checksum
