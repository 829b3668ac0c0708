"""A mixture of Gaussians over a table's rows, learned by EM through the gaps.

It needs no neighbouring row, so it also fills rows that it never saw.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.rows import solve_blocks
from ..._types import Bools, Floats

# A row with less responsibility adds nothing to a component.
_UNLIKELY = 1e-9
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
        self.values, self.known = np.where(known, values, 0.0), known
        # A row is solved for through its gaps, or through its known cells if those are fewer.
        self.by_gaps = 2 * known.sum(axis=1) >= known.shape[1]

    @classmethod
    def of(cls, table: Floats) -> "Rows":
        """Return those of a `table` whose gaps are NaN."""
        return cls(table, ~np.isnan(table))


class _Conditioned:
    """Each row conditioned on one Gaussian: its `filled` values, and its log `density`.

    `gap_covariance`, (p, p), sums the covariances of the rows' gaps with these `weights`.
    """

    def __init__(self, rows: Rows, mean: Floats, covariance: Floats, weights: Floats) -> None:
        precision, width = np.linalg.inv(covariance), len(mean)
        filled, squares = (rows.values - mean) * rows.known, np.empty(len(weights))
        sums, workspace = np.zeros((2, width, width)), np.empty((width + 1, width))
        for by_gaps, matrix in enumerate((covariance, precision)):
            at = rows.by_gaps == by_gaps
            if not at.any():
                continue
            at = slice(None) if at.all() else at
            deviations, marked = filled[at], np.ascontiguousarray(rows.known[at] ^ bool(by_gaps))
            given = deviations @ precision if by_gaps else deviations
            solved = np.array(given, order="C")
            log_determinants = np.empty(len(deviations))
            cells = np.arange(width)
            solve_blocks(
                matrix,
                marked,
                solved,
                weights[at],
                log_determinants,
                sums[by_gaps],
                cells,
                workspace,
            )
            if by_gaps:
                filled[at] = deviations = deviations - solved
                log_determinants += np.linalg.slogdet(covariance)[1]
                squares[at] = log_determinants + np.einsum("ij,ij->i", given, deviations)
            else:
                squares[at] = log_determinants + np.einsum("ij,ij->i", solved, deviations)
                filled[at] = solved @ covariance
        self.filled, self.density = filled + mean, -0.5 * squares
        explained, self.gap_covariance = sums + np.tril(sums, -1).swapaxes(1, 2)
        if unseen := weights[~rows.by_gaps].sum():
            self.gap_covariance += unseen * covariance - covariance @ explained @ covariance


def _expect(mixture: Mixture, rows: Rows) -> tuple[Floats, Floats]:
    """Return the `expected_values`, and each component's responsibility for each row, (K, n)."""
    width = rows.values.shape[1]
    if mixture.means.shape[1:] != (width,) or mixture.covariances.shape[1:] != (width, width):
        raise ValueError("the model's parameters do not fit its columns")  # Kernels do not check.
    logs, none = np.empty((len(mixture.shares), len(rows.values))), np.zeros(len(rows.values))
    total, sums = np.full(len(none), -np.inf), np.zeros(rows.values.shape)
    for log_density, share, mean, covariance in zip(logs, *mixture, strict=True):
        view = _Conditioned(rows, mean, covariance, none)
        log_density[:] = view.density + np.log(share)
        total = np.logaddexp(total, log_density)
        sums += np.exp(log_density - total)[:, None] * (view.filled - sums)
    return sums, np.exp(logs - total)


def expected_values(mixture: Mixture, rows: Rows) -> Floats:
    """Return the expected value of every cell, given the known ones in its row."""
    return _expect(mixture, rows)[0]


def em_step(mixture: Mixture, rows: Rows, prior: Floats, strength: float) -> tuple[Mixture, Floats]:
    """Return the mixture after a step of EM, and the `expected_values` before it.

    Each covariance is shrunk to `prior`, with the weight of `strength` rows.
    """
    alone = len(mixture.shares) == 1
    filled, responsibilities = (
        (rows.values, np.ones((1, len(rows.values)))) if alone else _expect(mixture, rows)
    )
    counts, means, covariances = responsibilities.sum(axis=1) + 1e-9, [], []
    for mean, covariance, responsibility, count in zip(
        *mixture[1:], responsibilities, counts, strict=True
    ):
        at = responsibility > _UNLIKELY
        some = rows if alone else Rows(rows.values[at], rows.known[at])
        view = _Conditioned(some, mean, covariance, responsibility[at])
        means.append(responsibility[at] @ view.filled / count)
        centred = view.filled - means[-1]
        scatter = (
            (centred.T * responsibility[at]) @ centred + view.gap_covariance + strength * prior
        )
        floor = _LEAST_VARIANCE * np.eye(len(mean))
        covariances.append((scatter + scatter.T) / (2 * (count + strength)) + floor)
    better = Mixture(counts / counts.sum(), np.array(means), np.array(covariances))
    return better, view.filled if alone else filled


def split(mixture: Mixture) -> Mixture:
    """Return twice the components, by splitting each along its first principal direction."""
    shares, means, covariances = mixture
    values, vectors = np.linalg.eigh(covariances)
    step = 0.8 * np.sqrt(values[:, -1:]) * vectors[:, :, -1]
    narrower = covariances - step[:, :, None] * step[:, None]
    return Mixture(
        np.tile(shares / 2, 2), np.vstack([means - step, means + step]), np.vstack([narrower] * 2)
    )
