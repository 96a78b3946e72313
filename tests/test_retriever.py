import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from langchain_core.documents import Document
from langchain_core.language_models import ParrotFakeChatModel
from langchain_core.output_parsers import StrOutputParser
from langchain_core.prompts import ChatPromptTemplate
from langchain_core.retrievers import BaseRetriever as LangChainRetriever
from langchain_core.runnables import ConfigurableField, RunnablePassthrough
from langchain_core.tools import create_retriever_tool
from langchain_core.tracers.run_collector import RunCollectorCallbackHandler
from llama_index.core import Document as LlamaDocument
from llama_index.core.callbacks import CallbackManager, CBEventType, EventPayload, LlamaDebugHandler
from llama_index.core.instrumentation import root_dispatcher
from llama_index.core.instrumentation.span_handlers import SimpleSpanHandler
from llama_index.core.llms import MockLLM
from llama_index.core.query_engine import RetrieverQueryEngine
from llama_index.core.retrievers import BaseRetriever as LlamaIndexRetriever
from llama_index.core.schema import (
    ImageNode,
    IndexNode,
    MediaResource,
    Node,
    NodeRelationship,
    QueryBundle,
    RelatedNodeInfo,
    TextNode,
)
from llama_index.core.tools import RetrieverTool

from muss_rag import MUSSIndex, MUSSRetriever
from muss_rag.errors import InputError
from muss_rag.retrieval.options import OPTION_NAMES
from tests.frameworks.parts import FRENCH, TEXTS, VECTORS, TableEmbeddings, metadata_of, texts_of
from tests.support import toy_embedder

DISTINCT = ["best", "second", "third"]
PETS = ["Cats purr.", "Cats purr.", "Cats hunt mice.", "Dogs bark.", "Fish swim."]


@pytest.fixture
def table():
    return TableEmbeddings()


@pytest.fixture
def retriever(table):
    return MUSSRetriever.from_texts(TEXTS, table, [metadata_of(text) for text in TEXTS], ids=TEXTS, k=3)


def test_one_object_is_both_frameworks_retriever(retriever):
    assert isinstance(retriever, LangChainRetriever)
    assert isinstance(retriever, LlamaIndexRetriever)
    assert retriever.invoke("query") == [
        Document(text, id=text, metadata={"lang": "en"}) for text in DISTINCT
    ]
    nodes = retriever.retrieve("query")
    assert [(each.node_id, each.metadata) for each in nodes] == [(text, {"lang": "en"}) for text in DISTINCT]
    assert retriever.get_prompts() == {}


OPTIONS = {
    "k": {"k": 7},
    "filter": {"filter": {"lang": "fr"}},
    "lambda_mult": {"lambda_mult": 0},
    "criterion": {"criterion": "min", "lambda_mult": 0.1},
    "cluster_lambda": {"criterion": "mean", "n_selected_clusters": 2, "cluster_lambda": 0},
    "n_selected_clusters": {"criterion": "mean", "n_selected_clusters": 1},
    "k_per_cluster": {"criterion": "mean", "lambda_mult": 0.1, "k_per_cluster": 1},
    "score_threshold": {"score_threshold": 0.79},
    "preset": {"preset": "paper"},
    "exact": {"exact": False},
    "weights": {"weights": {"similar": 0.0}},
    "spelling": {"spelling": False},
    "min_confidence": {"min_confidence": 0.01},
    "hybrid": {"hybrid": True},
    "second_hop": {"second_hop": False},
    "max_per": {"max_per": {"lang": 2}},
    "max_tokens": {"max_tokens": 3},
    "context": {"context": 1},
    "length_function": {"max_tokens": 9, "length_function": len},
    "reranker": {"reranker": lambda query, texts: [len(text) for text in texts]},
}


@pytest.mark.parametrize("name", OPTION_NAMES)
async def test_every_option_reaches_the_index_from_construction_and_from_a_call(name, retriever, monkeypatch):
    options, index = {"k": 3, **OPTIONS[name]}, retriever.index
    expected = texts_of(index.search("query", **options))
    received, search = [], index.search_by_vector
    monkeypatch.setattr(
        index,
        "search_by_vector",
        lambda vector, text, **given: received.append(given) or search(vector, text=text, **given),
    )
    built = MUSSRetriever(index=index, **options)
    results = [
        built.invoke("query"),
        built.retrieve("query"),
        retriever.invoke("query", **options),
        retriever.retrieve("query", **options),
        await retriever.ainvoke("query", **options),
        await retriever.aretrieve("query", **options),
    ]
    assert [texts_of(result) for result in results] == [expected] * 6
    assert received == [options] * 6
    assert texts_of(retriever.retrieve("query")) == DISTINCT


