"""A term that averages posterior draws of a tensor ring (the paper's equation 1) or of a CP.

Each slice of each axis has one row in a table: the numbers of its core, and an additive effect.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ..._base.cells import ranks
from ..._base.stored import Arrays, Fields, require, require_dense, stored_keys
from ..._kernels import cores as kernels
from ..._kernels.lanes import aligned, padded
from ..._kernels.threads import thread_count
from ..._types import Floats, Ints, Shape

LINKS = ("real", "binary", "count")
"""The likelihoods, in the order of the kernels' numbers for them."""
# A row of a ring's core must fit in one SIMD vector.
_LONGEST_SIDE, _HIGHEST_RANK = 8, 254
_CELLS_AT_ONCE = 2**16
# An axis has an order if some number of its rows has this autocorrelation. Where most slices are
# empty it is underestimated.
_CORRELATED = 1 / 3


class CoreSpec(NamedTuple):
    """Each slice has a square core of this `rank`, or a `diagonal` one, and an effect."""

    rank: int
    diagonal: bool
    link: str = "real"

    @property
    def size(self) -> int:
        """The count of numbers in a core."""
        return self.rank if self.diagonal else self.rank**2

    @property
    def width(self) -> int:
        """The length of a row in a table: the core, the effect, a constant 1, and padding."""
        return padded(self.size + 2)

    @property
    def numbers(self) -> tuple[int, int, int]:
        """The side of a core (0 if it is diagonal), `size` and `width`, as kernels take them."""
        return 0 if self.diagonal else self.rank, self.size, self.width

    def check(self) -> None:
        """Raise `ValueError` unless kernels can rely on it."""
        most = _HIGHEST_RANK if self.diagonal else _LONGEST_SIDE
        whole = type(self.rank) is int and 0 <= self.rank <= most and self.link in LINKS
        require(whole and (self.rank or self.diagonal), "its cores have an unknown rank or link")


def axis_offsets(keys: tuple[Ints, ...]) -> Ints:
    """Return the first row of each axis with these `keys`, and then the number of rows.

    The row before an axis's first has its mean. One more row ends the table.
    """
    return 1 + np.cumsum([0, *(len(axis_keys) + 1 for axis_keys in keys)])


def interpolated_rows(
    keys: Ints, rows: Floats, mean: Floats, autocorrelation: Floats, wanted: Ints
) -> Floats:
    """Return the conditional means of the rows at the `wanted` slices, which are not `keys`.

    The `rows`, (keys, ..., width), follow an AR(1) process about the `mean`, with this
    `autocorrelation`, (width,), from one key to the next.
    """
    after, usual = np.searchsorted(keys, wanted), max(np.ptp(keys) / max(len(keys) - 1, 1), 1)
    sides = (after - 1).clip(min=0), after.clip(max=len(keys) - 1)
    kept = [
        autocorrelation.clip(0, 1 - 1e-6) ** (np.abs(wanted - keys[side]) / usual)[:, None]
        * there[:, None]
        for side, there in zip(sides, (after > 0, after < len(keys)), strict=True)
    ]
    interpolated = mean
    for side, near, far in zip(sides, kept, kept[::-1], strict=True):
        share = (near * (1 - far**2) / (1 - (near * far) ** 2)).astype(np.float32)
        interpolated = interpolated + np.expand_dims(share, tuple(range(1, rows.ndim - 1))) * (
            rows[side] - mean
        )
    return interpolated


