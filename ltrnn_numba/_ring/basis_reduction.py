"""The paper's Algorithm 1: reduce the bases, by refitting each component within their span."""

import numpy as np

from .._kernels.dense import cross
from .factors import Pair, atom_sizes, balanced, combine, project_to_l1_ball, select
from .iterate import Iterate
from .residual import ResidualMatrix

_STEPS = 5


def reduce_bases(state: Iterate) -> None:
    """Lower the objective and the rank of `state`, without raising any component's norm."""
    for k, op in enumerate(state.operators):
        if state.factors[k].tall.size:
            state.factors[k] = _reduced(state, op, state.factors[k])
    state.rebuild()


def _reduced(state: Iterate, op: ResidualMatrix, factors: Pair) -> Pair:
    """Minimise F over the core J with ``|J|_* <= |J_0|_*``, by projected gradient: line 5."""
    radius = atom_sizes(factors).sum()
    factors = balanced(factors)
    sizes = atom_sizes(factors)
    live = np.flatnonzero(sizes > 1e-12 * sizes.max(initial=0.0))
    if not len(live):
        return select(factors, live)
    unit = np.eye(len(sizes))[:, live] / np.sqrt(sizes[live])
    bases = Pair(*(combine(factor, unit) for factor in factors))  # Line 3: Q_U and Q_V.
    smoothed, core, rank = op.smoothed(bases), np.diag(sizes[live]), len(live)
    curvature = op.curvatures(smoothed).max()
    for _ in range(_STEPS):
        descent = cross(smoothed.tall, op.times(smoothed.short))[:rank, :rank]
        left, sigma, right = np.linalg.svd(core + descent / curvature)
        step = left * project_to_l1_ball(sigma, np.ones(rank), radius) @ right - core
        op.add_to_direction(Pair(smoothed.tall, combine(smoothed.short, step.T)))
        slope, length = state.direction_moments()
        t = np.clip(slope / length, 0.0, 1.0) if length > 0 else 0.0
        state.take_step(t)
        if not length > 0:
            break
        core += t * step
        curvature = length / np.sum(step * step)
    left, sigma, right = np.linalg.svd(core)  # Lines 6 to 8.
    keep = sigma > 1e-10 * sigma[0]
    roots = np.sqrt(sigma[keep])
    return Pair(
        combine(bases.tall, left[:, keep] * roots), combine(bases.short, right[keep].T * roots)
    )
