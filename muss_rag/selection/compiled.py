"""How kernels are compiled, and how they share the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")


def kernel(function: Callable[..., Any], simd: bool = False) -> Callable[..., Any]:
    """Compile on first use, without the GIL, and keep the machine code on disk.

    Threads come from `in_parallel`: numba's own `parallel=True` aborts the process when two threads enter.
    """
    fastmath = {"reassoc", "contract"} if simd else False
    try:
        return numba.njit(function, nogil=True, error_model="numpy", fastmath=fastmath, cache=True)
    except RuntimeError:  # Neither the install nor the user's cache can be written.
        return numba.njit(function, nogil=True, error_model="numpy", fastmath=fastmath)


def simd_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel whose sums may be reordered into vector instructions. NaN keeps its meaning."""
    return kernel(function, simd=True)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> list[Result]:
    """Map in order, on up to `n_jobs` threads. The pool ends with the call, so a fork inherits none."""
    n_threads = min(n_jobs or core_count(), len(items))
    if n_threads <= 1:
        return [function(item) for item in items]
    waiting = list(range(len(items)))
    turns = iter(waiting)
    results: dict[int, Result] = {}

    def work() -> None:
        try:
            for at in turns:
                results[at] = function(items[at])
        finally:
            waiting.clear()  # After an error or Ctrl-C, the other threads stop too.

    # The caller works too, and no thread is woken for each item: a wake-up can cost more than an item.
    with ThreadPoolExecutor(n_threads - 1) as pool:
        helpers = [pool.submit(work) for _ in range(n_threads - 1)]
        work()
    for helper in helpers:
        helper.result()
    return [results[at] for at in range(len(items))]
