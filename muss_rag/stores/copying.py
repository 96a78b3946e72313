"""`copy=True`: every passage of a store, or an error."""

import reprlib
from dataclasses import replace

import numpy as np

from muss_rag.embedding import Embedder
from muss_rag.errors import InputError, MUSSError, StorageError
from muss_rag.stores.adapters.base import Adapter, Candidate, OwnSearch, Request
from muss_rag.stores.refusals import is_outage

_CURE = "Leave it out, or build the retriever from the documents themselves."
ANY_QUERY = "passage"


class NotListedError(Exception):
    """The store's own search did not give all that it can find. The message says why."""


def every_passage(adapter: Adapter, request: Request, embedder: Embedder) -> list[Candidate]:
    """Those that match."""
    try:
        if adapter.can_copy is False:
            raise NotImplementedError
        if isinstance(adapter, OwnSearch):
            passages = _found_by_its_search(adapter, request, embedder)
        else:
            passages = _listed(adapter, request)
    except NotImplementedError as error:
        if adapter.overridden:
            raise NotListedError("its passages cannot be counted") from error
        raise InputError(
            f"copy=True needs a store that can list all its passages, and {adapter.name} cannot. {_CURE}"
        ) from error
    return _each_once(adapter, [each for each in passages if each.is_eligible])


def _listed(adapter: Adapter, request: Request) -> list[Candidate]:
    """They are checked against the store's count from before and after the reading."""
    try:
        before = adapter.count(request)
        passages = [_compact(each) for each in adapter.stored(request)]
        after = adapter.count(request)
    except ValueError as error:
        if isinstance(error, MUSSError) or is_outage(error):
            raise
        raise InputError(
            f"{adapter.name} refused to list its passages with the filter "
            f"{reprlib.repr(request.filter)}: {error}"
        ) from error
    if before != after:
        raise StorageError(
            f"{adapter.name} went from {before:,} to {after:,} passages while it was being copied. Copy it "
            "when nothing writes to it, or leave copy=True out."
        )
    if after is not None and after != len(passages):
        raise InputError(
            f"{adapter.name} has {after:,} passages and listed {len(passages):,}, so copy=True cannot make "
            f"a whole copy. {_CURE}"
        )
    return passages


def _found_by_its_search(adapter: OwnSearch, request: Request, embedder: Embedder) -> list[Candidate]:
    """It is asked for more than the whole store holds, and then from the far end of that answer.

    A search that is cut short finds other passages the second time.
    """
    if adapter.is_async_only:
        raise NotListedError("its async search has code that only an async call can reach")
    superset = [_compact(each) for each in adapter.superset()]
    if (size := len(superset) + 1) > adapter.largest_answer:
        raise NotListedError(f"its search gives at most {adapter.largest_answer:,} passages")
    try:
        vector = embedder.embed_query(ANY_QUERY) if adapter.needs_vector else np.empty(0)
        found = adapter.fetch(replace(request, text=ANY_QUERY, vector=vector), size).candidates
        farthest = replace(request, text=found[-1].text if found else ANY_QUERY, vector=-vector)
        again = adapter.fetch(farthest, size).candidates
    except Exception as error:
        if isinstance(error, MUSSError | Warning) or is_outage(error):
            raise
        raise NotListedError(f"its search refused to give {size:,} passages ({error!r})") from error
    first, second = ({(each.id, each.text) for each in answer} for answer in (found, again))
    if len(first | second) >= size:
        raise NotImplementedError
    if first != second:
        raise NotListedError(f"its search stops at about {len(found):,} passages")
    vectors = {(id, each.text): each.vector for each in superset for id in (each.id, "")}
    for each in found:
        each.vector = vectors.get((each.id, each.text), each.vector)
    return found


def _compact(passage: Candidate) -> Candidate:
    """A list of floats takes eight times the memory."""
    if isinstance(passage.vector, list):
        passage.vector = np.array(passage.vector, np.float32)
    return passage


def _each_once(adapter: Adapter, passages: list[Candidate]) -> list[Candidate]:
    """Some stores keep two rows for a passage that was added twice. An index has one for each id."""
    by_id: dict[str | int, Candidate] = {}
    for row, passage in enumerate(passages):
        first = by_id.setdefault(passage.id or row, passage)
        if (first.text, first.metadata) != (passage.text, passage.metadata):
            raise InputError(
                f"{adapter.name} has different passages with the id {passage.id!r}, and copy=True would lose "
                f"one of them. {_CURE}"
            )
    return list(by_id.values())
