"""An LCEL chain whose context does not repeat itself. Needs nothing beyond muss-rag."""

from langchain_core.language_models import ParrotFakeChatModel
from langchain_core.output_parsers import StrOutputParser
from langchain_core.prompts import ChatPromptTemplate
from langchain_core.runnables import RunnablePassthrough

from muss_rag import MUSSRetriever

PASSAGES = [
    "Returns are accepted within 30 days of delivery.",
    "Returns are accepted within 30 days of delivery.",
    "Returns are accepted within thirty days of delivery.",
    "To return an order, print the prepaid label from your account.",
    "Refunds for returns reach your card in five working days.",
    "Our shops open at nine.",
]

retriever = MUSSRetriever.from_texts(PASSAGES, k=3)
model = ParrotFakeChatModel()  # It answers with its prompt. Put your own chat model here.

chain = (
    {
        "context": retriever | (lambda documents: "\n".join(each.page_content for each in documents)),
        "question": RunnablePassthrough(),
    }
    | ChatPromptTemplate.from_template("Answer from these passages alone.\n\n{context}\n\n{question}")
    | model
    | StrOutputParser()
)
print(chain.invoke("How do returns work?"))
