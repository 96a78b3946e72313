import numpy as np
import pytest
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_core.runnables import ConfigurableField
from langchain_core.vectorstores import InMemoryVectorStore
from llama_index.core import VectorStoreIndex

from muss_rag import MUSSIndex, MUSSRetriever, llama_index
from muss_rag.errors import InputError
from muss_rag.evaluation.retrieval.metrics import Query
from muss_rag.evaluation.searching import MUSS, TOP_K, Searcher
from muss_rag.evaluation.trials import Trials
from muss_rag.langchain import MUSSVectorStore

EMBEDDER = DeterministicFakeEmbedding(size=16)
IDS = [f"{team}{number}" for team in "ab" for number in range(12)]
COLUMNS = {"ids": IDS, "metadatas": [{"team": id[0]} for id in IDS]}
TEXTS = [f"tea number {id}" for id in IDS]
OURS = {"team": "a"}


def index(**defaults):
    made = MUSSIndex.from_texts(TEXTS, EMBEDDER, **COLUMNS)
    made.defaults = defaults
    return made


def nodes():
    store = llama_index.MUSSVectorStore(index=index())
    return VectorStoreIndex.from_vector_store(store, llama_index.MUSSEmbedding(EMBEDDER))


RESTRICTED = {
    "stored": lambda: index(filter=OURS, preset="paper"),
    "field": lambda: MUSSRetriever(index(lambda_mult=0.1), filter=OURS),
    "bound": lambda: MUSSRetriever(index()).bind(filter=OURS).with_retry(),
    "configured": lambda: (
        MUSSRetriever(index())
        .configurable_fields(filter=ConfigurableField("only"))
        .with_config(configurable={"only": OURS})
    ),
    "store's": lambda: MUSSVectorStore(index=index()).as_retriever(
        search_type="muss", search_kwargs={"filter": OURS}
    ),
    "node ids": lambda: MUSSRetriever.from_vectorstore(nodes(), node_ids=IDS[:12]),
    "live": lambda: MUSSRetriever.from_vectorstore(
        InMemoryVectorStore.from_texts(TEXTS, EMBEDDER, **COLUMNS),
        filter=lambda document: document.metadata == OURS,
        criterion="min",
    ),
}


@pytest.mark.parametrize("kind", RESTRICTED)
def test_all_three_methods_keep_the_restriction(kind):
    searched = RESTRICTED[kind]()
    found = Searcher.of(searched, k=5).side_by_side("tea b3")
    assert Searcher.of(searched, k=5).explained("tea b3")[0] == found
    assert [[hit.id[0] for hit in hits] for hits in found.values()] == [["a"] * 5] * 3
    cosines = index().vectors(IDS[:12]) @ EMBEDDER.embed_query("tea b3")
    assert [hit.id for hit in found[TOP_K]] == [IDS[row] for row in np.argsort(-cosines)[:5]]
    own = searched.search("tea b3", k=5) if kind == "stored" else searched.invoke("tea b3", k=5)
    assert [hit.id for hit in found[MUSS]] == [hit.id for hit in own]


def test_hits_are_single_passages_whatever_the_context(caplog):
    chunks = MUSSIndex.from_texts(TEXTS, EMBEDDER, [{"source": "tea.md"}] * len(TEXTS))
    found = Searcher.of(MUSSRetriever(chunks, context=1)).side_by_side("tea")
    assert {hit.text for hits in found.values() for hit in hits} < set(TEXTS)
    assert "context is left out" in caplog.text


@pytest.mark.parametrize("kind", [{}, {"search_type": "mmr"}])
def test_a_stores_retriever_that_does_not_search_by_muss_is_refused(kind):
    with pytest.raises(InputError, match="search_type='muss'"):
        Searcher.of(MUSSVectorStore(index=index()).as_retriever(**kind))


@pytest.mark.parametrize("restriction", [{"filter": OURS}, {"node_ids": IDS[:12]}, {}])
def test_tuning_corrects_a_slip_only_by_words_that_the_retriever_may_return(restriction):
    asked = []

    def embed(texts):
        asked.extend(texts)
        return EMBEDDER.embed_documents(texts)

    texts = [*TEXTS[:-1], "tea from Zanzibar"]
    store = llama_index.MUSSVectorStore(index=MUSSIndex.from_texts(texts, embed, **COLUMNS))
    index = VectorStoreIndex.from_vector_store(store, llama_index.MUSSEmbedding(embed))
    searcher = Searcher.of(MUSSRetriever.from_vectorstore(index, **restriction))
    asked.clear()
    Trials(searcher, [Query("q", "tea zanzibr", {}, {})])
    assert ("tea zanzibar" in map(str.lower, asked)) == (not restriction)


@pytest.mark.parametrize("name", ["ainvoke", "_aget_relevant_documents", "aretrieve", "_aretrieve", "batch"])
def test_an_override_of_any_form_of_the_search_is_refused(name):
    own = type("Own", (MUSSRetriever,), {name: lambda self, query: [], "__module__": __name__})
    with pytest.raises(InputError, match=f"Own overrides {name}"):
        Searcher.of(own(index()))


def test_what_could_lose_a_restriction_is_refused():
    class Own(MUSSRetriever):
        def _get_relevant_documents(self, query, *, run_manager, **call):
            return super()._get_relevant_documents(query, run_manager=run_manager, filter=OURS)

    with pytest.raises(InputError, match="Own overrides _get_relevant_documents"):
        Searcher.of(Own(index()))
    with pytest.raises(InputError, match="takes a MUSSIndex or a MUSSRetriever"):
        Searcher.of("my-index")
