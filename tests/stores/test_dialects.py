"""What is particular to each store: its keyword half, its arguments, its connections."""

import asyncio
from copy import copy

import pytest
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters
from sqlalchemy import event

from muss_rag import MUSSRetriever
from muss_rag.errors import InputError
from tests.frameworks.parts import TableEmbedding, texts_of
from tests.servers import free_port
from tests.stores import real
from tests.stores.corpus import CODE, FEW, PASSAGES, QUOTED, RARE, CountingEmbeddings

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning:muss_rag")]

from_vectorstore = MUSSRetriever.from_vectorstore


@pytest.fixture
def make(request):
    return lambda kind, passages=FEW, **settings: kind(
        passages, CountingEmbeddings(), request.getfixturevalue, **settings
    )


def sparse(texts):
    """Indices and values: one dimension for the code, and one for all else."""
    return [[int("zx81" in text)] for text in texts], [[1.0] for _ in texts]


def hybrid_qdrant(make):
    from langchain_qdrant import RetrievalMode, SparseEmbeddings, SparseVector

    class Words(SparseEmbeddings):
        def embed_documents(self, texts):
            return [
                SparseVector(indices=indices, values=values)
                for indices, values in zip(*sparse(texts), strict=True)
            ]

        def embed_query(self, text):
            return self.embed_documents([text])[0]

    return make(real.qdrant, retrieval_mode=RetrievalMode.HYBRID, sparse_embedding=Words())


def hybrid_milvus(make):
    from langchain_milvus import BM25BuiltInFunction

    settings = {"builtin_function": BM25BuiltInFunction(), "vector_field": ["dense", "sparse"]}
    indexes = [
        {"index_type": "FLAT", "metric_type": "COSINE"},
        {"index_type": "SPARSE_INVERTED_INDEX", "metric_type": "BM25"},
    ]
    searches = [{"metric_type": each["metric_type"], "params": {}} for each in indexes]
    return make(real.milvus, index_params=indexes, search_params=searches, **settings)


def hybrid_pgvectorstore(make):
    from langchain_postgres.v2.hybrid_search_config import HybridSearchConfig

    store = make(real.pgvectorstore, hybrid_search_config=HybridSearchConfig())
    store.similarity_search("an earlier query, which the store keeps")
    return store


def hybrid_elasticsearch(make):
    from langchain_elasticsearch import DenseVectorStrategy

    return make(real.elasticsearch, strategy=DenseVectorStrategy(hybrid=True, rrf={"window_size": 10}))


def hybrid_nodes_qdrant(make):
    return make(real.nodes_qdrant, enable_hybrid=True, sparse_doc_fn=sparse, sparse_query_fn=sparse)


def hybrid_nodes_milvus(make):
    from llama_index.vector_stores.milvus.utils import BM25BuiltInFunction

    return make(real.nodes_milvus, enable_sparse=True, sparse_embedding_function=BM25BuiltInFunction())


def hybrid_nodes_postgres(make):
    return make(real.nodes_postgres, hybrid_search=True)


@pytest.mark.parametrize(
    "build",
    [
        *(hybrid_qdrant, hybrid_milvus, hybrid_pgvectorstore, hybrid_elasticsearch),
        *(hybrid_nodes_qdrant, hybrid_nodes_milvus, hybrid_nodes_postgres),
    ],
)
async def test_a_hybrid_store_keeps_its_keyword_half(build, make):
    mode = {"vector_store_query_mode": "hybrid"} if "nodes" in build.__name__ else {}
    retriever = from_vectorstore(build(make), **mode)
    assert CODE in texts_of(retriever.invoke("zx81"))
    assert CODE in texts_of(await retriever.ainvoke("zx81", lambda_mult=1))
    assert CODE not in texts_of(retriever.invoke("zx81", hybrid=False))


