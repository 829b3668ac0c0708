"""A mixture of Gaussians over a table's rows, learned by EM through the gaps.

It needs no neighbouring row, so it also fills rows that it never saw.
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._kernels.rows import condition_rows
from ..._types import Bools, Floats, Ints

# A row with less responsibility adds next to nothing to a component.
_UNLIKELY = 1e-3
# Collinear columns, like the indicators of classes, would make a covariance singular.
_LEAST_VARIANCE = 1e-7


class Mixture(NamedTuple):
    """The `shares`, (K,), `means`, (K, p), and `covariances`, (K, p, p), of K components."""

    shares: Floats
    means: Floats
    covariances: Floats

    def __call__(self, table: Floats) -> Floats:
        """Return `table`, (n, p), with each NaN at its expected value."""
        return expected_values(self, Rows.of(table))


class Rows:
    """Standardised `values`, (n, p), of which only the `known` ones count."""

    def __init__(self, values: Floats, known: Bools) -> None:
        self.values, self.known = np.where(known, values, 0.0), np.ascontiguousarray(known)
        self.mask = self.known.astype(np.float64)
        # A row is solved for through its gaps, or through its known cells if those are fewer.
        self.by_gaps = 2 * (self.mask @ np.ones(known.shape[1])) >= known.shape[1]

    @classmethod
    def of(cls, table: Floats) -> "Rows":
        """Return those of a `table` whose gaps are NaN."""
        return cls(table, ~np.isnan(table))

    def take(self, positions: Ints) -> "Rows":
        """Return the rows at these `positions`."""
        some = copy.copy(self)
        vars(some).update({name: x.take(positions, 0) for name, x in vars(self).items()})
        return some


class _Conditioned:
    """Each row conditioned on one Gaussian: its filled `deviations`, and its log `density`.

    `weights` are those of the rows in `gap_covariance`.
    """

    def __init__(self, rows: Rows, mean: Floats, covariance: Floats, weights: Floats) -> None:
        matrices, width = np.array([covariance, np.linalg.inv(covariance)]), len(mean)
        self.deviations = deviations = np.subtract(rows.values, mean, order="C")
        deviations *= rows.mask
        self._rows, self._covariance, self._weights = rows, covariance, weights
        self._squares, self._sums = np.empty(len(weights)), np.zeros((2, width, width))
        workspace = np.arange(width), np.empty((width + 1, width))
        given = rows.known, deviations, deviations @ matrices[1], weights
        condition_rows(matrices, *given, self._squares, self._sums, *workspace)

    @property
    def density(self) -> Floats:
        """The log density of each row's known cells, up to a constant."""
        return -0.5 * (self._squares + self._rows.by_gaps * np.linalg.slogdet(self._covariance)[1])

    @property
    def gap_covariance(self) -> Floats:
        """The weighted sum of the covariances of the rows' gaps, (p, p)."""
        explained, total = self._sums + self._sums.swapaxes(1, 2)
        covariance, diagonal = self._covariance, slice(None, None, len(total) + 1)
        explained.flat[diagonal] /= 2
        total.flat[diagonal] /= 2
        if unseen := self._weights @ ~self._rows.by_gaps:
            total += unseen * covariance - covariance @ explained @ covariance
        return total


def _views(mixture: Mixture, rows: Rows) -> Iterator[_Conditioned]:
    width = rows.values.shape[1]
    if mixture.means.shape[1:] != (width,) or mixture.covariances.shape[1:] != (width, width):
        raise ValueError("the model's parameters do not fit its columns")  # Kernels do not check.
    none = np.zeros(len(rows.values))
    return (_Conditioned(rows, *moments, none) for moments in zip(*mixture[1:], strict=True))


def _responsibilities(mixture: Mixture, rows: Rows) -> Floats:
    """Return each component's responsibility for each row, (K, n)."""
    logs = np.log(mixture.shares)[:, None] + [view.density for view in _views(mixture, rows)]
    odds = np.exp(logs - logs.max(axis=0))
    return odds / odds.sum(axis=0)


def expected_values(mixture: Mixture, rows: Rows) -> Floats:
    """Return the expected value of every cell, given the known ones in its row."""
    views = _views(mixture, rows)
    first = next(views)
    filled, total = first.deviations + mixture.means[0], None
    for share, mean, view in zip(mixture.shares[1:], mixture.means[1:], views, strict=True):
        total = first.density + np.log(mixture.shares[0]) if total is None else total
        total = np.logaddexp(total, log_density := view.density + np.log(share))
        filled += np.exp(log_density - total)[:, None] * (view.deviations + mean - filled)
    return filled


def _maximised(
    rows: Rows, mean: Floats, covariance: Floats, weights: Floats, prior: Floats, strength: float
) -> tuple[Floats, Floats, Floats]:
    """Return a Gaussian's next mean and covariance, and the rows' deviations from its old mean."""
    view, count = _Conditioned(rows, mean, covariance, weights), weights.sum() + 1e-9
    shift, alone = weights @ view.deviations / count, weights.min(initial=1) == 1
    weighted = view.deviations if alone else view.deviations * weights[:, None]
    scatter = weighted.T @ view.deviations - count * shift * shift[:, None]
    scatter += view.gap_covariance + strength * prior
    covariance = (scatter + scatter.T) / (2 * (count + strength))
    covariance.flat[:: len(mean) + 1] += _LEAST_VARIANCE
    return mean + shift, covariance, view.deviations


def gaussian_step(
    gaussian: Mixture, rows: Rows, prior: Floats, strength: float
) -> tuple[Mixture, Floats]:
    """Return one Gaussian after a step of EM, and the `expected_values` before it.

    Its covariance is shrunk to `prior`, with the weight of `strength` rows.
    """
    (before,), (covariance,), weights = *gaussian[1:], np.ones(len(rows.values))
    mean, covariance, deviations = _maximised(rows, before, covariance, weights, prior, strength)
    return Mixture(gaussian.shares, mean[None], covariance[None]), deviations + before


def mixture_step(mixture: Mixture, rows: Rows, prior: Floats, strength: float) -> Mixture:
    """Return the mixture after a step of EM. Each covariance is shrunk as in `gaussian_step`."""
    responsibilities, means, covariances = _responsibilities(mixture, rows), [], []
    for old_mean, old_covariance, weights in zip(*mixture[1:], responsibilities, strict=True):
        likely = np.flatnonzero(weights > _UNLIKELY)
        mean, covariance, _ = _maximised(
            rows.take(likely), old_mean, old_covariance, weights[likely], prior, strength
        )
        means.append(mean)
        covariances.append(covariance)
    counts = responsibilities.sum(axis=1) + 1e-9
    return Mixture(counts / counts.sum(), np.array(means), np.array(covariances))


def split(mixture: Mixture) -> Mixture:
    """Return twice the components, by splitting each along its first principal direction."""
    shares, means, covariances = mixture
    values, vectors = np.linalg.eigh(covariances)
    step = 0.8 * np.sqrt(values[:, -1:]) * vectors[:, :, -1]
    narrower = covariances - step[:, :, None] * step[:, None]
    return Mixture(
        np.tile(shares / 2, 2), np.vstack([means - step, means + step]), np.vstack([narrower] * 2)
    )
