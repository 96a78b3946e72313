"""`RedisVectorStore` of langchain-redis."""

from collections.abc import Iterator
from typing import Any, ClassVar

from muss_rag.langchain.stores.general import DocumentAdapter, candidate
from muss_rag.stores.adapters.base import PAGE, Answer, Candidate, Request

# On the server, and for one command. The client's own time-out still holds.
_NO_TIMEOUT = 0


class Redis(DocumentAdapter):
    argument_names = ("distance_threshold", "sort_by", "return_metadata", "return_all")
    needs = ("_query_builder", "_build_document_from_result")
    clients: ClassVar = {"index": "redisvl"}
    largest_answer = 10_000

    def __init__(self, store: Any) -> None:
        from redisvl.query.filter import FilterExpression

        super().__init__(store)
        self.filter_types = (FilterExpression, str)

    def orders_by_cosine(self, request: Request) -> bool:
        return self.store.config.distance_metric.upper() == "COSINE" and "sort_by" not in request.arguments

    def fetch(self, request: Request, size: int) -> Answer:
        query = self._query(request, size)
        found, cure = self.store.index.query(query), None
        is_short = len(found) < size and "distance_threshold" not in request.arguments
        if is_short and len(found) < self.count(request):
            # By default Redis answers a search that timed out with what it had found so far.
            found = self.store.index.query(query.timeout(_NO_TIMEOUT))
            cure = "Raise the EF_RUNTIME of its index"
        return Answer(self._candidates(request, [each["id"] for each in found]), cure=cure)

    def _query(self, request: Request, size: int) -> Any:
        """The store's own, which keeps apart the indexes that share a prefix."""
        given = {name: request.arguments.get(name) for name in ("distance_threshold", "sort_by")}
        return self.store._query_builder(request.vector.tolist(), size, filter=request.filter, **given)

    def _condition(self, request: Request) -> str:
        return str(self.store._query_builder([0.0], filter=request.filter).filter)

    def stored(self, request: Request) -> Iterator[Candidate]:
        from redis.commands.search.aggregation import AggregateRequest

        # A search cannot be paged past 10,000 results. A cursor can.
        index = self.store.index.client.ft(self.store.index.name)
        listing = AggregateRequest(self._condition(request)).load("@__key").dialect(2)
        page = index.aggregate(listing.cursor(count=PAGE))
        while True:
            yield from self._candidates(request, [_as_text(row[1]) for row in page.rows])
            if not page.cursor.cid:
                return
            page = index.aggregate(page.cursor)

    def count(self, request: Request) -> int:
        from redisvl.query import CountQuery

        return self.store.index.query(CountQuery(self._condition(request)).timeout(_NO_TIMEOUT))

    def _candidates(self, request: Request, keys: list[str]) -> list[Candidate]:
        config, client = self.store.config, self.store.index.client
        is_hash = config.storage_type == "hash"
        with (client if is_hash else client.json()).pipeline(transaction=False) as pipeline:
            for key in keys:
                pipeline.hgetall(key) if is_hash else pipeline.get(key, ".")
            entries = pipeline.execute()
        # One that is gone was deleted after the search.
        return [
            self._candidate(request, key, entry) for key, entry in zip(keys, entries, strict=True) if entry
        ]

    def _candidate(self, request: Request, key: str, entry: dict[Any, Any]) -> Candidate:
        entry = {_as_text(name): value for name, value in entry.items()}
        vector = self.store.convert_vector(entry)
        del entry[self.store.config.embedding_field]
        document = self.store._build_document_from_result({name: _as_text(entry[name]) for name in entry})
        if not request.arguments.get("return_metadata", True):
            document.metadata = {}
        return candidate(document, vector, key.removeprefix(f"{self.store.key_prefix}:"))


def _as_text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
