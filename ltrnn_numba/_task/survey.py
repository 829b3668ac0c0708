"""What a grid shows before any fit: which axes have an order, or runs of gaps."""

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
"""An axis has an order if near slices differ by less than this share of what far ones do."""
ALIKE = 0.4
"""Neighbouring slices are alike, as those of a picture are, below this share."""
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
    """Return the axes along which near slices are more alike than far ones, or may be."""
    found = []
    for axis, size in enumerate(values.shape):
        if size <= CHANNELS:
            continue
        fibres = sampled_fibres(values, axis, _SAMPLE // 4)
        # Past missing slices the nearest observed neighbour is further than 1.
        nearby = (_differences(fibres, lag) for lag in range(1, min(size // 4, 32) + 1))
        near = next((own for own in nearby if len(own) >= FEWEST_PAIRS), None)
        far = np.concatenate([_differences(fibres, max(2, size * k // 16)) for k in (3, 5, 6, 8)])
        if near is None or not len(far) or np.mean(near**2) < share * np.mean(far**2):
            found.append(axis)
    return tuple(found)


def run_lengths(gaps: Bools, known: Bools) -> list[float]:
    """Return how many times longer than by chance the `gaps` run along each axis; 1 if not."""
    count, lengths = int(np.count_nonzero(known)), []
    chance = count / max(count + int(np.count_nonzero(gaps)), 1)
    for axis in range(gaps.ndim):
        own, seen = np.moveaxis(gaps, axis, 0), np.moveaxis(known, axis, 0)
        ends = np.count_nonzero(own[:-1] & seen[1:]) + np.count_nonzero(own[1:] & seen[:-1])
        expected = chance * (ends + 2 * np.count_nonzero(own[:-1] & own[1:]))
        longer = ends < min(_RUNS * expected, expected - 2 * math.sqrt(expected))
        lengths.append(float(expected) / max(int(ends), 1) if longer else 1.0)
    return lengths


def empty_fibres(known: Bools, axis: int) -> Bools:
    """Say which fibres along `axis` have no observation. That axis is kept, with length 1."""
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
    """Return `masks` cut to length 1 along each axis that none of them changes along."""
    for axis in range(masks[0].ndim):
        slices = [np.moveaxis(own, axis, 0) for own in masks]
        # The first difference ends the search.
        if all(np.array_equal(own[0], other) for own in slices for other in own[:0:-1]):
            masks = tuple(own.take([0], axis) for own in masks)
    return list(masks)


def links(order: int, axes: Shape) -> Bools:
    """Return the neighbourhood of a cell along `axes`."""
    near = np.zeros((3,) * order, bool)
    for axis in axes:
        near[tuple(slice(None) if k == axis else 1 for k in range(order))] = True
    return near


def depths(known: Bools, ordered: Shape) -> Ints:
    """Return each cell's distance to the nearest known one, by steps along the `ordered` axes.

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
