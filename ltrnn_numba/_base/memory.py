"""Refuse at once what would otherwise end in a kill."""

import functools
import os
import sys
from decimal import Decimal
from pathlib import Path

_CGROUP = Path("/proc/self/cgroup")
_CONTAINER_LIMITS = {
    "/sys/fs/cgroup": "memory.max",
    "/sys/fs/cgroup/memory": "memory.limit_in_bytes",
}
_UNKNOWN = 2**40


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


@functools.cache
def _machine_limit() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    # A batch job's cap is on its own group, or on one above it.
    groups = [Path(line.split(":", 2)[-1]) for line in _text(_CGROUP).splitlines()]
    for group in {Path("/"), *groups, *(above for own in groups for above in own.parents)}:
        for root, name in _CONTAINER_LIMITS.items():
            if (limit := _text(Path(f"{root}{group}", name)).strip()).isdigit():
                limits.append(int(limit))
    return min(limits)


def memory_limit() -> int:
    """Return the bytes of memory that the machine, a container's cap and ``ulimit`` allow."""
    if sys.platform == "win32":
        return _UNKNOWN  # It refuses an allocation itself.
    import resource

    caps = (resource.getrlimit(own)[0] for own in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min(_machine_limit(), *(cap if cap > 0 else _UNKNOWN for cap in caps))


def require_memory(size: int, what: str, advice: str) -> None:
    """Raise `MemoryError` if `what` needs `size` bytes and that is over three quarters of all."""
    limit = memory_limit() * 3 // 4
    if size > limit:
        needed = size / 10**9 if size < 10**300 else Decimal(size) / 10**9
        raise MemoryError(
            f"{what} needs {needed:.3g} GB of memory and the limit here is {limit / 10**9:.3g} GB; "
            + advice
        )
