"""How kernels are declared. Numba is imported, and a kernel compiled, at its first call."""

import functools
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from . import threads

SMALL = 2**13
"""On fewer numbers than this, NumPy is done before a kernel has started its threads."""
WAIT = "compiling kernels for this machine; later runs reuse them"


class Deferred:
    """A global name that only kernels read. They see what `make` returns."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self.get = functools.cache(make)


prange: Any = Deferred(lambda: import_module("numba").prange)
_listeners: list[Callable[[str], None]] = []
_announced = threading.Event()


@contextmanager
def announcing(say: Callable[[str], None]) -> Iterator[None]:
    """Have `say` explain the wait if compiling starts. If nested, the outermost does."""
    _listeners.append(say)
    try:
        yield
    finally:
        _listeners.remove(say)


def _announce() -> None:
    for say in () if _announced.is_set() else _listeners[:1]:
        _announced.set()
        say(WAIT)


def _bound(function: Any, suffix: str = "") -> Any:
    """Return a copy of `function` whose globals are what the deferred ones stand for."""
    names = function.__globals__
    used = {name: names.get(name) for name in function.__code__.co_names}
    made = {name: value.get() for name, value in used.items() if isinstance(value, Deferred)}
    copy = types.FunctionType(function.__code__, names | made)
    copy.__qualname__ = function.__qualname__ + suffix  # The disk cache goes by name, not by flags.
    return copy


def _build(function: Any, parallel: bool) -> Callable[[], Any]:
    @functools.cache
    def build() -> Any:
        from .compiler import cached

        return cached(_bound(function, "_parallel" * parallel), parallel, _announce)

    return build


def helper(function: Callable[..., Any]) -> Any:
    """Declare a function that only kernels call."""

    def build() -> Any:
        from .compiler import uncached

        return uncached(_bound(function))

    return Deferred(build)


def serial(function: Callable[..., Any]) -> Callable[..., Any]:
    """Declare a kernel whose work is sequential."""
    build = _build(function, parallel=False)
    return functools.wraps(function)(lambda *args: build()(*args))


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Declare an ``@njit(parallel=True)`` kernel.

    On one thread it is built without that flag, which compiles sooner.
    """
    threaded, unthreaded = _build(function, parallel=True), _build(function, parallel=False)

    @functools.wraps(function)
    def launch(*args: Any) -> Any:
        count = threads.thread_count()
        return unthreaded()(*args) if count == 1 else threads.launch(threaded(), args, count)

    return launch
