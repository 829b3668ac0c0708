"""`complete` with no options, on real data."""

import numpy as np

from ltrnn_numba import baselines, complete, datasets, metrics, solve

from . import data, peers
from .data import QUICK, RING_SHAPES, entries, psnr
from .harness import Figures, timed


def complete_and_repeat(array, observed):
    """Return the completion, its seconds, those with its model, and those at its settings."""
    filled, seconds = timed(complete, array, observed)
    (_, model), longer = timed(complete, array, observed, return_model=True)
    return filled, seconds, longer, timed(solve, *entries(array, observed), **model.settings)[1]


def plain(array, observed):
    return timed(solve, *entries(array, observed), terms=None)[0].to_dense()


class Volumes(Figures):
    params = [list(RING_SHAPES), ["dB", "seconds", "with the model (s)", "at its settings (s)"]]

    def setup_cache(self):
        def measure(name):
            array = data.load(name)[0]
            filled, *times = complete_and_repeat(array, datasets.random_mask(array.shape, 0.9))
            return metrics.psnr(array, filled), *times

        return self.collect(measure)


class Metro(Figures):
    params = [
        ["30%", "70%", "90%"],
        ["RMSE", "seconds", "with the model (s)", "at its settings (s)"],
    ]

    def setup_cache(self):
        def measure(case):
            array, observed = data.metro(int(case[:-1]) / 100)
            filled, *times = complete_and_repeat(array, observed)
            return data.metro_rmse(array, observed, filled), *times

        return self.collect(measure)


class Photographs(Figures):
    """At "90% of values" each colour has its own gaps. In the other cases whole pixels are lost."""

    params = [
        [
            f"{photo}, {gaps}"
            for photo in ("astronaut", "chelsea")
            for gaps in ("90% of values", "90% of pixels", "scratches", "text")
        ],
        ["dB", "seconds", "biharmonic (dB)", "biharmonic (s)"],
    ]

    def setup_cache(self):
        def measure(case):
            photo, observed = data.photograph(*case.split(", "))
            runs = [timed(method, photo, observed) for method in (complete, peers.biharmonic)]
            return [figure for x, seconds in runs for figure in (psnr(photo, observed, x), seconds)]

        return self.collect(measure)


class AgainstPlainSolve(Figures):
    """In "shuffled" every axis is in random order, so nothing is smooth."""

    params = [
        [f"{name}, {missing}%" for name in RING_SHAPES for missing in (50, 95)]
        + ["shuffled hsi, 90%", "shuffled faces, 50%"],
        ["complete (dB)", "solve (dB)"],
    ]

    def setup_cache(self):
        def measure(case):
            name, missing = case.split(", ")
            array = data.load(name.split()[-1])[0]
            if "shuffled" in name:
                array = array[np.ix_(*map(np.random.default_rng(1).permutation, array.shape))]
            observed = datasets.random_mask(array.shape, int(missing[:-1]) / 100)
            return [psnr(array, observed, timed(f, array, observed)[0]) for f in (complete, plain)]

        return self.collect(measure)


class StructuredGaps(Figures):
    """40% of the station-days, and a fifth of the blocks of 8 x 8 pixels by 8 frames."""

    params = [
        ["metro fibres", "video blocks"],
        ["complete (RMSE)", "solve (RMSE)", "HaLRTC (RMSE)"],
    ]

    def setup_cache(self):
        def measure(case):
            if case == "metro fibres":
                array, observed = data.metro(0.4, fibres=True)
                scored = ~observed & (array != 0)
            else:
                array = data.load("video")[0]
                block = (8, 8, 3, 8)
                kept = datasets.random_mask(np.floor_divide(array.shape, block), 0.2)
                observed = np.kron(kept, np.ones(block, bool))
                scored = ~observed
            fills = (timed(f, array, observed)[0] for f in (complete, plain, baselines.halrtc))
            return [np.sqrt(np.mean((filled - array)[scored] ** 2)) for filled in fills]

        return self.collect(measure)


class HalrtcOnMetro(Figures):
    """The spread of HaLRTC's error between masks, beside the one figure that transdim publishes."""

    params = [["40%, 20 masks"], ["mean MAPE", "its deviation", "mean RMSE", "RMSE's deviation"]]

    def setup_cache(self):
        def scores(array, seed):
            observed = datasets.random_mask(array.shape, 0.4, seed=seed) & (array != 0)
            scored = ~observed & (array != 0)
            errors = (baselines.halrtc(array, observed) - array)[scored]
            return np.mean(np.abs(errors) / array[scored]), np.sqrt(np.mean(errors**2))

        def measure(_):
            array = data.load("metro")[0]
            runs = np.array([scores(array, seed) for seed in range(2 if QUICK else 20)])
            return [figure for sample in runs.T for figure in (sample.mean(), sample.std(ddof=1))]

        return self.collect(measure)
