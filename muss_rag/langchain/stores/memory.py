"""The two stores that live in this process: LangChain's `InMemoryVectorStore`, and ours."""

from collections.abc import Callable, Iterator

from langchain_core.documents import Document
from langchain_core.vectorstores import InMemoryVectorStore

from muss_rag.langchain.stores.general import DocumentAdapter, candidate
from muss_rag.stores.adapters.base import Answer, Candidate, Request
from muss_rag.stores.backend import as_it_is_now


class InMemory(DocumentAdapter):
    filter_types = (Callable,)  # type: ignore[assignment]
    needs = ("store", "_similarity_search_with_score_by_vector")

    def orders_by_cosine(self, request: Request) -> bool:
        return True

    def fetch(self, request: Request, size: int) -> Answer:
        search = InMemoryVectorStore._similarity_search_with_score_by_vector
        found = search(self.store, request.vector.tolist(), size, request.filter)
        return Answer([candidate(document, vector) for document, _, vector in found])

    def stored(self, request: Request) -> Iterator[Candidate]:
        for entry in list(self.store.store.values()):
            document = Document(entry["text"], id=entry["id"], metadata=entry["metadata"])
            if request.filter is None or request.filter(document):
                yield candidate(document, entry["vector"])


class Own(DocumentAdapter):
    """Our own store is searched as an index. This only gives the copy of a subclass its vectors."""

    def fetch(self, request: Request, size: int) -> Answer:
        raise NotImplementedError

    def stored(self, request: Request) -> Iterator[Candidate]:
        index = as_it_is_now(self.store.index)
        ids = index.ids()
        for each, vector in zip(index.get(ids), index.vectors(ids), strict=True):
            yield Candidate(each.id, each.text, each.metadata, vector)
