"""The data as every way in hands it to the fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints, Shape
from .axes import Axes, CompoundAxis
from .hints import Hints
from .template import Template

# Cells outside the wanted region are a background if at least this many have one value.
_FEWEST_FOR_BACKGROUND = 8


class RowFacts(NamedTuple):
    """What a table's other columns say of its rows. Each array has a cell for each row-major row.

    `groups` are the codes of labels that recur, such as a subject's, and -1 where unknown. `times`
    is what the clock showed, in seconds. The values of the columns in `whole` are whole numbers.
    """

    groups: Sequence[Ints] = ()
    times: Floats | None = None
    whole: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class Dataset:
    """A tensor of `shape` with gaps: dense, or as a list of its `cells`.

    Attributes
    ----------
    values, observed : ndarray, and ndarray of bool
        Of `shape`; or (n,) for a list, whose `cells` are (n, N). So are the other masks.
    weights : ndarray or None
        The precision of each observed value, if they differ.
    wanted : ndarray of bool, or None
        The gaps to fill, if not all are.
    ignored : ndarray of bool, or None
        Observed cells that are no readings, such as land on a map of the sea. They stay.
    present : ndarray of bool, or None
        The cells that have a row in the table, if not all do.
    declared : dict
        The kinds that the data itself declares, by the position of a column, or under None.
    marks : str
        How many cells held a customary mark for a gap.
    rows : RowFacts or None
        Only for a table.
    hints, template : Hints, and Template or None
        What the user said of how to read it, and how a table was read.
    """

    shape: Shape
    values: Any
    observed: Bools
    axes: Axes
    wanted: Bools | None = None
    cells: Ints | None = None
    ignored: Bools | None = None
    present: Bools | None = None
    declared: Mapping[int | None, str] = field(default_factory=dict)
    marks: str = ""
    rows: RowFacts | None = None
    compound_axis: CompoundAxis | None = None
    hints: Hints = field(default_factory=Hints)
    template: Template | None = None
    weights: Floats | None = None

    @property
    def readings(self) -> Bools:
        """The observed cells that the fit learns from."""
        return self.observed if self.ignored is None else self.observed & ~self.ignored

    @property
    def gaps(self) -> Bools:
        """The cells to fill."""
        return ~self.observed if self.wanted is None else ~self.observed & self.wanted

    def wanting(self, wanted: Bools) -> "Dataset":
        """Return the data with its gaps to fill limited to those that are `wanted`."""
        return replace(self, wanted=wanted if self.wanted is None else wanted & self.wanted)

    def with_gaps_at(self, cells: Bools) -> "Dataset":
        """Return the data with these observed `cells` as further gaps."""
        return replace(self, observed=self.observed & ~cells)

    def within(self, region: Bools) -> "Dataset":
        """Return the data with only the gaps of a `region` to fill.

        If all the readings outside have one value, they are a background, and the fit ignores them.
        """
        outside, inside = self.readings & ~region, self.values[self.readings & region]
        background = self.values[outside]
        plain = len(background) >= _FEWEST_FOR_BACKGROUND and (background == background[0]).all()
        if not (plain and len(inside) and (inside != background[0]).any()):
            return self.wanting(region)
        ignored = outside if self.ignored is None else outside | self.ignored
        return replace(self, ignored=ignored).wanting(region)

    def with_compound_axis_merged(self) -> tuple["Dataset", Ints]:
        """Return the data with the parts of its compound axis merged, and each cell's new number.

        That is its row-major number, or -1 for a time that does not exist.
        """
        assert self.compound_axis is not None
        (first, *others), places, along = self.compound_axis
        order = np.argsort(places, axis=None, kind="stable")[: np.count_nonzero(places == places)]
        merged = (first, *others)

        def laid_out(array: Any, shape: Shape = self.shape) -> Any:
            moved = np.moveaxis(np.broadcast_to(array, shape), merged, range(len(merged)))
            taken = moved.reshape(places.size, *moved.shape[len(merged) :])[order]
            return np.ascontiguousarray(np.moveaxis(taken, 0, first))

        sources = laid_out(np.arange(size := math.prod(self.shape)).reshape(self.shape))
        positions = np.full(size, -1)
        positions[sources.ravel()] = np.arange(sources.size)
        along = along._replace(coordinates=[places.ravel()[order]])
        each = [along if k == first else x for k, x in enumerate(self.axes.each) if k not in others]
        rows = self.rows
        if rows is not None:
            width = 1 if self.axes.columns is None else self.shape[-1]
            of_rows = sources.ravel()[::width] // width
            times = None if rows.times is None else rows.times[of_rows]
            rows = rows._replace(groups=[codes[of_rows] for codes in rows.groups], times=times)
        masks = (self.wanted, self.ignored, self.present, self.weights)
        wanted, ignored, present, weights = (None if x is None else laid_out(x) for x in masks)
        data = replace(
            self,
            shape=sources.shape,
            values=laid_out(self.values),
            observed=laid_out(self.observed),
            axes=self.axes._replace(each=tuple(each)),
            rows=rows,
            compound_axis=None,
            wanted=wanted,
            ignored=ignored,
            present=present,
            weights=weights,
        )
        return data, positions.reshape(self.shape)
