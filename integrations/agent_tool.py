"""The retriever as an agent's tool. Needs nothing beyond muss-rag."""

from langchain_core.tools import create_retriever_tool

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
tool = create_retriever_tool(retriever, "search_policies", "Looks up the shop's policies.")

# A model that was given the tool, by model.bind_tools([tool]) or an agent's tools=[tool], sends such a call.
call = {"type": "tool_call", "id": "1", "name": "search_policies", "args": {"query": "How do returns work?"}}
print(tool.invoke(call).content)
