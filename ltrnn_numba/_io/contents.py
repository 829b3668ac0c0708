"""What a file holds, whatever its format."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import values_and_known
from .._base.cells import distinct
from .._base.labels import Labels
from .._base.memory import require_memory
from .._types import Floats, Ints, Shape


class Hints(NamedTuple):
    """What the user says where a file does not."""

    base: int | None = None
    variable: str | None = None


@dataclass
class Contents:
    """A dense `array` with NaN gaps, or a list of `entries`, and what it takes to write it back."""

    format: str
    shape: Shape
    array: Any = None
    entries: tuple[Ints, Floats] | None = None
    labels: Labels | None = None
    base: int | None = None  # What the file's indices count from.
    name: str | None = None  # The variable that holds the array.
    header: Any = None  # What an image or a NIfTI file keeps beside its cells.
    notes: list[str] = field(default_factory=list)  # Guesses that the user should hear of.

    def observed(self) -> tuple[Ints, Floats]:
        """Return the cells that have a value, (n, N), and those values, (n,)."""
        if self.entries is None:
            values, known = values_and_known(self.array)
            return np.argwhere(known), values[known].astype(np.float64)
        idx, vals = self.entries
        known = ~np.isnan(vals)
        return (idx, vals) if known.all() else (idx[known], vals[known])

    def count(self) -> int:
        """Return the number of values."""
        values = self.array if self.entries is None else self.entries[1]
        return int(np.count_nonzero(values_and_known(values)[1]))

    def repeated_cells(self) -> Ints:
        """Return a cell for each value after its first, in row-major order, (m, N)."""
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
            raise ValueError(
                f"cell ({', '.join(map(str, names))}) is listed more than once; "
                "pass --duplicates mean or --duplicates last"
            )

    def dense(self, duplicates: str) -> Any:
        """Return the whole array, with NaN at the gaps."""
        if self.entries is None:
            return self.array
        require_memory(
            8 * math.prod(self.shape), f"an array of shape {self.shape}", "work with its entries"
        )
        idx, vals = distinct(*self.observed(), self.shape, duplicates)
        array = np.full(self.shape, np.nan)
        array[tuple(idx.T)] = vals
        return array
