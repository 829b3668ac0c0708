"""Additive effects: a shrunk mean per slice, and per pair of slices if there are enough entries."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model.terms.tabulated import Tabulated
from .._ring.entries import Entries
from .._task.task import Task
from .._types import Floats, Ints, Shape
from .estimator import Estimator, Fitted, Prediction, seconds

# Each pass refits every table and its shrinkage. The fit has settled after these.
_PASSES = 15
# A pair of axes gets a table only with this many entries per cell of it.
_ENTRIES_PER_PAIR = 2
# Effects are held for an axis of up to this many slices per entry.
_SLICES_PER_ENTRY = 4


@dataclass(frozen=True)
class RandomEffects(Estimator):
    """``x[i, j, k] = m + a_i + b_j + c_k + d_ij + ...``, with a normal prior on each effect."""

    name = "additive random effects"

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        return [cls()]

    def cost(self, task: Task, start: Fitted | None = None) -> float:
        """See `Estimator`."""
        tables = math.comb(len(task.entries.shape) + 1, 2)
        work = _PASSES * tables * seconds(3, 3.5 * len(task.entries))
        return work if tables > 1 and _axes(task.entries) else math.inf

    def fit(self, task: Task, start: Fitted | None = None) -> Fitted:
        """See `Estimator`."""
        return Fitted(
            self, prediction=Prediction.of(task, *effects_of(task.entries, task.held_out))
        )


def _axes(entries: Entries) -> Shape:
    most = _SLICES_PER_ENTRY * len(entries)
    return tuple(axis for axis, size in enumerate(entries.shape) if 1 < size <= most)


def effects_of(entries: Entries, without: Ints) -> tuple[Tabulated, ...]:
    """Return the additive effects of the `entries` that are not at the positions `without`."""
    if not (axes := _axes(entries)):
        return ()
    used = entries.take(np.delete(np.arange(len(entries)), without))
    return fit_effects(used.idx, used.target, used.shape, axes, used.weights)


def fit_effects(
    idx: Ints, target: Floats, shape: Shape, axes: Shape, weights: Floats | None = None
) -> tuple[Tabulated, ...]:
    """Return tables over `axes` whose sum fits `target`, (n,), at the cells `idx`, (n, N).

    Each table's effects are shrunk to 0 by the ratio of the noise to their own variance, and both
    are estimated by EM.
    """
    pairs = [
        pair
        for pair in itertools.combinations(axes, 2)
        if len(shape) > 2 and _ENTRIES_PER_PAIR * math.prod(shape[k] for k in pair) <= len(idx)
    ]
    groups = [(axis,) for axis in axes] + pairs
    shapes = [tuple(n if k in group else 1 for k, n in enumerate(shape)) for group in groups]
    columns = {axis: np.ascontiguousarray(idx[:, axis]) for axis in axes}
    codes = [*columns.values(), *(columns[a] * shape[b] + columns[b] for a, b in pairs)]
    counts = [
        np.bincount(c, weights, math.prod(table_shape))
        for c, table_shape in zip(codes, shapes, strict=True)
    ]
    levels: list[Any] = [np.zeros(len(count)) for count in counts]
    mean = np.average(target, weights=weights)
    residual = target - mean

    def weighted(values: Floats) -> Floats:
        return values if weights is None else weights * values

    noise = float(np.mean(weighted(residual**2))) or 1.0
    variances = [noise / 4] * len(groups)
    for _ in range(_PASSES):
        posterior_variance = 0.0
        for k, (code, count) in enumerate(zip(codes, counts, strict=True)):
            share, before = 1 / (count + noise / variances[k]), levels[k]
            levels[k] = (np.bincount(code, weighted(residual), len(count)) + count * before) * share
            residual -= (levels[k] - before).take(code)
            variances[k] = float(np.mean((levels[k] ** 2 + noise * share)[count > 0]))
            posterior_variance += noise * float(count @ share)
        mean += (shift := np.average(residual, weights=weights))
        residual -= shift
        noise = float(weighted(residual) @ residual + posterior_variance) / len(residual)
    levels[0] += mean
    return tuple(
        Tabulated(shape, x.reshape(table_shape))
        for x, table_shape in zip(levels, shapes, strict=True)
    )
