"""Small files for the tests of reading and writing, and their cells."""

import numpy as np

from ltrnn_numba import read

# For tests in which the quality of the fill plays no part.
ROUGH = "--beta 40 --smooth none --reshape none --max-iter 2 --tol 9"
DOME = np.outer(np.sin(np.linspace(0.3, 2.8, 9)), np.sin(np.linspace(0.3, 2.8, 11)))
GAPS = np.random.default_rng(3).random(DOME.shape) < 0.2
QUIET_LIBRARIES = "ignore:numpy.ndarray size changed", "ignore:(?s).*Zarr (format 3|V3)"


def holed(values, mark=np.nan, dtype=None):
    return np.asarray(np.where(GAPS, mark, values), dtype)


def dense(name, **options):
    idx, vals, shape = read(name, **options)
    array = np.full(shape, np.nan)
    array[tuple(idx.T)] = vals
    return array
