"""`Imputer` beside scikit-learn's imputers, on rows that neither saw."""

import numpy as np

import ltrnn_numba

from . import data
from .everyday import with_neighbours, with_ridge, with_trees
from .harness import Figures, timed
from .specialists import library


def table(case):
    """Return a table whose own gaps, if it has any, are NaN."""
    if case in ("gas", "aqi36"):
        return data.real_gaps(case)[0]
    if case == "low rank":
        rng = np.random.default_rng(0)
        clean = rng.normal(size=(600, 4)) @ rng.normal(size=(4, 20))
        return clean + 0.1 * rng.normal(size=clean.shape)
    return getattr(library("sklearn.datasets"), f"load_{case}")().data[: 60 if data.QUICK else None]


class NewRows(Figures):
    """A fifth of the cells is hidden. Fit on two thirds of the rows, and fill the others.

    The error is the RMSE in each column's deviations, and each peer has the best of its settings.
    """

    params = [
        ["iris", "wine", "diabetes", "breast_cancer", "digits", "low rank", "gas", "aqi36"],
        [
            f"{x}: {y}"
            for x in ("ours", "ridge", "trees", "neighbours")
            for y in ("error", "seconds")
        ],
    ]

    def setup_cache(self):
        def measure(case):
            truth, rng = table(case), np.random.default_rng(0)
            given = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
            new = rng.random(len(truth)) < 1 / 3
            centre, spread = np.nanmean(given[~new], axis=0), np.nanstd(truth, axis=0) + 1e-9

            def run(imputer, shift=0.0, unit=1.0):
                old, rows = (given[~new] - shift) / unit, (given[new] - shift) / unit
                filled, seconds = timed(lambda: imputer.fit(old).transform(rows))
                residuals = ((filled * unit + shift - truth[new]) / spread)[np.isnan(rows)]
                return np.sqrt(np.nanmean(residuals**2)), seconds

            yield from run(ltrnn_numba.Imputer())
            for peers in (with_ridge, with_trees, with_neighbours):
                yield from min(
                    run(peer, np.nan_to_num(centre), spread) for peer in peers(len(spread))
                )

        return self.collect(measure)
