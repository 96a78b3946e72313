"""MUSS over a copy of a FAISS store, which allows hybrid search. Needs langchain-community and faiss-cpu."""

from langchain_community.vectorstores import FAISS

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

store = FAISS.from_texts(PASSAGES, MUSSEmbeddings())

# Without copy and hybrid, the retriever would ask the live store at each query.
retriever = MUSSRetriever.from_vectorstore(store, k=3, copy=True, hybrid=True)
for document in retriever.invoke("How do returns work?"):
    print(document.page_content)
