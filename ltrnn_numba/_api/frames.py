"""A frame or a series as a dataset, and a copy of it with its gaps filled."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import broadcast_mask, broadcast_weights, check_not_inverted, matching
from .._base.cells import RepeatedCell, distinct_weighted, sortable
from .._base.warn import warn
from .._data.added_rows import added_rows
from .._data.axes import Axes
from .._data.dataset import Dataset
from .._data.digits import rounded_like
from .._data.frames import library_of
from .._data.hints import Hints
from .._data.inference import infer_schema
from .._data.of_xarray import axis_of_index
from .._data.schema import Schema, some_of
from .._data.typed import TypedColumn
from .._task.problem import CELLS_PER_ENTRY, SMALL_GRID
from .._task.request import AUTO
from .._types import Bools, Floats, Shape
from .by_column import BY_NAME
from .job import Job, Result, View
from .long_gaps import Limit
from .options import Options

# Rows are missing if a step of time is this many times the median one.
_JUMP = 1.9


class Frame:
    """The columns of a pandas, polars or Arrow `table`. Those that are `numeric` have numbers."""

    def __init__(self, table: Any) -> None:
        self._table, self._library = table, library_of(table)
        self.columns: list[TypedColumn] = self._library.columns_of(self._table)
        self.numeric = [column for column in self.columns if column.numeric]
        self._is_series, self._rows = len(getattr(self._table, "shape", [0])) == 1, len(self._table)

    def matrix(self) -> tuple[Floats, Axes]:
        """Return the numbers as the frame's model has them, and the labels of their axes."""
        values = np.array([x.values for x in self.numeric]).reshape(len(self.numeric), self._rows).T
        axes = Axes().changed(0, 1, labels=getattr(self._table, "index", None))
        if self._is_series:
            return values.ravel(), axes
        return values, axes.changed(1, 2, role="variable", labels=[x.label for x in self.numeric])

    def mask(self, mask: Any, name: str) -> Bools:
        """Return the argument `name` for every cell, (rows, columns).

        Unless it has all the table's columns, "observed" hides no text.
        """
        numeric = [column.place for column in self.numeric]
        with matching(name):
            mask = self._library.aligned(mask, self._table, numeric)
        shape, width = (self._rows, len(self.columns)), np.shape(mask)[-1:]
        if self._is_series:
            return broadcast_mask(mask, shape[:1], name)[:, None]
        if not numeric or width == shape[1:] or (name == "where" and width != (len(numeric),)):
            return broadcast_mask(mask, shape, name)
        whole = np.full(shape, name == "observed")
        whole[:, numeric] = broadcast_mask(mask, (self._rows, len(numeric)), name)
        return whole

    def job(
        self,
        observed: Any,
        where: Any,
        hints: Hints,
        options: Options,
        limits: dict[Any, Limit],
        weights: Any = None,
    ) -> Job | None:
        """Return the job of filling the frame, or None if it has no cell."""
        if not self._rows or not self.columns:
            return None
        seen = None if observed is None else self.mask(observed, "observed")
        wanted = None if where is None else self.mask(where, "where")
        hints = _with_options(hints, options, self.columns[0].label if self._is_series else None)
        for column in (
            x for x in self.columns if x.type in ("text", "category") and x.content == "text"
        ):
            kind = options.kinds.get(column.label) if type(options.kinds) is dict else None
            if kind not in (None, AUTO, "class", "real"):
                raise ValueError(
                    f"kinds: column {column.label!r} is declared {kind!r}, but holds "
                    f"{column.type}; it can be 'class', or 'real' to be left as it is"
                )
        self._original, self._kept = self._table, self._rows_with_content()
        self._schema = schema = self._schema_for(seen, hints)
        if not _fits(options, schema.shape) and hints.keys is None and hints.step is None:
            # The options are about the matrix of the numbers.
            self._schema = schema = self._schema_for(seen, hints._replace(keys=(), left_alone=None))
        data = self._dataset(hints, None if weights is None else self._weights(weights))
        if wanted is not None:
            places = [column.place for column in schema.layout.values]
            data = data.within(
                self._per_cell(data, wanted[self._kept][:, places], hints.step is not None)
            )
        notes = schema.notes
        empty = schema.empty_columns(np.asarray(~np.isnan(schema.numbers).all(axis=0)), notes)
        if empty.any():
            data = data.wanting(np.resize(~empty, data.observed.shape))
        for note in (*notes, *self._absent_row_warnings(data)):
            warn(note)
        self._data, self._empty = data, empty
        self._added = None if hints.step is None else added_rows(schema, np.ones((), bool))
        unused = [x.label for x in self.columns if x not in schema.layout.values]
        limits = {_axis_key(key, data): limit for key, limit in limits.items()}
        return Job(data, options, limits, self._view(), unused)

    def _rows_with_content(self) -> Bools:
        """Return which rows count. A row without even a time is blank, as at the end of a file."""
        times = [
            x for x in (*self._library.index_of(self._table), *self.columns) if x.content == "date"
        ]
        blank = np.all([column.nulls for column in (*times, *self.columns)], axis=0)
        return np.asarray(~blank) if times and not blank.all() else np.ones(self._rows, bool)

    def _schema_for(self, seen: Bools | None, hints: Hints) -> Schema:
        """Read the table with the cells that were not `seen` as gaps."""
        kept, library = self._kept, self._library
        table = (
            self._original if kept.all() else library.taken(self._original, np.flatnonzero(kept))
        )
        columns, index = library.columns_of(table), library.index_of(table)
        for column in columns:
            column.words, column.heading = hints.words, column.heading or "value"
            if column.type == "text" and column.label in (hints.left_alone or ()):
                vars(column)["content"] = "text"
        columns = [column for column in columns if column.type != "other"]
        if not columns:
            raise TypeError("array has no numbers or classes to fill")
        if seen is not None:
            numbers = [x.place for x in self.numeric]
            values, known = self.matrix()[0].reshape(self._rows, -1), seen[:, numbers]
            check_not_inverted(values, (values == values) & known, (values == values) & ~known)
            # A mask of whole rows hides their readings, and not their keys.
            by_row = len(numbers) > 1 and (known == known[:, :1]).all()
            for column in (x for x in columns if not (by_row and x.numeric)):
                column.hide(~seen[kept, column.place])
        schema = infer_schema([*index, *columns], hints)
        if seen is not None:
            schema.numbers[~seen[kept][:, [x.place for x in schema.layout.values]]] = np.nan
        if (infinite := np.isinf(schema.numbers)).any():
            row, k = np.argwhere(infinite)[0]
            raise ValueError(
                f"array is infinite in row {row} of {schema.layout.values[k].name}; mark gaps "
                f"with NaN, or pass missing_value={schema.numbers[row, k]}"
            )
        if schema.wide and getattr(getattr(table, "columns", None), "nlevels", 1) > 1:
            axis = axis_of_index(table.columns[[x.place for x in schema.layout.values]], "column")
            if axis.role != "time" or schema.axes.time not in (None, len(schema.grid)):
                axis = schema.axes.each[-1]._replace(coordinates=axis.coordinates)
            each = *schema.axes.each[:-1], axis._replace(labels=schema.axes.each[-1].labels)
            schema.axes = schema.axes._replace(each=each)
        return schema

    def _weights(self, weights: Any) -> Floats:
        """Return the argument `weights` for each of the schema's numbers. Classes have the mean."""
        numeric, values = [column.place for column in self.numeric], self._schema.layout.values
        with matching("weights"):
            weights = self._library.aligned(weights, self._table, numeric)
        if np.shape(weights) == (self._rows, len(self.columns)):
            weights = np.asarray(weights)[:, numeric]
        elif np.shape(weights) == (self._rows,) and self._rows != len(numeric):
            weights = np.asarray(weights)[:, None]
        used, shown = (
            np.zeros((self._rows, len(numeric)), bool),
            [x.place in numeric for x in values],
        )
        columns = [numeric.index(x.place) for x in values if x.place in numeric]
        cells = np.flatnonzero(self._kept)[:, None], np.array(columns, np.int64)
        used[cells] = ~np.isnan(self._schema.numbers[:, shown])
        given = broadcast_weights(weights, used)
        out = np.full(self._schema.numbers.shape, given[used].mean() if used.any() else 1.0)
        out[:, shown] = given[cells]
        return out.ravel()

    def _dataset(self, hints: Hints, weights: Floats | None) -> Dataset:
        """Return the tensor: dense, unless it is a large list with few of its cells."""
        schema = self._schema
        cells, values = schema.cells(), schema.numbers.ravel()
        known, shape = ~np.isnan(values), schema.shape
        # Stamps that count for one step, and a repeated time, give that cell their mean.
        pooled = hints.duplicates == "error" and (hints.keys is None or hints.step is not None)
        try:
            idx, means, weights = distinct_weighted(
                cells[known],
                values[known],
                None if weights is None else weights[known],
                shape,
                "mean" if pooled else hints.duplicates,
            )
        except RepeatedCell as error:
            labels = (
                str((x.labels or ())[k])
                for x, k in zip(schema.axes.each, error.args[2], strict=True)
            )
            raise ValueError(
                f"keys do not tell the rows apart: ({', '.join(labels)}) has several values; name "
                "more keys, or pass duplicates='mean' or duplicates='last'"
            ) from None
        if hints.step is None and math.prod(shape) > max(SMALL_GRID, CELLS_PER_ENTRY * len(cells)):
            listed = np.concatenate([idx, cells[~known]])
            _, firsts = np.unique(sortable(listed, shape), return_index=True)
            values = np.append(means, values[~known])[firsts]
            data = schema.dataset(values, ~np.isnan(values), listed[firsts])
        else:
            values = np.full(shape, np.nan)
            values[tuple(idx.T)] = means
            data = schema.dataset(values, ~np.isnan(values))
        if weights is None:
            return data
        per_cell = np.ones(values.shape)
        per_cell[data.observed] = weights  # Both are in row-major order.
        return replace(data, weights=per_cell)

    def _places(self, data: Dataset, idx: Any) -> Any:
        """Return where the rows at `idx` have their values among those of `data`, (rows, V)."""
        width = len(self._schema.layout.values)
        numbers = width * np.ravel_multi_index(tuple(idx.T), self._schema.grid)[
            :, None
        ] + np.arange(width)
        if data.cells is None:
            return numbers
        return np.searchsorted(np.ravel_multi_index(tuple(data.cells.T), data.shape), numbers)

    def _per_cell(self, data: Dataset, by_row: Bools, otherwise: bool) -> Bools:
        places, mask = self._places(data, self._schema.idx), np.full(data.observed.size, otherwise)
        mask[places] = False
        mask[places[by_row]] = True
        return mask.reshape(data.observed.shape)

    def _absent_row_warnings(self, data: Dataset) -> list[str]:
        """Return a warning if the frame lacks rows, which the command or `step` would add."""
        schema, axes = self._schema, self._schema.axes
        if schema.step is not None:
            return []
        numeric = [x for x in schema.layout.values if not x.classes]
        if len(schema.keys) > 1 and len(numeric) <= 1:
            rows = len(np.unique(sortable(schema.idx, schema.grid)))
            exist = np.count_nonzero(schema.exists) * math.prod(schema.grid) // schema.exists.size
            if exist > rows:
                advice = (
                    "reindex it, or call solve" if axes.time is None else "pass step, or reindex it"
                )
                return [
                    f"the frame lacks rows for {exist - rows:,} combinations of "
                    f"{some_of([key.name for key in schema.keys])}. Only its own rows are filled; "
                    f"to fill those too, {advice}"
                ]
        if axes.time is not None and axes.each[axes.time].unit_seconds and data.observed.all():
            steps = np.diff(axes.each[axes.time].coordinates[0])
            if (
                len(steps)
                and axes.time < len(schema.keys)
                and steps.max() > _JUMP * np.median(steps)
            ):
                return [
                    "the frame has no empty cell, but lacks rows for some times; step adds them"
                ]
        return []

    def _rows_out(self) -> tuple[Any, Bools, Any]:
        """Return, for each row of the result, its cell, whether it has one, and its source.

        The source is a row of the table. Higher numbers stand for added rows.
        """
        idx = np.zeros((self._rows, self._schema.idx.shape[1]), np.int64)
        sources = np.arange(self._rows)
        idx[self._kept] = self._schema.idx
        if (added := self._added) is None:
            return idx, self._kept, sources
        kept = np.flatnonzero(self._kept)
        sources = added._replace(before=np.append(kept, kept[-1] + 1)[added.before]).order(
            self._rows
        )
        keyed = np.append(self._kept, np.ones(len(added.cells), bool))
        return np.concatenate([idx, added.cells])[sources], keyed[sources], sources

    def _view(self) -> View:
        """Return the frame's numbers, or else its classes, with their cells in the dataset."""
        values, (idx, keyed, sources) = self._schema.layout.values, self._rows_out()
        slices = {column.place: k for k, column in enumerate(values) if not self._empty[k]}
        shown: list[Any] = self.numeric or values
        firsts = len(values) * np.ravel_multi_index(tuple(idx.T), self._schema.grid)
        positions = np.full((len(idx), len(shown)), -1)
        numbers = np.full((len(idx), len(shown)), np.nan)
        for k, column in enumerate(shown):
            if column.place in slices:
                positions[keyed, k] = firsts[keyed] + slices[column.place]
                numbers[keyed & (sources < self._rows), k] = self._schema.numbers[
                    :, slices[column.place]
                ]
            elif all(column.place != x.place for x in values):
                numbers[sources < self._rows, k] = column.values
        if self._is_series:
            return View(positions[:, 0], numbers[:, 0])
        return View(
            positions, numbers, next((k for k, x in enumerate(shown) if x.place != k), None)
        )

    def refill(self, result: Result | None) -> Any:
        """Return a copy of the table with the values of `result` in its gaps."""
        if result is None:
            return self._library.with_cells(self._table, {}, self._table)
        schema, data, (idx, keyed, sources) = self._schema, self._data, self._rows_out()
        table, listed = self._table, sources < self._rows
        if self._added is not None and not listed.all():
            kept = np.flatnonzero(self._kept)
            rows = {
                x.place: np.append(np.arange(self._rows), kept[at])[sources]
                for x, at in self._added.examples.items()
            }
            stamps = {column.place: cells for column, cells in self._added.stamps.items()}
            table = self._library.with_rows(table, rows, ~listed, stamps)
        # A gap's cell may be observed, in another row that counts for the same step.
        values = np.where(data.observed, data.values, np.nan)
        if result.values is not None:
            values[result.gaps] = result.values[result.gaps]
        cells = values.ravel()[self._places(data, idx[keyed])]
        gaps = np.ones(cells.shape, bool)
        gaps[listed[keyed]] = np.isnan(schema.numbers)
        gaps |= result.replaced.ravel()[self._places(data, idx[keyed])]
        fills: dict[int, tuple[Bools, Any]] = {}
        for k, column in enumerate(schema.layout.values):
            changed = keyed.copy()
            numeric = getattr(column, "numeric", False) and not column.classes
            changed[keyed] = gaps[:, k] & (numeric | ~np.isnan(cells[:, k]))
            if changed.any():
                new = cells[changed[keyed], k]
                fills[column.place] = changed, new if numeric else _labels(column, new)
        return self._library.with_cells(table, fills, self._table)