@dataclass(frozen=True, eq=False)
class Cores:
    """Its value is `gain` times the mean over the draws of the inverse link.

    Attributes
    ----------
    keys : tuple of ndarray
        Per axis, the slices that have a row. Others are interpolated.
    table : ndarray of float32, (rows, draws, width)
        Laid out as `axis_offsets` says.
    autocorrelation : ndarray, (N, width)
        Per axis, the correlation of each number with that of the next key.
    noise : float
        The deviation of the noise, for a chain that goes on from here.
    """

    tag: ClassVar[str] = "cores"

    shape: Shape
    form: CoreSpec
    keys: tuple[Ints, ...]
    table: Floats
    autocorrelation: Floats
    noise: float
    gain: float = 1.0

    def at(self, idx: Ints) -> Floats:
        """Return the values at `idx`, (m, N), which must be in range."""
        out = np.empty(len(idx))
        workspace = np.zeros(
            (thread_count(), kernels.design_workspace(self.form.width)), np.float32
        )
        form, link = self.form.numbers, LINKS.index(self.form.link)
        for start in range(0, len(idx), _CELLS_AT_ONCE):
            batch = slice(start, start + _CELLS_AT_ONCE)
            table, rows = self._rows(idx[batch])
            places = (rows * table[0].size).ravel()
            kernels.mean_of_draws(
                table.ravel(), places, table.shape[1], form, link, out[batch], workspace
            )
        return self.gain * out

    def each_draw(self) -> Iterator["Cores"]:
        """Yield the term that each of the draws makes alone."""
        for k in range(self.table.shape[1]):
            table = blank_table(self.form, len(self.table), 1)
            table[:, 0] = self.table[:, k]
            yield replace(self, table=table)

    @property
    def ordered(self) -> Shape:
        """The axes along which some number of the rows is significantly autocorrelated."""
        chance = 2 / np.sqrt([len(axis_keys) for axis_keys in self.keys])
        return tuple(
            np.flatnonzero(self.autocorrelation.max(axis=1) > _CORRELATED + chance).tolist()
        )

    @functools.cached_property
    def _offsets(self) -> Ints:
        return axis_offsets(self.keys)

    def _rows(self, idx: Ints) -> tuple[Floats, Ints]:
        """Return a table, and the rows in it of the cells `idx`."""
        rows, whole = idx + self._offsets[:-1], True
        for axis, (keys, along) in enumerate(zip(self.keys, idx.T, strict=True)):
            if len(keys) < self.shape[axis]:
                at = np.searchsorted(keys, along).clip(max=len(keys) - 1)
                rows[:, axis] = self._offsets[axis] + at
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
        keys, first, table = self.keys[axis], self._offsets[axis], self.table[:, draws]
        at = np.searchsorted(keys, slices).clip(max=len(keys) - 1)
        rows = table[first + at]
        if (between := keys[at] != slices).any():
            axis_rows = table[first : first + len(keys)]
            rows[between] = interpolated_rows(
                keys, axis_rows, table[first - 1], self.autocorrelation[axis], slices[between]
            )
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
        arrays: dict[str, np.ndarray] = {
            f"keys_{axis}": axis_keys for axis, axis_keys in enumerate(self.keys)
        }
        arrays |= {"table": self.table[..., : self.form.size + 1], "memory": self.autocorrelation}
        return self.form._asdict() | {"noise": self.noise, "gain": self.gain}, arrays

    @classmethod
    def restored(cls, shape: Shape, fields: Fields, arrays: Arrays) -> "Cores":
        """Return the stored term."""
        form = CoreSpec(fields["rank"], bool(fields["diagonal"]), fields["link"])
        form.check()
        keys = tuple(stored_keys(arrays, f"keys_{axis}", size) for axis, size in enumerate(shape))
        kept, autocorrelation = arrays["table"], np.asarray(arrays["memory"], np.float64)
        fits = (
            kept.ndim == 3
            and kept.size
            and kept.shape[::2] == (axis_offsets(keys)[-1], form.size + 1)
        )
        fits = fits and len(shape) > 1 and autocorrelation.shape == (len(shape), form.width)
        require(fits and kept.dtype == np.float32, "its cores do not fit its shape")
        numbers = float(fields["noise"]), float(fields["gain"])
        finite = all(np.isfinite(array).all() for array in (kept, autocorrelation, numbers))
        require(finite and numbers[0] > 0, "its cores are not finite")
        table = blank_table(form, *kept.shape[:2])
        table[..., : form.size + 1] = kept
        return cls(shape, form, keys, table, autocorrelation, *numbers)


def blank_table(form: CoreSpec, *shape: int) -> Floats:
    """Return a table of rows of this `shape`, whose cores and effects are 0."""
    table = aligned(*shape, form.width, dtype=np.float32)
    table[:] = np.arange(form.width) == form.size + 1
    return table
