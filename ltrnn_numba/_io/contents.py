"""What a file holds, whatever its format."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import values_and_known
from .._base.cells import cells_of, distinct
from .._base.checks import as_double
from .._base.labels import Labels
from .._base.memory import require_memory
from .._base.packing import Packing
from .._data.axes import Axes, Axis
from .._data.dataset import Dataset
from .._data.marks import equal_to
from .._data.schema import Schema
from .._types import Bools, Floats, Ints, Shape

MOST_DENSE_AXES = 64 if np.lib.NumpyVersion(np.__version__) >= "2.0.0" else 32
# A side of an unfolding has half of them, and under 2**63 rows.
MOST_AXES = 124
FILLED = "_filled"
"""What the name of a column, a variable or a file of flags ends in."""


class Positions(NamedTuple):
    """The `name` of an axis, the `values` at which its slices lie, and their units in `attrs`."""

    name: str
    values: Floats
    attrs: dict[str, str]


@dataclass
class Contents:
    """A dense `array` with NaN or masked gaps, or a list of `entries`, and how to write it back.

    `besides` names what else the file holds, by the categories in a format's `keeps`. Its own
    format keeps all but the category "always", which is always lost.
    """

    format: str
    shape: Shape
    array: Any = None
    entries: tuple[Ints, Floats] | None = None
    labels: Labels | None = None
    base: int | None = None  # What the file's indices count from.
    name: str | None = None  # The variable that holds the array.
    header: Any = None  # What the format keeps beside the cells.
    notes: list[str] = field(default_factory=list)  # Guesses of which the user is warned.
    dims: tuple[str, ...] | None = None  # The names of the axes.
    coordinates: Sequence[Floats | None] = ()  # Where the slices of each axis lie, if known.
    layout: str = ""  # Which columns of a table are what.
    path: Path = field(default_factory=Path)
    raw: Any = None  # The array as it is stored, where a copy of the file can take the fills.
    packing: Packing | None = None
    wanted: Bools | None = None  # The cells to fill, if not all are.
    classes: bool = False  # Whether the values are codes, which have no order.
    besides: dict[str, str] = field(default_factory=dict)
    others: Sequence[str] = ()  # The names of all the file's variables.
    roles: tuple[Axis, ...] = ()  # What the file says of each axis of a grid.
    schema: Schema | None = None  # What a table's columns are.
    flags: Sequence[float] = ()  # Stored numbers that are codes, such as for land, and no readings.
    marks: str = ""  # How many cells held a customary mark for a gap.
    positions: dict[int, Positions] = field(default_factory=dict)  # By axis, for a conversion.

    @property
    def axes(self) -> Axes:
        """What the file says of its axes."""
        if self.schema is not None:
            return self.schema.axes
        plain = Axes.at(
            [[] if coordinate is None else [coordinate] for coordinate in self.coordinates]
        ).each
        return Axes(self.roles or plain, self.name)

    def dataset(self, duplicates: str) -> Dataset:
        """Return the whole array as the fit takes it."""
        values, known = values_and_known(self.dense(duplicates))
        if self.schema is not None:
            data = self.schema.dataset(values, known)
        else:
            ignored = equal_to(self.raw, self.flags) if self.flags else None
            data = Dataset(self.shape, values, known, self.axes, ignored=ignored, marks=self.marks)
        return data if self.wanted is None else data.within(self.wanted)

    @property
    def values(self) -> Any:
        """The array, or the value of each entry."""
        return self.array if self.entries is None else self.entries[1]

    def hide(self, gaps: Bools) -> None:
        """Make gaps of some of the `values`."""
        if self.entries is None:
            self.array = np.ma.masked_array(self.array, gaps)
        else:
            self.entries[1][gaps] = np.nan

    def decode(self, packing: Packing) -> None:
        """Take the array for stored numbers, and turn it into their values."""
        self.raw, self.packing = self.array, packing
        if packing.ranged:
            packing.count_in_range(self.raw).check(self.name or "it")
        if not packing.plain:
            self.array = packing.unpack(self.raw, self.notes)

    def hide_marked(self, marks: Sequence[float]) -> None:
        """Make a gap of each value that equals one of `marks`, or is stored as it."""
        values = np.ma.getdata(self.values)
        self.packing = (self.packing or Packing(values.dtype, {})).with_marks(marks)
        self.hide(self.packing.unpack(values if self.raw is None else self.raw, []).mask)

    def has_gaps(self) -> bool:
        """Return whether a cell may lack a value."""
        return not self.count() == self.values.size == math.prod(self.shape)

    def observed(self) -> tuple[Ints, Floats]:
        """Return the cells that have a value, (n, N), and those values, (n,)."""
        if self.entries is None:
            values, known = values_and_known(self.array)
            count = int(np.count_nonzero(known))
            size = 8 * (len(self.shape) + 4) * count
            require_memory(size, f"a list of {count:,} entries", "take a part of the array")
            return cells_of(known), as_double(values[known])
        idx, vals = self.entries
        known = ~np.isnan(vals)
        return (idx, vals) if known.all() else (idx[known], vals[known])

    def count(self) -> int:
        """Return the number of values."""
        return int(np.count_nonzero(values_and_known(self.values)[1]))

    def repeated_cells(self) -> Ints:
        """Return each cell once for every value after its first, in row-major order, (m, N)."""
        size = 8 * (3 * len(self.shape) + 3) * self.values.size
        require_memory(size, f"sorting {self.values.size:,} entries", "take a part of them")
        idx = self.observed()[0]
        ordered = idx[np.lexsort(idx.T[::-1])]
        return ordered[1:][(ordered[1:] == ordered[:-1]).all(axis=1)]

    def check_distinct(self) -> None:
        """Raise if a cell has two values, naming it as the file does."""
        if self.entries is not None and len(repeated := self.repeated_cells()):
            cell = repeated[0]
            names = cell + (self.base or 0)
            if self.labels:
                names = [keys[k] for keys, k in zip(self.labels.keys, cell, strict=True)]
            advice = ", or name other columns with --keys and --values" if self.layout else ""
            raise ValueError(
                f"cell ({', '.join(map(str, names))}) is listed more than once; "
                f"pass --duplicates mean or --duplicates last{advice}"
            )

    def dense(self, duplicates: str) -> Any:
        """Return the whole array, with NaN at the gaps."""
        if self.entries is None:
            return self.array
        require_room(self.shape, 8)
        idx, vals = distinct(*self.observed(), self.shape, duplicates)
        array = np.full(self.shape, np.nan, vals.dtype)
        array[tuple(idx.T)] = vals
        return array


class Filled(NamedTuple):
    """The `array` of `source`, with fills where it has `changed` and gaps where they are `left`.

    `limits` is empty, or two such arrays with the low and the high end of each fill's interval.
    `raw` is the source's `raw` with the fills, for a copy of its file. If it is `flagged`, the
    output also marks what has changed. It `may_be_lossy` if the user lets observed values change.
    """

    source: Contents
    array: Any
    changed: Bools
    left: Bools
    limits: tuple[Any, ...] = ()
    raw: Any = None
    flagged: bool = False
    may_be_lossy: bool = False
    replaced: Bools | None = None

    @property
    def flags(self) -> Any:
        """1 at each fill, 2 where an outlier was `replaced`, and else 0."""
        return self.changed.astype(np.int8) + (False if self.replaced is None else self.replaced)

    @property
    def extras(self) -> dict[str, Any]:
        """The further arrays to write, by what each adds to the name."""
        flags = {FILLED: self.flags} if self.flagged else {}
        return dict(zip(("_low", "_high"), self.limits, strict=False)) | flags


@contextmanager
def decoding(format: str) -> Iterator[None]:
    """Turn whatever another library raises on a bad file into a `ValueError`."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(f"it is not a readable {format} file ({error})") from error


