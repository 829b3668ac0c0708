"""An array with gaps, and where its slices lie."""

from typing import Any, NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints, Shape


class Grid(NamedTuple):
    """`values` in units near 1, with NaN at the gaps, and each axis's rising `coordinates`.

    Along the `new_axes`, its slices are not those that an estimator was fitted to.
    """

    values: Floats
    coordinates: tuple[Floats, ...]
    new_axes: Shape = ()


def places(coordinates: Floats, step: float, longest: float) -> Ints:
    """Return each slice's index on an axis of even `step`. No jump exceeds `longest` steps."""
    steps = np.rint((coordinates[1:] - coordinates[:-1]) / step).clip(1, max(longest, 1))
    positions = np.zeros(len(coordinates), np.int64)
    steps.astype(np.int64).cumsum(out=positions[1:])
    return positions


def usual_step(coordinates: Floats, quantile: float = 0.5) -> float:
    """Return a quantile of the distances between neighbouring slices."""
    steps = np.diff(coordinates)
    if not len(steps := steps[steps > 0]):
        return 1.0
    return float(np.partition(steps, at := int(quantile * (len(steps) - 1)))[at])


def slices_seen(known: Bools, axis: int) -> Bools:
    """Return which slices of `axis` hold an observation."""
    return np.asarray(known.any(axis=tuple(k for k in range(known.ndim) if k != axis)))


def lattice_steps(known: Bools) -> list[int]:
    """Return per axis the step between the slices that hold an observation, or 1 if it varies."""
    seen = (np.flatnonzero(slices_seen(known, axis)) for axis in range(known.ndim))
    return [
        int(np.gcd.reduce(np.diff(positions))) if len(positions) > 3 else 1 for positions in seen
    ]


def mean_of_known(values: Floats, axes: Any = None, otherwise: Any = 0.0) -> Floats:
    """Return the means over `axes`, which are kept with length 1."""
    known = ~np.isnan(values)
    counts = known.sum(axis=axes, keepdims=True)
    sums = np.where(known, values, 0).sum(axis=axes, keepdims=True)
    return np.where(counts > 0, sums / np.maximum(counts, 1), otherwise)
