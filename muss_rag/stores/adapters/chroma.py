"""A Chroma collection, in process or on a server."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import count, islice
from typing import Any, ClassVar

from muss_rag.stores.adapters.base import Adapter, Answer, Candidate, Request, nearest_of

# Chroma Cloud refuses more results than this in one request.
PAGE = 300
_MOST_LISTED = 1000
_COLUMNS = ("documents", "metadatas", "embeddings")


class ChromaAdapter(Adapter):
    clients: ClassVar = {"_collection": "chromadb"}

    @abstractmethod
    def _conditions(self, request: Request) -> dict[str, Any]:
        """`where`, `where_document` and `ids`, as far as the request has them."""

    @abstractmethod
    def _candidate(
        self, id: str, text: str | None, metadata: dict[str, Any] | None, vector: Any
    ) -> Candidate: ...

    def orders_by_cosine(self, request: Request) -> bool:
        settings = getattr(self.store._collection, "configuration_json", None) or {}
        return (settings.get("hnsw") or settings.get("spann") or {}).get("space") == "cosine"

    def fetch(self, request: Request, size: int) -> Answer:
        collection, conditions = self.store._collection, self._conditions(request)
        # A query fails on an id that is not there, so the ids are checked on its answer.
        ids = set(conditions.pop("ids")) if "ids" in conditions else None
        columns = collection.query(
            query_embeddings=[request.vector.tolist()],
            # Chroma allocates as many results as are asked for.
            n_results=size if size <= _MOST_LISTED else min(size, collection.count() + 1),
            include=list(_COLUMNS),
            **conditions,
        )
        rows = zip(*(columns[name][0] for name in ("ids", *_COLUMNS)), strict=True)
        found = [self._candidate(*row) for row in rows if ids is None or row[0] in ids]
        if len(found) == size:
            return Answer(found)
        # Few match, or Chroma's graph has lost its way to some, as it can among near copies.
        listed = islice(self.stored(request), None if ids else max(size, _MOST_LISTED))
        return Answer(
            nearest_of({each.id: each for each in (*found, *listed)}.values(), request.vector, size)
        )

    def stored(self, request: Request) -> Iterator[Candidate]:
        conditions = self._conditions(request)
        for offset in count(0, PAGE):
            page = self.store._collection.get(limit=PAGE, offset=offset, include=list(_COLUMNS), **conditions)
            yield from map(self._candidate, *(page[name] for name in ("ids", *_COLUMNS)))
            if len(page["ids"]) < PAGE:
                return

    def count(self, request: Request) -> int | None:
        return None if self._conditions(request) else self.store._collection.count()
