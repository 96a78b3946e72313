"""Run a kernel's own Python, for a limited time and all or nothing."""

import threading
from collections.abc import Callable, Iterator
from time import thread_time
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

Twin = TypeVar("Twin", bound=Callable[..., Any])

# Beyond either of these, machine code is likely to be quicker, even if it has to be compiled.
_LONGEST_LOOP = 1 << 21
_MOST_WRITABLE_BYTES = 1 << 25
_STEPS_BETWEEN_CHECKS = 256

seconds_spent = 0.0


class GivenUp(Exception):
    """This call needs machine code. Its arguments are as they were."""


class Interpretable:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function: Any = function
        self._python: Callable[..., Any] | None = None

    def in_numpy(self, twin: Twin) -> Twin:
        """Decorates a NumPy version of a loop over dimensions, which Python would run too slowly."""
        self._python = twin
        return twin

    def as_python(self, *arguments: Any, **named: Any) -> Any:
        if self._python is None:
            self._python = _among_python(self.function)
        return self._python(*arguments, **named)


def interpret(kernel: Interpretable, arguments: tuple[Any, ...], named: dict[str, Any], until: float) -> Any:
    """Give up once the process has spent `until` seconds here, or where Python's arithmetic differs."""
    global seconds_spent
    given = _leaves((*arguments, *named.values()))
    writable = [value for value in given if isinstance(value, np.ndarray) and value.flags.writeable]
    if seconds_spent >= until or sum(array.nbytes for array in writable) > _MOST_WRITABLE_BYTES:
        raise GivenUp
    started, copies = thread_time(), [array.copy() for array in writable]
    _clock.deadline = started + until - seconds_spent
    try:
        # NumPy's small integers overflow where numba widens them.
        with np.errstate(all="ignore", over="raise"):
            return _mapped(_plain, kernel.as_python(*_mapped(_wide, arguments), **named))
    except (GivenUp, ArithmeticError, IndexError, ValueError) as error:
        for array, copy in zip(writable, copies, strict=True):
            if array.tobytes() != copy.tobytes():
                array[...] = copy
        raise GivenUp from error
    finally:
        seconds_spent += thread_time() - started


class _Clock(threading.local):
    deadline = 0.0
    steps = 0

    def range(self, *limits: Any) -> range:
        numbers = range(*limits)
        self.steps += 1 + len(numbers)
        if self.steps > _STEPS_BETWEEN_CHECKS:
            self.steps = 0
            if len(numbers) > _LONGEST_LOOP or thread_time() > self.deadline:
                raise GivenUp
        return numbers


_clock = _Clock()


def _among_python(function: FunctionType) -> FunctionType:
    """The same code with other globals: the kernels that it calls are Python, and `range` reads the clock."""
    names = {
        name: value.as_python if isinstance(value, Interpretable) else _wide(value)
        for name, value in function.__globals__.items()
    }
    names["range"] = _clock.range
    return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)


def _wide(value: Any) -> Any:
    """To NumPy, a Python number is as narrow as the number beside it. To numba it has 64 bits."""
    if type(value) is int and -(2**63) <= value < 2**63:
        return np.int64(value)
    return np.float64(value) if type(value) is float else value


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _mapped(convert: Callable[[Any], Any], value: Any) -> Any:
    if not isinstance(value, tuple):
        return convert(value)
    return getattr(value, "_make", tuple)(_mapped(convert, item) for item in value)


def _leaves(values: tuple[Any, ...]) -> Iterator[Any]:
    for value in values:
        yield from _leaves(value) if isinstance(value, tuple) else [value]
