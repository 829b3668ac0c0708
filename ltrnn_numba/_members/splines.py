"""Interpolation between samples on a lattice, such as a video's key frames."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._task.grid import Grid, lattice_steps, slices_seen
from .._task.task import Task
from .._types import Floats
from .member import GridFill, Member
from .simple import Nearest

_WORK_PER_CELL = 1e-7


@dataclass(frozen=True)
class Splines(GridFill):
    """A tensor-product spline of a `degree` through the slices that hold an observation."""

    varied = False
    degree: int

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        if not task.room or max(lattice_steps(task.known)) == 1:
            return []
        return [cls(3), cls(1)]

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell. It is level beyond the outermost samples."""
        from scipy.interpolate import make_interp_spline

        known = ~np.isnan(grid.values)
        seen = [np.flatnonzero(slices_seen(known, axis)) for axis in range(known.ndim)]
        values = Nearest()(grid._replace(values=grid.values[np.ix_(*seen)]))
        for axis, (slices, places) in enumerate(zip(seen, grid.coordinates, strict=True)):
            if len(slices) < len(places):
                places = places if (np.diff(places) > 0).all() else np.arange(len(places)) * 1.0
                degree = min(self.degree, len(slices) - 1)
                spline = make_interp_spline(places[slices], values, degree, axis=axis)
                values = spline(places.clip(*places[slices[[0, -1]]]))
        return values

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        return _WORK_PER_CELL * math.prod(grid.values.shape)
