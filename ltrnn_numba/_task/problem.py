"""A completion problem: the caller's entries with their lattice, spikes, scales and gaps."""

import functools
import math
from dataclasses import replace

import numpy as np

from .._base.cells import by_slice, strides
from .._base.memory import fit_overhead, memory_left
from .._data.axes import Axes
from .._data.scale import Scale, SliceScales, Transform
from .._ring.entries import Entries, standardised
from .._types import Bools, Floats, Ints, Shape
from . import survey, units
from .grid import lattice_steps
from .lattice import Lattice
from .neighbours import count_ordered_axes
from .periods import repeats_itself
from .request import AUTO, TRUST, Context, Request
from .task import Task

# A grid is built if it is small in any case, or in proportion to the entries. In a volume, with
# three ordered axes, the nearest entry is closer, so it may have more cells for each.
SMALL_GRID, CELLS_PER_ENTRY, _CELLS_PER_ENTRY_OF_VOLUME = 300_000, 32, 64
# With more cells per entry than this, only an axis with an order is worth a list's grid.
_DENSE = 4
# A cell of a grid has 3 to this power neighbours.
MOST_AXES = 8
# The bytes per cell for a grid's hold-out and its smallest estimator, and for rearranging it.
_BYTES_PER_CELL, _BYTES_TO_REARRANGE = 100, 500


def _mixed_axis(
    given: Entries, cells: Ints, lattice: Lattice, context: Context
) -> tuple[int | None, bool]:
    """Return the lattice's axis whose slices differ in unit, and whether that is only inferred."""
    columns, values = context.axes.columns, given.target
    if columns is not None and context.mixed is not False and lattice.owners.count(columns) == 1:
        axis = lattice.owners.index(columns)
        groups = [values[rows] for rows in by_slice(cells[:, axis], lattice.shape[axis])]
        if context.mixed or not units.share_a_unit(groups):
            return axis, False
    # The slices of a list of counts differ in size, and not in their unit.
    if context.mixed is False or (not context.whole and units.are_counts(values)):
        return None, False
    short = (
        context.whole and len(lattice.shape) == 2 and units.differ_in_magnitude(cells[:, 1], values)
    )
    guess = 1 if short else units.mixed_axis(cells, values, lattice.shape)
    return guess, guess is not None and context.store is None


def _time_axis(lattice: Lattice, axes: Axes) -> int | None:
    """Return the lattice's axis that the caller's labels call the time."""
    if axes.time is None:
        return None
    levels = [k for k, owner in enumerate(lattice.owners) if owner == axes.time]
    return levels[min(axes.each[axes.time].time_level, len(levels) - 1)]


