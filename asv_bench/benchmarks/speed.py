"""The block solver at 90% missing in the ring shapes, beside the paper's method and TensorLy."""

import math

import numpy as np

from ltrnn_numba import complete, datasets, metrics, solve

from . import data, peers
from .data import QUICK, RING_SHAPES, entries, psnr
from .harness import Figures, timed


def problem(name):
    array, ring = data.load(name)
    return array, datasets.random_mask(array.shape, 0.9), ring


class Synthetic(Figures):
    params = [list(data.SYNTHETIC), ["RSE", "seconds"]]

    def setup_cache(self):
        def measure(case):
            tensor, observed = data.synthetic(case)
            model, seconds = timed(solve, *entries(tensor, observed))
            return metrics.rse(tensor, model.to_dense()), seconds

        return self.collect(measure)


class AgainstPaper(Figures):
    """Time to the objective that the paper's method reaches in a minute, at the chosen beta."""

    params = [["video", "mri"], ["paper (s)", "paper iterations", "block (s)", "times sooner"]]

    def setup_cache(self):
        def measure(name):
            array, observed, ring = problem(name)
            given = entries(array, observed)
            options = {"reshape": ring, "center": True, "tol": 0}
            options["beta"] = timed(solve, *given, reshape=ring)[0].beta or 1.0
            slow, _ = timed(solve, *given, method="paper", max_time=1 if QUICK else 60, **options)
            goal = min(step.objective for step in slow.history)
            fast, _ = timed(solve, *given, callback=lambda step: step.objective <= goal, **options)
            seconds = next((s.time for s in fast.history if s.objective <= goal), math.inf)
            return slow.history[-1].time, slow.n_iter, seconds, slow.history[-1].time / seconds

        return self.collect(measure)


class AgainstTensorLy(Figures):
    """Time to the PSNR of masked CP: the better of ranks 20 and 60, after 100 iterations."""

    params = [
        list(RING_SHAPES),
        [
            *("CP (dB)", "CP (s)", "solve to that (s)", "times sooner", "solve (dB)", "solve (s)"),
            "complete over rank-60 CP",
        ],
    ]

    def setup_cache(self):
        def measure(name):
            array, observed, ring = problem(name)
            runs = [
                timed(peers.masked_cp, array, observed, r, 2 if QUICK else 100) for r in (20, 60)
            ]
            goal, theirs = max((psnr(array, observed, x), seconds) for x, seconds in runs)
            given = entries(array, observed)
            model, whole = timed(solve, *given, reshape=ring)
            ours = math.nan
            for rounds in range(1, model.n_iter + 1):
                early, seconds = timed(solve, *given, reshape=ring, max_iter=rounds)
                if psnr(array, observed, early.to_dense()) >= goal:
                    ours = seconds
                    break
            quality, share = (
                psnr(array, observed, model.to_dense()),
                timed(complete, array, observed)[1],
            )
            return goal, theirs, ours, theirs / ours, quality, whole, share / runs[1][1]

        return self.collect(measure)


class AutomaticBeta(Figures):
    """The chosen beta beside the best of a grid around it, judged on the true values.

    The grid is solved to the tolerance of the automatic run, which is looser than its default.
    """

    params = [
        [f"{name}{noise}" for name in RING_SHAPES for noise in ("", " + noise")],
        ["auto (dB)", "below best (dB)", "time over best's"],
    ]

    def setup_cache(self):
        def measure(case):
            array, observed, ring = problem(case.split()[0])
            deviation = 0.1 * np.sqrt(np.mean(array**2)) if "noise" in case else 0.0
            noisy = array + np.random.default_rng(1).normal(0, deviation, array.shape)

            def run(**options):
                given = entries(noisy, observed)
                model, seconds = timed(solve, *given, reshape=ring, center=True, **options)
                return psnr(array, observed, model.to_dense()), seconds, model.beta

            quality, seconds, beta = run()
            tol = min(1e-2, max(1e-4, 1e-7 * observed.sum()))
            grid = (1,) if QUICK else (0.8, 0.9, 1, 1.1, 1.3)
            best, best_seconds, _ = max(run(beta=k * beta or 1.0, tol=tol) for k in grid)
            return quality, best - quality, seconds / best_seconds

        return self.collect(measure)
