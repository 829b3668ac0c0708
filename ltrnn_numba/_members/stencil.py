"""A field whose precision is local, so that its gaps are solved for exactly.

Each cell is regressed on those just before it. That learns how smooth a map is, and in which
direction it runs, at any slant. With nothing learned it is the thin plate.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._task.grid import Grid
from .._task.task import Task
from .._types import Bools, Floats, Ints
from .local import PlaneFill, plane_of
from .member import Member

Filter = tuple[Ints, Floats]
"""Offsets, (k, 2), and a tap for each."""

_PLATE: list[Filter] = [
    (np.array([[0, 0], [1, 0], [2, 0]]), np.array([1.0, -2, 1])),
    (np.array([[0, 0], [0, 1], [0, 2]]), np.array([1.0, -2, 1])),
    (np.array([[0, 0], [0, 1], [1, 0], [1, 1]]), math.sqrt(2) * np.array([1.0, -1, -1, 1])),
]
_RADIUS, _SHORTEST_SIDE = 3, 12
# A filter is learned from whole neighbourhoods: at least so many for each tap, and at most so many.
_ROWS_PER_TAP, _MOST_ROWS = 10, 50_000
# This much of the plate holds the corners, which a learned filter does not reach.
_SOME_PLATE = 0.02
# The factor of gaps that hang together grows faster than they do. More would not fit in memory.
_LARGEST = 150_000
# Seconds for each cell, for each gap and tap, and for the factor of each patch.
_WORK_PER_CELL, _WORK_PER_TAP, _WORK_PER_FACTOR, _WORK = 2e-7, 1.2e-6, 4e-10, 0.005


@dataclass(frozen=True)
class Stencil(PlaneFill):
    """A filter over two `ordered` axes that reaches this `radius`. 0 gives the thin plate."""

    words = "a learned stencil"

    radius: int

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        return [cls(axes, own) for axes in plane_of(task, _SHORTEST_SIDE) for own in (_RADIUS, 0)]

    def of_planes(self, planes: Floats) -> Floats:
        """See `PlaneFill`."""
        filters = _learned(planes, self.radius) if self.radius else _PLATE
        filled, factor = planes.copy(), None
        for plane, gaps in zip(filled, np.isnan(planes), strict=True):
            if factor is None or not np.array_equal(gaps, factor.gaps):  # Colours share theirs.
                factor = _Factor(gaps, filters)
            centre = 0.0 if gaps.all() else plane[~gaps].mean()
            plane[gaps] = centre + factor.solve(np.where(gaps, 0.0, plane - centre))
        return filled

    def work(self, grid: Grid) -> float:
        """Estimate the cost."""
        from scipy.ndimage import label, maximum_filter

        gaps, reach = np.isnan(self.planes(grid.values)), self.radius or 1
        count = 1 + np.count_nonzero((gaps[1:] != gaps[:-1]).any(axis=(1, 2)))
        middle = gaps[np.argsort(gaps.sum(axis=(1, 2)))[len(gaps) * 3 // 4]]
        sizes = np.bincount(label(maximum_filter(middle, reach + 1))[0][middle], minlength=1)
        if gaps.sum(axis=(1, 2)).max() > _LARGEST and sizes.max() > _LARGEST / reach:
            return math.inf
        factor = (
            _WORK_PER_FACTOR * (2 + 2 * reach) ** 3 * (sizes**1.5 * np.sqrt(middle.mean())).sum()
        )
        each = _WORK + factor + _WORK_PER_TAP * sizes.sum() * (2 + reach**2)
        return float(count * each + _WORK_PER_CELL * gaps.size)


def _shifted(planes: np.ndarray, offsets: Ints) -> list[np.ndarray]:
    """Return a view for each of the `offsets`, over the places where all of them lie inside."""
    starts = offsets - offsets.min(axis=0)
    height, width = np.maximum(planes.shape[-2:] - starts.max(axis=0), 0)
    return [planes[..., y : y + height, x : x + width] for y, x in starts]


def _learned(planes: Floats, radius: int) -> list[Filter]:
    """Return the filter that leaves the least of `planes`, forwards and backwards."""
    square = np.argwhere(np.ones((radius + 1, 2 * radius + 1)))[radius:] - [0, radius]
    offsets = square[(square**2).sum(axis=1) <= radius**2 + 1]
    whole = np.flatnonzero(np.logical_and.reduce(_shifted(planes == planes, offsets)))
    if len(whole) < _ROWS_PER_TAP * len(offsets):
        return _PLATE
    views = _shifted(planes, offsets)
    at = np.unravel_index(whole[:: 1 + len(whole) // _MOST_ROWS], views[0].shape)
    design = np.array([own[at] for own in views])
    design -= design.mean()
    gram = design @ design.T
    gram += 1e-13 * (np.trace(gram) + 1) * np.eye(len(gram))
    taps = np.append(1, -np.linalg.solve(gram[1:, 1:], gram[1:, 0]))
    # The plate yields where the filter is far more exact than it is.
    misses = [
        sum(t * own for t, own in zip(f, _shifted(planes, o), strict=True)) for o, f in _PLATE
    ]
    rough = sum(np.nansum(own**2) / max(np.sum(own == own), 1) for own in misses)
    weight = _SOME_PLATE * min(1, 10 * math.sqrt(np.mean((taps @ design) ** 2) / (rough + 1e-300)))
    return [(offsets, taps), (-offsets, taps), *((at, weight * own) for at, own in _PLATE)]


class _Factor:
    """The least squares of the `filters` over the `gaps` of a plane."""

    def __init__(self, gaps: Bools, filters: list[Filter]) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self.gaps, numbers, parts = gaps, np.arange(gaps.size).reshape(gaps.shape), []
        for offsets, taps in filters:
            touched = np.logical_or.reduce(_shifted(gaps, offsets))
            cells = np.column_stack([own[touched] for own in _shifted(numbers, offsets)])
            rows = np.tile(taps, len(cells)), cells.ravel(), np.arange(len(cells) + 1) * len(taps)
            parts.append(sparse.csr_array(rows, (len(cells), gaps.size)))
        self._filters: Any = sparse.vstack(parts, "csr")
        self._of_gaps: Any = self._filters[:, np.flatnonzero(gaps)]
        system = self._of_gaps.T @ self._of_gaps + 1e-12 * sparse.eye_array(int(gaps.sum()))
        symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        self._factor = splu(system.tocsc(), "MMD_AT_PLUS_A", **symmetric) if gaps.any() else None

    def solve(self, plane: Floats) -> Floats:
        """Return the values of the gaps, where `plane` is 0."""
        pulls = -(self._of_gaps.T @ (self._filters @ plane.ravel()))
        return self._factor.solve(pulls) if self._factor else pulls
