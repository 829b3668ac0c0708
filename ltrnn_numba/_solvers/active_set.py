"""Add atoms to the bases in blocks, and drop those that no longer pay."""

import numpy as np

from .._core.bases import atom_sizes, balanced, block, select
from .._core.operator import Operator, Pair
from .._kernels.descent import column_dots
from .._kernels.lanes import LANES, padded
from .._types import Floats
from .oracle import Atoms, subspace_iteration
from .state import State
from .refine import K

K.update(maxb=64,sweeps=6,settle=.1,minb=8)

def _curvatures(op: Operator, cells: Pair) -> Floats:
    """Estimate each atom's squared length on the entries, as if they were spread evenly."""
    return op.density * column_dots(cells.tall, cells.tall) * column_dots(cells.short, cells.short)


class ActiveSet:
    """Grows and prunes the factors of a `State`, within `max_rank` atoms."""

    def __init__(self, state: State, max_rank: int, rng: np.random.Generator) -> None:
        self.state, self.max_rank, self.rng = state, max_rank, rng
        self.capped = False
        self._spare = [np.empty((op.sides[1].size, 0)) for op in state.operators]
        self._widths = [K['minb']] * len(state.operators)

    def search(self) -> list[Atoms]:
        """Return each unfolding's best atoms outside its bases."""
        found = []
        for k, op in enumerate(self.state.operators):
            spare = self._spare[k][:, : self._widths[k] // 2]
            fresh = self.rng.standard_normal((len(spare), self._widths[k] - spare.shape[1]))
            known = self.state.factors[k].short
            found.append(subspace_iteration(op, self.state.residual, block(spare, fresh), known, K['sweeps'], K['settle']))
        return found

    def grow(self, found: list[Atoms], price: float) -> int:
        """Append the atoms whose singular value is above `price`, with one exact line search."""
        state = self.state
        counts = self._admit(found, price)
        change, cost, new = np.zeros(len(state.target)), 0.0, {}
        for k, (op, atoms, count) in enumerate(zip(state.operators, found, counts, strict=True)):
            self._spare[k] = atoms.blocks.short @ atoms.mixes.short[:, count:]
            self._widths[k] = min(K['maxb'], max(K['minb'], padded(2 * count)))
            if count:
                new[k] = vectors = atoms.first(count)
                cells = op.cells(vectors)
                sizes = np.zeros(vectors.tall.shape[1])
                sizes[:count] = (atoms.sigma[:count] - price) / _curvatures(op, cells)[:count]
                op.add_entries(Pair(cells.tall, block(cells.short * sizes)), change)
                new[k] = vectors, sizes[:count]
                cost += price * sizes.sum()
        if not new:
            return 0
        t = max(0.0, state.residual @ change - cost) / ((change * state.mask) @ change)
        for k, (vectors, sizes) in new.items():
            rank = np.count_nonzero(atom_sizes(state.factors[k]))
            state.factors[k] = Pair(*(
                block(old[:, :rank], more[:, : len(sizes)] * np.sqrt(t * sizes))
                for old, more in zip(state.factors[k], vectors, strict=True)
            ))
        state.subtract(t * change)
        return sum(counts)

    def _admit(self, found: list[Atoms], price: float) -> list[int]:
        """Say how many atoms of each unfolding are worth their price and fit under the cap."""
        sigma = np.concatenate([atoms.sigma for atoms in found])
        owner = np.repeat(np.arange(len(found)), [len(atoms.sigma) for atoms in found])
        wanted = int(np.count_nonzero(sigma > price))
        room = max(0, self.max_rank - self.state.rank())
        self.capped = wanted > room
        return np.bincount(owner[np.argsort(-sigma)[: min(wanted, room)]], minlength=len(found)).tolist()

    def prune(self, price: float) -> None:
        """Rebalance every component, and drop each atom whose best size alone would be 0."""
        state = self.state
        change = np.zeros(len(state.target))
        for k, op in enumerate(state.operators):
            if not state.factors[k].tall.size:
                continue
            state.factors[k] = factors = balanced(state.factors[k])
            sizes, cells = atom_sizes(factors), op.cells(factors)
            # Removing an atom changes the penalised objective by this much.
            pull = column_dots(op.times(state.residual, cells.short), cells.tall)
            loss = pull - price * sizes + _curvatures(op, cells)
            keep = (loss > 0) & (sizes > 1e-9 * sizes.max())
            if (drop := ~keep & (sizes > 0)).any():
                op.add_entries(select(cells, np.flatnonzero(drop)), change, -1.0)
                state.factors[k] = select(factors, np.flatnonzero(keep))
        state.subtract(change)
