"""The imputers that a user would try first, as peers for the corpus.

Each takes an array with NaN at its gaps and the kind of set that it is, and yields a fill for each
of a few settings. It yields none for a kind that it is not meant for.
"""

import numpy as np

from ltrnn_numba._task.grid import Grid
from ltrnn_numba._task.periods import periods

from .data import QUICK
from .specialists import library

IN_TIME = ("series", "in time")
# A wider table has each column regressed on this many others, which bounds the time.
_NEAREST = 30


def interpolation(given, kind):
    """Run pandas' straight lines, and two of its curves, along each axis that may have an order."""
    for axis in range(1 if kind in IN_TIME else given.ndim * (kind != "table")):
        moved = np.moveaxis(given, axis, 0)
        frame = library("pandas").DataFrame(moved.reshape(len(moved), -1))
        for method in ("linear", "pchip", "akima")[: 3 if frame.count().min() > 4 else 1]:
            filled = frame.interpolate(method, limit_area="inside").ffill().bfill()
            filled = filled.fillna(np.nanmean(given)).to_numpy()
            yield np.moveaxis(filled.reshape(moved.shape), 0, axis)


def _on_rows(imputers):
    """Give each of the `imputers` standard columns; in time, also the rows before and after."""

    def fills(given, kind):
        if kind == "series":
            return
        table = given.reshape(len(given), -1)
        turned = kind in ("grid", "picture") and table.shape[1] > len(table)
        table = table.T if turned else table
        mean, spread = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
        mean, spread = np.nan_to_num(mean, nan=np.nanmean(table)), np.where(spread > 0, spread, 1)
        standard = (table - mean) / spread
        wider = np.hstack([np.roll(standard, shift, axis=0) for shift in (0, 1, -1)])
        for inputs in (standard, wider) if kind == "in time" else (standard,):
            for imputer in imputers(inputs.shape[1]):
                filled = imputer.fit_transform(inputs)[:, : table.shape[1]] * spread + mean
                yield (filled.T if turned else filled).reshape(given.shape)

    return fills


def _iterative(regressor, width, rounds):
    library("sklearn.experimental.enable_iterative_imputer")
    return library("sklearn.impute").IterativeImputer(
        regressor,
        max_iter=1 if QUICK else rounds,
        n_nearest_features=_NEAREST if width > _NEAREST else None,
        keep_empty_features=True,
        skip_complete=True,
        random_state=0,
    )


def with_ridge(width):
    """Return `IterativeImputer` with its own Bayesian ridge, and with a fixed one."""
    return [
        _iterative(regressor, width, 10)
        for regressor in (None, library("sklearn.linear_model").Ridge(10))
    ]


def with_trees(width):
    """Return `IterativeImputer` with extra trees. As in missForest, a few rounds settle it."""
    trees = library("sklearn.ensemble").ExtraTreesRegressor(
        5 if QUICK else 50, min_samples_leaf=2, max_features=0.5, n_jobs=-1, random_state=0
    )
    return [_iterative(trees, width, 4)]


def with_neighbours(width):
    """Return `KNNImputer` with three counts of neighbours."""
    imputer = library("sklearn.impute").KNNImputer
    options = {"weights": "distance", "keep_empty_features": True}
    return [imputer(n_neighbors=count, **options) for count in (3, 7, 15)]


def kalman(given, kind):
    """Smooth each column by statsmodels: a level with a slope, or with an autoregression.

    Both get the season that `complete` finds.
    """
    if kind not in IN_TIME:
        return
    model = library("statsmodels.tsa.statespace.structural").UnobservedComponents
    table = given.reshape(len(given), -1)
    for options in ({"level": "lltrend"}, {"level": "llevel", "autoregressive": 2}):
        filled = np.empty(table.shape)
        for column, values in enumerate(table.T):
            mean, spread = np.nanmean(values), np.nanstd(values)
            standard = (values - mean) / spread
            cycle = min(periods(Grid(standard, (np.arange(len(values), dtype=float),)), 0) or [0])
            bases = [{"period": cycle, "harmonics": 4}] if cycle > 24 else None
            season = {"seasonal": cycle if 0 < cycle <= 24 else None, "freq_seasonal": bases}
            fit = model(standard, **options, **season).fit(disp=False, maxiter=2 if QUICK else 50)
            filled[:, column] = mean + spread * fit.smoother_results.smoothed_forecasts[0]
        yield filled.reshape(given.shape)


def biharmonic(given, kind):
    """Run scikit-image's inpainting, on all the axes or with one of them as channels."""
    if kind not in ("grid", "picture"):
        return
    given = np.ascontiguousarray(given)
    inpaint, gaps = library("skimage.restoration").inpaint_biharmonic, np.isnan(given)
    values = np.nan_to_num(given, nan=np.nanmean(given))
    if kind == "grid" or given.ndim == 2:
        yield inpaint(values, gaps)
    for axis in (0, 2) if given.ndim == 3 and kind == "grid" else (2,) * (given.ndim == 3):
        planes = zip(*(np.moveaxis(array, axis, 0).copy() for array in (values, gaps)), strict=True)
        yield np.stack([x if mask.all() else inpaint(x, mask) for x, mask in planes], axis)


PEERS = {
    "interpolation": interpolation,
    "IterativeImputer, ridge": _on_rows(with_ridge),
    "IterativeImputer, extra trees": _on_rows(with_trees),
    "KNNImputer": _on_rows(with_neighbours),
    "Kalman smoother": kalman,
    "biharmonic": biharmonic,
}
