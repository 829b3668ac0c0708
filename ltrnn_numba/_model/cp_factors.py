"""`Model.factors`: a CP decomposition of the model, by least squares on a sample of its values."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .._base.cells import cells_of
from .._base.checks import check_count
from .._base.memory import require_memory
from .._base.warn import warn
from .._cp import Cp
from .._ring.entries import Entries
from .._types import Floats, Shape
from .by_kind import ByKind
from .parts import Parts

# The sample has this many cells, or this many for each number of the longest factor.
_FEWEST_CELLS, _PER_NUMBER = 2**16, 4
_MOST_RANK, _MOST_SOUGHT = 256, 64
# The best of these random starts, after this many sweeps each, goes on.
_STARTS, _SWEEPS = 3, 20
# It stops when a round of that many sweeps lowers the error by less than this share.
_TOL, _MOST_ROUNDS = 1e-3, 50
# Per cell of a slice. It keeps two components from growing without bound as they cancel.
_RIDGE = 1e-6
# Single precision, and that ridge, match the values no better than this share of their size.
_FINEST = 1e-3
# Within this share of the values' size, a component counts only if it halves what is left.
_MINOR = 0.05


class _Fit(NamedTuple):
    """The `matrices` of a CP, and its root mean square `error` in the sample's units."""

    matrices: list[Floats]
    error: float


def _sample(parts: Parts, rank: int) -> Entries:
    """Return the model's values at all cells, or at random ones that cover each slice evenly."""
    shape, rng = parts.shape, np.random.default_rng(0)
    count = min(max(_FEWEST_CELLS, _PER_NUMBER * (rank + 4) * max(shape)), math.prod(shape))
    size = count * 16 * len(shape) * (len(shape) + 2) + 16 * (rank + 16) * sum(shape)
    require_memory(size, f"factors of rank {rank} for the shape {shape}", "give a lower rank")
    if count == math.prod(shape):
        idx = cells_of(np.ones(shape, bool))
    else:
        idx = np.column_stack([rng.permutation(count) % size for size in shape])
    values = parts.at(idx)
    return Entries(shape, idx[values == values], values[values == values])  # A column may be empty.


def _error(matrices: list[Floats], sample: Entries) -> float:
    """Return the RMS residual, corrected for the numbers fitted if the cells are only a sample."""
    residuals, count = sample.target.copy(), len(sample)
    for columns in zip(*(matrix.T for matrix in matrices), strict=True):
        residuals -= math.prod(x[along] for x, along in zip(columns, sample.idx.T, strict=True))
    fitted = sum(x.size for x in matrices) * (1 - count / math.prod(sample.shape))
    return float(np.sqrt(np.mean(residuals**2)) / max(1 - fitted / count, 0.1))


def _fit(sample: Entries, rank: int) -> _Fit:
    cp, fits = Cp(sample, rank, _RIDGE * len(sample) / max(sample.shape), 0), []
    rng = np.random.default_rng(0)

    def swept(start: list[Floats]) -> _Fit:
        for factor, matrix in zip(cp.factors, start, strict=True):
            factor[:] = matrix
        for _ in range(_SWEEPS):
            cp.sweep()
        matrices: list[Floats] = [factor.astype(np.float64) for factor in cp.factors]
        return _Fit(matrices, np.nan_to_num(_error(matrices, sample), nan=np.inf))

    for _ in range(_STARTS):
        fits.append(swept([rng.normal(0.5, 1, factor.shape) for factor in cp.factors]))
    best = min(fits, key=lambda fit: fit.error)
    for _ in range(_MOST_ROUNDS):
        before, best = best, swept(best.matrices)
        if not _FINEST / 100 < best.error < (1 - _TOL) * before.error:
            return min(before, best, key=lambda fit: fit.error)
    return best


