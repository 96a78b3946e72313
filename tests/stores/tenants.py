"""Two tenants in one store, and the ways in which teams keep them apart. Team "a" is the one who asks."""

import json
from copy import copy
from functools import wraps
from inspect import iscoroutinefunction

from muss_rag import MUSSRetriever
from muss_rag import langchain as muss_langchain
from muss_rag import llama_index as muss_llama_index
from tests.frameworks.parts import PlainStore
from tests.stores import real
from tests.stores.corpus import FEW, columns

SHARED = [each._replace(metadata={"team": "ab"[n % 2], "number": n}) for n, each in enumerate(FEW[:12])]
EVERYBODYS, OURS = set(range(12)), set(range(0, 12, 2))
ALL = len(SHARED)


def numbers(found):
    return {int(each.metadata["number"]) for each in found}


def _qdrant_among(chosen):
    from qdrant_client import models

    return models.Filter(
        must=[models.FieldCondition(key="metadata.number", match=models.MatchAny(any=chosen))]
    )


def _among(chosen):
    return {"filter": {"number": {"$in": chosen}}}


def own_store(passages, model, fixture):
    return muss_langchain.MUSSVectorStore.from_texts(embedding=model, **columns(passages))


def plain_store(passages, model, fixture):
    class WithMMR(PlainStore):
        def max_marginal_relevance_search(self, query, k=4, fetch_k=20, lambda_mult=0.5, filter=None):
            return self.inner.max_marginal_relevance_search(query, k, fetch_k, filter=self._test(filter, ""))

    return WithMMR.from_texts(embedding=model, **columns(passages))


def own_nodes(passages, model, fixture):
    return real.node_index(passages, model, muss_llama_index.MUSSVectorStore())


# How each of LangChain's stores is made, and its search's arguments for "the number is among these".
DOCUMENT_STORES = {
    "memory": (real.memory, lambda chosen: {"filter": lambda each: each.metadata["number"] in chosen}),
    "faiss": (real.faiss_store, _among),
    "chroma": (real.chroma, _among),
    "qdrant": (real.qdrant, lambda chosen: {"filter": _qdrant_among(chosen)}),
    "pgvector": (real.pgvector, _among),
    "pgvectorstore": (real.pgvectorstore, _among),
    "milvus": (real.milvus, lambda chosen: {"expr": f"number in {json.dumps(chosen)}"}),
    "lancedb": (real.lancedb, lambda chosen: {"filter": f"metadata.number IN ({str(chosen)[1:-1]})"}),
    "muss": (own_store, _among),
    "plain": (plain_store, lambda chosen: {"filter": {"number": chosen[0]}}),
}
NODE_STORES = {
    make.__name__: make
    for make in (
        *(real.nodes_simple, real.nodes_faiss, real.nodes_chroma, real.nodes_qdrant),
        *(real.nodes_milvus, real.nodes_postgres, own_nodes),
    )
}


def only_ours(found):
    if not isinstance(found, list):  # LlamaIndex's answer, in which a store may have only ids.
        ours = {each.id for each in SHARED[::2]} | set(map(str, OURS))
        rows = [row for row, id in enumerate(found.ids) if id in ours]
        return type(found)(*(each and [each[row] for row in rows] for each in vars(found).values()))
    return [each for each in found if (each[0] if isinstance(each, tuple) else each).metadata["team"] == "a"]


def restricted(search):
    if iscoroutinefunction(search):

        @wraps(search)
        async def async_search(*given, **named):
            return only_ours(await search(*given, **named))

        return async_search
    return wraps(search)(lambda *given, **named: only_ours(search(*given, **named)))


def as_subclass(store, members, mixins=()):
    """The same data behind another class."""
    twin = object.__new__(type("Tenant", (*mixins, type(store)), members))
    for name in ("__dict__", "__pydantic_private__", "__pydantic_fields_set__", "__pydantic_extra__"):
        if hasattr(store, name):
            object.__setattr__(twin, name, copy(getattr(store, name)))
    return twin


def overriding(*names):
    def restrict(store):
        kind = type(store)
        return as_subclass(
            store, {name: restricted(getattr(kind, name)) for name in names if hasattr(kind, name)}
        )

    return restrict


def by_a_mixin(name):
    return lambda store: as_subclass(
        store, {}, [type("Mixin", (), {name: restricted(getattr(type(store), name))})]
    )


def by_an_attribute(name):
    def restrict(store):
        twin = as_subclass(store, {})
        vars(twin)[name] = restricted(getattr(store, name))
        return twin

    return restrict


def by_its_retriever(store):
    def as_retriever(self, **kwargs):
        return type(store).as_retriever(self, **kwargs) | only_ours

    return as_subclass(store, {"as_retriever": as_retriever})


def logging_one_and_restricting(name):
    def restrict(store):
        kind = type(store)
        logged = {
            each: lambda *given, each=each, **named: getattr(kind, each)(*given, **named)
            for each in (SIMILARITY, MMR)
        }
        return as_subclass(store, logged | {name: restricted(getattr(kind, name))})

    return restrict


SIMILARITY, MMR = "similarity_search", "max_marginal_relevance_search"
PUBLIC = [
    prefix + name + suffix
    for prefix in ("", "a")
    for name in (SIMILARITY, MMR)
    for suffix in ("", "_with_score", "_by_vector", "_with_score_by_vector")
]
# Each way, and the search type of the retriever that it restricts.
DOCUMENT_WAYS = {
    "similarity": (overriding(SIMILARITY), "similarity"),
    "mmr": (overriding(MMR), "mmr"),
    "every public search": (overriding(*PUBLIC), "mmr"),
    "async only": (overriding(f"a{SIMILARITY}"), "similarity"),
    "async mmr only": (overriding(f"a{MMR}"), "mmr"),
    "mixin": (by_a_mixin(SIMILARITY), "similarity"),
    "attribute": (by_an_attribute(MMR), "mmr"),
    "as_retriever": (by_its_retriever, "similarity"),
    "mmr, beside a logged similarity": (logging_one_and_restricting(MMR), "mmr"),
    "similarity, beside a logged mmr": (logging_one_and_restricting(SIMILARITY), "similarity"),
}
NODE_WAYS = {
    "query": overriding("query"),
    "both queries": overriding("query", "aquery"),
    "mixin": by_a_mixin("query"),
    "attribute": by_an_attribute("query"),
}


def over(index, store):
    twin = copy(index)
    twin._vector_store = store
    return twin


async def reach(store, is_async=True, **options):
    """All that we can return: sync and async, through the second hop, and from a copy."""
    live = MUSSRetriever.from_vectorstore(store, k=ALL, **options)
    found = {
        "sync": live.invoke("query"),
        "async": await live.aretrieve("query") if is_async else live.retrieve("query"),
        "widened": live.invoke(SHARED[1].text, fetch_k=1, second_hop=True),
    }
    if getattr(getattr(live.index, "adapter", None), "can_copy", True) is not False:
        found["copy"] = MUSSRetriever.from_vectorstore(store, k=ALL, copy=True, **options).invoke("query")
    return {name: numbers(each) for name, each in found.items()}
