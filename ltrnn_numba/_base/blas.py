"""Keep BLAS on one thread during a solve: its idle threads spin against Numba's.

Some libraries have one limit for the process, which the last solve to end lifts. Others, like MKL,
have one for each thread, which that thread has to lift itself.
"""

import functools
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any


class _Solves:
    """The `count` of solves under way, and the `limits` that the first of them found."""

    def __init__(self) -> None:
        self.lock, self.count, self.limits = threading.Lock(), 0, list[int]()


_solves = _Solves()


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  Only a library that is loaded can be found.
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(_solves, "lock", threading.Lock()))


def _limits() -> list[int]:
    return [library.num_threads for library in _libraries()]


def _set_limit(library: Any, limit: int) -> None:
    library.set_num_threads(limit)
    # Newer threadpoolctl would ignore the next change if it came from another thread.
    getattr(library, "clear_controlling_thread", lambda: None)()


def _limited_per_thread() -> list[bool]:
    """Say of each library whether a new thread is free of the limit that is in force."""
    with ThreadPoolExecutor(1) as pool:
        return [limit != 1 for limit in pool.submit(_limits).result()]


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread, and restore the caller's setting afterwards."""
    with _solves.lock:
        limits, first = _limits(), not _solves.count
        for library in _libraries():
            _set_limit(library, 1)
        if first:
            _solves.limits = limits
        _solves.count += 1
    try:
        yield
    finally:
        with _solves.lock:
            _solves.count -= 1
            alone = first and not _solves.count
            per_thread = [True] * len(limits) if alone else _limited_per_thread()
            for k, library in enumerate(_libraries()):
                if per_thread[k] or not _solves.count:
                    _set_limit(library, (limits if per_thread[k] else _solves.limits)[k])
