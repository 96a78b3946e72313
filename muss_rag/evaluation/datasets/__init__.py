"""Public sets by name: downloaded, checked and converted once, into the user's cache."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

from muss_rag.errors import InputError
from muss_rag.evaluation.datasets.download import PinnedFile, datasets_folder, download
from muss_rag.evaluation.datasets.public import PUBLIC_SETS

# It changes with what a converter writes, so that no set is read as an earlier release converted it.
EDITION = "converted-2"


def dataset_folder(source: str | os.PathLike[str]) -> Path:
    """The path that `source` is, or else the BEIR folder of the public set which it names."""
    if name := _public_name(source):
        return _converted(name)
    folder = Path(source)
    if not folder.exists():
        raise InputError(
            f"{folder} is not a folder or a file, nor one of the public sets: {', '.join(PUBLIC_SETS)}."
        )
    return folder


def credit(source: str | os.PathLike[str]) -> str | None:
    """Who made the public set that `source` names, and its licence."""
    name = _public_name(source)
    return f"{name}: {PUBLIC_SETS[name].credit}" if name else None


def _kept_at(name: str, file: PinnedFile) -> Path:
    """Where a set's file is kept. Files of one name get a folder each."""
    folder = datasets_folder() / "downloads" / name
    is_ambiguous = [each.name for each in PUBLIC_SETS[name].files].count(file.name) > 1
    return folder / str(file.sha256)[:8] / file.name if is_ambiguous else folder / file.name


def _public_name(source: str | os.PathLike[str]) -> str | None:
    name = os.fspath(source)
    # A folder that merely shares the name, such as that of an earlier report, does not hide the set.
    return name if name in PUBLIC_SETS and not Path(name, "corpus.jsonl").exists() else None


def _converted(name: str) -> Path:
    folder = datasets_folder() / EDITION / name
    if not folder.exists():
        convert, _, files = PUBLIC_SETS[name]
        paths = [download(file, _kept_at(name, file)) for file in files]
        folder.parent.mkdir(exist_ok=True)
        with TemporaryDirectory(dir=folder.parent) as scratch:
            draft = Path(scratch, name)
            convert(*paths).write(draft)
            try:
                draft.rename(folder)
            except OSError:
                # Another process may have converted the same set meanwhile.
                if not folder.is_dir():
                    raise
    return folder
