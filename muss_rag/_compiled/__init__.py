"""Kernels: functions that run as Python at first, and as numba's machine code once that pays.

Importing numba and loading its cache takes longer than a few small searches in Python, and compiling takes
many seconds. So a process runs Python until it has spent about as long on that as the machine code would cost
to get. Then the calling thread gets it. No other thread or process is started.

A kernel must therefore mean the same in plain Python. A loop over a vector's dimensions belongs in a small
kernel of its own, with an `in_numpy` twin. A kernel may change arrays that it is given, also inside tuples.
If threads share such an array, the kernel needs a twin too, because a call that Python gives up is undone.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import update_wrapper
from importlib import import_module
from types import FunctionType
from typing import Any, TypeVar

from muss_rag._compiled import forks
from muss_rag._compiled.interpreter import GivenUp, Interpretable, interpret

Function = TypeVar("Function", bound=Callable[..., Any])

# How long all the kernels of a process run as Python before they are loaded from disk, or else compiled.
SECONDS_BEFORE_LOADING = 0.3
SECONDS_BEFORE_COMPILING = 5.0

# For a plain function that kernels call, what numba is to compile in its place.
OVERLOADS: dict[Callable[..., Any], Callable[..., Any]] = {}

_always_compiled = os.environ.get("MUSS_BACKGROUND_COMPILE") == "0"


class Kernel(Interpretable):
    """Compiled to run without the GIL, unless it is brief, and kept on disk.

    Threads come from `in_parallel`: numba's own `parallel=True` aborts the process when two threads enter.
    """

    # As a slot, `__call__` can be numba's dispatcher itself, so that no Python stands before a compiled call.
    __slots__ = ("__call__",)

    def __init__(self, function: Callable[..., Any], simd: bool, is_brief: bool = False) -> None:
        super().__init__(function)
        update_wrapper(self, function)
        self.simd, self.is_brief = simd, is_brief
        self.__call__: Callable[..., Any] = self._call_the_cheapest

    def _call_the_cheapest(self, *arguments: Any, **named: Any) -> Any:
        if not _always_compiled:
            with suppress(GivenUp):
                return interpret(self, arguments, named, until=SECONDS_BEFORE_LOADING)
            with _compiler().unless_it_must_compile(self.dispatcher):
                return self._call_machine_code(arguments, named)
            with suppress(GivenUp):
                return interpret(self, arguments, named, until=SECONDS_BEFORE_COMPILING)
        return self._call_machine_code(arguments, named)

    def _call_machine_code(self, arguments: tuple[Any, ...], named: dict[str, Any]) -> Any:
        result = self.dispatcher(*arguments, **named)
        self.__call__ = self.dispatcher
        return result

    @property
    def dispatcher(self) -> Any:
        # A lock here could cross numba's own. Threads that race agree on the first one's dispatcher.
        made = vars(self)
        return made.get("_dispatcher") or made.setdefault("_dispatcher", _compiler().new_dispatcher(self))

    def calling(self, **kernels: "Kernel") -> "Kernel":
        """The same code, with these kernels as globals. As arguments they would defeat numba's cache."""
        return Kernel(FunctionType(self.function.__code__, self.function.__globals__ | kernels), self.simd)

    def __reduce__(self) -> str:
        return str(vars(self)["__qualname__"])


def kernel(function: Callable[..., Any]) -> Kernel:
    return Kernel(function, simd=False)


def brief_kernel(function: Callable[..., Any]) -> Kernel:
    """A kernel that keeps the GIL, because it is done sooner than another thread could take that over."""
    return Kernel(function, simd=False, is_brief=True)


def simd_kernel(function: Callable[..., Any]) -> Kernel:
    """A kernel whose sums may be reordered into vector instructions. NaN keeps its meaning."""
    return Kernel(function, simd=True)


def overload(function: Callable[..., Any]) -> Callable[[Function], Function]:
    """`numba.extending.overload`, put off until numba is needed. Import numba inside what it decorates."""

    def register(implementation: Function) -> Function:
        OVERLOADS[function] = implementation
        return implementation

    return register


def always_compile() -> None:
    """From now on, no kernel of this process runs as Python."""
    global _always_compiled
    _always_compiled = True


def _compiler() -> Any:
    forks.hold_back()
    try:
        return import_module(f"{__name__}.compiler")
    finally:
        forks.let_go()
