"""The paper's Algorithm 1: re-solve each component inside the span of its bases."""

import numpy as np

from .._core.bases import atom_sizes, balanced, combine, select, shrunk
from .._core.operator import Operator, Pair
from .._kernels.dense import cross
from .state import State

_STEPS = 5


def reduce_bases(state: State) -> None:
    """Lower the objective and the rank of `state`, without raising any component's norm."""
    for k, op in enumerate(state.operators):
        if state.factors[k].tall.size:
            state.factors[k] = _reduced(state, op, state.factors[k])
    state.rebuild()


def _reduced(state: State, op: Operator, factors: Pair) -> Pair:
    """Minimise over the core J by projected gradient, keeping the residual in step."""
    radius = atom_sizes(factors).sum()
    factors = balanced(factors)
    sizes = atom_sizes(factors)
    live = np.flatnonzero(sizes > 1e-12 * sizes.max(initial=0.0))
    if not len(live):
        return select(factors, live)
    unit = np.eye(len(sizes))[:, live] / np.sqrt(sizes[live])
    bases = Pair(*(combine(factor, unit) for factor in factors))  # Q_U and Q_V
    cells, core, rank = op.cells(bases), np.diag(sizes[live]), len(live)
    curvature = op.curvatures(cells).max()
    for _ in range(_STEPS):
        pull = cross(cells.tall, op.times(state.residual, cells.short))[:rank, :rank]
        left, sigma, right = np.linalg.svd(core + pull / curvature)
        step = left * shrunk(sigma, np.ones(rank), radius) @ right - core
        change = np.zeros(len(state.target))
        op.add_entries(Pair(cells.tall, combine(cells.short, step.T)), change)
        if not (length := change @ change) > 0:
            break
        t = np.clip(state.residual @ change / length, 0.0, 1.0)
        core += t * step
        state.subtract(t * change)
        curvature = length / np.sum(step * step)
    left, sigma, right = np.linalg.svd(core)
    keep = sigma > 1e-10 * sigma[0]
    roots = np.sqrt(sigma[keep])
    return Pair(
        combine(bases.tall, left[:, keep] * roots), combine(bases.short, right[keep].T * roots)
    )
