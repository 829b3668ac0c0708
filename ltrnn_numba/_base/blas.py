"""Keep BLAS on one thread during a solve: its idle threads spin against Numba's."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


class _Limit:
    """Counts the solves under way, so that the last to end lifts the limit."""

    def __init__(self) -> None:
        self.lock, self.users, self.undo = threading.Lock(), 0, ExitStack()


_limit = _Limit()


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  Only a library that is loaded can be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(_limit, "lock", threading.Lock()))


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread, and restore the caller's setting afterwards."""
    with _limit.lock:
        if not _limit.users:
            _limit.undo.enter_context(_controller().limit(limits=1, user_api="blas"))
            # Newer threadpoolctl would ignore a restore that comes from another thread.
            for library in _controller().lib_controllers:
                getattr(library, "clear_controlling_thread", lambda: None)()
        _limit.users += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.users -= 1
            if not _limit.users:
                _limit.undo.close()
