"""What the caller asked for, and left open."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._model.model import Model
from .._solvers.monitor import Monitor
from .._solvers.report import Step
from .._terms.ring_fit import RingOptions

AUTO = "auto"
# The paper's method takes many more, and cheaper, iterations.
_MAX_ITER = {"block": 300, "paper": 10_000}
# The share of `max_time` that all trials get. Those of a grid's fills come first.
_SEARCH_SHARE = 0.5
# The share after which no step starts. The gap and the intervals take the rest.
_FIT_SHARE = 0.9


@dataclass
class Request(RingOptions):
    """The options of `solve`, which documents each."""

    unfoldings: str = "ring"
    d: int | None = None
    reshape: Any = None
    smooth: Any = None
    max_iter: int | None = None
    max_time: float | None = None
    duplicates: str = "error"
    warm_start: Model | None = None
    callback: Callable[[Step], Any] | None = None
    progress: bool | None = None
    terms: Any = None
    bounds: Any = None

    @property
    def leaves_the_ring_open(self) -> bool:
        """Whether no option asks anything of the ring term, so that it may be done without."""
        asked = self.beta, self.d, self.max_rank, self.max_iter, self.tol, self.callback
        usual = (self.method, self.unfoldings, self.center) == ("block", "ring", True)
        free = self.smooth == AUTO and self.reshape in (None, AUTO) and self.warm_start is None
        return usual and free and all(own is None for own in asked)

    def fit_monitor(self, unit: float, started: float, spare: float) -> Monitor:
        """Return the monitor of the final fit, for a call that began at `started`."""
        return Monitor(
            unit,
            started,
            max_iter=self.max_iter or (math.inf if self.max_time else _MAX_ITER[self.method]),
            max_time=self.fit_time - spare,
            callback=self.callback,
            progress=self.progress,
        )

    @property
    def fit_time(self) -> float:
        """The seconds after which no step of the final fit starts."""
        return (self.max_time or math.inf) * _FIT_SHARE

    @property
    def fills_time(self) -> float:
        """The seconds that the trials of a grid's fills may take."""
        return (self.max_time or math.inf) * _SEARCH_SHARE

    def search_monitor(self, unit: float, started: float) -> Monitor:
        """Return the monitor that all trials share."""
        max_time = (self.max_time or math.inf) * _SEARCH_SHARE
        title = "choosing settings"
        return Monitor(unit, started, max_time=max_time, progress=self.progress, title=title)
