"""Between LangChain's documents and an index's passages."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from langchain_core.documents import Document

from muss_rag._checks import instances
from muss_rag.index import Hit, Passage
from muss_rag.stores.backend import ScoreBy, score_of, visible


def to_document(passage: Hit | Passage) -> Document:
    return Document(passage.text, id=passage.id or None, metadata=visible(passage.metadata))


class Scoring(NamedTuple):
    """Documents get a score only on request: some chains show the metadata to the model."""

    key: str | None
    by: ScoreBy

    @property
    def needs_cosines(self) -> bool:
        return self.key is not None and self.by == "cosine"

    def scored(self, document: Document, hit: Hit) -> Document:
        if self.key is None:
            return document
        return document.model_copy(
            update={"metadata": {**document.metadata, self.key: score_of(hit, self.by)}}
        )


def checked_documents(documents: Iterable[Document]) -> list[Document]:
    return instances(documents, Document, "LangChain Documents")


def columns(documents: Iterable[Document]) -> dict[str, Any]:
    """The arguments of `MUSSIndex.add`."""
    documents = checked_documents(documents)
    return {
        "texts": [document.page_content for document in documents],
        "metadatas": [document.metadata for document in documents],
        "ids": [document.id for document in documents],
    }
