"""An adapter goes round a store's own search, so it is used only where that search is the library's."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from operator import attrgetter
from typing import Any, NamedTuple

from muss_rag.stores.adapters.overrides import library_class, package_of, way_through


class Recognised(NamedTuple):
    kind: type
    """The store's class in its library."""
    adapter: type[Any] | None
    """The adapter for that class, if there is one and it fits."""
    overridden: set[str]
    """What the store or its client has of its own on the way of a search."""
    misfit: str | None = None
    """Why the adapter does not fit."""


def recognise(store: Any, package: str, known: Mapping[str, str], searches: Iterable[str]) -> Recognised:
    """`known` gives an adapter's "module.Class" in `package`, by the name of the store's class.

    `searches` are the store's public ones, first the one that every store must define.
    """
    classes, required, adapter, misfit = type(store).__mro__, next(iter(searches)), None, None
    # A user's class may have the name of a library's.
    kinds = [each for each in classes if each.__name__ in known and is_a_librarys(each)]
    if kinds:
        kind = next(each for each in kinds if package_of(each) == package_of(kinds[-1]))
        module, name = known[kind.__name__].split(".")
        try:
            adapter = getattr(import_module(f"{package}.{module}"), name)
            misfit = next((f"has no {each} in this version" for each in _lacking(store, adapter)), None)
            adapter = adapter if misfit is None and adapter.suits(store) else None
        except (ImportError, AttributeError) as error:
            adapter, misfit = None, f"does not fit its adapter in this version ({error})"
    else:
        defining = (each for each in classes[::-1] if required in vars(each))
        kind = next((each for each in defining if not _is_abstract(each, required)), type(store))
    way = way_through(store, kind, searches)
    for path, library in (adapter.clients if adapter else {}).items():
        if (client := attrgetter(path)(store)) is not None:
            original = library_class(client, library)
            if original is None or way_through(client, original, way.names).overridden:
                way.overridden.add(path)
    return Recognised(kind, adapter, way.overridden, misfit)


def is_a_librarys(kind: type) -> bool:
    return package_of(kind).startswith(("langchain_", "llama_index", "muss_rag"))


def _is_abstract(kind: type, name: str) -> bool:
    return getattr(vars(kind)[name], "__isabstractmethod__", False)


def _lacking(store: Any, adapter: type[Any]) -> Iterable[str]:
    for name in (*adapter.needs, *adapter.clients):
        try:
            attrgetter(name)(store)
        except AttributeError:
            yield name