def factors(parts: Parts, rank: Any) -> tuple[Floats, list[Floats]]:
    """See `Model.factors`."""
    if rank is not None and check_count(rank, "rank") > _MOST_RANK:
        raise ValueError(f"rank must be at most {_MOST_RANK}, got {rank}")
    if parts.is_complex:
        raise TypeError("factors needs real values, and this model's are complex")
    shape, kinds = parts.shape, (k for x in parts.codings if isinstance(x, ByKind) for k in x.kinds)
    if len(shape) < 2:
        raise ValueError("factors needs two axes or more, and this model has one")
    if parts.codings and isinstance(parts.codings[0], ByKind) and not any(x.ordinal for x in kinds):
        raise TypeError("factors needs values on a line, and this model's are classes or angles")
    axis, units, tolerance = _units(parts)

    @functools.cache
    def fit_of(rank: int) -> _Fit:
        sample = _sample(parts, rank)
        return _fit(
            Entries(shape, sample.idx, sample.target / units[sample.idx[:, axis] % len(units)]),
            rank,
        )

    def matches(rank: int) -> bool:
        error = fit_of(rank).error
        return error <= tolerance or (error <= _MINOR and fit_of(rank + 1).error > error / 2)

    matrices = [*fit_of(_least_rank(matches, shape) if rank is None else int(rank)).matrices]
    matrices[axis] = matrices[axis] * units[:, None]
    return _normalised(matrices)


def _units(parts: Parts) -> tuple[int, Floats, float]:
    """Return an axis, the size of the values in all or each of its slices, and the error in it."""
    sample, facts, axis = _sample(parts, 1), parts.facts, parts.mixed_axis
    peak = np.abs(sample.target).max() or 1.0
    slices = np.zeros(len(sample), np.int64) if axis is None else sample.idx[:, axis]
    counts = np.bincount(slices, None, 1 if axis is None else parts.shape[axis]).clip(1)
    means, squares = (
        np.bincount(slices, (sample.target / peak) ** p, len(counts)) / counts for p in (1, 2)
    )
    units = peak * np.sqrt(np.where(squares > 0, squares, 1.0))
    if facts.per_slice is None:
        error = (parts.report.held_out_error or 0.0) / units[0]
    else:
        error = facts.per_slice * np.sqrt(
            np.mean((squares - means**2).clip(0) * (peak / units) ** 2)
        )
    return axis or 0, units, max(float(error), _FINEST)


def _least_rank(matches: Any, shape: Shape) -> int:
    """Return the least rank that `matches`, by doubling and then bisection."""
    most, low, high = min(_MOST_SOUGHT, math.prod(sorted(shape)[:-1])), 0, 1
    while not matches(high):
        if high == most:
            warn(f"even the rank {most} does not match the model to within its error")
            return most
        low, high = high, min(high + 1 if high < 4 else 2 * high, most)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if matches(middle) else (middle, high)
    return high


def _normalised(matrices: list[Floats]) -> tuple[Floats, list[Floats]]:
    """Return sizes, largest first, and unit columns. All but the first axis's peak above 0."""
    if len(matrices) == 2 and matrices[0].shape[1] <= min(map(len, matrices)):
        # The factors of a matrix are not unique, so they are rotated to its singular vectors.
        (left, first), (right, second) = map(np.linalg.qr, matrices)
        u, s, vt = np.linalg.svd(first @ second.T)
        matrices = [left @ u * s, right @ vt.T]
    lengths = [np.hypot.reduce(matrix, axis=0, initial=0.0) for matrix in matrices]
    sizes = np.prod(lengths, axis=0)
    matrices = [
        np.where(x > 0, m / np.where(x > 0, x, 1), len(m) ** -0.5)
        for m, x in zip(matrices, lengths, strict=True)
    ]
    for matrix in matrices[1:]:
        signs = np.sign(matrix[np.abs(matrix).argmax(axis=0), np.arange(len(sizes))])
        matrix *= signs
        matrices[0] *= signs
    order = np.argsort(-sizes, kind="stable")
    return sizes[order], [matrix[:, order] for matrix in matrices]
