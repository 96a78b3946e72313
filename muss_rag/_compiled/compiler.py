"""Kernels' machine code. Importing this loads numba."""

import hashlib
import logging
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import extending
from numba.core import event

from muss_rag._compiled import OVERLOADS, Kernel, forks

_log = logging.getLogger("muss_rag")
_thread = threading.local()


@extending.typeof_impl.register(Kernel)
def _type_of(kernel: Kernel, _: Any) -> Any:
    """Lets one kernel call another."""
    return numba.typeof(kernel.dispatcher)


def new_dispatcher(kernel: Kernel) -> Any:
    for function in list(OVERLOADS):
        _register_overload(function)
    # numba notices only a change to the kernel's own file. Its cache goes by name, so the name says the rest.
    digest = hashlib.sha256(b"".join(_compiled_into(kernel, {}, set()))).hexdigest()[:12]
    kernel.function.__qualname__ = f"{kernel.function.__name__}_{digest}"
    options: dict[str, Any] = {"nogil": not kernel.is_brief, "error_model": "numpy"}
    options["fastmath"] = kernel.simd and {"reassoc", "contract"}
    try:
        return numba.njit(kernel.function, cache=True, **options)
    except RuntimeError:  # Neither the install nor the user's cache can be written.
        return numba.njit(kernel.function, **options)


@cache
def _register_overload(function: Callable[..., Any]) -> None:
    extending.overload(function)(OVERLOADS[function])


class _NotOnDisk(Exception):
    """numba's cache has no machine code for these types of arguments."""


@contextmanager
def unless_it_must_compile(dispatcher: Any) -> Iterator[None]:
    """The block is left where this thread would begin to compile for `dispatcher`."""
    _thread.not_to_compile = dispatcher
    try:
        with suppress(_NotOnDisk):
            yield
    finally:
        _thread.not_to_compile = None


class _Gate(event.Listener):
    """numba announces a compilation after it has looked on disk."""

    def on_start(self, announcement: Any) -> None:
        dispatcher = announcement.data["dispatcher"]
        if dispatcher is getattr(_thread, "not_to_compile", None):
            raise _NotOnDisk
        if str(dispatcher.__module__).startswith("muss_rag"):
            _log.info("Compiling %s. muss_rag.warm_up() does so ahead of time.", dispatcher.__name__)

    def on_end(self, announcement: Any) -> None:
        pass


class _Busy(event.Listener):
    def on_start(self, announcement: Any) -> None:
        forks.hold_back()

    def on_end(self, announcement: Any) -> None:
        forks.let_go()


event.register("numba:compile", _Gate())
event.register("numba:compiler_lock", _Busy())


def _compiled_into(value: Any, names: dict[str, Any], seen: set[Any]) -> Iterator[bytes]:
    """The code, constants and fields of tuples that a kernel uses, itself or through what it calls."""
    if isinstance(value, Kernel):
        value = value.function
    used: Iterable[Any] = ()
    if isinstance(value, FunctionType) and value not in seen:
        seen.add(value)
        used = (value.__code__, value.__defaults__, OVERLOADS.get(value), *value.__annotations__.values())
        names = value.__globals__
    elif isinstance(value, CodeType):
        named = [names.get(name) for name in value.co_names]
        modules = [vars(each) for each in named if isinstance(each, ModuleType) and each is not np]
        attributes = [module.get(name) for module in modules for name in value.co_names]
        used = (value.co_code, *value.co_names, *value.co_consts, *named, *attributes)
    elif isinstance(value, type) and hasattr(value, "_fields"):
        # The cache names a tuple's class, and numba fails on a name that is gone.
        used = (value.__module__, value.__qualname__, *value._fields, *value.__annotations__.values())
    elif isinstance(value, tuple | frozenset):
        used = value if isinstance(value, tuple) else sorted(value)
    elif isinstance(value, int | float | str | bytes | slice | np.generic | np.ndarray):
        yield pickle.dumps(value)
    for each in used:
        yield from _compiled_into(each, names, seen)
