"""Each channel from its own past and future, through an autoregression of hundreds of lags."""

from collections.abc import Iterable
from dataclasses import dataclass

from .._task.grid import Grid
from .._task.panel import Panel, scales
from .._task.task import Task
from .._types import Floats
from .autoregression import WINDOW, by_own_past, learning_work
from .local import TableFill
from .member import Member

_LAGS, _FEWEST_STEPS = 512, 12
# Sound and tremors change their pitch as they go, so shorter windows with fewer lags are tried too.
_SHORT = 1024, 128


@dataclass(frozen=True)
class Memory(TableFill):
    """An autoregression along `axis` in each `window`, up to this `order`, perhaps of `logs`."""

    window: int
    order: int
    logs: bool

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        if (time := task.time) is None or task.shape[time] < _FEWEST_STEPS:
            return []
        short = [cls(time, *_SHORT, False)] * (task.shape[time] > 2 * _SHORT[0])
        return [cls(time, WINDOW, _LAGS, logs) for logs in scales(task.grid, time)] + short

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        panel = Panel(grid, self.axis, self.order, self.logs)
        return panel.back(by_own_past(panel.values, self.order, self.window))

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        return learning_work(grid, self.axis, self.order, self.window)
