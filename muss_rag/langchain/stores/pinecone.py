"""`PineconeVectorStore` of langchain-pinecone."""

from muss_rag.langchain.stores.general import DocumentAdapter
from muss_rag.stores.adapters.base import Answer, Candidate, Request


class Pinecone(DocumentAdapter):
    argument_names = ("namespace",)
    filter_types = (dict,)
    needs = ("_text_key", "_namespace")
    largest_answer = 1000  # With the vectors and the metadata.
    can_copy = False

    def fetch(self, request: Request, size: int) -> Answer:
        found = self.store.index.query(
            vector=request.vector.tolist(),
            top_k=size,
            include_values=True,
            include_metadata=True,
            namespace=request.arguments.get("namespace", self.store._namespace),
            filter=request.filter,
        )
        candidates = []
        for match in found["matches"]:
            metadata = dict(match.get("metadata") or {})
            text = metadata.pop(self.store._text_key, None)
            vector = match.get("values") or None
            candidates.append(
                Candidate(match["id"], text or "", metadata, vector, is_eligible=text is not None)
            )
        return Answer(candidates)
