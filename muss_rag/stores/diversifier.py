"""The options and the work of LangChain's compressor and LlamaIndex's postprocessor."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

from numpy.typing import ArrayLike
from pydantic import Field, PrivateAttr

from muss_rag._checks import as_query_text, check_flag, check_names
from muss_rag._runtime import Wait, beside_the_loop
from muss_rag.embedding import resolve_embedder
from muss_rag.embedding.cache import VectorCache
from muss_rag.errors import InputError
from muss_rag.index import Hit
from muss_rag.index.filters.matching import matches
from muss_rag.index.filters.tree import parse_filter
from muss_rag.retrieval.options import CheckedOptions, refuse_without_an_index
from muss_rag.retrieval.pipeline import retrieve
from muss_rag.stores.adapters.base import Candidate
from muss_rag.stores.backend import checked_score_by
from muss_rag.stores.fields import OptionFields, checked_fields, given_options
from muss_rag.stores.pool import FoundList, Query, order_scores

Picks = list[tuple[int, Hit]]
"""Places in the given list, each with its hit."""


class Diversifier(OptionFields):
    embedder: Any = Field(default=None, exclude=True)
    lambda_mult: float = CheckedOptions.lambda_mult
    criterion: str = CheckedOptions.criterion
    quality: str = "cosine"
    reembed: bool = True

    _cache: tuple[Any, VectorCache] | None = PrivateAttr(default=None)

    def __init__(self, **fields: Any) -> None:
        # Checked before pydantic, which would read "3" as 3 and wrap our errors in its own.
        check_names(type(self).__name__, fields, type(self).model_fields)
        self._checked(given_options(fields, fields))
        check_flag("reembed", fields.get("reembed", True))
        if fields.get("score_by") is not None:
            checked_score_by(fields["score_by"])
        with checked_fields(type(self).__name__):
            super().__init__(**fields)
        self._vectors()

    @classmethod
    def _in_dialect(cls, filter: Any) -> Any:
        """The filter as an index takes it."""
        return filter

    @classmethod
    def _checked(cls, options: Mapping[str, Any]) -> CheckedOptions:
        owner = f"{cls.__name__} has only the passages that it is given"
        refuse_without_an_index(options, owner, "Use a MUSSRetriever", also=("second_hop",))
        checked = CheckedOptions.of(options)
        if checked.filter is not None:
            checked.filter = parse_filter(cls._in_dialect(checked.filter))
        return checked

    def _vectors(self) -> VectorCache:
        """The cache of the present embedder: the field can be assigned to."""
        if self._cache is None or self._cache[0] is not self.embedder:
            self._cache = self.embedder, VectorCache(resolve_embedder(self.embedder))
        return self._cache[1]

    def _diversify(
        self,
        text: str,
        vector: ArrayLike | None,
        given: Sequence[Candidate],
        needs_cosines: bool,
        wait: Wait | None = None,
    ) -> Picks:
        options = self._checked(self._options())
        source = FoundList(
            text, Query(self._vectors(), as_query_text(text), vector, wait), options, self.reembed
        )
        allowed = {
            place: replace(each, payload=place)
            for place, each in enumerate(given)
            if options.filter is None or matches(options.filter, each.id or None, each.metadata_with_source)
        }
        if not allowed:
            return []
        passages, scores = list(allowed.values()), self._scores(allowed)
        if scores is not None and source.goes_by_order(passages):
            order = sorted(range(len(scores)), key=scores.__getitem__, reverse=True)
            passages = [passages[row] for row in order]
            scores = None if self.quality == "order" else [scores[row] for row in order]
        trace = retrieve(source.hold_passages(passages, scores), source.options)
        return [(hit.payload, hit) for hit in source.hits(trace.picked, trace.confidences, needs_cosines)]

    async def _adiversify(
        self, text: str, vector: ArrayLike | None, given: Sequence[Candidate], needs_cosines: bool
    ) -> Picks:
        return await beside_the_loop(partial(self._diversify, text, vector, given, needs_cosines))

    def _scores(self, allowed: dict[int, Candidate]) -> list[float] | None:
        if self.quality == "cosine":
            return None
        if self.quality == "order":
            return order_scores(len(allowed))
        for place, each in allowed.items():
            if not isinstance(each.score, Real):
                raise InputError(
                    f"The score of candidate {place} is {each.score!r}, and must be a number. Where "
                    'candidates have no scores, use quality="order" or quality="cosine".'
                )
        return [each.score for each in allowed.values()]
