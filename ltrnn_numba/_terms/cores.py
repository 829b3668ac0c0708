"""A term: the mean over draws of a ring of small cores, or its diagonal case, over levels."""

import functools
import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from .._base.cells import ranks
from .._kernels import cores as kernels
from .._kernels.lanes import aligned, padded
from .._kernels.threads import thread_count
from .._types import Floats, Ints, Shape
from .protocol import Arrays, Fields, require, require_dense, stored_keys

LINKS = ("real", "binary", "count")
"""The likelihoods, in the order of the kernels' numbers for them."""
# A row of a core fits one vector.
_LONGEST_SIDE, _HIGHEST_RANK = 8, 254
_CELLS_AT_ONCE = 2**16
# Neighbouring slices are alike if some number of theirs has this correlation. Where most slices are
# empty, it is learned too low.
_CORRELATED = 1 / 3


class Form(NamedTuple):
    """Each slice has a square core of this `rank`, or a `diagonal` one, and a level."""

    rank: int
    diagonal: bool
    link: str = "real"

    @property
    def size(self) -> int:
        """The numbers in a core."""
        return self.rank if self.diagonal else self.rank**2

    @property
    def width(self) -> int:
        """The length of a slice's row in a table."""
        return padded(self.size + 2)

    @property
    def numbers(self) -> tuple[int, int, int]:
        """The form as kernels take it."""
        return 0 if self.diagonal else self.rank, self.size, self.width

    def check(self) -> None:
        """Raise `ValueError` unless kernels can rely on it."""
        most = _HIGHEST_RANK if self.diagonal else _LONGEST_SIDE
        whole = type(self.rank) is int and 0 <= self.rank <= most and self.link in LINKS
        require(whole and (self.rank or self.diagonal), "its cores have an unknown rank or link")


def firsts_of(keys: tuple[Ints, ...]) -> Ints:
    """Return the first row of each axis with these `keys`, and then the number of all rows.

    The row before an axis's first has its mean. One more row ends the table.
    """
    return 1 + np.cumsum([0, *(len(own) + 1 for own in keys)])


def bridged(keys: Ints, rows: Floats, mean: Floats, memory: Floats, wanted: Ints) -> Floats:
    """Return the rows to expect at the `wanted` slices, which are not among the `keys`.

    `rows`, (keys, ..., width), keep the share `memory`, (width,), of their distance from the `mean`
    from one key to the next.
    """
    after, usual = np.searchsorted(keys, wanted), max(np.ptp(keys) / max(len(keys) - 1, 1), 1)
    sides = (after - 1).clip(min=0), after.clip(max=len(keys) - 1)
    kept = [
        memory.clip(0, 1 - 1e-6) ** (np.abs(wanted - keys[side]) / usual)[:, None] * there[:, None]
        for side, there in zip(sides, (after > 0, after < len(keys)), strict=True)
    ]
    found = mean
    for side, near, far in zip(sides, kept, kept[::-1], strict=True):
        share = (near * (1 - far**2) / (1 - (near * far) ** 2)).astype(np.float32)
        found = found + np.expand_dims(share, tuple(range(1, rows.ndim - 1))) * (rows[side] - mean)
    return found


