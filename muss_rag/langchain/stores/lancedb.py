"""LangChain's `LanceDB`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from muss_rag._checks import check_choice
from muss_rag.errors import InputError
from muss_rag.langchain.stores.general import DocumentAdapter
from muss_rag.stores.adapters.base import PAGE, Answer, Candidate, Request

_COLUMN = re.compile(r"(\w+|`[^`]+`)(\.(\w+|`[^`]+`))*")


class LanceDB(DocumentAdapter):
    argument_names = ("prefilter", "metrics", "name", "fts", "query_type")
    filter_types = (str, dict)
    needs = ("_connection", "_table_name", "_vector_key", "_text_key", "_id_key")
    clients: ClassVar = {"_connection": "lancedb"}

    def scope(self, options: Mapping[str, Any]) -> Request:
        scope = super().scope(options)
        check_choice("query_type", scope.arguments.get("query_type", "vector"), ["vector"])
        if scope.arguments.get("fts"):
            raise InputError(f"fts={scope.arguments['fts']!r} has no effect on {self.name}. Leave it out.")
        return scope

    def orders_by_cosine(self, request: Request) -> bool:
        return request.arguments.get("metrics") == "cosine"

    def fetch(self, request: Request, size: int) -> Answer:
        if (table := self._table(request)) is None:
            return Answer([])
        search = table.search(request.vector, vector_column_name=self.store._vector_key).limit(size)
        if metric := request.arguments.get("metrics"):
            search = search.metric(metric)
        # LangChain filters after the cut unless told otherwise, and so loses the matches of a rare filter.
        prefilter = request.arguments.get("prefilter", True)
        if condition := _condition(request.filter):
            search = search.where(condition, prefilter=prefilter)
        found = search.to_arrow()
        if condition and not prefilter:
            return Answer(self._candidates(found), cure="Pass prefilter=True")
        if len(found) < size and len(found) < table.count_rows(condition):
            found = search.bypass_vector_index().to_arrow()
        return Answer(self._candidates(found))

    def stored(self, request: Request) -> Iterator[Candidate]:
        if (table := self._table(request)) is not None:
            search, condition = table.search().limit(None), _condition(request.filter)
            for page in (search.where(condition) if condition else search).to_batches(PAGE):
                yield from self._candidates(page)

    def count(self, request: Request) -> int:
        table = self._table(request)
        return 0 if table is None else table.count_rows(_condition(request.filter))

    def _table(self, request: Request) -> Any:
        """None before the first document. The store's own `get_table` gives None for any error."""
        try:
            return self.store._connection.open_table(request.arguments.get("name") or self.store._table_name)
        except ValueError as error:
            if "not found" in str(error) and "name" not in request.arguments:
                return None
            raise

    def _candidates(self, found: Any) -> list[Candidate]:
        def cells(name: str) -> list[Any]:
            return found[name].to_pylist() if name in found.schema.names else [None] * len(found)

        store = self.store
        vectors = found[store._vector_key].to_numpy(zero_copy_only=False)
        return [
            Candidate(
                "" if id is None else str(id),
                text or "",
                metadata or {},
                vector,
                is_eligible=text is not None,
            )
            for id, text, metadata, vector in zip(
                cells(store._id_key), cells(store._text_key), cells("metadata"), vectors, strict=True
            )
        ]


def _condition(filter: str | dict[str, Any] | None) -> str | None:
    """A string is SQL already. A dictionary's values are quoted, since this SQL takes no parameters."""
    if not isinstance(filter, dict):
        return filter or None
    for key, value in filter.items():
        if not _COLUMN.fullmatch(key) or isinstance(value, dict | list):
            raise InputError(
                f'LanceDB takes a column and a value, as in {{"metadata.lang": "fr"}}, and got '
                f"{key!r}: {value!r}. For anything else, give the filter as a string of SQL."
            )
    quoted = {key: str(value).replace("'", "''") for key, value in filter.items()}
    return " AND ".join(f"{key} = '{value}'" for key, value in quoted.items()) or None