@pytest.mark.parametrize(
    "kind",
    [
        real.nodes_faiss,
        real.nodes_faiss_map,
        real.nodes_chroma,
        real.nodes_qdrant,
        real.nodes_milvus,
        real.nodes_postgres,
    ],
)
def test_llamaindexs_ids_and_filters_restrict_every_store(kind, make):
    index = make(kind, FEW[:30])

    def numbers(**arguments):
        live, copied = (from_vectorstore(index, k=9, copy=copied, **arguments) for copied in (False, True))
        assert {each.node_id for each in live.retrieve("query")} == {
            each.node_id for each in copied.retrieve("query")
        }
        return sorted(each.metadata["number"] for each in live.retrieve("query"))

    assert numbers(node_ids=[FEW[4].id, FEW[9].id, FEW[99].id]) == [4, 9]
    assert numbers(doc_ids=["file 2", "no \"such' file"]) == [6, 7, 8]
    assert numbers(node_ids=[]) == []
    either = [MetadataFilter(key="number", operator=">=", value=28), MetadataFilter(key="team", value=QUOTED)]
    assert numbers(filters=MetadataFilters(filters=either, condition="or")) == [7, 28, 29]
    assert numbers(filters=MetadataFilters(filters=either, condition="or"), doc_ids=["file 2"]) == [7]
    with pytest.raises(InputError, match="no effect on this"):
        from_vectorstore(index, vector_store_query_mode="hybrid")
    with pytest.raises(InputError, match="no option 'typo'"):
        from_vectorstore(index, vector_store_kwargs={"typo": 1})


def test_llamaindexs_filters_reach_postgres_only_as_parameters(make):
    passages = [
        each._replace(metadata={**each.metadata, "it's": [each.metadata["team"], "all"]}) for each in FEW[5:9]
    ]
    index, statements = make(real.nodes_postgres, passages, hybrid_search=True), []
    event.listen(
        index.vector_store._engine, "before_cursor_execute", lambda *call: statements.append(call[2])
    )
    for key, operator, value, expected in [
        ("team", "==", QUOTED, [7]),
        ("team", "!=", QUOTED, [5, 6, 8]),
        ("team", "in", [QUOTED], [7]),
        ("team", "nin", [QUOTED], [5, 6, 8]),
        ("team", "text_match", "O'Brien", [7]),
        ("team", "text_match", "%", [7]),
        ("team", "text_match_insensitive", "o'BRIEN", [7]),
        ("it's", "contains", QUOTED, [7]),
        ("it's", "any", [QUOTED, "none"], [7]),
        ("it's", "all", ["common", "all"], [5, 6, 8]),
        ("it's not", "is_empty", None, [5, 6, 7, 8]),
        ("number", "<", "10", [5, 6, 7, 8]),
    ]:
        filters = MetadataFilters(filters=[MetadataFilter(key=key, operator=operator, value=value)])
        found = from_vectorstore(index, filters=filters, vector_store_query_mode="hybrid").retrieve(QUOTED)
        assert sorted(each.metadata["number"] for each in found) == expected, operator
    assert statements
    assert not [each for each in statements if "brien" in each.lower() or "it's" in each]


@pytest.fixture(scope="module")
def crowded_pgvector(request):
    passages = [each._replace(id=f"crowded {each.id}") for each in PASSAGES[-1200:]]
    return real.pgvector(
        passages, CountingEmbeddings(), request.getfixturevalue, engine_args={"pool_size": 1}
    )


def test_pgvectors_graph_is_searched_and_its_connection_left_as_it_was(crowded_pgvector):
    engine, calls = crowded_pgvector._engine, []
    event.listen(engine, "before_cursor_execute", lambda *call: calls.append(call[2:4]))
    assert len(from_vectorstore(crowded_pgvector, k=90).invoke("other")) == 90
    _, (search, parameters) = calls
    with engine.connect() as connection:
        assert "_graph" in str(connection.exec_driver_sql(f"EXPLAIN {search}", parameters).all())
        assert connection.exec_driver_sql("SHOW hnsw.ef_search").scalar() == "40"


