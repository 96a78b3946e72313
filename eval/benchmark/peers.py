"""Other libraries' indexes of a corpus. Each function returns a search for one question."""

import re
from collections.abc import Callable, Sequence
from math import isqrt
from pathlib import Path
from typing import Any

import faiss
import numpy as np
import Stemmer
from corpora import Corpus, Question, kept

Search = Callable[[Question], Any]

N_BEST = 100

_WORD = re.compile(r"\w\w+")
_stem = Stemmer.Stemmer("english").stemWords


def ivf(vectors: np.ndarray, codec: str, folder: Path) -> Any:
    """FAISS's inverted lists, √n of them like our clusters."""

    def make(draft: Path) -> None:
        index = faiss.index_factory(
            vectors.shape[1], f"IVF{isqrt(len(vectors))},{codec}", faiss.METRIC_INNER_PRODUCT
        )
        index.cp.max_points_per_centroid = 128
        index.train(vectors)
        index.add(vectors)
        faiss.write_index(index, str(draft / "index"))

    return faiss.read_index(str(kept(folder / f"faiss-{codec}", make) / "index"))


def fewest_probes(index: Any, suffices: Callable[[int], bool]) -> int:
    """To within an eighth."""
    probes = 1
    while probes < index.nlist and not suffices(probes):
        probes *= 2
    low, high = probes // 2, min(probes, index.nlist)
    while high - low > 1 + low // 8:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


def nearest(index: Any, probes: int) -> Search:
    parameters = faiss.SearchParametersIVF(nprobe=probes)
    return lambda question: index.search(question[1][None], N_BEST, params=parameters)


def _words(text: str, stop_words: frozenset[str]) -> list[str]:
    """What `bm25s.tokenize` finds, without its cost for each call."""
    return [word for word in _WORD.findall(text.lower()) if word not in stop_words]


def _stop_words() -> frozenset[str]:
    """The longer of bm25s's two lists, which spares the peers the longest postings."""
    from bm25s.stopwords import STOPWORDS_EN_PLUS

    return frozenset(STOPWORDS_EN_PLUS)


def bm25s_search(corpus: Corpus) -> Search:
    import bm25s

    stop_words = _stop_words()

    def make(draft: Path) -> None:
        numbers: dict[str, int] = {}
        ids = [
            [numbers.setdefault(stem, len(numbers)) for stem in _stem(_words(text, stop_words))]
            for text in corpus.sentences.texts
        ]
        retriever = bm25s.BM25(k1=1.2, backend="numba")
        passages = [ids[a] + ids[b] + ids[c] for a, b, c in corpus.triples.tolist()]
        retriever.index((passages, numbers), show_progress=False)
        retriever.save(draft)

    retriever = bm25s.BM25.load(kept(corpus.folder / "bm25s", make))
    assert retriever.backend == "numba"

    def search(question: Question) -> Any:
        stems = _stem(_words(question[0], stop_words)) or [""]
        return retriever.retrieve([stems], k=N_BEST, show_progress=False)

    return search


def tantivy_search(corpus: Corpus) -> Search:
    import tantivy

    def make(draft: Path) -> None:
        schema = tantivy.SchemaBuilder().add_text_field("text", tokenizer_name="en_stem", index_option="freq")
        writer = tantivy.Index(schema.build(), str(draft)).writer(1 << 30, 1)
        for text in corpus.texts():
            writer.add_document(tantivy.Document(text=text))
        writer.commit()
        writer.wait_merging_threads()

    index, stop_words = tantivy.Index.open(str(kept(corpus.folder / "tantivy", make))), _stop_words()
    searcher = index.searcher()

    def search(question: Question) -> Any:
        query = index.parse_query(" ".join(_words(question[0], stop_words)), ["text"])
        return searcher.search(query, N_BEST, count=False).hits

    return search


def both(searches: Sequence[Search]) -> Search:
    return lambda question: [search(question) for search in searches]