def _labels(column: Any, numbers: Floats) -> list[Any]:
    """Return the fills of a column of text: its classes, or else numbers that are spelt out."""
    if column.classes:
        return [column.classes[int(number)] for number in numbers.tolist()]
    point = "," if any("," in cell and "." not in cell for cell in column.sample) else "."
    fills = rounded_like(numbers, column.rough()[~np.isnan(column.rough())])
    return [repr(fill).replace(".", point) for fill in fills.tolist()]


def _with_options(hints: Hints, options: Options, series: Any) -> Hints:
    """Return `hints` with what the options say of the columns. A `series` has this name."""
    by_name = [x for x in (getattr(options, name) for name in BY_NAME) if type(x) is dict]
    kinds = options.kinds if type(options.kinds) is dict else {series: options.kinds}
    return hints._replace(
        named=[label for option in by_name for label in option],
        classes=[label for label, kind in kinds.items() if kind == "class"],
        left_alone=None
        if options.kinds is None
        else [x for x, kind in kinds.items() if kind == "real"],
        duplicates=options.duplicates,
    )


def _fits(options: Options, shape: Shape) -> bool:
    """Return whether the options that describe axes can apply to `shape`."""
    if isinstance(options.terms, dict) or options.warm_start is not None:
        return True
    tied = options.reshape not in (None, AUTO) or getattr(options.smooth, "covariances", None)
    return not tied and (options.smooth in (None, AUTO) or len(options.smooth) == len(shape))


def _axis_key(key: Any, data: Dataset) -> Any:
    """Return the axis of `data` that a key of `max_gap` names, which may be one of the frame's."""
    return (
        key
        if key in data.axes.names
        else {0: None, "index": None, 1: -1, "columns": -1}.get(key, key)
    )
