"""A LangChain store that is asked as its own retriever asks it. That gives no vectors."""

import dis
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, NamedTuple

from langchain_core.documents import Document
from langchain_core.runnables import RunnableLambda
from langchain_core.vectorstores import VectorStore

from muss_rag._checks import check_names
from muss_rag.errors import InputError
from muss_rag.langchain.stores.general import DocumentAdapter, candidate, with_filter
from muss_rag.retrieval.options import OPTION_NAMES
from muss_rag.stores.adapters.base import TRUST, UNKNOWN_INDEX_CURE, Answer, OwnSearch, Request
from muss_rag.stores.adapters.choice import Recognised
from muss_rag.stores.adapters.overrides import codes_of, is_async_only, way_through
from muss_rag.stores.copying import ANY_QUERY
from muss_rag.stores.refusals import is_outage

_SIMILARITY, _MMR = "similarity_search", "max_marginal_relevance_search"
# A retriever that MUSS replaces calls one of these two.
_SEARCH_TYPES = {_SIMILARITY: "similarity", _MMR: "mmr"}
_OTHER_SEARCHES = (
    f"{_SIMILARITY}_with_score",
    f"{_SIMILARITY}_with_relevance_scores",
    f"{_SIMILARITY}_by_vector",
    f"{_SIMILARITY}_with_score_by_vector",
    f"{_MMR}_by_vector",
)
SEARCHES = (
    *(prefix + name for name in (*_SEARCH_TYPES, *_OTHER_SEARCHES, "search") for prefix in ("", "a")),
    "as_retriever",
)
# A store that has one of these looks at no more rows than that, and may refuse a larger k.
_DEPTHS = ("fetch_k", "num_candidates")
# LangChain's MMR takes time in the cube of k.
_LARGEST_MMR = 400


class Route(NamedTuple):
    """One of the store's searches, and what is overridden on the way of its sync and its async form."""

    method: str
    in_sync: set[str]
    in_async: set[str]

    @property
    def overridden(self) -> set[str]:
        return self.in_sync | self.in_async


