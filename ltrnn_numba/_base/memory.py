"""Find how much memory is left, and refuse work that would get the process killed."""

import functools
import os
import re
import sys
from decimal import Decimal
from pathlib import Path

_CGROUP = Path("/proc/self/cgroup")
_CONTAINER_LIMITS = {
    "/sys/fs/cgroup": "memory.max",
    "/sys/fs/cgroup/memory": "memory.limit_in_bytes",
}
_UNKNOWN = 2**40
# For the threads and buffers that a library starts once its work has been allowed.
_RESERVE = 2**26


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")  # A process's name may be cut within a letter.
    except OSError:
        return ""


@functools.cache
def _machine_limit() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    # A batch job's cap is on its own group, or on one above it.
    groups = [Path(line.split(":", 2)[-1]) for line in _text(_CGROUP).splitlines()]
    for group in {Path("/"), *groups, *(parent for path in groups for parent in path.parents)}:
        for root, name in _CONTAINER_LIMITS.items():
            if (limit := _text(Path(f"{root}{group}", name)).strip()).isdigit():
                limits.append(int(limit))
    return min(limits)


def _caps() -> dict[str, int]:
    """Return each cap on memory, by the field of Linux's status that counts toward it."""
    if sys.platform == "win32":
        return {"": _UNKNOWN}  # It refuses an allocation itself.
    import resource

    resources = {"VmSize": resource.RLIMIT_AS, "VmData": resource.RLIMIT_DATA}
    caps = {name: resource.getrlimit(limit)[0] for name, limit in resources.items()}
    return {"RssAnon": _machine_limit()} | {
        name: cap for name, cap in caps.items() if 0 < cap < 2**63 - 1
    }


def memory_limit() -> int:
    """Return the bytes of memory that the machine, a container's cap and ``ulimit`` allow."""
    return min(_caps().values())


def addresses_are_capped() -> bool:
    """Return whether ``ulimit`` caps the address space, so that untouched memory counts too."""
    return len(_caps()) > 1


def memory_left() -> int:
    """Return the bytes that may still be allocated: those free, up to three quarters of all."""
    used = dict(re.findall(r"(\w+):\s*(\d+) kB", _text(Path("/proc/self/status"))))
    free = (cap - 1024 * int(used.get(name, 0)) - _RESERVE for name, cap in _caps().items())
    return max(min(memory_limit() * 3 // 4, *free), 0)


def fit_overhead() -> int:
    """Return the bytes that any fit takes: for its kernels, and the addresses of its threads."""
    run, imports = (400, 320) if addresses_are_capped() else (50, 30)
    return (run + imports * ("numba" not in sys.modules)) * 10**6


def out_of_memory(error: MemoryError) -> str:
    """Return the message of `error`, with the limit and advice if it lacks them."""
    if "the limit here" in str(error):
        return str(error)
    cause = f" ({error})" if str(error) else ""
    return (
        f"out of memory{cause}; this process may use {memory_limit() / 10**9:.3g} GB. "
        "Split the input, or fill it a block at a time with --workers"
    )


def require_memory(size: int, what: str, advice: str) -> None:
    """Raise `MemoryError` if `what` needs `size` bytes and that is more than is left."""
    if size > _RESERVE // 16 and size > (limit := memory_left()):
        needed = size / 10**9 if size < 10**300 else Decimal(size) / 10**9
        raise MemoryError(
            f"{what} needs {needed:.3g} GB of memory and the limit here is {limit / 10**9:.3g} GB; "
            + advice
        )
