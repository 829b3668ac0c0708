"""Decide on held-out pixels whether an image gets the edges term."""

import math
from collections.abc import Mapping

import numpy as np

from .._fills.curvature import Picture, as_image, lacks_whole_pixels
from .._fills.grid import Fill
from .._fills.series import Series
from .._terms.edges import Edges
from .._types import Floats, Ints, Shape
from .problem import Problem
from .trials import Trials

# The held-out error has to fall by this factor, on enough pixels to tell.
MARGIN, _FEWEST_HELD_OUT = 0.98, 100
# An array that regressions fill by this share is a table, not a picture.
_MOST_SERIES = 0.5
# For the trial and the fill together.
_SECONDS_PER_PIXEL = 2e-6


def work(problem: Problem) -> float:
    """Estimate the seconds that edges take."""
    return _SECONDS_PER_PIXEL * math.prod(
        problem.entries.shape[k] for k in problem.image_axes or ()
    )


def is_picture(trials: Trials, ordered: Shape, weights: Mapping[Fill, float]) -> bool:
    """Say whether edges are worth a trial, given the `ordered` axes and the fills' `weights`."""
    axes = trials.problem.image_axes
    series = sum(w for fill, w in weights.items() if isinstance(fill, Series) and fill.channels)
    enough = len(trials.folds[0].entries) >= _FEWEST_HELD_OUT and series < _MOST_SERIES
    return enough and axes is not None and {*axes} <= {*ordered}


def edges_for(
    problem: Problem, target: Floats, dense: Floats, without: Ints | None
) -> Edges | None:
    """Return the term that sharpens `dense`, blind to the `target` at the positions `without`."""
    axes = problem.image_axes
    if axes is None or not lacks_whole_pixels(problem.known, axes):
        return None
    values = problem.grid(target, without).values
    gaps = np.isnan(values)
    picture = Picture(np.where(gaps, dense, values), as_image(gaps, axes).any(axis=2), axes)
    picture.follow_edges()
    return Edges(gaps.shape, np.flatnonzero(gaps), (picture.values - dense)[gaps])


def sharpened(trials: Trials, dense: Floats, always: bool = False) -> Floats | None:
    """Return `dense` with edges at the first fold, which it has not seen, if that pays."""
    held_out = trials.folds[0].entries
    if (edges := edges_for(trials.problem, trials.entries.target, dense, held_out)) is None:
        return None
    idx = trials.entries.idx[held_out]
    before = dense[tuple(idx.T)]
    after = before + edges.at(idx)
    return after if always or trials.error(after) < MARGIN * trials.error(before) else None
