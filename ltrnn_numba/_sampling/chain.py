"""The state of a Gibbs sampler, and its sweep."""

import math

import numpy as np

from .._terms.cores import Cores, Form, blank_table, firsts_of
from .._types import Floats, Ints
from .prior import Prior
from .slices import Sweeper, Turn

# Rows start near a common core, within this share of its size. Pairs of axes then show first,
# and from far fewer entries than their whole product would.
_SCATTER = 0.2
# For so many sweeps the noise stays at what the first one leaves, so that the cores cannot settle
# on chance patterns; and their priors stay wide, so that weak ones do not fade meanwhile.
_HELD = 12
# Single precision resolves no less.
_LEAST_NOISE = 1e-4


class Chain:
    """A `table` of rows for the slices `keys`, the `priors` of each axis, and the `noise`.

    Its values start around `level`.
    """

    def __init__(
        self, form: Form, keys: tuple[Ints, ...], level: float, rng: np.random.Generator
    ) -> None:
        self.form, self.keys, self._rng, self._firsts = form, keys, rng, firsts_of(keys)
        self.table, self.noise, self.age = blank_table(form, self._firsts[-1]), 1.0, 0
        self.priors = [Prior(form.size + 1) for _ in keys]
        size, order = form.size, len(keys)
        spread = max(form.rank, 1) ** (-0.5 / order if form.diagonal else -0.5)
        for axis, prior in enumerate(self.priors):
            rows = self.rows(axis)
            prior.mean[:] = *spread * rng.choice([-1, 1], size), level / order
            rows[:, : size + 1] = prior.mean
            rows[:, :size] += spread * _SCATTER * rng.standard_normal((len(rows), size))
            prior.precision /= spread**2

    def rows(self, axis: int) -> Floats:
        """Return the rows of an `axis`, as a view."""
        return self.table[self._firsts[axis] : self._firsts[axis + 1] - 1]

    def adopt(self, old: Cores, draw: int) -> None:
        """Go on from a `draw` of `old`. New slices start where its priors put them."""
        for axis, prior in enumerate(self.priors):
            rows = self.rows(axis)
            rows[:] = old.rows_at(axis, self.keys[axis], slice(draw, draw + 1))[:, 0]
            prior.mean[:] = rows[:, : len(prior.mean)].mean(axis=0)
            prior.memory[:] = old.memory[axis, : len(prior.mean)].clip(-0.5, 0.99)
            prior.draw(rows, self._rng)
        self.age, self.noise = _HELD, old.noise

    def sweep(self, sweeper: Sweeper) -> None:
        """Draw every axis's rows and their prior, and then the noise."""
        rng, squares = self._rng, 0.0
        for axis, prior in enumerate(self.priors):
            priors = prior.for_kernel(self.form.width, self.noise**2)
            turn = Turn(axis, priors, self.noise, int(rng.integers(2**62)))
            squares = sweeper.draw(self.form, self.table, turn)
            prior.draw(self.rows(axis), rng, held=self.age < _HELD)
            self.table[self._firsts[axis] - 1, : self.form.size + 1] = prior.mean
        self.age += 1
        if self.form.link != "binary" and not 1 < self.age < _HELD:
            self.noise = max(math.sqrt(squares / rng.chisquare(sweeper.count)), _LEAST_NOISE)
