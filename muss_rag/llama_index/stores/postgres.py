"""LlamaIndex's `PGVectorStore`."""

import json
import operator
import re
from collections.abc import Callable
from typing import Any

from llama_index.core.schema import TextNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters
from sqlalchemy import (
    ColumnElement,
    Float,
    Text,
    and_,
    case,
    cast,
    false,
    func,
    not_,
    or_,
    select,
    true,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB
from sqlalchemy.orm import Session

from muss_rag.errors import InputError
from muss_rag.llama_index.filters import without_empty_groups
from muss_rag.llama_index.stores.dialect import NUMBER
from muss_rag.llama_index.stores.general import MODE, NodeAdapter, is_hybrid, store_arguments, stored_node
from muss_rag.stores.adapters.base import Answer, Candidate, Request
from muss_rag.stores.adapters.postgres import (
    VECTOR,
    Named,
    PostgresAdapter,
    Result,
    Row,
    Table,
    ranked_rows,
    run_in,
    run_in_async,
)
from muss_rag.stores.pool import order_scores

_COLUMNS = ("id", "node_id", "text", "metadata_")
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Postgres(NodeAdapter, PostgresAdapter):
    needs = ("_initialize", "_table_class", "_customize_query_fn")

    def __init__(self, index: Any) -> None:
        super().__init__(index)
        store = self.store
        self.store_argument_names = (
            None if store._customize_query_fn else ("hnsw_ef_search", "ivfflat_probes")
        )
        self.hybrid_names = (MODE, "sparse_top_k") if store.hybrid_search else ()
        self._vector_type = "halfvec" if store.use_halfvec else "vector"

    @staticmethod
    def holds(name: str, wanted: Any, metadata: dict[str, Any], key: str) -> bool:
        """`_condition` in Python. It compares the text of a value, and a missing one passes nothing."""
        if (value := metadata.get(key)) is None or name == "is_empty":
            return value is None and name == "is_empty"
        text = value if isinstance(value, str) else json.dumps(value, default=str)
        texts = set(map(str, wanted if isinstance(wanted, list) else [wanted]))
        members = [
            each for each in (value if isinstance(value, list | dict) else [value]) if isinstance(each, str)
        ]
        if name not in _COMPARISONS:
            return {
                "in": text in texts,
                "nin": text not in texts,
                "any": not texts.isdisjoint(members),
                "all": texts.issubset(members),
                "contains": isinstance(value, list) and str(wanted) in members,
                "text_match": str(wanted) in text,
                "text_match_insensitive": str(wanted).lower() in text.lower(),
            }[name]
        if not _is_number(wanted, name):
            return _COMPARISONS[name](text, wanted)
        return _COMPARISONS[name](float(text), float(wanted)) if NUMBER.fullmatch(text) else name == "!="

    def orders_by_cosine(self, request: Request) -> bool:
        return True

    def fetch(self, request: Request, size: int) -> Answer:
        if not is_hybrid(request):
            return super().fetch(request, size)
        # The store only puts one half after the other. Here each row scores by its rank in both.
        rows: dict[int, Row] = {}
        scores: dict[int, float] = {}
        for half in (self._nearest_rows(request, size), self._matching_rows(request, size)):
            for row, score in zip(half, order_scores(len(half)), strict=True):
                rows[row["id"]], scores[row["id"]] = row, scores.get(row["id"], 0) + score
        best = sorted(rows, key=lambda id: -scores[id])[:size]
        return Answer([self._candidate(rows[id]) for id in best], [scores[id] for id in best])

    def _matching_rows(self, request: Request, size: int) -> list[Row]:
        """Those with any word of the query, as in the store's own hybrid mode."""
        rows, _, vector, _ = self._table(request)
        any_word = "|".join(re.findall(r"\w+(?:\.\w+)*", request.keywords or ""))
        query = func.to_tsquery(cast(cast(self.store.text_search_config, Text), Named("regconfig")), any_word)
        words = self.store._table_class.text_search_tsv
        matching, order = rows.where(words.op("@@")(query)), -func.ts_rank(words, query)
        size = request.arguments.get("sparse_top_k", size)
        return self._run(request, lambda session: ranked_rows(session, matching, vector, order, size))

    def _table(self, request: Request) -> Table:
        model, arguments = self.store._table_class, request.arguments
        rows = select(*(getattr(model, name) for name in _COLUMNS))
        if self.store._customize_query_fn is not None:
            rows = self.store._customize_query_fn(rows, model, **store_arguments(request))
        if request.filter is not None:
            rows = rows.where(_condition(without_empty_groups(request.filter), model.metadata_))
        for name, id in {
            "node_ids": model.node_id,
            "doc_ids": model.metadata_["ref_doc_id"].astext,
        }.items():
            if name in arguments:
                rows = rows.where(id == func.any(_texts(arguments[name])))
        return Table(rows, model.id, model.embedding)

    def _settings(self, request: Request) -> dict[str, Any]:
        given = (self.store.hnsw_kwargs or {}) | store_arguments(request)
        names = {"hnsw.ef_search": "hnsw_ef_search", "ivfflat.probes": "ivfflat_probes"}
        return {setting: given[name] for setting, name in names.items() if given.get(name)}

    def _run(self, request: Request, work: Callable[[Session], Result]) -> Result:
        self.store._initialize()
        if request.wait:
            return run_in_async(self.store._async_session, request, work)
        return run_in(self.store._session, work)

    def _candidate(self, row: Row) -> Candidate:
        metadata = row["metadata_"] or {}
        if "_node_content" in metadata:
            node = stored_node(row["node_id"], row["text"], metadata)
        else:
            node = TextNode(id_=row["node_id"], text=row["text"], metadata=metadata)
        if custom := {name: row[name] for name in row if name not in (*_COLUMNS, VECTOR, "distance")}:
            node.metadata["custom_fields"] = custom
        return self._node_candidate(node, row[VECTOR])


def _condition(filter: MetadataFilters | MetadataFilter, metadata: Any) -> ColumnElement[bool]:
    """The store's own filters, but with keys and values as parameters: it writes them into the SQL."""
    if isinstance(filter, MetadataFilters):
        if not (parts := [_condition(part, metadata) for part in filter.filters]):
            return true()
        if filter.condition == "not":
            return not_(func.coalesce(or_(*parts), false()))
        return or_(*parts) if filter.condition == "or" else and_(*parts)
    name, value = getattr(filter.operator, "value", filter.operator), filter.value
    text, whole = metadata[filter.key].astext, cast(metadata[filter.key], JSONB)
    values = value if isinstance(value, list) else [value]
    match name:
        case "is_empty":
            return text.is_(None)
        case "in":
            return text == func.any(_texts(values))
        case "nin":
            return text != func.all(_texts(values))
        case "any":
            return whole.has_any(_texts(values))
        case "all":
            return whole.has_all(_texts(values))
        case "contains":
            return whole.contains([str(value)])
        case "text_match":
            return text.contains(str(value), autoescape=True)
        case "text_match_insensitive":
            return text.icontains(str(value), autoescape=True)
    if name not in _COMPARISONS or isinstance(value, list):
        raise InputError(
            f"Postgres cannot filter {filter.key!r} by {name!r} {value!r}. Use a FilterOperator that fits."
        )
    if not _is_number(value, name):
        return _COMPARISONS[name](text, value)  # type: ignore[arg-type]
    if name == "!=" and isinstance(value, str):  # The store would fail on a row that holds no number.
        return case(
            (text.regexp_match(f"^{NUMBER.pattern}$"), cast(text, Float) != float(value)), else_=text != value
        )
    return _COMPARISONS[name](cast(text, Float), float(value))  # type: ignore[arg-type]


def _is_number(value: Any, operator: str) -> bool:
    """The store reads "007" as 7. For `==` it stays text here, since the two may be different tenants."""
    return operator != "==" and bool(NUMBER.fullmatch(value)) if isinstance(value, str) else value is not None


def _texts(values: list[Any]) -> ColumnElement[Any]:
    return cast([str(value) for value in values], ARRAY(Text))
