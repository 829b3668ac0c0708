"""Numba's flags and its disk cache."""

import functools
import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

_FLAGS: dict[str, Any] = {
    # All of fastmath but the no-NaN assumptions, so that a NaN stays visible.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    # Kernels allocate nothing. Counting references would be a third of the code to compile.
    "_nrt": False,
}
# Array expressions in a kernel stay serial: each parallel region costs compile time.
_ONLY_PRANGE = {"prange": True} | dict.fromkeys(
    ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"), False
)


@functools.cache
def _checksum() -> int:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return zlib.crc32(b"".join(source.read_bytes() for source in sources))


class _Cache:
    """Numba's disk `cache` of one kernel, which calls `on_miss` if it has to be compiled.

    It loads without setting up the compiler. A full disk or a damaged file is no error.
    """

    def __init__(self, cache: Any, on_miss: Callable[[], None]) -> None:
        self._cache, self._on_miss = cache, on_miss
        # Numba looks only at the kernel's own file, and would keep the code of an older helper.
        with suppress(AttributeError):
            index = cache._cache_file  # noqa: SLF001
            index._source_stamp = index._source_stamp, _checksum()  # noqa: SLF001

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *args: Any) -> Any:
        # The public method first imports all that Numba can compile, which takes 0.3 s.
        load = getattr(self._cache, "_load_overload", self._cache.load_overload)
        try:
            if (overload := load(*args)) is not None:
                return overload
        except Exception:  # Unpickling a file that is cut short can raise anything.
            self._forget()
        return self._on_miss()

    def save_overload(self, *args: Any) -> None:
        try:
            self._cache.save_overload(*args)
        except OSError:
            # The index is saved first, and may now name the code of an older source.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            os.unlink(self._cache._cache_file._index_path)  # noqa: SLF001


def cached(function: Any, parallel: bool, on_miss: Callable[[], None]) -> Any:
    """Return a kernel that compiles at its first call, unless the disk has it."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise RuntimeError("ltrnn_numba's kernels run only compiled; unset NUMBA_DISABLE_JIT")
    flags = _FLAGS | {"parallel": dict(_ONLY_PRANGE) if parallel else False}
    try:
        compiled = numba.njit(cache=True, **flags)(function)
    except RuntimeError:  # No writable cache directory.
        compiled = numba.njit(**flags)(function)
    if hasattr(compiled, "_cache"):
        compiled._cache = _Cache(compiled._cache, on_miss)  # noqa: SLF001
    # Kernels use no other package's types, so those packages need not be imported for them.
    compiled._compilation_chain_init_hook = lambda: None  # noqa: SLF001
    return compiled


def uncached(function: Any) -> Any:
    """Return a function for kernels to call. Unlike `njit`, it is not compiled per constant."""
    return register_jitable(no_cpython_wrapper=True, **_FLAGS)(function)
