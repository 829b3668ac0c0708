"""A mixture of Gaussians over a table's rows, learned by EM through the gaps.

It needs no neighbouring row, so it also fills rows that it never saw.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.rows import solve_blocks
from ..._types import Bools, Floats

# A row with less responsibility adds nothing to a component.
_UNLIKELY = 1e-9
# Columns with an exact link, like the indicators of classes, would make a covariance singular.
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
    """What one Gaussian says of each row: its `filled` values, and its log `density`.

    `gap_covariance`, (p, p), sums the covariances of the rows' gaps with these `weights`.
    """

    def __init__(self, rows: Rows, mean: Floats, covariance: Floats, weights: Floats) -> None:
        precision, width = np.linalg.inv(covariance), len(mean)
        filled, squares = (rows.values - mean) * rows.known, np.empty(len(weights))
        sums, room = np.zeros((2, width, width)), np.empty((width + 1, width))
        for by_gaps, matrix in enumerate((covariance, precision)):
            at = rows.by_gaps == by_gaps
            if not at.any():
                continue
            at = slice(None) if at.all() else at
            own, marked = filled[at], np.ascontiguousarray(rows.known[at] ^ bool(by_gaps))
            given = own @ precision if by_gaps else own
            solved, volumes, cells = (
                np.array(given, order="C"),
                np.empty(len(own)),
                np.arange(width),
            )
            solve_blocks(matrix, marked, solved, weights[at], volumes, sums[by_gaps], cells, room)
            if by_gaps:
                filled[at] = own = own - solved
                volumes += np.linalg.slogdet(covariance)[1]
                squares[at] = volumes + np.einsum("ij,ij->i", given, own)
            else:
                squares[at] = volumes + np.einsum("ij,ij->i", solved, own)
                filled[at] = solved @ covariance
        self.filled, self.density = filled + mean, -0.5 * squares
        explained, self.gap_covariance = sums + np.tril(sums, -1).swapaxes(1, 2)
        if unseen := weights[~rows.by_gaps].sum():
            self.gap_covariance += unseen * covariance - covariance @ explained @ covariance


def _expect(mixture: Mixture, rows: Rows) -> tuple[Floats, Floats]:
    """Return the `expected_values`, and the chance that each row is of each component, (K, n)."""
    width = rows.values.shape[1]
    if mixture.means.shape[1:] != (width,) or mixture.covariances.shape[1:] != (width, width):
        raise ValueError("the model's parameters do not fit its columns")  # Kernels do not check.
    logs, none = np.empty((len(mixture.shares), len(rows.values))), np.zeros(len(rows.values))
    total, sums = np.full(len(none), -np.inf), np.zeros(rows.values.shape)
    for own, share, mean, covariance in zip(logs, *mixture, strict=True):
        view = _Conditioned(rows, mean, covariance, none)
        own[:] = view.density + np.log(share)
        total = np.logaddexp(total, own)
        sums += np.exp(own - total)[:, None] * (view.filled - sums)
    return sums, np.exp(logs - total)


def expected_values(mixture: Mixture, rows: Rows) -> Floats:
    """Return the expected value of every cell, given the known ones in its row."""
    return _expect(mixture, rows)[0]


def em_step(mixture: Mixture, rows: Rows, prior: Floats, strength: float) -> tuple[Mixture, Floats]:
    """Return the mixture after a step of EM, and the `expected_values` before it.

    Each covariance also sees as many as `strength` rows with the covariance `prior`.
    """
    alone = len(mixture.shares) == 1
    filled, chances = (
        (rows.values, np.ones((1, len(rows.values)))) if alone else _expect(mixture, rows)
    )
    counts, means, covariances = chances.sum(axis=1) + 1e-9, [], []
    for mean, covariance, own, count in zip(*mixture[1:], chances, counts, strict=True):
        at = own > _UNLIKELY
        some = rows if alone else Rows(rows.values[at], rows.known[at])
        view = _Conditioned(some, mean, covariance, own[at])
        means.append(own[at] @ view.filled / count)
        centred = view.filled - means[-1]
        scatter = (centred.T * own[at]) @ centred + view.gap_covariance + strength * prior
        floor = _LEAST_VARIANCE * np.eye(len(mean))
        covariances.append((scatter + scatter.T) / (2 * (count + strength)) + floor)
    better = Mixture(counts / counts.sum(), np.array(means), np.array(covariances))
    return better, view.filled if alone else filled


def split(mixture: Mixture) -> Mixture:
    """Return twice the components: each is cut across the direction in which it varies most."""
    shares, means, covariances = mixture
    values, vectors = np.linalg.eigh(covariances)
    step = 0.8 * np.sqrt(values[:, -1:]) * vectors[:, :, -1]
    narrower = covariances - step[:, :, None] * step[:, None]
    return Mixture(
        np.tile(shares / 2, 2), np.vstack([means - step, means + step]), np.vstack([narrower] * 2)
    )
