"""A query on an index, from its vector to the hits, on real sentences and with real questions."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import count
from time import perf_counter
from typing import Any

import numpy as np
import peers
from corpora import Corpus, Question, Sentences, real_corpus
from harness import Row, Setting, agreement, race
from peers import N_BEST, Search
from threadpoolctl import threadpool_limits

from muss_rag import MUSSIndex, rerank
from muss_rag.embedding import resolve_embedder

K = 5
_PEER_RECALL = 0.95
# How FAISS stores the vectors at each size: whole in a small index, and else as 8-bit codes, as we do.
_CODECS = {10_000: "Flat", 200_000: "SQ8", 1_000_000: "SQ8"}


@cache
def _sentences(setting: Setting) -> Sentences:
    return Sentences(real_corpus(setting.corpora), setting.scratch)


@cache
def _corpus(setting: Setting, n: int) -> Corpus:
    return Corpus(_sentences(setting), setting.size(n))


def _search(index: MUSSIndex, **options: Any) -> Search:
    return lambda q: [hit.id for hit in index.search_by_vector(q[1], K, text=q[0], **options)]


def peers_indexes(setting: Setting) -> None:
    for n, codec in _CODECS.items():
        corpus = _corpus(setting, n)
        peers.ivf(corpus.vectors, codec, corpus.folder)
        peers.bm25s_search(corpus)
        peers.tantivy_search(corpus)
        corpus.likeness()


def our_indexes(setting: Setting) -> None:
    for n in _CODECS:
        _corpus(setting, n).index_folder()


def query_words(setting: Setting) -> Iterator[Row]:
    for n, codec in _CODECS.items():
        corpus = _corpus(setting, n)
        ivf = peers.ivf(corpus.vectors, codec, corpus.folder)
        with threadpool_limits(1):  # One query is no work for two.
            rows = _against_words_and_ivf(corpus, ivf)
        yield from (row | {"n": n, "codec": codec} for row in rows)


def _against_words_and_ivf(corpus: Corpus, ivf: Any) -> list[Row]:
    """The peers only find their best 100. FAISS gets the fewest probes that find 95% of those."""
    index, sample = corpus.index, corpus.questions[::3]
    truth = [
        [int(hit.id) for hit in index.search_by_vector(vector, N_BEST, lambda_mult=1, exact=True)]
        for _, vector in sample
    ]

    @cache
    def recall(probes: int) -> float:
        return agreement((rows[0] for _, rows in map(peers.nearest(ivf, probes), sample)), truth)

    probes = peers.fewest_probes(ivf, lambda probes: recall(probes) >= _PEER_RECALL)
    nearest = peers.nearest(ivf, probes)
    contestants = {
        "muss": _search(index),
        "muss by vectors": _search(index, hybrid=False),
        "bm25s + faiss": peers.both([peers.bm25s_search(corpus), nearest]),
        "tantivy + faiss": peers.both([peers.tantivy_search(corpus), nearest]),
    }
    facts = {
        "probes": probes,
        "faiss_recall": recall(probes),
        "picks_kept": agreement(map(_search(index), sample), map(_search(index, exact=True), sample)),
        "sentences": len(corpus.sentences.texts),
        "questions": len(corpus.questions),
        "likeness": corpus.likeness(),
    }
    return [row | facts for row in race("query", contestants, corpus.questions, rounds=3)]


def query_candidates(setting: Setting) -> Iterator[Row]:
    """Selecting from a store's 100 nearest chunks of up to 800 characters, whose words it must read first."""
    chunks, embedder = real_corpus(("chunks",)), resolve_embedder(None)
    inputs = []
    for text, vector in chunks.questions:
        rows = np.argsort(-chunks.vectors @ vector)[:100]
        inputs.append((text, vector, chunks.vectors[rows], [chunks.texts[row] for row in rows]))
    contestants: dict[str, Callable[[Any], Any]] = {
        "embedding the query": lambda given: embedder.embed_query(given[0]),
        "selecting": lambda given: rerank(given[1], given[2], K, query=given[0], texts=given[3]),
    }
    characters = np.mean([len(text) for *_, texts in inputs for text in texts])
    for work, rounds in ("words never seen", 1), ("words seen before", 5):
        yield from race(work, contestants, inputs, rounds, lambda *_: {"characters": characters})


def query_threads(setting: Setting) -> Iterator[Row]:
    for n in 10_000, 200_000:
        corpus = _corpus(setting, n)
        search = _search(corpus.index)

        def on(n_threads: int, search: Search = search) -> Callable[[Any], Any]:
            def run(questions: Sequence[Question]) -> Any:
                waiting = iter(questions)
                with ThreadPoolExecutor(n_threads) as pool:
                    return list(pool.map(lambda _: list(map(search, waiting)), range(n_threads)))

            return run

        rows = race("all questions", {"two threads": on(2), "one thread": on(1)}, [corpus.questions])
        yield from (row | {"n": n} for row in rows)


def query_filters(setting: Setting) -> Iterator[Row]:
    corpus, shards = _corpus(setting, 1_000_000), count()
    index, folder = corpus.index, corpus.index_folder()
    contestants = {
        "no filter": _search(index),
        "a filter that keeps half": _search(index, filter={"half": 0}),
        "a filter that keeps 0.1%": _search(index, filter={"shard": 7}),
        "a new 0.1% filter each time": lambda q: _search(index, filter={"shard": next(shards) % 1000})(q),
    }
    rows = race("warm", contestants, corpus.questions[::2], rounds=3)
    yield from rows
    first_filters = {
        "no filter": None,
        "a key with 2 values": {"half": 1},
        "a key with 1,000 values": {"shard": 7},
        "a range of a key with a million values": {"url": {"$gte": "/pages/5"}},
    }
    for name, filter in first_filters.items():
        loading, searching = [], []
        for question in corpus.questions[::20]:
            started = perf_counter()
            loaded = MUSSIndex.load(folder)
            loading.append(perf_counter() - started)
            _search(loaded, filter=filter)(question)
            searching.append(perf_counter() - started - loading[-1])
            del loaded
        ms, load_ms = 1000 * np.median(searching), 1000 * np.median(loading)
        yield {
            "work": "first after a load",
            "method": name,
            "ms": ms,
            "ratio": ms / rows[0]["ms"],
            "load_ms": load_ms,
        }