class AnyStore(DocumentAdapter, OwnSearch):
    """It is asked by each search that has an override of its own on the way, and all must agree."""

    takes_any_argument = True

    def __init__(self, store: VectorStore, recognised: Recognised) -> None:
        super().__init__(store)
        self.library = recognised.adapter(store) if recognised.adapter else None
        self.overridden: set[str] = recognised.overridden
        self.misfit = recognised.misfit
        self._routes = _routes(store, recognised.kind, self.overridden)
        methods = [route.method for route in self._routes]
        self._parameters = {method: _parameters(store, recognised.kind, method) for method in methods}
        self.needs_vector = any(method.endswith("by_vector") for method in methods)
        self.is_async_only = any(
            route.in_async and is_async_only(store, recognised.kind, route.method, bool(route.in_sync))
            for route in self._routes
        )
        self.can_copy = None if self.library and self.library.can_copy else False
        if any(method.startswith(_MMR) for method in methods):
            self.largest_answer = _LARGEST_MMR
        codes = way_through(store, type(store), methods).codes
        words = {each for code in codes for each in (*code.co_varnames[: code.co_argcount], *code.co_consts)}
        self._filter_names = sorted(str(each) for each in words & {"filter", "filters", "pre_filter", "expr"})

    def arguments_among(self, options: Mapping[str, Any]) -> tuple[str, ...]:
        """As its own retriever hands on any name, so does this one, but for a slip in one of our options."""
        ours = [name for name in (*OPTION_NAMES, "fetch_k") if name != "filter"]
        given = [name for name in options if not get_close_matches(name, ours, cutoff=0.85)]
        named = self._parameters[self._routes[0].method][0]
        theirs = [name for name in (*named, *given) if name not in (*ours, "filter", "vector_store_kwargs")]
        return (*dict.fromkeys(theirs), "vector_store_kwargs")

    def check_sent(self, request: Request) -> None:
        super().check_sent(request)
        if request.filter is not None and self._filter_names and "filter" not in self._filter_names:
            raise InputError(f"{self.name} takes no notice of filter. Give it as {self._filter_names[0]}.")
        for method, (named, takes_more) in self._parameters.items():
            if not takes_more and "as_retriever" not in self.overridden:
                cure = f" ({TRUST})" if self.library else ""
                check_names(f"{self.name}.{method}{cure}", with_filter(request), named)

    def split_for_copy(self, options: Mapping[str, Any]) -> tuple[Request, dict[str, Any]]:
        """A dictionary that neither the library nor the override takes is a filter for the copy."""
        request, rest = super().split_for_copy(options)
        is_ours = self.library and not isinstance(request.filter, self.library.filter_types)
        if is_ours and isinstance(request.filter, Mapping) and not self.needs_vector:
            try:
                self.check_sent(request)
                self.fetch(replace(request, text=ANY_QUERY), 1)
            except Exception as error:
                if is_outage(error):
                    raise
                return replace(request, filter=None), rest | {"filter": request.filter}
        return request, rest

    def fetch(self, request: Request, size: int) -> Answer:
        if not request.text and not self.needs_vector:
            raise InputError(f"{self.name} is asked by the query's text, and there is none. Give query_str.")
        answers = []
        for route in self._routes:
            try:
                answers.append(self._documents(route, request, size))
            except NotImplementedError:  # A search that was turned off is nobody's retriever.
                if not answers and route is self._routes[-1]:
                    raise
        others = [{each.id or each.page_content for each in answer} for answer in answers[1:]]
        found = [each for each in answers[0] if all((each.id or each.page_content) in ids for ids in others)]
        return Answer(list(map(candidate, found)), cure=UNKNOWN_INDEX_CURE)

    def _documents(self, route: Route, request: Request, size: int) -> list[Document]:
        method, arguments = route.method, with_filter(request)
        named, takes_more = self._parameters[method]
        # With as many hits as candidates, MMR returns them all.
        wanted = {"k": size, "fetch_k": size, "lambda_mult": 1} if method.startswith(_MMR) else {"k": size}
        sizes = {name: value for name, value in wanted.items() if name in named or takes_more}
        for name in named.keys() & _DEPTHS:
            if isinstance(depth := arguments.get(name, named[name]), int):
                sizes[name] = max(depth, size)
        query = request.vector.tolist() if method.endswith("by_vector") else request.text
        holder, search_type = self.store, _SEARCH_TYPES.get(method)
        if "as_retriever" in self.overridden:
            holder, arguments = self._retriever(search_type, arguments, sizes)
            method = "invoke"
        elif self.overridden & {"search", "asearch"}:
            method, arguments = "search", {**arguments, **sizes, "search_type": search_type}
        else:
            arguments = arguments | sizes
        search, asearch = (getattr(holder, name, None) for name in (method, f"a{method}"))
        search = self.through(search, asearch, bool(route.in_sync), bool(route.in_async), request)
        found = search(query, **arguments)
        return [each[0] if isinstance(each, tuple) else each for each in found]

    def _retriever(
        self, search_type: str | None, arguments: dict[str, Any], sizes: dict[str, Any]
    ) -> tuple[Any, dict[str, Any]]:
        """The store's own, and what to invoke it with. An override may restrict only what was left unsaid."""
        given: dict[str, Any] = {"search_kwargs": dict(arguments)} if arguments else {}
        retriever = self.store.as_retriever(
            **given, **({"search_type": "mmr"} if search_type == "mmr" else {})
        )
        if getattr(retriever, "search_type", None) == "mmr":
            sizes = {**sizes, "k": sizes.get("k", 4), "fetch_k": sizes.get("k", 20), "lambda_mult": 1}
        if "k" in sizes and "k" in getattr(type(retriever), "model_fields", ()):
            retriever = retriever.model_copy(update={"k": sizes.pop("k")})
        return retriever, {} if isinstance(retriever, RunnableLambda) else sizes


def _routes(store: VectorStore, kind: type, overridden: set[str]) -> list[Route]:
    def route(method: str) -> Route:
        def on_the_way(prefix: str, twin: str) -> set[str]:
            way = way_through(store, kind, [prefix + method]).overridden | {f"{prefix}search"}
            return (way & overridden) - {twin}

        return Route(method, on_the_way("", f"a{method}"), on_the_way("a", method))

    similarity, mmr = map(route, _SEARCH_TYPES)
    routes = [similarity] if similarity.overridden else []
    if not mmr.overridden <= similarity.overridden:
        routes.append(mmr)
    if routes or "as_retriever" in overridden:
        return routes or [similarity]
    # A search that only the subclass has overrides nothing.
    others = [
        name
        for name in _OTHER_SEARCHES
        if any(code.co_names != ("NotImplementedError",) for code in codes_of(kind, name))
    ]
    return [next((each for each in map(route, others) if each.overridden), similarity)]


def _parameters(store: VectorStore, kind: type, method: str) -> tuple[dict[str, Any], bool]:
    """A search's arguments with their defaults, and whether it takes others and reads them."""
    named: dict[str, Any] = {}
    for holder in (store, *type(store).__mro__):
        if callable(function := vars(holder).get(method)):
            parameters = list(inspect.signature(function).parameters.values())
            plain = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
            after_the_query = plain[1 if holder is store else 2 :]
            named = {each.name: each.default for each in after_the_query} | named
            if parameters[-1].kind != parameters[-1].VAR_KEYWORD or not _reads(function, parameters[-1].name):
                return named, False
            if holder in kind.__mro__:  # Only an override is likely to hand them to the next definition.
                break
    return named, True


def _reads(function: Callable[..., Any], name: str) -> bool:
    if not inspect.isfunction(function := inspect.unwrap(function)):
        return True
    operands = (each.argval for each in dis.get_instructions(function))
    return any(name in (each if isinstance(each, tuple) else (each,)) for each in operands)
