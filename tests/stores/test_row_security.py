"""Tenants that PostgreSQL keeps apart, by a role on the store's sessions or on its connections."""

import asyncio
from contextlib import contextmanager
from copy import copy

import pytest
from langchain_postgres import PGEngine, PGVector, PGVectorStore
from sqlalchemy import NullPool, event, text
from sqlalchemy.ext.asyncio import async_scoped_session, async_sessionmaker, create_async_engine
from sqlalchemy.orm import Session, scoped_session, sessionmaker, with_loader_criteria

from muss_rag import MUSSRetriever
from tests.stores import real
from tests.stores.corpus import CountingEmbeddings
from tests.stores.tenants import ALL, EVERYBODYS, OURS, SHARED, numbers, reach

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning:muss_rag")]

AS_TENANT = "SET LOCAL ROLE team_a"


def secure(address, table, team):
    real.sql(
        address,
        f"""DO $$ BEGIN CREATE ROLE team_a; EXCEPTION WHEN duplicate_object THEN END $$;
        GRANT SELECT ON ALL TABLES IN SCHEMA public TO team_a;
        ALTER TABLE {table} ENABLE ROW LEVEL SECURITY;
        CREATE POLICY only_a ON {table} TO team_a USING ({team} = 'a')""",
    )


@pytest.fixture(scope="module")
def postgres(postgres):
    return real.new_database(postgres)


@pytest.fixture(scope="module")
def pgvector(request, postgres):
    store = real.pgvector(SHARED, CountingEmbeddings(), request.getfixturevalue)
    secure(postgres, "langchain_pg_embedding", "cmetadata->>'team'")
    return store


def tenants_sessions():
    class Tenants(Session):
        pass

    event.listen(Tenants, "after_begin", lambda session, _, connection: connection.execute(text(AS_TENANT)))
    return Tenants


def role_on_each_session(store):
    return scoped_session(sessionmaker(store._engine, class_=tenants_sessions()))


def role_in_a_wrapper(store):
    @contextmanager
    def sessions():
        with Session(store._engine) as session:
            session.execute(text(AS_TENANT))
            yield session

    return sessions


def criteria_on_each_query(store):
    sessions, row = sessionmaker(store._engine), store.EmbeddingStore

    @event.listens_for(sessions, "do_orm_execute")
    def restrict(state):
        if state.is_select:
            state.statement = state.statement.options(
                with_loader_criteria(row, row.cmetadata["team"].astext == "a")
            )

    return sessions


@pytest.mark.parametrize("sessions", [role_on_each_session, role_in_a_wrapper, criteria_on_each_query])
async def test_pgvectors_session_maker(sessions, pgvector):
    assert numbers(pgvector.similarity_search("query", ALL)) == EVERYBODYS
    store = copy(pgvector)
    store.session_maker = sessions(store)
    assert numbers(store.similarity_search("query", ALL)) == OURS
    assert set(map(frozenset, (await reach(store)).values())) == {frozenset(OURS)}


def test_a_role_set_once_on_a_scoped_session_lasts_through_a_copy(pgvector):
    pgvector.session_maker().execute(text(AS_TENANT))
    try:
        assert numbers(MUSSRetriever.from_vectorstore(pgvector, k=ALL, copy=True).invoke("query")) == OURS
    finally:
        pgvector.session_maker.remove()


@pytest.mark.parametrize("place", ["session", "engine", "task"])
async def test_pgvector_in_async_mode(place, pgvector, postgres):
    engine = create_async_engine(f"postgresql+asyncpg://{postgres}")
    store = PGVector(
        CountingEmbeddings(),
        connection=engine,
        collection_name=pgvector.collection_name,
        create_extension=False,
    )
    assert numbers(await store.asimilarity_search("query", ALL)) == EVERYBODYS
    if place == "task":
        store.session_maker = async_scoped_session(store.session_maker, asyncio.current_task)
        await store.session_maker().execute(text(AS_TENANT))
        assert numbers(await MUSSRetriever.from_vectorstore(store, k=ALL).aretrieve("query")) == OURS
    else:
        if place == "session":
            store.session_maker = async_sessionmaker(engine, sync_session_class=tenants_sessions())
        else:
            event.listen(
                engine.sync_engine, "begin", lambda connection: connection.exec_driver_sql(AS_TENANT)
            )
        assert set(map(frozenset, (await reach(store)).values())) == {frozenset(OURS)}
    assert numbers(await store.asimilarity_search("query", ALL)) == OURS
    await engine.dispose()


async def test_pgvectorstores_connections(request, postgres):
    table = real.pgvectorstore(SHARED, CountingEmbeddings(), request.getfixturevalue).get_table_name()
    secure(postgres, table, "team")
    engine = create_async_engine(f"postgresql+asyncpg://{postgres}", poolclass=NullPool)
    event.listen(engine.sync_engine, "begin", lambda connection: connection.exec_driver_sql(AS_TENANT))
    store = await PGVectorStore.create(
        PGEngine.from_engine(engine), CountingEmbeddings(), table, metadata_columns=["team"]
    )
    assert numbers(await store.asimilarity_search("query", ALL)) == OURS
    assert set(map(frozenset, (await reach(store)).values())) == {frozenset(OURS)}


async def test_llamaindexs_sessions(request, postgres):
    index = real.nodes_postgres(SHARED, CountingEmbeddings(), request.getfixturevalue, hybrid_search=True)
    store = index.vector_store
    secure(postgres, f"data_{store.table_name}", "metadata_->>'team'")
    store._session = sessionmaker(store._engine, class_=tenants_sessions())
    store._async_session = async_sessionmaker(store._async_engine, sync_session_class=tenants_sessions())
    assert numbers(index.as_retriever(similarity_top_k=ALL).retrieve("query")) == OURS
    for mode in ("default", "hybrid"):
        assert set(map(frozenset, (await reach(index, vector_store_query_mode=mode)).values())) == {
            frozenset(OURS)
        }
