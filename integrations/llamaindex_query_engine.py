"""A query engine over a VectorStoreIndex that you already have. Needs the llamaindex extra."""

from llama_index.core import Document, VectorStoreIndex
from llama_index.core.llms import MockLLM
from llama_index.core.query_engine import RetrieverQueryEngine

from muss_rag import MUSSRetriever
from muss_rag.llama_index import MUSSEmbedding

PASSAGES = [
    "Returns are accepted within 30 days of delivery.",
    "Returns are accepted within 30 days of delivery.",
    "Returns are accepted within thirty days of delivery.",
    "To return an order, print the prepaid label from your account.",
    "Refunds for returns reach your card in five working days.",
    "Our shops open at nine.",
]

index = VectorStoreIndex.from_documents(
    [Document(text=text) for text in PASSAGES], embed_model=MUSSEmbedding()
)
llm = MockLLM()  # It answers with its prompt. Put your own LLM here.

# Was: index.as_retriever(vector_store_query_mode="mmr", similarity_top_k=3)
retriever = MUSSRetriever.from_vectorstore(index, similarity_top_k=3)
print(RetrieverQueryEngine.from_args(retriever, llm=llm).query("How do returns work?"))
