"""How many threads a kernel gets, and safety under threads and ``fork``.

Work is always split into `thread_count` parts, so a result does not depend on the load. But
Numba's idle threads spin, and a kernel waits for its slowest. So the parts run on fewer threads
while other programs, or other threads of this one, need the cores.
"""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .load import Load

# The kernels of a smaller tensor gain next to nothing from threads.
_FEWEST_CELLS = 2**15
# A thread has a claim on the cores for so many seconds after its last kernel.
_CLAIM = 0.05


class _Thread(threading.local):
    most = sys.maxsize
    is_small = is_helper = False


class _Process:
    def __init__(self, pool_is_dead: bool = False) -> None:
        self.pool_is_dead, self.load, self.turn = pool_is_dead, Load(), threading.Lock()
        self.claims: dict[int, float] = {}


_this, _process = _Thread(), _Process()


def _after_fork() -> None:
    global _process
    try:
        # GNU OpenMP kills a child that uses its parent's pool.
        _process = _Process(sys.modules["numba"].threading_layer() == "omp")
    except (KeyError, AttributeError, ValueError):
        _process = _Process()  # The parent never started one.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _allowed() -> int:
    if _this.most == 1 or _process.pool_is_dead:
        return 1
    import numba

    return min(_this.most, int(numba.get_num_threads()))


def is_small() -> bool:
    """Say whether this thread works on a small tensor, where BLAS does as well as a kernel."""
    return _this.is_small


def thread_count() -> int:
    """Return the number of parts that a kernel splits its work into."""
    return 1 if _this.is_small else _allowed()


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
    """Keep this thread's kernels serial if a tensor of this `shape` is small."""
    before, _this.is_small = _this.is_small, _this.is_small or math.prod(shape) < _FEWEST_CELLS
    try:
        yield
    finally:
        _this.is_small = before


def _share_of(cores: int) -> int:
    """Return this thread's share of the `cores`, and claim it."""
    now, free = time.monotonic(), _process.load.free_cores()
    claims = {own: ends for own, ends in _process.claims.items() if ends > now}
    _process.claims = claims = claims | {threading.get_ident(): now + _CLAIM}
    return max(min(cores, cores if free is None else free) // len(claims), 1)


def launch(kernel: Callable[..., Any], args: tuple[Any, ...], count: int) -> Any:
    """Run a parallel `kernel` on `count` threads, or on as many as have a core."""
    import numba

    before = numba.get_num_threads()
    if (count := min(count, _share_of(before))) < before:
        numba.set_num_threads(count)
    try:
        if numba.threading_layer() != "workqueue":
            return kernel(*args)
        with _process.turn:  # This fallback pool aborts if two threads enter it at once.
            return kernel(*args)
    finally:
        if count < before:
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
