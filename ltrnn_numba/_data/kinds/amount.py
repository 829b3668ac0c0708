"""Amounts and counts: non-negative, often skewed, and perhaps 0 at the same hours of each day.

The race decides whether they are fitted on square roots or logarithms.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Bools, Floats, Ints
from .kind import Kind, ObservedColumn

# Periodic zeros are looked for if this share of the values is 0.
_ZERO_SHARE = 0.1
# A cell is 0 if all observed values of its phase are, within this many cycles each way, and there
# are at least this many.
_CYCLES, _FEWEST_OBSERVED = 15, 4
# On the observed cells, that rule's squared error may be this share of their variance.
_MOST_ERROR = 1e-4
# Uneven times are laid out on at most this many times the cells.
_MOST_GROWTH = 4


@dataclass(frozen=True, eq=False)
class Amount(Kind):
    """`closed` lists the structural zeros: cells that are always 0, as sunshine is at night."""

    name, rule = "amount", "an amount is never negative"

    closed: Ints | None = None

    @classmethod
    def breaks(cls, column: ObservedColumn) -> Bools:
        """See `Kind`."""
        return column.values < 0

    @classmethod
    def of(cls, column: ObservedColumn) -> Kind:
        """See `Kind`."""
        return cls(True, _structural_zeros(column))

    @classmethod
    def inferred(cls, column: ObservedColumn) -> Kind | None:
        """See `Kind`."""
        return None if cls.breaks(column).any() else cls(False, _structural_zeros(column))

    def for_other(self, column: ObservedColumn) -> Kind:
        """See `Kind`."""
        return replace(self, closed=_structural_zeros(column) if len(column.values) else None)

    @property
    def is_identity(self) -> bool:
        """See `Kind`."""
        return not self.declared and self.closed is None

    def decode(self, channels: Floats, cells: Ints) -> Floats:
        """See `Kind`."""
        values = np.maximum(channels[:, 0], 0.0)
        return values if self.closed is None else values * ~np.isin(cells, self.closed)

    def limits(self, values: Floats, low: Floats, high: Floats, cells: Ints) -> Floats:
        """See `Kind`."""
        return np.array([Amount.decode(self, limit[:, None], cells) for limit in (low, high)])


class Count(Amount):
    """A whole amount."""

    name, rule = "count", "a count is a whole number, 0 or more"

    @classmethod
    def breaks(cls, column: ObservedColumn) -> Bools:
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


def _structural_zeros(column: ObservedColumn) -> Ints | None:
    """Return the cells whose phase is 0 in nearby cycles, if the observed cells confirm that."""
    from scipy.ndimage import correlate1d

    if column.line is None or not column.timed or not _ZERO_SHARE < np.mean(column.values == 0) < 1:
        return None
    line, series = column.line(), column.series
    rows, slots = np.cumsum(line.starts) - 1, (line.times - line.times.min()) / line.step
    if (rows[-1] + 1) * slots.max() > _MOST_GROWTH * len(series):
        return None
    slots, known = np.rint(slots).astype(np.int64), ~np.isnan(series)
    if not (cycle := _cycle(slots[known], series[known] == 0)):
        return None

    def nearby(flags: Bools) -> Ints:
        counts = np.zeros((rows[-1] + 1, slots.max() // cycle + 1, cycle), np.int8)
        counts[cells := (rows, slots // cycle, slots % cycle)] = flags
        return correlate1d(counts, np.ones(2 * _CYCLES + 1), 1, mode="constant")[cells] - flags

    closed = (nearby(known) >= _FEWEST_OBSERVED) & (nearby(series > 0) == 0)
    tested, peak = series[closed & known], column.values.max()
    allowed = _MOST_ERROR * np.var(column.values / peak) * len(column.values)
    if len(tested) < _ZERO_SHARE * len(column.values) or np.sum((tested / peak) ** 2) > allowed:
        return None
    return np.sort(line.cells[closed & ~(series > 0)])


def _cycle(slots: Ints, zeros: Bools) -> int:
    """Return the period of the `zeros` at these `slots` of time, by autocorrelation; or 0."""
    centred = np.bincount(slots, zeros - zeros.mean())
    autocovariance = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(centred))) ** 2)
    autocovariance = autocovariance[: len(centred) // _FEWEST_OBSERVED]
    if not len(negative := np.flatnonzero(autocovariance < 0)):
        return 0
    cycle = int(negative[0] + np.argmax(autocovariance[negative[0] :]))
    return cycle if autocovariance[cycle] > autocovariance[0] / 4 else 0
