"""The Frank-Wolfe duality gap, ``beta * sigma_max(R) - <R, X>``, for the residual R.

This is ``<X - S, grad F(X)>`` at the vertex S of Proposition 1. sigma_max is taken over all
unfoldings: the dual norm of equations 9 to 11. By convexity the gap bounds ``F(X) - min F``.
"""

import math

import numpy as np

from .iterate import Iterate
from .oracle import spectral_norm

# Lanczos may overestimate sigma_max by enough to add these shares of the gap and of its target. The
# gap then remains an upper bound.
_SLACK, _SPARE = 0.05, 0.2
# An objective below this share of the target's squares is rounding: (1e-11) ** 2.
_ROUND_OFF = 1e-22


def duality_gap(
    state: Iterate, beta: float, rng: np.random.Generator, give_up: float = math.inf
) -> float:
    """Return an upper bound on how far the objective is above its least value within `beta`.

    The point must be feasible. Returns infinity as soon as the gap is known to exceed `give_up`.
    """
    state.to_double()
    objective, alignment = state.objective(), state.alignment()
    if beta == 0.0 or objective == 0.0:
        return 0.0
    total = state.shards.squares
    rounding = 1e-15 * math.sqrt(total * objective)
    spare = _SPARE * give_up if give_up < math.inf else 0.0
    exact_fit = objective <= _ROUND_OFF * total
    floor = sigma = 0.0

    def settled(low: float, high: float) -> bool:
        low = max(low, floor)
        gap = beta * low - alignment
        return gap > give_up or beta * (high - low) <= _SLACK * gap + spare + rounding

    for op in state.operators:
        low, high = spectral_norm(op, rng, settled)
        floor, sigma = max(floor, low), max(sigma, high)
        if beta * low - alignment > give_up and not exact_fit:
            return math.inf
    gap = max(beta * sigma - alignment, 0.0) + rounding
    # A vast beta would magnify the rounding in an exact fit, whose optimum is no less than 0.
    return min(gap, objective) if exact_fit else gap
