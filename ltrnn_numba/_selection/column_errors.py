"""Each column's held-out error in its own units, beside that of its best simple fill."""

import math
from collections.abc import Sequence

import numpy as np

from .._base.cells import by_slice
from .._data.kinds.kind import Kind
from .._data.rules import centre_and_spread
from .._estimators.simple import SliceMeans
from .._model.errors import ColumnFacts, Error
from .._types import Floats, Ints
from .validation import Validation


def _rms(residuals: Floats, weights: Floats) -> float:
    peak = np.abs(residuals).max() or 1.0  # The squares themselves might overflow.
    return float(peak * np.linalg.norm(weights * (residuals / peak)) / np.linalg.norm(weights))


def _constant_fill(kind: Kind, values: Floats) -> tuple[str, float]:
    """Return the name and the value of the best constant fill for these `values` of a `kind`."""
    if kind.discrete and kind.declared:
        codes, counts = np.unique(values, return_counts=True)
        return "the commonest class", float(codes[counts.argmax()])
    if kind.ordinal:
        return "the mean", centre_and_spread(values)[0]
    return "the mean bearing", float(np.angle(np.exp(1j * np.radians(values)).sum(), deg=True))


def _error(
    residuals: Floats, baselines: dict[str, Floats], weights: Floats, power: int, count: int
) -> Error:
    errors = {name: _rms(x, weights) ** power for name, x in baselines.items()}
    best = min(errors, key=errors.__getitem__)
    return Error(_rms(residuals, weights) ** power, best, errors[best], count)


def column_facts(
    validation: Validation, residuals: Floats, kinds: Sequence[Kind] = (), axis: int | None = None
) -> tuple[ColumnFacts, ...]:
    """Return the facts of each column, from the held-out `residuals` in the caller's units.

    There may be one of the `kinds` for each slice of an `axis`, or one for all.
    """
    problem, held = validation.problem, validation.held_out
    entries, axis = problem.entries, problem.columns if axis is None else axis
    count = 1 if axis is None else entries.shape[axis]
    columns: Ints = np.zeros(len(entries), np.int64) if axis is None else entries.idx[:, axis]
    known, importance = np.bincount(columns, minlength=count), validation.importance
    simple = {
        name: x * problem.error_scales[held] for name, x in validation.simple_residuals().items()
    }
    if (name := f"{SliceMeans.name} on axis {axis}") in simple and problem.lattice.plain:
        simple["the column's mean"] = simple.pop(name)
    facts = []
    for k, rows in enumerate(by_slice(columns[held], count)):
        kind = kinds[k % len(kinds)] if kinds else Kind()
        classes, error = kind.discrete and kind.declared, Error(math.nan, None, math.nan, 0)
        if len(rows):
            baselines: dict[str, Floats] = {name: x[rows] for name, x in simple.items()}
            if classes or not kind.ordinal or not baselines:
                name, value = _constant_fill(kind, entries.target[columns == k])
                baselines = {
                    name: kind.residuals(np.full(len(rows), value), entries.target[held[rows]])
                }
            # A wrong class has an error of 1, so the mean square is the share that is wrong.
            error = _error(
                residuals[rows],
                baselines,
                importance[rows],
                1 + classes,
                len(np.unique(held[rows])),
            )
        facts.append(
            ColumnFacts(error, float(1 - known[k] * count / math.prod(entries.shape)), classes)
        )
    return tuple(facts)
