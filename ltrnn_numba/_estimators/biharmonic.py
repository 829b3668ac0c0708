"""The gaps of a picture, filled along its edges: alone, or from another estimator's fill."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._task.survey import CHANNELS, depths
from .._task.task import Task
from .._types import Bools, Floats, Shape
from .estimator import Estimator, Fitted, Prediction, Refinement, seconds
from .picture import Picture, as_image

_BYTES_PER_PIXEL = 900
# Gaps are thin if they are at most this share of the pixels, and none is deeper than this.
_MOST_GAPS, _DEEPEST = 0.3, 12
# On a photograph, this method's error is at most this multiple of the best baseline's. On a smooth
# map it is more.
_TIE = 1.03
# A picture is at most this many times as long as wide.
_TABLE_RATIO = 8


def picture_axes(task: Task) -> Shape | None:
    """Return the height and the width, if the task is a picture that lacks whole pixels."""
    axes = tuple(axis for axis, size in enumerate(task.shape) if size > CHANNELS)
    channels = task.size // math.prod(task.shape[k] for k in axes)
    sides = sorted(task.shape[k] for k in axes)
    if len(axes) != 2 or sides[1] > _TABLE_RATIO * sides[0]:
        return None
    if channels > CHANNELS or task.bytes_per_cell * channels < _BYTES_PER_PIXEL:
        return None
    whole = channels == 1 or {k for k, n in enumerate(task.shape) if 1 < n <= CHANNELS} <= {
        *task.runs
    }
    return axes if whole and task.lattice.plain and {*axes} <= {*task.ordered} else None


def _gaps(task: Task, axes: Shape) -> Bools:
    planes = as_image(np.isnan(task.grid.values), axes).transpose(2, 0, 1)
    return functools.reduce(np.logical_or, planes)


def _prediction(task: Task, picture: Picture) -> Prediction:
    values = task.grid.values
    return Prediction.of(task, task.table(np.where(np.isnan(values), picture.values, values)))


class AlongEdges(Refinement):
    """Solve the gaps of a picture anew, along the edges that another estimator's fill shows."""

    description = "sharpened along edges"

    def cost(self, task: Task) -> float:
        """See `Refinement`."""
        if (axes := picture_axes(task)) is None:
            return math.inf
        missing = 1 - (len(task.entries) - len(task.held_out)) / task.size
        return seconds(values=math.prod(task.shape[k] for k in axes) * (150 + 2000 * missing))

    def refine(self, task: Task, fill: Floats, earlier: Prediction | None = None) -> Prediction:
        """See `Refinement`."""
        axes, values = picture_axes(task), task.grid.values
        assert axes is not None
        picture = Picture(np.where(np.isnan(values), fill, values), _gaps(task, axes), axes)
        picture.follow_edges()
        return _prediction(task, picture)


@dataclass(frozen=True)
class BiharmonicInpainting(Estimator):
    """Minimise ``sum |W H x|^2`` over the gaps of a picture on the `ordered` axes.

    H is the Hessian at a pixel. The weights W come from the structure tensor, so that curvature
    counts for less across an edge than along it.
    """

    name, has_variants = "anisotropic biharmonic inpainting", False

    ordered: Shape

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        return [cls(axes)] if (axes := picture_axes(task)) else []

    @classmethod
    def preferred(cls, task: Task) -> Estimator | None:
        """Take thin gaps, like scratches and text."""
        if (axes := picture_axes(task)) is None or not {*axes} & {*task.runs}:
            return None
        gaps = _gaps(task, axes)
        thin = gaps.mean() <= _MOST_GAPS and depths(~gaps, (0, 1)).max() <= _DEEPEST
        return cls(axes) if thin else None

    def cost(self, task: Task, start: Fitted | None = None) -> float:
        """See `Estimator`."""
        return AlongEdges().cost(task) if picture_axes(task) == self.ordered else math.inf

    def fit(self, task: Task, start: Fitted | None = None) -> Fitted:
        """See `Estimator`. It is adequate unless equal weights in all directions do better."""
        values, gaps = task.grid.values, _gaps(task, self.ordered)
        if start is not None and not task.held_out.size:
            fill = np.where(np.isnan(values), start.predict(task).dense(), values)
            (picture := Picture(fill, gaps, self.ordered)).follow_edges(passes=1)
            return Fitted(self, prediction=_prediction(task, picture))
        picture, errors = Picture(values, gaps, self.ordered), []
        cells, truth = tuple(task.entries.idx[task.held_out].T), task.entries.target[task.held_out]
        for step in (picture.level, picture.smooth, picture.follow_edges):
            step()
            errors.append(np.linalg.norm(picture.values[cells] - truth))
        adequate = bool(errors[-1] < _TIE * errors[-2])
        return Fitted(self, prediction=_prediction(task, picture), adequate=adequate)
