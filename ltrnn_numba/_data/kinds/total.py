"""A cumulative meter, which falls only at a reset. A gap's steps sum to the rise across it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._base.timeline import Timeline
from ..._types import Bools, Floats, Ints
from .kind import Encoded, Kind, ObservedColumn

# A meter is inferred from at least this many rises, with at most one reset per this many.
_FEWEST_RISES, _RISES_PER_RESET = 15, 5
# With fewer steps between neighbouring readings, the mean rate across each gap stands in.
_FEWEST_STEPS = 8
# This share of the mean step is added to each, so that a rise is spread evenly where all predicted
# steps are 0.
_LEAST_STEP = 1e-6
# A fall is the rounding of a reading if it is under this share of the usual rise.
_ROUNDING_FALL = 0.25


def _nothing() -> np.ndarray:
    return np.zeros(0)


def _spans(column: ObservedColumn) -> Floats:
    """Return the time between the two readings of each of the column's pairs, in usual steps."""
    assert column.line is not None
    line, (first, second) = column.line(), column.pairs
    return np.maximum((line.times[second] - line.times[first]) / line.step, 1e-3)


def _readings(column: ObservedColumn) -> Floats:
    """Return the column's series, without the small falls that come from rounding."""
    (first, second), series = column.pairs, column.series
    steps = series[second] - series[first]
    rises = (steps / _spans(column))[steps > 0]
    small_falls = (steps < 0) & (
        -steps < _ROUNDING_FALL * (np.median(rises) if len(rises) else 0.0)
    )
    if _RISES_PER_RESET * small_falls.sum() > len(rises):  # That many falls belong to a trend.
        return series
    # Between resets, and within a series, each reading is at least the greatest so far.
    restarts = np.ones(len(series), bool)
    restarts[second[(steps >= 0) | small_falls]] = False
    known = np.flatnonzero(~np.isnan(series))
    ends = np.append(np.flatnonzero(restarts[known]), len(known))
    for k in np.unique(np.searchsorted(ends, np.searchsorted(known, second[small_falls]), "right")):
        run = known[ends[k - 1] : ends[k]]
        series[run] = np.maximum.accumulate(series[run])
    return series


