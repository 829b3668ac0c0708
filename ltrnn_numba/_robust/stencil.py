"""Which cells of a grid can predict a cell, by measures that outliers do not disturb."""

import math
from typing import NamedTuple

import numpy as np

from .._task.task import Task
from .._types import Floats, Ints, Shape

# Axes with no order are modelled jointly, as channels, while they have at most this many cells and
# there are this many entries for each covariance.
_MOST_CHANNELS, _ENTRIES_PER_COVARIANCE = 64, 4
# An axis as short as colours are counts as having no order.
_COLOURS = 4
# A change is small below this quantile of those between distant cells. An axis has an order if this
# much more of the changes between adjacent cells are.
_SMALL, _MORE_COMMON, _FEWEST_PAIRS = 0.1, 0.06, 50
_MOST_ORDERED, _SAMPLE = 3, 3000
# A neighbourhood should have about this many observed cells, and has at most this many cells.
_OBSERVED, _MOST_CELLS = 36, 80
# The median of this many observed neighbours is a robust first prediction.
_FOR_MEDIAN = 8


class Stencil(NamedTuple):
    """A cell's neighbours: the `steps`, (m, N), along the `ordered` axes, and the `channels` axes.

    The steps start with 0, and go from the most similar neighbour to the least.
    """

    ordered: Shape
    channels: Shape
    steps: Ints


def _changes(task: Task, places: Ints, axis: int, lag: int) -> Floats:
    """Return the sorted differences between the cells at `places` and those `lag` further on."""
    values, stride = task.grid.values.ravel(), math.prod(task.shape[axis + 1 :])
    places = places[places // stride % task.shape[axis] + lag < task.shape[axis]]
    changes = np.abs(values[places] - values[places + lag * stride])
    return np.sort(changes[changes == changes])


def _sampled_places(task: Task) -> Ints:
    count = min(int(_SAMPLE / (len(task.entries) / task.size)), len(task.places))
    return task.places[:: len(task.places) // count]


def has_order(task: Task, axis: int) -> bool:
    """Return whether small changes are far more common between near cells than far ones.

    Unlike a ratio of mean squares, this is not misled by a few extreme values.
    """
    places = _sampled_places(task)
    near, far = (_changes(task, places, axis, lag) for lag in (1, task.shape[axis] // 3))
    if min(len(near), int(np.count_nonzero(far))) < _FEWEST_PAIRS:
        return False
    small = np.quantile(far[far > 0], _SMALL)
    least: float = max(_MORE_COMMON, 3 * math.sqrt(_SMALL / len(near) + _SMALL / len(far)))
    return bool(np.mean(near <= small) - np.mean(far <= small) > least)


def stencil_of(task: Task) -> Stencil:
    """Return the neighbours of a cell of a `task` on a grid."""
    shape, density = task.shape, len(task.entries) / task.size
    places = _sampled_places(task)
    by_length = sorted(range(len(shape)), key=lambda k: (k != task.mixed, shape[k]))
    is_table = sum(size > 1 for size in shape) == 2 and min(shape) <= _MOST_CHANNELS // 2
    columns = next(k for k in by_length if shape[k] > 1 or not is_table) if is_table else task.mixed
    changes = {k: _changes(task, places, k, 1) for k in by_length if shape[k] > _COLOURS}
    ordered = [
        k
        for k in changes
        if (k in task.ordered or has_order(task, k))
        and (k != columns or shape[k] ** 2 * _ENTRIES_PER_COVARIANCE > len(task.entries))
    ][-_MOST_ORDERED:]
    channels: list[int] = []
    for axis in (k for k in by_length if k not in ordered):
        width = math.prod(shape[k] for k in (*channels, axis))
        if width <= _MOST_CHANNELS and width**2 * _ENTRIES_PER_COVARIANCE <= len(task.entries):
            channels.append(axis)
    most, reach = min(int(_OBSERVED / density), _MOST_CELLS), np.zeros(len(shape), np.int64)
    roughness = np.zeros(len(shape))
    for k in ordered:
        reach[k] = min(round(most ** (1 / len(ordered))), shape[k] // 2)
        roughness[k] = (
            np.mean(changes[k][: len(changes[k]) // 2 + 1]) + 1e-6 if len(changes[k]) else 1
        )
    steps = np.indices((2 * reach + 1).tolist()).reshape(len(shape), -1).T - reach
    # Opposite steps are kept next to each other, so that any odd number of them is symmetric.
    from_middle = np.abs(np.arange(len(steps)) - len(steps) // 2)
    nearest = np.lexsort((from_middle, steps**2 @ roughness))[: most | 1]
    return Stencil(tuple(sorted(ordered)), tuple(channels), steps[nearest])


def channels_of(task: Task, stencil: Stencil, rows: Ints | slice) -> Ints:
    """Return the number of the channel of each of the entries at these `rows`."""
    places = task.places[rows]
    numbers = np.zeros(len(places), np.int64)
    for k in stencil.channels:
        numbers = numbers * task.shape[k] + places // math.prod(task.shape[k + 1 :]) % task.shape[k]
    return numbers


def nearest_values(task: Task, stencil: Stencil, rows: Ints | slice) -> Floats:
    """Return the nearest observed values in the channel of each of these `rows`, and then NaN."""
    values, places = task.grid.values.ravel(), task.places[rows]
    strides = np.cumprod([1, *task.shape[:0:-1]])[::-1]
    coordinates = {k: places // strides[k] % task.shape[k] for k in stencil.ordered}
    near, counts = np.full((len(places), _FOR_MEDIAN), np.nan), np.zeros(len(places), np.int64)
    waiting = np.arange(len(places))
    for step in stencil.steps[1:]:
        inside = waiting
        for k in np.flatnonzero(step).tolist():
            moved = coordinates[k][inside] + step[k]
            inside = inside[(moved >= 0) & (moved < task.shape[k])]
        neighbours = values[places[inside] + step @ strides]
        met = inside[known := neighbours == neighbours]
        near[met, counts[met]] = neighbours[known]
        counts[met] += 1
        if not len(waiting := waiting[counts[waiting] < _FOR_MEDIAN]):
            break
    return near
