"""The residual in one unfolding, as a solver sees it: products with factors, summed over shards."""

import functools
import math
from dataclasses import replace

import numpy as np

from .._covariance.roots import Prior
from .._factors.pairs import Pair
from .._factors.side import Side
from .._kernels.descent import column_dots
from .._layout import Layout
from .._types import Floats, Ints, Shape
from .shard import Shard
from .shards import Shards


def make_operators(shards: Shards, layout: Layout, prior: Prior) -> list["Operator"]:
    """Sort the entries of `shards` into every unfolding of `layout`."""
    operators = [Operator(shards, layout, prior, k) for k in range(len(layout.unfoldings))]
    shards.each(Shard.start)
    return operators


def _side(shards: Shards, layout: Layout, prior: Prior, modes: Shape) -> Side:
    empty = Side(layout, prior, modes, np.empty(0, np.int64))
    side = replace(empty, keys=functools.reduce(np.union1d, shards.each(Shard.find_keys, empty)))
    side.check_memory()
    return side


class Operator:
    """The residual as a sparse matrix R in unfolding `k`, turned to be tall.

    Block methods take and give rows of cells; the caller applies `Side.cells` and
    `Side.pull_back`, so that it can keep their results. Vector methods take and give coefficients.
    """

    def __init__(self, shards: Shards, layout: Layout, prior: Prior, k: int) -> None:
        rows, cols, self.weight = layout.unfoldings[k]
        sides = (_side(shards, layout, prior, modes) for modes in (rows, cols))
        tall, short = sorted(sides, key=lambda side: -side.size)
        self._shards, self._k, self.sides = shards, k, (tall, short)
        self._density = self.weight**2 * shards.count / (tall.size * short.size)
        counts = np.split(shards.sum(Shard.unfold, self.sides, self.weight), [len(tall.keys)])
        self.row_gains = Pair(
            self._row_gain(tall, counts[0], short), self._row_gain(short, counts[1], tall)
        )

    def _row_gain(self, side: Side, counts: Ints, other: Side) -> Floats:
        """Estimate the curvature of each row of a factor whose partner has unit columns."""
        share = counts * (self.weight**2 / (side.grid * other.size))
        return share if side.smoother is None else np.outer(share, side.smoother.gain).ravel()

    def cells(self, factors: Pair) -> Pair:
        """Return both factors as cells."""
        return Pair(self.sides[0].cells(factors.tall), self.sides[1].cells(factors.short))

    def curvatures(self, cells: Pair) -> Floats:
        """Estimate each atom's squared length on the entries, as if they were spread evenly."""
        tall, short = cells
        return self._density * column_dots(tall, tall) * column_dots(short, short)

    def noise_level(self, objective: float) -> float:
        """Return the top singular value that a residual of pure noise would have."""
        return self.weight * math.sqrt(2 * objective) * sum(side.size**-0.5 for side in self.sides)

    def times(self, short: Floats) -> Floats:
        """Return ``R @ short``."""
        return self._shards.sum(Shard.times, self._k, short)

    def transposed_times(self, tall: Floats) -> Floats:
        """Return ``R.T @ tall``."""
        return self._shards.sum(Shard.transposed_times, self._k, tall)

    def lend(self, cells: Pair) -> None:
        """Name the `cells` of `products` and `add_line`. Move them in place along each line."""
        self._shards.each(Shard.lend, self._k, cells)

    def products(self) -> Pair:
        """Return ``R @ cells.short`` and ``R.T @ cells.tall``, which last until the next call."""
        (tall, short), *others = self._shards.each(Shard.products, self._k)
        for other in others:
            tall += other.tall
            short += other.short
        return Pair(tall, short)

    def times_vector(self, short: Floats) -> Floats:
        """Return ``S.T @ R @ S @ short`` for one vector."""
        cells = self.sides[1].cells(short)
        return self.sides[0].pull_back(self._shards.sum(Shard.times_vector, self._k, cells))

    def transposed_times_vector(self, tall: Floats) -> Floats:
        """Return ``S.T @ R.T @ S @ tall`` for one vector."""
        cells = self.sides[0].cells(tall)
        image = self._shards.sum(Shard.transposed_times_vector, self._k, cells)
        return self.sides[1].pull_back(image)

    def propose(self, cells: Pair, scale: float = 1.0) -> None:
        """Add ``scale * tall @ short.T`` to the change of X that the shards hold."""
        self._shards.each(Shard.propose, self._k, cells, scale)

    def propose_vertex(self, vectors: Pair, radius: float) -> float:
        """Make that change S - X, where S is an atom of size `radius`. Return its largest entry."""
        return max(self._shards.each(Shard.propose_vertex, self._k, self.cells(vectors), radius))

    def add_line(self, steps: Pair) -> None:
        """Add ``cells + t * steps`` to the line that the shards hold."""
        self._shards.each(Shard.add_line, self._k, steps)
