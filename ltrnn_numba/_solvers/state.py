"""The point that a solver moves: factors, and their residual on the entries."""

import numpy as np

from .._core.bases import atom_sizes, zeros
from .._core.operator import Operator, Pair
from .._types import Floats, Ints


class State:
    """One factor pair per unfolding, and ``residual = target - X`` on the entries in use.

    Held-out entries stay in the operators with a residual of 0, so that neither scoring them nor
    taking them back for the refit needs a second sort.
    """

    def __init__(self, operators: list[Operator], target: Floats) -> None:
        self.operators = operators
        self.target = target
        self.factors = [Pair(*(zeros(side.size, 0) for side in op.sides)) for op in operators]
        self.residual = target.copy()
        self.mask = np.ones(len(target))
        self.held_out: Ints = np.empty(0, np.int64)
        self.held_out_residual: Floats = np.empty(0)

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

    def scale(self, ratio: float) -> None:
        """Multiply X by `ratio`."""
        self.subtract((ratio - 1.0) * self.fitted())
        for factors in self.factors:
            for factor in factors:
                factor *= np.sqrt(ratio)

    def fitted(self) -> Floats:
        """Return X on all entries, (n,)."""
        fitted = self.target - self.residual
        fitted[self.held_out] -= self.held_out_residual
        return fitted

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
