"""Seeded inputs, and a call to every entry point on them. Each case gives one list of rows for each query."""

import asyncio
import warnings
from functools import cached_property, partial
from typing import Any

import numpy as np
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import InMemoryVectorStore, VectorStore
from llama_index.core import StorageContext, VectorStoreIndex
from llama_index.core.base.embeddings.base import BaseEmbedding
from llama_index.core.schema import NodeWithScore, TextNode

from muss_rag import Clusters, MUSSIndex, MUSSRetriever, cluster, maximal_marginal_relevance, rerank, select
from muss_rag import langchain as muss_langchain
from muss_rag import llama_index as muss_llama_index

N_PASSAGES, N_TOPICS, N_QUERIES, DIMENSION = 360, 12, 4, 32
METHODS = ("muss", "mmr", "dgds", "muss_rand_a", "muss_rand_b", "clustering", "dpp", "random", "top_k")
CRITERIA = ("mean", "sum", "min")


class TableEmbeddings(Embeddings):
    def __init__(self, table):
        self.table = table

    def embed_documents(self, texts):
        # A text that is not in the table, such as a probe, gets some fixed vector.
        return [self.table.get(text, [1.0] * DIMENSION) for text in texts]

    def embed_query(self, text):
        return self.embed_documents([text])[0]


class TableEmbedding(BaseEmbedding):
    inner: Any

    def _get_text_embedding(self, text):
        return self.inner.embed_query(text)

    def _get_query_embedding(self, query):
        return self.inner.embed_query(query)

    async def _aget_query_embedding(self, query):
        return self.inner.embed_query(query)


class UnknownStore(VectorStore):
    """No adapter knows it, so its candidates are embedded again."""

    def __init__(self, inner):
        self.inner = inner

    @classmethod
    def from_texts(cls, texts, embedding, metadatas=None, **kwargs):
        return cls(InMemoryVectorStore.from_texts(texts, embedding, metadatas))

    def similarity_search(self, query, k=4):
        return self.inner.similarity_search(query, k)


class Inputs:
    """Distinct texts in well-separated topics. `noise` stands in for another machine's rounding."""

    def __init__(self, noise=0.0, noise_seed=0):
        # NumPy promises never to change RandomState's numbers, and does not promise it of Generator.
        random, rounding = np.random.RandomState(1), np.random.RandomState(noise_seed)

        def unit(vectors):
            vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
            return (vectors + noise * rounding.normal(size=vectors.shape)).astype(np.float32)

        def sentence(topic, length):
            own = random.randint(20 * topic, 20 * topic + 40, length)
            return " ".join(f"w{chr(97 + word % 26)}{chr(97 + word // 26)}k" for word in own)

        centres = random.normal(size=(N_TOPICS, DIMENSION))
        self.topics = np.arange(N_PASSAGES) % N_TOPICS
        spread = random.uniform(0.3, 0.7, (N_PASSAGES, 1))
        self.vectors = unit(centres[self.topics] + spread * random.normal(size=(N_PASSAGES, DIMENSION)))
        mixed = centres[:N_QUERIES] + 0.9 * centres[N_QUERIES : 2 * N_QUERIES] + 0.6 * centres[-N_QUERIES:]
        self.query_vectors = unit(mixed)
        self.qualities = random.uniform(size=(N_QUERIES, N_PASSAGES))
        self.texts = [sentence(topic, 6 + row % 11) for row, topic in enumerate(self.topics)]
        self.queries = [sentence(topic, 4) for topic in range(N_QUERIES)]
        self.metadatas = [{"year": 2020 + row % 5} for row in range(N_PASSAGES)]
        rows = np.concatenate([self.vectors, self.query_vectors]).tolist()
        self.embeddings = TableEmbeddings(dict(zip(self.texts + self.queries, rows, strict=True)))
        self.embed_model = TableEmbedding(inner=self.embeddings)

    def rows(self, found):
        return [self.texts.index(getattr(each, "page_content", None) or each.text) for each in found]

    def each(self, search, **options):
        return [self.rows(search(query, **options)) for query in self.queries]

    def nodes(self):
        return [TextNode(id_=str(row), text=text) for row, text in enumerate(self.texts)]

    def node_index(self, store=None):
        storage = StorageContext.from_defaults(vector_store=store)
        return VectorStoreIndex(self.nodes(), embed_model=self.embed_model, storage_context=storage)

    @cached_property
    def index(self):
        return MUSSIndex.from_texts(self.texts, self.embeddings, self.metadatas, n_clusters=N_TOPICS)

    @cached_property
    def clusters(self):
        return Clusters.from_labels(self.vectors, self.topics)

    @cached_property
    def memory(self):
        return InMemoryVectorStore.from_texts(self.texts, self.embeddings, self.metadatas)

    @cached_property
    def faiss(self):
        from langchain_community.vectorstores import FAISS

        return FAISS.from_texts(self.texts, self.embeddings, self.metadatas)

    @cached_property
    def simple(self):
        return self.node_index()

    @cached_property
    def langchain_store(self):
        return muss_langchain.MUSSVectorStore(index=self.index)

    @cached_property
    def llamaindex_store(self):
        return self.node_index(muss_llama_index.MUSSVectorStore(MUSSIndex(n_clusters=N_TOPICS)))


