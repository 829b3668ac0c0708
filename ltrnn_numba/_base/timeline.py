"""The cells of an array as series in time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints, Shape


class Timeline(NamedTuple):
    """The row-major numbers of all `cells`, series after series, each in the order of its `times`.

    `starts` is true at the first cell of a series.
    """

    cells: Ints
    times: Floats
    starts: Bools

    @classmethod
    def along(
        cls, shape: Shape, axis: int, levels: Sequence[Floats] = (), level: int | None = None
    ) -> "Timeline":
        """Return the series along `axis`. Its `levels` other than the time tell series apart.

        If the time's `level` is not given, it is the last. A single level that does not increase is
        taken for names, and ignored.
        """
        size, others = shape[axis], list(levels)
        times = others.pop(-1 if level is None else level) if others else None
        if times is not None and level is None and not others:
            times = times if (np.diff(times) > 0).all() else None
        times = np.arange(size, dtype=float) if times is None else times
        order = np.lexsort([times, *others])
        starts = np.arange(size) == 0
        for labels in others:
            starts[1:] |= np.diff(labels[order]) != 0
        cells = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), axis, -1)[..., order]
        fibres = cells.size // size
        return cls(cells.ravel(), np.tile(times[order], fibres), np.tile(starts, fibres))

    @property
    def step(self) -> float:
        """The usual time from one cell to the next."""
        steps = np.diff(self.times)[~self.starts[1:]]
        return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if steps.any() else 1.0

    def neighbours(self, known: Bools) -> tuple[Ints, Ints]:
        """Return the nearest `known` place at or before each, and at or after it; or else -1."""
        places, series = np.arange(len(known)), np.cumsum(self.starts)
        before = np.maximum.accumulate(np.where(known, places, 0))
        after = np.minimum.accumulate(np.where(known, places, len(known) - 1)[::-1])[::-1]
        first, last = (
            np.where(known[neighbour] & (series[neighbour] == series), neighbour, -1)
            for neighbour in (before, after)
        )
        return first, last
