"""We never return a passage that the store's own retriever could not have returned."""

import asyncio
import sys
from contextvars import ContextVar
from copy import copy
from functools import partialmethod
from random import Random

import pytest
from langchain_core.runnables import RunnableLambda
from langchain_core.vectorstores import InMemoryVectorStore, VectorStore
from llama_index.core import StorageContext, VectorStoreIndex
from llama_index.core.schema import IndexNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters

from muss_rag import MUSSIndex, MUSSRetriever
from muss_rag import langchain as muss_langchain
from muss_rag import llama_index as muss_llama_index
from muss_rag.errors import InputError
from muss_rag.langchain.stores.own_search import SEARCHES
from muss_rag.stores.adapters.overrides import way_through
from tests.frameworks.parts import TableEmbedding
from tests.stores import real, tenants
from tests.stores.corpus import CountingEmbeddings
from tests.stores.tenants import ALL, EVERYBODYS, OURS, SHARED, as_subclass, numbers, over, reach

# Milvus keeps its async client, which belongs to one event loop.
pytestmark = [
    pytest.mark.slow,
    pytest.mark.asyncio(loop_scope="module"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

from_vectorstore = MUSSRetriever.from_vectorstore


@pytest.fixture(scope="module")
def postgres(postgres):
    return real.new_database(postgres)


@pytest.fixture(scope="module")
def shared(request):
    """Gives a store of both tenants' passages by its name. Each is filled once."""
    stores = {}

    def store(name):
        if name not in stores:
            make = tenants.NODE_STORES.get(name) or tenants.DOCUMENT_STORES[name][0]
            stores[name] = make(SHARED, CountingEmbeddings(), request.getfixturevalue)
        return stores[name]

    return store


def assert_reach(ours, theirs):
    assert ours == dict.fromkeys(ours, theirs)


async def its_own(store, search_type, is_async=False, **arguments):
    sizes = {"k": ALL, "fetch_k": ALL} if search_type == "mmr" else {"k": ALL}
    retriever = store.as_retriever(search_type=search_type, search_kwargs=sizes | arguments)
    return numbers(await retriever.ainvoke("query") if is_async else retriever.invoke("query"))


@pytest.mark.parametrize("name", tenants.DOCUMENT_STORES)
async def test_langchain_stores_under_every_way_of_restricting(name, shared):
    random, among = Random(name), tenants.DOCUMENT_STORES[name][1]
    for way, (restrict, search_type) in tenants.DOCUMENT_WAYS.items():
        if name == "pgvector" and "async" in way:  # This one is not in async mode.
            continue
        arguments = among([0, *random.sample(range(ALL), 7)]) if random.random() < 0.5 else {}
        store = restrict(shared(name))
        theirs = await its_own(store, search_type, "async" in way, **arguments)
        assert {0} <= theirs <= OURS
        ours = await reach(store, is_async=name != "pgvector", **arguments)
        if name == "milvus" and "async" in way:  # Sync code cannot use its async client, and nor do we.
            ours, unrestricted = {"async": ours.pop("async")}, ours
            assert_reach(unrestricted, await its_own(store, search_type, **arguments))
        assert ours == dict.fromkeys(ours, theirs), (way, ours)


@pytest.mark.parametrize("name", tenants.NODE_STORES)
async def test_llamaindex_stores_under_every_way_of_restricting(name, shared):
    index = shared(name)
    for way, restrict in tenants.NODE_WAYS.items():
        if way == "both queries" and name in ("nodes_qdrant", "nodes_milvus"):  # These have no async client.
            continue
        restricted = over(index, restrict(index.vector_store))
        assert numbers(restricted.as_retriever(similarity_top_k=ALL).retrieve("query")) == OURS
        assert_reach(await reach(restricted), OURS)

    def as_retriever(self, **kwargs):
        retriever = VectorStoreIndex.as_retriever(self, **kwargs)
        retriever.retrieve = tenants.restricted(retriever.retrieve)
        retriever.aretrieve = lambda query: asyncio.to_thread(retriever.retrieve, query)
        return retriever

    assert_reach(await reach(as_subclass(index, {"as_retriever": as_retriever})), OURS)


@pytest.mark.parametrize("name", ["memory", "muss", "nodes_simple", "own_nodes"])
async def test_a_planted_leak_is_seen(name, shared):
    """`trust_subclass=True` goes past the override, which is what a leak does."""
    store = shared(name)
    if name in tenants.NODE_STORES:
        store = over(store, tenants.overriding("query")(store.vector_store))
    else:
        store = tenants.overriding(*tenants.PUBLIC)(store)
    ours = await reach(store, trust_subclass=True)
    with pytest.raises(AssertionError):
        assert_reach(ours, OURS)
    assert_reach(ours, EVERYBODYS)


@pytest.mark.parametrize(
    ("name", "method", "condition"),
    [
        ("lancedb", "_query", {"filter": "metadata.team = 'a'"}),
        ("milvus", "_collection_search", {"expr": "team == 'a'"}),
        (
            "memory",
            "_similarity_search_with_score_by_vector",
            {"filter": lambda each: each.metadata["team"] == "a"},
        ),
        ("chroma", "_Chroma__query_collection", {"where": {"team": "a"}}),
        ("chroma", "similarity_search_by_vector", {"filter": {"team": "a"}}),
        ("faiss", "similarity_search_with_score_by_vector", {"filter": {"team": "a"}}),
    ],
)
async def test_an_inner_method_that_adds_a_filter(name, method, condition, shared):
    search = getattr(type(shared(name)), method)
    store = as_subclass(shared(name), {method: lambda *given, **named: search(*given, **named | condition)})
    assert_reach(await reach(store), OURS)


@pytest.mark.parametrize("name", [*sorted(tenants.DOCUMENT_STORES.keys() - {"plain"}), *tenants.NODE_STORES])
@pytest.mark.filterwarnings("error::UserWarning:muss_rag")
async def test_a_subclass_that_leaves_the_searches_alone_keeps_its_adapter(name, shared):
    store, members = shared(name), dict.fromkeys(("add_texts", "add", "delete", "audit"), lambda self: None)
    store = (
        over(store, as_subclass(store.vector_store, members))
        if "nodes" in name
        else as_subclass(store, members)
    )
    for copied in (False, True):
        assert numbers(from_vectorstore(store, k=ALL, copy=copied).invoke("query")) == EVERYBODYS


async def test_a_patch_of_the_librarys_class_and_one_made_later(shared, monkeypatch):
    store = copy(shared("memory"))
    retriever = from_vectorstore(store, k=ALL)
    assert numbers(retriever.invoke("query")) == EVERYBODYS
    store.similarity_search = tenants.restricted(store.similarity_search)
    assert numbers(retriever.invoke("query")) == OURS
    patched = tenants.restricted(InMemoryVectorStore.similarity_search)
    partial = partialmethod(
        InMemoryVectorStore.similarity_search, filter=lambda each: each.metadata["team"] == "a"
    )
    for patch in (patched, partial):
        monkeypatch.setattr(InMemoryVectorStore, "similarity_search", patch)
        assert_reach(await reach(shared("memory")), OURS)


async def test_a_mixin_that_the_library_reaches_through_super(shared):
    class OneTeam(VectorStore):
        search = tenants.restricted(VectorStore.search)

    class Store(muss_langchain.MUSSVectorStore, OneTeam):
        pass

    store = Store(index=shared("muss").index)
    assert_reach(await reach(store), await its_own(store, "similarity"))
    assert await its_own(store, "similarity") == OURS


@pytest.mark.parametrize("name", ["memory", "chroma", "muss", "nodes_simple", "nodes_postgres", "own_nodes"])
async def test_a_copy_of_a_grandchild_that_restricts_only_its_async_search(name, shared):
    store, search = getattr(shared(name), "vector_store", shared(name)), tenants.SIMILARITY
    search = "query" if name in tenants.NODE_STORES else search
    logged = as_subclass(
        store, {search: lambda self, *given, **named: getattr(store, search)(*given, **named)}
    )
    grandchild = tenants.overriding(f"a{search}")(logged)
    grandchild = over(shared(name), grandchild) if name in tenants.NODE_STORES else grandchild
    with pytest.warns(UserWarning, match="only an async call can reach"):
        retriever = from_vectorstore(grandchild, k=ALL, copy=True)
    assert numbers(await retriever.ainvoke("query")) == OURS


@pytest.mark.parametrize("way", tenants.DOCUMENT_WAYS)
async def test_the_muss_search_type_of_a_subclass_of_our_store(way, shared):
    store = tenants.DOCUMENT_WAYS[way][0](shared("muss"))
    retriever = store.as_retriever(search_type="muss", search_kwargs={"k": ALL})
    found = [retriever.invoke("query"), await retriever.ainvoke("query"), *retriever.batch(["query"])]
    assert list(map(numbers, found)) == [OURS] * 3


async def test_the_muss_search_type_follows_its_store_and_an_override_may_call_it(shared):
    def similarity_search(self, query, k=4):
        return self.search(query, "muss", k=k, filter={"team": "a"})

    retriever = shared("muss").as_retriever(search_type="muss", search_kwargs={"k": ALL})
    assert numbers(retriever.invoke("query")) == EVERYBODYS
    store = as_subclass(shared("muss"), {"similarity_search": similarity_search})
    assert numbers(retriever.model_copy(update={"vectorstore": store}).invoke("query")) == OURS
    whole = tenants.overriding("search")(shared("muss")).as_retriever(search_type="muss")
    assert numbers(whole.invoke("query", k=ALL, exact=True)) == OURS


async def test_a_subclass_of_our_node_store_gets_its_vector_store_kwargs(shared):
    index = shared("own_nodes")

    def query(self, query, team=None, **named):
        return index.vector_store.query(query, **named, **({"filter": {"team": team}} if team else {}))

    subclassed = over(index, as_subclass(index.vector_store, {"query": query}))
    for arguments in ({"team": "a"}, {"filter": {"team": "a"}, "mmr_threshold": 0.5}):
        assert_reach(await reach(subclassed, vector_store_kwargs=arguments), OURS)
    assert (
        from_vectorstore(subclassed, vector_store_kwargs={"score_by": "confidence"}).score_by == "confidence"
    )


async def test_a_stores_argument_that_has_the_name_of_a_retrievers_field(request):
    model = CountingEmbeddings()
    store = real.lancedb(SHARED, model, request.getfixturevalue)
    own = type(store)(connection=store._connection, embedding=model, table_name="a")
    real.filled(own, SHARED[::2])
    assert await its_own(store, "similarity", name="a") == OURS
    assert_reach(await reach(store, search_kwargs={"name": "a"}), OURS)
    assert from_vectorstore(store, name="a").name == "a"

    def similarity_search(self, query, k=4, metadata=None):
        return [
            each for each in store.similarity_search(query, k) if metadata.items() <= each.metadata.items()
        ]

    subclass = as_subclass(store, {"similarity_search": similarity_search})
    assert_reach(await reach(subclass, search_kwargs={"metadata": {"team": "a"}}), OURS)


async def test_a_client_that_is_wrapped(shared):
    class OneTeam:
        def __init__(self, collection):
            self.collection = collection

        def query(self, **named):
            return self.collection.query(**named | {"where": {"team": "a"}})

        def __getattr__(self, name):
            return getattr(self.collection, name)

    store = copy(shared("chroma"))
    store._chroma_collection = OneTeam(store._collection)
    assert_reach(await reach(store), OURS)


async def test_a_tenant_that_changes_from_call_to_call(shared):
    team, search = ContextVar("team"), InMemoryVectorStore.similarity_search

    def similarity_search(self, query, k=4):
        return search(self, query, k, filter=lambda each: each.metadata["team"] == team.get())

    retriever = from_vectorstore(
        as_subclass(shared("memory"), {"similarity_search": similarity_search}), k=ALL
    )
    for name, theirs in (("a", OURS), ("b", EVERYBODYS - OURS)):
        team.set(name)
        found = [await retriever.ainvoke("query"), *retriever.batch(["query", "query"])]
        assert list(map(numbers, found)) == [theirs] * 3
    with pytest.raises(InputError, match=r"trust_subclass=True.*no option 'filter'"):
        retriever.invoke("query", filter=bool)


async def test_a_retriever_that_restricts_only_where_nothing_else_is_said(shared):
    def as_retriever(self, **kwargs):
        kwargs.setdefault("search_kwargs", {"filter": lambda each: each.metadata["team"] == "a"})
        return InMemoryVectorStore.as_retriever(self, **kwargs)

    assert_reach(await reach(as_subclass(shared("memory"), {"as_retriever": as_retriever})), OURS)


async def test_what_cannot_be_done_through_a_subclass_names_the_way_past_it(shared):
    store = as_subclass(shared("muss"), {"as_retriever": lambda self, tenant: None})
    with pytest.raises(InputError, match="trust_subclass=True"):
        from_vectorstore(store).invoke("query")
    with pytest.raises(InputError, match="trust_subclass=True"):
        from_vectorstore(store, preset="paper")
    assert len(from_vectorstore(store, preset="paper", trust_subclass=True).invoke("query")) == 4
    qdrant = tenants.overriding("similarity_search")(shared("qdrant"))
    with pytest.raises(InputError, match="trust_subclass=True"):
        from_vectorstore(qdrant, filter={"team": "a"}).invoke("query")


@pytest.mark.parametrize("name", ["memory", "qdrant", "milvus"])
async def test_the_copy_of_a_subclass_takes_our_filter_as_that_of_its_parent_does(name, shared):
    def similarity_search(self, query, k=4, **named):
        return [each for each in shared(name).similarity_search(query, k, **named) if numbers([each]) < OURS]

    store = as_subclass(shared(name), {"similarity_search": similarity_search})
    retriever = from_vectorstore(store, k=ALL, copy=True, filter={"number": {"$lt": 5}})
    assert numbers(retriever.invoke("query")) == {0, 2, 4}
    assert numbers(retriever.invoke("query", filter=None)) == OURS


async def test_a_sync_override_on_a_store_in_async_mode_names_the_way_past_it(postgres):
    from langchain_postgres import PGVector

    store = PGVector(CountingEmbeddings(), connection=f"postgresql+psycopg://{postgres}", async_mode=True)
    with pytest.raises(InputError, match=r"async_mode.*trust_subclass=True"):
        await from_vectorstore(tenants.overriding("similarity_search")(store)).ainvoke("query")


async def test_a_subclass_is_copied_without_embedding_or_else_served_live(shared):
    store = tenants.overriding("similarity_search")(shared("memory"))
    store.embedding.calls.clear()
    index = from_vectorstore(store, copy=True).index
    assert numbers(index.get(index.ids())) == OURS
    assert not store.embedding.calls["passages"]
    capped = as_subclass(
        store, {"similarity_search": lambda self, query, k: store.similarity_search(query, 6)}
    )
    with pytest.warns(UserWarning, match=r"cannot be copied whole.*at each query"):
        retriever = from_vectorstore(capped, copy=True)
    assert not isinstance(retriever.index, MUSSIndex)
    assert set() < numbers(retriever.invoke("query")) <= OURS


@pytest.mark.parametrize(
    "name", ["nodes_qdrant", "nodes_milvus", "nodes_chroma", "nodes_postgres", "own_nodes"]
)
async def test_two_indexes_in_one_collection(name, request):
    model = CountingEmbeddings()
    store = tenants.NODE_STORES[name](SHARED[1::2], model, request.getfixturevalue).vector_store
    storage = StorageContext.from_defaults(vector_store=store)
    settings = {"storage_context": storage, "embed_model": TableEmbedding(table=model)}
    index = VectorStoreIndex(real.nodes(SHARED[::2]), store_nodes_override=True, **settings)
    assert numbers(index.as_retriever(similarity_top_k=ALL).retrieve("query")) >= OURS
    assert_reach(await reach(index), OURS)
    assert_reach(await reach(index, node_ids=[each.id for each in SHARED[:4]]), {0, 2})
    logs = {"query": lambda self, *given, **named: type(store).query(self, *given, **named)}
    logged = over(index, as_subclass(store, logs))
    assert_reach(await reach(logged), OURS)
    assert_reach(await reach(logged, node_ids=[each.id for each in SHARED[:4]]), {0, 2})
    assert_reach(await reach(logged, doc_ids=["file 1"]), {4})


async def test_indexes_of_index_nodes_in_one_collection(request):
    model = CountingEmbeddings()
    store = real.nodes_qdrant(SHARED[1::2], model, request.getfixturevalue).vector_store
    nodes = [IndexNode.from_text_node(each, "none") for each in real.nodes(SHARED[::2])]
    storage = StorageContext.from_defaults(vector_store=store)
    index = VectorStoreIndex(nodes, storage_context=storage, embed_model=TableEmbedding(table=model))
    assert_reach(await reach(index), numbers(index.as_retriever(similarity_top_k=ALL).retrieve("query")))


async def test_the_stored_filter_of_our_own_store_holds_in_a_copy():
    store = muss_llama_index.MUSSVectorStore()
    index = real.node_index(SHARED, CountingEmbeddings(), store)
    store.index.defaults = {"filter": {"team": "a"}}
    assert_reach(await reach(index), OURS)
    assert numbers(index.as_retriever(similarity_top_k=ALL, filters=None).retrieve("query")) == OURS
    assert_reach(await reach(index, filters=None), OURS)


async def test_vector_store_kwargs_are_laid_over_key_by_key(shared):
    from qdrant_client import models

    ours = models.Filter(must=[models.FieldCondition(key="team", match=models.MatchValue(value="a"))])
    index, later = shared("nodes_qdrant"), {"vector_store_kwargs": {"search_params": {"exact": True}}}
    earlier = {"vector_store_kwargs": {"qdrant_filters": ours}}
    for arguments in (earlier, {"search_kwargs": earlier}):
        retriever = from_vectorstore(index, k=ALL, **arguments)
        found = [
            retriever.invoke("query", **later),
            retriever.invoke("query", vector_store_kwargs=None),
            await retriever.aretrieve("query", **later),
            retriever.bind(**later).retrieve("query"),
        ]
        assert list(map(numbers, found)) == [OURS] * 4
    bound = from_vectorstore(index, k=ALL).bind(**earlier)
    events = [each async for each in bound.astream_events("query", **later)]
    found = [
        bound.invoke("query", **later),
        bound.invoke("query", vector_store_kwargs=None),
        bound.with_retry().invoke("query", search_kwargs=later),
        from_vectorstore(index, k=ALL).invoke("query", **earlier, search_kwargs=later),
        await RunnableLambda(bound.ainvoke).ainvoke("query", **later),
        *bound.batch(["query"], **later),
        *await bound.abatch(["query"], **later),
        *dict(bound.batch_as_completed(["query"], **later)).values(),
        *bound.stream("query", **later),
        events[-1]["data"]["output"],
    ]
    assert list(map(numbers, found)) == [OURS] * 10
    subclassed = over(index, tenants.overriding("query")(index.vector_store))
    filters = MetadataFilters(filters=[MetadataFilter(key="number", value=2)])
    with pytest.raises(InputError, match="would not send both qdrant_filters"):
        from_vectorstore(subclassed, filters=filters, **earlier)


async def test_a_calls_own_argument_wins_over_the_constructors_vector_store_kwargs(shared):
    retriever = from_vectorstore(shared("milvus"), k=ALL, vector_store_kwargs={"expr": "team == 'b'"})
    assert numbers(retriever.invoke("query", expr="team == 'a'")) == OURS


async def test_milvus_gets_its_namespace_on_every_request(shared, monkeypatch):
    client, namespaces = shared("milvus").client, {}
    retriever = from_vectorstore(shared("milvus"), k=ALL, vector_store_kwargs={"namespace": "a"})
    adapter, request = retriever.index.adapter, retriever.index.check(retriever._plan({})[1])[1]
    for name in ("query", "query_iterator"):

        def spy(*given, name=name, **named):
            namespaces[name] = named.pop("namespace", None)
            return getattr(type(client), name)(client, *given, **named)

        monkeypatch.setattr(client, name, spy)
    assert adapter.count(request) == len(list(adapter.stored(request))) == ALL
    assert namespaces == {"query": "a", "query_iterator": "a"}


@pytest.mark.parametrize("name", [*tenants.DOCUMENT_STORES, *tenants.NODE_STORES])
async def test_every_method_that_a_real_search_calls_is_known_to_be_on_its_way(name, shared):
    store, called = getattr(shared(name), "vector_store", shared(name)), set()

    def record(frame, event, _):
        if event == "call" and frame.f_locals.get("self") is store:
            called.add(frame.f_code)

    searches = ({}, {"search_type": "mmr"}) if name in tenants.DOCUMENT_STORES else ({},)
    retrievers = [shared(name).as_retriever(**each) for each in searches]
    sys.setprofile(record)
    try:
        for retriever in retrievers:
            (retriever.invoke if name in tenants.DOCUMENT_STORES else retriever.retrieve)("query")
    finally:
        sys.setprofile(None)
    known = way_through(store, type(store), [*SEARCHES, "query"]).codes
    assert called
    assert {code.co_name for code in called.difference(known)} <= {"__setattr__"}