async def test_a_pgvector_in_async_mode_is_searched_and_copied(crowded_pgvector, postgres):
    from langchain_postgres import PGVector

    expected = from_vectorstore(crowded_pgvector).invoke("other")
    for driver in ("psycopg", "asyncpg"):
        store = PGVector(
            CountingEmbeddings(),
            connection=f"postgresql+{driver}://{postgres}",
            collection_name=crowded_pgvector.collection_name,
            async_mode=True,
            create_extension=False,
        )
        assert len(from_vectorstore(store, copy=True).index) == 1200
        retriever = from_vectorstore(store)
        assert await asyncio.gather(retriever.ainvoke("other"), retriever.ainvoke("other")) == [expected] * 2
        assert retriever.invoke("other") == expected
        await store._async_engine.dispose()


def test_a_postgres_that_is_slow_or_down_gives_its_error(crowded_pgvector, postgres):
    import psycopg
    from sqlalchemy import create_engine
    from sqlalchemy.exc import OperationalError
    from sqlalchemy.orm import sessionmaker

    store = copy(crowded_pgvector)
    store.session_maker = sessionmaker(
        create_engine(f"postgresql+psycopg://{postgres}?options=-c%20lock_timeout%3D1")
    )
    with psycopg.connect(f"postgresql://{postgres}") as writer:
        writer.execute("LOCK langchain_pg_embedding")
        with pytest.raises(OperationalError, match="timeout"):
            from_vectorstore(store).invoke("query")
    store.session_maker = sessionmaker(
        create_engine(f"postgresql+psycopg://muss@127.0.0.1:{free_port()}/postgres")
    )
    for copied in (False, True):
        with pytest.raises(OperationalError, match="refused"):
            from_vectorstore(store, copy=copied).invoke("query")


def test_a_missing_collection_is_no_empty_one(crowded_pgvector):
    store = copy(crowded_pgvector)
    store.collection_name = "gone"
    with pytest.raises(InputError, match="no collection 'gone'"):
        from_vectorstore(store).invoke("query")


def test_a_subclass_with_a_search_of_its_own_is_asked_through_it(crowded_pgvector):
    class OneUser(type(crowded_pgvector)):
        def similarity_search_by_vector(self, embedding, k=4, filter=None):
            return super().similarity_search_by_vector(embedding, k, {"number": 9400})

    store = copy(crowded_pgvector)
    store.__class__ = OneUser
    with pytest.warns(UserWarning, match="of its own|hand over|fewer than") as caught:
        assert {each.metadata["number"] for each in from_vectorstore(store).invoke("query")} <= {9400}
    assert "has a similarity_search_by_vector of its own" in str(caught[0].message)


def test_pgvectorstore_with_its_own_options_and_another_driver(make):
    from langchain_postgres.v2.indexes import DistanceStrategy, HNSWQueryOptions

    settings = {
        "index_query_options": HNSWQueryOptions(5),
        "distance_strategy": DistanceStrategy.INNER_PRODUCT,
    }
    store = make(real.pgvectorstore, driver="psycopg", **settings)
    options = {"k": 9, "filter": {"$or": [{"number": {"$in": [1, 2]}}, {"team": QUOTED}]}}
    assert from_vectorstore(store, lambda_mult=1, **options).invoke("other") == store.similarity_search(
        "other", **options
    )


def test_milvus_takes_its_mmrs_arguments_and_keeps_its_settings(make):
    graph = {"index_type": "HNSW", "metric_type": "COSINE", "params": {"M": 8, "efConstruction": 32}}
    store = make(real.milvus, index_params=graph)
    found = from_vectorstore(store, search_kwargs={"k": 9, "expr": "number < 3", "timeout": 600}).invoke(
        "query"
    )
    assert sorted(each.metadata["number"] for each in found) == [0, 1, 2]
    assert len(from_vectorstore(store, k=50).invoke("query")) == 50
    assert store.search_params["params"] == {"ef": 10}
    assert from_vectorstore(make(real.milvus, [])).invoke("query") == []


