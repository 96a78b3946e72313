"""`MetadataFilters` in the dialect of an index."""

from collections.abc import Callable
from typing import Any, cast

from llama_index.core.vector_stores import FilterCondition, FilterOperator, MetadataFilter, MetadataFilters
from llama_index.core.vector_stores.utils import build_metadata_filter_fn

from muss_rag.errors import InputError
from muss_rag.index.storage.reading_order import SOURCE_KEY

_ORDERINGS = {
    FilterOperator.GT: "$gt",
    FilterOperator.GTE: "$gte",
    FilterOperator.LT: "$lt",
    FilterOperator.LTE: "$lte",
}
_MEMBERSHIPS = {
    FilterOperator.EQ: "$in",
    FilterOperator.IN: "$in",
    FilterOperator.NE: "$nin",
    FilterOperator.NIN: "$nin",
}
# LlamaIndex's stores let a filter name a node's source document by any of these.
_SOURCE_NAMES = ("ref_doc_id", "doc_id", "document_id")


def index_filter(filters: Any) -> Any:
    """Anything but LlamaIndex's filters is returned as it is."""
    if isinstance(filters, MetadataFilter):
        return _condition(filters)
    if not isinstance(filters, MetadataFilters):
        return filters
    if not (parts := [index_filter(part) for part in filters.filters]):
        return {}
    condition = filters.condition or FilterCondition.AND
    if condition == FilterCondition.NOT:
        return {"$not": {"$or": parts}}
    return {f"${FilterCondition(condition).value}": parts}


def restriction(
    filters: Any, node_ids: list[str] | None, doc_ids: list[str] | None = None, *more: Any
) -> Any:
    """One filter for them all. An empty list of ids allows nothing."""
    parts = [index_filter(each) for each in (filters, *more) if each is not None]
    parts += [
        {key: {"$in": ids}} for key, ids in (("$id", node_ids), (SOURCE_KEY, doc_ids)) if ids is not None
    ]
    return {"$and": parts} if parts else None


def _condition(filter: MetadataFilter) -> Any:
    if filter.operator not in list(FilterOperator):
        allowed = ", ".join(operator.value for operator in FilterOperator)
        raise InputError(
            f"Unknown filter operator {filter.operator!r} on {filter.key!r}. Use one of {allowed}."
        )
    if filter.key not in _SOURCE_NAMES:
        return _on_key(filter.key, filter)
    own = {filter.key: {"$exists": True}}
    return {
        "$or": [
            {"$and": [own, _on_key(filter.key, filter)]},
            {"$and": [{"$not": own}, _on_key(SOURCE_KEY, filter)]},
        ]
    }


def _on_key(key: str, filter: MetadataFilter) -> Any:
    operator, value = filter.operator, filter.value
    if operator in _ORDERINGS:
        return {key: {_ORDERINGS[operator]: value}}
    if operator in (FilterOperator.EQ, FilterOperator.NE) and value is not None:
        return {key: {_MEMBERSHIPS[operator]: _with_booleans([value])}}
    if operator in (FilterOperator.IN, FilterOperator.NIN) and isinstance(value, list):
        return {key: {_MEMBERSHIPS[operator]: _with_booleans(value)}}
    return _predicate(filter.model_copy(update={"key": key}))


def _with_booleans(values: list[Any]) -> list[Any]:
    """A `MetadataFilter` cannot hold True, so people write 1."""
    return [*values, *(bool(value) for value in values if value in (0, 1))]


def _predicate(filter: MetadataFilter) -> Callable[[dict[str, Any]], bool]:
    """LlamaIndex's own test, for the operators that look inside strings and lists."""
    # It reaches a node's metadata through a look-up, which here is the identity.
    test: Any = build_metadata_filter_fn(
        cast(Any, lambda metadata: metadata), MetadataFilters(filters=[filter])
    )

    def matches(metadata: dict[str, Any]) -> bool:
        try:
            return test(metadata)
        except TypeError as error:
            raise InputError(
                f"The filter {filter.key} {FilterOperator(filter.operator).value} {filter.value!r} cannot "
                f"be applied to the value {metadata.get(filter.key)!r}: {error}."
            ) from error

    return matches
