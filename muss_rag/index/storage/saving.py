"""A save writes new files beside the old ones, syncs them, and commits by replacing the manifest."""

import errno
import hashlib
import os
import re
import secrets
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from muss_rag.errors import InputError, MUSSError, StorageError
from muss_rag.index.storage.files import write_arrays
from muss_rag.index.storage.manifest import (
    FORMAT,
    MANIFEST,
    FileEntry,
    Manifest,
    PartEntry,
    is_manifest,
    refuse_newer,
    revision,
)
from muss_rag.index.storage.snapshot import Snapshot

# Only files with such a name are ever opened or removed.
OUR_FILE = re.compile(
    r"[0-9a-f]{16}\.((vectors|codes|scales|offsets|keys|centroids)\.npy"
    r"|(passages|postings|columns)\.arrays|passages\.db|manifest\.tmp)"
)
_LOCK_FILE = "index.lock"
_LOCK_SECONDS = 600
_RENAME_PAUSES = (0.001, 0.01, 0.05, 0.2, 0.5, 1, 2)


def save(folder: Path, snapshot: Snapshot, settings: dict[str, Any], seen: set[str], overwrite: bool) -> str:
    """Returns the new revision. `seen` gains it: that has the revisions which the caller may replace."""
    try:
        _refuse_foreign(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / _LOCK_FILE, timeout=_LOCK_SECONDS):
            kept = _reusable_files(folder, seen, overwrite)
            # What a killed save left behind may be the very space that this one needs.
            _sweep(folder)
            try:
                manifest = _write_files(folder, snapshot, settings, kept)
                draft = folder / f"{secrets.token_hex(8)}.manifest.tmp"
                seen.add(written := manifest.write(draft))
                _sync(draft, folder, folder.absolute().parent)
                _commit(draft, folder / MANIFEST)
                _sync(folder)
                return written
            finally:
                _sweep(folder)
    except Timeout:
        raise StorageError(
            f"Another writer has held {folder} for over {_LOCK_SECONDS} s. Try again when it is done."
        ) from None
    except MUSSError:
        raise
    except OSError as error:
        raise StorageError(
            f"Cannot save the index to {folder}: {error}. Check the free space and the permissions, then "
            "save again. Nothing is lost."
        ) from error


def _commit(draft: Path, manifest: Path) -> None:
    """Windows refuses the rename while a reader has the manifest open, which is never for long."""
    for pause in _RENAME_PAUSES:
        with suppress(PermissionError):
            draft.replace(manifest)
            return
        time.sleep(pause)
    draft.replace(manifest)


def _refuse_foreign(folder: Path) -> None:
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file, and an index is a folder. Choose another path.")
    names = {path.name for path in folder.iterdir() if not path.name.startswith(".")}
    foreign = sorted(name for name in names - {_LOCK_FILE, "lost+found"} if not OUR_FILE.fullmatch(name))
    if foreign and not is_manifest(folder / MANIFEST):
        raise InputError(
            f"{folder} is not an index, and holds {foreign[0]!r}. It is left as it is: choose a new or "
            "empty folder."
        )


def _reusable_files(folder: Path, seen: set[str], overwrite: bool) -> dict[str, FileEntry]:
    """The usable files of the index in the folder, if this save may replace that index."""
    if not (folder / MANIFEST).exists():
        return {}
    if is_manifest(folder / MANIFEST):
        refuse_newer(folder / MANIFEST)
    try:
        current = revision(folder)
    except StorageError:
        if overwrite:
            return {}
        raise
    if not overwrite and current not in seen:
        raise StorageError(
            f"{folder} holds a different index, or another writer has changed it since it was loaded. "
            "Load it again and repeat your changes, save elsewhere, or pass overwrite=True to replace it."
        )
    files = Manifest.read(folder).files
    # Only an overwrite pays for reading the files, and so repairs any that were altered.
    return {
        name: entry
        for name, entry in files.items()
        if OUR_FILE.fullmatch(name)
        and (path := folder / name).is_file()
        and path.stat().st_size == entry.size
        and not (overwrite and sha256(path) != entry.sha256)
    }


def _write_files(
    folder: Path, snapshot: Snapshot, settings: dict[str, Any], kept: dict[str, FileEntry]
) -> Manifest:
    files = {}
    for name, write in _contents(snapshot):
        path = folder / name
        if name in kept:
            files[name] = kept[name]
            continue
        # Unlinked rather than cut short, since a reader may have it mapped.
        path.unlink(missing_ok=True)
        write(path)
        _sync(path)
        files[name] = FileEntry(path.stat().st_size, sha256(path))
    parts = [
        PartEntry(
            part.name,
            part.first_key,
            len(part.segment),
            None if part.live is None else zlib.compress(np.packbits(part.live).tobytes()),
        )
        for part in snapshot.parts
    ]
    state = {
        "shape": snapshot.centroids.shape,
        "clustering": asdict(snapshot.clustering),
        "next_key": snapshot.next_key,
    }
    return Manifest(settings | state, parts, files)


def _contents(snapshot: Snapshot) -> Iterator[tuple[str, Callable[[Path], None]]]:
    """Each file's name, and how to write it. A name always stands for the same content."""
    if snapshot.parts:
        yield f"{snapshot.clustering.name}.centroids.npy", partial(write_arrays, [snapshot.centroids])
    for part in snapshot.parts:
        for kind in ("vectors", "codes", "scales", "offsets", "keys"):
            yield f"{part.name}.{kind}.npy", partial(write_arrays, [getattr(part.segment, kind)])
        for kind, group in ("passages", part.table), ("postings", part.postings):
            yield f"{name_of_terms(part.name)}.{kind}.arrays", partial(write_arrays, group.arrays)
        yield f"{part.name}.columns.arrays", partial(write_arrays, part.columns.arrays)


def name_of_terms(part_name: str) -> str:
    """The files with a part's terms have a name for each format, so that an upgrade overwrites none."""
    return hashlib.sha256(f"{part_name}/{FORMAT}".encode()).hexdigest()[:16]


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _sync(*paths: Path) -> None:
    for path in paths:
        is_folder = path.is_dir()
        try:
            descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            # Some systems cannot open or sync a folder.
            if not is_folder or error.errno not in (errno.EACCES, errno.EBADF, errno.EINVAL, errno.ENOTSUP):
                raise


def _sweep(folder: Path) -> None:
    """Remove our files that the manifest does not list. Those that cannot go now go at a later save."""
    listed: dict[str, FileEntry] = {}
    if (folder / MANIFEST).exists():
        try:
            revision(folder)
            listed = Manifest.read(folder).files
        except StorageError:
            return
    for path in folder.iterdir():
        if OUR_FILE.fullmatch(path.name) and path.name not in listed:
            with suppress(OSError):
                path.unlink()
