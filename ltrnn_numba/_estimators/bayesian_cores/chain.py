"""The state of a Gibbs sampler, and its sweep."""

import math

import numpy as np

from ..._model.terms.cores import Cores, CoreSpec, axis_offsets, blank_table
from ..._types import Floats, Ints
from .prior import RowPrior
from .sweeper import AxisUpdate, Sweeper

# Rows start within this share of a common core. Interactions of pairs of axes then appear first,
# and need far fewer entries than the product of all axes does.
_INITIAL_SPREAD = 0.2
# For this many sweeps the noise stays at the first sweep's estimate, so that the cores cannot fit
# chance patterns; and the priors stay wide, so that weak components do not shrink away.
_WARM_UP = 12
# Single precision resolves no less.
_LEAST_NOISE = 1e-4


class Chain:
    """A `table` of rows for the slices `keys`, the `priors` of each axis, and the `noise`.

    The initial values of the tensor are near `level`.
    """

    def __init__(
        self, form: CoreSpec, keys: tuple[Ints, ...], level: float, rng: np.random.Generator
    ) -> None:
        self.form, self.keys, self._rng, self._offsets = form, keys, rng, axis_offsets(keys)
        self.table, self.noise, self.sweeps_done = blank_table(form, self._offsets[-1]), 1.0, 0
        self.priors = [RowPrior(form.size + 1) for _ in keys]
        size, order = form.size, len(keys)
        spread = max(form.rank, 1) ** (-0.5 / order if form.diagonal else -0.5)
        for axis, prior in enumerate(self.priors):
            rows = self.rows(axis)
            prior.mean[:] = *spread * rng.choice([-1, 1], size), level / order
            rows[:, : size + 1] = prior.mean
            rows[:, :size] += spread * _INITIAL_SPREAD * rng.standard_normal((len(rows), size))
            prior.precision /= spread**2

    def rows(self, axis: int) -> Floats:
        """Return the rows of an `axis`, as a view."""
        return self.table[self._offsets[axis] : self._offsets[axis + 1] - 1]

    def adopt(self, old: Cores, draw: int) -> None:
        """Continue from a `draw` of `old`. New slices start at their conditional means."""
        for axis, prior in enumerate(self.priors):
            rows = self.rows(axis)
            rows[:] = old.rows_at(axis, self.keys[axis], slice(draw, draw + 1))[:, 0]
            prior.mean[:] = rows[:, : len(prior.mean)].mean(axis=0)
            prior.autocorrelation[:] = old.autocorrelation[axis, : len(prior.mean)].clip(-0.5, 0.99)
            prior.draw(rows, self._rng)
        self.sweeps_done, self.noise = _WARM_UP, old.noise

    def sweep(self, sweeper: Sweeper) -> None:
        """Draw every axis's rows and their prior, and then the noise."""
        rng, squares = self._rng, 0.0
        for axis, prior in enumerate(self.priors):
            priors = prior.for_kernel(self.form.width, self.noise**2)
            turn = AxisUpdate(axis, priors, self.noise, int(rng.integers(2**62)))
            squares = sweeper.draw(self.form, self.table, turn)
            prior.draw(self.rows(axis), rng, fixed_precision=self.sweeps_done < _WARM_UP)
            self.table[self._offsets[axis] - 1, : self.form.size + 1] = prior.mean
        self.sweeps_done += 1
        if self.form.link != "binary" and not 1 < self.sweeps_done < _WARM_UP:
            self.noise = max(math.sqrt(squares / rng.chisquare(sweeper.count)), _LEAST_NOISE)