def selected(inputs, clustered=False, **options):
    options |= {"clusters": inputs.clusters} if clustered else {}
    return [select(inputs.vectors, quality, 12, **options).indices.tolist() for quality in inputs.qualities]


def selected_from_new_clusters(inputs):
    return selected(inputs, clusters=cluster(inputs.vectors, N_TOPICS, seed=3))


def selected_on_dask(inputs, **options):
    import dask.array as da

    from muss_rag import distributed

    vectors = da.from_array(inputs.vectors, chunks=(180, DIMENSION))
    return [
        distributed.select(vectors, inputs.qualities[0], 12, n_clusters=N_TOPICS, **options).indices.tolist()
    ]


def reranked(inputs, scored=False, **options):
    return [
        rerank(query, inputs.vectors, **options, **({"scores": scores} if scored else {})).indices.tolist()
        for query, scores in zip(inputs.query_vectors, inputs.qualities, strict=True)
    ]


def classic_mmr(inputs, **options):
    return [maximal_marginal_relevance(query, inputs.vectors, **options) for query in inputs.query_vectors]


def by_vector(inputs, **options):
    return [inputs.rows(inputs.index.search_by_vector(query, **options)) for query in inputs.query_vectors]


def batch_by_vector(inputs, **options):
    return [
        inputs.rows(hits) for hits in inputs.index.search_batch_by_vector(inputs.query_vectors, **options)
    ]


def search(inputs, **options):
    return inputs.each(inputs.index.search, **options)


def search_batch(inputs, **options):
    return [inputs.rows(hits) for hits in inputs.index.search_batch(inputs.queries, **options)]


def asearch(inputs, **options):
    return inputs.each(lambda query: asyncio.run(inputs.index.asearch(query, **options)))


def explain(inputs, **options):
    return inputs.each(lambda query: [pick.hit for pick in inputs.index.explain(query, **options).picks])


def invoke(inputs, **options):
    return inputs.each(MUSSRetriever(inputs.index, **options).invoke)


def batch(inputs, **options):
    return [inputs.rows(found) for found in MUSSRetriever(inputs.index).batch(inputs.queries, **options)]


def retrieve(inputs, **options):
    retriever = MUSSRetriever.from_nodes(inputs.nodes(), inputs.embed_model, n_clusters=N_TOPICS)
    return inputs.each(retriever.retrieve, **options)


def live(store, inputs, **options):
    return inputs.each(MUSSRetriever.from_vectorstore(getattr(inputs, store), **options).invoke)


def live_async(inputs, **options):
    retriever = MUSSRetriever.from_vectorstore(inputs.memory, search_kwargs=options)
    return inputs.each(lambda query: asyncio.run(retriever.ainvoke(query)))


def live_unknown(inputs, **options):
    with warnings.catch_warnings(action="ignore"):
        store = UnknownStore(inputs.memory)
        return inputs.each(
            MUSSRetriever.from_vectorstore(store, embedder=inputs.embeddings, **options).invoke
        )


def langchain_store(search_type, inputs, **options):
    retriever = inputs.langchain_store.as_retriever(search_type=search_type, search_kwargs=options)
    return inputs.each(retriever.invoke)


def llamaindex_store(mode, inputs, k=4, **options):
    retriever = inputs.llamaindex_store.as_retriever(
        similarity_top_k=k, vector_store_query_mode=mode, vector_store_kwargs=options
    )
    return inputs.each(retriever.retrieve)


def compress(inputs, **options):
    scores = inputs.qualities[0].tolist()
    found = [Document(text, metadata={"bm25": scores[row]}) for row, text in enumerate(inputs.texts[:90])]
    compressor = muss_langchain.MUSSCompressor(embedder=inputs.embeddings, **options)
    return inputs.each(lambda query: compressor.compress_documents(found, query))


def postprocess(inputs, **options):
    scores = inputs.qualities[0].tolist()
    found = [NodeWithScore(node=node, score=scores[row]) for row, node in enumerate(inputs.nodes()[:90])]
    processor = muss_llama_index.MUSSPostprocessor(embedder=inputs.embed_model, **options)
    return inputs.each(lambda query: processor.postprocess_nodes(found, query_str=query))


def checksum_reranker(query, texts):
    return [sum(text.encode()) % 997 + sum(text[::2].encode()) / 1e4 for text in texts]


def _cases(entry_points, *settings):
    def shown(options):
        return ", ".join(f"{name}={getattr(value, '__name__', value)}" for name, value in options.items())

    return {
        f"{name}({shown(options)})": partial(run, **options)
        for name, run in entry_points.items()
        for options in settings
    }


def _named(*functions):
    return {function.__name__: function for function in functions}


