"""The real stores, filled. Each function takes the passages, the embedder and pytest's `getfixturevalue`."""

import json
import uuid
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from llama_index.core import StorageContext, VectorStoreIndex
from llama_index.core.schema import NodeRelationship, RelatedNodeInfo, TextNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters

from tests.frameworks.parts import TableEmbedding
from tests.stores.corpus import DIMENSION, VECTORS, batches, columns


def new_name():
    return f"t{uuid.uuid4().hex[:12]}"


def filled(store, passages):
    for batch in batches(passages):
        store.add_texts(**columns(batch))
    return store


def sql(address, statement):
    import psycopg

    with psycopg.connect(f"postgresql://{address}", autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def new_database(address):
    """All of a database's `PGVector` collections share one graph, in which a small one gets lost."""
    sql(address, f"CREATE DATABASE {(name := new_name())}")
    sql(address := f"{address.rpartition('/')[0]}/{name}", "CREATE EXTENSION vector")
    return address


def with_hnsw(address, table):
    """The planner is made to use it, as it would on a large table."""
    graph = "hnsw (embedding vector_cosine_ops) WITH (m = 12, ef_construction = 32)"
    sql(address, f'CREATE INDEX IF NOT EXISTS "{table}_graph" ON "{table}" USING {graph}; ANALYZE "{table}"')
    sql(address, "ALTER ROLE muss SET enable_sort = off; ALTER ROLE muss SET jit = off")


def memory(passages, model, fixture):
    from langchain_core.vectorstores import InMemoryVectorStore

    return filled(InMemoryVectorStore(model), passages)


def faiss_index(passages, layout):
    import faiss

    index = faiss.index_factory(DIMENSION, layout)
    index.train(np.array([VECTORS[each.text] for each in passages]))
    return index


def faiss_store(passages, model, fixture, layout="Flat"):
    from langchain_community.docstore.in_memory import InMemoryDocstore
    from langchain_community.vectorstores import FAISS

    return filled(FAISS(model, faiss_index(passages, layout), InMemoryDocstore(), {}), passages)


def chroma(passages, model, fixture):
    from langchain_chroma import Chroma

    return filled(Chroma(new_name(), model, client=fixture("chroma")), passages)


def qdrant(passages, model, fixture, **settings):
    from langchain_qdrant import QdrantVectorStore

    return QdrantVectorStore.from_texts(embedding=model, location=":memory:", **columns(passages), **settings)


def pgvector(passages, model, fixture, **settings):
    from langchain_postgres import PGVector

    address = fixture("postgres")
    settings = {"collection_name": new_name(), "embedding_length": DIMENSION, **settings}
    store = filled(PGVector(model, connection=f"postgresql+psycopg://{address}", **settings), passages)
    with_hnsw(address, "langchain_pg_embedding")
    store._engine.dispose()  # New connections get the role's settings.
    return store


def pgvectorstore(passages, model, fixture, driver="asyncpg", **settings):
    import psycopg
    from langchain_postgres import Column, PGEngine, PGVectorStore

    address, table = fixture("postgres"), new_name()
    engine = PGEngine.from_connection_string(f"postgresql+{driver}://{address}")
    engine.init_vectorstore_table(table, DIMENSION, metadata_columns=[Column("team", "TEXT")])
    # The store would commit each row by itself.
    statement = f"COPY {table} (langchain_id, content, embedding, team, langchain_metadata) FROM STDIN"
    with (
        psycopg.connect(f"postgresql://{address}") as connection,
        connection.cursor().copy(statement) as rows,
    ):
        for id, text, metadata in passages:
            number = json.dumps({"number": metadata["number"]})
            rows.write_row((id, text, str(VECTORS[text].tolist()), metadata["team"], number))
    with_hnsw(address, table)
    engine = PGEngine.from_connection_string(f"postgresql+{driver}://{address}")
    return PGVectorStore.create_sync(engine, model, table, metadata_columns=["team"], **settings)


def _milvus_file(fixture):
    return str(fixture("tmp_path_factory").mktemp("milvus") / "milvus.db")


def milvus(passages, model, fixture, **settings):
    from langchain_milvus import Milvus

    return filled(Milvus(model, connection_args={"uri": _milvus_file(fixture)}, **settings), passages)


def lancedb(passages, model, fixture):
    from langchain_community.vectorstores import LanceDB

    folder = str(fixture("tmp_path_factory").mktemp("lance"))
    return filled(LanceDB(uri=folder, embedding=model, mode="append"), passages)


def redis(passages, model, fixture, **settings):
    url, clients = fixture("redis"), pytest.importorskip("langchain_redis")
    team = [{"name": "team", "type": "tag"}]
    settings |= {"index_name": new_name(), "metadata_schema": team, "indexing_algorithm": "HNSW"}
    store = clients.RedisVectorStore(model, redis_url=url, embedding_dimensions=DIMENSION, **settings)
    for batch in map(columns, batches(passages)):
        store.add_texts(batch["texts"], batch["metadatas"], keys=batch["ids"])
    return store


def pinecone(passages, model, fixture):
    clients, client = pytest.importorskip("langchain_pinecone"), pytest.importorskip("pinecone")
    return clients.PineconeVectorStore(
        client.Pinecone(api_key="none").Index(host=fixture("hosted").url), model
    )


def opensearch(passages, model, fixture, engine="faiss"):
    from langchain_community.vectorstores import OpenSearchVectorSearch

    return OpenSearchVectorSearch(fixture("hosted").url, "open", model, engine=engine)


def elasticsearch(passages, model, fixture, **settings):
    from langchain_elasticsearch import ElasticsearchStore

    return ElasticsearchStore("elastic", embedding=model, es_url=fixture("hosted").url, **settings)


def nodes(passages):
    return [
        TextNode(
            id_=id,
            text=text,
            metadata=dict(metadata),
            embedding=VECTORS[text].tolist(),
            excluded_embed_metadata_keys=list(metadata),
            relationships={
                NodeRelationship.SOURCE: RelatedNodeInfo(node_id=f"file {metadata['number'] // 3}")
            },
        )
        for id, text, metadata in passages
    ]


def node_index(passages, model, store=None):
    storage = StorageContext.from_defaults(vector_store=store)
    return VectorStoreIndex(nodes(passages), storage_context=storage, embed_model=TableEmbedding(table=model))


def nodes_simple(passages, model, fixture):
    return node_index(passages, model)


def nodes_faiss(passages, model, fixture):
    from llama_index.vector_stores.faiss import FaissVectorStore

    return node_index(passages, model, FaissVectorStore(faiss_index(passages, "HNSW16")))


def nodes_faiss_map(passages, model, fixture):
    from llama_index.vector_stores.faiss import FaissMapVectorStore

    return node_index(passages, model, FaissMapVectorStore(faiss_index(passages, "IDMap2,Flat")))


def nodes_chroma(passages, model, fixture):
    from llama_index.vector_stores.chroma import ChromaVectorStore

    return node_index(passages, model, ChromaVectorStore(fixture("chroma").create_collection(new_name())))


def nodes_qdrant(passages, model, fixture, **settings):
    from llama_index.vector_stores.qdrant import QdrantVectorStore
    from qdrant_client import QdrantClient

    return node_index(passages, model, QdrantVectorStore(new_name(), QdrantClient(":memory:"), **settings))


def nodes_milvus(passages, model, fixture, **settings):
    from llama_index.vector_stores.milvus import MilvusVectorStore

    settings |= {"dim": DIMENSION, "batch_size": 2000, "use_async_client": False}
    return node_index(passages, model, MilvusVectorStore(_milvus_file(fixture), **settings))


def nodes_postgres(passages, model, fixture, **settings):
    from llama_index.vector_stores.postgres import PGVectorStore
    from sqlalchemy import NullPool

    address, table = fixture("postgres"), new_name()
    urls = f"postgresql+psycopg2://{address}", f"postgresql+asyncpg://{address}"
    # Each test has an event loop of its own, and so cannot use an earlier test's connections.
    settings |= {"embed_dim": DIMENSION, "create_engine_kwargs": {"poolclass": NullPool}}
    index = node_index(passages, model, PGVectorStore(*urls, table, **settings))
    with_hnsw(address, f"data_{table}")
    return index


def _qdrant_filter(team):
    from qdrant_client import models

    return models.Filter(
        must=[models.FieldCondition(key="metadata.team", match=models.MatchValue(value=team))]
    )


def _redis_filter(team):
    return pytest.importorskip("redisvl.query.filter").Tag("team") == team


def node_filter(team):
    return MetadataFilters(filters=[MetadataFilter(key="team", value=team)])


class Kind(NamedTuple):
    make: Callable
    of_team: Callable = lambda team: {"team": team}
    """A filter in the store's dialect."""
    can_copy: bool = True


def _term(team):
    return {"term": {"metadata.team": team}}


KINDS = {
    "memory": Kind(memory, lambda team: lambda document: document.metadata["team"] == team),
    "faiss flat": Kind(faiss_store),
    "faiss hnsw": Kind(lambda *given: faiss_store(*given, "HNSW16")),
    "faiss ivf": Kind(lambda *given: faiss_store(*given, "IVF8,Flat")),
    "chroma": Kind(chroma),
    "qdrant": Kind(qdrant, _qdrant_filter),
    "pgvector": Kind(pgvector),
    "pgvectorstore": Kind(pgvectorstore),
    "milvus": Kind(milvus, lambda team: f"team == {json.dumps(team)}"),
    "lancedb": Kind(lancedb, lambda team: {"metadata.team": team}),
    "redis": Kind(redis, _redis_filter),
    "pinecone": Kind(pinecone, can_copy=False),
    "opensearch": Kind(opensearch, _term, can_copy=False),
    "elasticsearch": Kind(elasticsearch, lambda team: [_term(team)], can_copy=False),
    **{
        make.__name__.replace("_", " "): Kind(make, node_filter)
        for make in (nodes_simple, nodes_faiss, nodes_chroma, nodes_qdrant, nodes_milvus, nodes_postgres)
    },
}
