"""Move all factors together by preconditioned nonlinear conjugate gradients.

The objective is half the squared residual plus a penalty on ``(|U|**2 + |V|**2) / 2``, which at
its least over factorisations is the nuclear norm. It is quartic along any line.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .._kernels import descent as passes
from .._types import Floats
from .factors import Pair, zeros
from .iterate import Iterate
from .residual import ResidualMatrix
from .shard import Shard


@dataclass
class Penalty:
    """The multiplier of the norm: ``lambda_ + stiffness * (norm - radius)``.

    With a positive stiffness this is an augmented Lagrangian for the constraint ``norm = radius``.
    """

    lambda_: float
    stiffness: float = 0.0
    radius: float = 0.0

    def at(self, norm: float) -> float:
        """Return the multiplier at `norm`."""
        return self.lambda_ + self.stiffness * (norm - self.radius)


class _Factorisation:
    """The factors of one unfolding, with their gradient and search direction."""

    def __init__(self, op: ResidualMatrix, factors: Pair) -> None:
        self.op, self.factors = op, factors
        self.smoothed = op.smoothed(factors)
        op.set_origin(self.smoothed)
        self.diagonals = op.hessian_diagonals(self.smoothed)
        self.descent = Pair(*(zeros(*factor.shape, dtype=factor.dtype) for factor in factors))
        self.step = Pair(*(zeros(*factor.shape, dtype=factor.dtype) for factor in factors))
        self.smoothed_step = self.step

    def find_descent(self, lambda_: float, damping: float) -> Floats:
        products = self.op.products()
        sums = np.zeros(2)
        for s, side in enumerate(self.op.sides):
            product = side.adjoint(products[s])
            sums += passes.descent(
                product, self.factors[s], lambda_, self.diagonals[s], damping, self.descent[s]
            )
        return sums

    def find_step(self, momentum: float) -> Floats:
        sums = np.zeros(2)
        for descent, factor, step in zip(self.descent, self.factors, self.step, strict=True):
            sums += passes.conjugate(descent, momentum, factor, step)
        self.smoothed_step = self.op.smoothed(self.step)
        self.op.add_line(self.smoothed_step)
        return sums

    def move(self, t: float) -> None:
        for s in range(2):
            passes.add_scaled(self.factors[s].ravel(), t, self.step[s].ravel())
            if self.smoothed[s] is not self.factors[s]:
                passes.add_scaled(self.smoothed[s].ravel(), t, self.smoothed_step[s].ravel())


def _total(sums: Iterable[Floats]) -> Floats:
    return sum(sums, np.zeros(2))


def _line_search(moments: Floats, lambda_: float, stiffness: float, u: float, v: float) -> float:
    """Return the step t that minimises the quartic, if the norm changes by ``u t + v t**2``.

    The residual is ``r - a t - b t**2``, and `moments` has <r,a>, <r,b>, <a,a>, <a,b> and <b,b>.
    """
    ra, rb, aa, ab, bb = moments.tolist()
    a, b = (bb + stiffness * v * v) / 2, ab + stiffness * u * v
    c, d = (aa + stiffness * u * u) / 2 - rb + lambda_ * v, lambda_ * u - ra
    if a and d:  # As in `np.roots`, whose checks take several times as long.
        companion = [[-3 * b / (4 * a), -2 * c / (4 * a), -d / (4 * a)], [1, 0, 0], [0, 1, 0]]
        roots = np.linalg.eigvals(companion)
    else:
        roots = np.roots([4 * a, 3 * b, 2 * c, d])
    return min([*roots.real.tolist(), 0.0], key=lambda t: (((a * t + b) * t + c) * t + d) * t)


def refine(
    state: Iterate, penalty: Penalty, steps: int, expired: Callable[[], bool], enough: float = 0.0
) -> float:
    """Take up to `steps` steps, and return the multiplier lambda at the end.

    They end early once a step changes the residual by less than `enough` times its length.
    """
    pairs = zip(state.operators, state.factors, strict=True)
    components = [_Factorisation(op, factors) for op, factors in pairs if factors.tall.size]
    if not components:
        return penalty.lambda_
    norm = sum(passes.column_dots(f, f).sum() for c in components for f in c.factors) / 2
    damping = max(penalty.at(norm), penalty.lambda_ / 4)
    previous = np.inf
    for step in range(steps):
        lambda_ = penalty.at(norm)
        slope, overlap = _total(c.find_descent(lambda_, damping) for c in components)
        if not slope > 0.0:
            break
        momentum, previous = max(0.0, (slope - overlap) / previous), slope  # Polak-Ribiere
        along, length = _total(c.find_step(momentum) for c in components)
        moments = state.shards.sum(Shard.line_moments)
        t = _line_search(moments, lambda_, penalty.stiffness, along, length / 2)
        for component in components:
            component.move(t)
        state.shards.each(Shard.follow_line, t)
        norm += t * (along + t * length / 2)
        settled = enough and step > 2 and t * t * moments[2] < 2 * enough**2 * state.objective()
        if settled or expired():
            break
    state.shards.each(Shard.drop_scratch)
    return penalty.at(norm)
