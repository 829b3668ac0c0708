"""Draw the tensor that a model's terms sum to, jointly at some cells, around its fills.

A draw adds to each fill an error of the calibrated scale and shape. The errors are correlated along
the axes by an `ErrorField`, and between the columns of a table by a `RowGaussian`. The method page
of the manual derives it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.cells import by_slice
from .._data.kinds.kind import Kind
from .._types import Floats, Ints
from .error_field import ErrorField
from .parts import Parts
from .posterior import spreads_at, values_of_draws
from .residual_distribution import ResidualDistribution
from .row_gaussian import Conditional, RowGaussian

# A deviation is drawn with at least these degrees of freedom, so that the draws have a variance.
_LEAST_FREEDOM = 10.0
# The last indicator of a class follows from the others, and has next to no innovation to pass on.
_LEAST_OWN_WEIGHT = 0.05
# A blend has more parameters than a linear regression, and this many times its sampling error.
_OF_BLEND = 2.0


class Discrete(NamedTuple):
    """A column of a discrete `kind`: its `slices`, and its cells' `positions`, (m, width)."""

    kind: Kind
    slices: range
    positions: Ints


def discrete_columns(kinds: Sequence[Kind], channels: Ints) -> list[Discrete]:
    """Return the discrete ones among columns of these `kinds`, given each cell's slice."""
    widths = [kind.width or 1 for kind in kinds]
    by_channel = by_slice(channels, sum(widths))
    return [
        Discrete(kind, range(end - width, end), np.column_stack(by_channel[end - width : end]))
        for kind, end, width in zip(kinds, np.cumsum(widths).tolist(), widths, strict=True)
        if kind.discrete and len(by_channel[end - 1])
    ]


class Generators(NamedTuple):
    """The sources of the `parameters` of a draw, which all its rows share, and of its `noise`."""

    parameters: np.random.Generator
    noise: np.random.Generator