def bytes_to_read(shape: Sequence[int], itemsize: int) -> int:
    """Return the bytes for an array, two copies while it is decoded, and its masks."""
    return (3 * itemsize + 6) * math.prod(map(int, shape))


def require_room(shape: Sequence[int], itemsize: int) -> None:
    """Raise, before an array is read, if it would not fit in memory."""
    shape = tuple(map(int, shape))
    if len(shape) > MOST_DENSE_AXES:
        raise ValueError(f"it has {len(shape)} axes, and an array can have {MOST_DENSE_AXES}")
    size = bytes_to_read(shape, itemsize)
    require_memory(size, f"an array of shape {shape}", "take a part of it, or list its entries")


def dense_contents(format: str, array: Any, **more: Any) -> Contents:
    """Return the contents for `array`, which must hold numbers."""
    if array.dtype.kind not in "biufc":
        raise ValueError(f"it holds {array.dtype}, not numbers")
    if not array.size or not array.ndim:
        raise ValueError(f"its array has shape {array.shape}, so there is nothing to complete")
    return Contents(format, array.shape, array=array, **more)


def sparse_contents(format: str, matrix: Any, **more: Any) -> Contents:
    """Return the stored entries of one of SciPy's sparse matrices or arrays."""
    if matrix.dtype.kind not in "biufc":
        raise ValueError(f"it holds {matrix.dtype}, not numbers")
    getattr(matrix, "check_format", lambda: None)()  # SciPy's loops trust the indices.
    listed = matrix.tocoo()
    entries = np.column_stack(listed.coords).astype(np.int64), as_double(listed.data).copy()
    return Contents(format, tuple(map(int, listed.shape)), entries=entries, **more)
