"""`Model.suggest`: a batch of cells that most lowers the error's variance over all cells.

This is a greedy I-optimal design, for a Gaussian process that stands for the model's error. Part of
its covariance is that of a low-rank tensor whose factors are perturbed one axis at a time, and part
is a product of one kernel for each axis.
"""

import math
from typing import Any

import numpy as np

from .._base.cells import cells_of, sortable
from .._base.checks import check_count
from .._ring.smoothing import smoothed_axes
from .._types import Floats, Ints
from .cell_arguments import LabelledAxes, listed_cells, shown_cells
from .fibres import along
from .labelled import UNKNOWN
from .parts import Parts

_MOST_SUGGESTED = 2000
# The batch is chosen among this many cells, and the error is averaged over this many.
_CANDIDATES, _REFERENCE = 2000, 1000
# A fibre is represented by this many of its cells.
_PROBES = 8
# The product kernel's share of the variance, and the least share of white noise.
_PRODUCT, _LEAST_NOISE = 0.3, 1e-4

# The correlation length on an axis with an order, as a share of that axis.
_LENGTH = 0.7
# Weak components are as uncertain as strong ones, so singular values count by this power.
_POWER = 0.25


class _Kernel:
    """The prior covariance of the error of `parts` among the cells `idx`, (m, N)."""

    def __init__(self, parts: Parts, idx: Ints) -> None:
        self._idx, self._shape = idx, parts.shape
        self._ordered = {*parts.facts.ordered, *smoothed_axes(parts.ring.prior.smoothing)}
        self._directions, variations = [], []
        for axis, size in enumerate(parts.shape):
            probes = along(
                idx, axis, np.unique(np.linspace(0, size - 1, _PROBES).round().astype(np.int64))
            )
            fibres = np.nan_to_num(parts.at(probes.reshape(-1, idx.shape[1]))).reshape(len(idx), -1)
            fibres = np.hstack([fibres.real, fibres.imag]) if np.iscomplexobj(fibres) else fibres
            # A cell's fibre along an axis shows what that axis's factor is multiplied by there.
            u, s, _ = np.linalg.svd(fibres / parts.scale.unit, full_matrices=False)
            directions = u * s**_POWER * (s > 1e-3 * s[0])
            self._directions.append(
                directions / (np.sqrt(np.mean(np.sum(directions**2, axis=1))) or 1.0)
            )
            variations.append(np.sqrt(np.mean(np.var(fibres / parts.scale.unit, axis=1))))
        self._relevance = (np.array(variations) / (max(variations) or 1.0)).clip(0.05)

    def _of_slices(self, axis: int, first: Ints, second: Ints) -> Floats:
        lags = np.abs(first[:, None] - second)
        if axis not in self._ordered:
            return 1.0 * (lags == 0)
        steps = lags * (math.sqrt(3) / (_LENGTH * self._shape[axis]))
        return np.asarray((1 + steps) * np.exp(-steps))  # Matérn's, of smoothness 3/2.

    def __call__(self, rows: Any, columns: Any) -> Floats:
        first, second = self._idx[rows], self._idx[columns]
        tangent, product = np.zeros((len(first), len(second))), np.ones((len(first), len(second)))
        for axis, (directions, relevance) in enumerate(
            zip(self._directions, self._relevance, strict=True)
        ):
            (a, in_a), (b, in_b) = (
                np.unique(x[:, axis], return_inverse=True) for x in (first, second)
            )
            slices = self._of_slices(axis, a, b)[in_a][:, in_b]
            tangent += relevance * slices * (directions[rows] @ directions[columns].T)
            product *= 1 - relevance * (1 - slices)
        return np.asarray((1 - _PRODUCT) / self._relevance.sum() * tangent + _PRODUCT * product)

    def variances(self, rows: Any) -> Floats:
        """Return the diagonal at these `rows`."""
        squares = [np.sum(directions[rows] ** 2, axis=1) for directions in self._directions]
        return np.asarray(
            (1 - _PRODUCT) * np.average(squares, axis=0, weights=self._relevance) + _PRODUCT
        )


def _random_cells(parts: Parts, count: int, rng: np.random.Generator) -> Ints:
    """Return all cells if they are under twice `count`, and else that many random ones."""
    if math.prod(parts.shape) <= 2 * count:
        return rng.permutation(cells_of(np.ones(parts.shape, bool)))
    return rng.integers(parts.shape, size=(count, len(parts.shape)))


