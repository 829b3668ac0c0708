"""Find where a sensor is stuck: it repeats one value for far longer than it otherwise does."""

import numpy as np

from .._task.task import Task
from .._types import Bools, Floats
from .stencil import Stencil

# A stuck run has at least this many readings, and this many times those of any ordinary run.
_SHORTEST, _LONGER = 12, 4
# A series has at most this many of them, and they cover under half of it.
_MOST_RUNS = 8
# A step to or from a run is a jump if it is this many times the series' usual step.
_JUMP = 5.0
# Without labels, an axis is the time if it is this many times as long as any other ordered one.
_LONGER_AXIS = 8


def _time_axis(task: Task, stencil: Stencil) -> int | None:
    if task.labelled_time is not None or not stencil.ordered:
        return task.labelled_time
    *others, longest = sorted(stencil.ordered, key=task.shape.__getitem__)
    is_series = all(_LONGER_AXIS * task.shape[k] <= task.shape[longest] for k in others)
    return longest if is_series else None


def stuck_entries(task: Task, stencil: Stencil) -> Bools:
    """Return which entries of a `task` on a grid lie in a stuck run along its time."""
    if (time := _time_axis(task, stencil)) is None:
        return np.zeros(len(task.entries), bool)
    series = np.moveaxis(task.grid.values, time, -1)
    stuck = np.zeros(series.shape, bool)
    repeats = np.count_nonzero(series[..., 1:] == series[..., :-1], axis=-1)
    for at in map(tuple, np.argwhere(repeats >= _SHORTEST // 2)):
        known = np.flatnonzero(series[at] == series[at])
        stuck[at][known] = stuck_readings(series[at][known])
    return np.moveaxis(stuck, -1, time).ravel()[task.places]


def stuck_readings(readings: Floats) -> Bools:
    """Return which of the successive `readings` of one sensor are stuck."""
    # A spike within a run does not end it.
    padded = np.concatenate([readings[:1], readings[:1], readings, readings[-1:], readings[-1:]])
    after = padded[3:-1]
    within = (padded[:-4] == after) & (padded[1:-3] == after) & (padded[4:] == after)
    readings = np.where(within, after, readings)
    starts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
    lengths, stuck = np.diff(starts, append=len(readings)), np.zeros(len(readings), bool)
    if lengths.max() < _SHORTEST:
        return stuck
    longest = np.argsort(-lengths)[: _MOST_RUNS + 1]
    ranked = lengths[longest]
    apart = np.flatnonzero(ranked[:-1] >= np.maximum(_LONGER * ranked[1:], _SHORTEST))
    if not len(apart) or 2 * ranked[: apart[-1] + 1].sum() > len(readings):
        return stuck
    steps = np.abs(np.diff(readings[starts]))
    jumps = np.pad(steps > _JUMP * np.median(steps), 1)
    for run in longest[: apart[-1] + 1]:
        # A series may rest at its floor or ceiling, or start late. A fault jumps there and back.
        natural = not run or readings[starts[run]] in (readings.min(), readings.max())
        if not natural or (jumps[run] and (jumps[run + 1] or run == len(starts) - 1)):
            # Unless the sensor jumped to this value, its first reading was right.
            stuck[starts[run] + (not jumps[run]) : starts[run] + lengths[run]] = True
    return stuck
