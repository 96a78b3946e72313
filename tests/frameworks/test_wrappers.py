"""Which of LangChain's wrappers drop a filter, as docs/tenants.md names them."""

import pytest
from langchain_classic import retrievers
from langchain_core.language_models import FakeListLLM
from langchain_core.runnables import ConfigurableField

from muss_rag import MUSSRetriever
from muss_rag.langchain import MUSSCompressor
from tests.frameworks.parts import TEXTS, TableEmbeddings, metadata_of

FRENCH_ONLY, LLM = {"lang": "fr"}, FakeListLLM(responses=["query"])
# Each wrapper, and whether it hands on a call's configuration and a call's arguments.
WRAPPERS = {
    "compression": (
        lambda inner: retrievers.ContextualCompressionRetriever(
            base_retriever=inner, base_compressor=MUSSCompressor(embedder=TableEmbeddings())
        ),
        (False, True),
    ),
    "multi-query": (lambda inner: retrievers.MultiQueryRetriever.from_llm(inner, LLM), (False, False)),
    "rephrase": (lambda inner: retrievers.RePhraseQueryRetriever.from_llm(inner, LLM), (False, False)),
    "merger": (lambda inner: retrievers.MergerRetriever(retrievers=[inner]), (False, False)),
    "ensemble": (lambda inner: retrievers.EnsembleRetriever(retrievers=[inner]), (True, False)),
}


def is_kept(documents):
    return {each.metadata["lang"] for each in documents} == {"fr"}


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapper_keeps_only_a_filter_that_is_the_retrievers_own(name):
    wrap, (hands_on_config, hands_on_arguments) = WRAPPERS[name]
    plain = MUSSRetriever.from_texts(TEXTS, TableEmbeddings(), list(map(metadata_of, TEXTS)))
    assert is_kept(wrap(plain.model_copy(update={"filter": FRENCH_ONLY})).invoke("query"))
    assert is_kept(wrap(plain).invoke("query", filter=FRENCH_ONLY)) == hands_on_arguments
    configurable = plain.configurable_fields(filter=ConfigurableField(id="filter"))
    if name in ("compression", "ensemble"):  # The others take only a plain retriever.
        found = wrap(configurable).invoke("query", {"configurable": {"filter": FRENCH_ONLY}})
        assert is_kept(found) == hands_on_config
    else:
        with pytest.raises(ValueError, match="BaseRetriever"):
            wrap(configurable)
