import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from langchain_core.embeddings import DeterministicFakeEmbedding, Embeddings
from llama_index.core.embeddings import BaseEmbedding

from muss_rag import MUSSIndex
from muss_rag.embedding import resolve_embedder, resolve_reranker
from muss_rag.errors import InputError
from tests.support import toy_embedder

PASSAGE, QUERY, ASYNC_PASSAGE, ASYNC_QUERY = np.eye(4).tolist()


class LangChainModel(Embeddings):
    def embed_documents(self, texts):
        return [PASSAGE for _ in texts]

    def embed_query(self, text):
        return QUERY

    async def aembed_documents(self, texts):
        return [ASYNC_PASSAGE for _ in texts]

    async def aembed_query(self, text):
        return ASYNC_QUERY


class LlamaIndexModel(BaseEmbedding):
    def _get_text_embedding(self, text):
        return PASSAGE

    def _get_query_embedding(self, query):
        return QUERY

    async def _aget_text_embedding(self, text):
        return ASYNC_PASSAGE

    async def _aget_query_embedding(self, query):
        return ASYNC_QUERY


@pytest.mark.parametrize("model", [LangChainModel, LlamaIndexModel])
async def test_each_path_calls_its_own_method(model):
    embedder = resolve_embedder(model())
    assert embedder.embed_passages(["a", "b"]).tolist() == [PASSAGE] * 2
    assert embedder.embed_queries(["a", "b"]).tolist() == [QUERY] * 2
    assert (await embedder.aembed_passages(["a", "b"])).tolist() == [ASYNC_PASSAGE] * 2
    assert (await embedder.aembed_query("a")).tolist() == ASYNC_QUERY
    assert not embedder.loadable
    assert resolve_embedder(embedder) is embedder


async def test_a_function_is_called_in_batches():
    texts, done = [f"text {number}" for number in range(300)], []
    embedder = resolve_embedder(toy_embedder)
    assert np.array_equal(embedder.embed_passages(texts, done.append), toy_embedder(texts))
    assert done == [128, 128, 44]
    assert np.array_equal(await embedder.aembed_passages(texts), toy_embedder(texts))
    assert len(embedder.embed_passages([])) == len(await embedder.aembed_passages([])) == 0


async def test_aadd_sends_the_batches_that_add_sends():
    class Limited(LangChainModel):
        def __init__(self):
            self.sizes = []

        def embed_documents(self, texts):
            self.sizes.append(len(texts))
            return toy_embedder(texts)

        async def aembed_documents(self, texts):
            return self.embed_documents(texts)

    texts, plain, awaited = [f"text {number}" for number in range(300)], Limited(), Limited()
    MUSSIndex(plain).add(texts)
    index = MUSSIndex(awaited)
    ids = await index.aadd(texts)
    assert awaited.sizes == plain.sizes == [128, 128, 44]
    np.testing.assert_allclose(index.vectors(ids), toy_embedder(texts), atol=1e-6)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda texts: np.ones((1, 3)), r"shape \(1, 3\) for 128 texts"),
        (lambda texts: np.ones(len(texts)), r"shape \(128,\)"),
        (lambda texts: np.ones((len(texts), len(texts))), "128 dimensions, then of 2"),
        (lambda texts: [[1.0] * len(text) for text in texts], "must return numbers"),
        (lambda texts: [[np.nan if text == "129" else 1] for text in texts], "'129', row 129"),
        (lambda texts: np.full((len(texts), 2), 1e300), "infinite"),
        (lambda texts: None, r"shape \(\)"),
    ],
)
async def test_bad_output_is_refused(function, message):
    texts = [str(number) for number in range(130)]
    with pytest.raises(InputError, match=message):
        resolve_embedder(function).embed_passages(texts)
    with pytest.raises(InputError, match=message):
        await resolve_embedder(function).aembed_passages(texts)


@pytest.mark.parametrize(("texts", "message"), [("abc", "the one string"), (["a", None], "text 1 is None")])
def test_bad_texts_are_refused(texts, message):
    with pytest.raises(InputError, match=message):
        resolve_embedder(toy_embedder).embed_passages(texts)


