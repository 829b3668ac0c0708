"""Predict cells that have a label which the model lacks, by averaging over the known labels."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from .._base.memory import require_memory
from .._types import Floats, Ints
from .by_kind import ByKind
from .draws import draws_at
from .labelled import UNKNOWN
from .parts import Parts

# An unknown label is averaged over this many slices.
_SUBSTITUTES = 64
_CELLS_AT_ONCE = 2**12


def values_at(parts: Parts, idx: Ints) -> Floats:
    """Return the values at `idx`, (m, N), where an index may be `UNKNOWN`."""
    if (known := (idx != UNKNOWN).all(axis=1)).all():
        return parts.at(idx)
    out = np.empty(len(idx))
    out[known] = parts.at(idx[known])
    for rows, cells in _substitutes(parts, idx, ~known):
        out[rows] = _typical(parts, cells, parts.at(cells).reshape(len(rows), -1))
    return out


def limits_at(parts: Parts, idx: Ints, level: float) -> tuple[Floats, Floats]:
    """Return the intervals at `idx`. The variance among the substitutes widens them."""
    if (known := (idx != UNKNOWN).all(axis=1)).all():
        return parts.interval(idx, level)
    low, high = np.empty((2, len(idx)))
    low[known], high[known] = parts.interval(idx[known], level)
    for rows, cells in _substitutes(parts, idx, ~known):
        value_and_limits = parts.at(cells), *parts.interval(cells, level)
        values, lows, highs = (array.reshape(len(rows), -1) for array in value_and_limits)
        middle = _typical(parts, cells, values)
        spread = -NormalDist().inv_cdf((1 - level) / 2) * values.std(axis=1)
        below = np.hypot((values - lows).mean(axis=1), spread)
        above = np.hypot((highs - values).mean(axis=1), spread)
        low[rows] = np.maximum(middle - below, lows.min(axis=1))
        high[rows] = np.minimum(middle + above, highs.max(axis=1))
    return low, high


def _substitutes(parts: Parts, idx: Ints, wanted: np.ndarray) -> Iterator[tuple[Ints, Ints]]:
    """Yield batches of the `wanted` rows, and for each row in turn its substitute cells."""
    rng, steps = np.random.default_rng(0), (np.arange(_SUBSTITUTES) + 0.5) / _SUBSTITUTES
    picks = np.column_stack([rng.permutation(steps * n).astype(np.int64) for n in parts.shape])
    positions = np.flatnonzero(wanted)
    for rows in np.split(positions, range(_CELLS_AT_ONCE, len(positions), _CELLS_AT_ONCE)):
        asked = idx[rows, None]
        yield rows, np.where(asked == UNKNOWN, picks, asked).reshape(-1, idx.shape[1])


def _typical(parts: Parts, cells: Ints, values: Floats) -> Floats:
    """Return the mean of each row of `values`; or the medoid, for kinds that have no mean."""
    coding = parts.codings[0] if parts.codings else None
    if not isinstance(coding, ByKind) or not any(x.declared or x.width for x in coding.kinds):
        return values.mean(axis=1)
    residuals = (
        coding.residuals(cells, values.ravel(), column.repeat(_SUBSTITUTES)) for column in values.T
    )
    costs = [(residual.reshape(values.shape) ** 2).sum(axis=1) for residual in residuals]
    return values[np.arange(len(values)), np.argmin(costs, axis=0)]


def draws_of(parts: Parts, idx: Ints, count: int, seed: int | None) -> Floats:
    """Return draws at `idx`, (count, m). In each, a random slice stands for an unknown label."""
    require_memory(16 * count * len(idx), f"{count:,} draws of {len(idx):,} cells", "take fewer")
    rng, unknown = np.random.default_rng(seed), (idx == UNKNOWN).any(axis=1)
    # Row k of `cells` has the cells with unknown labels as the k-th substitute has them.
    picks = rng.integers(parts.shape, size=(_SUBSTITUTES, 1, idx.shape[1]))
    cells = np.where(idx[unknown] == UNKNOWN, picks, idx[unknown])
    draws = draws_at(parts, np.vstack([idx[~unknown], *cells]), rng)
    out, known = (
        np.empty((count, len(idx)), complex if parts.is_complex else float),
        np.count_nonzero(~unknown),
    )
    for row, draw in zip(out, draws, strict=False):
        row[~unknown] = draw[:known]
        row[unknown] = draw[known:].reshape(_SUBSTITUTES, -1)[rng.integers(_SUBSTITUTES)]
    return out
