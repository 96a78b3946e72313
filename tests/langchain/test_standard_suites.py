"""LangChain's own conformance tests, unchanged."""

import pytest
from langchain_core.vectorstores import InMemoryVectorStore
from langchain_tests import integration_tests

from muss_rag import MUSSIndex, MUSSRetriever
from muss_rag.langchain import MUSSVectorStore
from tests.frameworks.parts import TEXTS, TableEmbeddings


class TestVectorStore(integration_tests.VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self):
        return MUSSVectorStore(self.get_embeddings())


class TestRetriever(integration_tests.RetrieversIntegrationTests):
    @property
    def retriever_constructor(self):
        return MUSSRetriever

    @property
    def retriever_constructor_params(self):
        return {"index": MUSSIndex.from_texts(TEXTS, TableEmbeddings())}

    @property
    def retriever_query_example(self):
        return "query"


class TestRetrieverOverALiveStore(TestRetriever):
    @property
    def retriever_constructor(self):
        return MUSSRetriever.from_vectorstore

    @property
    def retriever_constructor_params(self):
        return {"store": InMemoryVectorStore.from_texts(TEXTS, TableEmbeddings())}
