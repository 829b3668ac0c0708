"""A part of the entries, with every array that has one value per entry.

A method takes factors or numbers, and returns a sum over this shard's entries, or nothing. `k`
numbers the unfoldings. Factors arrive smoothed.
"""

import numpy as np

from .._kernels import descent as passes
from .._kernels.lanes import aligned
from .._kernels.threads import is_small
from .._types import Floats, Ints
from .dense_matrix import DenseMatrix
from .factors import Pair
from .side import Side
from .sparse_matrix import SparseMatrix

_NONE = np.empty(0)


class Shard:
    """The cells `idx`, (n, N), their `target`, (n,), and ``residual = target - X``.

    With `weights`, (n,), the target and the residual are held times the roots of those. Their sums
    of squares are then the weighted ones, and the gradient has the root once more.

    The entries at the positions `reserved` can be held out. They then stay in the matrices with a
    residual of 0, so that neither scoring nor restoring them needs a second sort.

    Attributes
    ----------
    held_out_residuals : ndarray
        The residual of each entry that is held out.
    """

    def __init__(
        self,
        idx: Ints,
        target: Floats,
        reserved: Ints,
        first: int = 0,
        weights: Floats | None = None,
    ) -> None:
        self._first = first  # The position of its first entry among all the entries.
        self._roots = None if weights is None else np.sqrt(weights)
        self._idx, self._target, self._reserved = idx, self._times_roots(target), reserved
        self._residual: Floats = _NONE
        self._mask: Floats = _NONE  # The root of each weight, and 0 where an entry is held out.
        self._held_out = reserved[:0]
        self.held_out_residuals: Floats = _NONE
        self._best_squares: Floats = _NONE
        self._matrices: list[SparseMatrix | DenseMatrix] = []
        self._side_keys: dict[tuple[int, ...], tuple[Ints, Ints]] = {}
        self.drop_scratch()

    def drop_scratch(self) -> None:
        """Free the working arrays, and forget any direction along which no step was taken."""
        self._direction = self._line = _NONE
        self._workspace = [_NONE, _NONE]
        self._ordered: dict[int, Floats] = {}
        self._origins: dict[int, Pair] = {}

    def _times_roots(self, values: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Return the `values` of these `rows` times the roots of any weights."""
        return values if self._roots is None else values * self._roots[rows]

    # Setting up.

    def totals(self) -> Floats:
        """Count the entries and the reserved ones. Sum the weights, the target and its squares."""
        target, roots = self._target, self._roots
        weight = len(target) if roots is None else roots @ roots
        total = self._times_roots(target).sum()
        return np.array([len(target), len(self._reserved), weight, total, target @ target])

    def find_keys(self, side: Side) -> Ints:
        """Return the keys that `side` needs for these entries."""
        self._side_keys[side.modes] = side.keys_of(self._idx)
        return self._side_keys[side.modes][0]

    def unfold(self, sides: tuple[Side, Side], weight: float) -> None:
        """Sort the entries into the next unfolding."""
        rows = []
        for side in sides:
            local_keys, position = self._side_keys.pop(side.modes)
            if len(local_keys) < len(side.keys):
                position = np.searchsorted(side.keys, local_keys)[position]
            rows.append(side.rows(self._idx, position))
            del position
        shape = sides[0].size, sides[1].size
        self._matrices.append(
            DenseMatrix(rows[0], rows[1], shape, weight)
            if is_small()
            else SparseMatrix(rows[0], rows[1], shape, weight, sides[0].row_major_order())
        )

    def start(self) -> None:
        """Start from X = 0. All unfoldings are built by now, so the indices are freed."""
        self._idx = np.empty((0, self._idx.shape[1]), np.int64)
        self._residual, self._mask = (
            self._target.copy(),
            self._times_roots(np.ones(len(self._target))),
        )

    # The residual.

    def rebuild(self, smoothed: list[Pair]) -> None:
        """Recompute the residual from the factors of every unfolding."""
        self._residual[:] = self._target if self._roots is None else 0.0
        for matrix, pair in zip(self._matrices, smoothed, strict=True):
            matrix.add_entries(pair, self._residual, -1.0)
        if self._roots is not None:
            self._residual = self._target + self._roots * self._residual
        self._mask_held_out()

    def retarget(self, target: Floats) -> None:
        """Take this shard's part of a new `target`. `rebuild` must follow."""
        self._target = self._times_roots(target[self._first : self._first + len(self._target)])

    def squares(self) -> float:
        """Return the sum of the squared residuals."""
        return float(self._residual @ self._residual)

    def overlap(self) -> float:
        """Return the inner product of the residual and the target."""
        return float(self._residual @ self._target)

    def times(self, k: int, short: Floats) -> Floats:
        """Return ``R @ short``, where R is the unfolding of the residual times any weights."""
        return self._matrices[k].times(self._times_roots(self._residual), short)

    def transposed_times(self, k: int, tall: Floats) -> Floats:
        """Return ``R.T @ tall``."""
        return self._matrices[k].transposed_times(self._times_roots(self._residual), tall)

    def weight_products(self, k: int, blocks: Pair) -> Pair:
        """Return ``W @ short`` and ``W.T @ tall``, where W holds the fitted entries' weights."""
        out = Pair(*(aligned(*block.shape, dtype=block.dtype) for block in blocks))
        weights = self._mask if self._roots is None else self._mask**2
        self._matrices[k].products(weights, blocks, out)
        return out

    def times_vector(self, k: int, short: Floats) -> Floats:
        """Return ``R @ short`` for one vector."""
        return self._matrices[k].times_vector(self._in_order(k), short)

    def transposed_times_vector(self, k: int, tall: Floats) -> Floats:
        """Return ``R.T @ tall`` for one vector."""
        return self._matrices[k].transposed_times_vector(self._in_order(k), tall)

    def _in_order(self, k: int) -> Floats:
        if k not in self._ordered:
            self._ordered = {k: self._matrices[k].order(self._times_roots(self._residual))}
        return self._ordered[k]

    # A step along a direction in which X is linear: equations 14 to 18.

    def add_to_direction(self, k: int, smoothed: Pair, scale: float) -> None:
        """Add ``scale * tall @ short.T`` to the direction."""
        if not self._direction.size:
            self._direction = np.zeros(len(self._target))
        self._matrices[k].add_entries(smoothed, self._direction, scale)

    def direction_to_vertex(self, k: int, vectors: Pair, radius: float) -> float:
        """Make the direction S - X, for an atom S of size `radius`. Return its largest entry."""
        self._direction = self._residual - self._target
        if self._roots is not None:
            self._direction /= self._roots
        self._matrices[k].add_atom(vectors, self._direction, radius)
        return float(np.abs(self._direction).max(initial=0.0))

    def direction_moments(self, unit: float = 1.0) -> Floats:
        """Return the inner products of ``direction / unit`` with the residual and itself."""
        direction: Floats = self._direction / unit
        if not direction.size:
            return np.zeros(2)
        direction = self._times_roots(direction)
        direction[self._held_out] = 0.0
        return np.array([self._residual @ direction, direction @ direction])

    def take_step(self, t: float) -> None:
        """Move X by `t` times the direction, as in equation 18."""
        if t and self._direction.size:
            self._direction *= t if self._roots is None else t * self._roots
            self.held_out_residuals -= self._direction[self._held_out]
            self._residual -= self._direction
            self._residual[self._held_out] = 0.0
        self.drop_scratch()

    # A step along a line of factors, along which X is quadratic.

    def set_origin(self, k: int, smoothed: Pair) -> None:
        """Set where the lines of unfolding `k` start. The caller moves these factors in place."""
        self._origins[k] = smoothed

    def products(self, k: int) -> Pair:
        """Return ``R @ short`` and ``R.T @ tall`` at that origin, until the next call."""
        origin = self._origins[k]
        for s, factor in enumerate(origin):
            if self._workspace[s].size < factor.size:
                self._workspace[s] = aligned(factor.size, dtype=factor.dtype)
        buffers = zip(self._workspace, origin, strict=True)
        out = Pair(*(buffer[: factor.size].reshape(factor.shape) for buffer, factor in buffers))
        self._matrices[k].products(self._times_roots(self._residual), origin, out)
        return out

    def add_line(self, k: int, steps: Pair) -> None:
        """Add the line ``origin + t * steps`` of unfolding `k`."""
        if not self._line.size:
            self._line = np.zeros((len(self._target), 2), steps.tall.dtype)
        self._matrices[k].add_line(self._origins[k], steps, self._line)

    def line_moments(self) -> Floats:
        """Return the five inner products that give the quartic objective along the line."""
        return passes.moments(self._residual, self._line, self._mask)

    def follow_line(self, t: float) -> None:
        """Move X to `t` on the line, and start a new line."""
        held_out = self._held_out
        change = self._line.take(held_out, axis=0) @ np.array([t, t * t])
        self.held_out_residuals -= self._times_roots(change, held_out)
        passes.advance(self._residual, t, self._line, self._mask)
        self._ordered = {}

    # The held-out entries.

    def hold_out(self, wanted: bool) -> None:
        """Leave the reserved entries out of the fit if `wanted`, and else restore them."""
        self._residual[self._held_out] = self.held_out_residuals
        self._mask[self._held_out] = 1.0 if self._roots is None else self._roots[self._held_out]
        self._held_out = self._reserved if wanted else self._reserved[:0]
        self._mask[self._held_out] = 0.0
        self._best_squares = self._target[self._held_out] ** 2
        self._mask_held_out()

    def held_out_squares(self) -> float:
        """Return the sum of the squared held-out residuals."""
        return float(np.sum(self.held_out_residuals**2))

    def best_held_out_squares(self) -> float:
        """Return that sum at the best point so far, which is X = 0 until `keep_as_best`."""
        return float(np.sum(self._best_squares))

    def excess_moments(self) -> Floats:
        """Return the held-out entries' sum of ``r**2 - r_best**2``, and of its square."""
        excess = self.held_out_residuals**2 - self._best_squares
        return np.array([excess.sum(), excess @ excess])

    def keep_as_best(self) -> None:
        """Compare later points with this one."""
        self._best_squares = self.held_out_residuals**2

    def _mask_held_out(self) -> None:
        self.held_out_residuals = self._residual[self._held_out]
        self._residual[self._held_out] = 0.0
        self.drop_scratch()
