"""`muss search` as a whole process, from its start to its end."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import releases
from corpora import kept, real_corpus
from harness import Row, Setting, race

import muss_rag
from muss_rag import MUSSIndex

_SMALL = 1000
_TODAY = Path(muss_rag.__file__).parent


def _muss(package: Path, setting: Setting, *arguments: object, **variables: str) -> None:
    # An installed package has its bytecode, so both get it here, whatever this shell's settings.
    environment = os.environ | {
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(setting.scratch / "pyc"),
    }
    environment |= {"PYTHONPATH": str(package.parent), "MUSS_BACKGROUND_COMPILE": ""} | variables
    program = f"from {package.name}.cli import main; raise SystemExit(main())"
    command = [sys.executable, "-P", "-c", program, *map(str, arguments)]
    subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)


def _release(setting: Setting, *arguments: object) -> None:
    """It starts no compiler that would outlive it, and once its cache is full it needs none."""
    package = releases.package_folder(releases.SECOND, setting.scratch)
    _muss(package, setting, *arguments, MUSS_BACKGROUND_COMPILE="0")


def released_index(setting: Setting) -> Path:
    def make(draft: Path) -> None:
        real, table = real_corpus(setting.corpora), draft / "passages.jsonl"
        table.write_text("\n".join(json.dumps({"text": text}) for text in real.texts[:_SMALL]))
        _release(setting, "index", table, "--out", draft / "index")
        _release(setting, "search", draft / "index", real.questions[0][0])

    return kept(setting.scratch / f"released-index-{'-'.join(map(os.path.basename, setting.corpora))}", make)


def one_search(setting: Setting) -> Iterator[Row]:
    real, released = real_corpus(setting.corpora), released_index(setting) / "index"

    def on(n: int, temporary: str) -> list[Row]:
        folder = Path(temporary, str(n))
        MUSSIndex.from_texts(real.texts[:n], "all-MiniLM-L6-v2", vectors=real.vectors[:n]).save(folder)
        contestants = {
            "full cache": lambda query: _muss(_TODAY, setting, "search", folder, query),
            "empty cache": lambda query: _muss(
                _TODAY, setting, "search", folder, query, NUMBA_CACHE_DIR=mkdtemp(dir=temporary)
            ),
        }
        if n == _SMALL:
            contestants["second release"] = lambda query: _release(setting, "search", released, query)
        return race("muss search", contestants, [real.questions[0][0]], judge=lambda *_: {"n": n})

    with TemporaryDirectory(dir=setting.scratch) as temporary:
        for n in _SMALL, len(real.texts):
            yield from on(n, temporary)
