import copy
import pickle
import warnings
from typing import ClassVar

import numpy as np
import pytest
from langchain_core.documents import Document
from langchain_core.vectorstores import InMemoryVectorStore, VectorStore
from llama_index.core.schema import NodeRelationship, QueryBundle, RelatedNodeInfo
from llama_index.core.vector_stores import SimpleVectorStore
from llama_index.core.vector_stores.types import BasePydanticVectorStore

from muss_rag import MUSSIndex, MUSSRetriever
from muss_rag import langchain as muss_langchain
from muss_rag import llama_index as muss_llama_index
from muss_rag.errors import InputError
from tests.frameworks.parts import (
    DIMENSION,
    FILLERS,
    FRENCH,
    STORES,
    TEXTS,
    VECTORS,
    PlainStore,
    TableEmbedding,
    TableEmbeddings,
    filled_store,
    french,
    nodes_of,
    texts_of,
    vector_store_index,
)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:PlainStore does not hand over", "ignore:The hits have repeats"),
]

WITH_VECTORS = [kind for kind in STORES if kind != "plain"]
DISTINCT = ["best", "second", "third"]
from_vectorstore = MUSSRetriever.from_vectorstore


@pytest.fixture
def table():
    return TableEmbeddings()


def add(store, text):
    return store.insert_nodes(nodes_of([text])) if hasattr(store, "insert_nodes") else store.add_texts([text])


@pytest.mark.parametrize("kind", STORES)
def test_later_additions_are_found(kind, table):
    store = filled_store(kind, TEXTS[:-1], table)
    retriever = from_vectorstore(store, k=1)
    assert texts_of(retriever.invoke("query")) == ["copy 0"]
    add(store, "best")
    assert texts_of(retriever.invoke("query")) == texts_of(retriever.retrieve("query")) == ["best"]


@pytest.mark.parametrize("kind", WITH_VECTORS)
def test_a_pool_full_of_copies_is_widened_and_only_the_query_is_embedded(kind, table):
    store = filled_store(kind, [*TEXTS, *(f"copy {n}" for n in range(2, 100))], table)
    retriever = from_vectorstore(store, search_kwargs={"k": 3, "fetch_k": 20, "lambda_mult": 0.5})
    table.calls.clear()
    assert texts_of(retriever.invoke("query")) == DISTINCT
    assert +table.calls == {"query": 1}


async def test_the_pool_is_widened_only_as_far_as_needed(table, monkeypatch):
    store = filled_store("memory", [*TEXTS, *(f"copy {n}" for n in range(2, 30))], table)
    retriever, sizes = from_vectorstore(store, k=3, fetch_k=20), []
    adapter = retriever.index.adapter
    monkeypatch.setattr(
        adapter, "fetch", lambda *given, fetch=adapter.fetch: sizes.append(given[1]) or fetch(*given)
    )
    assert texts_of(await retriever.ainvoke("query")) == DISTINCT
    assert sizes == [20, 80]
    retriever.invoke("query", lambda_mult=1)
    assert sizes[2:] == [20]


@pytest.mark.parametrize("kind", WITH_VECTORS)
def test_a_copy_embeds_nothing_and_keeps_ids_and_metadata(kind, table):
    store = filled_store(kind, TEXTS, table)
    live = from_vectorstore(store, k=3).invoke("query")
    table.calls.clear()
    copied = from_vectorstore(store, k=3, copy=True, exact=True)
    assert not +table.calls
    assert isinstance(copied.index, MUSSIndex)
    assert len(copied.index) == len(TEXTS)
    assert copied.invoke("query") == live
    assert all(document.id and document.metadata["lang"] == "en" for document in live)
    only_french = from_vectorstore(store, copy=True, search_kwargs={"k": 9, "filter": french(kind)})
    assert sorted(texts_of(only_french.invoke("query"))) == FRENCH


@pytest.mark.parametrize("kind", ["faiss", "chroma", "qdrant"])
def test_a_copy_reads_every_page(kind, table, monkeypatch):
    monkeypatch.setattr(f"muss_rag.stores.adapters.{kind}.PAGE", 17)
    index = from_vectorstore(filled_store(kind, TEXTS, table), copy=True).index
    assert sorted(texts_of(index.get(index.ids()))) == sorted(TEXTS)


@pytest.mark.parametrize("kind", STORES)
@pytest.mark.parametrize("copied", [False, True])
def test_an_emptied_store_gives_no_hits(kind, copied, table):
    store = filled_store(kind, ["best"], table)
    [found] = from_vectorstore(store).invoke("query")
    if kind == "llamaindex":
        store.delete_nodes([found.id])
    else:
        getattr(store, "inner", store).delete([found.id])
    assert from_vectorstore(store, copy=copied and kind != "plain").invoke("query") == []