@dataclass(frozen=True, eq=False)
class Cores:
    """Its value is `gain` times the mean over the draws, each taken through the link.

    Attributes
    ----------
    keys : tuple of ndarray
        Per axis, the slices that have a row of their own. Others lie between their neighbours.
    table : ndarray of float32, (rows, draws, width)
        Laid out as `firsts_of` says.
    memory : ndarray, (N, width)
        Per axis, the correlation of each number with that of the next key.
    noise : float
        The deviation of the noise, for a chain that goes on from here.
    """

    kind: ClassVar[str] = "cores"

    shape: Shape
    form: Form
    keys: tuple[Ints, ...]
    table: Floats
    memory: Floats
    noise: float
    gain: float = 1.0

    def at(self, idx: Ints) -> Floats:
        """Return the values at `idx`, (m, N), which must be in range."""
        out = np.empty(len(idx))
        room = np.zeros((thread_count(), kernels.room_for(self.form.width)), np.float32)
        form, link = self.form.numbers, LINKS.index(self.form.link)
        for start in range(0, len(idx), _CELLS_AT_ONCE):
            own = slice(start, start + _CELLS_AT_ONCE)
            table, rows = self._rows(idx[own])
            places = (rows * table[0].size).ravel()
            kernels.mean_of_draws(table.ravel(), places, table.shape[1], form, link, out[own], room)
        return self.gain * out

    @property
    def ordered(self) -> Shape:
        """The axes along which some number of a slice follows its neighbour's, beyond chance."""
        chance = 2 / np.sqrt([len(own) for own in self.keys])
        return tuple(np.flatnonzero(self.memory.max(axis=1) > _CORRELATED + chance).tolist())

    @functools.cached_property
    def _firsts(self) -> Ints:
        return firsts_of(self.keys)

    def _rows(self, idx: Ints) -> tuple[Floats, Ints]:
        """Return a table, and the rows in it of the cells `idx`."""
        rows, whole = idx + self._firsts[:-1], True
        for axis, (keys, along) in enumerate(zip(self.keys, idx.T, strict=True)):
            if len(keys) < self.shape[axis]:
                at = np.searchsorted(keys, along).clip(max=len(keys) - 1)
                rows[:, axis] = self._firsts[axis] + at
                whole &= np.array_equal(keys[at], along)
        if whole:
            return self.table, rows
        parts: list[Floats] = []
        for axis, along in enumerate(idx.T):
            slices, places = ranks(along, self.shape[axis])
            rows[:, axis] = sum(map(len, parts)) + places
            parts.append(self.rows_at(axis, slices))
        return np.concatenate([*parts, self.table[-1:]]), rows

    def rows_at(self, axis: int, slices: Ints, draws: slice = slice(None)) -> Floats:
        """Return the rows of these `slices` of an `axis` in some `draws`, (m, draws, width)."""
        keys, first, table = self.keys[axis], self._firsts[axis], self.table[:, draws]
        at = np.searchsorted(keys, slices).clip(max=len(keys) - 1)
        rows = table[first + at]
        if (between := keys[at] != slices).any():
            own = table[first : first + len(keys)]
            rows[between] = bridged(keys, own, table[first - 1], self.memory[axis], slices[between])
        return rows

    def dense(self) -> Floats:
        """Return every cell."""
        require_dense(self.shape)
        out = np.empty(math.prod(self.shape))
        for start in range(0, out.size, 16 * _CELLS_AT_ONCE):
            cells = np.arange(start, min(start + 16 * _CELLS_AT_ONCE, out.size))
            out[cells] = self.at(np.column_stack(np.unravel_index(cells, self.shape)))
        return out.reshape(self.shape)

    def weighted(self, weight: float) -> "Cores":
        """Return the term times `weight`."""
        return replace(self, gain=weight * self.gain)

    def stored(self) -> tuple[Fields, Arrays]:
        """Return what `restored` needs."""
        arrays: dict[str, np.ndarray] = {f"keys_{axis}": own for axis, own in enumerate(self.keys)}
        arrays |= {"table": self.table[..., : self.form.size + 1], "memory": self.memory}
        return self.form._asdict() | {"noise": self.noise, "gain": self.gain}, arrays

    @classmethod
    def restored(cls, shape: Shape, fields: Fields, arrays: Arrays) -> "Cores":
        """Return the stored term."""
        form = Form(fields["rank"], bool(fields["diagonal"]), fields["link"])
        form.check()
        keys = tuple(stored_keys(arrays, f"keys_{axis}", size) for axis, size in enumerate(shape))
        kept, memory = arrays["table"], np.asarray(arrays["memory"], np.float64)
        fits = (
            kept.ndim == 3 and kept.size and kept.shape[::2] == (firsts_of(keys)[-1], form.size + 1)
        )
        fits = fits and len(shape) > 1 and memory.shape == (len(shape), form.width)
        require(fits and kept.dtype == np.float32, "its cores do not fit its shape")
        numbers = float(fields["noise"]), float(fields["gain"])
        finite = all(np.isfinite(own).all() for own in (kept, memory, numbers))
        require(finite and numbers[0] > 0, "its cores are not finite")
        table = blank_table(form, *kept.shape[:2])
        table[..., : form.size + 1] = kept
        return cls(shape, form, keys, table, memory, *numbers)


def blank_table(form: Form, *shape: int) -> Floats:
    """Return rows of this `shape` whose cores and levels are 0."""
    table = aligned(*shape, form.width, dtype=np.float32)
    table[:] = np.arange(form.width) == form.size + 1
    return table
