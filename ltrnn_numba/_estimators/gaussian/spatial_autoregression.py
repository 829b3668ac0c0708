"""A field whose precision is local, so that its gaps are solved for exactly."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.threads import side_by_side
from ..._model.parameters import Parameters
from ..._task.grid import Grid, mean_of_known
from ..._task.task import Task
from ..._types import Bools, Floats, Ints
from ..estimator import Estimator, seconds
from ..planes import PlaneEstimator, plane_axes
from .kriging import Kriging

# A filter is learned from fully observed neighbourhoods: at least this many per tap, and at most
# this many.
_ROWS_PER_TAP, _MOST_ROWS = 10, 50_000
# The factor of connected gaps grows faster than they do. More cells would not fit in memory.
_LARGEST_GAP = 150_000
_CELLS_FOR_THREADS = 10_000


class _Filter(NamedTuple):
    """Some `offsets`, (k, 2), and their `taps`, given which of them lie inside the plane."""

    offsets: Ints
    taps: Callable[[Bools], Floats]


def _difference(offsets: list[list[int]], taps: list[float]) -> _Filter:
    return _Filter(np.array(offsets), lambda inside: np.array(taps) * inside.all())


_PLATE = [
    _difference([[0, 0], [1, 0], [2, 0]], [1, -2, 1]),
    _difference([[0, 0], [0, 1], [0, 2]], [1, -2, 1]),
    _difference([[0, 0], [0, 1], [1, 0], [1, 1]], [math.sqrt(2) * k for k in (1, -1, -1, 1)]),
]


@dataclass(frozen=True)
class SpatialAutoregression(PlaneEstimator):
    """``x[s] = sum_h a_h x[s + h] + e[s]``, over a half-plane of offsets h within `radius`.

    That learns a map's smoothness and its anisotropy, in any direction. With the radius
    0, or too few whole neighbourhoods, it is the thin plate: biharmonic inpainting.
    """

    name, prediction_share = "spatial autoregression", 0.95

    radius: int

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        return [cls(axes, radius) for axes in plane_axes(task, 12) for radius in (3, 0)]

    @property
    def _offsets(self) -> Ints:
        radius = self.radius
        square = np.argwhere(np.ones((radius + 1, 2 * radius + 1)))[radius:] - [0, radius]
        return square[(square**2).sum(axis=1) <= radius**2 + 1]

    def extends(self, other: Estimator) -> bool:
        """See `Estimator`."""
        return isinstance(other, Kriging)

    def learn(self, grid: Grid, rng: np.random.Generator, start: Parameters | None) -> Parameters:
        """Return the covariance of a neighbourhood, if enough are whole."""
        planes, offsets = self.planes(grid), self._offsets
        whole = np.flatnonzero(np.logical_and.reduce(_shifted(planes == planes, offsets, False)))
        if not self.radius or len(whole) < _ROWS_PER_TAP * len(offsets):
            return {}
        cells = np.unravel_index(whole[:: 1 + len(whole) // _MOST_ROWS], planes.shape)
        shifted = _shifted(planes - mean_of_known(planes, (1, 2)), offsets, 0.0)
        design = np.array([neighbours[cells] for neighbours in shifted])
        gram = design @ design.T / design.shape[1]
        # A nugget keeps a map without noise solvable.
        return {"covariance": gram + 1e-12 * (gram[0, 0] + 1e-6) * np.eye(len(gram))}

    def fill_planes(self, parameters: Parameters, planes: Floats) -> Floats:
        """See `PlaneEstimator`."""

        def taps(inside: Bools) -> Floats:
            out, covariance = np.zeros(len(inside)), parameters["covariance"]
            out[inside] = np.linalg.solve(covariance[inside][:, inside], np.eye(inside.sum())[0])
            return out / math.sqrt(out[0])

        filters = [_Filter(self._offsets, taps)] if parameters else _PLATE
        centres = mean_of_known(planes, (1, 2))
        filled, gaps = planes - centres, np.isnan(planes)

        def fill_alike(alike: Ints) -> None:
            """Fill consecutive planes with the same gaps, as colours are, by one factorisation."""
            pattern = gaps[alike[0]]
            factor = _Factor(pattern, filters)
            plate = functools.cache(lambda: _Factor(pattern, _PLATE))
            for k in alike:
                fill = factor.solve(known := np.nan_to_num(filled[k]))
                # Into a gap that reaches the border, a one-sided filter can grow without bound.
                if parameters and np.abs(fill).max(initial=0) > 2 * np.abs(known).max():
                    fill = plate().solve(known)
                filled[k][pattern] = fill

        changes = 1 + np.flatnonzero((gaps[1:] != gaps[:-1]).any(axis=(1, 2)))
        runs = np.split(np.arange(len(gaps)), changes)
        side_by_side(fill_alike, runs, gaps[0].size > _CELLS_FOR_THREADS)
        return filled + centres

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`."""
        from scipy.ndimage import label, maximum_filter

        gaps, reach = np.isnan(self.planes(grid)), self.radius or 1
        count = 1 + np.count_nonzero((gaps[1:] != gaps[:-1]).any(axis=(1, 2)))
        gappy = gaps[np.argsort(gaps.sum(axis=(1, 2)))[[len(gaps) * 3 // 4, -1]]]
        sizes, worst = (
            np.bincount(label(maximum_filter(x, reach + 1))[0][x], None, 1) for x in gappy
        )
        if worst.max() > _LARGEST_GAP:
            return math.inf
        products = (2 + 2 * reach) ** 3 * np.sum(sizes**1.5) * math.sqrt(gappy[0].mean())
        each = seconds(500, 600 * sizes.sum() * (2 + reach**2), 4 * products)
        return count * each + seconds(values=100 * gaps.size)


def _shifted(planes: np.ndarray, offsets: Ints, outside: Any) -> list[np.ndarray]:
    """Return what lies at each of the `offsets` from every cell."""
    reach, (height, width) = int(np.abs(offsets).max()), planes.shape[-2:]
    margins = [(0, 0)] * (planes.ndim - 2) + [(reach, reach)] * 2
    padded = np.pad(planes, margins, constant_values=outside)
    return [padded[..., y : y + height, x : x + width] for y, x in offsets + reach]


class _Factor:
    """The least squares of the `filters` over the `gaps` of a plane."""

    def __init__(self, gaps: Bools, filters: list[_Filter]) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self.gaps, numbers, parts = gaps, np.arange(gaps.size).reshape(gaps.shape), []
        for offsets, taps in filters if gaps.any() else ():
            touched = np.logical_or.reduce(_shifted(gaps, offsets, False))
            cells = np.column_stack(
                [neighbours[touched] for neighbours in _shifted(numbers, offsets, -1)]
            )
            codes = (cells >= 0) @ 2 ** np.arange(len(offsets))
            _, firsts, kinds = np.unique(codes, return_index=True, return_inverse=True)
            values = np.array([taps(cells[k] >= 0) for k in firsts], float)[kinds].ravel()
            rows = values, cells.clip(0).ravel(), np.arange(len(cells) + 1) * len(offsets)
            parts.append(sparse.csr_array(rows, (len(cells), gaps.size)))
        if parts:
            self._filters = sparse.vstack(parts, "csr")
            self._of_gaps = self._filters[:, np.flatnonzero(gaps)]
            system = self._of_gaps.T @ self._of_gaps + 1e-12 * sparse.eye_array(int(gaps.sum()))
            symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
            self._factor = splu(system.tocsc(), "MMD_AT_PLUS_A", **symmetric)

    def solve(self, plane: Floats) -> Floats:
        """Return the values of the gaps, where `plane` is 0."""
        if not self.gaps.any():
            return np.zeros(0)
        return self._factor.solve(-(self._of_gaps.T @ (self._filters @ plane.ravel())))