def test_another_store_has_its_candidates_embedded_once_with_one_warning(table):
    retriever = from_vectorstore(filled_store("plain", TEXTS, table), k=3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert texts_of(retriever.invoke("query")) == DISTINCT
        embedded = table.calls["passages"]
        assert texts_of(retriever.invoke("query")) == DISTINCT
    assert len(TEXTS) < embedded == table.calls["passages"]
    assert ["PlainStore does not hand over" in str(each.message) for each in caught] == [True]


async def test_another_store_is_asked_by_text_with_its_own_arguments(table):
    class Hybrid(VectorStore):
        """As Weaviate's: only its search by text has a keyword half, and its arguments have no names."""

        embeddings, from_texts, asked = table, None, []

        def similarity_search(self, query, k=4, **kwargs):
            self.asked.append((query, kwargs))
            return [Document(text) for text in ["filler 9", *DISTINCT]]

        def similarity_search_by_vector(self, embedding, k=4, **kwargs):
            return [Document(text) for text in DISTINCT]

    theirs = {"tenant": "a", "filters": object(), "alpha": 0.3}
    retriever = from_vectorstore(Hybrid(), search_kwargs={"k": 1, **theirs})
    with pytest.warns(UserWarning, match="Hybrid does not hand over.*reembed=False"):
        assert texts_of(retriever.invoke("query") + await retriever.ainvoke("query")) == ["filler 9"] * 2
    assert Hybrid.asked == [("query", theirs)] * 2
    with pytest.raises(InputError, match="no option 'lamda_mult'"):
        retriever.invoke("query", lamda_mult=1)
    with pytest.raises(InputError, match="asked by the query's text"):
        retriever.retrieve(QueryBundle("", embedding=VECTORS["query"].tolist()))


def test_a_filter_that_another_store_would_drop_is_refused(table):
    class OtherName(VectorStore):
        embeddings, from_texts = table, None

        def similarity_search(self, query, k=4, **kwargs):
            return self._find(query, **kwargs)

        def _find(self, query, pre_filter=None, **kwargs):
            return []

    class Unread(VectorStore):
        embeddings, from_texts = table, None

        def similarity_search(self, query, k=4, **kwargs):
            return []

    with pytest.raises(InputError, match=r"no notice of filter\. Give it as pre_filter"):
        from_vectorstore(OtherName(), filter={"lang": "fr"})
    assert from_vectorstore(OtherName(), pre_filter={"lang": "fr"}).invoke("query") == []
    with pytest.raises(InputError, match="no option 'filter'"):
        from_vectorstore(Unread(), filter={"lang": "fr"})


async def test_another_llamaindex_store(table):
    class TextOnly(BasePydanticVectorStore):
        stores_text: bool = True
        inner: muss_llama_index.MUSSVectorStore
        client: ClassVar = None
        delete: ClassVar = None

        def add(self, nodes):
            return self.inner.add(nodes)

        def query(self, query, **kwargs):
            return self.inner.query(query, **kwargs)

    index = vector_store_index(TEXTS, table, TextOnly(inner=muss_llama_index.MUSSVectorStore()))
    table.calls.clear()
    with pytest.warns(UserWarning, match="TextOnly does not hand over"):
        assert texts_of(await from_vectorstore(index, k=3).aretrieve("query")) == DISTINCT
    assert set(+table.calls) == {"async query", "async passages"}
    with pytest.raises(InputError, match="TextOnly cannot"):
        from_vectorstore(index, copy=True)


def test_documents_without_ids_stay_distinct_as_nodes(table):
    class Nameless(PlainStore):
        def similarity_search(self, query, k=4):
            return [each.model_copy(update={"id": None}) for each in super().similarity_search(query, k)]

    retriever = from_vectorstore(Nameless.from_texts(TEXTS, table), k=3)
    with pytest.warns(UserWarning, match="Nameless"):
        assert texts_of(retriever.retrieve("query")) == DISTINCT
    assert retriever.invoke("query")[0].id is None


def test_a_stores_own_arguments_reach_it(table):
    chroma = from_vectorstore(
        filled_store("chroma", TEXTS, table), search_kwargs={"where_document": {"$contains": "copy"}}
    )
    assert texts_of(chroma.invoke("query")) == ["copy 0", "copy 1"]
    assert texts_of(chroma.invoke("query", where_document={"$contains": "third"})) == ["third"]
    plain = from_vectorstore(filled_store("plain", TEXTS, table), search_kwargs={"prefix": "sec"})
    assert texts_of(plain.invoke("query")) == ["second"]
    assert texts_of(plain.invoke("query", vector_store_kwargs={"prefix": "th"})) == ["third"]


def test_passages_that_chromas_graph_cannot_reach_are_found(table):
    sparse = {"hnsw": {"max_neighbors": 2}}
    store = filled_store("chroma", TEXTS, table, collection_configuration=sparse)
    assert len(store.similarity_search("query", 500)) < len(TEXTS)
    assert sorted(texts_of(from_vectorstore(store, k=500).invoke("query"))) == sorted(TEXTS)


def test_qdrant_with_a_named_vector(table):
    store = filled_store("qdrant", TEXTS, table, vector_name="dense")
    table.calls.clear()
    assert texts_of(from_vectorstore(store, k=3).invoke("query")) == DISTINCT
    assert +table.calls == {"query": 1}


def test_a_faiss_index_that_cannot_look_a_row_up(table):
    import faiss

    store = filled_store("faiss", TEXTS, table, normalize_L2=True)
    vectors = np.array([VECTORS[text] for text in TEXTS], np.float32)
    store.index = faiss.index_factory(DIMENSION, "IVF1,Flat")
    store.index.train(vectors)
    store.index.add(vectors)
    table.calls.clear()
    assert texts_of(from_vectorstore(store, k=3).invoke("query")) == DISTINCT
    assert +table.calls == {"query": 1}


def test_threshold_criterion_and_reranker_hold_on_a_live_store(table):
    retriever = from_vectorstore(filled_store("memory", TEXTS, table), k=5)
    by_vectors = texts_of(retriever.invoke("query", score_threshold=0.72, hybrid=False))
    assert by_vectors == ["best", "second", "copy 0", "copy 1"]
    # With their words the two compete, and copy 0 is the nearer to the query.
    assert texts_of(retriever.invoke("query", score_threshold=0.72)) == ["best", "second", "copy 0", "copy 1"]
    assert retriever.invoke("query", score_threshold=0.9) == []
    assert retriever.invoke("query", hybrid=False, preset=None) == retriever.invoke("query")
    assert retriever.invoke("query", criterion="min", lambda_mult=0.99) != retriever.invoke("query")

    def prefers_third(query, texts):
        return [float(query == "query" and text == "third") for text in texts]

    assert retriever.invoke("query", reranker=prefers_third)[0].page_content == "third"
    assert retriever.invoke("query", reranker=prefers_third, score_threshold=0.9) == []


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("memory", {"preset": "paper"}, "preset.* needs an index.*copy=True"),
        ("memory", {"search_kwargs": {"fetch": 3}}, "no option 'fetch'"),
        ("memory", {"fetch_k": 0}, "fetch_k must be"),
        ("memory", {"reranker": True}, "reranker is True"),
        ("llamaindex", {"embedder": "a", "embed_model": "b"}, "embedder is given twice"),
        ("memory", {"k": 3, "search_kwargs": {"k": 5}}, "k is given twice, as 3 and as 5"),
        ("memory", {"search_type": "similarity"}, "search_type must be"),
        ("memory", {"filter": {"lang": "fr"}}, "InMemoryVectorStore, which takes a Callable"),
        ("plain", {"copy": True}, "PlainStore cannot"),
        ("plain", {"namespace": "a"}, "no option 'namespace'.*prefix"),
        ("llamaindex", {"similarity_top_k": 2, "k": 3}, "k is given twice"),
        ("llamaindex", {"vector_store_query_mode": "sparse"}, "vector_store_query_mode must be"),
    ],
)
def test_what_cannot_be_honoured_is_refused_at_once(kind, arguments, message, table):
    with pytest.raises(InputError, match=message):
        from_vectorstore(filled_store(kind, ["best"], table), **arguments)


