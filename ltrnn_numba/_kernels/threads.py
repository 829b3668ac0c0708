"""How many threads a kernel gets, and safety under threads and ``fork``.

How work is split depends on `thread_count` alone, so a result does not depend on the load. But
Numba's idle threads spin, and a kernel waits for its slowest. So the parts run on fewer threads
while other programs, or other threads of this one, need the cores.
"""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from .load import Load, is_forked

# On a smaller tensor, threads and sparse kernels gain nothing over BLAS on one thread.
_FEWEST_CELLS = 2**15
# A thread renews its claim on the cores after this many seconds. A claim lasts a few times as long.
_RENEWAL, _CLAIM = 0.01, 0.05


class _Thread(threading.local):
    most = sys.maxsize
    is_small = is_helper = False
    pool = 0  # Numba's count of threads, where that is known: asking it takes as long as a kernel.
    share, renewal, takes_turns = 1, 0.0, False


class _Process:
    def __init__(self, pool_is_dead: bool = False) -> None:
        self.pool_is_dead, self.load, self.turn = pool_is_dead, Load(), threading.Lock()
        self.claims: dict[int, float] = {}


def _has_openmp_pool() -> bool:
    try:
        return bool(sys.modules["numba"].threading_layer() == "omp")
    except (KeyError, AttributeError, ValueError):
        return False  # No pool was started.


# GNU OpenMP kills a child that uses its parent's pool. The fork may have come before this import.
_this, _process = _Thread(), _Process(_has_openmp_pool() and is_forked())


def _after_fork() -> None:
    global _process
    _process = _Process(_has_openmp_pool())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _pool() -> int:
    import numba

    return int(numba.get_num_threads())


def _allowed() -> int:
    return 1 if _this.most == 1 or _process.pool_is_dead else min(_this.most, _this.pool or _pool())


def is_small() -> bool:
    """Return whether this thread works on a small tensor, where BLAS does as well as a kernel."""
    return _this.is_small


def thread_count() -> int:
    """Return the number of threads that a kernel may use."""
    return 1 if _this.is_small else _allowed()


def part_count() -> int:
    """Return the number of parts for a kernel that sums: the same on 1, 2 and 4 threads."""
    return 1 if _this.is_small else (count := _allowed()) * -(-4 // count)


@contextmanager
def at_most_threads(count: int) -> Iterator[None]:
    """Give this thread's kernels at most `count` threads."""
    before, _this.most = _this.most, min(count, _this.most)
    try:
        yield
    finally:
        _this.most = before


@contextmanager
def threads_for(shape: Sequence[int]) -> Iterator[None]:
    """Set this thread's number of threads for work on a tensor of this `shape`."""
    before = _this.is_small, _this.pool
    _this.is_small |= math.prod(shape) < _FEWEST_CELLS
    _this.pool = _this.pool or (0 if _this.is_small else _pool())
    try:
        yield
    finally:
        _this.is_small, _this.pool = before


def _claim(cores: int, now: float) -> None:
    """Find this thread's share of the `cores`, and let the other threads know of it."""
    free = _process.load.free_cores()
    claims = {claim: ends for claim, ends in _process.claims.items() if ends > now}
    _process.claims = claims = claims | {threading.get_ident(): now + _CLAIM}
    _this.share = max(min(cores, cores if free is None else free) // len(claims), 1)
    # Numba's fallback pool aborts if two threads enter it at once.
    _this.takes_turns = sys.modules["numba"].threading_layer() == "workqueue"
    _this.renewal = now + _RENEWAL


def launch(kernel: Callable[..., Any], args: tuple[Any, ...], count: int) -> Any:
    """Run a parallel `kernel` on `count` threads, or on as many as have a core."""
    pool = _this.pool or _pool()
    if (now := time.monotonic()) > _this.renewal:
        _claim(pool, now)
    if count == pool <= _this.share and not _this.takes_turns:
        return kernel(*args)
    import numba

    before = _pool()
    numba.set_num_threads(min(count, _this.share))
    try:
        with _process.turn if _this.takes_turns else nullcontext():
            return kernel(*args)
    finally:
        numba.set_num_threads(before)


def side_by_side(
    function: Callable[[Any], Any], items: Iterable[Any], worthwhile: bool = True
) -> list[Any]:
    """Return `function` of each of the `items`; on the kernels' count of threads if `worthwhile`.

    They sleep when idle, unlike those of a parallel kernel. A call from one of them stays on it.
    """
    items = list(items)
    if len(items) < 2 or _this.is_helper or not worthwhile or (count := _allowed()) < 2:
        return [*map(function, items)]
    from concurrent.futures import ThreadPoolExecutor

    def start(small: bool) -> None:
        _this.most, _this.is_small, _this.is_helper = count, small, True

    pool = ThreadPoolExecutor(count, initializer=start, initargs=(_this.is_small,))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


def idle_threads() -> int:
    """Return how many threads a library call may take: one, within `side_by_side`."""
    return 1 if _this.is_helper else thread_count()
