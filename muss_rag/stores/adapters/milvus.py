"""A Milvus collection, in Milvus Lite or on a server."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

from muss_rag.stores.adapters.base import PAGE, Adapter, Answer, Candidate, Request

# Milvus takes no larger nprobe, and lowers this one to the index's number of lists.
_ALL_LISTS = 65536


class MilvusAdapter(Adapter):
    largest_answer = 16384
    clients: ClassVar = {"client": "pymilvus"}

    @property
    @abstractmethod
    def _vector_field(self) -> str: ...

    @abstractmethod
    def _expression(self, request: Request) -> str:
        """The filter. An empty one matches everything."""

    @abstractmethod
    def _output_fields(self) -> list[str]:
        """What a passage is made from, but for its vector."""

    @abstractmethod
    def _search_settings(self, request: Request) -> dict[str, Any]:
        """The user's `search_params` for the dense vectors."""

    @abstractmethod
    def _further(self, request: Request) -> dict[str, Any]:
        """Arguments for every call of the client, such as `partition_names` and `timeout`."""

    @abstractmethod
    def _candidate(self, entity: dict[str, Any]) -> Candidate: ...

    def orders_by_cosine(self, request: Request) -> bool:
        return self._search_settings(request).get("metric_type") == "COSINE"

    def fetch(self, request: Request, size: int) -> Answer:
        settings = self._search_settings(request)
        hits = self._search(request, size, widened(settings, size))
        if len(hits) < size and len(hits) < self.count(request):
            hits = self._search(request, size, widened(settings, size, nprobe=_ALL_LISTS))
            return Answer(self._candidates(hits), cure="Widen the search in the store's search parameters")
        return Answer(self._candidates(hits))

    def _search(self, request: Request, size: int, settings: dict[str, Any]) -> list[Any]:
        return self.store.client.search(
            self.store.collection_name,
            data=[request.vector.tolist()],
            anns_field=self._vector_field,
            search_params=settings,
            filter=self._expression(request),
            limit=size,
            output_fields=[*self._output_fields(), self._vector_field],
            **self._further(request),
        )[0]

    def _fused(
        self, request: Request, size: int, searches: list[tuple[str, Any, dict[str, Any]]], ranker: Any
    ) -> Answer:
        """A hybrid search. Each of the `searches` is a field, its query and its `search_params`."""
        from pymilvus import AnnSearchRequest

        expression = self._expression(request) or None
        hits = self.store.client.hybrid_search(
            self.store.collection_name,
            [
                AnnSearchRequest([query], field, widened(settings, size), size, expression)
                for field, query, settings in searches
            ],
            ranker=ranker,
            limit=size,
            output_fields=[*self._output_fields(), self._vector_field],
            **self._further(request),
        )[0]
        is_short = len(hits) < size and len(hits) < self.count(request)
        cure = "Raise nprobe in the store's search parameters" if is_short else None
        return Answer(self._candidates(hits), [hit["distance"] for hit in hits], cure)

    def _candidates(self, hits: list[Any]) -> list[Candidate]:
        return [self._candidate(dict(hit["entity"])) for hit in hits]

    def stored(self, request: Request) -> Iterator[Candidate]:
        # An offset cannot pass 16,384. The iterator pages by the primary key.
        pages = self.store.client.query_iterator(
            self.store.collection_name,
            batch_size=PAGE,
            filter=self._expression(request),
            output_fields=[*self._output_fields(), self._vector_field],
            **self._for_listing(request),
        )
        try:
            while page := pages.next():
                yield from (self._candidate(dict(entity)) for entity in page)
        finally:
            pages.close()

    def count(self, request: Request) -> int:
        rows = self.store.client.query(
            self.store.collection_name,
            filter=self._expression(request),
            output_fields=["count(*)"],
            **self._for_listing(request),
        )
        return rows[0]["count(*)"]

    def _for_listing(self, request: Request) -> dict[str, Any]:
        names = ("partition_names", "namespace", "timeout", "consistency_level", "filter_params")
        return {name: value for name, value in self._further(request).items() if name in names}


def widened(settings: dict[str, Any], size: int, **more: int) -> dict[str, Any]:
    """A copy of some `search_params`. Milvus refuses a graph search that is narrower than its limit."""
    wider = {name: max(value, size) for name, value in settings.items() if name in ("ef", "search_list")}
    if "params" in settings:
        return {**settings, **wider, "params": widened(settings["params"], size, **more)}
    return {**settings, **wider, **more}


def both(*expressions: str | None) -> str:
    return " and ".join(f"({each})" for each in expressions if each)
