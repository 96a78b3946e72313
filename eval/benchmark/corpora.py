"""The public sets as one corpus, and corpora of any size made of their sentences."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path
from shutil import rmtree
from time import process_time

import numpy as np

from muss_rag import MUSSIndex
from muss_rag._arrays import blocks, unit_rows
from muss_rag.embedding import resolve_embedder
from muss_rag.evaluation.cache import cached_embeddings
from muss_rag.evaluation.datasets import dataset_folder
from muss_rag.evaluation.retrieval.dataset import load_beir
from muss_rag.index.storage.manifest import FORMAT
from muss_rag.words import analyse

SETS = ("perspectrum", "qasc", "hotpotqa", "2wiki", "chunks", "ramdocs")
Question = tuple[str, np.ndarray]

_QUESTIONS_PER_SET = 50
_NEIGHBOURS = 50
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+(?=[A-Z])|\n")


@dataclass(frozen=True)
class RealCorpus:
    """The passages of several sets and some questions of each, embedded by the default model."""

    texts: list[str]
    vectors: np.ndarray
    questions: list[Question]


@cache
def real_corpus(names: tuple[str, ...]) -> RealCorpus:
    embedder, texts, questions = resolve_embedder(None), [], []
    for folder in map(dataset_folder, names):
        dataset = load_beir(folder, "dev" if (folder / "qrels/dev.tsv").exists() else "train")
        texts += dataset.passages.values()
        step = max(1, len(dataset.queries) // _QUESTIONS_PER_SET)
        questions += [query.text for query in dataset.queries[::step][:_QUESTIONS_PER_SET]]
    question_vectors = cached_embeddings(embedder, questions, queries=True)
    pairs = list(zip(questions, question_vectors, strict=True))
    return RealCorpus(texts, cached_embeddings(embedder, texts), pairs)


def kept(path: Path, make: Callable[[Path], object]) -> Path:
    """A folder that is filled once, and then serves every later run."""
    if not path.exists():
        draft, started = path.with_name(f"{path.name}.partial"), process_time()
        rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        make(draft)
        draft.rename(path)
        print(f"Made {path} in {process_time() - started:.0f} s of processor time.", flush=True)
    return path


class Sentences:
    """The sentences of a real corpus, each with the passage that it comes from."""

    def __init__(self, real: RealCorpus, scratch: Path) -> None:
        self.real, self.texts, counts = real, [], []
        for passage in real.texts:
            found = [each.strip() for each in _SENTENCE_END.split(passage) if 30 <= len(each) <= 400]
            own = [
                each if each.endswith((".", "!", "?")) else f"{each}." for each in found or [passage[:400]]
            ]
            self.texts += own
            counts.append(len(own))
        self._counts = np.array(counts)
        self.sources = np.arange(len(counts)).repeat(counts)
        self.folder = scratch / f"sentences-{_digest(''.join(self.texts).encode())}"

    def triples(self, n: int) -> np.ndarray:
        """A random sentence, and one from each of two random passages among the 50 nearest to its own."""
        neighbours = np.load(kept(self.folder / "neighbours", self._save_neighbours) / "rows.npy")
        random = np.random.default_rng(n)
        first = random.integers(len(self.texts), size=(n, 1))
        near = neighbours[self.sources[first], random.integers(_NEIGHBOURS, size=(n, 2))]
        starts = self._counts.cumsum() - self._counts
        return np.hstack([first, starts[near] + random.integers(self._counts[near])])

    def _save_neighbours(self, folder: Path) -> None:
        vectors = self.real.vectors
        rows = np.empty((len(vectors), _NEIGHBOURS), np.int32)
        for start in range(0, len(vectors), 500):
            cosines = vectors[start : start + 500] @ vectors.T
            rows[start : start + 500] = np.argpartition(-cosines, _NEIGHBOURS)[:, :_NEIGHBOURS]
        np.save(folder / "rows.npy", rows)


class Corpus:
    """Passages of three real sentences on one topic.

    Embedding a million would take hours, so a passage's vector is the mean of the real vectors of the three
    passages that its sentences come from.
    """

    def __init__(self, sentences: Sentences, n: int) -> None:
        self.sentences, self.n, self.folder = sentences, n, sentences.folder / str(n)
        self.questions = sentences.real.questions

    @cached_property
    def triples(self) -> np.ndarray:
        return self.sentences.triples(self.n)

    def texts(self, rows: Sequence[int] | slice = slice(None)) -> list[str]:
        sentences = self.sentences.texts
        return [f"{sentences[a]} {sentences[b]} {sentences[c]}" for a, b, c in self.triples[rows].tolist()]

    @cached_property
    def vectors(self) -> np.ndarray:
        def make(folder: Path) -> None:
            real, sources = self.sentences.real.vectors, self.sentences.sources[self.triples]
            vectors = np.lib.format.open_memmap(folder / "v.npy", "w+", np.float32, (self.n, real.shape[1]))
            for block in blocks(*vectors.shape):
                vectors[block] = unit_rows(real[sources[block]].sum(axis=1))
            vectors.flush()

        return np.asarray(np.load(kept(self.folder / "vectors", make) / "v.npy", mmap_mode="r"))

    def likeness(self) -> float:
        """The mean cosine of a passage's vector to the one that the model gives its text."""
        real = cached_embeddings(resolve_embedder(None), self.texts(slice(100)))
        return float((real * self.vectors[:100]).sum(axis=1).mean())

    def index_folder(self) -> Path:
        def make(folder: Path) -> None:
            metadatas = [{"half": i % 2, "shard": i % 1000, "url": f"/pages/{i}"} for i in range(self.n)]
            MUSSIndex.from_texts(self.texts(), None, metadatas, range(self.n), self.vectors).save(folder)

        # An index that has another format or other rules for words is of no use.
        rules = _digest(analyse(self.sentences.texts[::50]).packed().tobytes())
        return kept(self.folder / f"muss-{FORMAT}-{rules}", make)

    @cached_property
    def index(self) -> MUSSIndex:
        return MUSSIndex.load(self.index_folder())


def _digest(content: bytes) -> str:
    return sha256(content).hexdigest()[:8]
