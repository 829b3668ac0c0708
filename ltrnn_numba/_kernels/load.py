"""From Linux's /proc: how many cores other programs leave, and whether this process is a fork."""

import os
import time
from typing import NamedTuple

# The system counts in hundredths of a second, so a shorter interval would be mostly rounding.
_SECONDS = 0.08
# The share of a core that this rounding, and the system's own work, can appear to take.
_NOISE = 0.02
# PF_FORKNOEXEC, among the flags of a process.
_FORKED = 0x40


def is_forked() -> bool:
    """Return whether this process was forked, and has started no new program since."""
    try:
        with open("/proc/self/stat", "rb") as file:
            return bool(int(file.read().rpartition(b")")[2].split()[6]) & _FORKED)
    except OSError:
        return False


class _Reading(NamedTuple):
    when: float
    cores: int
    taken: float  # Seconds that other programs have had of those cores.


def _read() -> _Reading | None:
    try:
        names = {b"cpu%d" % core for core in os.sched_getaffinity(0)}
        niceness = os.getpriority(os.PRIO_PROCESS, 0)
        with open("/proc/stat", "rb") as file:
            rows = [row.split() for row in file if row.startswith(b"cpu")]
    except (AttributeError, OSError):
        return None
    # Time as a user and in the system. Programs with a low priority give way, unless this is one.
    columns = (1, 2, 3) if niceness > 0 else (1, 3)
    ticks = sum(int(row[k]) for row in rows if row[0] in names for k in columns)
    taken = ticks / os.sysconf("SC_CLK_TCK") - time.process_time()
    return _Reading(time.monotonic(), len(names), taken)


class Load:
    """Watches the cores that this process may run on."""

    def __init__(self) -> None:
        self._last = _read()
        self._free: int | None = None

    def free_cores(self) -> int | None:
        """Return how many were free recently. None if no other program took one."""
        last = self._last
        if last and time.monotonic() - last.when > _SECONDS and (now := _read()):
            taken = round((now.taken - last.taken) / (now.when - last.when) - _NOISE * now.cores)
            self._last, self._free = now, now.cores - taken if taken > 0 else None
        return self._free
