"""What an estimator is given to fit."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._data.scale import Scale
from .._model.terms.tabulated import Tabulated
from .._ring.entries import Entries, EntryCounts
from .._types import Bools, Floats, Ints, Shape
from .grid import Grid
from .lattice import Lattice
from .panel import even_places
from .periods import periods
from .request import Request, Store


@dataclass(frozen=True, eq=False)
class Task:
    """The `entries`, in units near 1, and the facts about them. Axes are those of the `lattice`.

    Attributes
    ----------
    places : ndarray, (n,)
        The row-major number of each entry's cell on the lattice, if there is room for a grid.
    bytes_per_cell : float
        The bytes that may be spent on each cell of a dense grid. 0 if none may be built.
    ordered, runs, fibres : tuple of int
        The axes that have an order; along which gaps come in runs; and along which most gaps are
        whole fibres.
    mixed : int or None
        The axis whose slices were in different units.
    labelled_time : int or None
        The axis that the caller's labels call the time.
    skewed : bool
        Whether the values had a long upper tail.
    listed : bool
        Whether the caller has a list of entries, and no array.
    independent_rows : bool
        Whether it is a matrix in which no row may be filled from another.
    complex_parts : bool
        Whether the last axis holds the real and the imaginary part of complex values.
    new_axes : tuple of int
        If parameters are applied to other data, the axes whose slices are new.
    values, scale : ndarray, (n,), and Scale
        The entries as they were given, and the scale that maps them to their target.
    store : Store or None
        Where all the entries are, if these are only the ones that a trial holds out.
    held_out, held_gaps : ndarray, (h,)
        The sorted positions of the entries that a fit must not learn from, and their gap numbers.
        An estimator may use them to know when to stop. The final fit has none.
    shrunk : ndarray, (n,), or None
        If the entries have weights, the values that stand for them on the grid, or NaN.
    started, deadline : float
        When the call began, and when this fit should end.
    error_ratio : callable
        Gives the error of predictions at the held-out entries, over that of the best other fit.
    """

    entries: Entries
    lattice: Lattice
    request: Request
    places: Ints
    bytes_per_cell: float = 0.0
    ordered: Shape = ()
    runs: Shape = ()
    fibres: Shape = ()
    mixed: int | None = None
    labelled_time: int | None = None
    skewed: bool = False
    listed: bool = False
    independent_rows: bool = False
    complex_parts: bool = False
    new_axes: Shape = ()
    values: Floats = field(default_factory=lambda: np.empty(0))
    scale: Scale = field(default_factory=lambda: Scale(0.0, 1.0))
    store: Store | None = None
    held_out: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    held_gaps: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    shrunk: Floats | None = None
    started: float = 0.0
    deadline: float = math.inf
    error_ratio: Callable[[Floats], float] = field(default=lambda _: 0.0)

    @property
    def counts_of_all(self) -> EntryCounts:
        """The shape and the counts of all the entries."""
        return self.entries if self.store is None else self.store.counts_of_all

    @property
    def shape(self) -> Shape:
        """The lattice's shape."""
        return self.lattice.shape

    @property
    def size(self) -> int:
        """The number of its cells."""
        return math.prod(self.shape)

    @property
    def time(self) -> int | None:
        """The axis of time, if it has an order; or else the longest axis that has one."""
        if self.labelled_time in self.ordered:
            return self.labelled_time
        return max(self.ordered, key=self.shape.__getitem__, default=None)

    def periods(self, axis: int) -> Shape:
        """Return the periods along `axis`, in steps. One that has no order has none."""
        if axis not in self._periods:
            self._periods[axis] = periods(self.grid, axis) if axis in self.ordered else ()
        return self._periods[axis]

    @functools.cached_property
    def _periods(self) -> dict[int, Shape]:
        return {}

    def phases(self, axis: int, period: int) -> Ints:
        """Return where each slice of `axis` lies in a cycle of this `period`."""
        return even_places(self.grid, axis, self.shape[axis]) % period

    @functools.cached_property
    def known(self) -> Bools:
        """Which cells of the grid hold an entry, held out or not."""
        known = np.zeros(self.shape, bool)
        known.ravel()[self.places] = True
        return known

    @functools.cached_property
    def sparse(self) -> bool:
        """Whether there is no grid, or most cells are gaps and few entries are adjacent."""
        if not self.bytes_per_cell or 2 * len(self.entries) >= self.size:
            return not self.bytes_per_cell
        along = (np.moveaxis(self.known, axis, 0) for axis in self.ordered)
        return all(2 * np.count_nonzero(x[1:] & x[:-1]) < len(self.entries) for x in along)

    @functools.cached_property
    def grid(self) -> Grid:
        """The lattice, with NaN at the gaps and the held-out entries. It must not be changed."""
        values = np.full(self.size, np.nan)
        values[self.places] = self.entries.target if self.shrunk is None else self.shrunk
        values[self.places[self.held_out]] = np.nan
        return Grid(values.reshape(self.shape), self.lattice.coordinates, self.new_axes)

    def table(self, values: Floats) -> Tabulated:
        """Return the term that has these `values`, which broadcast to the lattice."""
        if not self.lattice.plain:
            values = np.broadcast_to(values, self.shape)[self.lattice.everywhere()]
        return Tabulated(self.entries.shape, np.asarray(values, np.float64))
