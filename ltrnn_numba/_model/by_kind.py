"""The coding that decodes each column by its kind, and applies its bounds."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._base.cells import by_slice, cells_of, strides
from .._base.stored import Arrays, Fields, folder, require
from .._data.kinds.kind import Kind
from .._data.kinds.library import KINDS
from .._data.scale import Scale
from .._types import Floats, Ints, Shape
from .calibration import Calibration
from .codings import Tensor


def columns_of(shape: Shape, axis: int | None, idx: Ints) -> Iterator[tuple[Any, Ints]]:
    """Yield the rows of `idx` in each slice of `axis`, and their row-major numbers within it.

    With no axis the whole is one column. A column too large to number has zeros.
    """
    column_shape = tuple(1 if k == axis else size for k, size in enumerate(shape))
    steps = (
        np.zeros(len(shape), np.int64)
        if (cell_strides := strides(column_shape)) is None
        else cell_strides
    )
    numbers = idx @ np.where(np.arange(len(shape)) == axis, 0, steps)
    for rows in [slice(None)] if axis is None else by_slice(idx[:, axis], shape[axis]):
        yield rows, numbers[rows]


@dataclass(frozen=True, eq=False)
class ByKind:
    """Each slice of `axis` has one of the `kinds`, and a row of `bounds`, (columns, 2).

    A kind's channels, such as an angle's cosine and sine, replace its slice on that axis. With no
    axis there is one kind for all, and several channels make a new last axis; or, if `folded`, they
    are concatenated along the last one. The errors of channels do not give those of the values, so
    a coding with channels has its own `calibration`, in the units of `scale`.
    """

    tag: ClassVar[str] = "by kind"

    shape: Shape
    axis: int | None
    kinds: tuple[Kind, ...]
    bounds: Floats
    folded: bool = False
    scale: Scale | None = None
    calibration: Calibration | None = None

    @property
    def recodes(self) -> bool:
        """Whether the inner tensor holds anything but the values themselves."""
        return any(kind.width for kind in self.kinds)

    @property
    def widths(self) -> Ints:
        """The number of inner slices for each column."""
        return np.array([kind.width or 1 for kind in self.kinds])

    @property
    def inner(self) -> Shape:
        """The inner tensor's shape."""
        total = int(self.widths.sum())
        if self.folded:
            return (*self.shape[:-1], self.shape[-1] * total)
        if self.axis is None:
            return self.shape + (total,) * (total > 1)
        return (*self.shape[: self.axis], total, *self.shape[self.axis + 1 :])

    @property
    def _column(self) -> Shape:
        return tuple(1 if k == self.axis else size for k, size in enumerate(self.shape))

    def channels(self, column: int, idx: Ints) -> Ints:
        """Return the inner cells of the cells `idx` of a `column`: all channels of each in turn."""
        width = self.kinds[column].width or 1
        cells, channel = np.repeat(idx, width, axis=0), np.tile(np.arange(width), len(idx))
        if self.folded:
            cells[:, -1] += channel * self.shape[-1]
            return cells
        if self.axis is None:
            return np.column_stack([cells, channel]) if width > 1 else cells
        cells[:, self.axis] = self.widths[:column].sum() + channel
        return cells

    def _parts(self, idx: Ints) -> Iterator[tuple[int, Kind, Any, Ints]]:
        for k, (rows, cells) in enumerate(columns_of(self.shape, self.axis, idx)):
            if len(cells):
                yield k, self.kinds[k], rows, cells

    def at(self, inner: Tensor, idx: Ints) -> Floats:
        """See `Coding`."""
        out = np.empty(len(idx))
        for k, kind, rows, cells in self._parts(idx):
            asked = cells_of(np.ones(self._column, bool)) if kind.whole else idx[rows]
            channels = inner.at(self.channels(k, asked)).reshape(len(asked), -1)
            values = kind.decode(channels, np.arange(len(asked)) if kind.whole else cells)
            out[rows] = (values[cells] if kind.whole else values).clip(*self.bounds[k])
        return out

    def dense(self, inner: Tensor) -> Floats:
        """See `Coding`."""
        cells, values = np.arange(math.prod(self._column)), inner.dense()
        if self.folded:
            values = values.reshape(*self.shape[:-1], -1, self.shape[-1]).swapaxes(-1, -2)
        elif self.axis is not None:
            values = np.moveaxis(values, self.axis, -1)
        parts = np.split(values.reshape(len(cells), -1), np.cumsum(self.widths)[:-1], axis=1)
        columns = [
            kind.decode(channels, cells).clip(*bounds).reshape(self._column)
            for kind, channels, bounds in zip(self.kinds, parts, self.bounds, strict=True)
        ]
        return np.concatenate(columns, self.axis or 0)

    def interval(self, inner: Tensor, idx: Ints, level: float) -> tuple[Floats, Floats]:
        """See `Coding`."""
        values = self.at(inner, idx)
        if self.calibration is None or self.scale is None:
            limits = np.array(inner.interval(idx, level))
        else:
            limits = np.array(self.calibration.interval(values, idx, level, self.scale))
        for k, kind, rows, cells in self._parts(idx):
            low, high = limits[:, rows]
            limits[:, rows] = kind.limits(values[rows], low, high, cells).clip(*self.bounds[k])
        return np.minimum(limits[0], values), np.maximum(limits[1], values)

    def residuals(self, idx: Ints, estimates: Floats, truth: Floats) -> Floats:
        """Return the signed errors of the `estimates` at `idx`, as each kind measures them."""
        out = np.empty(len(idx))
        for _, kind, rows, _ in self._parts(idx):
            out[rows] = kind.residuals(estimates[rows], truth[rows])
        return out

    def without(self, idx: Ints) -> "ByKind":
        """See `Coding`."""
        columns = zip(self.kinds, columns_of(self.shape, self.axis, idx), strict=True)
        return replace(self, kinds=tuple(kind.without(cells) for kind, (_, cells) in columns))

    def stored(self) -> tuple[Fields, Arrays]:
        """See `Coding`."""
        fields: Fields = {"axis": self.axis, "folded": self.folded, "kinds": []}
        fields |= {"scale": None, "doubt": None}
        arrays: dict[str, Any] = {"bounds": self.bounds}
        for k, kind in enumerate(self.kinds):
            held = {name: x for name, x in vars(kind).items() if isinstance(x, np.ndarray)}
            rest = {name: x for name, x in vars(kind).items() if name not in held}
            fields["kinds"].append({"name": kind.name} | rest)
            arrays |= {f"kind_{k}/{name}": x for name, x in held.items()}
        for name, part in (("scale", self.scale), ("doubt", self.calibration)):
            if part is not None:
                fields[name], part_arrays = part.stored()
                arrays |= {f"{name}/{key}": x for key, x in part_arrays.items()}
        return fields, arrays

    @classmethod
    def restored(cls, shape: Shape, inner: Shape, fields: Fields, arrays: Arrays) -> "ByKind":
        """See `Coding`."""
        axis, kinds = fields["axis"], []
        require(axis is None or axis in range(len(shape)), "its columns do not fit its shape")
        for k, settings in enumerate(fields["kinds"]):
            kind, held = KINDS[settings["name"]], {**settings, **folder(arrays, f"kind_{k}")}
            kinds.append(kind(*(held[field.name] for field in dataclasses.fields(kind))))
        scale = fields["scale"] and Scale.restored(shape, fields["scale"], folder(arrays, "scale"))
        calibration = fields["doubt"] and Calibration.restored(
            shape, fields["doubt"], folder(arrays, "doubt")
        )
        bounds, folded = np.asarray(arrays["bounds"], float), fields["folded"] and axis is None
        made = cls(shape, axis, tuple(kinds), bounds, bool(folded), scale, calibration)
        count, size = 1 if axis is None else shape[axis], math.prod(made._column)
        counted = len(kinds) == count and made.bounds.shape == (count, 2)
        fits = counted and all(kind.fits(size) for kind in kinds) and made.inner == inner
        require(fits and (made.bounds[:, 0] <= made.bounds[:, 1]).all(), "its kinds do not fit")
        return made
