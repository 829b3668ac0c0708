"""The state of a Gibbs sampler."""

import copy

import numpy as np

from ..._kernels import sweeps
from ..._kernels.row_prior import LEAST_AUTOCORRELATION
from ..._model.terms.cores import Cores, CoreSpec, axis_offsets, blank_table
from ..._types import Floats, Ints

# Rows start within this share of a common core. Interactions of pairs of axes then appear first,
# and need far fewer entries than the product of all axes does.
_INITIAL_SPREAD = 0.2
# The variance of the autocorrelations about their common mean, until it is first drawn.
_INITIAL_VARIANCE = 0.1


class Chain:
    """A `table` of rows for the slices `keys`, the `priors` of each axis, and the `noise`.

    The initial values of the tensor are near `level`. A prior is as `row_prior` lays it out. All
    later draws follow from the `seed` and the number of `sweeps_done`.
    """

    def __init__(
        self, form: CoreSpec, keys: tuple[Ints, ...], level: float, rng: np.random.Generator
    ) -> None:
        self.form, self.keys, self.offsets = form, keys, axis_offsets(keys)
        self.table, self.noise, self.sweeps_done = blank_table(form, self.offsets[-1]), 1.0, 0
        size, order, self.seed = form.size, len(keys), int(rng.integers(2**62))
        spread = max(form.rank, 1) ** (-0.5 / order if form.diagonal else -0.5)
        self.priors = np.zeros((order, size + 4, form.width))
        self.priors[:, : size + 1] = np.eye(size + 1, form.width) / spread**2
        self.priors[:, -1, 1] = _INITIAL_VARIANCE
        self.workspace = sweeps.prior_workspace(form.width, max(map(len, keys)))
        for axis, mean in enumerate(self.means):
            rows = self.rows(axis)
            mean[:] = *spread * rng.choice([-1, 1], size), level / order
            rows[:, : size + 1] = mean
            rows[:, :size] += spread * _INITIAL_SPREAD * rng.standard_normal((len(rows), size))

    @property
    def means(self) -> Floats:
        """The prior mean of each axis's rows, (N, size + 1), as a view."""
        return self.priors[:, -3, : self.form.size + 1]

    @property
    def autocorrelations(self) -> Floats:
        """The autocorrelation of each number along each axis, (N, size + 1), as a view."""
        return self.priors[:, -2, : self.form.size + 1]

    def rows(self, axis: int) -> Floats:
        """Return the rows of an `axis`, as a view."""
        return self.table[self.offsets[axis] : self.offsets[axis + 1] - 1]

    def branch(self) -> "Chain":
        """Return a chain that goes on from this state with other draws."""
        other = copy.deepcopy(self, {id(self.keys): self.keys})
        other.seed = int(np.random.default_rng(self.seed).integers(2**62))
        return other

    def adopt(self, old: Cores, draw: int) -> None:
        """Continue from a `draw` of `old`. New slices start at their conditional means."""
        size, self.sweeps_done, self.noise = self.form.size + 1, sweeps.WARM_UP, old.noise
        self.autocorrelations[:] = old.autocorrelation[:, :size].clip(LEAST_AUTOCORRELATION, 0.99)
        for axis, keys in enumerate(self.keys):
            self.rows(axis)[:] = old.rows_at(axis, keys, slice(draw, draw + 1))[:, 0]
            self.means[axis] = self.rows(axis)[:, :size].mean(axis=0)
            self.draw_prior(axis)
        self.sweeps_done += 1

    def turn(self, axis: int) -> tuple[int, int, int]:
        """Return what decides the random numbers for an `axis` in the next sweep."""
        return self.seed, self.sweeps_done, axis

    def draw_prior(self, axis: int) -> None:
        """Draw the prior of an `axis`, given its rows."""
        table, prior = self.table.ravel(), self.priors[axis]
        sweeps.draw_axis_prior(self.turn(axis), table, prior, self.offsets, self.workspace)
