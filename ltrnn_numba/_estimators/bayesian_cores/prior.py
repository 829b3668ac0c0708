"""The hierarchical prior of the rows of one axis: a vector AR(1) process.

``x[i] - m = a * (x[i - 1] - m) + e[i]``, with an autocorrelation a for each number and ``e[i] ~
N(0, Q^-1)``. Along an axis with no order, a is estimated near 0.
"""

import numpy as np

from ..._kernels.gibbs import innovations
from ..._task.survey import CHANNELS
from ..._types import Floats

_MOST_AUTOCORRELATION = 0.999
# The prior deviations of m: for a core's numbers, and for the additive effect.
_CORE_SD, _EFFECT_SD = 1.0, 10.0
# The Wishart prior of Q is worth this many rows, with this sum of squares.
_PRIOR_ROWS, _PRIOR_SQUARES = 30, 0.3


def _normal(precision: Floats, linear: Floats, rng: np.random.Generator) -> Floats:
    """Draw from ``N(precision^-1 linear, precision^-1)``."""
    from scipy.linalg import lapack

    lower = lapack.dpotrf(precision, lower=1)[0]
    return lapack.dpotrs(lower, linear + lower @ rng.standard_normal(len(linear)), lower=1)[0]


class RowPrior:
    """The `mean` m, `autocorrelation` a and `precision` Q of rows of `size` numbers."""

    def __init__(self, size: int) -> None:
        self.mean = np.zeros(size)
        self.autocorrelation = np.zeros(size)
        self.precision = np.eye(size)
        self._mean_of_a, self._variance_of_a = 0.0, 0.1
        self._precision_of_mean = np.diag(
            np.append(np.full(size - 1, _CORE_SD), _EFFECT_SD) ** -2.0
        )
        self._below = np.tri(size, k=-1)

    def draw(self, rows: Floats, rng: np.random.Generator, fixed_precision: bool = False) -> None:
        """Draw Q, a and m in turn from their conditionals, given the `rows`, (n, width)."""
        size, count = len(self.mean), len(rows)
        centre, step = np.zeros((2, rows.shape[1]), np.float32)
        centre[:size], step[:size] = self.mean, self.autocorrelation
        sums = innovations(rows, centre, step)
        old, new = slice(size), slice(len(centre), len(centre) + size)
        innovation_squares, across, squares = sums[new, new], sums[new, old], sums[old, old]
        total, a = sums[size, old], self.autocorrelation  # The column after the effect holds a 1.
        end_deviations = rows[[0, -1], :size] - self.mean
        first = end_deviations[0] * np.sqrt(1 - a**2)
        if not fixed_precision:
            self._draw_precision(innovation_squares + first * first[:, None], count, rng)
        if count > CHANNELS:
            self._draw_autocorrelation(squares, across + a[:, None] * squares, rng)
        a = self.autocorrelation
        start = np.sqrt(1 - self.autocorrelation**2)
        total = total + end_deviations[-1]
        weights = (count - 1) * (1 - a) * (1 - a[:, None]) + start * start[:, None]
        linear = (1 - a) * (
            self.precision @ (total - end_deviations[0] - a * (total - end_deviations[-1]))
        )
        linear += (
            start * (self.precision @ (start * end_deviations[0]))
            - self._precision_of_mean @ self.mean
        )
        self.mean = self.mean + _normal(
            self.precision * weights + self._precision_of_mean, linear, rng
        )

    def _draw_precision(self, squares: Floats, count: int, rng: np.random.Generator) -> None:
        """Draw from a Wishart by Bartlett's method."""
        from scipy.linalg import lapack

        size = len(squares)
        freedom = size + _PRIOR_ROWS
        lower = lapack.dpotrf(squares + _PRIOR_SQUARES * np.eye(size), lower=1)[0]
        root = self._below * rng.standard_normal((size, size))
        root.flat[:: size + 1] = np.sqrt(rng.chisquare(freedom + count - np.arange(size)))
        root = lapack.dtrtrs(lower, root, lower=1, trans=1)[0]
        self.precision = root @ root.T

    def _draw_autocorrelation(
        self, squares: Floats, lagged: Floats, rng: np.random.Generator
    ) -> None:
        """Draw a, whose elements share a normal prior, and then that prior's parameters."""
        size = len(squares)
        precision = self.precision * squares + np.eye(size) / self._variance_of_a
        linear = (self.precision * lagged).sum(axis=0) + self._mean_of_a / self._variance_of_a
        self.autocorrelation = _normal(precision, linear, rng).clip(-0.5, _MOST_AUTOCORRELATION)
        weight = size / self._variance_of_a + 4
        self._mean_of_a = rng.normal(
            self.autocorrelation.sum() / self._variance_of_a / weight, weight**-0.5
        )
        self._variance_of_a = (
            0.01 + np.sum((self.autocorrelation - self._mean_of_a) ** 2)
        ) / rng.chisquare(size + 1)

    def for_kernel(self, width: int, variance: float) -> Floats:
        """Return the `priors` that `draw_rows` takes, for noise of this `variance`."""
        size, a, scaled_precision = len(self.mean), self.autocorrelation, variance * self.precision
        start, onward = np.sqrt(1 - a**2), scaled_precision * a * a[:, None]
        blocks = np.zeros((3, 3 * width + 1, width))
        here, before, after = (blocks[:, k * width : k * width + size, :size] for k in range(3))
        here[:] = (
            scaled_precision * start * start[:, None] + onward,
            scaled_precision + onward,
            scaled_precision,
        )
        before[1:], after[:2] = scaled_precision * a[:, None], scaled_precision * a
        blocks[:, -1, :size] = self.mean @ (here - before - after)
        return blocks.reshape(3, -1).astype(np.float32)
