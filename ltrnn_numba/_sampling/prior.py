"""What the rows of one axis have in common, learned from the rows themselves.

A row keeps a share of the last one's distance from their mean, and adds normal noise with a full
covariance. Where the axis has no order those shares come out near 0.
"""

import numpy as np

from .._kernels.gibbs import innovations
from .._task.survey import CHANNELS
from .._types import Floats

_MOST_MEMORY = 0.999
# The deviation of the mean of a core's numbers, and of a level.
_MEAN, _LEVEL = 1.0, 10.0
# The covariance is drawn to a small one, as if by so many rows with this sum of squares.
_WITNESSES, _SCATTER = 30, 0.3


def _normal(precision: Floats, pull: Floats, rng: np.random.Generator) -> Floats:
    """Draw from the normal with this `precision`, whose mean solves it for `pull`."""
    from scipy.linalg import lapack

    lower = lapack.dpotrf(precision, lower=1)[0]
    return lapack.dpotrs(lower, pull + lower @ rng.standard_normal(len(pull)), lower=1)[0]


class Prior:
    """The `mean`, the `memory` and the `precision` of what is new in each row of `size` numbers."""

    def __init__(self, size: int) -> None:
        self.mean, self.memory, self.precision = np.zeros(size), np.zeros(size), np.eye(size)
        self._common, self._variety = 0.0, 0.1
        self._on_mean = np.diag(np.append(np.full(size - 1, _MEAN), _LEVEL) ** -2.0)
        self._below = np.tri(size, k=-1)

    def draw(self, rows: Floats, rng: np.random.Generator, held: bool = False) -> None:
        """Draw each of those in turn, given the `rows`, (n, width). The precision may be `held`."""
        size, count = len(self.mean), len(rows)
        centre, step = np.zeros((2, rows.shape[1]), np.float32)
        centre[:size], step[:size] = self.mean, self.memory
        sums = innovations(rows, centre, step)
        old, new = slice(size), slice(len(centre), len(centre) + size)
        news, across, squares = sums[new, new], sums[new, old], sums[old, old]
        total, keep = sums[size, old], self.memory  # The column after the level holds a 1.
        away = rows[[0, -1], :size] - self.mean
        first = away[0] * np.sqrt(1 - keep**2)
        if not held:
            self._draw_precision(news + first * first[:, None], count, rng)
        if count > CHANNELS:
            self._draw_memory(squares, across + keep[:, None] * squares, rng)
        keep, start, total = self.memory, np.sqrt(1 - self.memory**2), total + away[-1]
        weights = (count - 1) * (1 - keep) * (1 - keep[:, None]) + start * start[:, None]
        pull = (1 - keep) * (self.precision @ (total - away[0] - keep * (total - away[-1])))
        pull += start * (self.precision @ (start * away[0])) - self._on_mean @ self.mean
        self.mean = self.mean + _normal(self.precision * weights + self._on_mean, pull, rng)

    def _draw_precision(self, squares: Floats, count: int, rng: np.random.Generator) -> None:
        """Draw from a Wishart by Bartlett's method."""
        from scipy.linalg import lapack

        size = len(squares)
        freedom = size + _WITNESSES
        lower = lapack.dpotrf(squares + _SCATTER * np.eye(size), lower=1)[0]
        root = self._below * rng.standard_normal((size, size))
        root.flat[:: size + 1] = np.sqrt(rng.chisquare(freedom + count - np.arange(size)))
        root = lapack.dtrtrs(lower, root, lower=1, trans=1)[0]
        self.precision = root @ root.T

    def _draw_memory(self, squares: Floats, lagged: Floats, rng: np.random.Generator) -> None:
        """Draw the shares around a common one, so that a weak number learns from the strong."""
        size = len(squares)
        precision = self.precision * squares + np.eye(size) / self._variety
        pull = (self.precision * lagged).sum(axis=0) + self._common / self._variety
        self.memory = _normal(precision, pull, rng).clip(-0.5, _MOST_MEMORY)
        weight = size / self._variety + 4
        self._common = rng.normal(self.memory.sum() / self._variety / weight, weight**-0.5)
        self._variety = (0.01 + np.sum((self.memory - self._common) ** 2)) / rng.chisquare(size + 1)

    def for_kernel(self, width: int, variance: float) -> Floats:
        """Return the `priors` that `draw_rows` takes, for noise of this `variance`."""
        size, keep, own = len(self.mean), self.memory, variance * self.precision
        start, onward = np.sqrt(1 - keep**2), own * keep * keep[:, None]
        blocks = np.zeros((3, 3 * width + 1, width))
        here, before, after = (blocks[:, k * width : k * width + size, :size] for k in range(3))
        here[:] = own * start * start[:, None] + onward, own + onward, own
        before[1:], after[:2] = own * keep[:, None], own * keep
        blocks[:, -1, :size] = self.mean @ (here - before - after)
        return blocks.reshape(3, -1).astype(np.float32)
