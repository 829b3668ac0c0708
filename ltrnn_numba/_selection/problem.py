"""The entries as the terms see them: on a lattice, without spikes, and in each scale."""

import functools
import math
from dataclasses import replace

import numpy as np

from .._base.memory import fit_overhead, memory_left
from .._entries.entries import Entries, standardised
from .._fills.curvature import image_axes
from .._fills.grid import Grid
from .._model.scale import Scale, Slices
from .._types import Bools, Floats, Ints, Shape
from . import survey, units
from .folds import depths
from .lattice import Lattice
from .recipe import Context
from .request import AUTO, Request

# A grid is built if it is small in any case, or in proportion to the entries.
_SMALL_GRID, CELLS_PER_ENTRY = 300_000, 32
# A cell of a grid has 3 to this power neighbours.
MOST_AXES = 8
# Its fills, two at a time, hold this much per cell.
_BYTES_PER_CELL = 500
# Below this share of a large grid, scattered entries are the ring term's own ground.
_DENSE = 0.2


class Problem:
    """The `given` entries, whose target is the caller's values.

    Attributes
    ----------
    entries : Entries
        Those without the spikes.
    cells : ndarray, (n, M)
        Where they lie on the `lattice`.
    mixed : int or None
        The lattice's axis whose slices are in different units.
    dense_enough, gridded : bool
        Whether the lattice may be held as a dense array, and whether all its fills may be.
    """

    def __init__(self, given: Entries, request: Request, context: Context, whole: bool) -> None:
        size = math.prod(given.shape)
        most = max(_SMALL_GRID, CELLS_PER_ENTRY * len(given), size if whole else 0)
        self.dense_enough = size <= most and len(given.shape) <= MOST_AXES
        left = memory_left()
        most = min(most, max(left - fit_overhead(), left // 8) // _BYTES_PER_CELL)
        most = most if len(given.shape) <= MOST_AXES else 0
        self.gridded, self._where, self._request = size <= most, context.where, request
        self.lattice = lattice = Lattice(given, context.keys, most)
        self.image_axes = image_axes(given.shape) if lattice.plain and self.gridded else None
        cells = lattice.cells(given.idx)
        self.mixed = units.mixed_axis(cells, given.target, lattice.shape)
        kept = np.ones(len(given), bool)
        for own in self._slices(cells):
            kept[own] = ~units.spikes(given.target[own])
        if not kept.all():
            spacing = (math.prod(lattice.shape) / len(given)) ** (1 / len(lattice.shape))
            kept[~kept] = ~units.isolated(cells[~kept], spacing)
        self._spikes = cells[~kept]
        self.has_spikes = bool(len(self._spikes))
        if self.has_spikes:
            given, cells = Entries(given.shape, given.idx[kept], given.target[kept]), cells[kept]
        self.entries, self.cells = given, cells
        self._groups = [given.target[own] for own in self._slices(cells)]
        self._scaled: dict[bool, tuple[Scale, Entries]] = {}
        self._standard = standardised(given, bool(request.center))

    def _slices(self, cells: Ints) -> list[Ints] | list[slice]:
        if self.mixed is None:
            return [slice(None)]
        return units.by_slice(cells[:, self.mixed], self.lattice.shape[self.mixed])

    @property
    def skewed(self) -> bool:
        """Whether square roots are worth a trial."""
        return any(map(units.is_skewed_amount, self._groups))

    def scaled(self, root: bool) -> tuple[Scale, Entries]:
        """Return a scale, with or without square roots, and the entries in its units."""
        if root not in self._scaled:
            self._scaled[root] = self._scale(root)
        return self._scaled[root]

    def _scale(self, root: bool) -> tuple[Scale, Entries]:
        standard, entries = self._standard, self.entries
        bounds = units.bounds_for(self._request.bounds, entries.target)
        scale = Scale(standard.offset, standard.unit, bounds)
        if self.mixed is None and not root:
            return scale, standard
        slices = units.slice_scales(self._groups, root, self._request.bounds == AUTO)
        if self.mixed is not None:
            slices = Slices(*(own[self.lattice.ranks[self.mixed]] for own in slices))
            scale = replace(scale, axis=self.lattice.owners[self.mixed])
        scale = replace(scale, slices=slices)
        return scale, replace(standard, target=scale.apply(entries.target, entries.idx))

    @functools.cached_property
    def yardsticks(self) -> Floats:
        """The size of a miss that counts as 1, per entry: per column if units are mixed."""
        if self.mixed is None:
            return np.broadcast_to(self._standard.unit, len(self.entries))
        spreads = units.slice_scales(self._groups, False, False).spread
        return np.maximum(spreads, math.ulp(0.0))[self.cells[:, self.mixed]]

    def grid(self, target: Floats, without: Ints | None = None) -> Grid:
        """Return the lattice with `target`, (n,), but not at the positions `without`."""
        values = np.full(self.lattice.shape, np.nan)
        values[tuple(self.cells.T)] = target
        if without is not None:
            values[tuple(self.cells[without].T)] = np.nan
        return Grid(values, self.lattice.coordinates)

    def plain_grid(self) -> Grid:
        """Return the lattice with all the entries, in the scale without square roots."""
        return self.grid(self.scaled(False)[1].target)

    @functools.cached_property
    def known(self) -> Bools:
        """Which cells of the lattice hold an entry."""
        known = np.zeros(self.lattice.shape, bool)
        known[tuple(self.cells.T)] = True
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
    def runs(self) -> list[float]:
        """How many times longer than by chance the gaps run, along each axis of the lattice."""
        return survey.run_lengths(self.gaps, self.known)

    @functools.cached_property
    def ordered(self) -> Shape:
        """The lattice's axes that have an order."""
        axes = survey.ordered_axes(self.plain_grid().values)
        return tuple(axis for axis in axes if axis != self.mixed or len(self.lattice.shape) < 2)

    @functools.cached_property
    def depths(self) -> Floats:
        """How far each cell of the lattice is from an entry, along the ordered axes."""
        return depths(self.known, self.ordered)

    def needs_fills(self) -> bool:
        """Say whether the fills of a grid are worth their time beside the ring term."""
        if not self.gridded:
            return False
        shape = self.lattice.shape
        size = math.prod(shape)
        if size <= _SMALL_GRID or len(self.entries) >= _DENSE * size or self.lattice.misleading:
            return True
        return any(run > 1 and n > survey.CHANNELS for run, n in zip(self.runs, shape, strict=True))