def _candidates(
    parts: Parts, count: int, excluded: Ints, among: Ints | None, rng: np.random.Generator
) -> Ints:
    shape = parts.shape
    cells = (
        _random_cells(parts, 4 * count + len(excluded), rng)
        if among is None
        else rng.permutation(among)
    )
    keys, firsts = np.unique(sortable(cells, shape), return_index=True)
    return cells[np.sort(firsts[~np.isin(keys, sortable(excluded, shape))])[:count]]


def _widths(parts: Parts, idx: Ints) -> Floats:
    """Return the widths of the intervals at `idx` over their mean, in units that all share."""
    if not parts.has_intervals:
        return np.ones(len(idx))
    low, high = parts.interval(idx, 0.68)
    widths = np.nan_to_num(np.abs(high - low))
    if parts.mixed_axis is not None:
        columns = idx[:, parts.mixed_axis]
        widths /= (np.bincount(columns, widths) / np.bincount(columns).clip(1))[columns] + 1e-300
    return widths / (widths.mean() or 1.0) + 1e-6


def suggest(parts: Parts, axes: LabelledAxes, n: Any, exclude: Any, among: Any) -> Any:
    """See `Model.suggest`. The model has these labelled `axes`, if any."""
    if (n := check_count(n, "n")) > _MOST_SUGGESTED:
        raise ValueError(
            f"n must be at most {_MOST_SUGGESTED}, got {n}; measure those, and fit again"
        )
    shape, rng = parts.shape, np.random.default_rng(0)
    nothing = np.zeros((0, len(shape)), np.int64)
    excluded = nothing if exclude is None else listed_cells(exclude, axes, shape, "exclude")
    allowed = None if among is None else listed_cells(among, axes, shape, "among")
    if allowed is not None and (allowed == UNKNOWN).any():
        row = int(np.argmax((allowed == UNKNOWN).any(axis=1)))
        raise ValueError(f"among has a label that the model lacks, in row {row}")
    excluded = excluded[(excluded != UNKNOWN).all(axis=1)]
    candidates = _candidates(parts, _CANDIDATES + n, excluded, allowed, rng)
    if not len(candidates):
        return shown_cells(candidates, axes)
    measured = nothing if parts.measured is None else parts.measured
    idx = np.vstack([candidates, _random_cells(parts, _REFERENCE, rng)[:_REFERENCE], measured])
    return shown_cells(candidates[_greedy(parts, idx, len(candidates), len(measured), n)], axes)


def _greedy(parts: Parts, idx: Ints, candidates: int, measured: int, n: int) -> list[int]:
    """Pick up to `n` of the first `candidates` cells of `idx`, whose last ones were `measured`."""
    kernel, unknown = _Kernel(parts, idx), len(idx) - measured
    choices, reference, given = slice(candidates), slice(candidates, unknown), slice(unknown, None)
    error = parts.facts.per_slice or (parts.report.held_out_error or 0.0) / parts.scale.unit
    noise = min(max(error**2 / 4, _LEAST_NOISE), 1.0)
    # Rows of `explained` are a root of the covariance that measurements have removed.
    explained, scales = np.zeros((measured + n, unknown)), np.ones(unknown)
    if measured:
        lower = np.linalg.cholesky(kernel(given, given) + noise * np.eye(measured))
        explained[:measured] = np.linalg.solve(lower, kernel(given, slice(unknown)))
    else:  # The calibration knows where the entries are scarce.
        scales = _widths(parts, idx) / np.sqrt(kernel.variances(slice(None)))
    across = kernel(choices, reference) - explained[:, choices].T @ explained[:, reference]
    across *= scales[reference]
    variances = kernel.variances(choices) - np.sum(explained[:, choices] ** 2, axis=0)
    noises, picked = noise / scales[choices] ** 2, list[int]()
    for row in range(measured, measured + min(n, candidates)):
        gains = np.einsum("ij,ij->i", across, across) / (variances.clip(0) + noises)
        gains[picked] = -1.0
        picked.append(best := int(gains.argmax()))
        covariances = kernel([best], slice(unknown))[0] - explained[:row, best] @ explained[:row]
        explained[row] = root = covariances / math.sqrt(max(variances[best], 0.0) + noises[best])
        across -= np.outer(root[choices], root[reference] * scales[reference])
        variances -= root[choices] ** 2
    return picked
