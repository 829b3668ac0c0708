"""A scikit-learn transformer that fills a table's rows from what other rows showed."""

from collections import Counter
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils import validation

from .._base.blas import single_threaded_blas
from .._base.memory import require_memory
from .._base.timeline import Timeline
from .._base.warn import warn
from .._data import marks
from .._data.axes import Axes
from .._data.frames import is_frame, library_of
from .._data.hints import Hints, checked_marks
from .._data.kinds.kind import Kind, ObservedColumn
from .._data.kinds.library import KINDS, kind_of
from .._data.rules import Constraints
from .._model.sampler import Generators
from .._ring.entries import entries_of
from .._selection.column_kinds import bounds_of, for_column
from .._selection.rowwise import draw_rows, fill_rows, learn_rows
from .._types import Floats
from .by_column import check_bounds, with_positions
from .imputer_table import ClassEncoder
from .options import Options

_CELLS_AT_ONCE = 2**17
# Positive values whose last decile is this many times their first are fitted as logarithms.
_DECADES = 30.0


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill the NaN cells of each row from the rest of that row.

    `fit` learns how the columns vary together, by the race of `complete` among the estimators that
    need no other row: Gaussian mixtures, factor analysis, local kriging and extra trees.
    Like ``KNNImputer``, it may keep rows of `X`.
    Rows count as independent, as a pipeline needs. If they are steps in time and all are at hand,
    `complete` does better, since it also uses the rows around a gap.

    Parameters
    ----------
    bounds : "auto", (low, high), None or dict
        Limits for the fills. "auto" finds each column's own, such as 0 for amounts. A dict names
        columns, or gives their positions, and the others get "auto".
    kinds : str, dict or None
        What the columns hold, as for `solve`, except "total": that needs the rows around a gap.
        A frame's text and categories are classes. With text, the result is a frame.
    missing_value : float or list of float, optional
        The numbers that mark a gap, besides NaN. By default a customary mark such as -9999 does
        where it lies far outside its column in `fit`; ``()`` takes none.
    add_indicator : bool
        Add a column that is 1 at the gaps, for each column that had any in `fit`.
    sample_posterior : bool
        Draw the fills from their distribution, as `Model.sample` does, for multiple imputation.
        Each call of `transform` then gives another draw.
    seed : int or None
        For the choice of held-out cells, and for the draws.

    Attributes
    ----------
    n_features_in_ : int
    feature_names_in_ : ndarray of str, (n_features,)
        Only if `fit` was given named columns.
    indicator_ : sklearn.impute.MissingIndicator or None

    Examples
    --------
    >>> import numpy as np
    >>> celsius = np.linspace(-5, 30, 50)
    >>> imputer = Imputer().fit(np.column_stack([celsius, 32 + 1.8 * celsius]))
    >>> imputer.transform([[np.nan, 68.0]]).round(2)
    array([[20., 68.]])
    """

    __module__ = "ltrnn_numba"

    def __init__(
        self,
        *,
        bounds: Any = "auto",
        kinds: Any = "auto",
        missing_value: Any = None,
        add_indicator: bool = False,
        sample_posterior: bool = False,
        seed: int | None = 0,
    ) -> None:
        self.bounds = bounds
        self.kinds = kinds
        self.missing_value = missing_value
        self.add_indicator = add_indicator
        self.sample_posterior = sample_posterior
        self.seed = seed

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.non_deterministic = bool(self.sample_posterior)
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _table(self, X: Any, fitting: bool) -> Any:
        checks = {"dtype": [np.float64, np.float32], "ensure_all_finite": "allow-nan"}
        if is_frame(X) and (self._classes.labels or not hasattr(X, "iloc")):
            validation.validate_data(self, X, reset=fitting, skip_check_array=True)
            numbers = self._classes.numbers(X)
            single = {*map(str, getattr(X, "dtypes", [None]))} == {"Float32"}
            return validation.check_array(numbers.astype("f4") if single else numbers, **checks)
        if self._classes.labels:
            raise TypeError("X must be a frame, as in fit, since it holds text")
        X = np.ma.filled(X.astype(float), np.nan) if np.ma.isMaskedArray(X) else X
        return validation.validate_data(self, X, reset=fitting, copy=not fitting, **checks)

    def _learn_marks(self, table: Floats, coded: list[int]) -> None:
        """Learn each column's missing-value marks and its range, and replace the marks by NaN."""
        hints = Hints(missing=checked_marks(self.missing_value), frame=True)
        if hints.names_a_word:
            raise ValueError("missing_value must hold numbers; mark gaps in text with None")
        self._marks = marks.marks_by_column(table, hints, coded)
        self._marks = [[] if k in self._classes.labels else x for k, x in enumerate(self._marks)]
        self._ranges: dict[int, marks.Extremes] = {}
        before = table.copy()
        self._hide_marks(table)
        if hints.missing is None:
            readings = {k: x[x == x] for k, x in enumerate(table.T) if k not in coded}
            self._ranges = {k: marks.Extremes.of_readings(x) for k, x in readings.items() if len(x)}
            if len(marked := before[np.isnan(table) & ~np.isnan(before)]):
                warn(f"in X, {marks.taken_as_gaps(marks.counted(Counter(marked.tolist())), hints)}")

    def _hide_marks(self, table: Floats) -> None:
        """Replace missing-value marks by NaN. A new one is judged by the range that `fit` saw."""
        for k, column in enumerate(table.T):
            column_marks = self._marks[k] + (
                self._ranges[k].marks_among(column) if k in self._ranges else []
            )
            column[marks.equal_to(column, column_marks)] = np.nan

    def fit(self, X: Any, y: Any = None) -> "Imputer":
        """Learn from `X`, (n, p), which may have gaps itself. `y` is ignored."""
        options = Options(bounds=self.bounds, kinds=self.kinds, seed=self.seed)
        for name in ("add_indicator", "sample_posterior"):
            if not isinstance(flag := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, got {flag!r}")
        self._classes = ClassEncoder() if options.kinds is None else ClassEncoder.of(X)
        table = self._table(X, True).astype(float)
        labels = [x.label for x in library_of(X).columns_of(X)] if is_frame(X) else None
        self._names = labels if labels and all(isinstance(x, str) for x in labels) else None
        axes = Axes().changed(1, 2, role="variable", labels=labels)
        options = with_positions(options, axes, table.shape, self._classes.declared)[0]
        self._learn_marks(
            table, [k for k in range(table.shape[1]) if for_column(options.kinds, k) == "class"]
        )
        if not (known := ~np.isnan(table)).any():
            raise ValueError("X has no observed cell; at least one is needed")
        if len(empty := np.flatnonzero(~known.any(axis=0))):
            names = ", ".join(str(axes.headings[k] if axes.headings else k) for k in empty.tolist())
            warn(f"these columns of X have no value, so their gaps get 0: {names}")
        options = check_bounds(entries_of(table, known), options, axes)[0]
        kinds_and_bounds = [
            _kind_and_bounds(column, k, options, axes) for k, column in enumerate(table.T)
        ]
        self._kinds, self._low, self._high = (
            np.array(field) for field in zip(*kinds_and_bounds, strict=True)
        )  # type: ignore[assignment]
        numeric = np.array([kind.ordinal for kind in self._kinds])
        self._constraints = Constraints.of(table, numeric)
        self._logged = (
            numeric & [_spans_decades(x[x == x]) for x in table.T] & (options.kinds is not None)
        )
        self._high = np.where(
            self._logged, np.minimum(self._high, _DECADES * np.fmax.reduce(table)), self._high
        )
        channels = self._channels(table)
        width = channels.shape[1]
        require_memory(800 * width**2, f"relating {width:,} columns", "use complete")
        with single_threaded_blas():
            self._learned = learn_rows(channels, self._widths, options.seed, self.sample_posterior)
        self._rng = np.random.default_rng(options.seed) if self.sample_posterior else None
        self.indicator_ = None
        if self.add_indicator:
            indicator = MissingIndicator(error_on_new=False)
            self.indicator_ = indicator.set_output(transform="default").fit(table)
        return self

    @property
    def _widths(self) -> Any:
        return np.array([kind.width or 1 for kind in self._kinds])

    def _channels(self, table: Floats) -> Floats:
        if self._logged.any():  # A value that has no logarithm says nothing of the others.
            table, amounts = table.copy(), table[:, self._logged]
            table[:, self._logged] = np.log(np.where(amounts > 0, amounts, np.nan))
        if not any(kind.width for kind in self._kinds):
            return table
        rows = np.arange(len(table))
        parts = (
            k.encode(ObservedColumn(x, rows)).channels
            for k, x in zip(self._kinds, table.T, strict=True)
        )
        return np.hstack([*parts])

    def _values(self, channels: Floats) -> Floats:
        logs = np.repeat(self._logged, self._widths)
        channels[:, logs] = np.exp(np.minimum(channels[:, logs], np.log(np.finfo(float).max)))
        if all(kind.is_identity for kind in self._kinds):
            return channels
        parts = np.split(channels, np.cumsum(self._widths)[:-1], axis=1)
        rows = np.arange(len(channels))
        return np.column_stack([k.decode(x, rows) for k, x in zip(self._kinds, parts, strict=True)])

    def transform(self, X: Any) -> Any:
        """Return a copy of `X`, (m, p), with its gaps filled and its other cells unchanged."""
        validation.check_is_fitted(self, "_learned")
        self._hide_marks(table := self._table(X, False))
        bounds = np.array([self._low, self._high])
        whole = [
            k for k, kind in enumerate(self._kinds) if kind.rounds or (kind.discrete and self._rng)
        ]
        flags = self.indicator_ and self.indicator_.transform(table)
        gappy = np.flatnonzero(np.isnan(table).any(axis=1))
        step = max(256, _CELLS_AT_ONCE // table.shape[1])
        parameters_seed = self._rng and self._rng.integers(2**62)
        with single_threaded_blas():
            for at in (gappy[start : start + step] for start in range(0, len(gappy), step)):
                channels = self._channels(table[at])
                if self._rng is None:
                    fills = self._values(fill_rows(self._learned, channels))
                else:  # All batches of rows get the same draw of the parameters.
                    generators = Generators(np.random.default_rng(parameters_seed), self._rng)
                    fills = self._values(
                        draw_rows(self._learned, channels, [*self._kinds], generators)
                    )
                fills = fills.clip(self._low, self._high)
                fills = np.where(gaps := np.isnan(table[at]), fills, table[at])
                table[at] = self._constraints.enforce(fills, gaps, bounds, whole)
        table = table if flags is None else np.hstack([table, flags])
        if self._classes.labels:  # An array could hold text only as objects.
            asked = getattr(self, "_sklearn_output_config", {}).get(
                "transform", get_config()["transform_output"]
            )
            library = None if asked == "default" else asked
            # scikit-learn does not see the names in every library's frame.
            names = None if hasattr(self, "feature_names_in_") else self._names
            return self._classes.restored(table, X, [*self.get_feature_names_out(names)], library)
        return table

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the names of the columns of `transform`, as an array of str."""
        validation.check_is_fitted(self, "_learned")
        names = super().get_feature_names_out(input_features)
        if self.indicator_ is None:
            return names
        return np.concatenate([names, self.indicator_.get_feature_names_out(names)])


def _kind_and_bounds(
    values: Floats, at: int, options: Options, axes: Axes
) -> tuple[Kind, float, float]:
    """Return the kind of the column `at`, which has these `values`, and the limits of its fills."""
    name, bounds = for_column(options.kinds, at), for_column(options.bounds, at)
    if KINDS.get(name, Kind).whole:
        raise ValueError(
            f"kinds: {axes.heading(at)} is declared {name!r}, which needs the rows around a gap; "
            "use complete"
        )
    rows = np.flatnonzero(values == values)
    # The order of the rows is used only to recognise an angle.
    column = ObservedColumn(
        values[rows], rows, lambda: Timeline.along(values.shape, 0), timed=False
    )
    kind = kind_of(column, name or Kind.name, axes.heading(at), lambda k: f"row {rows[k]}")
    return Kind() if kind.is_identity else kind, *bounds_of(kind, column, bounds)


def _spans_decades(values: Floats) -> bool:
    """Return whether `values` are positive, span orders of magnitude, and are right-skewed."""
    if len(values) < 20 or values.min() <= 0:
        return False
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    return bool(high > _DECADES * low and high - middle > 2 * (middle - low))
