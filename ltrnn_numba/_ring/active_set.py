"""The active set of atoms: add those whose singular value exceeds lambda, and prune the rest."""

import math

import numpy as np

from .._kernels.descent import column_dots
from .._kernels.lanes import LANES, padded
from .._types import Floats
from .factors import Pair, atom_sizes, balanced, block, in_precision, select
from .iterate import Iterate
from .oracle import Atoms, no_atoms, subspace_iteration

# Atoms sought per unfolding and round. A wider block costs more than the rounds that it saves.
_WIDEST_SEARCH = 64


class ActiveSet:
    """Grows and prunes the factors of a `Iterate`, within `max_rank` atoms.

    Attributes
    ----------
    capped : bool
        Whether the last `grow` had to refuse an atom whose singular value exceeded lambda.
    stiffness : float
        An estimate of -d lambda / d norm, if only the atoms' sizes could change.
    """

    def __init__(self, state: Iterate, max_rank: int, rng: np.random.Generator) -> None:
        self.state, self.max_rank, self.rng = state, max_rank, rng
        self.capped, self.stiffness = False, 0.0
        self._spare = [np.empty((op.sides[1].size, 0)) for op in state.operators]
        self._widths = [LANES] * len(state.operators)

    def search(self, thorough: bool) -> list[Atoms]:
        """Return each unfolding's best atoms outside its bases."""
        candidates = []
        for k, op in enumerate(self.state.operators):
            spare = self._spare[k][:, : self._widths[k] // 2]
            fresh = self.rng.standard_normal((len(spare), self._widths[k] - spare.shape[1]))
            known = self.state.factors[k].short
            probe = block(spare, fresh, dtype=known.dtype)
            candidates.append(subspace_iteration(op, probe, known, thorough))
        return candidates

    def constant(self, share: float) -> list[Atoms] | None:
        """Return the constant atom, as `search` would, if it explains `share` of the squares."""
        state = self.state
        k = int(np.argmax([np.count_nonzero(atom_sizes(pair)) for pair in state.factors]))
        new_factors, op = [no_atoms(operator) for operator in state.operators], state.operators[k]
        vectors = Pair(
            *(block(np.full((side.size, 1), side.size**-0.5, state.dtype)) for side in op.sides)
        )
        smoothed = op.smoothed(vectors)
        sigma = column_dots(op.times(smoothed.short), smoothed.tall)[:1]
        mixes = Pair(np.eye(LANES, 1), np.eye(LANES, 1) * np.sign(sigma))
        new_factors[k] = Atoms(np.abs(sigma), vectors, mixes)
        gain = sigma[0] ** 2 / op.curvatures(smoothed)[0]
        return new_factors if gain > share * 2 * state.objective() else None

    def grow(self, new_atoms: list[Atoms], lambda_: float, most: float = math.inf) -> None:
        """Append at `most` this many atoms with a singular value above `lambda_`, in one step."""
        state = self.state
        counts = self._admit(new_atoms, lambda_, most)
        cost, new = 0.0, {}
        for k, (op, atoms, count) in enumerate(
            zip(state.operators, new_atoms, counts, strict=True)
        ):
            self._spare[k] = atoms.blocks.short @ atoms.mixes.short[:, count:]
            self._widths[k] = min(_WIDEST_SEARCH, max(LANES, padded(2 * count)))
            if count:
                vectors = in_precision(atoms.first(count), state.dtype)
                smoothed = op.smoothed(vectors)
                sizes = np.zeros(vectors.tall.shape[1])
                sizes[:count] = (atoms.sigma[:count] - lambda_) / op.curvatures(smoothed)[:count]
                op.add_to_direction(
                    Pair(smoothed.tall, block(smoothed.short * sizes, dtype=state.dtype))
                )
                new[k] = vectors, sizes[:count]
                cost += lambda_ * sizes.sum()
        slope, length = state.direction_moments()
        t = (slope - cost) / length if slope > cost else 0.0
        state.take_step(t)
        if not t:
            return
        for k, (vectors, sizes) in new.items():
            rank = np.count_nonzero(atom_sizes(state.factors[k]))
            roots: Floats = np.sqrt(t * sizes).astype(state.dtype)
            halves = zip(state.factors[k], vectors, strict=True)
            state.factors[k] = Pair(
                *(block(old[:, :rank], more[:, : len(roots)] * roots) for old, more in halves)
            )

    def _admit(self, new_atoms: list[Atoms], lambda_: float, most: float) -> list[int]:
        """Return how many atoms of each unfolding exceed `lambda_` and fit within `max_rank`."""
        sigma = np.concatenate([atoms.sigma for atoms in new_atoms])
        owner = np.repeat(np.arange(len(new_atoms)), [len(atoms.sigma) for atoms in new_atoms])
        wanted = int(min(most, int(np.sum(sigma > lambda_))))
        room = max(0, self.max_rank - self.state.rank())
        self.capped = wanted > room
        admitted = np.argsort(-sigma)[: min(wanted, room)]
        return np.bincount(owner[admitted], minlength=len(new_atoms)).tolist()

    def prune(self, lambda_: float) -> None:
        """Balance every component, and drop each atom whose optimal size, given the rest, is 0."""
        state = self.state
        inverse_stiffness = 0.0
        for k, op in enumerate(state.operators):
            if not state.factors[k].tall.size:
                continue
            state.factors[k] = factors = balanced(state.factors[k])
            sizes, smoothed = atom_sizes(factors), op.smoothed(factors)
            curvatures = op.curvatures(smoothed)
            correlations = column_dots(op.times(smoothed.short), smoothed.tall)
            keep = (correlations + curvatures > lambda_ * sizes) & (
                sizes > 1e-12 * sizes.max(initial=0.0)
            )
            inverse_stiffness += (sizes[keep] ** 2 / curvatures[keep]).sum()
            if (drop := ~keep & (sizes > 0)).any():
                op.add_to_direction(select(smoothed, np.flatnonzero(drop)), -1.0)
                state.factors[k] = select(factors, np.flatnonzero(keep))
                state.take_step(1.0)
        self.stiffness = 1.0 / inverse_stiffness if inverse_stiffness else 0.0
