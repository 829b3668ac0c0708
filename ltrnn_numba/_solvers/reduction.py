"""The paper's Algorithm 1: re-solve each component inside the span of its bases."""

import numpy as np

from .._entries.operator import Operator
from .._factors.pairs import Pair, atom_sizes, balanced, combine, select, shrunk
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
        pull = cross(cells.tall, op.times(cells.short))[:rank, :rank]
        left, sigma, right = np.linalg.svd(core + pull / curvature)
        step = left * shrunk(sigma, np.ones(rank), radius) @ right - core
        op.propose(Pair(cells.tall, combine(cells.short, step.T)))
        slope, length = state.change_moments()
        t = np.clip(slope / length, 0.0, 1.0) if length > 0 else 0.0
        state.take_change(t)
        if not length > 0:
            break
        core += t * step
        curvature = length / np.sum(step * step)
    left, sigma, right = np.linalg.svd(core)
    keep = sigma > 1e-10 * sigma[0]
    roots = np.sqrt(sigma[keep])
    return Pair(
        combine(bases.tall, left[:, keep] * roots), combine(bases.short, right[keep].T * roots)
    )
