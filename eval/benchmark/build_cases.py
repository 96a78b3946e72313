"""Building an index in bounded memory, updating it from files, and a new environment's first query."""

import json
import os
import resource
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, wait
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, process_time
from zlib import crc32

import numpy as np
import psutil
from corpora import Sentences, kept, real_corpus
from harness import Row, Setting, agreement

from muss_rag import MUSSIndex, _scratch
from muss_rag.sources import sync_index

CAP = 2 * 10**9
_ROWS_PER_FILE = 2000


@dataclass(frozen=True)
class Passages:
    """Three real sentences each, and an embedder that sums the real vectors of the sentences' sources."""

    sentences: list[str]
    sources: dict[str, int]
    vectors: np.ndarray
    triples: np.ndarray
    folder: Path

    @classmethod
    def of(cls, setting: Setting, n: int) -> "Passages":
        found = Sentences(real_corpus(setting.corpora), setting.scratch)
        sentences = [" ".join(text.replace("|", " ").split()) for text in found.texts]
        sources = dict(zip(sentences, found.sources.tolist(), strict=True))
        return cls(sentences, sources, found.real.vectors, found.triples(n), found.folder / str(n))

    def texts(self, rows: slice = slice(None)) -> Iterator[str]:
        return (" | ".join([self.sentences[at] for at in triple.tolist()]) for triple in self.triples[rows])

    def embed(self, texts: list[str]) -> np.ndarray:
        sentences = [(text.split(" | ") * 3)[:3] for text in texts]
        return self.vectors[[[self.sources.get(each, 0) for each in three] for three in sentences]].sum(
            axis=1
        )

    def files(self, rows_per_file: int, suffix: str) -> Path:
        def write(folder: Path) -> None:
            for start in range(0, len(self.triples), rows_per_file):
                texts = self.texts(slice(start, start + rows_per_file))
                lines = (json.dumps({"text": text}) if suffix == "jsonl" else f"{text}\n" for text in texts)
                (folder / f"{start:09}.{suffix}").write_text("\n".join(lines), "utf-8")

        return kept(self.folder / f"files-{suffix}", write)


def build_files(setting: Setting) -> Iterator[Row]:
    for n in (200_000, 2_000_000):
        yield _build(setting, setting.size(n), "files")


def build_generator(setting: Setting) -> Iterator[Row]:
    for n, way in ((200_000, "in memory"), (200_000, "generator"), (2_000_000, "generator")):
        yield _build(setting, setting.size(n), way)


def _build(setting: Setting, n: int, way: str) -> Row:
    """In a process of its own, whose memory is watched from here."""
    passages, peak = Passages.of(setting, n), 0
    files = passages.files(_ROWS_PER_FILE, "jsonl") if way == "files" else None
    with (
        TemporaryDirectory(dir=setting.scratch) as temporary,
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        folder, child = Path(temporary, "index"), psutil.Process(pool.submit(os.getpid).result())
        work = pool.submit(_build_here, passages, way, files, folder)
        while not wait([work], 0.02).done:
            memory = child.memory_info()
            peak = max(peak, memory.rss - memory.shared)
        figures, index = work.result(), MUSSIndex.load(folder)
        queries = np.array([vector for _, vector in real_corpus(setting.corpora).questions[::4]])
        found, exact = (
            [[hit.id for hit in index.search_by_vector(q, 10, lambda_mult=1, exact=exact)] for q in queries]
            for exact in (False, True)
        )
        return {
            "way": way,
            "n": n,
            "passages": len(index),
            **figures,
            "peak_mb": peak / 1e6,
            "index_mb": sum(file.stat().st_size for file in folder.iterdir()) / 1e6,
            "recall": agreement(found, exact),
            "hits_checksum": f"{crc32(repr(found).encode()):08x}",
        }


def _build_here(passages: Passages, way: str, files: Path | None, folder: Path) -> Row:
    MUSSIndex.from_texts(list(passages.texts(slice(2000))), passages.embed)  # Loads the kernels.
    if way == "in memory":
        _scratch.MOST_BYTES_IN_MEMORY = 1 << 62
    else:  # Linux counts all private memory against this, and no shared map of a file.
        resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    started = process_time()
    if files:
        sync_index(files, folder, passages.embed)
    else:
        texts = list(passages.texts()) if way == "in memory" else passages.texts()
        MUSSIndex.from_texts(texts, passages.embed).save(folder)
    return {"cpu_seconds": process_time() - started}


def build_again(setting: Setting) -> Iterator[Row]:
    """10,000 Markdown files of three paragraphs."""
    passages = Passages.of(setting, 3 * setting.size(10_000))
    files = passages.files(3, "md")
    with TemporaryDirectory(dir=setting.scratch) as temporary:
        # Imports and kernels load here, so that they do not lengthen the first run.
        sync_index(sorted(files.iterdir())[:20], Path(temporary, "warm"), passages.embed)

        def timed(run: str) -> Row:
            started = perf_counter()
            report = sync_index(files, Path(temporary, "index"), passages.embed)
            seconds = perf_counter() - started
            return {"run": run, "files": report.files, "embedded": report.embedded, "seconds": seconds}

        yield timed("first")
        yield sorted((timed("nothing changed") for _ in range(3)), key=lambda row: row["seconds"])[1]
        (extra := files / "extra.md").write_text("One more passage.")
        try:
            yield timed("one file added")
        finally:
            extra.unlink()


_FIRST_QUERY = """
import sys, time
started = time.perf_counter()
from muss_rag import MUSSIndex
hits = MUSSIndex.load(sys.argv[1]).search(sys.argv[2], k=5)
print(time.perf_counter() - started, [hit.id for hit in hits], flush=True)
"""


def first_query(setting: Setting) -> Iterator[Row]:
    """From the import to the hits, with the default embedder, in a process whose numba cache is empty."""
    real = real_corpus(setting.corpora)
    for n in (1000, len(real.texts)):
        with TemporaryDirectory(dir=setting.scratch) as temporary:
            folder = Path(temporary, "index")
            MUSSIndex.from_texts(real.texts[:n], "all-MiniLM-L6-v2", vectors=real.vectors[:n]).save(folder)
            caches = {"NUMBA_CACHE_DIR": str(Path(temporary, "kernels")), "MUSS_BACKGROUND_COMPILE": "1"}
            command = [sys.executable, "-c", _FIRST_QUERY, str(folder), real.questions[0][0]]
            subprocess.run(command, check=True, capture_output=True)  # The libraries enter the page cache.
            (first, hits), (later, later_hits) = (
                subprocess.check_output(command, env=os.environ | caches, text=True).split(" ", 1)
                for _ in range(2)
            )
            yield {"n": n, "first": float(first), "later": float(later), "same_hits": hits == later_hits}
