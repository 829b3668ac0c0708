"""Record a solver's history, call its callback, show its progress and enforce its limits."""

import functools
import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.progress import progress_bar
from .iterate import Iterate
from .report import Step

# A shorter run needs no progress bar.
_QUIET_SECONDS = 2.0


class Stop(Exception):
    """Ends a run before it has converged."""

    def __init__(self, status: str) -> None:
        self.status = status


def shows_progress(progress: bool | None) -> bool:
    """Return whether to show `progress`. By default it shows in a terminal or a notebook."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return interactive if progress is None else progress


def _progress_bar(progress: bool | None, title: str, started: float) -> Any:
    if not shows_progress(progress):
        return None
    delay = 0 if progress else max(started + _QUIET_SECONDS - time.perf_counter(), 0)
    return progress_bar(desc=title, delay=delay, leave=bool(progress))


class ProgressTicker:
    """For work that has no `Step`. A call advances the bar, and returns whether time is up.

    It may take this `share` of the time until the `deadline`.
    """

    def __init__(
        self, progress: bool | None, title: str, started: float, deadline: float, share: float
    ) -> None:
        self._bar, now = _progress_bar(progress, title, started), time.perf_counter()
        self._ends = now + share * (deadline - now)

    def __call__(self) -> bool:
        if self._bar is not None:
            self._bar.update()
        return time.perf_counter() >= self._ends

    def close(self) -> None:
        """Remove the progress bar."""
        if self._bar is not None:
            self._bar.close()


class Monitor:
    """Records each iteration in the caller's units, and raises `Stop` at a limit."""

    def __init__(
        self,
        unit: float = 1.0,
        started: float | None = None,
        *,
        max_iter: float = math.inf,
        max_time: float = math.inf,
        callback: Callable[[Step], Any] | None = None,
        progress: bool | None = False,
        title: str = "fitting",
    ) -> None:
        self.history: list[Step] = []
        self._unit, self._max_iter, self._callback = unit, max_iter, callback
        self._started = time.perf_counter() if started is None else started
        self._deadline = self._started + max_time
        self._asked_to_stop = False
        self._new_bar = functools.partial(_progress_bar, progress, title, self._started)
        self._bar: Any = None

    def expired(self) -> bool:
        """Return whether the time is up."""
        return time.perf_counter() >= self._deadline

    def record(self, state: Iterate, gap: float, norm: float, rank: int) -> None:
        """Note one finished iteration."""
        unit, weight = self._unit, state.shards.weight_unit
        step = Step(
            iteration=len(self.history) + 1,
            time=time.perf_counter() - self._started,
            objective=state.objective() * weight * unit * unit,
            gap=max(float(gap), 0.0) * weight * unit * unit,
            norm=norm * unit,
            rank=rank,
            held_out_error=state.held_out_error() * unit if state.held_out else None,
        )
        self.history.append(step)
        if self._bar is None:
            self._bar = self._new_bar()
        if self._bar is not None:
            self._bar.set_postfix(objective=step.objective, rank=rank, refresh=False)
            self._bar.update()
        if self._callback is not None:
            answer = self._callback(step)
            self._asked_to_stop = answer is True or answer is np.True_

    def check(self) -> None:
        """Raise `Stop` if no further iteration may start."""
        if self._asked_to_stop:
            raise Stop("callback")
        if len(self.history) >= self._max_iter:
            raise Stop("max_iter")
        if self.history and self.expired():
            raise Stop("max_time")

    def close(self) -> None:
        """Remove the progress bar. A further step starts a new one."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None
