"""Amounts and counts: never negative, often skewed, and perhaps 0 at the same hours of each day.

Their roots and logarithms are left to the race, which tries those beside the values themselves.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Bools, Floats, Ints
from .kind import Column, Kind

# Zeros are worth a look if they have this share of the values.
_OFTEN = 0.1
# A cell is 0 if all that is known of its phase is, so many cycles each way, from so many values.
_CYCLES, _WITNESSES = 15, 4
# That rule may miss this share of the observed values' variance.
_MISSED = 1e-4
# Uneven times are laid out on at most this many times the cells.
_ROOM = 4


@dataclass(frozen=True, eq=False)
class Amount(Kind):
    """`closed` lists the cells at which it is always 0, as sunshine is at night."""

    name, rule = "amount", "an amount is never negative"

    closed: Ints | None = None

    @classmethod
    def breaks(cls, column: Column) -> Bools:
        """See `Kind`."""
        return column.values < 0

    @classmethod
    def of(cls, column: Column) -> Kind:
        """See `Kind`."""
        return cls(True, _closed(column))

    @classmethod
    def inferred(cls, column: Column) -> Kind | None:
        """See `Kind`."""
        return None if cls.breaks(column).any() else cls(False, _closed(column))

    def for_other(self, column: Column) -> Kind:
        """See `Kind`."""
        return replace(self, closed=_closed(column) if len(column.values) else None)

    @property
    def idle(self) -> bool:
        """See `Kind`."""
        return not self.declared and self.closed is None

    def decode(self, channels: Floats, cells: Ints) -> Floats:
        """See `Kind`."""
        values = np.maximum(channels[:, 0], 0.0)
        return values if self.closed is None else values * ~np.isin(cells, self.closed)

    def limits(self, values: Floats, low: Floats, high: Floats, cells: Ints) -> Floats:
        """See `Kind`."""
        return np.array([Amount.decode(self, own[:, None], cells) for own in (low, high)])


class Count(Amount):
    """A whole amount."""

    name, rule = "count", "a count is a whole number, 0 or more"

    @classmethod
    def breaks(cls, column: Column) -> Bools:
        """See `Kind`."""
        return (column.values < 0) | (column.values != np.rint(column.values))

    def decode(self, channels: Floats, cells: Ints) -> Floats:
        """See `Kind`."""
        values = super().decode(channels, cells)
        return np.rint(values) if self.declared else values

    def limits(self, values: Floats, low: Floats, high: Floats, cells: Ints) -> Floats:
        """See `Kind`."""
        limits = super().limits(values, low, high, cells)
        return np.rint(limits) if self.declared else limits


def _closed(column: Column) -> Ints | None:
    """Return the cells whose phase is 0 in the cycles nearby, if observed cells bear that out."""
    from scipy.ndimage import correlate1d

    if column.line is None or not column.timed or not _OFTEN < np.mean(column.values == 0) < 1:
        return None
    line, series = column.line(), column.series
    rows, slots = np.cumsum(line.starts) - 1, (line.times - line.times.min()) / line.step
    if (rows[-1] + 1) * slots.max() > _ROOM * len(series):
        return None
    slots, known = np.rint(slots).astype(np.int64), ~np.isnan(series)
    if not (cycle := _cycle(slots[known], series[known] == 0)):
        return None

    def nearby(flags: Bools) -> Ints:
        counts = np.zeros((rows[-1] + 1, slots.max() // cycle + 1, cycle), np.int8)
        counts[cells := (rows, slots // cycle, slots % cycle)] = flags
        return correlate1d(counts, np.ones(2 * _CYCLES + 1), 1, mode="constant")[cells] - flags

    closed = (nearby(known) >= _WITNESSES) & (nearby(series > 0) == 0)
    tested, peak = series[closed & known], column.values.max()
    allowed = _MISSED * np.var(column.values / peak) * len(column.values)
    if len(tested) < _OFTEN * len(column.values) or np.sum((tested / peak) ** 2) > allowed:
        return None
    return np.sort(line.cells[closed & ~(series > 0)])


def _cycle(slots: Ints, zeros: Bools) -> int:
    """Return the steps after which the `zeros` at these `slots` of time come back, or 0."""
    swings = np.bincount(slots, zeros - zeros.mean())
    likeness = np.fft.irfft(np.abs(np.fft.rfft(swings, 2 * len(swings))) ** 2)
    likeness = likeness[: len(swings) // _WITNESSES]
    if not len(unlike := np.flatnonzero(likeness < 0)):
        return 0
    cycle = int(unlike[0] + np.argmax(likeness[unlike[0] :]))
    return cycle if likeness[cycle] > likeness[0] / 4 else 0