def test_it_needs_a_store_and_an_embedder(table):
    store = filled_store("plain", TEXTS, table)
    with pytest.raises(InputError, match="takes a LangChain VectorStore"):
        from_vectorstore(store.as_retriever())
    del store.embedding
    with pytest.raises(InputError, match="embedder="):
        from_vectorstore(store)
    assert texts_of(from_vectorstore(store, embedder=table, k=3).invoke("query")) == DISTINCT


def test_a_deep_copy_asks_the_same_store_and_a_pickle_carries_it(table):
    store = InMemoryVectorStore.from_texts(FILLERS, table)
    retriever = from_vectorstore(store, k=1)
    copied, pickled = copy.deepcopy(retriever), pickle.loads(pickle.dumps(retriever))
    store.add_texts(["best"])
    assert texts_of(copied.invoke("query") + pickled.invoke("query")) == ["best", "filler 0"]


@pytest.mark.parametrize("copied", [False, True])
def test_our_langchain_store_is_searched_whole(copied, table):
    store = muss_langchain.MUSSVectorStore.from_texts(FILLERS, table)
    retriever = from_vectorstore(store, k=1, copy=copied, exact=True)
    store.add_texts(["best"])
    assert texts_of(retriever.invoke("query")) == ["filler 0" if copied else "best"]


