"""The point that a solver moves: factors, and their residual on the entries."""

import numpy as np

from .._core.bases import atom_sizes, balanced, block, select, shrunk, zeros
from .._core.entries import Entries
from .._core.layout import Layout
from .._core.memory import memory_limit
from .._core.operator import Operator, Pair
from .._core.smoother import Prior
from .._kernels.lanes import LANES
from .._types import Floats, Ints

_BASES_FLOOR, _BASES_PER_ENTRY, _WORKING_COPIES = 12_000_000, 64, 10


class State:
    """One factor pair per unfolding, and ``residual = target - X`` on the entries in use.

    Held-out entries stay in the operators with a residual of 0, so that neither scoring them nor
    taking them back for the refit needs a second sort.
    """

    def __init__(self, operators: list[Operator], target: Floats) -> None:
        self.operators = operators
        self.target = target
        self.factors = self.empty()
        self.residual = target.copy()
        self.mask = np.ones(len(target))
        self.held_out: Ints = np.empty(0, np.int64)
        self.held_out_residual: Floats = np.empty(0)

    @classmethod
    def of(cls, entries: Entries, layout: Layout, prior: Prior) -> "State":
        """Return the empty fit of `entries`."""
        operators = [Operator(layout, prior, u, entries.idx) for u in layout.unfoldings]
        return cls(operators, entries.target)

    @property
    def smooth(self) -> bool:
        """Whether any factor is smoothed."""
        return any(side.smoother for op in self.operators for side in op.sides)

    def affordable_rank(self) -> int:
        """Return the rank whose bases take memory in proportion to the entries."""
        heights = [sum(side.size for side in op.sides) for op in self.operators]
        cells = max(_BASES_FLOOR, _BASES_PER_ENTRY * len(self.target))
        if self.smooth:
            cells = memory_limit()  # Smoothing lets few entries determine many cells.
        cells, rank = min(cells, memory_limit() // (8 * _WORKING_COPIES)), 0
        # At worst the tallest unfoldings fill up first. None exceeds its short side.
        for height, op in sorted(zip(heights, self.operators, strict=True), key=lambda p: -p[0]):
            atoms = min(op.sides[1].size, cells // height)
            cells, rank = cells - atoms * height, rank + atoms
            if atoms < op.sides[1].size:
                return max(1, rank)
        return 2 * rank + LANES  # Room for the paper's bases, whose atoms are not orthogonal.

    def hold_out(self, entries: Ints) -> None:
        """Leave exactly these `entries` out of the fit."""
        self.residual[self.held_out] = self.held_out_residual
        self.mask[self.held_out] = 1.0
        self.held_out = entries
        self.mask[entries] = 0.0
        self._set_aside()

    def rebuild(self) -> None:
        """Recompute the residual from the factors."""
        self.residual[:] = self.target
        for op, factors in zip(self.operators, self.factors, strict=True):
            op.add_entries(op.cells(factors), self.residual, -1.0)
        self._set_aside()

    def subtract(self, entries: Floats) -> None:
        """Account for a change of X by `entries`, (n,)."""
        self.held_out_residual -= entries[self.held_out]
        self.residual -= entries
        self.residual[self.held_out] = 0.0

    def empty(self) -> list[Pair]:
        """Return the factors of X = 0."""
        return [Pair(*(zeros(side.size, 0) for side in op.sides)) for op in self.operators]

    def snapshot(self) -> list[Pair]:
        """Return a copy of the factors."""
        return [Pair(*map(block, factors)) for factors in self.factors]

    def restore(self, factors: list[Pair]) -> None:
        """Move to these `factors`."""
        self.factors = factors
        self.rebuild()

    def project(self, radius: float) -> None:
        """Rebalance, and shrink the atoms as a higher price would until the norm is in `radius`."""
        self.factors = [balanced(factors) for factors in self.factors]
        sizes = np.concatenate([atom_sizes(factors) for factors in self.factors])
        if sizes.sum() > radius:
            pairs = zip(self.operators, self.factors, strict=True)
            curvatures = np.concatenate([op.curvatures(op.cells(factors)) for op, factors in pairs])
            live, ratios = sizes > 0, np.zeros(len(sizes))
            unit_curvatures = curvatures[live] / sizes[live] ** 2
            ratios[live] = shrunk(sizes[live], unit_curvatures, radius) / sizes[live]
            for k, factors in enumerate(self.factors):
                own, ratios = np.split(ratios, [factors.tall.shape[1]])
                scaled = Pair(*(factor * np.sqrt(own) for factor in factors))
                self.factors[k] = select(scaled, np.flatnonzero(own))
        self.rebuild()

    def truncate(self, rank: int) -> None:
        """Keep only the `rank` largest atoms."""
        sizes = [atom_sizes(factors) for factors in self.factors]
        owner = np.repeat(np.arange(len(sizes)), [len(own) for own in sizes])
        kept = np.zeros(len(owner), bool)
        kept[np.argsort(-np.concatenate(sizes))[: min(rank, self.rank())]] = True
        self.restore(
            [select(f, np.flatnonzero(kept[owner == k])) for k, f in enumerate(self.factors)]
        )

    def objective(self) -> float:
        """Return half the squared residual."""
        return 0.5 * float(self.residual @ self.residual)

    def held_out_error(self) -> float:
        """Return the root mean square error of the held-out entries, NaN if there are none."""
        misses = self.held_out_residual
        return float(np.sqrt(np.mean(misses**2))) if misses.size else np.nan

    def alignment(self) -> float:
        """Return the inner product of the residual and X."""
        return float(self.residual @ self.target) - 2.0 * self.objective()

    def norm(self) -> float:
        """Return the sum of the atoms' sizes, an upper bound on the latent norm of X."""
        return float(sum(atom_sizes(factors).sum() for factors in self.factors))

    def rank(self) -> int:
        """Return the number of atoms."""
        return int(sum(np.count_nonzero(atom_sizes(factors)) for factors in self.factors))

    def _set_aside(self) -> None:
        self.held_out_residual = self.residual[self.held_out]
        self.residual[self.held_out] = 0.0