def test_the_indexs_defaults_hold_until_overridden(retriever):
    retriever.index.defaults = {"lambda_mult": 1}
    assert texts_of(retriever.invoke("query")) == ["best", "copy 0", "copy 1"]
    retriever.lambda_mult = 0.5
    assert texts_of(retriever.invoke("query", verbose=False)) == DISTINCT


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lamda_mult": 0.3}, "lamda_mult"),
        ({"k": 0}, "k must be"),
        ({"k": "3"}, "k must be"),
        ({"k": None}, "k must be"),
        ({"preset": "best"}, "preset must be"),
        ({"filter": {"lang": {"$like": "e"}}}, r"\$like"),
        ({"reranker": 3}, "reranker is 3"),
    ],
)
def test_a_bad_option_is_refused_everywhere_and_before_any_embedding(options, message, retriever, table):
    table.calls.clear()
    with pytest.raises(InputError, match=message):
        MUSSRetriever.from_texts(TEXTS, table, **options)
    assert not table.calls
    for call in (retriever.invoke, retriever.retrieve):
        with pytest.raises(InputError, match=message):
            call("query", **options)


def test_wrong_kinds_of_things_are_named(retriever):
    with pytest.raises(InputError, match="from_vectorstore"):
        MUSSRetriever(index="a/path")
    with pytest.raises(InputError, match="item 0 is 'best'"):
        MUSSRetriever.from_documents(["best"], toy_embedder)
    with pytest.raises(InputError, match="Expected LlamaIndex nodes"):
        MUSSRetriever.from_nodes([Document("best")], toy_embedder)
    for call in (retriever.invoke, retriever.retrieve):
        with pytest.raises(InputError, match="question"):
            call({"question": "query"})


def test_fetch_k_is_let_through_with_a_warning(retriever):
    with pytest.warns(UserWarning, match="fetch_k has no effect"):
        assert texts_of(retriever.invoke("query", fetch_k=3)) == DISTINCT


def test_documents_keep_their_ids_and_are_not_changed():
    documents = [Document("cats purr", id="a", metadata={"tags": ["x"]}), Document("dogs bark")]
    retriever = MUSSRetriever.from_documents(documents, toy_embedder, n_clusters=1)
    first, second = retriever.invoke("cats")
    assert first == documents[0]
    assert second.id
    assert documents[1].id is None
    assert retriever.invoke("cats purr", score_key="s")[0].metadata == {"tags": ["x"], "s": pytest.approx(1)}
    assert retriever.invoke("cats")[0] == documents[0]


def test_nodes_of_every_kind_survive_a_save(tmp_path):
    links = {
        NodeRelationship.SOURCE: RelatedNodeInfo(node_id="book", metadata={"year": 1}),
        NodeRelationship.CHILD: [RelatedNodeInfo(node_id="a"), RelatedNodeInfo(node_id="b")],
    }
    nodes = [
        TextNode(text="cats", relationships=links, start_char_idx=3, metadata={"topic": "felines"}),
        TextNode(text="hidden", metadata={"topic": "felines"}, excluded_embed_metadata_keys=["topic"]),
        IndexNode(text="dogs", index_id="elsewhere"),
        ImageNode(text="fish", image_mimetype="image/png"),
        Node(text_resource=MediaResource(text="birds")),
        LlamaDocument(text="mice", metadata={"page": 2}),
    ]
    MUSSRetriever.from_nodes(nodes, toy_embedder).index.save(tmp_path / "index")
    loaded = MUSSRetriever.load(tmp_path / "index", toy_embedder, k=9)
    assert {each.node_id: each.node for each in loaded.retrieve("x")} == {
        node.node_id: node for node in nodes
    }
    [found] = loaded.invoke("felines", score_threshold=0.1)
    assert found == Document("cats", id=nodes[0].node_id, metadata={"topic": "felines"})


