"""MUSS over a Chroma collection. Needs langchain-chroma."""

from langchain_chroma import Chroma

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

store = Chroma.from_texts(
    PASSAGES, MUSSEmbeddings(), [{"year": 2025}] * len(PASSAGES), collection_name="policies"
)

# Was: store.as_retriever(search_type="mmr", search_kwargs=...)
retriever = MUSSRetriever.from_vectorstore(store, search_kwargs={"k": 3, "filter": {"year": {"$gte": 2024}}})
for document in retriever.invoke("How do returns work?"):
    print(document.page_content)
