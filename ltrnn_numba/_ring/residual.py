"""The residual R = P_Omega(T - X) in one unfolding, which is minus the gradient of equation 7.

Solvers use it only through products with factors, which are summed over the shards.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from .._kernels.descent import column_dots
from .._kernels.lanes import aligned
from .._types import Floats, Shape
from .covariance import SmoothnessPrior
from .factors import Pair
from .shard import Shard
from .shards import Shards
from .side import Side
from .unfoldings import Layout

# An atom that meets no entry must not be divided by 0.
_LEAST_CURVATURE = 1e-100


def make_operators(
    shards: Shards, layout: Layout, prior: SmoothnessPrior
) -> list["ResidualMatrix"]:
    """Sort the entries of `shards` into every unfolding of `layout`."""
    operators = [ResidualMatrix(shards, layout, prior, k) for k in range(len(layout.unfoldings))]
    shards.each(Shard.start)
    return operators


def _side(shards: Shards, layout: Layout, prior: SmoothnessPrior, modes: Shape) -> Side:
    empty = Side(layout, prior, modes, np.empty(0, np.int64))
    side = replace(empty, keys=functools.reduce(np.union1d, shards.each(Shard.find_keys, empty)))
    side.check_memory()
    return side


def _squares(factors: Pair) -> Pair:
    return Pair(*(np.square(f, aligned(*f.shape, dtype=f.dtype)) for f in factors))


def _pair_sum(pairs: list[Pair]) -> Pair:
    (tall, short), *others = pairs
    for other in others:
        tall += other.tall
        short += other.short
    return Pair(tall, short)


class ResidualMatrix:
    """The residual as a sparse matrix R in unfolding `k`, transposed if that makes it tall.

    The methods for blocks take and return smoothed factors, ``S @ U``: the caller applies
    `Side.smoothed` and `Side.adjoint`, and can reuse the results. The methods for vectors apply S
    themselves.
    """

    def __init__(self, shards: Shards, layout: Layout, prior: SmoothnessPrior, k: int) -> None:
        rows, cols, self.weight = layout.unfoldings[k]
        sides = (_side(shards, layout, prior, modes) for modes in (rows, cols))
        tall, short = sorted(sides, key=lambda side: -side.size)
        self._shards, self._k, self.sides = shards, k, (tall, short)
        shards.each(Shard.unfold, self.sides, self.weight)

    def smoothed(self, factors: Pair) -> Pair:
        """Return both `factors` multiplied by their smoothing matrices."""
        return Pair(self.sides[0].smoothed(factors.tall), self.sides[1].smoothed(factors.short))

    def _weight_products(self, blocks: Pair) -> Pair:
        products = _pair_sum(self._shards.each(Shard.weight_products, self._k, blocks))
        # X has the unfolding's weight once, and so its square has it twice.
        for product in products if self.weight != 1 else ():
            product *= self.weight
        return products

    def curvatures(self, smoothed: Pair) -> Floats:
        """Return each atom's squared norm on the entries.

        In a sparse or skewed list an atom gathers on a few entries, so the density is no guide.
        """
        if not smoothed.tall.size:
            return np.empty(0)
        squares = _squares(smoothed)
        norms = column_dots(self._weight_products(squares).short, squares.short)
        return np.maximum(norms, _LEAST_CURVATURE)

    def hessian_diagonals(self, smoothed: Pair) -> Pair:
        """Return the objective's second derivative in each number of the two factors."""
        products = self._weight_products(_squares(smoothed))
        return Pair(*map(Side.adjoint_diagonal, self.sides, products))

    def noise_level(self, objective: float) -> float:
        """Return the top singular value that a residual of white noise would have."""
        return self.weight * math.sqrt(2 * objective) * sum(side.size**-0.5 for side in self.sides)

    def times(self, short: Floats) -> Floats:
        """Return ``R @ short``."""
        return self._shards.sum(Shard.times, self._k, short)

    def transposed_times(self, tall: Floats) -> Floats:
        """Return ``R.T @ tall``."""
        return self._shards.sum(Shard.transposed_times, self._k, tall)

    def set_origin(self, smoothed: Pair) -> None:
        """Set the `smoothed` factors of `products` and `add_line`, which are moved in place."""
        self._shards.each(Shard.set_origin, self._k, smoothed)

    def products(self) -> Pair:
        """Return ``R @ short`` and ``R.T @ tall`` at that origin. The next call overwrites them."""
        return _pair_sum(self._shards.each(Shard.products, self._k))

    def times_vector(self, short: Floats) -> Floats:
        """Return ``S.T @ R @ S @ short`` for one vector."""
        smoothed = self.sides[1].smoothed(short)
        return self.sides[0].adjoint(self._shards.sum(Shard.times_vector, self._k, smoothed))

    def transposed_times_vector(self, tall: Floats) -> Floats:
        """Return ``S.T @ R.T @ S @ tall`` for one vector."""
        smoothed = self.sides[0].smoothed(tall)
        image = self._shards.sum(Shard.transposed_times_vector, self._k, smoothed)
        return self.sides[1].adjoint(image)

    def add_to_direction(self, smoothed: Pair, scale: float = 1.0) -> None:
        """Add ``scale * tall @ short.T`` to the search direction that the shards hold."""
        self._shards.each(Shard.add_to_direction, self._k, smoothed, scale)

    def direction_to_vertex(self, vectors: Pair, radius: float) -> float:
        """Make the direction S - X, with the vertex S of equation 17. Return its largest entry."""
        return max(
            self._shards.each(Shard.direction_to_vertex, self._k, self.smoothed(vectors), radius)
        )

    def add_line(self, steps: Pair) -> None:
        """Add ``origin + t * steps`` of this unfolding to the line search of the shards."""
        self._shards.each(Shard.add_line, self._k, steps)
