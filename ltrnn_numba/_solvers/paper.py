"""The paper's Algorithm 2: Frank-Wolfe with one atom per iteration."""

import math

import numpy as np

from .._factors.pairs import Pair, atom_sizes, block
from .._types import Floats
from .certificate import duality_gap
from .monitor import Monitor, Stop
from .oracle import power_iteration
from .reduction import reduce_bases
from .state import State

# Power iteration starts from its last vector plus some noise.
_NOISE = 0.1
# The bases are reduced when the rank has grown by this factor, which spreads the cost.
_GROWTH = 1.25
# At the cap this share of the atoms goes, so that the next reduction is some steps away.
_HEADROOM = 0.2
_FIRST_CAPACITY = 16


class _Buffer:
    """U, Sigma and V of one unfolding, with one atom per row and room for more."""

    def __init__(self, factors: Pair) -> None:
        sizes = atom_sizes(factors)
        live = np.flatnonzero(sizes)
        self.rank, self.sizes = len(live), sizes[live]
        self._vectors = [(factor[:, live] / np.sqrt(sizes[live])).T for factor in factors]
        self._reserve()

    def _reserve(self) -> None:
        more = max(_FIRST_CAPACITY, self.rank // 2)
        self.sizes = np.pad(self.sizes, (0, more))
        self._vectors = [np.vstack([v, np.empty((more, v.shape[1]))]) for v in self._vectors]

    def append(self, vectors: Pair, size: float) -> None:
        if self.rank == len(self.sizes):
            self._reserve()
        self._vectors[0][self.rank], self._vectors[1][self.rank] = vectors
        self.sizes[self.rank] = size
        self.rank += 1

    def factors(self) -> Pair:
        roots = np.sqrt(self.sizes[: self.rank])
        return Pair(*(block(vectors[: self.rank].T * roots) for vectors in self._vectors))


class PaperSolver:
    """Moves `state`, which must be feasible, towards the optimum at a radius."""

    def __init__(
        self, state: State, max_rank: int, monitor: Monitor, rng: np.random.Generator
    ) -> None:
        self.state, self.max_rank, self.monitor, self.rng = state, max_rank, monitor, rng
        self._starts: list[Floats] = [np.zeros(op.sides[1].size) for op in state.operators]
        self._best_capped: tuple[float, list[Pair]] = math.inf, []
        self._load()

    def converge(self, tolerance: float, radius: float) -> float:
        """Iterate until the gap is within `tolerance`, and return it."""
        state, next_certificate = self.state, 0
        try:
            while True:
                self.monitor.check()
                if self._rank() >= self._due:
                    self._reduce()
                alignment = state.alignment()
                k, sigma, vectors = self._best_atom(alignment / radius)
                estimate = radius * sigma - alignment

                longest = state.operators[k].propose_vertex(vectors, radius)
                gamma = _line_search(state, longest)
                state.take_change(gamma)
                for buffer in self._buffers:
                    buffer.sizes *= 1.0 - gamma
                self._buffers[k].append(vectors, gamma * radius)

                norm = sum(float(buffer.sizes.sum()) for buffer in self._buffers)
                self.monitor.record(state, estimate, norm, self._rank())
                done = len(self.monitor.history)
                if estimate <= tolerance and done >= next_certificate:
                    if (gap := duality_gap(state, radius, self.rng, tolerance)) <= tolerance:
                        return gap
                    next_certificate = done + 1 + done // 20
        finally:
            self._store()
            if self._best_capped[0] < state.objective():
                state.restore(self._best_capped[1])

    def _best_atom(self, level: float) -> tuple[int, float, Pair]:
        """Return the unfolding whose residual has the largest singular value, and that triple."""
        found = []
        for k, op in enumerate(self.state.operators):
            noise = self.rng.standard_normal(len(self._starts[k]))
            start = self._starts[k] + _NOISE * noise / np.linalg.norm(noise)
            sigma, vectors = power_iteration(op, start, level)
            self._starts[k] = vectors.short
            found.append((k, sigma, vectors))
        return max(found, key=lambda atom: atom[1])

    def _reduce(self) -> None:
        """Run Algorithm 1, then make room under the cap if that has not."""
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
        return sum(buffer.rank for buffer in self._buffers)

    def _load(self) -> None:
        self._buffers = [_Buffer(factors) for factors in self.state.factors]
        # The paper's threshold, which here follows the rank up to the cap.
        self._due = min(self.max_rank, _FIRST_CAPACITY + int(_GROWTH * self._rank()))

    def _store(self) -> None:
        self.state.factors = [buffer.factors() for buffer in self._buffers]


def _line_search(state: State, longest: float) -> float:
    """Return the paper's gamma: the best step in [0, 1] along a change with this largest entry."""
    if not longest:
        return 0.0
    slope, length = state.change_moments(longest)  # A vast beta would overflow the square.
    return float(np.clip(slope / length / longest, 0.0, 1.0))
