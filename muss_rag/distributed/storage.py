"""A folder of .npy files that workers write and map, beside a manifest that lists them."""

import json
import os
import shutil
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from dask import delayed
from numpy.typing import NDArray

from muss_rag.distributed.connection import compute
from muss_rag.errors import InputError, StorageError

_MANIFEST = "clusters.json"
_FORMAT = 1
_REQUIRED = {"summary", "labels", "vectors", "rows"}
_SHARED = "Every worker has to see this folder under the same path."


def opened(part: NDArray[Any] | Path) -> NDArray[Any]:
    """A stored part is mapped by the task that uses it, so it is never sent and is read only where needed."""
    if not isinstance(part, Path):
        return part
    try:
        return np.asarray(np.lib.format.open_memmap(part, mode="r"))
    except (OSError, ValueError) as error:
        raise StorageError(f"{part} cannot be read ({error}). {_SHARED}") from error


def is_stored(path: Path) -> bool:
    return (path / _MANIFEST).is_file()


def check_free(path: Path) -> None:
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(
            f"{path} exists and is not an empty folder. Store the clusters elsewhere, or remove it."
        )
    if not os.access(next(parent for parent in path.absolute().parents if parent.exists()), os.W_OK):
        raise InputError(f"{path} is not in a writable folder. Store the clusters elsewhere.")


def write_folder(path: Path, parts: dict[str, list[Any]], notes: dict[str, Any]) -> None:
    """The folder appears whole or not at all."""
    check_free(path)
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{uuid4().hex}.tmp")
    files = {_file(draft, name, i): part for name in parts for i, part in enumerate(parts[name])}
    try:
        draft.mkdir(parents=True)
        # Workers only fill these. After one fails the rest run on, and a new file would block the clean-up.
        for file in files:
            file.touch()
        compute([delayed(_write)(file, part) for file, part in files.items()])
        sizes = {name: [_size(_file(draft, name, i)) for i in range(len(parts[name]))] for name in parts}
        (draft / _MANIFEST).write_text(json.dumps({"format": _FORMAT, "sizes": sizes, "notes": notes}))
        draft.replace(path)
    except OSError as error:
        raise StorageError(f"{path} cannot be written ({error}). {_SHARED}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def read_folder(path: Path) -> tuple[dict[str, list[Path]], dict[str, Any]]:
    """The files and the notes that `write_folder` was given."""
    if not is_stored(path):
        raise InputError(f"{path} holds no stored clusters. Name a folder that ShardedClusters.save wrote.")
    path = path.resolve()
    try:
        manifest = json.loads((path / _MANIFEST).read_bytes())
        if manifest["format"] != _FORMAT:
            raise StorageError(f"{path} has format {manifest['format']!r}, not {_FORMAT}. Upgrade muss-rag.")
        parts = {name: [_file(path, name, i) for i in range(len(s))] for name, s in manifest["sizes"].items()}
        if missing := _REQUIRED - set(parts):
            raise ValueError(f"{_MANIFEST} lists no {min(missing)}")
        for name, files in parts.items():
            for file, size in zip(files, manifest["sizes"][name], strict=True):
                if _size(file) != size:
                    raise ValueError(f"{file.name} should have {size:,} bytes")
        return parts, dict(manifest["notes"])
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise StorageError(f"{path} is damaged ({error}). Remove it and cluster again.") from error


def _file(folder: Path, name: str, number: int) -> Path:
    return folder / f"{name}-{number:05}.npy"


def _size(path: Path) -> int:
    with path.open("rb") as file:  # Until a file is opened, NFS may report a size that it has cached.
        return file.seek(0, os.SEEK_END)


def _write(path: Path, part: NDArray[Any] | Path) -> None:
    with path.open("r+b") as file:
        np.save(file, opened(part), allow_pickle=False)
        file.flush()
        os.fsync(file.fileno())
