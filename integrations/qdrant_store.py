"""MUSS over a Qdrant collection. Needs langchain-qdrant."""

from langchain_qdrant import QdrantVectorStore
from qdrant_client import models

from muss_rag import MUSSRetriever
from muss_rag.langchain import MUSSEmbeddings

PASSAGES = [
    "Returns are accepted within 30 days of delivery.",
    "Returns are accepted within 30 days of delivery.",
    "Returns are accepted within thirty days of delivery.",
    "To return an order, print the prepaid label from your account.",
    "Refunds for returns reach your card in five working days.",
    "Our shops open at nine.",
]

store = QdrantVectorStore.from_texts(
    PASSAGES, MUSSEmbeddings(), [{"year": 2025}] * len(PASSAGES), location=":memory:"
)
recent = models.Filter(must=[models.FieldCondition(key="metadata.year", range=models.Range(gte=2024))])

# Was: store.as_retriever(search_type="mmr", search_kwargs=...)
retriever = MUSSRetriever.from_vectorstore(store, search_kwargs={"k": 3, "filter": recent})
for document in retriever.invoke("How do returns work?"):
    print(document.page_content)
