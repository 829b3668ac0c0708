"""Statistics of a grid that need no fit: which axes have an order, and how the gaps run."""

import functools
import math

import numpy as np

from .._types import Bools, Floats, Ints, Shape
from .variogram import FEWEST_PAIRS

CHANNELS = 4
"""An axis this short holds channels, like colour and opacity."""
# Fibres are sampled down to about this many cells.
_SAMPLE = 200_000
ORDERED = 0.8
"""An axis is ordered if the semivariance of near slices is below this share of that of far ones."""
ALIKE = 0.4
"""Below this share, neighbouring slices are as similar as those of a picture."""
# Gaps come in runs if a gap's neighbour is observed less often than this share of chance.
_RUNS = 0.9


def sampled_fibres(values: np.ndarray, axis: int, cells: int = _SAMPLE) -> np.ndarray:
    """Return some of the fibres along `axis`, as rows."""
    size = values.shape[axis]
    blocks, total = values.reshape(math.prod(values.shape[:axis]), size, -1), values.size // size
    count = max(cells // size, 16)
    picked = (
        np.arange(total) if count >= total else np.random.default_rng(0).choice(total, count, False)
    )
    return blocks[picked // blocks.shape[2], :, picked % blocks.shape[2]]


def _differences(fibres: Floats, lag: int) -> Floats:
    differences = (fibres[:, lag:] - fibres[:, :-lag]).ravel()
    return differences[~np.isnan(differences)]


def ordered_axes(values: Floats, share: float = ORDERED) -> Shape:
    """Return the axes whose near slices are more similar than far ones, or have no pairs."""
    ordered = []
    for axis, size in enumerate(values.shape):
        if size <= CHANNELS:
            continue
        fibres = sampled_fibres(values, axis, _SAMPLE // 4)
        # Past missing slices the nearest observed neighbour is further than 1.
        nearby = (_differences(fibres, lag) for lag in range(1, min(size // 4, 32) + 1))
        near = next((pairs for pairs in nearby if len(pairs) >= FEWEST_PAIRS), None)
        far = np.concatenate([_differences(fibres, max(2, size * k // 16)) for k in (3, 5, 6, 8)])
        if near is None or not len(far) or np.mean(near**2) < share * np.mean(far**2):
            ordered.append(axis)
    return tuple(ordered)


def run_lengths(gaps: Bools, known: Bools) -> list[float]:
    """Return the mean run of `gaps` along each axis over that by chance; 1 if no longer."""
    count, lengths = int(np.count_nonzero(known)), []
    chance = count / max(count + int(np.count_nonzero(gaps)), 1)
    for axis in range(gaps.ndim):
        moved_gaps, seen = np.moveaxis(gaps, axis, 0), np.moveaxis(known, axis, 0)
        ends = np.count_nonzero(moved_gaps[:-1] & seen[1:]) + np.count_nonzero(
            moved_gaps[1:] & seen[:-1]
        )
        expected = chance * (ends + 2 * np.count_nonzero(moved_gaps[:-1] & moved_gaps[1:]))
        longer = ends < min(_RUNS * expected, expected - 2 * math.sqrt(expected))
        lengths.append(float(expected) / max(int(ends), 1) if longer else 1.0)
    return lengths


def empty_fibres(known: Bools, axis: int) -> Bools:
    """Return which fibres along `axis` have no observation. That axis keeps the length 1."""
    if known.shape[axis] > CHANNELS:
        return ~np.asarray(known.any(axis=axis, keepdims=True))
    # NumPy reduces a short last axis slowly.
    return ~np.expand_dims(functools.reduce(np.logical_or, np.moveaxis(known, axis, 0)), axis)


def fibre_axes(gaps: Bools, known: Bools, axes: Shape) -> Shape:
    """Return the `axes` along which most of the `gaps` lie in fibres with no observation at all."""
    return tuple(
        axis
        for axis in axes
        if 2 * np.count_nonzero(gaps & empty_fibres(known, axis)) > np.count_nonzero(gaps)
    )


def pattern(*masks: Bools) -> list[Bools]:
    """Return the `masks` cut to length 1 along each axis on which all are constant."""
    for axis in range(masks[0].ndim):
        slices = [np.moveaxis(mask, axis, 0) for mask in masks]
        # The first difference ends the search.
        if all(np.array_equal(mask[0], other) for mask in slices for other in mask[:0:-1]):
            masks = tuple(mask.take([0], axis) for mask in masks)
    return list(masks)


def links(order: int, axes: Shape) -> Bools:
    """Return the structuring element that joins a cell to its neighbours along `axes`."""
    near = np.zeros((3,) * order, bool)
    for axis in axes:
        near[tuple(slice(None) if k == axis else 1 for k in range(order))] = True
    return near


def depths(known: Bools, ordered: Shape) -> Ints:
    """Return each cell's distance to the nearest known one, in steps along `ordered` axes.

    It is at most the longest of those axes, or 1 if there are none.
    """
    from scipy.ndimage import distance_transform_cdt

    if not ordered:
        return (~known).astype(np.int32)
    most, (small,) = max(known.shape[axis] for axis in ordered), pattern(known)
    kept = [axis for axis, size in enumerate(small.shape) if size > 1] or [0]
    near = links(len(kept), tuple(k for k, axis in enumerate(kept) if axis in ordered))
    steps = distance_transform_cdt(~small.reshape([small.shape[k] for k in kept]), near)
    steps = np.where(steps < 0, most, np.minimum(steps, most)).reshape(small.shape)
    return np.broadcast_to(steps, known.shape)


def usual_run(gaps: Bools, axis: int) -> int:
    """Return the length along `axis` of the run that the median cell of the `gaps` lies in."""
    edges = np.flatnonzero(np.diff(np.pad(sampled_fibres(gaps, axis), [(0, 0), (1, 1)])))
    lengths = np.sort(edges[1::2] - edges[::2])
    return (
        int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]) if len(lengths) else 1
    )
