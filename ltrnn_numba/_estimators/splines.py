"""Interpolation between samples on a lattice, such as a video's key frames."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._model.parameters import Parameters
from .._task.grid import Grid, lattice_steps, slices_seen
from .._task.task import Task
from .._types import Floats
from .estimator import Estimator, GridEstimator, seconds
from .simple import nearest_observed


@dataclass(frozen=True)
class SplineInterpolation(GridEstimator):
    """``x = sum c[i, j, ...] B_i(s) B_j(t) ...``, with B-splines of this `degree` along each axis.

    It passes through the slices that hold an observation, and is constant beyond the outermost.
    """

    name = "spline interpolation"

    degree: int

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        return (
            [cls(3), cls(1)] if task.bytes_per_cell and max(lattice_steps(task.known)) > 1 else []
        )

    def fill(self, parameters: Parameters, grid: Grid) -> Floats:
        """See `GridEstimator`."""
        from scipy.interpolate import make_interp_spline

        known = ~np.isnan(grid.values)
        seen = [np.flatnonzero(slices_seen(known, axis)) for axis in range(known.ndim)]
        values = nearest_observed(grid.values[np.ix_(*seen)])
        for axis, (slices, places) in enumerate(zip(seen, grid.coordinates, strict=True)):
            if len(slices) < len(places):
                places = places if (np.diff(places) > 0).all() else np.arange(len(places)) * 1.0
                degree = min(self.degree, len(slices) - 1)
                spline = make_interp_spline(places[slices], values, degree, axis=axis)
                values = spline(places.clip(*places[slices[[0, -1]]]))
        return values

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`."""
        return seconds(values=50 * grid.values.size)
