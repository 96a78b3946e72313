"""A filter on the copy of a store means what it meant to that store.

The stores differ on missing keys, on lists and on values of another type than the filter's.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from llama_index.core.vector_stores import FilterOperator, MetadataFilter
from llama_index.core.vector_stores.types import MetadataFilters
from llama_index.core.vector_stores.utils import build_metadata_filter_fn

from muss_rag.llama_index.filters import SOURCE_NAMES, index_filter, on_key
from muss_rag.stores.backend import SOURCE_KEY

Holds = Callable[[str, Any, dict[str, Any], str], bool | None]
"""Whether an operator with its value passes some metadata's key. None if that is not known."""

ORDERINGS = ("<", "<=", ">", ">=")
COMPARISONS = ("==", "!=", "in", "nin", *ORDERINGS)
# Text that some stores read as a number.
NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")


class Dialect:
    def __init__(self, holds: Holds, metadatas: Iterable[dict[str, Any]]) -> None:
        self._holds = holds
        self._types: dict[str, set[type]] = defaultdict(set, {SOURCE_KEY: {str}})
        for metadata in metadatas:
            for key, value in metadata.items():
                if value is not None:
                    self._types[key].add(type(value))

    def __call__(self, filters: Any) -> Any:
        return index_filter(filters, self._condition)

    def _condition(self, filter: MetadataFilter, is_negated: bool) -> Any:
        name = FilterOperator(filter.operator).value

        def passes(metadata: dict[str, Any]) -> bool:
            # LlamaIndex writes a node's source under these names, over whatever they held.
            stored = metadata | dict.fromkeys(SOURCE_NAMES, metadata.get(SOURCE_KEY, "None"))
            verdict = self._holds(name, filter.value, stored, filter.key)
            return is_negated if verdict is None else verdict  # In doubt, the passage stays out.

        key = SOURCE_KEY if filter.key in SOURCE_NAMES else filter.key
        if not self._is_plain(key, name, filter.value):
            return passes
        fast = on_key(key, filter)
        return {"$or": [{key: None}, fast]} if passes({}) else {"$and": [{key: {"$ne": None}}, fast]}

    def _is_plain(self, key: str, name: str, wanted: Any) -> bool:
        """Whether all stores agree wherever the key is there, so that the index's fast filters can serve."""
        if name not in COMPARISONS or isinstance(wanted, list) != (name in ("in", "nin")):
            return False
        types = set(map(type, wanted if isinstance(wanted, list) else [wanted]))
        if isinstance(wanted, str) and name != "==" and NUMBER.fullmatch(wanted):
            return False
        if name in ORDERINGS and types == {int}:
            return self._types.get(key, {str}) <= {int, float}
        return len(types) == 1 and self._types.get(key) == types


def in_memory(name: str, wanted: Any, metadata: dict[str, Any], key: str) -> bool | None:
    """As `SimpleVectorStore` has it."""
    filters = MetadataFilters(filters=[MetadataFilter(key=key, operator=FilterOperator(name), value=wanted)])
    try:
        return build_metadata_filter_fn(lambda _: metadata, filters)("")
    except TypeError:
        return None


def in_any_store(name: str, wanted: Any, metadata: dict[str, Any], key: str) -> bool | None:
    """Only what the stores agree on."""
    if (value := metadata.get(key)) is None:
        return True if name == "is_empty" else None
    types = {type(each) for each in (value, *(wanted if isinstance(wanted, list) else [wanted]))}
    if name in COMPARISONS:
        is_agreed = len(types) == 1 or types == {int, float}
    else:
        is_agreed = isinstance(value, list) != name.startswith("text_match")
    return in_memory(name, wanted, metadata, key) if is_agreed else None
