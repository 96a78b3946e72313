import numpy as np
import pytest
from langchain_classic.retrievers import MultiVectorRetriever
from langchain_core.documents import Document
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_core.example_selectors import (
    MaxMarginalRelevanceExampleSelector,
    SemanticSimilarityExampleSelector,
)
from langchain_core.indexing import InMemoryRecordManager, aindex, index
from langchain_core.stores import InMemoryStore
from langchain_core.vectorstores import InMemoryVectorStore

from muss_rag import MUSSIndex
from muss_rag.errors import InputError, StorageError
from muss_rag.langchain import MUSSEmbeddings, MUSSVectorStore
from tests.frameworks.parts import FRENCH, TEXTS, VECTORS, TableEmbeddings, metadata_of, texts_of
from tests.support import toy_embedder


@pytest.fixture
def store():
    return MUSSVectorStore.from_texts(
        TEXTS, TableEmbeddings(), [metadata_of(text) for text in TEXTS], ids=TEXTS
    )


@pytest.mark.parametrize("lambda_mult", [0, 0.3, 0.5, 1])
async def test_mmr_and_similarity_give_langchains_own_results_whatever_the_defaults(lambda_mult):
    texts, embedding = [f"text {n}" for n in range(200)], DeterministicFakeEmbedding(size=12)
    ours, theirs = (
        kind.from_texts(texts, embedding, ids=texts) for kind in (MUSSVectorStore, InMemoryVectorStore)
    )
    ours.index.defaults = {"hybrid": True, "lambda_mult": 0.2}
    for query in ("text", "7", "other"):
        options = {"k": 6, "fetch_k": 30, "lambda_mult": lambda_mult}
        expected = theirs.max_marginal_relevance_search(query, **options)
        assert ours.max_marginal_relevance_search(query, **options) == expected
        vector = embedding.embed_query(query)
        assert await ours.amax_marginal_relevance_search_by_vector(vector, **options) == expected
        assert await ours.asimilarity_search_by_vector(vector) == theirs.similarity_search(query)


async def test_scores_and_thresholds(store):
    scored = store.similarity_search_with_relevance_scores("query", 9, score_threshold=0.72)
    assert [score for _, score in scored] == pytest.approx([0.8, 0.799, 0.799, 0.75], abs=1e-4)
    retriever = store.as_retriever(
        search_type="similarity_score_threshold", search_kwargs={"score_threshold": 0.77}
    )
    assert texts_of(await retriever.ainvoke("query", verbose=False)) == ["best", "copy 0", "copy 1"]
    store.add_texts(["opposite"])
    assert store.similarity_search_with_score("query", 99)[-1][1] == pytest.approx(-0.3)
    assert store.similarity_search_with_relevance_scores("query", 99)[-1][1] == 0


def test_muss_as_a_search_type_is_the_indexs_search(store):
    retriever = store.as_retriever(search_type="muss", search_kwargs={"k": 5, "preset": "paper"})
    assert texts_of(retriever.invoke("query")) == texts_of(store.index.search("query", 5, preset="paper"))
    assert retriever.tags == ["MUSSVectorStore", "TableEmbeddings"]


def test_save_load_and_delete(store, tmp_path):
    assert store.delete(filter={"lang": "fr"})
    store.save(tmp_path / "store")
    loaded = MUSSVectorStore.load(tmp_path / "store", TableEmbeddings())
    assert loaded.get_by_ids([*FRENCH, "best"]) == [Document("best", id="best", metadata={"lang": "en"})]
    assert loaded.search("query", "muss") == store.search("query", "muss")
    with pytest.raises(InputError, match="TableEmbeddings"):
        MUSSVectorStore.load(tmp_path / "store", toy_embedder)
    loaded.delete(filter={})
    assert loaded.max_marginal_relevance_search("query") == []


async def test_async_building_awaits_the_async_embedder():
    table = TableEmbeddings()
    store = await MUSSVectorStore.afrom_documents([Document("best", id="a"), Document("second")], table)
    await store.aadd_texts(["third"])
    store.add_texts(["given"], vectors=[VECTORS["query"]])
    assert +table.calls == {"async passages": 3}
    assert texts_of(store.similarity_search("query")) == ["given", "best", "second", "third"]


async def test_the_indexing_api():
    store, records = MUSSVectorStore(toy_embedder), InMemoryRecordManager("test")
    documents = [Document(f"note {n}", metadata={"source": str(n % 5)}) for n in range(40)]
    settings = {"cleanup": "full", "source_id_key": "source", "batch_size": 7, "key_encoder": "sha256"}
    assert index(documents, records, store, **settings)["num_added"] == 40
    done = await aindex(
        [*documents[10:], Document("new", metadata={"source": "0"})], records, store, **settings
    )
    assert (done["num_added"], done["num_skipped"], done["num_deleted"]) == (1, 30, 10)
    assert sorted(texts_of(store.similarity_search("note", 99))) == sorted(["new", *texts_of(documents[10:])])


