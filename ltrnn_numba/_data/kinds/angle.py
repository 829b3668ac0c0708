"""Bearings in degrees. The estimators fit their cosine and sine."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Bools, Floats, Ints
from .kind import Encoded, Kind, ObservedColumn

# With fewer steps across north, or fewer distinct values, the jumps may be chance or a switch.
_FEWEST_CROSSINGS, _FEWEST_VALUES = 4, 8
# North must be crossed at least this share as often as bearings that are 1 to 4 mean steps away.
_AS_OFTEN, _BESIDE = 0.4, (1, 2, 3, 4)
# A step across north is at most this many times as long as others. A spike is longer.
_AS_SHORT = 3.0
# The mean step is at most this share of the mean difference between random pairs of values.
_MOST_STEP_RATIO = 0.75
# Per crossing, at least this many steps stay on the rarer side of north. A smooth track turns by
# less than this many degrees per step.
_STAYS, _SMOOTH = 0.05, 20.0


def _wrapped(degrees: Floats) -> Floats:
    return (degrees + 180) % 360 - 180


@dataclass(frozen=True, eq=False)
class Angle(Kind):
    """The values run from `start`, which is 0 or -180, to 360 more.

    The channels are the cosine and sine of ``value - zero``. `zero` makes them equal at the mean
    bearing, so that a fill with one constant for both decodes to that bearing.
    """

    name, rule, ordinal = "angle", "angles run from 0 to 360, or from -180 to 180", False

    start: float = 0.0
    zero: float = 0.0

    @classmethod
    def breaks(cls, column: ObservedColumn) -> Bools:
        """See `Kind`."""
        values = column.values
        either = [(values < start) | (values > start + 360) for start in (0, -180)]
        return min(either, key=np.count_nonzero)

    @classmethod
    def of(cls, column: ObservedColumn) -> Kind:
        """See `Kind`."""
        mean = np.angle(np.exp(1j * np.radians(column.values)).sum(), deg=True)
        return cls(True, -180.0 if column.values.min() < 0 else 0.0, float(mean) - 45)

    @classmethod
    def inferred(cls, column: ObservedColumn) -> Kind | None:
        """See `Kind`. The values must cross the ends of their range as they do any other point."""
        if column.line is None or np.ptp(column.values) < 300 or cls.breaks(column).any():
            return None
        series = column.series + 180 * (column.values.min() < 0)
        values, first = series[column.places >= 0], series[column.pairs[0]]
        steps = series[column.pairs[1]] - first
        turns, jumps = _wrapped(steps), np.abs(steps) > 270
        # Spikes leave the usual side and come straight back. A bearing also stays on the other.
        ends = np.array([first, first + steps])
        stays = min(np.count_nonzero(side.all(axis=0)) for side in (ends < 90, ends > 270))
        if (
            not jumps.any()
            or len(np.unique(values)) < _FEWEST_VALUES
            or stays < _STAYS * jumps.sum()
        ):
            return None
        # A track across the date line needs only one crossing, by a step like its others.
        speeds = np.abs(turns) / (column.pairs[1] - column.pairs[0])
        onward = abs(np.mean(np.sign(turns))) > 0.5 and speeds.max() < _SMOOTH
        if onward and speeds[jumps].max() <= _AS_SHORT * np.median(speeds):
            return replace(cls.of(column), declared=False)
        if jumps.sum() < _FEWEST_CROSSINGS:
            return None
        usual, far = np.abs(turns).mean(), np.random.default_rng(0).permutation(values)
        beside = [
            max(np.mean((first - at) // 360 != (first + turns - at) // 360) for at in side)
            for side in usual * np.outer([1, -1], _BESIDE)
        ]
        crossed = np.mean(np.abs(steps) > 180) >= _AS_OFTEN * min(beside)
        alike = usual < _MOST_STEP_RATIO * np.abs(_wrapped(values - far)).mean()
        # On a line, longer steps are rarer. On a circle, the longest ones are short steps in
        # disguise.
        rebound = jumps.sum() > np.sum((np.abs(steps) > 180) & ~jumps)
        # A long step is likelier to cross north, so the others are weighted by their length.
        others = np.abs(steps[np.abs(steps) <= 180])
        short = np.median(np.abs(turns[jumps])) * others.sum() <= _AS_SHORT * (others @ others)
        is_angle = crossed and alike and rebound and short
        return replace(cls.of(column), declared=False) if is_angle else None

    @property
    def width(self) -> int:
        """See `Kind`."""
        return 2

    def encode(self, column: ObservedColumn) -> Encoded:
        """See `Kind`."""
        radians = np.radians(column.values - self.zero)
        return Encoded.of_each(np.column_stack([np.cos(radians), np.sin(radians)]))

    def decode(self, channels: Floats, cells: Ints) -> Floats:
        """See `Kind`."""
        degrees = np.degrees(np.arctan2(channels[:, 1], channels[:, 0]))
        return (degrees + self.zero - self.start) % 360 + self.start

    def limits(self, values: Floats, low: Floats, high: Floats, cells: Ints) -> Floats:
        """See `Kind`. An interval across north passes the end of the range, like -10 to 30."""
        return np.array([np.maximum(low, values - 180), np.minimum(high, values + 180)])

    def residuals(self, estimates: Floats, truth: Floats) -> Floats:
        """See `Kind`."""
        return _wrapped(estimates - truth)