class Margins:
    """The distribution of each cell alone, from the rows and distributions that are `assigned`.

    The `centres` and the `scales` of the errors are in the terms' units.
    """

    def __init__(
        self, assigned: Sequence[tuple[Ints, ResidualDistribution]], centres: Floats, scales: Floats
    ) -> None:
        self._groups = [(rows, x, x.bins(centres[rows])) for rows, x in assigned]
        self._centres, self._scales = centres, scales

    def moments(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw each cell's mean and deviation, which finitely many residuals leave uncertain."""
        means, deviations = self._centres.copy(), self._scales.copy()
        for rows, distribution, bins in self._groups:
            shifts, counts = distribution.means, np.maximum(distribution.counts, _LEAST_FREEDOM)
            if len(counts) > 1:  # The error of the common mean is the field's, or the regression's.
                errors = (
                    distribution.deviations * rng.standard_normal(len(counts)) / np.sqrt(counts)
                )
                shifts = shifts + errors - np.average(errors, weights=counts)
            means[rows] += self._scales[rows] * shifts[bins]
            deviations[rows] *= (distribution.deviations * np.sqrt(counts / rng.chisquare(counts)))[
                bins
            ]
        return means, deviations

    def standardised(self, uniforms: Floats) -> Floats:
        """Return the quantiles at `uniforms` of errors with the mean 0 and the variance 1."""
        out = np.zeros(len(uniforms))
        for rows, distribution, bins in self._groups:
            count = distribution.quantiles.shape[1]
            ranks = (uniforms[rows] * count).astype(np.int64).clip(max=count - 1)
            out[rows] = distribution.quantiles[bins, ranks]
        return out

    @property
    def have_masses(self) -> bool:
        """Whether any has a point mass."""
        return any(distribution.masses.any() for _, distribution, _ in self._groups)

    def on_support(self, values: Floats, uniforms: Floats) -> Floats:
        """Round `values` of whole numbers, and put those with extreme `uniforms` on point masses."""
        for rows, distribution, bins in self._groups:
            if distribution.whole:
                values[rows] = np.rint(values[rows])
            if distribution.masses.any():
                (low, high), masses = distribution.ends, distribution.masses[:, bins]
                values[rows] = values[rows].clip(low, high)
                values[rows[uniforms[rows] < masses[0]]] = low
                values[rows[uniforms[rows] > 1 - masses[1]]] = high
        return values


class Sampler:
    """Draws `parts`, which have no codings, at the cells `idx`, (m, N).

    Some of those may be the channels of `discrete` columns. With a `table`, (n, p), of the terms'
    units, the cells are its gaps in row-major order, and its columns those of the `RowGaussian`.
    """

    def __init__(
        self, parts: Parts, idx: Ints, discrete: Sequence[Discrete], table: Floats | None = None
    ) -> None:
        calibration = parts.calibration
        assert calibration is not None
        self._idx, self._discrete, self._scale = idx, discrete, replace(parts.scale, chances=False)
        centres = self._scale.apply(parts.at(idx), idx)
        scales, assigned = calibration.error_scale(idx, centres), [*calibration.by_column(idx)]
        self._field = calibration.error_field or ErrorField.white(idx.shape[1])
        self._grades = None if calibration.depths is None else calibration.depths[tuple(idx.T)]
        self._gaussian = None if table is None else calibration.row_gaussian
        self._order: list[int] = []
        if table is not None and (gaussian := self._gaussian) is not None:
            first = [k for column in discrete for k in column.slices]
            self._order = [*dict.fromkeys([*first, *range(table.shape[1])])]
            self._gaps, self._given = np.isnan(table), gaussian.conditional(table, self._order)
            self._field = (
                ErrorField.white(idx.shape[1])
                if gaussian.independent
                else self._field.independent_along(gaussian.axis)
            )
            assigned = _with_gaussian_columns(
                assigned, centres, scales, gaussian, self._given, self._gaps
            )
        self._margins = Margins(assigned, centres, scales)
        self._unusual, self._deviations = _unusual_deviations(parts, idx)

    def draw(self, generators: Generators) -> Floats:
        """Return values in the caller's units. Discrete columns have the channels of one value."""
        from scipy.special import ndtr

        rng, normals = (
            generators.parameters,
            self._field.draw(self._idx, self._grades, generators.noise),
        )
        means, deviations = self._margins.moments(rng)
        uniforms = ndtr(normals)
        innovations = self._margins.standardised(uniforms)
        means[self._unusual] += rng.standard_normal(len(self._deviations)) @ self._deviations
        if self._gaussian is not None and self._gaussian.independent:
            errors = self._gaussian.regression_errors(self._given.completed, rng)
            flexible = ~np.isin(np.arange(errors.shape[1]), [*self._gaussian.distributions])
            means += deviations * (errors * np.where(flexible, _OF_BLEND, 1.0))[self._gaps]
        # What the columns that were drawn earlier add to each cell's standardised error.
        inherited, picked = np.zeros(len(means)), []
        for kind, slices, positions in self._discrete:
            cells, flat = self._idx[positions.ravel()], positions.ravel()
            probabilities = self._scale.restore((means + deviations * inherited)[flat], cells)
            picked.append(
                kind.draw(probabilities.reshape(positions.shape), uniforms[positions[:, 0]])
            )
            drawn = self._scale.apply(picked[-1].ravel(), cells).reshape(positions.shape)
            for k, at, channel in (
                zip(slices, positions.T, drawn.T, strict=True) if self._order else ()
            ):
                surprise = (channel - means[at]) / self._given.deviations[at] - inherited[at]
                innovations[at] = normals[at] = surprise / self._given.own_weights[at].clip(
                    _LEAST_OWN_WEIGHT
                )
                self._pass_on([k], innovations, inherited)
        if self._order:
            others = self._order[sum(len(column.slices) for column in self._discrete) :]
            if self._margins.have_masses:
                uniforms = ndtr(
                    self._given.own_weights * normals
                    + self._pass_on(others, normals, inherited.copy())
                )
            innovations = self._given.own_weights * innovations + self._pass_on(
                others, innovations, inherited
            )
        values = self._scale.restore(means + deviations * innovations, self._idx)
        values = self._scale.within_bounds(self._margins.on_support(values, uniforms))
        for column, channels in zip(self._discrete, picked, strict=True):
            values[column.positions] = channels
        return values

    def _pass_on(self, columns: Sequence[int], innovations: Floats, inherited: Floats) -> Floats:
        """Add the `innovations` of some `columns` to the later gaps of their rows, in place."""
        for sources, targets, weights in (self._given.links[k] for k in columns):
            inherited[targets] += weights * innovations[sources]
        return inherited


def _with_gaussian_columns(
    assigned: list[tuple[Ints, ResidualDistribution]],
    centres: Floats,
    scales: Floats,
    gaussian: RowGaussian,
    given: Conditional,
    gaps: np.ndarray,
) -> list[tuple[Ints, ResidualDistribution]]:
    """Give the columns that are drawn from the `gaussian` its `centres`, `scales` and residuals."""
    columns = np.nonzero(gaps)[1]
    taken, by_column = np.isin(columns, [*gaussian.distributions]), by_slice(columns, gaps.shape[1])
    centres[taken], scales[taken] = given.completed[gaps][taken], given.deviations[taken]
    others = [(rows[~taken[rows]], distribution) for rows, distribution in assigned]
    return others + [(by_column[k], x) for k, x in gaussian.distributions.items()]


def _unusual_deviations(parts: Parts, idx: Ints) -> tuple[Ints, Floats]:
    """Return the u cells at which posterior draws differ unusually, and a root, (r, u), of that."""
    assert parts.calibration is not None
    spreads = spreads_at(parts.sampled, idx)
    shares = parts.calibration.unusual_share(spreads)
    unusual = np.flatnonzero(shares)
    roots = [np.zeros((0, len(unusual)))]
    for term in parts.sampled if len(unusual) else ():
        values = np.array([*values_of_draws(term, idx[unusual])])
        roots.append(values - values.mean(axis=0))
    root = np.vstack(roots)
    return unusual, root * (shares * spreads)[unusual] / np.linalg.norm(root, axis=0)
