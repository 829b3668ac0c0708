"""Codes with no order. Each class gets an indicator, and a cell the class that scores highest."""

from dataclasses import dataclass, field

import numpy as np

from ..._types import Bools, Floats, Ints
from .kind import Encoded, Kind, ObservedColumn

# Beyond this many channels, or cells of channels, classes get binary codes and not indicators.
_WIDEST, _MOST_CELLS = 32, 4_000_000
_CELLS_AT_ONCE = 2**22
_HERDING_STEPS = 32


@dataclass(frozen=True, eq=False)
class Class(Kind):
    """The `codes` that were seen, (k,), and the channels of each, `words`, (k, width)."""

    name, rule, ordinal = "class", "a class is a whole number", False
    discrete = True

    codes: Floats = field(default_factory=lambda: np.zeros(1))
    words: Floats = field(default_factory=lambda: np.zeros((1, 1)))

    @classmethod
    def breaks(cls, column: ObservedColumn) -> Bools:
        """See `Kind`."""
        return column.values != np.rint(column.values)

    @classmethod
    def of(cls, column: ObservedColumn) -> Kind:
        """See `Kind`."""
        count = len(codes := np.unique(column.values))
        width, bits = min(_WIDEST, _MOST_CELLS // len(column.values)), (count - 1).bit_length()
        if 2 < count <= max(width, 3):
            return cls(True, codes, np.eye(count))
        words = np.random.default_rng(0).integers(
            2, size=(count, max(width * (count > 2), bits, 1))
        )
        words[:, :bits] = np.arange(count)[:, None] >> np.arange(bits) & 1
        return cls(True, codes, words.astype(float))

    @property
    def width(self) -> int:
        """See `Kind`."""
        return self.words.shape[1]

    def encode(self, column: ObservedColumn) -> Encoded:
        """See `Kind`. A code that was not seen has NaN."""
        places = np.searchsorted(self.codes, column.values).clip(max=len(self.codes) - 1)
        seen = self.codes[places] == column.values
        return Encoded.of_each(np.where(seen[:, None], self.words[places], np.nan))

    def decode(self, channels: Floats, cells: Ints) -> Floats:
        """See `Kind`."""
        return self.codes[self._nearest(channels)]

    def _nearest(self, channels: Floats) -> Ints:
        parts = np.array_split(channels, 1 + len(channels) * len(self.codes) // _CELLS_AT_ONCE)
        sizes = self.words.sum(axis=1) / 2
        return np.concatenate([(x @ self.words.T - sizes).argmax(1) for x in parts])

    def draw(self, channels: Floats, uniforms: Floats) -> Floats:
        """See `Kind`."""
        if self.width == 1:
            return super().draw(channels, uniforms) * (len(self.codes) > 1)
        if self.width == len(self.codes):
            totals = np.cumsum(channels.clip(1e-12), axis=1)
            return self.words[np.sum(totals[:, :-1] < uniforms[:, None] * totals[:, -1:], axis=1)]
        # Binary codes give no probabilities. Herding lists classes whose codes have their mean.
        drawn, shortfall = np.empty(channels.shape), np.zeros(channels.shape)
        steps = np.minimum(uniforms * _HERDING_STEPS, _HERDING_STEPS - 1).astype(np.int64)
        for step in range(_HERDING_STEPS):
            rows = np.flatnonzero(steps >= step)
            drawn[rows] = self.words[self._nearest(channels[rows] + shortfall[rows])]
            shortfall[rows] += channels[rows] - drawn[rows]
        return drawn

    def limits(self, values: Floats, low: Floats, high: Floats, cells: Ints) -> Floats:
        """See `Kind`. The interval is the predicted class if that is certain enough, else all."""
        unsure = np.maximum(high - values, values - low) >= 0.5
        return np.where(unsure, self.codes[[0, -1], None], values)

    def residuals(self, estimates: Floats, truth: Floats) -> Floats:
        """See `Kind`. Any wrong class has an error of size 1."""
        return np.sign(estimates - truth)

    def fits(self, size: int) -> bool:
        """See `Kind`."""
        return self.words.ndim == 2 and self.words.shape[:1] == self.codes.shape != (0,)
