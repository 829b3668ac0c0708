"""The gaps of a picture, filled along its edges: from nothing, or from another member's fill."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._task.survey import CHANNELS, depths
from .._task.task import Task
from .._types import Bools, Floats, Shape
from .member import Fit, Member
from .picture import Picture, as_image

_BYTES_PER_PIXEL = 900
_WORK_PER_PIXEL, _WORK_PER_GAP = 3e-7, 4e-6
# Gaps are thin if they are at most this share of the pixels, and none is deeper than this.
_MOST_GAPS, _DEEPEST = 0.3, 12
# On a photograph, following edges is at worst this far behind. On a smooth map it is further.
_TIE = 1.03
# A picture is no longer than this many widths.
_TABLE_RATIO = 8


def picture_axes(task: Task) -> Shape | None:
    """Return the height and the width, if the task is a picture that lacks whole pixels."""
    axes = tuple(axis for axis, size in enumerate(task.shape) if size > CHANNELS)
    channels = task.size // math.prod(task.shape[k] for k in axes)
    sides = sorted(task.shape[k] for k in axes)
    if len(axes) != 2 or sides[1] > _TABLE_RATIO * sides[0]:
        return None
    if channels > CHANNELS or task.room * channels < _BYTES_PER_PIXEL:
        return None
    whole = channels == 1 or {k for k, n in enumerate(task.shape) if 1 < n <= CHANNELS} <= {
        *task.runs
    }
    return axes if whole and task.lattice.plain and {*axes} <= {*task.ordered} else None


def _gaps(task: Task, axes: Shape) -> Bools:
    planes = as_image(np.isnan(task.grid.values), axes).transpose(2, 0, 1)
    return functools.reduce(np.logical_or, planes)


def edges_cost(task: Task) -> float:
    """Estimate the seconds that following edges takes. Infinity if the task is no picture."""
    if (axes := picture_axes(task)) is None:
        return math.inf
    pixels, seen = math.prod(task.shape[k] for k in axes), len(task.entries) - len(task.held_out)
    return pixels * (_WORK_PER_PIXEL + _WORK_PER_GAP * (1 - seen / task.size))


def _fit_of(task: Task, picture: Picture) -> Fit:
    values = task.grid.values
    return Fit.of(task, task.table(np.where(np.isnan(values), picture.values, values)))


def sharpened(task: Task, fill: Floats) -> Fit:
    """Solve the gaps anew, along the edges that their `fill` shows."""
    axes, values = picture_axes(task), task.grid.values
    assert axes is not None
    picture = Picture(np.where(np.isnan(values), fill, values), _gaps(task, axes), axes)
    picture.follow_edges()
    return _fit_of(task, picture)


@dataclass(frozen=True)
class Curvature(Member):
    """The least curvature along edges, in a picture over the `ordered` axes."""

    varied = False

    ordered: Shape

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        return [cls(axes)] if (axes := picture_axes(task)) else []

    @classmethod
    def favourite(cls, task: Task) -> Member | None:
        """Take thin gaps, like scratches and text."""
        if (axes := picture_axes(task)) is None or not {*axes} & {*task.runs}:
            return None
        gaps = _gaps(task, axes)
        if gaps.mean() > _MOST_GAPS:
            return None
        return cls(axes) if depths(~gaps, (0, 1)).max() <= _DEEPEST else None

    def cost(self, task: Task, start: Fit | None = None) -> float:
        """See `Member`."""
        return edges_cost(task) if picture_axes(task) == self.ordered else math.inf

    def fit(self, task: Task, start: Fit | None = None) -> Fit:
        """See `Member`. It is conclusive unless bending alike in all directions does better."""
        values, gaps = task.grid.values, _gaps(task, self.ordered)
        if start is not None and not task.held_out.size:
            picture = Picture(np.where(np.isnan(values), start.dense(), values), gaps, self.ordered)
            picture.follow_edges(passes=1)
            return _fit_of(task, picture)
        picture, errors = Picture(values, gaps, self.ordered), []
        cells, truth = tuple(task.entries.idx[task.held_out].T), task.entries.target[task.held_out]
        for step in (picture.level, picture.smooth, picture.follow_edges):
            step()
            errors.append(np.linalg.norm(picture.values[cells] - truth))
        return _fit_of(task, picture)._replace(conclusive=bool(errors[-1] < _TIE * errors[-2]))