def test_lancedbs_prefilter_carries_over(make):
    store = make(real.lancedb, [*PASSAGES[:1200], *(each for each in PASSAGES[1200:] if each.text in RARE)])
    store.get_table().create_index(metric="cosine", num_partitions=4, index_type="IVF_FLAT")
    options = {"k": 5, "filter": "metadata.team = 'rare'", "metrics": "cosine"}
    found = from_vectorstore(store, search_kwargs={**options, "prefilter": True}).invoke("query")
    assert sorted(texts_of(found)) == sorted(RARE)
    with pytest.warns(UserWarning, match="Pass prefilter=True"):
        assert from_vectorstore(store, search_kwargs={**options, "prefilter": False}).invoke("query") == []
    assert from_vectorstore(make(real.lancedb, [])).invoke("query") == []


def test_redis_with_json_documents(make):
    store = make(real.redis, storage_type="json")
    found = from_vectorstore(store, lambda_mult=1).invoke("other")
    assert [(each.page_content, each.metadata) for each in found] == [
        (each.page_content, each.metadata) for each in store.similarity_search("other")
    ]
    assert len(from_vectorstore(store, copy=True).index) == len(FEW)


def test_pinecone_keeps_to_its_namespace_and_its_limit(make):
    retriever = from_vectorstore(make(real.pinecone))
    assert retriever.invoke("query", namespace="empty") == []
    assert len(retriever.invoke("other", fetch_k=5000)) == 4


def test_opensearch_warns_of_a_filter_that_applies_after_the_cut(make):
    retriever = from_vectorstore(
        make(real.opensearch, engine="nmslib"), filter={"term": {"metadata.team": "rare"}}
    )
    with pytest.warns(UserWarning, match="efficient_filter"):
        assert retriever.invoke("query") == []
    with pytest.raises(InputError, match="no notice of filter beside boolean_filter"):
        retriever.invoke("query", boolean_filter={"term": {"metadata.team": "common"}})


HYBRID_SEARCH = {"search_type": "hybrid_search", "search_pipeline": "fusion"}


def test_opensearchs_hybrid_search_hands_over_its_vectors(make):
    store = make(real.opensearch)
    assert CODE in texts_of(from_vectorstore(store, vector_store_kwargs=HYBRID_SEARCH).invoke("zx81"))
    assert +store.embeddings.calls == {"query": 1}


@pytest.mark.parametrize(
    ("search", "dropped"),
    [
        *(({}, name) for name in ("pre_filter", "post_filter")),
        *(({"search_type": "script_scoring"}, name) for name in ("efficient_filter", "filter")),
        *((HYBRID_SEARCH, name) for name in ("boolean_filter", "pre_filter", "filter")),
    ],
)
def test_a_filter_that_opensearch_would_not_send_is_refused(search, dropped, make):
    with pytest.raises(InputError, match=f"no notice of {dropped}"):
        from_vectorstore(make(real.opensearch), vector_store_kwargs=search, **{dropped: {"term": {"a": 1}}})


@pytest.mark.parametrize("kind", [real.opensearch, real.elasticsearch])
def test_a_search_that_times_out_on_the_server_is_no_short_result(kind, make, hosted, monkeypatch):
    store = make(kind)
    monkeypatch.setattr(hosted, "is_slow", True)
    assert store.similarity_search("query") == []
    with pytest.raises(Exception, match="Time exceeded"):
        from_vectorstore(store).invoke("query")


async def test_stores_that_have_only_an_async_client(hosted):
    from langchain_elasticsearch import AsyncElasticsearchStore
    from llama_index.core import VectorStoreIndex
    from llama_index.vector_stores.qdrant import QdrantVectorStore
    from qdrant_client import AsyncQdrantClient

    model = CountingEmbeddings()
    elastic = AsyncElasticsearchStore("elastic", embedding=model, es_url=hosted.url)
    qdrant = QdrantVectorStore("notes", aclient=AsyncQdrantClient(":memory:"))
    index = VectorStoreIndex.from_vector_store(qdrant, TableEmbedding(table=model))
    assert await from_vectorstore(index).aretrieve("query") == []
    await index.ainsert_nodes(real.nodes(FEW[:9]))
    for store in (elastic, index):
        assert len(await from_vectorstore(store).aretrieve("query")) == 4
        with pytest.raises(InputError, match="Call ainvoke"):
            from_vectorstore(store).invoke("query")
    assert set(+model.calls) == {"query", "async query"}
    await elastic.aclose()
