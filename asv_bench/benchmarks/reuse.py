"""What keeping a model costs, and how well and how soon it fills later data."""

import tempfile
from pathlib import Path

import numpy as np

from ltrnn_numba import complete, load

from . import data
from .harness import Figures, timed

# The axis along which each case goes on in time, and its slices in a day.
LATER = {"gas": (0, 24), "aqi36": (0, 24), "metro days 30%": (1, 1)}


def _case(name):
    if data.QUICK:
        raise data.NoDataError("it is not quick")
    return data.real_gaps(name)


class ReturnModel(Figures):
    """The seconds of `complete` with ``return_model=True``, over those without."""

    params = [["gas", "aqi36", "metro days 30%", "modis"], ["ratio"]]

    def setup_cache(self):
        def measure(name):
            given = _case(name)[0]
            runs = [timed(complete, given, return_model=keep)[1] for keep in (False, True) * 2]
            return [min(runs[1::2]) / min(runs[::2])]

        return self.collect(measure)


class LaterData(Figures):
    """`Model.fill` of the last fifth, by a model of the rest that was saved and loaded.

    Errors and seconds are over those of a fresh fit: of the last fifth alone, and of all the data.
    The last figure is for one new slice, with a day before it.
    """

    params = [
        [*LATER],
        ["error: alone", "error: all", "seconds: alone", "seconds: all", "ms for one slice"],
    ]

    def setup_cache(self):
        def measure(name):
            (given, truth, test, _), (axis, day) = _case(name), LATER[name]
            start, score = given.shape[axis] * 4 // 5, data.gap_cases()["CASES"][name][1]

            def cut(array, first=start, end=None):
                return array[(slice(None),) * axis + (slice(first, end),)]

            with tempfile.TemporaryDirectory() as folder:
                old = timed(complete, cut(given, 0, start), return_model=True)[0][1]
                old.save(path := Path(folder) / "model.npz")
                model = load(path)
            ours, seconds = min((timed(model.fill, cut(given)) for _ in "ab"), key=lambda x: x[1])
            (alone, for_alone), (whole, for_all) = (timed(complete, x) for x in (cut(given), given))
            errors = [score(x, cut(truth), cut(test)) for x in (ours, alone, cut(whole))]
            recent = cut(given, start - day, start + 1).copy()
            cut(recent, -1).flat[0] = np.nan
            one = np.median([timed(model.fill, recent)[1] for _ in range(9)])
            return (
                *errors[0] / np.array(errors[1:]),
                seconds / for_alone,
                seconds / for_all,
                1e3 * one,
            )

        return self.collect(measure)
