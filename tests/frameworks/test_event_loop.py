"""No async entry point touches the disk on the event loop. `langgraph dev` raises at that, by blockbuster."""

import asyncio

import numpy as np
import pytest
from blockbuster import BlockingError, blockbuster_ctx
from langchain_core.documents import Document
from langchain_core.runnables import ConfigurableField
from llama_index.core import VectorStoreIndex
from llama_index.core.schema import NodeWithScore, QueryBundle, TextNode

from muss_rag import MUSSIndex, MUSSRetriever
from muss_rag import langchain as muss_langchain
from muss_rag import llama_index as muss_llama_index
from tests.frameworks.entry_points import ENTRY_POINTS
from tests.frameworks.parts import TEXTS, TableEmbeddings

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

NOTES = ["Cats purr.", "Cats hunt at dusk.", "Dogs bark."]


def on_a_watched_loop(call):
    async def watched():
        with blockbuster_ctx():
            return await call()

    return asyncio.run(watched())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    MUSSIndex.from_texts(NOTES, ids=list("abc")).save(path := tmp_path_factory.mktemp("loop") / "index")
    return path


def test_the_watch_sees_a_file_being_read(folder):
    async def load():
        return MUSSIndex.load(folder)

    with pytest.raises(BlockingError):
        on_a_watched_loop(load)


def retriever(index):
    return MUSSRetriever(index, max_tokens=100)


def documents(index):
    return muss_langchain.MUSSVectorStore(index=index)


def nodes(index):
    store, model = muss_llama_index.MUSSVectorStore(index), muss_llama_index.MUSSEmbedding()
    return VectorStoreIndex.from_vector_store(store, model)


def node():
    return TextNode(text="Cows moo.", embedding=np.ones(384).tolist())


CALLS = {
    "asearch": (lambda index: index, lambda index: index.asearch("cats")),
    "aadd": (lambda index: index, lambda index: index.aadd(["Cows moo."])),
    "ainvoke": (retriever, lambda it: it.ainvoke("cats")),
    "abatch": (retriever, lambda it: it.abatch(["cats", "dogs"])),
    "astream": (retriever, lambda it: anext(it.astream("cats"))),
    "aretrieve": (retriever, lambda it: it.aretrieve("cats", k=2)),
    "two texts": (retriever, lambda it: it.aretrieve(QueryBundle("cats", custom_embedding_strs=NOTES))),
    "aadd_documents": (retriever, lambda it: it.aadd_documents([Document("Cows moo.")])),
    "bound": (retriever, lambda it: it.bind(k=2).with_retry().aretrieve("cats")),
    "configured": (
        lambda index: retriever(index).configurable_fields(k=ConfigurableField(id="k")),
        lambda it: it.ainvoke("cats", {"configurable": {"k": 1}}),
    ),
    **{
        f"store {name}": (documents, lambda it, name=name: it.as_retriever(search_type=name).ainvoke("cats"))
        for name in ("similarity", "mmr", "muss")
    },
    "relevance": (documents, lambda it: it.asimilarity_search_with_relevance_scores("cats")),
    "by vector": (documents, lambda it: it.asimilarity_search_by_vector(node().embedding)),
    "mmr by vector": (documents, lambda it: it.amax_marginal_relevance_search_by_vector(node().embedding)),
    "aget_by_ids": (documents, lambda it: it.aget_by_ids(["a"])),
    "adelete": (documents, lambda it: it.adelete(["a"])),
    "aquery": (nodes, lambda it: it.as_retriever().aretrieve("cats")),
    "over nodes": (
        lambda index: MUSSRetriever.from_vectorstore(nodes(index)),
        lambda it: it.aretrieve("cats"),
    ),
    "async_add": (nodes, lambda it: it.vector_store.async_add([node()])),
    "aget_nodes": (nodes, lambda it: it.vector_store.aget_nodes(["a"])),
    "adelete a source": (nodes, lambda it: it.vector_store.adelete("a")),
    "adelete_nodes": (nodes, lambda it: it.vector_store.adelete_nodes(["a"])),
    "aclear": (nodes, lambda it: it.vector_store.aclear()),
    "compressor": (
        lambda index: muss_langchain.MUSSCompressor(max_tokens=100),
        lambda it: it.acompress_documents(list(map(Document, NOTES)), "cats"),
    ),
    "postprocessor": (
        lambda index: muss_llama_index.MUSSPostprocessor(),
        lambda it: it.apostprocess_nodes([NodeWithScore(node=node())], query_str="cats"),
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_loaded_index_that_is_due_for_a_refresh(name, folder):
    make, call = CALLS[name]
    thing = make(MUSSIndex.load(folder, refresh_every=0))
    on_a_watched_loop(lambda: call(thing))


@pytest.mark.parametrize(
    "entry", [each for each in ENTRY_POINTS if each.is_async], ids=lambda each: each.name
)
def test_every_async_search(entry):
    search = entry.build(TEXTS[-5:], TableEmbeddings(), True)
    assert len(on_a_watched_loop(lambda: search("query", k=2))) == 2