def test_example_selectors_get_their_examples_back_untouched():
    examples = [{"input": text} for text in TEXTS]
    expected = [{"input": "best"}, {"input": "second"}]
    arguments = (examples, TableEmbeddings(), MUSSVectorStore)
    classic = MaxMarginalRelevanceExampleSelector.from_examples(*arguments, k=2)
    muss = SemanticSimilarityExampleSelector.from_examples(
        *arguments, k=2, vectorstore_kwargs={"lambda_mult": 0.5}
    )
    assert classic.select_examples({"input": "query"}) == muss.select_examples({"input": "query"}) == expected


def test_under_a_multi_vector_retriever():
    parents = InMemoryStore()
    parents.mset([(text, Document(f"parent of {text}")) for text in TEXTS])
    store = MUSSVectorStore.from_texts(TEXTS, TableEmbeddings(), [{"doc_id": text} for text in TEXTS])
    retriever = MultiVectorRetriever(
        vectorstore=store, docstore=parents, search_kwargs={"k": 2, "lambda_mult": 0.5}
    )
    assert texts_of(retriever.invoke("query")) == ["parent of best", "parent of second"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda store: store.delete(), "either ids or a filter"),
        (lambda store: store.delete(["best"], namespace="a"), "namespace"),
        (lambda store: store.add_texts(["best"], namespace="a"), "namespace"),
        (lambda store: store.add_texts(["best", "second"], ids=["a"]), "2 texts"),
        (lambda store: store.as_retriever(k=3), "no option 'k'"),
        (lambda store: store.as_retriever(search_type="dpp"), "'muss', got 'dpp'"),
        (lambda store: store.similarity_search("query", where={}), "where"),
        (lambda store: store.max_marginal_relevance_search("query", criterion="min"), "criterion"),
        (lambda store: store.max_marginal_relevance_search("query", fetch_k=0), "fetch_k"),
        (lambda store: MUSSVectorStore(toy_embedder, index=store.index), "give one"),
        (lambda store: MUSSVectorStore(index="folder"), "got 'folder'.*load"),
    ],
)
def test_mistakes_are_named_and_lose_nothing(store, call, message):
    with pytest.raises(InputError, match=message):
        call(store)
    assert len(store.index) == len(TEXTS)


def test_a_rebuilt_store_replaces_the_saved_one_only_if_told_to(store, tmp_path):
    store.save(tmp_path)
    rebuilt = MUSSVectorStore.from_texts(["cats"], toy_embedder, ids=["cats"])
    with pytest.raises(StorageError, match="overwrite=True"):
        rebuilt.save(tmp_path)
    rebuilt.save(tmp_path, overwrite=True)
    assert MUSSVectorStore.load(tmp_path).index.ids() == ["cats"]


async def test_a_store_built_asynchronously_remembers_the_default_model():
    store = await MUSSVectorStore.afrom_texts(["cats", "dogs"], n_clusters=2)
    assert (store.index.info()["embedder"], store.index.n_clusters) == ("all-MiniLM-L6-v2", 2)


async def test_our_embeddings_are_the_embedder_that_they_wrap():
    embeddings = MUSSVectorStore(toy_embedder).embeddings
    assert isinstance(embeddings, MUSSEmbeddings)
    assert MUSSIndex(embeddings).embedder.name == MUSSIndex(toy_embedder).embedder.name
    vectors = [*await embeddings.aembed_documents(["cats"]), await embeddings.aembed_query("dogs")]
    assert np.array_equal(vectors, toy_embedder(["cats", "dogs"]))


async def test_documents_may_come_from_a_generator():
    documents = [Document(text, id=text, metadata={"n": n}) for n, text in enumerate(["cats", "dogs"])]
    added, awaited = MUSSVectorStore(toy_embedder), MUSSVectorStore(toy_embedder)
    assert added.add_documents(iter(documents)) == ["cats", "dogs"]
    await awaited.aadd_documents(iter(documents))
    built = MUSSVectorStore.from_documents(iter(documents), toy_embedder)
    for store in (
        added,
        awaited,
        built,
        await MUSSVectorStore.afrom_documents(iter(documents), toy_embedder),
    ):
        assert store.get_by_ids(["cats", "dogs"]) == documents
    with pytest.raises(InputError, match="item 0 is 'cats'"):
        added.add_documents(["cats"])
