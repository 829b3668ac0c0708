"""A scikit-learn transformer that fills a table's rows from what other rows showed."""

from typing import Any

import numpy as np

from .._base.blas import single_threaded_blas
from .._base.memory import require_memory
from .._base.warn import warn
from .._extras import require
from .._mixtures.choice import learn
from .._mixtures.em import Rows, fill
from .._task.units import bounds_for
from .._types import Floats
from .options import Options

_base = require("sklearn.base", "sklearn")
_validation = require("sklearn.utils.validation", "sklearn")
_CELLS_AT_ONCE = 2**17


class Imputer(_base.OneToOneFeatureMixin, _base.TransformerMixin, _base.BaseEstimator):  # type: ignore[name-defined]
    """Fill the NaN cells of each row from the rest of that row.

    `fit` learns how the columns vary together, as a blend of Gaussian mixtures that is chosen on
    held-out cells. Rows count as independent, as a pipeline needs. If they are steps in time and
    all are at hand, `complete` does better, since it also uses the rows around a gap.

    Parameters
    ----------
    bounds : "auto", (low, high) or None
        Limits for the fills. "auto" finds each column's own, such as 0 for amounts.
    seed : int or None
        For the choice of held-out cells.

    Attributes
    ----------
    n_features_in_ : int
    feature_names_in_ : ndarray of str, (n_features,)
        Only if `fit` was given named columns.

    Examples
    --------
    >>> import numpy as np
    >>> celsius = np.linspace(-5, 30, 50)
    >>> imputer = Imputer().fit(np.column_stack([celsius, 32 + 1.8 * celsius]))
    >>> imputer.transform([[np.nan, 68.0]]).round(2)
    array([[20., 68.]])
    """

    __module__ = "ltrnn_numba"

    def __init__(self, *, bounds: Any = "auto", seed: int | None = 0) -> None:
        self.bounds = bounds
        self.seed = seed

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _table(self, X: Any, fitting: bool) -> Any:
        return _validation.validate_data(
            self,
            np.ma.filled(X.astype(float), np.nan) if np.ma.isMaskedArray(X) else X,
            reset=fitting,
            dtype=[np.float64, np.float32],
            ensure_all_finite="allow-nan",
            copy=not fitting,
        )

    def fit(self, X: Any, y: Any = None) -> "Imputer":
        """Learn from `X`, (n, p), which may have gaps itself. `y` is ignored."""
        options = Options(bounds=self.bounds, seed=self.seed)
        table = self._table(X, True).astype(float)
        known, width = ~np.isnan(table), table.shape[1]
        if not known.any():
            raise ValueError("X has no observed cell; at least one is needed")
        require_memory(800 * width**2, f"relating {width:,} columns", "use complete")
        if len(empty := np.flatnonzero(~known.any(axis=0))):
            names = ", ".join(map(str, getattr(self, "feature_names_in_", np.arange(width))[empty]))
            warn(f"these columns of X have no value, so their gaps get 0: {names}")
        columns = [own[seen] for own, seen in zip(table.T, known.T, strict=True)]
        scales = np.array([_scale(own, options.bounds) for own in columns])
        self._centre, self._spread, self._low, self._high = scales.T
        with single_threaded_blas():
            self._blend = learn(self._standard(table), known, np.random.default_rng(options.seed))
        return self

    def _standard(self, table: Floats) -> Floats:
        # A column that never varied says nothing of the others, whatever it holds now.
        return (table - self._centre) / np.where(self._spread > 0, self._spread, np.inf)

    def transform(self, X: Any) -> Any:
        """Return a copy of `X`, (m, p), with its gaps filled and its other cells unchanged."""
        _validation.check_is_fitted(self, "_blend")
        table = self._table(X, False)
        gappy = np.flatnonzero(np.isnan(table).any(axis=1))
        step = max(256, _CELLS_AT_ONCE // table.shape[1])
        with single_threaded_blas():
            for at in (gappy[start : start + step] for start in range(0, len(gappy), step)):
                rows = Rows(self._standard(table[at]), ~np.isnan(table[at]))
                fills = sum(weight * fill(mixture, rows) for weight, mixture in self._blend)
                fills = np.clip(self._centre + self._spread * fills, self._low, self._high)
                table[at] = np.where(rows.known, table[at], fills)
        return table


def _scale(values: Floats, bounds: Any) -> tuple[float, float, float, float]:
    """Return a column's centre and spread, and the limits of its fills."""
    low, high = bounds_for(bounds, values) or (None, None)
    limits = -np.inf if low is None else low, np.inf if high is None else high
    if not len(values) or values.min() == values.max():
        return values[:1].sum(), 0.0, *limits
    peak = np.abs(values).max()  # Squares of the values themselves might overflow.
    return peak * np.mean(values / peak), peak * np.std(values / peak), *limits
