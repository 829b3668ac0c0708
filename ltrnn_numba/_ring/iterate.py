"""The current iterate X: one pair of factors per unfolding, and sums over its residual."""

import math

import numpy as np

from .._base.memory import memory_limit
from .._kernels.lanes import LANES
from .._kernels.threads import is_small
from .._types import Floats
from .covariance import SmoothnessPrior
from .factors import (
    Pair,
    atom_sizes,
    balanced,
    block,
    in_precision,
    project_to_l1_ball,
    select,
    zeros,
)
from .residual import make_operators
from .shard import Shard
from .shards import Shards
from .unfoldings import Layout

# The bases may hold 96 MB of numbers, or this many per entry. A solver keeps this many copies.
_BASES_FLOOR, _BASES_PER_ENTRY, _WORKING_COPIES = 12_000_000, 64, 10


# Below this share of the target's squares, the objective nears the rounding of single precision.
_ROUNDING = 2e-11


class Iterate:
    """``X = sum_k fold_k(U_k V_k.T)``. The `shards` keep their residual consistent with it.

    Attributes
    ----------
    held_out : int
        The number of entries that are left out of the fit.
    dtype : type
        The precision of the factors. The residual is always in double precision.
    """

    def __init__(self, shards: Shards, layout: Layout, prior: SmoothnessPrior) -> None:
        self.shards, self.held_out = shards, 0
        self.dtype: type = np.float64
        self.operators = make_operators(shards, layout, prior)
        self.factors = self.empty()

    @property
    def smooth(self) -> bool:
        """Whether any factor is smoothed."""
        return any(side.smoother for op in self.operators for side in op.sides)

    def choose_precision(self, single_suffices: bool = True) -> None:
        """Move to single precision, which is twice as fast, unless its rounding could show.

        Smoothing would magnify that. On a small tensor it would gain nothing.
        """
        shards, able = self.shards, single_suffices and not (self.smooth or is_small())
        if able and shards.is_local and self.objective() > _ROUNDING * shards.squares:
            self.dtype = np.float32
            self.factors = [in_precision(factors, np.float32) for factors in self.factors]
        else:
            self.to_double()

    def to_double(self) -> None:
        """Move to double precision, with a residual that is exact for the factors."""
        if self.dtype != np.float64:
            self.dtype = np.float64
            self.restore(self.factors)

    def exact_factors(self) -> list[Pair]:
        """Return the factors in double precision."""
        return [in_precision(factors, np.float64) for factors in self.factors]

    def affordable_rank(self) -> int:
        """Return the largest total rank whose bases take memory in proportion to the entries."""
        heights = [sum(side.size for side in op.sides) for op in self.operators]
        numbers = max(_BASES_FLOOR, _BASES_PER_ENTRY * self.shards.count)
        if self.smooth:
            numbers = memory_limit()  # With smoothing, few entries determine many rows.
        numbers, rank = min(numbers, memory_limit() // (8 * _WORKING_COPIES)), 0
        # At worst the tallest unfoldings fill up first. None exceeds its short side.
        for height, op in sorted(zip(heights, self.operators, strict=True), key=lambda p: -p[0]):
            atoms = min(op.sides[1].size, numbers // height)
            numbers, rank = numbers - atoms * height, rank + atoms
            if atoms < op.sides[1].size:
                return max(1, rank)
        return 2 * rank + LANES  # Room for the paper's bases, whose atoms are not orthogonal.

    def hold_out(self, wanted: bool) -> None:
        """Leave the reserved entries out of the fit if `wanted`, and else restore them."""
        self.shards.each(Shard.hold_out, wanted)
        self.held_out = self.shards.reserved if wanted else 0

    def rebuild(self) -> None:
        """Recompute the residual from the factors."""
        pairs = zip(self.operators, self.factors, strict=True)
        self.shards.each(Shard.rebuild, [op.smoothed(factors) for op, factors in pairs])

    def direction_moments(self, unit: float = 1.0) -> Floats:
        """Return the inner products of ``direction / unit`` with the residual and itself."""
        return self.shards.sum(Shard.direction_moments, unit)

    def take_step(self, t: float) -> None:
        """Update the residual for a step `t` along the direction, and clear the direction."""
        self.shards.each(Shard.take_step, t)

    def empty(self) -> list[Pair]:
        """Return the factors of X = 0."""
        return [
            Pair(*(zeros(side.size, 0, dtype=self.dtype) for side in op.sides))
            for op in self.operators
        ]

    def snapshot(self) -> list[Pair]:
        """Return a copy of the factors."""
        return [Pair(*map(block, factors)) for factors in self.factors]

    def restore(self, factors: list[Pair]) -> None:
        """Move to these `factors`."""
        self.factors = [in_precision(pair, self.dtype) for pair in factors]
        self.rebuild()

    def balance(self) -> None:
        """Balance the factors, in double precision."""
        self.to_double()
        self.factors = [balanced(factors) for factors in self.factors]

    def project(self, radius: float) -> None:
        """Balance the factors, and soft-threshold the atoms until the norm is within `radius`."""
        self.dtype = np.float64
        self.factors = [balanced(factors) for factors in self.exact_factors()]
        sizes = np.concatenate([atom_sizes(factors) for factors in self.factors])
        if sizes.sum() > radius:
            pairs = zip(self.operators, self.factors, strict=True)
            curvatures = np.concatenate(
                [op.curvatures(op.smoothed(factors)) for op, factors in pairs]
            )
            live, ratios = sizes > 0, np.zeros(len(sizes))
            unit_curvatures = curvatures[live] / sizes[live] ** 2
            ratios[live] = project_to_l1_ball(sizes[live], unit_curvatures, radius) / sizes[live]
            for k, factors in enumerate(self.factors):
                kept, ratios = np.split(ratios, [factors.tall.shape[1]])
                scaled = Pair(*(factor * np.sqrt(kept) for factor in factors))
                self.factors[k] = select(scaled, np.flatnonzero(kept))
        self.rebuild()

    def truncate(self, rank: int) -> None:
        """Keep only the `rank` largest atoms."""
        sizes = [atom_sizes(factors) for factors in self.factors]
        owner = np.repeat(np.arange(len(sizes)), [len(atoms) for atoms in sizes])
        kept = np.zeros(len(owner), bool)
        kept[np.argsort(-np.concatenate(sizes))[: min(rank, self.rank())]] = True
        self.restore(
            [select(f, np.flatnonzero(kept[owner == k])) for k, f in enumerate(self.factors)]
        )

    def objective(self) -> float:
        """Return F(X) of equation 7: half the sum of the squared residuals."""
        return 0.5 * self.shards.sum(Shard.squares)

    def held_out_error(self) -> float:
        """Return the root mean square error of the held-out entries, NaN if there are none."""
        count = self.held_out
        return math.sqrt(self.shards.sum(Shard.held_out_squares) / count) if count else math.nan

    def alignment(self) -> float:
        """Return the inner product of the residual and X."""
        return self.shards.sum(Shard.overlap) - 2.0 * self.objective()

    def norm(self) -> float:
        """Return the sum of the atoms' sizes, an upper bound on the latent norm of X."""
        return float(sum(atom_sizes(factors).sum() for factors in self.factors))

    def rank(self) -> int:
        """Return the number of atoms."""
        return int(sum(np.count_nonzero(atom_sizes(factors)) for factors in self.factors))
