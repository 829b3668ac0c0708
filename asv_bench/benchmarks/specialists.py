"""Other libraries' ways to fill real gaps. The `peers` extra installs them.

Each takes an array with NaN at its gaps, and yields a fill for each of a few settings.
"""

import importlib
import itertools

import numpy as np

import ltrnn_numba

from .data import QUICK, NoDataError


def library(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        raise NoDataError(f"{name} is not installed; install the peers extra") from None


def as_table(method):
    """Give `method` a standardised (time, channel) table. In a cube the channels come first."""

    def fills(given):
        table = given if given.ndim == 2 else given.reshape(len(given), -1).T
        mean, spread = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
        mean, spread = np.nan_to_num(mean), np.where(spread > 0, spread, 1)
        for filled in method((table - mean) / spread):
            filled = filled * spread + mean
            yield filled if given.ndim == 2 else filled.T.reshape(given.shape)

    return fills


def imputer(table):
    """Use our own `Imputer`, which takes the rows as independent."""
    yield ltrnn_numba.Imputer().fit_transform(table)


@as_table
def iterative_imputer(table):
    """Regress each column on the others, and then on the rows before and after too."""
    library("sklearn.experimental.enable_iterative_imputer")
    imputer = library("sklearn.impute").IterativeImputer
    options = {"max_iter": 1 if QUICK else 10, "random_state": 0, "keep_empty_features": True}
    yield imputer(**options).fit_transform(table)
    wider = np.hstack([np.roll(table, shift, axis=0) for shift in (0, 1, -1)])
    yield imputer(n_nearest_features=30, **options).fit_transform(wider)[:, : table.shape[1]]


@as_table
def saits(table, window=24):
    """Train PyPOTS's SAITS on windows of rows, until a held-out tenth stops improving."""
    library("torch").manual_seed(0)
    padded = np.pad(table, [(0, -len(table) % window), (0, 0)], constant_values=np.nan)
    whole = padded.reshape(-1, window, table.shape[1])
    hidden = np.repeat(np.random.default_rng(0).random(whole[:, ::6].shape) < 0.1, 6, axis=1)
    seen = np.where(hidden, np.nan, whole)
    rows = seen.reshape(padded.shape)
    windows = np.stack([rows[at : at + window] for at in range(0, len(rows) - window + 1, 6)])
    sizes = {"n_layers": 2, "d_model": 128, "n_heads": 4, "d_k": 32, "d_v": 32, "d_ffn": 128}
    limits = {"epochs": 2, "patience": 1} if QUICK else {"epochs": 60, "patience": 8}
    model = library("pypots.imputation").SAITS(
        window, table.shape[1], **sizes, **limits, device="cpu", verbose=False
    )
    model.fit({"X": windows}, {"X": seen, "X_ori": whole})
    yield model.impute({"X": whole}).reshape(padded.shape)[: len(table)]


def biharmonic(given):
    """Run scikit-image's biharmonic inpainting on a map, as one system and gap by gap."""
    inpaint = library("skimage.restoration").inpaint_biharmonic
    for split in (False, True):
        yield inpaint(np.nan_to_num(given), np.isnan(given), split_into_regions=split)


def dineof(given):
    """Run pyDINEOF on (day, y, x) with and without its filter in time. It leaves some gaps."""
    run, xarray = library("pydineof").run_2D, library("xarray")
    days = np.datetime64("2020-01-01", "ns") + np.arange(len(given)) * np.timedelta64(1, "D")
    axes = {"time": days, "y": np.arange(given.shape[1]), "x": np.arange(given.shape[2])}
    array = xarray.DataArray(given, axes, list(axes))
    # It takes logarithms, so it gets degrees Celsius and also kelvins.
    for alpha, shift in itertools.product((0.0, 0.1), (0.0, 273.15)):
        options = {"nev": len(given) - 7, "ncv": len(given) - 1, "alpha": alpha, "seed": 0}
        yield (
            run(array + shift, array.notnull().any("time"), **options).transpose(*axes).values
            - shift
        )


def kriging(given, tile=25):
    """Run PyKrige about a plane, tile by tile: it cannot hold the matrix of a whole map.

    A tile sees the observed cells nearest to its gaps, and a sample of all the others.
    """
    from scipy.spatial import KDTree

    ordinary, rng = library("pykrige").OrdinaryKriging, np.random.default_rng(0)
    known, gaps = (np.argwhere(np.isnan(given) == gap) for gap in (False, True))
    design, values = np.column_stack([known, np.ones(len(known))]), given[tuple(known.T)]
    slopes = np.linalg.lstsq(design, values, rcond=None)[0]
    values, tree = values - design @ slopes, KDTree(known)
    tiles = np.unique(gaps // tile, axis=0, return_inverse=True)[1].ravel()

    def some(items, count):
        return rng.choice(items, min(count, len(items)), replace=False)

    # Variograms: the package's own fit, and exponential ones of three ranges with no nugget.
    sample = some(np.arange(len(known)), 3000)
    fitted = ordinary(*known[sample].T, values[sample], "exponential", nlags=40, weight=True)
    ranges = [[1.0, reach, 0.0] for reach in (20, 60, 180)]
    for partial_sill, reach, nugget in (fitted.variogram_model_parameters, *ranges):
        filled, variogram = given.copy(), {"psill": partial_sill, "range": reach, "nugget": nugget}
        for in_tile in (gaps[tiles == k] for k in range(tiles.max() + 1)):
            near = some(np.unique(tree.query(in_tile, 8)[1]), 600)
            used = np.union1d(near, sample[:400])
            model = ordinary(*known[used].T, values[used], "exponential", variogram)
            plane = in_tile @ slopes[:2] + slopes[2]
            filled[tuple(in_tile.T)] = model.execute("points", *in_tile.T.astype(float))[0] + plane
        yield filled
