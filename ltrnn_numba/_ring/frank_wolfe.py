"""The paper's Algorithm 2: Frank-Wolfe with one rank-one atom per iteration.

It departs from the paper in three ways. It stops on the duality gap, since a small step does not
show that the optimum is near. The threshold of line 10 follows the rank up to `max_rank`. And it
can start from any feasible point.
"""

import math

import numpy as np

from .._types import Floats
from .basis_reduction import reduce_bases
from .certificate import duality_gap
from .factors import Pair, atom_sizes, block
from .iterate import Iterate
from .monitor import Monitor, Stop
from .oracle import power_iteration

# Power iteration starts from its last vector, plus noise of this norm so that it can leave it.
_NOISE = 0.1
# The bases are reduced when the rank has grown by this factor, which amortises the cost.
_GROWTH = 1.25
# At `max_rank` this share of the atoms is dropped, so that the next reduction is not due at once.
_HEADROOM = 0.2
_FIRST_CAPACITY = 16


class _Bases:
    """U, Sigma and V of one unfolding, with one atom per row and spare rows for more."""

    def __init__(self, factors: Pair) -> None:
        sizes = atom_sizes(factors)
        live = np.flatnonzero(sizes)
        self.rank, self.sigma = len(live), sizes[live]
        self._vectors = [(factor[:, live] / np.sqrt(sizes[live])).T for factor in factors]
        self._reserve()

    def _reserve(self) -> None:
        more = max(_FIRST_CAPACITY, self.rank // 2)
        self.sigma = np.pad(self.sigma, (0, more))
        self._vectors = [np.vstack([v, np.empty((more, v.shape[1]))]) for v in self._vectors]

    def append(self, vectors: Pair, sigma: float) -> None:
        if self.rank == len(self.sigma):
            self._reserve()
        self._vectors[0][self.rank], self._vectors[1][self.rank] = vectors
        self.sigma[self.rank] = sigma
        self.rank += 1

    def factors(self) -> Pair:
        roots = np.sqrt(self.sigma[: self.rank])
        return Pair(*(block(vectors[: self.rank].T * roots) for vectors in self._vectors))


class PaperSolver:
    """Moves `state`, which must be feasible, towards the optimum of problem (7)."""

    def __init__(
        self, state: Iterate, max_rank: int, monitor: Monitor, rng: np.random.Generator
    ) -> None:
        self.state, self.max_rank, self.monitor, self.rng = state, max_rank, monitor, rng
        self._starts: list[Floats] = [np.zeros(op.sides[1].size) for op in state.operators]
        self._best_capped: tuple[float, list[Pair]] = math.inf, []
        self._load()

    def converge(self, tolerance: float, beta: float) -> float:
        """Iterate until the duality gap is within `tolerance`, and return the gap."""
        try:
            return self._algorithm_2(tolerance, beta)
        finally:
            self._store()
            if self._best_capped[0] < self.state.objective():
                self.state.restore(self._best_capped[1])

    def _algorithm_2(self, tolerance: float, beta: float) -> float:
        state, next_certificate = self.state, 0
        while True:
            self.monitor.check()
            if self._rank() >= self._rank_threshold:  # Line 10.
                self._reduce()  # Lines 11 and 12.

            alignment = state.alignment()  # <X, -gradient>
            k, sigma_max, vectors = self._best_atom(alignment / beta)  # Lines 3 and 4.
            estimated_gap = beta * sigma_max - alignment
            largest = state.operators[k].direction_to_vertex(vectors, beta)  # Line 5, (17).
            gamma = _line_search(state, largest)  # Line 6, (16).
            state.take_step(gamma)  # Line 7, (18).
            for bases in self._bases:  # Lines 8 and 9, (19).
                bases.sigma *= 1.0 - gamma
            self._bases[k].append(vectors, gamma * beta)

            norm = sum(float(bases.sigma.sum()) for bases in self._bases)
            self.monitor.record(state, estimated_gap, norm, self._rank())
            # Line 14. Power iteration underestimates sigma_max, so the gap must be certified.
            iterations = len(self.monitor.history)
            if estimated_gap <= tolerance and iterations >= next_certificate:
                if (gap := duality_gap(state, beta, self.rng, tolerance)) <= tolerance:
                    return gap
                next_certificate = iterations + 1 + iterations // 20

    def _best_atom(self, level: float) -> tuple[int, float, Pair]:
        """Return the unfolding k whose residual has the largest singular value, with that value.

        The pair is its singular vectors. An atom lowers the loss if its value exceeds `level`.
        """
        candidates = []
        for k, op in enumerate(self.state.operators):
            noise = self.rng.standard_normal(len(self._starts[k]))
            start = self._starts[k] + _NOISE * noise / np.linalg.norm(noise)
            sigma, vectors = power_iteration(op, start, level)
            self._starts[k] = vectors.short
            candidates.append((k, sigma, vectors))
        return max(candidates, key=lambda atom: atom[1])

    def _reduce(self) -> None:
        """Run Algorithm 1, and drop the smallest atoms if the rank is still `max_rank`."""
        state = self.state
        self._store()
        reduce_bases(state)
        self._load()
        if self._rank() >= self.max_rank:
            if state.objective() >= self._best_capped[0] * (1 - 1e-4):
                raise Stop("max_rank")
            self._best_capped = state.objective(), state.snapshot()
            state.truncate(int(self.max_rank * (1 - _HEADROOM)))
            self._load()

    def _rank(self) -> int:
        return sum(bases.rank for bases in self._bases)

    def _load(self) -> None:
        self._bases = [_Bases(factors) for factors in self.state.exact_factors()]
        self._rank_threshold = min(self.max_rank, _FIRST_CAPACITY + int(_GROWTH * self._rank()))

    def _store(self) -> None:
        self.state.factors = [bases.factors() for bases in self._bases]


def _line_search(state: Iterate, largest: float) -> float:
    """Return gamma of equation (16), for the direction S - X whose `largest` entry is given."""
    if not largest:
        return 0.0
    # The direction is divided by its largest entry, since a vast beta would overflow its square.
    slope, squared_norm = state.direction_moments(largest)
    return float(np.clip(slope / squared_norm / largest, 0.0, 1.0))
