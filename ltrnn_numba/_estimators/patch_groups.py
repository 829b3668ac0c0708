"""Non-local low rank: a group of similar patches lies near a few principal directions.

After Gu, Zhang, Zuo and Feng, "Weighted nuclear norm minimization" (2014), and Zhang, Zhao and Gao,
"Group-based sparse representation for image restoration" (2014).
"""

import math
from typing import NamedTuple

import numpy as np

from .._kernels.lanes import aligned
from .._kernels.patches import GROUP, RUN, match, shrink, shrink_workspace, take_noise
from .._kernels.threads import thread_count
from .._task.task import Task
from .._types import Bools, Floats, Ints, Shape
from .estimator import Prediction, Refinement, seconds
from .planes import CHANNELS, plane_axes

# A patch has this many rows and columns, all colours, and this many frames or bands.
_HEIGHT, _WIDTH, _DEPTH = 6, RUN, 4
# Similar patches are sought this many rows away; or, with frames, this many rows and frames.
_REACH, _REACH_WITH_FRAMES = 16, (3, 2)
# The noise that is removed falls between these multiples of the usual change between neighbours.
_FIRST_LEVEL, _LAST_LEVEL = 0.7, 0.1
# The groups are formed anew every few rounds, and the last rounds are averaged.
_ROUNDS, _REGROUP, _AVERAGED, _MOMENTUM = 18, 3, 4, 0.7
# The final fit goes on from that of the first fold, and repeats this many rounds.
_RESUMED = 6
_BYTES_PER_CELL, _PILOT_SIDE, _PILOT_DEPTH = 150, 64, 8


class _Geometry(NamedTuple):
    """The `axes` with the plane last, and along each a patch's `sides` and a search's `spans`."""

    axes: Shape
    sides: Ints
    spans: Ints


def _geometry(task: Task) -> _Geometry | None:
    """Return how patches lie in a picture, a cube or a video; None for anything else."""
    planes = plane_axes(task, _WIDTH + GROUP) if task.lattice.plain else []
    if not planes or task.bytes_per_cell < _BYTES_PER_CELL or task.mixed in planes[0]:
        return None
    others = [axis for axis in range(len(task.shape)) if axis not in planes[0]]
    frames = [axis for axis in others if task.shape[axis] > CHANNELS]
    colours = math.prod(task.shape[axis] for axis in others if axis not in frames)
    if len(frames) > 1 or colours > CHANNELS or {*frames} - {*task.ordered}:
        return None
    rows, depth = _REACH_WITH_FRAMES if frames else (_REACH, 0)
    axes = (*others, *planes[0])
    sides = np.array([*(_DEPTH if k in frames else task.shape[k] for k in others), _HEIGHT, _WIDTH])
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
        for axis, side in enumerate((_HEIGHT, _WIDTH)):
            plane = np.logical_or.reduceat(plane, np.arange(0, plane.shape[axis], side), axis)
        cells = int(geometry.sides.prod())
        groups = max(plane.mean(), 1 - len(task.entries) / task.size) * task.size / cells
        return _ROUNDS * seconds(30, 3 * task.size, groups * GROUP**2 * (80 + cells * 0.8))

    def shortest_sides(self, task: Task) -> Shape:
        """See `Refinement`."""
        (plane,) = plane_axes(task, _WIDTH + GROUP)
        sides = (_PILOT_SIDE if k in plane else _PILOT_DEPTH for k in range(len(task.shape)))
        return tuple(map(min, sides, task.shape))

    def refine(self, task: Task, fill: Floats, earlier: Prediction | None = None) -> Prediction:
        """See `Refinement`."""
        geometry, values = _geometry(task), task.grid.values
        assert geometry is not None
        gaps = np.isnan(values)
        # Held-out runs merge with real ones into holes that a few more rounds cannot mend.
        earlier = None if task.runs else earlier
        image = np.ascontiguousarray(
            np.where(gaps, fill if earlier is None else earlier.dense(), values).transpose(
                geometry.axes
            ),
            np.float32,
        )
        rng = np.random.default_rng(task.request.seed)
        refined = _refined(image, gaps.transpose(geometry.axes), geometry, rng, earlier is not None)
        refined = refined.transpose(np.argsort(geometry.axes))
        return Prediction.of(task, task.table(np.where(gaps, refined, values)))


def _refined(
    image: Floats, gaps: Bools, geometry: _Geometry, rng: np.random.Generator, resumed: bool
) -> Floats:
    sides, strides = geometry.sides, np.array(image.strides) // image.itemsize
    offsets = np.indices(sides.tolist()).reshape(image.ndim, -1).T @ strides
    has_gap = _box_sums(gaps, sides, forward=True)
    # The axis along which the values change least shows how much of them can be noise.
    long = (axis for axis, size in enumerate(image.shape) if size > CHANNELS)
    change = math.sqrt(2 * min(np.mean(np.diff(image, axis=axis) ** 2) for axis in long)) + 1e-6
    levels = change * np.geomspace(_FIRST_LEVEL, _LAST_LEVEL, _ROUNDS)[-_RESUMED * resumed :]
    rows, ahead, total = offsets[::RUN].copy(), image.flatten(), np.zeros_like(image)
    noise, gaps = np.zeros((thread_count(), len(ahead)), np.float32), np.ascontiguousarray(gaps)
    workspace = aligned(thread_count(), shrink_workspace(len(rows)), dtype=np.float32)
    for k, level in enumerate(levels):
        if k % _REGROUP == 0:
            groups = _groups(image, offsets, has_gap, geometry, rng)
            corners = np.bincount(groups.ravel(), None, image.size).astype(np.float32)
            shares = gaps / _box_sums(corners.reshape(image.shape), sides, forward=False).clip(1)
        shrink(ahead, rows, groups, len(offsets) * float(level) ** 2, noise, workspace)
        take_noise(image.ravel(), ahead, noise, shares.ravel(), _MOMENTUM)
        if k >= len(levels) - _AVERAGED:
            total += image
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


def _box_sums(values: np.ndarray, sides: Ints, forward: bool) -> np.ndarray:
    """Return the sum over the box of these `sides` that starts at each cell, or else ends there."""
    for axis, side in enumerate(sides):
        terms = np.moveaxis(values, axis, 0)
        sums = np.moveaxis(values := values.copy(), axis, 0)
        for shift in range(1, side):
            early, late = slice(-shift), slice(shift, None)
            sums[early if forward else late] += terms[late if forward else early]
    return values
