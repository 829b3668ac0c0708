"""A Gaussian model of a cell and the cells around it, which predicts each from the others."""

import math
from typing import NamedTuple

import numpy as np

from .._base.cells import ranks
from .._estimators.gaussian.em import Mixture, Rows, gaussian_step
from .._kernels.neighbourhoods import leave_one_out, row_width
from .._kernels.threads import thread_count
from .._task.task import Task
from .._types import Bools, Floats
from .stencil import Stencil

# A cell is conditioned on this many observed neighbours, or on two for each channel.
_NEIGHBOURS = 24
# The covariance is learned from this many sites, by this many steps of EM at a time.
_SAMPLE, _EM_STEPS = 2000, 3
# It has at most one row for this many sites.
_SITES_PER_ROW = 10
# The variance about a site is shrunk to the usual one with the weight of this many neighbours.
_PRIOR_NEIGHBOURS = 4


class Residuals(NamedTuple):
    """Each entry less its prediction from the others, and the standard deviation of that."""

    values: Floats
    deviations: Floats


class Neighbourhoods:
    """The entries of a `task` on a grid, as sites that have a cell for each channel of a `stencil`.

    Axes that the stencil does not use are replicates. Held-out entries count as gaps.
    """

    def __init__(self, task: Task, stencil: Stencil) -> None:
        self._rng = np.random.default_rng(task.request.seed)
        self._channels = channels = math.prod(task.shape[k] for k in stencil.channels)
        # An odd number of steps is symmetric.
        most = min(len(stencil.steps), len(task.entries) // channels // _SITES_PER_ROW)
        steps = stencil.steps[: max(most // channels, 2 * (most > 2)) | 1]
        # A margin of gaps lets every site have the same offsets.
        margins = np.abs(steps).max(axis=0)
        axes = [*(k for k in range(len(margins)) if k not in stencil.channels), *stencil.channels]
        sides, strides = (task.shape + 2 * margins)[axes], np.empty(len(axes), np.int64)
        strides[axes] = np.cumprod([1, *sides[:0:-1]])[::-1]
        self._places = task.lattice.cells(task.entries.idx) @ strides + margins @ strides
        self._offsets = np.add.outer(steps @ strides, np.arange(channels)).ravel()
        self._values = np.full(math.prod(sides.tolist()), np.nan)
        self._values[self._places] = task.grid.values.ravel()[task.places]
        sites, numbers = ranks(self._places // channels, len(self._values) // channels)
        self._sites, self._rows = sites * channels, numbers * channels + self._places % channels
        self._gaussian: Mixture | None = None

    def residuals(self, noise: Floats, typical: Bools, tied: Bools | None = None) -> Residuals:
        """Learn further from the `typical` entries, and predict each entry from the others.

        Each has this variance of `noise`, (n,), on top of what all have. Those that are `tied` with
        their neighbours say nothing of the usual variance.
        """
        channels, variances = self._channels, np.full(len(self._values), np.inf)
        variances[self._places] = noise
        variances[np.isnan(self._values)] = np.inf
        usable = np.zeros(len(variances), bool)
        usable[self._places] = typical
        _, (mean,), (covariance,) = self._learn(usable & (variances < np.inf))
        cells = channels + max(_NEIGHBOURS, 2 * channels)
        out = np.zeros((len(self._sites), channels, 4))
        chosen = np.empty((thread_count(), cells), np.int64)
        workspace = np.zeros((thread_count(), row_width(cells) ** 2))
        pattern = self._sites, self._offsets, channels
        leave_one_out(self._values, variances, *pattern, mean, covariance, out, chosen, workspace)
        residuals, variance, distances, counts = out.reshape(-1, 4)[self._rows].T
        # As in a multivariate t, a cell varies more where its neighbours do: a storm is no outlier.
        spreads = (distances / counts.clip(1))[
            (counts > 0) if tied is None else (counts > 0) & ~tied
        ]
        usual = np.median(spreads[:: 1 + len(spreads) // _SAMPLE]) if spreads.any() else 1.0
        variance = variance * (distances + _PRIOR_NEIGHBOURS * usual) / (counts + _PRIOR_NEIGHBOURS)
        return Residuals(residuals, np.sqrt(variance.clip(1e-12)))

    def _learn(self, usable: Bools) -> Mixture:
        """Take steps of EM on a sample of the sites, with all but the `usable` cells as gaps."""
        sites = self._sites
        sample = sites if len(sites) <= _SAMPLE else self._rng.choice(sites, _SAMPLE)
        cells = sample[:, None] + self._offsets
        rows = Rows(self._values[cells], usable[cells])
        gaussian = self._gaussian or _from_pairs(rows)
        for _ in range(_EM_STEPS):
            gaussian = gaussian_step(gaussian, rows, gaussian.covariances[0], 1.0)[0]
        self._gaussian = gaussian
        return gaussian


def _from_pairs(rows: Rows) -> Mixture:
    """Return a positive definite start for EM, from the differences within observed pairs."""
    known = rows.known.astype(np.float64)
    pairs = np.maximum(known.T @ known, 1.0)
    means = rows.values.sum(axis=0) / pairs.diagonal()
    centred = (rows.values - means) * known
    squares = (centred**2).T @ known
    correlations = centred.T @ centred / np.sqrt(squares * squares.T + 1e-300)
    np.fill_diagonal(correlations, 1.0)
    values, vectors = np.linalg.eigh(correlations)
    # The most negative eigenvalue shows how large their sampling error is.
    correlations = vectors * values.clip(max(-values[0], 1e-4)) @ vectors.T
    deviations = np.sqrt(squares.diagonal() / pairs.diagonal() + 1e-6)
    return Mixture(np.ones(1), means[None], (correlations * np.outer(deviations, deviations))[None])
