"""What there is still time for."""

import time
from typing import NamedTuple

# Handing over to the blend is worth it only while this share of the time is left.
_EARLY = 0.8


class Clock(NamedTuple):
    """When a call `started`, and when its fit has to `end`."""

    started: float
    end: float

    def allows(self, seconds: float) -> bool:
        """Say whether work of so many `seconds` would end in time."""
        return time.perf_counter() + seconds < self.end

    def early(self) -> bool:
        """Say whether there is time to start over with another method."""
        return time.perf_counter() - self.started < (1 - _EARLY) * (self.end - self.started)
