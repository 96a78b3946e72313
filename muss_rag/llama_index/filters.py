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
SOURCE_NAMES = ("ref_doc_id", "doc_id", "document_id")


Leaf = Callable[[MetadataFilter, bool], Any]
"""Translates one condition, given whether it stands under a negation."""


def index_filter(filters: Any, leaf: Leaf | None = None) -> Any:
    """Anything but LlamaIndex's filters is returned as it is."""

    def translated(part: MetadataFilters | MetadataFilter, is_negated: bool) -> Any:
        if isinstance(part, MetadataFilter):
            _check_operator(part)
            return leaf(part, is_negated) if leaf else _condition(part)
        is_not = part.condition == FilterCondition.NOT
        if not (parts := [translated(each, is_negated != is_not) for each in part.filters]):
            return {}
        if is_not:
            return {"$not": {"$or": parts}}
        return {f"${FilterCondition(part.condition or FilterCondition.AND).value}": parts}

    is_theirs = isinstance(filters, MetadataFilters | MetadataFilter)
    return translated(without_empty_groups(filters), False) if is_theirs else filters


def without_empty_groups(filters: Any, is_under_not: bool = False) -> Any:
    """The stores pass over an empty group, so `OR(a, OR())` is `a`, and not everything.

    They differ on a group that holds only empty ones. It is passed over too, or under NOT counts as true:
    whichever lets less through.
    """
    if not isinstance(filters, MetadataFilters):
        return filters
    is_under_not = is_under_not or filters.condition == FilterCondition.NOT
    parts = [without_empty_groups(each, is_under_not) for each in filters.filters if not _is_empty(each)]
    return filters.model_copy(
        update={"filters": [each for each in parts if is_under_not or not _is_empty(each)]}
    )


def _is_empty(filters: Any) -> bool:
    return isinstance(filters, MetadataFilters) and not filters.filters


def restriction(
    filters: Any, node_ids: list[str] | None, doc_ids: list[str] | None = None, *more: Any
) -> Any:
    """One filter for them all. An empty list of ids allows nothing."""
    parts = [index_filter(each) for each in (filters, *more) if each is not None]
    parts += [
        {key: {"$in": ids}} for key, ids in (("$id", node_ids), (SOURCE_KEY, doc_ids)) if ids is not None
    ]
    return {"$and": parts} if parts else None


def _check_operator(filter: MetadataFilter) -> None:
    if filter.operator not in list(FilterOperator):
        allowed = ", ".join(operator.value for operator in FilterOperator)
        raise InputError(
            f"Unknown filter operator {filter.operator!r} on {filter.key!r}. Use one of {allowed}."
        )


def _condition(filter: MetadataFilter) -> Any:
    if filter.key not in SOURCE_NAMES:
        return on_key(filter.key, filter)
    own = {filter.key: {"$exists": True}}
    return {
        "$or": [
            {"$and": [own, on_key(filter.key, filter)]},
            {"$and": [{"$not": own}, on_key(SOURCE_KEY, filter)]},
        ]
    }


def on_key(key: str, filter: MetadataFilter) -> Any:
    operator, value = filter.operator, filter.value
    if operator in _ORDERINGS:
        return {key: {_ORDERINGS[operator]: value}}
    if operator in (FilterOperator.EQ, FilterOperator.NE) and value is not None:
        return {key: {_MEMBERSHIPS[operator]: _with_booleans([value])}}
    if operator in (FilterOperator.IN, FilterOperator.NIN) and isinstance(value, list):
        return {key: {_MEMBERSHIPS[operator]: _with_booleans(value)}}
    return predicate(filter.model_copy(update={"key": key}))


def _with_booleans(values: list[Any]) -> list[Any]:
    """A `MetadataFilter` cannot hold True, so people write 1."""
    return [*values, *(bool(value) for value in values if value in (0, 1))]


def predicate(filter: MetadataFilter) -> Callable[[dict[str, Any]], bool]:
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