@pytest.mark.parametrize("spec", [3, "", LangChainModel, LangChainModel().aembed_documents])
def test_what_is_no_embedder_is_refused(spec):
    with pytest.raises(InputError, match="embedder is"):
        resolve_embedder(spec)


def projection(seed, api_key="secret"):
    calls = 0

    def embed(texts):
        nonlocal calls
        calls += bool(api_key)
        return toy_embedder(texts) @ np.random.default_rng(seed).normal(size=(64, 8))

    return embed


def test_a_lambda_has_the_name_that_the_releases_gave_it_on_every_python():
    assert resolve_embedder(lambda texts: toy_embedder(texts)[1:, :8]).name == "<lambda>(45b9b3bc)"


def test_different_models_have_different_names():
    small, large = DeterministicFakeEmbedding(size=8), DeterministicFakeEmbedding(size=16)
    specs = [
        *(None, "all-MiniLM-L12-v2", toy_embedder, projection(1), projection(2)),
        *(small, large, small.embed_documents, large.embed_documents, LangChainModel()),
        *(LlamaIndexModel(model_name="a"), LlamaIndexModel(model_name="b")),
        *(partial(np.round, decimals=1), partial(np.round, decimals=2)),
        lambda texts: toy_embedder(texts)[:, :8],
        lambda texts: toy_embedder(texts)[:, :9],
        lambda texts: small.embed_documents(texts),
        lambda texts: large.embed_documents(texts),
    ]
    assert len({resolve_embedder(spec).name for spec in specs}) == len(specs)


def test_a_name_ignores_what_does_not_change_the_vectors():
    used, renamed = projection(1), projection(2)
    used(["a call"])
    renamed.model_name = "mine-v2"
    assert resolve_embedder(used).name == resolve_embedder(projection(1, api_key="rotated")).name
    assert resolve_embedder(renamed).name == "mine-v2"
    assert resolve_embedder(LlamaIndexModel(embed_batch_size=3)).name == "LlamaIndexModel()"
    for spelling in ("all-MiniLM-L6-v2", "sentence-transformers/all-MiniLM-L6-v2", "Xenova/all-MiniLM-L6-v2"):
        assert resolve_embedder(spelling).name == resolve_embedder().name


def test_a_name_follows_the_globals_that_a_function_reads_and_no_others():
    def name(**variables):
        exec("def embed(texts): return [call(MODEL, text).data for text in texts]", variables)
        return resolve_embedder(variables["embed"]).name

    assert name(MODEL="small") == name(MODEL="small", data="unrelated", text="too") != name(MODEL="large")


def test_names_are_the_same_in_another_process():
    code = """
from functools import partial
from muss_rag.embedding import resolve_embedder
from tests.support import toy_embedder
class Model:
    model_name = "mine"
    def __call__(self, texts): ...
specs = toy_embedder, Model(), partial(toy_embedder, mode="a"), lambda texts: [[len(t) * 2] for t in texts]
names = [resolve_embedder(spec).name for spec in specs]
"""
    here = {}
    exec(code, here)
    root = Path(__file__).parents[2]
    there = subprocess.check_output([sys.executable, "-c", f"{code}print(names)"], cwd=root, text=True)
    assert there.strip() == str(here["names"])


class PairScorer:
    def score(self, pairs):
        return (len(query) - len(text) for query, text in pairs)


@pytest.mark.parametrize("spec", [PairScorer(), lambda query, texts: [[len(query) - len(t)] for t in texts]])
def test_rerankers_of_other_kinds(spec):
    assert resolve_reranker(spec)("abc", ["a", "abcd"]).tolist() == [2, -1]
    assert len(resolve_reranker(spec)("abc", [])) == 0


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (True, "reranker is True"),
        (lambda query, texts: [1], r"shape \(1,\) for 2"),
        (lambda query, texts: [1, np.inf], "inf for the passage 'b'"),
    ],
)
def test_bad_rerankers_are_refused(spec, message):
    with pytest.raises(InputError, match=message):
        resolve_reranker(spec)("query", ["a", "b"])
