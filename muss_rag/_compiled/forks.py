"""A fork waits until numba is idle on other threads. The child would otherwise find it busy for ever."""

import os
import threading

_changed = threading.Condition()
_busy_threads: list[int] = []


def hold_back() -> None:
    with _changed:
        _busy_threads.append(threading.get_ident())


def let_go() -> None:
    with _changed:
        if threading.get_ident() in _busy_threads:  # Its work may have begun before anybody listened.
            _busy_threads.remove(threading.get_ident())
        _changed.notify_all()


def _wait_until_idle() -> None:
    _changed.acquire()
    _changed.wait_for(lambda: set(_busy_threads) <= {threading.get_ident()})


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_wait_until_idle, after_in_parent=_changed.release, after_in_child=_changed.release
    )