@pytest.mark.parametrize("copied", [False, True])
def test_our_langchain_store_of_bare_vectors_takes_an_embedder(copied, table):
    store = muss_langchain.MUSSVectorStore.from_texts(TEXTS, vectors=[VECTORS[text] for text in TEXTS])
    assert texts_of(from_vectorstore(store, embedder=table, k=3, copy=copied).invoke("query")) == DISTINCT
    assert +table.calls == {"query": 1}
    with pytest.raises(InputError, match="built with the embedder all-MiniLM"):
        from_vectorstore(muss_langchain.MUSSVectorStore("all-MiniLM-L6-v2"), embedder=table, copy=copied)


@pytest.mark.parametrize("store_class", [SimpleVectorStore, muss_llama_index.MUSSVectorStore])
@pytest.mark.parametrize("copied", [False, True])
def test_llamaindexs_mmr_arguments_and_relationships(store_class, copied, table):
    index = vector_store_index(FILLERS, table, store_class())
    nodes = nodes_of(TEXTS[-5:])
    for node in nodes:
        source = "copies" if "copy" in node.text else "originals"
        node.relationships[NodeRelationship.SOURCE] = RelatedNodeInfo(node_id=source)
    index.insert_nodes(nodes)
    table.calls.clear()

    def found(**arguments):
        # Only an index knows a passage's neighbours, and here all four must rank alike.
        weights = {"neighbours": 0, "adjacent": 0}
        return from_vectorstore(index, copy=copied, weights=weights, **arguments).retrieve("query")

    mmr = {"vector_store_query_mode": "mmr", "similarity_top_k": 2}
    assert texts_of(found(**mmr, vector_store_kwargs={"mmr_threshold": 1})) == ["best", "copy 0"]
    assert texts_of(found(**mmr)) == ["best", "second"]
    assert set(texts_of(found(**mmr, filters=french("llamaindex")))) < set(FRENCH)
    assert texts_of(found(node_ids=["third", "second"])) == ["second", "third"]
    assert [each.node for each in found(doc_ids=["copies"])] == [nodes[3], nodes[2]]
    assert not table.calls["passages"]


def test_our_llamaindex_store_refuses_another_model(table):
    class Reversed(TableEmbeddings):
        def look_up(self, method, texts):
            return [vector[::-1] for vector in super().look_up(method, texts)]

    store = muss_llama_index.MUSSVectorStore(MUSSIndex(TableEmbedding(table=table)))
    index = vector_store_index(TEXTS, table, store)
    with pytest.raises(InputError, match="built with the embedder TableEmbedding"):
        from_vectorstore(index, embed_model=TableEmbedding(table=Reversed(), model_name="other"))


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("copied", [False, True])
def test_vector_store_kwargs_take_effect_or_are_refused(table, own, copied):
    index = vector_store_index(TEXTS, table, muss_llama_index.MUSSVectorStore() if own else None)

    def found(**arguments):
        return texts_of(from_vectorstore(index, copy=copied, k=2, **arguments).retrieve("query"))

    assert found(vector_store_kwargs=None) == ["best", "second"]
    assert found(vector_store_kwargs={"lambda_mult": 1}) == ["best", "copy 0"]
    if own:
        assert found(vector_store_kwargs={"filter": {"$id": "third"}}) == ["third"]
    with pytest.raises(InputError, match="where"):
        found(vector_store_kwargs={"where": {"lang": "fr"}})
    with pytest.raises(InputError, match="list"):
        found(node_ids="third")


@pytest.mark.parametrize("kind", ["faiss", "chroma"])
def test_a_filter_that_the_store_refuses_is_an_input_error_in_a_copy_too(table, kind):
    with pytest.raises(InputError, match=r"refused.*\$like"):
        from_vectorstore(filled_store(kind, TEXTS, table), copy=True, filter={"lang": {"$like": "f"}})


def test_arguments_of_the_wrong_kind_are_input_errors(table):
    store = muss_langchain.MUSSVectorStore.from_texts(TEXTS, table)
    postprocessor = muss_llama_index.MUSSPostprocessor(embedder=table)
    for name, mistake in {
        "search_kwargs": lambda: from_vectorstore(store, search_kwargs=[2]),
        "search_kwargs must": lambda: MUSSRetriever(store.index, search_kwargs="k"),
        "score_key=True": lambda: from_vectorstore(store, score_key=True),
        "quality=None": lambda: muss_langchain.MUSSCompressor(quality=None),
        "option 'text'": lambda: from_vectorstore(store).invoke("query", text="best"),
        "NodeWithScores": lambda: postprocessor.postprocess_nodes(nodes_of(["best"]), query_str="query"),
    }.items():
        with pytest.raises(InputError, match=name):
            mistake()