@dataclass(frozen=True, eq=False)
class Total(Kind):
    """The `readings` along the timeline of `cells`, `times` and `starts`, with NaN at the gaps.

    The estimators fit its rate if it goes `by_steps`, and else the readings themselves.
    """

    name, rule, whole = "total", "a total never falls, unless it starts again from 0", True

    by_steps: bool = True
    readings: Floats = field(default_factory=_nothing)
    cells: Ints = field(default_factory=_nothing)
    times: Floats = field(default_factory=_nothing)
    starts: Bools = field(default_factory=_nothing)

    @classmethod
    def breaks(cls, column: ObservedColumn) -> Bools:
        """See `Kind`. A reset is a fall by half, or to what the time since allows from 0."""
        (first, second), spans, series = column.pairs, _spans(column), _readings(column)
        before, after = series[first], series[second]
        fastest = np.max((after - before) / spans, initial=0.0)
        reset = (after >= 0) & (after <= np.maximum(before / 2, fastest * spans))
        wrong = np.zeros(len(column.values), bool)
        wrong[column.places[second[(after < before) & ~reset]]] = True
        return wrong

    @classmethod
    def of(cls, column: ObservedColumn) -> Kind:
        """See `Kind`."""
        assert column.line is not None
        return cls(True, len(column.pairs[0]) > 0, _readings(column), *column.line())

    @classmethod
    def inferred(cls, column: ObservedColumn) -> Kind | None:
        """See `Kind`. Held-out cells then decide whether its steps or its values are fitted."""
        if column.line is None or not column.timed or (column.places >= 0).all():
            return None
        (first, second), series = column.pairs, _readings(column)
        before, after = series[first], series[second]
        rises, falls = np.sum(after > before), after < before
        if rises < max(_FEWEST_RISES, _RISES_PER_RESET * falls.sum()):
            return None
        reset = (after[falls] >= 0) & (after[falls] <= before[falls] / 2)
        return cls(False, False, series, *column.line()) if reset.all() else None

    @property
    def width(self) -> int:
        """See `Kind`."""
        return int(self.by_steps)

    def encode(self, column: ObservedColumn) -> Encoded:
        """See `Kind`."""
        if not self.by_steps:
            return super().encode(column)
        (first, second), spans = column.pairs, _spans(column)
        rates = np.maximum(self.readings[second] - self.readings[first], 0) / spans
        used = self.readings[second] >= self.readings[first]
        used = next(
            (
                steps
                for steps in (used & (second == first + 1), used)
                if steps.sum() >= _FEWEST_STEPS
            ),
            np.ones(len(used), bool),
        )
        return Encoded(rates[used, None], column.places[np.array([second, first])[:, used]])

    def decode(self, channels: Floats, cells: Ints) -> Floats:
        """See `Kind`."""
        line, readings = Timeline(self.cells, self.times, self.starts), self.readings
        fitted, known = channels[line.cells, 0], ~np.isnan(readings)
        spans = np.where(line.starts, 0, np.diff(line.times, prepend=0)) / line.step
        rises = np.diff(np.where(known, readings, fitted), prepend=0) * ~line.starts
        steps = np.maximum(fitted * spans if self.by_steps else rises, 0)
        cumulative = np.cumsum(steps + _LEAST_STEP * (steps.mean() or 1e-30) * spans)
        before, after = line.neighbours(known)
        last, following = self._around(before, after)
        forward = last + cumulative - cumulative[before]
        backward = following - (cumulative[after] - cumulative)
        share = (cumulative - cumulative[before]) / np.where(
            cumulative[after] > cumulative[before], cumulative[after] - cumulative[before], np.inf
        )
        between = np.minimum(last + share.clip(0, 1) * (following - last), following)
        floor = self._floor
        # Across a reset it counts back from the next reading, for as long as that stays above 0.
        rest = np.where((backward >= floor) | (before < 0), np.maximum(backward, floor), forward)
        rest = np.where(np.isnan(rest), np.nansum(readings) / max(known.sum(), 1), rest)
        if not self.by_steps:
            rest = np.where((before < 0) & (after < 0), fitted, rest)
        values = np.empty(len(cumulative))
        values[line.cells] = np.where(last <= following, between, rest)
        return values

    @property
    def _floor(self) -> float:
        """0, unless some reading is negative."""
        return 0.0 if np.nanmin(self.readings, initial=0.0) == 0 else -np.inf

    def _around(self, before: Ints, after: Ints) -> Floats:
        places = np.array([before, after])
        return np.where(places < 0, np.nan, self.readings[places])

    def limits(self, values: Floats, low: Floats, high: Floats, cells: Ints) -> Floats:
        """See `Kind`."""
        line, around = Timeline(self.cells, self.times, self.starts), np.empty((2, len(self.cells)))
        around[:, line.cells] = self._around(*line.neighbours(~np.isnan(self.readings)))
        last, following = np.where(around[0] > around[1], np.nan, around)[:, cells]
        return np.array([np.fmax(low, last).clip(self._floor), np.fmin(high, following)])

    def without(self, cells: Ints) -> Kind:
        """See `Kind`."""
        return replace(self, readings=np.where(np.isin(self.cells, cells), np.nan, self.readings))

    def for_other(self, column: ObservedColumn) -> Kind:
        """See `Kind`."""
        assert column.line is not None
        readings = _readings(column) if len(column.values) else np.full(len(column.places), np.nan)
        return Total(self.declared, self.by_steps, readings, *column.line())

    def fits(self, size: int) -> bool:
        """See `Kind`."""
        arrays = self.readings, self.cells, self.times, self.starts
        typed = self.cells.dtype.kind == "i" and self.starts.dtype == bool
        alike = typed and all(array.shape == (size,) for array in arrays)
        return alike and np.array_equal(np.sort(self.cells), np.arange(size))
