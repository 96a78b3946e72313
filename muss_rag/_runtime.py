"""Threads, progress and the cache folder."""

import asyncio
import contextvars
import os
import threading
from collections.abc import Callable, Coroutine, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, TypeVar

Item = TypeVar("Item")


Result = TypeVar("Result")


# Takes the number of steps just done.
Advance = Callable[[int], None]


# Starts a bar, given its description and its total.
Progress = Callable[[str, int], AbstractContextManager[Advance]]


@contextmanager
def no_progress(description: str, total: int) -> Iterator[Advance]:
    yield lambda done: None


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> list[Result]:
    """Map in order, on up to `n_jobs` threads. The pool ends with the call, so a fork inherits none."""
    n_threads = min(n_jobs or core_count(), len(items)) if len(items) > 1 else 1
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


# Runs a coroutine on the caller's event loop, and blocks until it has the result.
Wait = Callable[[Coroutine[Any, Any, Any]], Any]


async def beside_the_loop(work: Callable[[Wait], Result]) -> Result:
    """Run blocking `work` that now and then needs something awaited, so that it has no async twin.

    It gets a thread of its own: in the loop's pool it could hold the very thread that it is waiting for.
    Its coroutines are awaited in the caller's task, to which a database session can be scoped.
    """
    loop, lock, over = asyncio.get_running_loop(), threading.Lock(), threading.Event()
    jobs: asyncio.Queue[tuple[Coroutine[Any, Any, Any], Future[Any]] | None] = asyncio.Queue()
    asked: list[tuple[Coroutine[Any, Any, Any], Future[Any]]] = []

    def wait(coroutine: Coroutine[Any, Any, Any]) -> Any:
        with lock:
            if over.is_set():
                coroutine.close()
                raise CancelledError
            future: Future[Any] = Future()
            asked.append((coroutine, future))
            loop.call_soon_threadsafe(jobs.put_nowait, asked[-1])
        return future.result()

    thread = ThreadPoolExecutor(1)
    done = loop.run_in_executor(thread, contextvars.copy_context().run, work, wait)
    done.add_done_callback(lambda _: jobs.put_nowait(None))
    try:
        while job := await jobs.get():
            try:
                job[1].set_result(await job[0])
            except Exception as error:
                job[1].set_exception(error)
        return done.result()
    finally:
        with lock:
            over.set()
        for coroutine, future in asked:
            coroutine.close()
            future.cancel()
        done.cancel()
        thread.shutdown(wait=False)


def on_a_new_loop(coroutine: Coroutine[Any, Any, Result]) -> Result:
    """For sync code, whose own thread may be running an event loop. The coroutine sees its context."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(contextvars.copy_context().run, asyncio.run, coroutine).result()


def cache_folder() -> Path:
    """Where embeddings, replies and datasets are kept between runs."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("MUSS_CACHE_DIR") or user_cache_path("muss-rag")).expanduser()
