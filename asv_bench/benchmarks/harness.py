"""Take several figures from one run, so that a ratio has both its sides from the same minute."""

import abc
import os
import re
import time
import warnings

import numpy as np

from ltrnn_numba import complete, datasets, solve

from .data import QUICK, NoDataError, entries


def timed(function, *args, **options):
    """Return the result of a call, and its seconds. Warnings of limits are expected here."""
    if QUICK and function in (complete, solve):  # Even a tiny array's race takes seconds.
        options = {"max_time": 0.2} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        started = time.perf_counter()
        result = function(*args, **options)
        return result, time.perf_counter() - started


def compile_kernels():
    """Run every kernel once, so that no measurement includes compiling or loading one."""
    if QUICK:
        return  # Its times mean nothing.
    for length in (100, 300):  # A small tensor has kernels of its own.
        tensor = datasets.latent_tensor((length, 15, 14), 1)
        observed = datasets.random_mask(tensor.shape, 0.5)
        timed(complete, tensor, observed, smooth=(2, 2, 2), reshape=None, max_iter=3, terms=None)
    timed(complete, tensor[:40, 0], observed[:40, 0], max_iter=3)  # The other terms' imports.
    volume = np.cumsum(np.random.default_rng(0).normal(size=(3, 200, 200)), 1).cumsum(2)
    timed(complete, volume, datasets.random_mask(volume.shape, 0.8))
    timed(complete, volume, np.add.outer(np.arange(200), np.arange(200)) % 50 > 3)
    model, _ = timed(
        solve, *entries(tensor, observed), terms=None, beta=99, method="paper", max_iter=40
    )
    model.predict([[0, 0, 0]])


class Figures(abc.ABC):
    """A benchmark whose `params` are its cases and the figures that each run gives."""

    param_names = ["case", "figure"]
    unit = "see figure"

    @abc.abstractmethod
    def setup_cache(self):
        """Return `collect`. Each class has its own, since asv tells them apart by their line."""

    def collect(self, measure):
        """Return the figures that ``measure(case)`` gives for each case that has its data."""
        compile_kernels()
        cases, figures = self.params
        results = {}
        for case in cases:
            results[case] = "it does not match LTRNN_CASES"
            if not re.search(os.environ.get("LTRNN_CASES", ""), case):
                continue
            try:
                results[case] = dict(zip(figures, measure(case), strict=True))
            except NoDataError as error:
                results[case] = str(error)
        return results

    def setup(self, results, case, figure):
        if isinstance(results[case], str):
            raise NoDataError(results[case])

    def track_figure(self, results, case, figure):
        return float(results[case][figure])
