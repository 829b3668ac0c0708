"""Small files for the tests of reading and writing, and their cells."""

from pathlib import Path

import numpy as np
import pandas as pd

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


def save(lines, name="in.csv"):
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return name


LEVELS = (50 * DOME).round(2)
GIVEN = holed(LEVELS)
SITES = [f"s{k}" for k in range(len(DOME))]
WIDE = pd.DataFrame(GIVEN, pd.date_range("2024-02-25", periods=9, name="time")).add_prefix("v")
LONG = pd.DataFrame(
    [(SITES[i], j + 1, GIVEN[i, j]) for i, j in np.argwhere(~GAPS)],
    columns=["site", "day", "level"],
)
