"""Keep a race within `max_time`."""

import time


class Clock:
    """The time limit of a call, from `started` to `end`. No other choice depends on the clock.

    Attributes
    ----------
    reserve : float
        The seconds that are kept for the final fits.
    ran_out : bool
        Whether anything was left undone for want of time.
    """

    def __init__(self, started: float, end: float) -> None:
        self.started, self.end, self.reserve, self.ran_out = started, end, 0.0, False
        self._seconds, self._cost = 0.03, 0.05  # Nominal costs err on the long side.

    def seconds(self, cost: float) -> float:
        """Return how long a nominal `cost` takes on this machine, as the fits so far show."""
        return cost * self._seconds / self._cost

    def note(self, cost: float, seconds: float) -> None:
        """Record that work of a nominal `cost` took this many `seconds`."""
        self._cost, self._seconds = self._cost + cost, self._seconds + seconds

    def allows(self, cost: float) -> bool:
        """Return whether work of this `cost` would end in time."""
        late = time.perf_counter() + self.seconds(cost) + self.reserve > self.end
        self.ran_out |= late
        return not late
