"""Add atoms to the bases in blocks, and drop those that no longer pay."""

import math

import numpy as np

from .._factors.pairs import Pair, atom_sizes, balanced, block, select
from .._kernels.descent import column_dots
from .._kernels.lanes import LANES, padded
from .oracle import Atoms, no_atoms, subspace_iteration
from .state import State

# Atoms sought per unfolding and round. A wider block costs more than the rounds that it saves.
_WIDEST_SEARCH = 64


class ActiveSet:
    """Grows and prunes the factors of a `State`, within `max_rank` atoms.

    Attributes
    ----------
    capped : bool
        Whether the last `grow` had to refuse an atom that was worth its price.
    stiffness : float
        How much the price must rise to take one unit off the norm, if only sizes could change.
    """

    def __init__(self, state: State, max_rank: int, rng: np.random.Generator) -> None:
        self.state, self.max_rank, self.rng = state, max_rank, rng
        self.capped, self.stiffness = False, 0.0
        self._spare = [np.empty((op.sides[1].size, 0)) for op in state.operators]
        self._widths = [LANES] * len(state.operators)

    def search(self, thorough: bool) -> list[Atoms]:
        """Return each unfolding's best atoms outside its bases."""
        found = []
        for k, op in enumerate(self.state.operators):
            spare = self._spare[k][:, : self._widths[k] // 2]
            fresh = self.rng.standard_normal((len(spare), self._widths[k] - spare.shape[1]))
            known = self.state.factors[k].short
            probe = block(spare, fresh)
            found.append(subspace_iteration(op, probe, known, thorough))
        return found

    def constant(self, share: float) -> list[Atoms] | None:
        """Return the constant atom, as `search` would, if it explains `share` of the squares."""
        state = self.state
        k = int(np.argmax([np.count_nonzero(atom_sizes(own)) for own in state.factors]))
        found, op = [no_atoms(own) for own in state.operators], state.operators[k]
        vectors = Pair(*(block(np.full((side.size, 1), side.size**-0.5)) for side in op.sides))
        cells = op.cells(vectors)
        sigma = column_dots(op.times(cells.short), cells.tall)[:1]
        mixes = Pair(np.eye(LANES, 1), np.eye(LANES, 1) * np.sign(sigma))
        found[k] = Atoms(np.abs(sigma), vectors, mixes)
        gain = sigma[0] ** 2 / op.curvatures(cells)[0]
        return found if gain > share * 2 * state.objective() else None

    def grow(self, found: list[Atoms], price: float, most: float = math.inf) -> None:
        """Append at `most` so many atoms whose value is above `price`, with one line search."""
        state = self.state
        counts = self._admit(found, price, most)
        cost, new = 0.0, {}
        for k, (op, atoms, count) in enumerate(zip(state.operators, found, counts, strict=True)):
            self._spare[k] = atoms.blocks.short @ atoms.mixes.short[:, count:]
            self._widths[k] = min(_WIDEST_SEARCH, max(LANES, padded(2 * count)))
            if count:
                vectors = atoms.first(count)
                cells = op.cells(vectors)
                sizes = np.zeros(vectors.tall.shape[1])
                sizes[:count] = (atoms.sigma[:count] - price) / op.curvatures(cells)[:count]
                op.propose(Pair(cells.tall, block(cells.short * sizes)))
                new[k] = vectors, sizes[:count]
                cost += price * sizes.sum()
        slope, length = state.change_moments()
        t = (slope - cost) / length if slope > cost else 0.0
        state.take_change(t)
        if not t:
            return
        for k, (vectors, sizes) in new.items():
            rank, roots = np.count_nonzero(atom_sizes(state.factors[k])), np.sqrt(t * sizes)
            halves = zip(state.factors[k], vectors, strict=True)
            state.factors[k] = Pair(
                *(block(old[:, :rank], more[:, : len(roots)] * roots) for old, more in halves)
            )

    def _admit(self, found: list[Atoms], price: float, most: float) -> list[int]:
        """Say how many atoms of each unfolding are worth their price and fit under the cap."""
        sigma = np.concatenate([atoms.sigma for atoms in found])
        owner = np.repeat(np.arange(len(found)), [len(atoms.sigma) for atoms in found])
        wanted = int(min(most, int(np.sum(sigma > price))))
        room = max(0, self.max_rank - self.state.rank())
        self.capped = wanted > room
        admitted = np.argsort(-sigma)[: min(wanted, room)]
        return np.bincount(owner[admitted], minlength=len(found)).tolist()

    def prune(self, price: float) -> None:
        """Rebalance every component, and drop each atom whose best size alone would be 0."""
        state = self.state
        compliance = 0.0
        for k, op in enumerate(state.operators):
            if not state.factors[k].tall.size:
                continue
            state.factors[k] = factors = balanced(state.factors[k])
            sizes, cells = atom_sizes(factors), op.cells(factors)
            curvatures = op.curvatures(cells)
            pull = column_dots(op.times(cells.short), cells.tall)
            keep = (pull + curvatures > price * sizes) & (sizes > 1e-12 * sizes.max(initial=0.0))
            compliance += (sizes[keep] ** 2 / curvatures[keep]).sum()
            if (drop := ~keep & (sizes > 0)).any():
                op.propose(select(cells, np.flatnonzero(drop)), -1.0)
                state.factors[k] = select(factors, np.flatnonzero(keep))
        state.take_change(1.0)
        self.stiffness = 1.0 / compliance if compliance else 0.0