def test_the_default_model_finds_nodes_that_it_embedded_with_their_metadata():
    nodes = [TextNode(text=text, metadata={"path": "/reports/2024/finance.txt"}) for text in ("Dogs", "Cats")]
    retriever = MUSSRetriever.from_nodes(nodes, k=1)
    assert retriever.index.info()["embedder"] == "all-MiniLM-L6-v2"
    assert texts_of(retriever.retrieve("kittens")) == ["Cats"]


@pytest.mark.parametrize(
    ("documents", "message"), [(None, "must be a list"), ([LlamaDocument(text="cats")], "llama_index.core")]
)
def test_what_is_not_langchains_documents_is_named(documents, message):
    with pytest.raises(InputError, match=message):
        MUSSRetriever.from_documents(documents, toy_embedder)


def test_a_nodes_own_embedding_is_used(table):
    nodes = [TextNode(text="own", embedding=VECTORS["best"].tolist()), TextNode(text="second")]
    assert texts_of(MUSSRetriever.from_nodes(nodes, table).retrieve("query")) == ["own", "second"]
    assert table.calls["passages"] == 1
    assert MUSSRetriever.from_nodes([], table).retrieve("query") == []


async def test_a_query_bundles_vector_or_texts_are_used(retriever, table):
    table.calls.clear()
    by_vector = QueryBundle("unknown", embedding=VECTORS["third"].tolist())
    by_texts = QueryBundle("unknown", custom_embedding_strs=["second", "second", "third"])
    assert retriever.retrieve(by_vector)[0].text == (await retriever.aretrieve(by_vector))[0].text == "third"
    assert not +table.calls
    assert (await retriever.aretrieve(by_texts))[0].text == "second"
    assert +table.calls == {"async query": 3}
    assert retriever.retrieve(by_texts)[0].text == "second"


def test_an_index_of_bare_vectors_is_searched_by_a_bundles_vector():
    retriever = MUSSRetriever.from_texts(TEXTS, vectors=[VECTORS[text] for text in TEXTS], k=3)
    assert texts_of(retriever.retrieve(QueryBundle("", embedding=VECTORS["query"].tolist()))) == DISTINCT
    with pytest.raises(InputError, match="no embedder"):
        retriever.invoke("query")


def test_an_index_node_leads_to_its_object(retriever, table):
    link = IndexNode(text="third", index_id="inner")
    outer = MUSSRetriever.from_nodes([link], table, object_map={"inner": retriever})
    assert texts_of(outer.retrieve("query")) == DISTINCT


async def test_inside_an_lcel_chain_with_tracing(retriever):
    chain = (
        {"context": retriever | texts_of, "question": RunnablePassthrough()}
        | ChatPromptTemplate.from_template("{context} {question}")
        | ParrotFakeChatModel()
        | StrOutputParser()
    )
    assert chain.invoke("query") == await chain.ainvoke("query") == f"{DISTINCT} query"
    events = [event async for event in chain.astream_events("query", include_types=["retriever"])]
    assert [event["event"] for event in events] == ["on_retriever_start", "on_retriever_end"]
    assert texts_of(events[1]["data"]["output"]) == DISTINCT
    assert events[0]["metadata"]["ls_embedding_model"] == "TableEmbeddings()"


async def test_inside_a_query_engine_with_callbacks_and_one_span(retriever, monkeypatch):
    events, spans = LlamaDebugHandler(print_trace_on_end=False), SimpleSpanHandler()
    monkeypatch.setattr(root_dispatcher, "span_handlers", [spans])
    retriever = MUSSRetriever(index=retriever.index, k=3, callback_manager=CallbackManager([events]))
    engine = RetrieverQueryEngine.from_args(retriever, llm=MockLLM(), callback_manager=CallbackManager())
    for response in (engine.query("query"), await engine.aquery("query")):
        assert texts_of(response.source_nodes) == DISTINCT
        assert "second" in str(response)
    ends = [end.payload[EventPayload.NODES] for _, end in events.get_event_pairs(CBEventType.RETRIEVE)]
    assert [texts_of(nodes) for nodes in ends] == [DISTINCT] * 2
    names = [span.id_.partition("-")[0] for span in spans.completed_spans]
    assert names.count("MUSSRetriever.retrieve") == names.count("MUSSRetriever.aretrieve") == 1