_INDEX = _named(search, search_batch, asearch, explain, invoke, batch, retrieve)
_INDEX["langchain muss"] = partial(langchain_store, "muss")
_LIVE = {f"live {store}": partial(live, store) for store in ("memory", "faiss", "simple")}
_LIVE |= _named(live_async, live_unknown)
_LISTS = _named(compress, postprocess)
_TOP_K_BY_DEFAULT = {
    "langchain similarity": partial(langchain_store, "similarity"),
    "llamaindex default": partial(llamaindex_store, "default"),
}
_LAMBDAS = [{}, {"k": 8, "lambda_mult": 0.2}, {"k": 20, "lambda_mult": 0.8}]
_PAPERS = [{"k": 6, "criterion": criterion} for criterion in CRITERIA]
_INDEX_OPTIONS = [
    {"k": 6, "filter": {"year": {"$gte": 2023}}},
    {"k": 30, "score_threshold": 0.6},
    {"k": 6, "exact": False},
    {"k": 6, "n_selected_clusters": 2, "k_per_cluster": 2, "cluster_lambda": 0.1, "lambda_mult": 0.2},
]

# These never depend on the words.
BY_VECTORS = {
    **_cases({"select": selected}, {}, *({"method": method, "seed": 2} for method in METHODS)),
    **_cases(
        {"select": partial(selected, clustered=True)},
        *({"criterion": criterion, "lambda_mult": 0.7} for criterion in CRITERIA),
        {"n_selected_clusters": 3, "k_per_cluster": 4, "cluster_lambda": 0.9, "n_jobs": 2},
        {"n_selected_clusters": 3, "add_top_k": False},
        {"quality_scale": 0.5},
    ),
    **_cases(_named(selected_from_new_clusters), {}),
    **_cases(_named(selected_on_dask), {}, {"method": "dgds"}),
    **_cases({"rerank": reranked}, *_LAMBDAS, *_PAPERS, {"scored": True}, {"lambda_mult": 0}),
    **_cases(_named(classic_mmr), *_LAMBDAS),
    **_cases(_named(by_vector), *_INDEX_OPTIONS),
    **_cases(_named(by_vector, batch_by_vector), *_LAMBDAS),
    **_cases(_INDEX, {"hybrid": False}, {"k": 6, "preset": "paper"}),
    **_cases(_INDEX | _LIVE | _LISTS, {"k": 6, "lambda_mult": 1}, *_PAPERS),
    **_cases(_TOP_K_BY_DEFAULT, {"k": 6}),
    **_cases({"langchain mmr": partial(langchain_store, "mmr")}, {}, {"fetch_k": 40, "lambda_mult": 0.2}),
    **_cases({"llamaindex mmr": partial(llamaindex_store, "mmr")}, {}, {"mmr_threshold": 0.2}),
}
# The default criterion on a query that has words. The first release chose by vectors alone.
GIVEN_WORDS = {
    **_cases(_INDEX | _LIVE | _LISTS, *_LAMBDAS),
    **_cases(_named(search, invoke), *_INDEX_OPTIONS),
    **_cases(_LIVE, {"fetch_k": 12}, {"k": 30, "score_threshold": 0.6}),
    **_cases({"copied store": partial(live, "memory", copy=True)}, {}),
    **_cases(_TOP_K_BY_DEFAULT, {"k": 6, "lambda_mult": 0.5}),
    **_cases(_LISTS, {"quality": "order"}),
    **_cases(_named(compress), {"quality": "bm25"}),
    **_cases(_named(postprocess), {"quality": "score"}),
}
# Relevance blended from the cosine and another score.
BLENDED = {
    **_cases(_named(search, invoke), {"hybrid": True}, {"hybrid": True, "lambda_mult": 1}),
    **_cases({"llamaindex hybrid": partial(llamaindex_store, "hybrid")}, {}),
    **_cases({"search": search, "live memory": _LIVE["live memory"]}, {"reranker": checksum_reranker}),
}
# The second release added the limits, and `hybrid=False` as the way to choose by vectors alone.
_LIMITS = [{"k": 5, "max_per": {"year": 1}}, {"k": 9, "max_tokens": 200, "length_function": len}]
_WITHOUT_WORDS = [{"hybrid": False}, {"lambda_mult": 1}, {"criterion": "mean"}]
LIMITED = {
    **_cases(_named(by_vector), *_LIMITS),
    **_cases(
        _named(search, invoke) | {"live memory": _LIVE["live memory"]},
        *(limit | method for limit in _LIMITS for method in _WITHOUT_WORDS),
    ),
    **_cases(_named(search), *(limit | {"preset": "paper"} for limit in _LIMITS)),
}
_HYBRID_OFF = {name: partial(run, hybrid=False) for name, run in GIVEN_WORDS.items()}

UNCHANGING = BY_VECTORS | _HYBRID_OFF | LIMITED
# What each release was asked.
ASKED = {"0a23cc3": BY_VECTORS | GIVEN_WORDS | BLENDED, "478c284": UNCHANGING}
