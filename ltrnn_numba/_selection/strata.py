"""The ways in which one gap differs from another: its depth, its empty fibres and its channel."""

from typing import Any

import numpy as np

from .._task.survey import depths, empty_fibres
from .._task.task import Task
from .._types import Bools, Floats, Ints

Strata = dict[str, Ints]
"""For each of those ways, a small number per cell."""

# So many of the real gaps' cells show what they are like.
_SAMPLE = 20_000
# A few cells of a rare stratum must not decide everything.
_LIGHTEST, _HEAVIEST = 0.05, 4.0


def depth_grades(depths: Ints) -> np.ndarray:
    """Return a small number for each depth, which rises by 2 as the depth doubles."""
    grades = np.rint(2 * np.log2(np.maximum(np.arange(int(depths.max()) + 1), 1))).astype(np.uint8)
    return grades[depths]


def strata_of(task: Task, channels: int | None, known: Bools) -> Strata:
    """Return the strata of every cell of the lattice, if only these are `known`."""
    strata: dict[str, Any] = {}
    if not task.independent_rows:
        empty = (empty_fibres(known, axis) for axis in range(known.ndim))
        strata["depth"] = depth_grades(depths(known, task.ordered))
        strata["fibres"] = sum(flags.astype(np.uint8) << axis for axis, flags in enumerate(empty))
    if channels is not None:
        strata["channel"] = np.ix_(*map(np.arange, known.shape))[channels]
    return {name: np.broadcast_to(numbers, known.shape) for name, numbers in strata.items()}


def at(strata: Strata, places: Ints) -> Strata:
    """Return the `strata` of the cells with these row-major numbers."""
    return {
        name: own[np.unravel_index(places, own.shape)].astype(np.int64)
        for name, own in strata.items()
    }


def some_gaps(gaps: Bools) -> Ints:
    """Return the row-major numbers of a sample of the `gaps`."""
    places = np.flatnonzero(gaps)
    return np.random.default_rng(0).choice(places, min(len(places), _SAMPLE), replace=False)


def emphasis(held: Strata, real: Strata, count: int) -> Floats:
    """Return a weight for each of `count` held-out cells, so that they resemble the real gaps.

    A copy that lands beside a real gap makes a deeper one than either.
    """
    weights = np.ones(count)
    for name, bins in held.items():
        if len(wanted := real[name]):
            bins, wanted = (own // 2 if name == "depth" else own for own in (bins, wanted))
            size = max(bins.max(), wanted.max()) + 1
            have, want = np.bincount(bins, weights, size), np.bincount(wanted, None, size)
            ratios = want[bins] / have[bins] * weights.sum() / len(wanted)
            weights = np.clip(weights * ratios, _LIGHTEST, _HEAVIEST)
    return weights / weights.mean()
