"""Embedding, building an index in bounded memory, and updating it from files."""

import json
import os
import resource
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, wait
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, process_time

import numpy as np
import psutil
from corpora import Sentences, kept, real_corpus
from harness import Row, Setting, race

from muss_rag import MUSSIndex, TruncationWarning, warm_up
from muss_rag.embedding import resolve_embedder
from muss_rag.evaluation.cache import cached_embeddings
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
    """An index that is larger than the cap, in a process of its own, whose memory is watched from here."""
    passages, peak = Passages.of(setting, setting.size(1_000_000)), 0
    files = passages.files(_ROWS_PER_FILE, "jsonl")
    with (
        TemporaryDirectory(dir=setting.scratch) as temporary,
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        folder, child = Path(temporary, "index"), psutil.Process(pool.submit(os.getpid).result())
        work = pool.submit(_build_here, passages, files, folder)
        while not wait([work], 0.02).done:
            memory = child.memory_info()
            peak = max(peak, memory.rss - memory.shared)
        yield {
            "cpu_seconds": work.result(),
            "passages": len(MUSSIndex.load(folder)),
            "peak_mb": peak / 1e6,
            "index_mb": sum(file.stat().st_size for file in folder.iterdir()) / 1e6,
        }


def _build_here(passages: Passages, files: Path, folder: Path) -> float:
    warm_up()
    # Linux counts all private memory against this, and no shared map of a file.
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    started = process_time()
    sync_index(files, folder, passages.embed)
    return process_time() - started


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


def documents(setting: Setting) -> None:
    Passages.of(setting, setting.size(1_000_000)).files(_ROWS_PER_FILE, "jsonl")
    Passages.of(setting, 3 * setting.size(10_000)).files(3, "md")


def embedding(_: Setting) -> Iterator[Row]:
    """Both built-in models on all cores, for short passages and for long ones."""
    embedders = {name: resolve_embedder(name) for name in ("all-MiniLM-L6-v2", "all-MiniLM-L6-v2-int8")}
    for work, name, n in ("sentences", "qasc", 1024), ("paragraphs", "chunks", 256):
        texts = real_corpus((name,)).texts[:n]
        exact = cached_embeddings(resolve_embedder(), texts)

        def judge(_: str, outputs: list[np.ndarray], exact: np.ndarray = exact) -> Row:
            return {"n": len(exact), "cosine": float((outputs[0] * exact).sum(axis=1).mean())}

        with warnings.catch_warnings(action="ignore", category=TruncationWarning):
            contestants = {name: embedder.embed_passages for name, embedder in embedders.items()}
            rows = race(work, contestants, [texts], rounds=3, judge=judge)
        yield from rows
