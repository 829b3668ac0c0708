"""Assign time stamps to the steps of an evenly spaced time axis."""

import numbers
import re
from typing import Any, NamedTuple

import numpy as np

from .._base.memory import require_memory
from .._types import Bools, Floats, Ints
from .axes import duration_in_seconds
from .dates import DAY
from .keys import KeyOrder

# Stamps within this share of a step are close, and those of one slice span at most the second.
_CLOSE, _WIDEST = 0.1, 0.25
# Readings are regular if this share of the times between them is close to a number of steps.
_REGULAR = 0.75
_MOST_COLUMNS = 32
_MONTHS = re.compile(r"\s*(\d*)\s*(?:(M[SE]|mo|months?)|(Q[SE]?|quarters?)|(Y[SE]?|y|years?))\s*")
_MONTH_SECONDS = 30.436875 * DAY
_BYTES_PER_STEP = 200


class TimeStep(NamedTuple):
    """A `length` in "seconds", in "months", or in the "units" of a time that is a number."""

    length: float
    unit: str

    @property
    def follows_the_calendar(self) -> bool:
        """Whether it counts days or months, whose length changes when the clocks do."""
        return self.unit == "months" or (self.unit == "seconds" and not self.length % DAY)


def checked_step(step: Any, option: str) -> TimeStep:
    """Return the `step` that the user gave for an `option`."""
    if isinstance(step, numbers.Real) and not isinstance(step, bool | np.timedelta64):
        time_step = TimeStep(float(step), "units")
    elif isinstance(step, str) and (months := _MONTHS.fullmatch(step)):
        time_step = TimeStep(
            int(months[1] or 1) * (1 if months[2] else 3 if months[3] else 12), "months"
        )
    else:
        counted = "1" + step if isinstance(step, str) and step.isalpha() else step
        time_step = TimeStep(duration_in_seconds(counted) or np.nan, "seconds")
    if not 0 < time_step.length < np.inf:
        raise ValueError(
            f"{option} must be a duration like '10min', '1h', '1 day' or '1 month', or a positive "
            f"number if the times are numbers, got {step!r:.80}"
        )
    return time_step


def _usual_step(times: Floats, series: Ints, known: Bools) -> float | None:
    """Return the shortest usual time between the readings of a column, if they are regular."""
    order, differences = np.lexsort([times, series]), []
    for column in known.T[:: 1 + known.shape[1] // _MOST_COLUMNS]:
        rows = order[column[order]]
        steps = np.diff(times[rows])[np.diff(series[rows]) == 0]
        if len(steps := steps[steps > 0]) > 2:
            differences.append((float(np.quantile(steps, 0.5, method="lower")), steps))
    if not differences:
        return None
    step, steps = min(differences, key=lambda column: column[0])
    counts = np.maximum(np.rint(steps / step), 1)
    return step if np.mean(np.abs(steps / step - counts) < _CLOSE) >= _REGULAR else None


def with_close_stamps_merged(time: KeyOrder, series: Ints, known: Bools) -> KeyOrder:
    """Return a `time` key in which stamps that scatter closely around a step share a slice.

    Each row belongs to a `series`, and has the `known` values, (rows, V). Stamps are not merged if
    a cell would get two values.
    """
    stamps = time.coordinates
    if stamps is None or len(stamps) < 3 or np.diff(stamps).min() > _CLOSE * np.diff(stamps).max():
        return time
    if (step := _usual_step(stamps[time.ranks], series, known)) is None:
        return time
    starts = np.append(True, np.diff(stamps) >= _CLOSE * step)
    if starts.all():
        return time
    clusters = np.cumsum(starts) - 1
    cells = np.unique(clusters[time.ranks] * (series.max() + 1) + series, return_inverse=True)[1]
    readings = np.max([np.bincount(cells, column) for column in known.T], axis=0)
    apart = stamps[np.append(starts[1:], True)] - stamps[starts] > _WIDEST * step
    apart[clusters[time.ranks[readings[cells] > 1]]] = True
    slices = np.cumsum(starts := starts | apart[clusters]) - 1
    # A slice lies at its readings, and not at the rows of events beside them.
    ranks, weights = slices[time.ranks], known.sum(axis=1) + 1e-9
    delays = np.bincount(ranks, weights * (stamps[time.ranks] - stamps[starts][ranks]))
    places = stamps[starts] + delays / np.bincount(ranks, weights)
    labels = [time.labels[k] for k in np.flatnonzero(starts).tolist()]
    return KeyOrder(ranks, labels, places, time.dated)


def _nearest_steps(times: Floats, length: float) -> tuple[Ints, Floats]:
    """Return the step nearest each of `times`, from 0, and the time of every step."""
    mean = np.exp(2j * np.pi * (times % length / length)).mean()
    phase = np.angle(mean) / (2 * np.pi) * length
    # Steps lie at round times, unless the stamps consistently have another phase.
    offsets = (times - phase + length / 2) % length - length / 2 + phase
    typical = float(np.quantile(offsets, 0.5, method="lower"))
    exact = np.mean(np.abs(offsets - typical) < 1e-9 * length) > 0.5
    phase = typical if exact or (abs(mean) > 0.5 and abs(phase) > _WIDEST * length) else 0.0
    counts = np.floor((times - phase) / length + 0.5)
    size = counts.max() - counts.min() + 1
    require_memory(
        int(size) * _BYTES_PER_STEP, f"an axis of {size:,.0f} steps", "give a longer step"
    )
    return (counts - counts.min()).astype(np.int64), phase + length * (
        counts.min() + np.arange(size)
    )


def _nearest_months(times: Floats, length: int) -> tuple[Ints, Floats]:
    """Return what `_nearest_steps` does, for steps of `length` months."""

    def starts(months: Any) -> Floats:
        return np.asarray(months, np.int64).astype("M8[M]").astype("M8[s]").astype(float)

    months = np.floor(times).astype(np.int64).astype("M8[s]").astype("M8[M]").astype(np.int64)
    into, left = times - starts(months), starts(months + 1) - times
    at_the_end = np.mean(left <= DAY) > 0.5
    offset = float(np.quantile(left if at_the_end else into, 0.5, method="lower"))
    nearest: Floats = months.astype(float) + np.rint((into - np.median(into)) / _MONTH_SECONDS)
    ranks, steps = _nearest_steps(nearest, length)
    if at_the_end:
        return ranks, starts(steps + 1) - offset
    return ranks, np.minimum(starts(steps) + offset, starts(steps + 1) - DAY + offset % DAY)


def on_steps(time: KeyOrder, local: Floats | None, step: TimeStep) -> tuple[KeyOrder, Floats]:
    """Return a `time` key with a slice for every `step`, and each row's time on that axis.

    A step of days or months counts by the `local` times of the rows. A slice has the label of one
    of its rows, or None.
    """
    assert time.coordinates is not None
    times = (
        local if step.follows_the_calendar and local is not None else time.coordinates[time.ranks]
    )
    if step.unit == "months":
        ranks, places = _nearest_months(times, int(step.length))
    else:
        ranks, places = _nearest_steps(times, step.length)
    labels: list[Any] = [None] * len(places)
    for slice_, row in zip(*(x.tolist() for x in np.unique(ranks, return_index=True)), strict=True):
        labels[slice_] = time.labels[time.ranks[row]]
    return KeyOrder(ranks, labels, places, time.dated), times
