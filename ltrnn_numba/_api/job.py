"""The filling of one dataset: from its gaps to entries, and from a model to the fills."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.cells import cells_of, sortable
from .._data.dataset import Dataset
from .._model.codings import Lookup
from .._model.parts import MOST_MEASURED, Parts
from .._model.tensor import CompletedTensor
from .._ring.entries import Entries, distinct_entries, entries_of
from .._selection.model import check_kinds
from .._selection.row_rules import with_row_rules
from .._task.request import AUTO, REPLACE, Context
from .._types import Bools, Floats, Ints, Shape
from .by_column import with_positions
from .description import checksum_of, description_of, with_labels
from .long_gaps import Limit, too_long
from .options import Options

# With fewer gaps than this share, predicting each is cheaper than building the tensor.
_FEW_GAPS = 0.1


class Needs(NamedTuple):
    """Whether the caller will read the `model`, or at least its `error`."""

    model: bool = False
    error: bool = False


class View(NamedTuple):
    """The matrix that a frame's model shows: the frame's `values`, with NaN at the gaps.

    Each has the row-major number of its cell in the dataset among the `positions`, or else -1.
    From the column `first_shifted` on, if any, the frame has other columns at these positions.
    """

    positions: Ints
    values: Floats
    first_shifted: int | None = None


class Result(NamedTuple):
    """The `values` for the `gaps` of a dataset, the gaps that are `left` open, and the `model`.

    Those of the gaps that were `replaced` held outliers. `parts` are those of the job's own data.
    """

    values: Floats | None
    gaps: Bools
    left: Bools
    model: Any
    replaced: Bools
    parts: Parts | None = None


class Job:
    """A dataset as it is to be fitted, `data`, with its `options`.

    Its model describes the dataset that was `given`, or else a `view` of that.
    """

    def __init__(
        self,
        given: Dataset,
        options: Options,
        limits: dict[Any, Limit],
        view: View | None = None,
        unused: Sequence[Any] = (),
    ) -> None:
        began, self._given, self._view = time.perf_counter(), given, view
        data, self._positions = given, None
        if given.compound_axis is not None and _may_merge_axes(given, options, limits):
            data, self._positions = given.with_compound_axis_merged()
        self.options, axes = with_positions(options, data.axes, data.shape, data.declared, unused)
        if limits and data.cells is not None:
            raise ValueError("max_gap needs a time or a grid, and this table is a sparse list")
        if limits and (long := too_long(~data.observed, limits, axes, data.present)).any():
            data = data.wanting(~long)
        self.data = replace(data, axes=axes)
        self.gaps = self.data.gaps
        self.seconds_spent = time.perf_counter() - began

    @property
    def shown_shape(self) -> Shape:
        """The shape of its model."""
        return self._given.shape if self._view is None else self._view.values.shape

    def entries(self) -> Entries:
        """Return the cells that a fit learns from."""
        data = self.data
        if data.cells is None:
            return entries_of(data.values, data.readings, data.weights)
        listed = data.cells[data.readings], data.values[data.readings]
        weights = None if data.weights is None else data.weights[data.readings]
        return distinct_entries(data.shape, *listed, weights, self.options.duplicates)

    @property
    def may_change(self) -> bool:
        """Whether it has gaps to fill, or may have outliers to replace."""
        return self.options.outliers == REPLACE or bool(self.gaps.any())

    @property
    def where(self) -> Bools | None:
        """The cells for which the settings are chosen: for a table, only those that have a row."""
        data = self.data
        masks = (data.wanted, data.present, None if data.ignored is None else ~data.ignored)
        given_masks = [mask for mask in masks if mask is not None and data.cells is None]
        return np.logical_and.reduce(given_masks) if given_masks else None

    def finish(
        self,
        parts: Parts | None,
        conclude: Callable[[Parts], CompletedTensor] = CompletedTensor,
    ) -> Result:
        """Return the values of `parts` at the gaps, and the model that `conclude` makes of them."""
        data, values, model, replaced = self.data, None, None, self.to_replace(parts)
        data, gaps = data.with_gaps_at(replaced), self.gaps | replaced
        if parts is None:
            check_kinds(self.entries(), self.options, Context(data.axes, whole=data.cells is None))
        else:
            parts = parts._replace(facts=with_labels(parts.facts._replace(marks=data.marks), data))
            if parts.report.status != "interrupted":
                values = self._values(parts, gaps)
                parts, values = with_row_rules(parts, values, data, self.options)
            if parts.learned is not None and "terms" in parts.learned:
                source = description_of(data) | {"checksum": checksum_of(self.data)}
                parts = parts._replace(learned=parts.learned | {"data": source})
            shown, count = self._shown(parts)
            model = conclude(shown._replace(facts=shown.facts._replace(entries=count)))
        return self.result(values, replaced)._replace(model=model, parts=parts)

    def result(self, values: Floats | None, replaced: Bools | None = None) -> Result:
        """Return these `values` of the gaps and of any `replaced` outliers, as given at first."""
        replaced = np.zeros(self.gaps.shape, bool) if replaced is None else replaced
        gaps = self.gaps | replaced
        if (positions := self._positions) is not None:
            gaps, replaced = (x.ravel()[positions] & (positions >= 0) for x in (gaps, replaced))
            values = None if values is None else values.ravel()[positions]
        return Result(values, gaps, ~self._given.observed & ~gaps, None, replaced)

    def to_replace(self, parts: Parts | None) -> Bools:
        """Return the outliers of `parts` that are to be filled like gaps."""
        data, wrong = self.data, np.zeros(self.gaps.shape, bool)
        if parts is None or parts.outliers is None or self.options.outliers != REPLACE:
            return wrong
        if data.cells is None:
            wrong[tuple(parts.outliers.T)] = True
        else:
            wrong = np.isin(sortable(data.cells, data.shape), sortable(parts.outliers, data.shape))
        return wrong if data.wanted is None else wrong & data.wanted

    def _values(self, parts: Parts, gaps: Bools) -> Floats:
        cells = self.data.cells
        if cells is None and np.count_nonzero(gaps) > _FEW_GAPS * gaps.size:
            return parts.dense()
        values = np.zeros(gaps.shape, complex if parts.is_complex else float)
        values[gaps] = parts.at(cells_of(gaps) if cells is None else cells[gaps])
        return values

    def _shown(self, parts: Parts) -> tuple[Parts, int]:
        """Return `parts` as a model of the caller's own cells, and how many of those are known."""
        positions, values = self._positions, np.array(np.nan)
        count = int(np.count_nonzero(self.data.observed))
        if self._view is not None:
            viewed, values, first_shifted = self._view
            parts = parts._replace(facts=parts.facts._replace(first_shifted=first_shifted))
            count = int(np.count_nonzero(values == values))
            positions = (
                viewed if positions is None else np.where(viewed < 0, -1, positions.ravel()[viewed])
            )
        shape = parts.shape if positions is None else positions.shape
        if count <= MOST_MEASURED:
            known = self._given.observed if self._view is None else values == values
            parts = parts._replace(measured=cells_of(known) if known.shape == shape else None)
        if positions is None or _is_identity(positions, parts.shape):
            return parts, count
        terms = parts.choices.terms and {"inner": list(parts.shape)} | parts.choices.terms
        parts = parts._replace(choices=parts.choices._replace(terms=terms))
        if parts.outliers is not None:
            numbers = np.ravel_multi_index(tuple(parts.outliers.T), parts.shape)
            parts = parts._replace(outliers=cells_of(np.isin(positions, numbers)))
        return parts.through(Lookup.of(positions, values, parts.shape)), count


def _may_merge_axes(data: Dataset, options: Options, limits: dict[Any, Limit]) -> bool:
    """Return whether axes such as year and month may be merged, as no option refers to them."""
    free = all(setting in (None, AUTO) for setting in (options.smooth, options.reshape, options.d))
    repeated = isinstance(options.terms, dict) and options.terms.get("shape") != list(data.shape)
    reordered = data.compound_axis is not None and len(data.compound_axis.axes) == 1
    return reordered or (
        options.terms is not None and (free or repeated) and limits.keys() <= {None, "time"}
    )


def _is_identity(positions: Ints, shape: tuple[int, ...]) -> bool:
    return positions.shape == shape and np.array_equal(
        positions.ravel(), np.arange(math.prod(shape))
    )
