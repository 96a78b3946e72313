"""LlamaIndex's filters, live and on a copy, against what they mean to each store's own retriever."""

from random import Random

import pytest
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters

from muss_rag import MUSSRetriever
from muss_rag.llama_index import MUSSPostprocessor
from tests.stores import real
from tests.stores.corpus import CountingEmbeddings
from tests.stores.tenants import ALL, NODE_STORES, OURS, SHARED, numbers

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

MISSING = object()
COLUMNS = {
    "level": [
        "open",
        MISSING,
        "secret",
        MISSING,
        "open",
        "top secret",
        "",
        MISSING,
        "secret",
        "Open",
        None,
        "open",
    ],
    "rank": [1, 2, MISSING, 3, 1, MISSING, 2, 0, 3, 1, 2, MISSING],
    "mixed": [1, "1", 1.0, "01", 2.5, MISSING, "2", 2, 1, "1", 2, MISSING],
    "groups": [["x"], ["x", "y"], "x", [], MISSING, ["y"], "y", ["z", "x"], MISSING, ["y"], "xy", ["1"]],
}
VALUES = {
    "team": ["a", "b"],
    "level": ["secret", "open", "sec"],
    "rank": [1, 2, "1", 1.5],
    "mixed": [1, "1", 2, 1.0],
    "groups": ["x", "y"],
    "doc_id": ["file 0", "file 1"],
    "absent": ["x"],
}
ON_ONE = ("==", "!=", "<", ">=", "contains", "text_match", "text_match_insensitive")
ON_SEVERAL = ("in", "nin", "any", "all")


def condition(key, operator, value):
    return MetadataFilter(key=key, operator=operator, value=value)


def group(how, *filters):
    return MetadataFilters(filters=list(filters), condition=how)


def random_condition(random):
    key = random.choice(list(VALUES))
    operator = random.choice((*ON_ONE, *ON_SEVERAL, "is_empty", "==", "==", "!=", "!=", "in", "nin"))
    value = random.choice(VALUES[key])
    several = random.choices([each for each in VALUES[key] if type(each) is type(value)], k=2)
    return condition(
        key, operator, None if operator == "is_empty" else several if operator in ON_SEVERAL else value
    )


def random_group(random, hows, depth=0):
    parts = [
        random_group(random, hows, depth + 1)
        if depth < 2 and random.random() < 0.25
        else random_condition(random)
        for _ in range(random.choice([0, 1, 2] if depth else [1, 1, 2]))
    ]
    return group(random.choice(hows), *parts)


def passages(has_lists):
    return [
        each._replace(
            metadata=each.metadata
            | {
                key: values[row]
                for key, values in COLUMNS.items()
                if values[row] is not MISSING and (has_lists or not isinstance(values[row], list | None))
            }
        )
        for row, each in enumerate(SHARED)
    ]


NO_GROUPS = group("or", condition("team", "==", "a"), group("or"))
KNOWN_TO_DIFFER = [
    NO_GROUPS,
    group("and", condition("level", "!=", "secret")),
    group("and", condition("level", "nin", ["secret"])),
    group("and", condition("groups", "==", "x")),
    group("and", condition("mixed", "!=", "1")),
]


@pytest.mark.parametrize("name", [name for name in NODE_STORES if name != "nodes_faiss"])
def test_random_filters_let_through_no_more_than_the_stores_own_retriever(name, request):
    index = NODE_STORES[name](passages(name != "nodes_chroma"), CountingEmbeddings(), request.getfixturevalue)
    live, copied = (MUSSRetriever.from_vectorstore(index, k=ALL, copy=each) for each in (False, True))
    # Milvus's own translation writes NOT(a) as a.
    hows = ["and", "or"] if name == "nodes_milvus" else ["and", "or", "not"]
    compared = []

    random = Random(0)
    for filters in [
        *KNOWN_TO_DIFFER,
        *(random_group(random, hows) for _ in range(60)),
    ]:
        try:
            theirs = numbers(index.as_retriever(similarity_top_k=ALL, filters=filters).retrieve("query"))
        except Exception:  # The store does not take this filter.
            continue
        ours = [numbers(each.retrieve("query", filter=filters)) for each in (live, copied)]
        assert ours[0] | ours[1] <= theirs, filters
        compared.append(ours == [theirs] * 2)

    assert len(compared) >= 15
    assert sum(compared) >= 0.8 * len(compared)  # Returning nothing would not do.


def test_an_empty_group_is_passed_over_where_the_store_has_no_filters_of_its_own(request):
    index = real.nodes_faiss(SHARED, CountingEmbeddings(), None)
    assert numbers(MUSSRetriever.from_vectorstore(index, k=ALL, filters=NO_GROUPS).retrieve("query")) == OURS
    nodes = index.as_retriever(similarity_top_k=ALL).retrieve("query")
    postprocessor = MUSSPostprocessor(embedder=index._embed_model, k=ALL, filter=NO_GROUPS)
    assert numbers(postprocessor.postprocess_nodes(nodes, query_str="query")) == OURS