async def test_as_a_tool_in_both_frameworks():
    retriever = MUSSRetriever.from_texts(PETS, toy_embedder, k=2)
    tool = create_retriever_tool(retriever, "pets", "Facts about pets")
    assert tool.invoke("cats") == await tool.ainvoke("cats") == "Cats purr.\n\nCats hunt mice."
    tool = RetrieverTool.from_defaults(retriever)
    assert (
        tool.call("cats").content == (await tool.acall("cats")).content == "Cats purr.\n\nCats hunt mice.\n\n"
    )


def test_configurable_fields(retriever):
    fields = {name: ConfigurableField(id=name) for name in ("k", "filter", "search_kwargs")}
    flexible = retriever.configurable_fields(**fields)
    configs = [{"k": 1}, {"k": 9, "filter": {"lang": "fr"}}, {"search_kwargs": {"k": 2}}, {}]
    found = flexible.batch(["query"] * 4, [{"configurable": config} for config in configs])
    assert [sorted(texts_of(each)) for each in found] == [["best"], FRENCH, DISTINCT[:2], DISTINCT]
    assert "k" in str(flexible.config_specs)
    with pytest.raises(InputError, match="k must be"):
        flexible.invoke("query", {"configurable": {"k": 0}})


@pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, MUSSRetriever.model_copy, lambda one: pickle.loads(pickle.dumps(one))],
)
def test_copies_and_pickles_work_on_both_sides(duplicate, retriever):
    retriever.retrieve("query")
    twin = duplicate(retriever)
    assert twin.invoke("query") == retriever.invoke("query")
    twin.k = 1
    assert texts_of(twin.retrieve("query")) == ["best"]
    assert retriever.k == 3


def test_a_batch_shares_one_scan_and_each_input_keeps_its_config(monkeypatch):
    retriever = MUSSRetriever.from_texts(PETS, k=2)
    queries = ["cats", "dogs", "cats"]
    expected = [retriever.invoke(query, k=1) for query in queries]
    collectors = [RunCollectorCallbackHandler() for _ in queries]
    configs = [{"callbacks": [each], "tags": [str(n)]} for n, each in enumerate(collectors)]
    scans, search = [], MUSSIndex._search
    monkeypatch.setattr(MUSSIndex, "_search", lambda *given: scans.append(given[2]) or search(*given))

    assert retriever.batch(queries, configs, k=1) == expected
    assert scans == [queries]
    for n, collector in enumerate(collectors):
        [run] = collector.traced_runs
        assert (run.inputs, run.tags, run.outputs) == (
            {"query": queries[n]},
            [str(n)],
            {"documents": expected[n]},
        )

    good, bad = retriever.batch(["dogs", None], return_exceptions=True, k=1)
    assert good == expected[1]
    assert isinstance(bad, InputError)


def test_many_threads_with_their_own_options(retriever):
    with ThreadPoolExecutor(8) as threads:
        counts = threads.map(lambda k: len(retriever.retrieve("query", k=k)), range(1, 41))
    assert list(counts) == list(range(1, 41))


WITHOUT_LLAMAINDEX = """
import asyncio, pickle, sys
sys.modules["llama_index"] = None
from langchain_core.vectorstores import InMemoryVectorStore
from muss_rag import MUSSError, MUSSRetriever
from muss_rag.langchain import MUSSEmbeddings
from tests.support import toy_embedder

retriever = MUSSRetriever.from_texts(["cats", "dogs"], toy_embedder, k=1, filter={})
print(pickle.loads(pickle.dumps(retriever)).invoke("dogs")[0].page_content)
store = InMemoryVectorStore.from_texts(["cats", "dogs"], MUSSEmbeddings(toy_embedder))
print(MUSSRetriever.from_vectorstore(store).invoke("cats")[0].page_content)
for attempt in (
    lambda: retriever.retrieve("dogs"),
    lambda: asyncio.run(retriever.aretrieve("dogs")),
    lambda: MUSSRetriever.from_nodes([]),
    lambda: __import__("muss_rag.llama_index"),
):
    try:
        attempt()
    except MUSSError as error:
        print(error)
"""


def test_without_llamaindex_the_rest_works_and_the_extra_is_named(pytestconfig):
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_LLAMAINDEX], capture_output=True, text=True, cwd=pytestconfig.rootpath
    )
    lines = done.stdout.splitlines()
    assert lines[:2] == ["dogs", "cats"], done.stderr
    assert [".[llamaindex]" in line for line in lines[2:]] == [True] * 4
