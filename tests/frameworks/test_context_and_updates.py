"""A hit's neighbours, and changes of metadata, in each framework's own manner."""

import asyncio

import pytest
from langchain_core.documents import Document
from langchain_core.indexing import InMemoryRecordManager, aindex, index
from langchain_core.vectorstores import InMemoryVectorStore
from llama_index.core import Document as NodeDocument
from llama_index.core import StorageContext, VectorStoreIndex
from llama_index.core.node_parser import TokenTextSplitter
from llama_index.core.schema import MediaResource, Node

from muss_rag import InputError, MUSSRetriever
from muss_rag.langchain import MUSSEmbeddings, MUSSVectorStore
from muss_rag.llama_index import MUSSEmbedding
from muss_rag.llama_index import MUSSVectorStore as NodeStore
from tests.index.corpora import Counting
from tests.support import toy_embedder

WORDS = ["alpha", "bravo", "charlie", "delta", "echo", "foxtrot", "golf", "hotel", "india", "juliet"]
TEXT = " ".join(WORDS)


def documents(**metadata):
    return [Document(word, metadata={"source": "book", **metadata}) for word in WORDS]


def node_index(embedder):
    """Nodes of a few words, of which each shares one with the next. They are added backwards."""
    splitter = TokenTextSplitter(chunk_size=4, chunk_overlap=1, tokenizer=str.split)
    nodes = splitter.get_nodes_from_documents([NodeDocument(text=TEXT, id_="book")])
    storage = StorageContext.from_defaults(vector_store=NodeStore())
    return VectorStoreIndex(nodes[::-1], storage_context=storage, embed_model=MUSSEmbedding(embedder))


def test_context_in_langchain():
    store = MUSSVectorStore.from_documents(documents(), toy_embedder)
    for [found] in (
        store.similarity_search("delta", 1, context=1),
        store.as_retriever(search_type="muss", search_kwargs={"k": 1, "context": 1}).invoke("delta"),
        MUSSRetriever.from_vectorstore(store, k=1).invoke("delta", context=1),
    ):
        assert (found.page_content, found.metadata) == ("charlie\n\ndelta\n\necho", {"source": "book"})
    store.index.defaults = {"context": 1}
    assert store.max_marginal_relevance_search("delta", 1)[0].page_content == "delta"


def test_context_in_llama_index():
    nodes = node_index(toy_embedder)
    [alone] = nodes.as_retriever(similarity_top_k=1).retrieve("echo foxtrot")
    for retriever in (
        nodes.as_retriever(similarity_top_k=1, vector_store_kwargs={"context": 1}),
        MUSSRetriever.from_vectorstore(nodes, k=1, context=1),
    ):
        [found] = retriever.retrieve("echo foxtrot")
        assert found.text == TEXT[found.node.start_char_idx : found.node.end_char_idx]
        assert f" {alone.text} " in found.text
        assert (found.node_id, found.metadata, found.node.ref_doc_id) == (alone.node_id, {}, "book")


def test_context_for_nodes_that_keep_their_text_in_a_resource():
    nodes = [Node(text_resource=MediaResource(text=word), metadata={"source": "book"}) for word in WORDS]
    [found] = MUSSRetriever.from_nodes(nodes, toy_embedder, k=1, context=1).retrieve("delta")
    assert found.node.get_content().split() == WORDS[2:5]


def test_a_live_store_has_no_neighbours_to_give():
    store = InMemoryVectorStore.from_documents(documents(), MUSSEmbeddings(toy_embedder))
    with pytest.raises(InputError, match=r"context=1 needs an index.*copy=True"):
        MUSSRetriever.from_vectorstore(store, context=1)
    assert len(MUSSRetriever.from_vectorstore(store, k=2, context=0).invoke("delta")) == 2
    [found] = MUSSRetriever.from_vectorstore(store, copy=True, k=1, context=1).invoke("delta")
    assert found.page_content.split() == WORDS[2:5]


@pytest.mark.parametrize("run", [index, lambda *given, **named: asyncio.run(aindex(*given, **named))])
def test_langchains_indexing_embeds_no_text_again(run):
    store, records = MUSSVectorStore(embedder := Counting()), InMemoryRecordManager("test")
    options = {"cleanup": "full", "key_encoder": "sha256", "batch_size": 4}
    run(documents(version=1), records, store, **options)
    assert run([*documents(version=2), Document("kilo")], records, store, **options)["num_deleted"] == 10
    assert embedder.seen == [*WORDS, "kilo"]
    assert [each.text for each in store.index.get(store.index.ids({"version": 2}))] == WORDS
    assert store.index.vectors(store.index.ids({"version": 2})) == pytest.approx(toy_embedder(WORDS))


def test_a_node_is_stored_again_with_other_metadata_and_no_embedding():
    nodes = node_index(embedder := Counting())
    store, n_embedded = nodes.vector_store, len(embedder.seen)
    [node, *_] = store.get_nodes()
    vector, node.metadata["state"] = store.index.vectors([node.node_id]), "approved"
    store.add([node])
    assert (len(embedder.seen), store.index.ids({"state": "approved"})) == (n_embedded, [node.node_id])
    assert store.index.vectors([node.node_id]) == pytest.approx(vector)
    node.set_content("another text")
    with pytest.raises(InputError, match="its id or its text is new"):
        store.add([node])
