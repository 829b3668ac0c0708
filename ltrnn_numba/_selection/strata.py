"""Strata of the missing cells: by depth in a gap, by empty fibres, and by channel."""

from typing import Any

import numpy as np

from .._task.survey import depths, empty_fibres
from .._task.task import Task
from .._types import Bools, Floats, Ints, Shape

Strata = dict[str, Ints]
"""For each stratification, a small integer per cell."""

# The real gaps are represented by a sample of this many cells.
_SAMPLE = 20_000
# Importance weights are clipped, so that a few cells of a rare stratum cannot decide everything.
_LIGHTEST, _HEAVIEST = 0.05, 4.0


def depth_grades(depths: Ints) -> np.ndarray:
    """Bin each depth as ``round(2 log2(depth))``."""
    grades = np.rint(2 * np.log2(np.maximum(np.arange(int(depths.max()) + 1), 1))).astype(np.uint8)
    return grades[depths]


def calibration_grades(known: Bools, ordered: Shape, deepest: int | None = None) -> np.ndarray:
    """Return `depth_grades`, with the unused grade 1 for the rim of a gap that goes deeper.

    Such a cell has known neighbours on one side only, unlike one in a narrow gap. Cells that no
    known one can be reached from get a grade of their own, above all others, or else the `deepest`.
    """
    grades = depth_grades(distances := depths(known, ordered))
    deep, rim = grades > 0, np.zeros(known.shape, bool)
    for axis in ordered:
        inner, outer = np.moveaxis(deep, axis, 0), np.moveaxis(rim, axis, 0)
        outer[1:] |= inner[:-1]
        outer[:-1] |= inner[1:]
    unreached = distances == max((known.shape[axis] for axis in ordered), default=-1)
    grades = np.maximum(grades, rim) + unreached
    return (
        grades
        if deepest is None
        else np.where(unreached, deepest, grades.clip(max=deepest)).astype(np.uint8)
    )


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
        name: stratum[np.unravel_index(places, stratum.shape)].astype(np.int64)
        for name, stratum in strata.items()
    }


def some_gaps(gaps: Bools) -> Ints:
    """Return the row-major numbers of a sample of the `gaps`."""
    places = np.flatnonzero(gaps)
    return np.random.default_rng(0).choice(places, min(len(places), _SAMPLE), replace=False)


def importance_weights(held: Strata, real: Strata, count: int) -> Floats:
    """Return weights that match the strata of `count` held-out cells to the real gaps'.

    They differ, because a copy that lands beside a real gap makes a deeper gap than either.
    """
    weights = np.ones(count)
    for name, bins in held.items():
        if len(wanted := real[name]):
            bins, wanted = (labels // 2 if name == "depth" else labels for labels in (bins, wanted))
            size = max(bins.max(), wanted.max()) + 1
            have, want = np.bincount(bins, weights, size), np.bincount(wanted, None, size)
            ratios = want[bins] / have[bins] * weights.sum() / len(wanted)
            weights = np.clip(weights * ratios, _LIGHTEST, _HEAVIEST)
    return weights / weights.mean()