class Problem:
    """The `given` entries, whose target is the caller's values.

    Attributes
    ----------
    entries : Entries
        Those without the spikes.
    kept : ndarray of bool
        Which of the given entries those are.
    mixed : int or None
        The lattice's axis whose slices are in different units.
    columns : int or None
        The caller's axis of variables: as labelled, or that of a bare matrix in mixed units.
    units_are_guessed : bool
        Whether that follows only from the spreads of its slices, and not from named variables.
    gridded : bool
        Whether the lattice may be held as a dense array.
    """

    def __init__(self, given: Entries, request: Request, context: Context) -> None:
        size, left = math.prod(given.shape), memory_left()
        spare = max(left - fit_overhead(), left // 8) if len(given.shape) <= MOST_AXES else 0
        most = max(SMALL_GRID, CELLS_PER_ENTRY * len(given), size * context.whole)
        self._listed, self._store = not context.whole, context.store
        if context.store is not None:
            most = 0
        elif self._listed and size > max(SMALL_GRID, _DENSE * len(given)):
            ordered = size <= _CELLS_PER_ENTRY_OF_VOLUME * len(given) and count_ordered_axes(given)
            most = _CELLS_PER_ENTRY_OF_VOLUME * len(given) if ordered > 2 else most * bool(ordered)
        self.lattice = lattice = Lattice(
            given, context.axes.coordinates, min(most, spare // _BYTES_TO_REARRANGE)
        )
        self.gridded = size <= min(most, spare // _BYTES_PER_CELL)
        self._bytes_per_cell = spare / math.prod(lattice.shape) if self.gridded else 0.0
        self._where, self._request = context.where, request
        self._independent_rows, self._complex = context.independent_rows, context.complex_parts
        cells = lattice.cells(given.idx)
        self.mixed, self.units_are_guessed = _mixed_axis(given, cells, lattice, context)
        self._time = _time_axis(lattice, context.axes)
        self.columns = context.axes.columns
        bare_matrix = context.whole and len(given.shape) == 2 and not context.axes.names
        if self.columns is None and self.mixed is not None and bare_matrix:
            self.columns = lattice.owners[self.mixed]
        self.kept = kept = np.ones(len(given), bool)
        if request.outliers != TRUST:
            kept[self._lone_spikes(given.target, cells)] = False
        self._spikes = cells[~kept]
        self.has_spikes = bool(len(self._spikes))
        if self.has_spikes:
            given, cells = given.take(kept), cells[kept]
        self.entries, self._cells = given, cells
        steps = strides(lattice.shape) if self.gridded else None
        self.places = np.empty(0, np.int64) if steps is None else cells @ steps
        self._groups = [given.target[rows] for rows in self._slices(cells)]
        self._scaled: dict[Transform, tuple[Scale, Entries]] = {}
        self._standard = standardised(given, bool(request.center))

    def _lone_spikes(self, values: Floats, cells: Ints) -> Ints:
        """Return the positions of the spikes that no other extreme value bears out."""
        far, spikes = np.zeros((2, len(values)), bool)
        for rows in self._slices(cells):
            far[rows], spikes[rows] = units.far_values(values[rows])
        if spikes.any():
            spacing = (math.prod(self.lattice.shape) / len(values)) ** (1 / cells.shape[1])
            spikes[spikes] = units.isolated(cells[spikes], spacing)
        if spikes.any() and self.mixed is not None:
            # A row with a credible extreme in another column is a large unit, such as a metropolis.
            others = np.delete(cells[far], self.mixed, axis=1)
            row_of = np.unique(others, axis=0, return_inverse=True)[1].ravel()
            spikes[far] &= ~np.isin(row_of, row_of[~spikes[far]])
        return np.flatnonzero(spikes)

    def _slices(self, cells: Ints) -> list[Ints] | list[slice]:
        if self.mixed is None:
            return [slice(None)]
        return by_slice(cells[:, self.mixed], self.lattice.shape[self.mixed])

    def scaled(self, transform: Transform) -> tuple[Scale, Entries]:
        """Return a scale, with this `transform`, and the entries in its units."""
        if transform not in self._scaled:
            self._scaled[transform] = self._scale(transform)
        return self._scaled[transform]

    def _scale(self, transform: Transform) -> tuple[Scale, Entries]:
        standard, entries, bounded = self._standard, self.entries, self._request.bounds == AUTO
        bounds = units.bounds_for(self._request.bounds, entries.target)
        scale = Scale(standard.offset, standard.unit, bounds, chances=self.is_relation)
        if self.mixed is None and not transform:
            return scale, standard
        slices = units.slice_scales(self._groups, transform, bounded)
        if self.mixed is not None:
            slices = SliceScales(*(field[self.lattice.ranks[self.mixed]] for field in slices))
            scale = replace(scale, axis=self.lattice.owners[self.mixed])
        scale = replace(scale, slices=slices)
        return scale, replace(standard, target=scale.apply(entries.target, entries.idx))

    @functools.cached_property
    def is_relation(self) -> bool:
        """Whether it is a list of 0s and 1s, whose predictions are used to rank the cells."""
        values = self.entries.target if self._store is None else self._store.extremes
        binary = np.ptp(values) == 1 and ((values == 0) | (values == 1)).all()
        return bool(self._listed and binary and self.mixed is None)

    @functools.cached_property
    def transforms(self) -> list[Transform]:
        """The transforms for which some column is skewed enough."""
        skewing = Transform.ROOT, Transform.LOG
        return [x for x in skewing if any(units.is_skewed(group, x) for group in self._groups)]

    @functools.cached_property
    def task(self) -> Task:
        """All the entries, untransformed, with the facts that estimators need."""
        skewed, shape = Transform.ROOT in self.transforms, self.lattice.shape
        scale, entries = self.scaled(Transform.NONE)
        task = Task(entries, self.lattice, self._request, self.places, self._bytes_per_cell)
        task = replace(task, listed=self._listed, values=self.entries.target, scale=scale)
        task = replace(task, labelled_time=self._time, independent_rows=self._independent_rows)
        task = replace(task, complex_parts=self._complex)
        if not self.gridded or self._independent_rows:
            return replace(task, mixed=self.mixed, skewed=skewed, store=self._store)
        # Samples on a lattice are meant to be interpolated, however far apart they are.
        sampled = (k for k, step in enumerate(lattice_steps(self.known)) if step > 1)
        ordered = {*survey.ordered_axes(task.grid.values), *sampled}
        others = {*range(len(shape))} - ordered - {self.mixed}
        axes = sorted(ordered | {axis for axis in others if repeats_itself(task.grid, axis)})
        lengths = survey.run_lengths(self.gaps, self.known)
        runs = tuple(axis for axis, length in enumerate(lengths) if length > 1)
        described = replace(
            task,
            ordered=tuple(axis for axis in axes if axis != self.mixed or len(shape) < 2),
            runs=runs,
            fibres=survey.fibre_axes(self.gaps, self.known, runs),
            mixed=self.mixed,
            skewed=skewed,
        )
        vars(described)["grid"] = task.grid  # It is as large as the array.
        return described

    @functools.cached_property
    def error_scales(self) -> Floats:
        """Each entry's unit of error: the deviation of its column, or else of all values."""
        if self.mixed is None:
            return np.broadcast_to(self._standard.unit, len(self.entries))
        spreads = units.slice_scales(self._groups, Transform.NONE, False).spread
        return np.maximum(spreads, math.ulp(0.0))[self._cells[:, self.mixed]]

    @functools.cached_property
    def known(self) -> Bools:
        """Which cells of the lattice hold an entry."""
        known = np.zeros(self.lattice.shape, bool)
        known.ravel()[self.places] = True
        return known

    @functools.cached_property
    def gaps(self) -> Bools:
        """Which cells of the lattice the caller wants filled."""
        wanted = np.zeros(self.lattice.shape, bool)
        everywhere = ... if self.lattice.plain else self.lattice.everywhere()
        wanted[everywhere] = True if self._where is None else self._where
        wanted[tuple(self._spikes.T)] = False
        return wanted & ~self.known

    @functools.cached_property
    def channels(self) -> int | None:
        """The axis whose slices are separate variables or sensors, if there is one."""
        shape = self.lattice.shape
        axes = [axis for axis, size in enumerate(shape) if size > 1]
        if self.mixed is not None or len(axes) < 2:
            return self.mixed
        return min(
            (k for k in axes if k not in self.task.ordered), key=shape.__getitem__, default=None
        )

    @property
    def ordered(self) -> Shape:
        """The caller's axes along which an empty slice can be filled from its neighbours."""
        owners = self.lattice.owners
        split = {axis for axis in owners if owners.count(axis) > 1}
        return tuple(sorted(split | {owners[axis] for axis in self.task.ordered}))
