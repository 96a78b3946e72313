"""Helpers that tests of several packages share."""

import re
import subprocess
import sysconfig
import zlib
from pathlib import Path

import numpy as np

MUSS = str(Path(sysconfig.get_path("scripts"), "muss"))


def toy_embedder(texts):
    """A hashed bag of words in 64 dimensions: fast, and the same in every process."""
    vectors = np.zeros((len(texts), 64), np.float32)
    for row, text in enumerate(texts):
        for word in re.findall(r"\w+", text.lower()):
            vectors[row, zlib.crc32(word.encode()) % 64] += 1
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1)


def run_muss(*arguments, **options):
    """Run the installed command in a process of its own. `options` go to `subprocess.run`."""
    return subprocess.run(
        [MUSS, *map(str, arguments)], capture_output=True, encoding="utf-8", timeout=600, **options
    )


def call_muss(capsys, *arguments):
    """The same result from this process, which has the libraries loaded already."""
    from muss_rag.cli import main

    capsys.readouterr()
    status = main(list(map(str, arguments)))
    return subprocess.CompletedProcess(arguments, status, *capsys.readouterr())
