"""Thin gaps in a photograph."""

import numpy as np

from ..._fills.curvature import Curvature, Picture, as_image, lacks_whole_pixels
from ..._terms.table import Table
from ..._types import Bools, Shape
from ..calibration import depth_grades
from ..folds import Folds, depths
from ..problem import Problem
from ..sharpen import MARGIN
from .outcome import Outcome

# Gaps are thin if they are at most this share of the pixels, and none is deeper than this.
_MOST_GAPS, _DEEPEST = 0.3, 12
# So many held-out pixels tell fills apart, and give the intervals.
_HELD_OUT = 5000


def mend(problem: Problem, seed: int | None, chosen: bool) -> Outcome | None:
    """Fill by the least curvature along edges, if that is `chosen` or held-out pixels agree."""
    axes, target = problem.image_axes, problem.scaled(False)[1].target
    if axes is None or not lacks_whole_pixels(problem.known, axes):
        return None
    known = as_image(problem.known, axes)[..., 0]
    deep = depths(known, (0, 1))
    if not chosen and (deep.max() > _DEEPEST or known.mean() < 1 - _MOST_GAPS):
        return None
    values = np.zeros(problem.known.shape)
    values[problem.known] = target
    numbers = Folds(known, ~known, (0, 1), (0, 1), _HELD_OUT).draw(np.random.default_rng(seed))
    seen = known & (numbers == 0)
    held = _for_cells(known & ~seen, values.shape, axes) & problem.known
    cells, trial = np.unravel_index(np.flatnonzero(held), held.shape), Picture(values, ~seen, axes)
    errors = []
    for step in (trial.level, trial.smooth, trial.follow_edges):
        step()
        errors.append(np.linalg.norm(trial.values[cells] - values[cells]))
    if not chosen and not errors[-1] < MARGIN * min(errors[:-1]):
        return None
    picture = Picture(values, ~known, axes)
    picture.level()
    picture.follow_edges()
    np.copyto(values, picture.values, where=~problem.known)
    pixels = cells[axes[0]], cells[axes[1]]
    every = _for_cells(depth_grades(deep), values.shape, axes).copy()
    return Outcome(
        Curvature(axes),
        (Table(values.shape, values),),
        np.flatnonzero(held[problem.known]),
        trial.values[cells].astype(np.float64),
        numbers[pixels],
        (depth_grades(depths(seen, (0, 1))[pixels]), every),
    )


def _for_cells(pixels: np.ndarray, shape: Shape, axes: Shape) -> Bools:
    return np.broadcast_to(
        pixels.reshape([n if k in axes else 1 for k, n in enumerate(shape)]), shape
    )
