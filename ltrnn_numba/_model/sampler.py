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
from .linked_rows import LinkedRows
from .margins import Margins
from .parts import Parts
from .posterior import spreads_at, values_of_draws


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


class Sampler:
    """Draws `parts`, which have no codings, at the cells `idx`, (m, N).

    Some of those may be the channels of `discrete` columns. With a `table`, (n, p), in the terms'
    units, the cells are its gaps in row-major order, and its columns those of the `RowGaussian`.
    """

    def __init__(
        self, parts: Parts, idx: Ints, discrete: Sequence[Discrete], table: Floats | None = None
    ) -> None:
        calibration = parts.calibration
        assert calibration is not None
        self._idx, self._discrete, self._scale = idx, discrete, replace(parts.scale, chances=False)
        self._centres = centres = self._scale.apply(parts.at(idx), idx)
        scales, assigned = calibration.error_scale(idx, centres), [*calibration.by_column(idx)]
        self._grades = None if calibration.depths is None else calibration.depths[tuple(idx.T)]
        self._field = calibration.error_field or ErrorField.white(idx.shape[1])
        self._rows: LinkedRows | None = None
        if table is not None and (gaussian := calibration.row_gaussian) is not None:
            self._rows = LinkedRows(gaussian, table, [k for x in discrete for k in x.slices])
            self._field = self._field.independent_along(gaussian.axis)
            if gaussian.independent:
                self._field = ErrorField.white(idx.shape[1])
                assigned = self._rows.adjust(assigned, centres, scales)
        self._margins = Margins(assigned, centres, scales)
        self._unusual, self._root_of_unusual = _unusual_deviations(parts, idx)

    def draw(self, generators: Generators) -> Floats:
        """Return values in the caller's units. Discrete columns have the channels of one value."""
        from scipy.special import ndtr

        rng, rows = generators.parameters, self._rows
        means, deviations = self._margins.moments(rng)
        for at in (column.positions for column in self._discrete):  # They are probabilities.
            means[at], deviations[at] = self._centres[at], rows.given.deviations[at] if rows else 0
        means[self._unusual] += (
            rng.standard_normal(len(self._root_of_unusual)) @ self._root_of_unusual
        )
        if rows and rows.gaussian.independent:
            means += deviations * rows.regression_errors(rng)
        normals = self._field.draw(self._idx, self._grades, generators.noise)
        uniforms, inherited = ndtr(normals), np.zeros(len(means))
        picked = [
            self._pick(column, means, deviations, uniforms, inherited) for column in self._discrete
        ]
        errors = self._margins.standardised(uniforms)
        if rows:
            errors = rows.mixed(errors, inherited)
            uniforms = (
                ndtr(rows.mixed(normals, inherited)) if self._margins.have_masses else uniforms
            )
        values = self._scale.restore(means + deviations * errors, self._idx)
        values = self._scale.within_bounds(self._margins.on_support(values, uniforms))
        for column, channels in zip(self._discrete, picked, strict=True):
            values[column.positions] = channels
        return values

    def _pick(
        self,
        column: Discrete,
        means: Floats,
        deviations: Floats,
        uniforms: Floats,
        inherited: Floats,
    ) -> Floats:
        """Draw a discrete `column`, and add to the errors that later gaps have `inherited`."""
        kind, slices, at = column
        cells = self._idx[at.ravel()]
        probabilities = self._scale.restore(
            (means[at] + deviations[at] * inherited[at]).ravel(), cells
        )
        channels = kind.draw(probabilities.reshape(at.shape), uniforms[at[:, 0]])
        if self._rows:
            drawn = self._scale.apply(channels.ravel(), cells).reshape(at.shape)
            for k, gaps, errors in zip(
                slices, at.T, ((drawn - means[at]) / deviations[at]).T, strict=True
            ):
                self._rows.condition(k, gaps, errors, inherited)
        return channels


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
