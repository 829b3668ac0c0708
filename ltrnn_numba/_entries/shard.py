"""Some of the entries, with everything that has one value per entry.

A method takes factors or numbers, and returns a sum over this shard's entries or nothing. `k`
numbers the unfoldings, and factors come as cells.
"""

import numpy as np

from .._factors.pairs import Pair
from .._factors.side import Side
from .._kernels import descent as passes
from .._kernels.lanes import aligned
from .._kernels.threads import is_small
from .._types import Floats, Ints
from .matrix import Matrix
from .small import SmallMatrix

_NONE = np.empty(0)


class Shard:
    """The cells `idx`, (n, N), their `target`, (n,), and ``residual = target - X``.

    The entries at the positions `reserved` can be held out. They then stay in the matrices with a
    residual of 0, so that neither scoring them nor taking them back needs a second sort.

    Attributes
    ----------
    misses : ndarray
        The residual of each entry that is held out.
    """

    def __init__(self, idx: Ints, target: Floats, reserved: Ints, first: int = 0) -> None:
        self._first = first  # Where its run starts among all the entries.
        self._idx, self._target, self._reserved = idx, target, reserved
        self._residual: Floats = _NONE
        self._mask: Floats = _NONE
        self._held_out = reserved[:0]
        self.misses: Floats = _NONE
        self._best_squares: Floats = _NONE
        self._matrices: list[Matrix | SmallMatrix] = []
        self._found: dict[tuple[int, ...], tuple[Ints, Ints]] = {}
        self.drop_scratch()

    def drop_scratch(self) -> None:
        """Free the working arrays, and forget a change or a line that was not taken."""
        self._change = self._linear = self._quadratic = _NONE
        self._room = [_NONE, _NONE]
        self._ordered: dict[int, Floats] = {}
        self._lent: dict[int, Pair] = {}

    # Setting up.

    def totals(self) -> Floats:
        """Return the number of entries, the number reserved, and the target's sum and squares."""
        target = self._target
        return np.array([len(target), len(self._reserved), target.sum(), target @ target])

    def find_keys(self, side: Side) -> Ints:
        """Return the keys that `side` needs for these entries."""
        self._found[side.modes] = side.keys_of(self._idx)
        return self._found[side.modes][0]

    def unfold(self, sides: tuple[Side, Side], weight: float) -> Ints:
        """Sort the entries into the next unfolding. Return their number per key of both sides."""
        rows, counts = [], []
        for side in sides:
            own, position = self._found.pop(side.modes)
            if len(own) < len(side.keys):
                position = np.searchsorted(side.keys, own)[position]
            counts.append(np.bincount(position, minlength=len(side.keys)))
            rows.append(side.rows(self._idx, position))
            del position
        shape = sides[0].size, sides[1].size
        self._matrices.append(
            SmallMatrix(rows[0], rows[1], shape, weight)
            if is_small()
            else Matrix(rows[0], rows[1], shape, weight, sides[0].row_major_order())
        )
        return np.concatenate(counts)

    def start(self) -> None:
        """Start from X = 0 once every unfolding has the cells, and free those."""
        self._idx = np.empty((0, self._idx.shape[1]), np.int64)
        self._residual, self._mask = self._target.copy(), np.ones(len(self._target))

    # The residual.

    def rebuild(self, cells: list[Pair]) -> None:
        """Recompute the residual from the factors of every unfolding."""
        self._residual[:] = self._target
        for matrix, pair in zip(self._matrices, cells, strict=True):
            matrix.add_entries(pair, self._residual, -1.0)
        self._set_aside()

    def retarget(self, target: Floats) -> None:
        """Take this shard's run of a new `target`. `rebuild` must follow."""
        self._target = target[self._first : self._first + len(self._target)]

    def squares(self) -> float:
        """Return the sum of the squared residuals."""
        return float(self._residual @ self._residual)

    def overlap(self) -> float:
        """Return the inner product of the residual and the target."""
        return float(self._residual @ self._target)

    def times(self, k: int, short: Floats) -> Floats:
        """Return ``R @ short``, where R is the residual's unfolding."""
        return self._matrices[k].times(self._residual, short)

    def transposed_times(self, k: int, tall: Floats) -> Floats:
        """Return ``R.T @ tall``."""
        return self._matrices[k].transposed_times(self._residual, tall)

    def times_vector(self, k: int, short: Floats) -> Floats:
        """Return ``R @ short`` for one vector."""
        return self._matrices[k].times_vector(self._in_order(k), short)

    def transposed_times_vector(self, k: int, tall: Floats) -> Floats:
        """Return ``R.T @ tall`` for one vector."""
        return self._matrices[k].transposed_times_vector(self._in_order(k), tall)

    def _in_order(self, k: int) -> Floats:
        if k not in self._ordered:
            self._ordered = {k: self._matrices[k].order(self._residual)}
        return self._ordered[k]

    # A change of X, of which a share is then taken.

    def propose(self, k: int, cells: Pair, scale: float) -> None:
        """Add ``scale * tall @ short.T`` to the change."""
        if not self._change.size:
            self._change = np.zeros(len(self._target))
        self._matrices[k].add_entries(cells, self._change, scale)

    def propose_vertex(self, k: int, vectors: Pair, radius: float) -> float:
        """Make the change S - X, where S is an atom of size `radius`. Return its largest entry."""
        self._change = self._residual - self._target
        self._matrices[k].add_atom(vectors, self._change, radius)
        return float(np.abs(self._change).max(initial=0.0))

    def change_moments(self, unit: float = 1.0) -> Floats:
        """Return the inner products of ``change / unit`` with the residual and with itself."""
        change = self._change / unit
        if not change.size:
            return np.zeros(2)
        change[self._held_out] = 0.0
        return np.array([self._residual @ change, change @ change])

    def take_change(self, t: float) -> None:
        """Move X by `t` times the change."""
        if t and self._change.size:
            self._change *= t
            self.misses -= self._change[self._held_out]
            self._residual -= self._change
            self._residual[self._held_out] = 0.0
        self.drop_scratch()

    # A line of factors, along which X is quadratic.

    def lend(self, k: int, cells: Pair) -> None:
        """Start the lines of one unfolding at `cells`, which the caller moves along each."""
        self._lent[k] = cells

    def products(self, k: int) -> Pair:
        """Return both products with those cells, from one pass. They last until the next call."""
        cells = self._lent[k]
        for s, factor in enumerate(cells):
            if self._room[s].size < factor.size:
                self._room[s] = aligned(factor.size)
        rooms = zip(self._room, cells, strict=True)
        out = Pair(*(room[: factor.size].reshape(factor.shape) for room, factor in rooms))
        self._matrices[k].products(self._residual, cells, out)
        return out

    def add_line(self, k: int, steps: Pair) -> None:
        """Add the line ``cells + t * steps`` of one unfolding."""
        if not self._linear.size:
            self._linear, self._quadratic = np.zeros((2, len(self._target)))
        self._matrices[k].add_line(self._lent[k], steps, self._linear, self._quadratic)

    def line_moments(self) -> Floats:
        """Return the five sums that give the objective along the line."""
        return passes.moments(self._residual, self._linear, self._quadratic, self._mask)

    def follow_line(self, t: float) -> None:
        """Move X to `t` on the line, and start a new line."""
        held_out = self._held_out
        self.misses -= t * (self._linear[held_out] + t * self._quadratic[held_out])
        passes.advance(self._residual, t, self._linear, self._quadratic, self._mask)
        self._ordered = {}

    # The held-out entries.

    def hold_out(self, wanted: bool) -> None:
        """Leave the reserved entries out of the fit, or take them back."""
        self._residual[self._held_out] = self.misses
        self._mask[self._held_out] = 1.0
        self._held_out = self._reserved if wanted else self._reserved[:0]
        self._mask[self._held_out] = 0.0
        self._best_squares = self._target[self._held_out] ** 2
        self._set_aside()

    def missed(self) -> float:
        """Return the sum of the squared misses."""
        return float(np.sum(self.misses**2))

    def best_missed(self) -> float:
        """Return that sum at the best point, which is X = 0 until `keep_as_best`."""
        return float(np.sum(self._best_squares))

    def excess_moments(self) -> Floats:
        """Return the sum, and the sum of squares, of each squared miss less the best point's."""
        excess = self.misses**2 - self._best_squares
        return np.array([excess.sum(), excess @ excess])

    def keep_as_best(self) -> None:
        """Compare later points with this one."""
        self._best_squares = self.misses**2

    def _set_aside(self) -> None:
        self.misses = self._residual[self._held_out]
        self._residual[self._held_out] = 0.0
        self.drop_scratch()
