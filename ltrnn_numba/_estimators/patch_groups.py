"""Non-local low rank: a group of similar patches lies near a few principal directions.

After Gu, Zhang, Zuo and Feng, "Weighted nuclear norm minimization" (2014), and Zhang, Zhao and Gao,
"Group-based sparse representation for image restoration" (2014).
"""

import math
from typing import NamedTuple

import numpy as np

from .._kernels.patches import GROUP, match, shrink, shrink_workspace
from .._kernels.threads import thread_count
from .._task.task import Task
from .._types import Bools, Floats, Ints, Shape
from .estimator import Prediction, Refinement, seconds
from .planes import CHANNELS, plane_axes

# A patch has this side in the plane, all colours, and this many frames or bands.
_SIDE, _DEPTH = 6, 4
# Similar patches are sought this many rows away; or, with frames, this many rows and frames.
_REACH, _REACH_WITH_FRAMES = 16, (3, 2)
# The noise that is removed falls between these multiples of the usual change between neighbours.
_FIRST_LEVEL, _LAST_LEVEL = 0.5, 0.1
# The groups are formed anew every other round, and the last rounds are averaged.
_ROUNDS, _AVERAGED, _MOMENTUM = 18, 4, 0.7
_BYTES_PER_CELL, _PILOT_SIDE, _PILOT_DEPTH = 150, 64, 8


class _Geometry(NamedTuple):
    """The `axes` with the plane last, and along each a patch's `sides` and a search's `spans`."""

    axes: Shape
    sides: Ints
    spans: Ints


def _geometry(task: Task) -> _Geometry | None:
    """Return how patches lie in a picture, a cube or a video; None for anything else."""
    planes = plane_axes(task, _SIDE + GROUP) if task.lattice.plain else []
    if not planes or task.bytes_per_cell < _BYTES_PER_CELL or task.mixed in planes[0]:
        return None
    others = [axis for axis in range(len(task.shape)) if axis not in planes[0]]
    frames = [axis for axis in others if task.shape[axis] > CHANNELS]
    colours = math.prod(task.shape[axis] for axis in others if axis not in frames)
    if len(frames) > 1 or colours > CHANNELS or {*frames} - {*task.ordered}:
        return None
    rows, depth = _REACH_WITH_FRAMES if frames else (_REACH, 0)
    axes = (*others, *planes[0])
    sides = np.array([*(_DEPTH if k in frames else task.shape[k] for k in others), _SIDE, _SIDE])
    spans = np.array([*[2 * depth] * len(others), 2 * rows, GROUP - 1])
    return _Geometry(axes, sides, np.minimum(spans, np.take(task.shape, axes) - sides))


class PatchGroups(Refinement):
    """In turn, shrink each group of similar patches, and put the observed cells back."""

    description, name = "refined by groups of similar patches", "groups of similar patches"
    for_leader = True

    def cost(self, task: Task) -> float:
        """See `Refinement`. Only the patches that have a gap are matched."""
        if (geometry := _geometry(task)) is None:
            return math.inf
        gaps = np.isnan(task.grid.values).transpose(geometry.axes)
        plane = gaps[(0,) * (gaps.ndim - 2)]
        for axis in range(2):
            plane = np.logical_or.reduceat(plane, np.arange(0, plane.shape[axis], _SIDE), axis)
        cells = int(geometry.sides.prod())
        groups = max(plane.mean(), 1 - len(task.entries) / task.size) * task.size / cells
        return _ROUNDS * seconds(100, 5 * task.size, groups * GROUP**2 * (100 + cells / 2))

    def shortest_sides(self, task: Task) -> Shape:
        """See `Refinement`."""
        (plane,) = plane_axes(task, _SIDE + GROUP)
        sides = (_PILOT_SIDE if k in plane else _PILOT_DEPTH for k in range(len(task.shape)))
        return tuple(map(min, sides, task.shape))

    def refine(self, task: Task, fill: Floats) -> Prediction:
        """See `Refinement`."""
        geometry, values = _geometry(task), task.grid.values
        assert geometry is not None
        gaps = np.isnan(values)
        image = np.ascontiguousarray(
            np.where(gaps, fill, values).transpose(geometry.axes), np.float32
        )
        rng = np.random.default_rng(task.request.seed)
        refined = _refined(image, gaps.transpose(geometry.axes), geometry, rng)
        refined = refined.transpose(np.argsort(geometry.axes))
        return Prediction.of(task, task.table(np.where(gaps, refined, values)))


def _refined(image: Floats, gaps: Bools, geometry: _Geometry, rng: np.random.Generator) -> Floats:
    from scipy.ndimage import maximum_filter

    sides, strides = geometry.sides, np.array(image.strides) // image.itemsize
    offsets = np.indices(sides.tolist()).reshape(image.ndim, -1).T @ strides
    has_gap = maximum_filter(gaps, sides, origin=-(sides // 2))
    # The axis along which the values change least shows how much of them can be noise.
    long = (axis for axis, size in enumerate(image.shape) if size > CHANNELS)
    change = math.sqrt(2 * min(np.mean(np.diff(image, axis=axis) ** 2) for axis in long)) + 1e-6
    before, total = image, np.zeros(image.shape)
    for k, level in enumerate(change * np.geomspace(_FIRST_LEVEL, _LAST_LEVEL, _ROUNDS)):
        if k % 2 == 0:
            groups = _groups(image, offsets, has_gap, geometry, rng)
        ahead, before = image + np.float32(_MOMENTUM) * (image - before), image
        image = np.where(gaps, ahead - _noise(ahead, offsets, groups, level, sides), image)
        total += image if k >= _ROUNDS - _AVERAGED else 0.0
    return total / _AVERAGED


def _groups(
    image: Floats, offsets: Ints, has_gap: Bools, geometry: _Geometry, rng: np.random.Generator
) -> Ints:
    """Tile `image` from a random origin, and return a group for each patch that `has_gap`."""
    (_, sides, spans), strides = geometry, np.array(image.strides) // image.itemsize
    last = image.shape - sides
    starts = [
        np.unique(np.arange(-rng.integers(side), end + side, side).clip(0, end))
        for end, side in zip(last, sides, strict=True)
    ]
    corners = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1)[has_gap[np.ix_(*starts)]]
    windows = (corners - spans // 2).clip(0, last - spans)
    rows = np.indices((spans[:-1] + 1).tolist()).reshape(image.ndim - 1, -1).T @ strides[:-1]
    groups = np.empty((len(corners), GROUP), np.int64)
    workspace = np.empty((thread_count(), 3 * GROUP), np.float32)
    match(image.ravel(), offsets, corners @ strides, windows @ strides, rows, groups, workspace)
    return groups


def _noise(image: Floats, offsets: Ints, groups: Ints, level: float, sides: Ints) -> Floats:
    """Return at each cell the mean of what shrinking at this `level` takes from its patches."""
    from scipy.ndimage import uniform_filter

    sums, corners = np.zeros((2, thread_count(), image.size), np.float32)
    workspace = np.empty((thread_count(), shrink_workspace(len(offsets))), np.float32)
    shrink(image.ravel(), offsets, groups, float(level) ** 2, sums, corners, workspace)
    per_corner = corners.sum(axis=0).reshape(image.shape) * np.float32(len(offsets))
    counts = uniform_filter(per_corner, sides, mode="constant", origin=(sides - 1) // 2)
    return sums.sum(axis=0).reshape(image.shape) / np.maximum(counts, np.float32(1))
