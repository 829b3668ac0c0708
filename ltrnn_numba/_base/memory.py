"""Refuse at once what would otherwise end in a kill."""

import functools
import os
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_UNKNOWN = 2**40


@functools.cache
def memory_limit() -> int:
    """Return the bytes of memory that this machine, or this container, has."""
    try:
        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    except (AttributeError, ValueError, OSError):
        return _UNKNOWN  # Windows, which refuses an allocation itself.
    for path in map(Path, _CONTAINER_LIMITS):
        try:
            limits.append(int(path.read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def require_memory(size: int, what: str, advice: str) -> None:
    """Raise `MemoryError` if `what` needs `size` bytes and that is over three quarters of all."""
    limit = memory_limit() * 3 // 4
    if size > limit:
        raise MemoryError(
            f"{what} needs {size / 10**9:.3g} GB and the limit here is {limit / 10**9:.3g} GB; "
            + advice
        )
