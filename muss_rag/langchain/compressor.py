"""MUSS after any LangChain retriever."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

from langchain_core.callbacks import Callbacks
from langchain_core.documents import BaseDocumentCompressor, Document

from muss_rag.embedding import EmbedderLike
from muss_rag.errors import InputError
from muss_rag.langchain.documents import Scoring, checked_documents
from muss_rag.retrieval.options import SearchOptions
from muss_rag.stores.adapters.base import Candidate
from muss_rag.stores.backend import ScoreBy, checked_score_by
from muss_rag.stores.diversifier import Diversifier


class MUSSCompressor(Diversifier, BaseDocumentCompressor):
    """Picks k of the documents that any retriever found, for a `ContextualCompressionRetriever`.

    Args:
        embedder: Embeds the query and the documents, whose vectors are cached. None is the default model.
        k: How many documents to keep.
        quality: A document's relevance: "cosine" to the query, the "order" in which the documents came, or
            the metadata key of a score.
        score_key: The metadata key that receives each pick's score.
        score_by: That score: the "cosine" to the query, or the pick's "confidence", which keeps their order.
        reembed: False selects by the documents' order, or `quality`, and their words. It embeds the picks
            alone, if their cosine is needed.
        **options: Any of `SearchOptions` but those that need a whole corpus. `filter` is an index's.

    Raises:
        InputError: An option is unknown, out of range, or needs an index.
    """

    score_key: str | None = None
    score_by: ScoreBy = "cosine"

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            embedder: EmbedderLike | None = None,
            k: int = 4,
            quality: str = "cosine",
            score_key: str | None = None,
            score_by: ScoreBy = "cosine",
            reembed: bool = True,
            **options: Unpack[SearchOptions],
        ) -> None: ...

    def compress_documents(
        self, documents: Sequence[Document], query: str, callbacks: Callbacks | None = None
    ) -> Sequence[Document]:
        """The k of `documents` that together say the most about `query`, in the order of picking."""
        documents, scoring = (
            checked_documents(documents),
            Scoring(self.score_key, checked_score_by(self.score_by)),
        )
        picks = self._diversify(query, None, self._given(documents), scoring.needs_cosines)
        return [scoring.scored(documents[row], hit) for row, hit in picks]

    async def acompress_documents(
        self, documents: Sequence[Document], query: str, callbacks: Callbacks | None = None
    ) -> Sequence[Document]:
        """`compress_documents`, awaiting the embedder's own async methods."""
        documents, scoring = (
            checked_documents(documents),
            Scoring(self.score_key, checked_score_by(self.score_by)),
        )
        picks = await self._adiversify(query, None, self._given(documents), scoring.needs_cosines)
        return [scoring.scored(documents[row], hit) for row, hit in picks]

    def _given(self, documents: list[Document]) -> list[Candidate]:
        return [
            Candidate(each.id or "", each.page_content, each.metadata, score=self._score(each))
            for each in documents
        ]

    def _score(self, document: Document) -> Any:
        if self.quality not in ("cosine", "order", *document.metadata):
            raise InputError(
                f'quality is {self.quality!r}, and must be "cosine", "order" or a metadata key that every '
                f"document has. One has the keys {list(document.metadata)}."
            )
        return document.metadata.get(self.quality)
