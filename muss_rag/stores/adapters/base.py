"""What a live store asks of an adapter."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from heapq import nlargest
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from muss_rag._arrays import Vectors
from muss_rag._runtime import Wait, on_a_new_loop
from muss_rag.index import MUSSIndex
from muss_rag.stores.backend import SOURCE_KEY

# How many passages are read in one call, when a store is copied.
PAGE = 1000
UNKNOWN_INDEX_CURE = "If more match, raise the ef_search, nprobe or num_candidates of its index"
TRUST = "if its own code restricts nothing, trust_subclass=True reads its data directly"


@dataclass(slots=True)
class Candidate:
    id: str
    text: str
    metadata: dict[str, Any]
    vector: ArrayLike | None = None
    payload: Any = None
    embedded_text: str | None = None
    """What the store embedded, where that is not `text`."""
    is_eligible: bool = True
    """An entry without text, or outside the ids, counts towards a full answer and is never returned."""
    source: str | None = None
    """The id of a node's source document."""
    score: Any = None
    """In a given list, the relevance that it came with."""

    @property
    def metadata_with_source(self) -> dict[str, Any]:
        return self.metadata | {SOURCE_KEY: self.source} if self.source else self.metadata


@dataclass(frozen=True)
class Request:
    """The filter and the further arguments in the store's own dialect, and in a search the query."""

    filter: Any = None
    arguments: dict[str, Any] = field(default_factory=dict)
    allows_nothing: bool = False
    """Then the store is not asked at all."""
    text: str | None = None
    vector: Vectors = field(default_factory=lambda: np.empty(0))
    keywords: str | None = None
    """The text for a hybrid store's keyword half. None asks for vectors alone."""
    wait: Wait | None = None
    """In an async search: runs a coroutine on the caller's event loop, and returns its result."""


class Answer(NamedTuple):
    candidates: list[Candidate]
    """Best first. Fewer than were asked for means that no more match, unless there is a `cure`."""
    scores: list[float] | None = None
    """The store's own relevance, where it is more than the vectors': a hybrid search's."""
    cure: str | None = None
    """If a short answer may have left passages out: the setting that would bring them."""


class Adapter(ABC):
    """It never changes the store or its connections, and never turns an error into a short answer."""

    argument_names: tuple[str, ...] = ()
    """The store's own arguments, which a retriever takes beside the search options."""
    filter_types: tuple[type, ...] = (object,)
    needs: ClassVar[tuple[str, ...]] = ()
    """The store's private names that are used. Without one of them it is asked through its own search."""
    clients: ClassVar[Mapping[str, str]] = {}
    """The store's attributes that are called in other ways than it calls them, each with its package."""
    overridden: Collection[str] = ()
    """What the store has of its own on the way of a search."""
    misfit: str | None = None
    """Why the adapter for the store's class does not fit its library's version."""
    needs_vector = True
    """False if the store is asked by the query's text alone."""
    largest_answer = 1 << 30
    can_copy: bool | None = True
    """None if only trying can tell. Then no message advises it."""

    def __init__(self, store: Any) -> None:
        self.store = store
        self.name = type(store).__name__

    @classmethod
    def suits(cls, store: Any) -> bool:
        """False for a store of the right class that has no dense vectors."""
        return True

    def arguments_among(self, options: Mapping[str, Any]) -> tuple[str, ...]:
        """The names of the store's own arguments, as far as these options need them."""
        return self.argument_names

    def scope(self, options: Mapping[str, Any]) -> Request:
        """The filter and the store's own arguments among the options, checked."""
        names = self.arguments_among(options)
        return Request(
            options.get("filter"), {name: options[name] for name in names if options.get(name) is not None}
        )

    def check_sent(self, request: Request) -> None:  # noqa: B027
        """Raise for a filter argument that would be dropped on its way to the store."""

    def orders_by_cosine(self, request: Request) -> bool:
        """Whether it is certain that a later candidate never has a higher cosine."""
        return False

    @abstractmethod
    def fetch(self, request: Request, size: int) -> Answer:
        """The `size` nearest passages that match."""

    def stored(self, request: Request) -> Iterator[Candidate]:
        """Every passage that matches, read in pages. Only where it `can_copy`."""
        raise NotImplementedError

    def count(self, request: Request) -> int | None:
        """How many passages `stored` should give, by the store's own count. None if it cannot count them."""
        return None

    def split_for_copy(self, options: Mapping[str, Any]) -> tuple[Request, dict[str, Any]]:
        """What to copy, and the options that are left for the index.

        A filter in the store's dialect is one that only the store can apply, so it decides what is copied.
        """
        names = list(self.arguments_among(options))
        if isinstance(options.get("filter"), self.filter_types):
            names.append("filter")
        rest = dict(options)
        return self.scope({name: rest.pop(name) for name in names if name in rest}), rest

    def dialect(self, passages: list[Candidate]) -> Callable[[Any], Any] | None:
        """Gives a filter, on a copy of these passages, the meaning that it has to the store."""
        return None

    def add_to(self, index: MUSSIndex, passages: list[Candidate], vectors: Vectors) -> None:
        texts, metadatas = [each.text for each in passages], [each.metadata for each in passages]
        index.add(texts, metadatas, [each.id or None for each in passages], vectors)


class OwnSearch(Adapter):
    """A store is asked through its own methods if it has no adapter, or has overrides."""

    library: Adapter | None = None
    """The adapter for the class that the store derives from. No passage that it reads is ever returned."""
    is_async_only = False
    """Whether it has an override that only an async call can reach."""

    def check_sent(self, request: Request) -> None:
        if self.library:
            self.library.check_sent(request)

    def superset(self) -> Iterable[Candidate]:
        """All that its search could find, and more. It tells how many to ask for, and their vectors."""
        if not self.library:
            raise NotImplementedError
        return self.library.stored(Request())

    def through(
        self, search: Any, asearch: Any, in_sync: bool, in_async: bool, request: Request
    ) -> Callable[..., Any]:
        """The form of a search that suits the call, unless only the other has an override on its way."""
        is_async = in_async if in_sync != in_async else request.wait
        if not is_async or asearch is None or (self.is_async_only and not request.wait):
            return search
        return lambda *given, **named: (request.wait or on_a_new_loop)(asearch(*given, **named))


def nearest_of(candidates: Iterable[Candidate], query: Vectors, size: int) -> list[Candidate]:
    """An exact search by cosine, for when a store's approximate index has run dry."""

    def closeness(candidate: Candidate) -> float:
        vector = np.asarray(candidate.vector if candidate.vector is not None else (), float)
        length = np.linalg.norm(vector)
        return float(vector @ query / length) if length > 0 else -np.inf

    return nlargest(size, candidates, closeness)
