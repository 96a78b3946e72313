"""The released code, from git's history. It gets another name, so that it can run beside today's."""

import subprocess
import sys
import tarfile
from importlib import import_module
from io import BytesIO
from pathlib import Path
from types import ModuleType

from corpora import kept

FIRST, SECOND = "0a23cc3", "478c284"


def package_folder(commit: str, scratch: Path) -> Path:
    """The package is `muss_rag_COMMIT`."""
    name = f"muss_rag_{commit}"

    def make(draft: Path) -> None:
        root = Path(__file__).parents[2]
        archive = subprocess.check_output(["git", "archive", f"{commit}:muss_rag"], cwd=root)
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(draft / name, filter="data")
        for path in draft.rglob("*.py"):
            path.write_bytes(path.read_bytes().replace(b"muss_rag", name.encode()))

    return kept(scratch / f"release-{commit}", make) / name


def imported(commit: str, scratch: Path) -> ModuleType:
    folder = package_folder(commit, scratch)
    sys.path.append(str(folder.parent))
    return import_module(folder.name)
