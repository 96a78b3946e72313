import numpy as np
import pytest

from muss_rag.embedding import resolve_embedder
from muss_rag.errors import StorageError
from muss_rag.evaluation.cache import DiskCache, cached_embeddings, cached_reranker
from tests.support import toy_embedder


class Recorder:
    def __init__(self, fail_on=None):
        self.seen, self.fail_on = [], [fail_on]

    def __call__(self, texts):
        if self.fail_on[0] in texts:
            raise KeyboardInterrupt
        self.seen += [text for text in texts if text.startswith("text")]
        return 3 * toy_embedder(texts)


def test_a_text_is_embedded_once_and_comes_back_in_place():
    model, steps = Recorder(), []
    cached_embeddings(resolve_embedder(model), ["text two two", "text one", "text one"])
    texts = ["text one", "text three", "text two two"]
    vectors = cached_embeddings(resolve_embedder(model), texts, progress=steps.append)
    np.testing.assert_allclose(vectors, toy_embedder(texts), atol=1e-6)
    assert sorted(model.seen) == sorted(texts)
    assert sum(steps) == 3


def test_an_interrupted_run_keeps_its_finished_batches():
    texts = [f"text {number:04}" for number in range(600)]
    with pytest.raises(KeyboardInterrupt):
        cached_embeddings(resolve_embedder(Recorder(fail_on=texts[-1])), texts)
    model = Recorder()
    cached_embeddings(resolve_embedder(model), texts)
    assert model.seen == texts[512:]


def test_embedders_of_one_name_do_not_share_vectors():
    class Scaled:
        def __init__(self, sign):
            self.sign = sign

        def __call__(self, texts):
            return self.sign * toy_embedder(texts)

    first, second = resolve_embedder(Scaled(1)), resolve_embedder(Scaled(-1))
    assert first.name == second.name
    np.testing.assert_array_equal(cached_embeddings(first, ["a"]), -cached_embeddings(second, ["a"]))


def test_a_query_is_not_served_the_vector_of_an_equal_passage():
    class Asymmetric:
        def embed_documents(self, texts):
            return [[1.0, 0.0] for _ in texts]

        def embed_query(self, text):
            return [0.0, 1.0]

    embedder = resolve_embedder(Asymmetric())
    assert cached_embeddings(embedder, ["a"]).tolist() == [[1, 0]]
    assert cached_embeddings(embedder, ["a"], queries=True).tolist() == [[0, 1]]


def test_a_pair_is_reranked_once():
    pairs = []

    def by_length(query, texts):
        pairs.extend((query, text) for text in texts if len(query) == 1)
        return [len(text) for text in texts]

    assert cached_reranker(by_length)("q", ["aa", "b", "aa"]).tolist() == [2, 1, 2]
    assert cached_reranker(by_length)("q", ["ccc", "aa"]).tolist() == [3, 2]
    assert cached_reranker(by_length)("r", ["aa"]).tolist() == [2]
    assert pairs == [("q", "aa"), ("q", "b"), ("q", "ccc"), ("r", "aa")]


def test_a_damaged_cache_is_named():
    cache = DiskCache("damaged")
    cache.path.write_bytes(b"not a database, " * 100)
    with pytest.raises(StorageError, match=r"damaged\.sqlite.*Delete it"):
        cache.get([b"key"])
