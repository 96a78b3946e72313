"""Which code on the way of a search is not its library's. Such code may be what keeps tenants apart.

The way is read from the library's own methods: each attribute of `self` that they use, and so on from
those. That needs no list of a store's private methods, and follows them from one version to the next.
"""

import dis
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, partialmethod
from inspect import getattr_static, isfunction
from itertools import pairwise
from types import CodeType
from typing import Any, NamedTuple


class Way(NamedTuple):
    codes: list[CodeType]
    """The library's methods on it."""
    overridden: set[str]
    """The first such name on each path. What lies behind it may never be called."""

    @property
    def names(self) -> set[str]:
        """All that those methods mention, the methods of their clients among them."""
        return {name for code in self.codes for name in code.co_names}


def way_through(thing: Any, kind: type, starts: Iterable[str]) -> Way:
    """The way from some methods of `thing`, whose class in the library is `kind`."""
    way, names = Way([], set()), list({*starts, "__getattr__", "__getattribute__"})
    packages = {package_of(each) for each in kind.__mro__} | sys.stdlib_module_names
    for name in names:
        if _is_overridden(thing, kind, name, packages):
            way.overridden.add(name)
            continue
        for code in codes_of(kind, name):
            way.codes.append(code)
            names.extend(_attributes_of_self(code).difference(names))
    return way


@cache
def _attributes_of_self(code: CodeType) -> frozenset[str]:
    if "super" in code.co_names:
        return frozenset(code.co_names)
    steps = [each.argval for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    # One instruction can load two variables.
    loaded = [each[-1] if isinstance(each, tuple) and each else each for each in steps]
    return frozenset(code.co_names) & {name for owner, name in pairwise(loaded) if owner in ("self", "cls")}


def _is_overridden(thing: Any, kind: type, name: str, packages: set[str]) -> bool:
    """By a subclass or a mixin, by an attribute of the object, or by a patch of the library's class."""
    own, original = getattr_static(type(thing), name, None), getattr_static(kind, name, None)
    if own is not original:
        return callable(own) or hasattr(own, "__get__")
    if not (outermost := next(_functions(original), None)):
        return False
    package = outermost.__globals__.get("__name__", "").partition(".")[0]
    # A mixin that stands after the library's class is reached by that one's `super()`.
    reached = _additions(thing, kind)[: None if "super" in outermost.__code__.co_names else 1]
    return any(name in each for each in reached) or package not in packages or type(own) is partialmethod


def _additions(thing: Any, kind: type) -> list[Mapping[str, Any]]:
    """The attributes of the object, and then those of each class of its that the library's lacks."""
    classes = (each for each in type(thing).__mro__ if each not in kind.__mro__)
    return [getattr(each, "__dict__", {}) for each in (thing, *classes)]


def is_async_only(thing: Any, kind: type, search: str, in_sync: bool) -> bool:
    """Whether the override of a search's async form is beyond the reach of sync code.

    Where the sync form has one too, a class that overrides both is taken to do the same in each. Where it
    has none, an async client is in the way: it belongs to one event loop, and another would spoil it.
    """
    if in_sync:
        return any(f"a{search}" in each and search not in each for each in _additions(thing, kind))
    starts = [name for code in codes_of(kind, f"a{search}") for name in _attributes_of_self(code)]
    return any(
        "aclient" in name or "async_" in name for name in {*starts, *way_through(thing, kind, starts).names}
    )


def library_class(thing: Any, package: str) -> type | None:
    """The most derived of its classes that this package defines."""
    return next((each for each in type(thing).__mro__ if package_of(each) == package), None)


def package_of(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def codes_of(kind: type, name: str) -> Iterator[CodeType]:
    """A method's code, with that of its decorators, its inner functions and the methods that it extends."""
    for each in kind.__mro__:
        codes = [function.__code__ for function in _functions(vars(each).get(name))]
        for code in codes:
            codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
            yield code
        if codes and not any(name in code.co_names for code in codes):
            return


def _functions(method: Any) -> Iterator[Any]:
    if isfunction(method):
        yield method
    if isfunction(method) or hasattr(type(method), "__get__"):
        for name in ("__wrapped__", "fget", "func"):
            yield from _functions(getattr(method, name, None))
