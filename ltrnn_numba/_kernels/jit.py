"""Compiler flags, the disk cache, and safety under threads and ``fork``."""

import functools
import os
import threading
import types
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import numba

# Short of the no-NaN assumptions, so that a NaN stays visible.
_FLAGS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}
# Array expressions in a kernel stay serial: each parallel region costs compile time.
_ONLY_PRANGE = {"prange": True} | dict.fromkeys(
    ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"), False
)

SMALL = 2**13
"""On fewer numbers than this, NumPy is done before a kernel has started its threads."""

# Numba's fallback thread pool aborts if two threads enter it at once.
_launch = threading.Lock()
_pool_is_dead = False


class _Thread(threading.local):
    takes_turns = True
    is_helper = False


_this = _Thread()


def _after_fork() -> None:
    global _launch, _pool_is_dead
    _launch = threading.Lock()
    try:
        # GNU OpenMP kills a child that uses its parent's pool.
        _pool_is_dead = numba.threading_layer() == "omp"
    except ValueError:
        _pool_is_dead = False  # The parent never started one.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def thread_count() -> int:
    """Return the number of threads that kernels run on."""
    return 1 if _pool_is_dead else int(numba.get_num_threads())


@contextmanager
def at_most_threads(count: int) -> Iterator[None]:
    """Give this thread's kernels at most `count` threads. With one, they wait for no others."""
    before = numba.get_num_threads(), _this.takes_turns
    numba.set_num_threads(min(count, before[0]))
    _this.takes_turns = count > 1 or numba.threading_layer() == "workqueue"
    try:
        yield
    finally:
        numba.set_num_threads(before[0])
        _this.takes_turns = before[1]


def side_by_side(
    function: Callable[[Any], Any], items: Iterable[Any], worthwhile: bool = True
) -> list[Any]:
    """Return `function` of each of the `items`; on the kernels' count of threads if `worthwhile`.

    They sleep when idle, unlike those of a parallel kernel. A call from one of them stays on it.
    """
    items, count = list(items), thread_count()
    if min(len(items), count) < 2 or _this.is_helper or not worthwhile:
        return [*map(function, items)]

    def start() -> None:
        numba.set_num_threads(count)
        _this.is_helper = True

    pool = ThreadPoolExecutor(count, initializer=start)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


class _OptionalCache:
    """Numba's disk `cache` of one kernel, which a full disk does not turn into an error."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def save_overload(self, *args: Any) -> None:
        try:
            self._cache.save_overload(*args)
        except OSError:
            # The index is saved first, and may now name the code of an older source.
            with suppress(OSError):
                os.unlink(self._cache._cache_file._index_path)  # noqa: SLF001


def _compile_lazily(function: Any, parallel: bool) -> Any:
    flags = _FLAGS | {"parallel": dict(_ONLY_PRANGE) if parallel else False}
    try:
        compiled = numba.njit(cache=True, **flags)(function)
    except RuntimeError:  # No writable cache directory.
        return numba.njit(**flags)(function)
    if hasattr(compiled, "_cache"):
        compiled._cache = _OptionalCache(compiled._cache)  # noqa: SLF001
    return compiled


def serial(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a cached kernel whose work is sequential."""
    return _compile_lazily(function, parallel=False)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_FLAGS)(function)


def kernel(function: Any) -> Callable[..., Any]:
    """Compile a cached ``@njit(parallel=True)`` kernel, with a serial twin for forked children."""
    threaded = _compile_lazily(function, parallel=True)

    @functools.cache
    def unthreaded() -> Any:
        # The disk cache goes by name and ignores flags.
        twin = types.FunctionType(function.__code__, function.__globals__)
        twin.__qualname__ = function.__qualname__ + "_serial"
        return serial(twin)

    @functools.wraps(function)
    def launch(*args: Any) -> Any:
        if _pool_is_dead:
            return unthreaded()(*args)
        if not _this.takes_turns:
            return threaded(*args)
        with _launch:
            return threaded(*args)

    return launch
