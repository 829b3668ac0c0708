"""A scikit-learn transformer that fills a table's rows from what other rows showed."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils import validation

from .._base.axes import Axes
from .._base.blas import single_threaded_blas
from .._base.memory import require_memory
from .._base.timeline import Timeline
from .._base.warn import warn
from .._entries.entries import entries_of
from .._kinds.kind import Column, Kind
from .._kinds.library import KINDS, kind_of
from .._selection.meaning import bounds_of, for_column
from .._selection.new_rows import learn
from .._types import Floats
from .by_column import placed, within_reason
from .frames.texts import Texts
from .options import Options

_CELLS_AT_ONCE = 2**17


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill the NaN cells of each row from the rest of that row.

    `fit` learns how the columns vary together, as a blend of Gaussian mixtures, similar rows and
    extra trees that is chosen on held-out cells. Like ``KNNImputer``, it may keep rows of `X`.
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
    add_indicator : bool
        Add a column that is 1 at the gaps, for each column that had any in `fit`.
    seed : int or None
        For the choice of held-out cells.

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

    # What a pickle from before these options lacks.
    kinds, add_indicator, indicator_, _texts = "auto", False, None, Texts()
    _kinds: tuple[Kind, ...] = ()

    def __init__(
        self,
        *,
        bounds: Any = "auto",
        kinds: Any = "auto",
        add_indicator: bool = False,
        seed: int | None = 0,
    ) -> None:
        self.bounds = bounds
        self.kinds = kinds
        self.add_indicator = add_indicator
        self.seed = seed

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _table(self, X: Any, fitting: bool) -> Any:
        checks = {"dtype": [np.float64, np.float32], "ensure_all_finite": "allow-nan"}
        if self._texts.levels:
            validation.validate_data(self, X, reset=fitting, skip_check_array=True)
            return validation.check_array(self._texts.numbers(X), **checks)
        X = np.ma.filled(X.astype(float), np.nan) if np.ma.isMaskedArray(X) else X
        return validation.validate_data(self, X, reset=fitting, copy=not fitting, **checks)

    def fit(self, X: Any, y: Any = None) -> "Imputer":
        """Learn from `X`, (n, p), which may have gaps itself. `y` is ignored."""
        options = Options(bounds=self.bounds, kinds=self.kinds, seed=self.seed)
        if not isinstance(self.add_indicator, bool | np.bool_):
            raise TypeError(f"add_indicator must be True or False, got {self.add_indicator!r}")
        self._texts = Texts() if options.kinds is None else Texts.of(X)
        table = self._table(X, True).astype(float)
        if not (known := ~np.isnan(table)).any():
            raise ValueError("X has no observed cell; at least one is needed")
        axes = Axes(labels=[None, getattr(X, "columns", None)], columns=1)
        if len(empty := np.flatnonzero(~known.any(axis=0))):
            names = ", ".join(str(axes.headings[k] if axes.headings else k) for k in empty.tolist())
            warn(f"these columns of X have no value, so their gaps get 0: {names}")
        options = placed(options, axes, table.shape, self._texts.declared)[0]
        options = within_reason(entries_of(table, known), options, axes)[0]
        found = [_meaning(own, k, options, axes) for k, own in enumerate(table.T)]
        self._kinds, self._low, self._high = (np.array(own) for own in zip(*found, strict=True))  # type: ignore[assignment]
        channels = self._channels(table)
        known, width = ~np.isnan(channels), channels.shape[1]
        require_memory(800 * width**2, f"relating {width:,} columns", "use complete")
        self._centre, self._spread = np.array([_scale(own[own == own]) for own in channels.T]).T
        with single_threaded_blas():
            rng = np.random.default_rng(options.seed)
            self._blend = learn(self._standard(channels), known, self._widths, rng)
        self.indicator_ = None
        if self.add_indicator:
            indicator = MissingIndicator(error_on_new=False)
            self.indicator_ = indicator.set_output(transform="default").fit(table)
        return self

    @property
    def _widths(self) -> Any:
        return np.array([own.width or 1 for own in self._kinds])

    def _channels(self, table: Floats) -> Floats:
        if not any(own.width for own in self._kinds):
            return table
        rows = np.arange(len(table))
        parts = (
            k.encode(Column(x, rows)).channels for k, x in zip(self._kinds, table.T, strict=True)
        )
        return np.hstack([*parts])

    def _values(self, channels: Floats) -> Floats:
        if all(own.idle for own in self._kinds):
            return channels
        parts, rows = (
            np.split(channels, np.cumsum(self._widths)[:-1], axis=1),
            np.arange(len(channels)),
        )
        return np.column_stack([k.decode(x, rows) for k, x in zip(self._kinds, parts, strict=True)])

    def _standard(self, table: Floats) -> Floats:
        # A column that never varied says nothing of the others, whatever it holds now.
        return (table - self._centre) / np.where(self._spread > 0, self._spread, np.inf)

    def transform(self, X: Any) -> Any:
        """Return a copy of `X`, (m, p), with its gaps filled and its other cells unchanged."""
        validation.check_is_fitted(self, "_blend")
        table = self._table(X, False)
        flags = self.indicator_ and self.indicator_.transform(table)
        gappy = np.flatnonzero(np.isnan(table).any(axis=1))
        step = max(256, _CELLS_AT_ONCE // table.shape[1])
        with single_threaded_blas():
            for at in (gappy[start : start + step] for start in range(0, len(gappy), step)):
                rows = self._standard(self._channels(table[at]))
                fills = sum(weight * fill(rows) for weight, fill in self._blend)
                fills = self._values(self._centre + self._spread * fills).clip(
                    self._low, self._high
                )
                table[at] = np.where(np.isnan(table[at]), fills, table[at])
        table = table if flags is None else np.hstack([table, flags])
        if self._texts.levels:  # An array could hold text only as objects.
            return self._texts.restored(table, X, self.get_feature_names_out())
        return table

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the names of the columns of `transform`, as an array of str."""
        validation.check_is_fitted(self, "_blend")
        names = super().get_feature_names_out(input_features)
        if self.indicator_ is None:
            return names
        return np.concatenate([names, self.indicator_.get_feature_names_out(names)])


def _meaning(values: Floats, at: int, options: Options, axes: Axes) -> tuple[Kind, float, float]:
    """Return the kind of the column `at`, which has these `values`, and the limits of its fills."""
    name, bounds = for_column(options.kinds, at), for_column(options.bounds, at)
    if KINDS.get(name, Kind).whole:
        raise ValueError(
            f"kinds: {axes.heading(at)} is declared {name!r}, which needs the rows around a gap; "
            "use complete"
        )
    rows = np.flatnonzero(values == values)
    # Rows that are in order can show an angle. Nothing else may rest on their order.
    column = Column(values[rows], rows, lambda: Timeline.along(values.shape, 0), timed=False)
    kind = kind_of(column, name or Kind.name, axes.heading(at), lambda k: f"row {rows[k]}")
    return Kind() if kind.idle else kind, *bounds_of(kind, column, bounds)


def _scale(values: Floats) -> tuple[float, float]:
    """Return a column's centre and spread."""
    if not len(values) or values.min() == values.max():
        return values[:1].sum(), 0.0
    peak = np.abs(values).max()  # Squares of the values themselves might overflow.
    return peak * np.mean(values / peak), peak * np.std(values / peak)
