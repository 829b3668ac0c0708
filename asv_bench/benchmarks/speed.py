"""The block solver at 90% missing in the ring shapes, beside the paper's method and TensorLy."""

import math
import time

import numpy as np

from ltrnn_numba import datasets, metrics, solve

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
            model, seconds = timed(solve, *entries(tensor, observed), terms=None)
            return metrics.rse(tensor, model.to_dense()), seconds

        return self.collect(measure)


class NoisyPlanted(Figures):
    """Rank 4 at 60% missing, with noise at 0.3 of the deviation. The RSE is against the signal."""

    params = [["(23, 31, 27, 19)"], ["RSE", "seconds", "terms='auto': RSE", "terms='auto' (s)"]]

    def setup_cache(self):
        def measure(_):
            tensor = datasets.latent_tensor((7, 8, 6, 5) if QUICK else (23, 31, 27, 19), 4)
            noisy = tensor + np.random.default_rng(1).normal(0, 0.3 * tensor.std(), tensor.shape)
            given = entries(noisy, datasets.random_mask(tensor.shape, 0.6))
            runs = (timed(solve, *given, terms=terms) for terms in (None, "auto"))
            return [x for model, s in runs for x in (metrics.rse(tensor, model.to_dense()), s)]

        return self.collect(measure)


class AgainstPaper(Figures):
    """Time to the objective that the paper's method reaches in a minute, at the chosen beta."""

    params = [["video", "mri"], ["paper (s)", "paper iterations", "block (s)", "times sooner"]]

    def setup_cache(self):
        def measure(name):
            array, observed, ring = problem(name)
            given = entries(array, observed)
            options = {"reshape": ring, "center": True, "tol": 0}
            options["beta"] = timed(solve, *given, terms=None, reshape=ring)[0].beta or 1.0
            slow, _ = timed(solve, *given, method="paper", max_time=1 if QUICK else 60, **options)
            goal = min(step.objective for step in slow.history)
            fast, _ = timed(solve, *given, callback=lambda step: step.objective <= goal, **options)
            seconds = next((s.time for s in fast.history if s.objective <= goal), math.inf)
            return slow.history[-1].time, slow.n_iter, seconds, slow.history[-1].time / seconds

        return self.collect(measure)


def cp_progress(array, observed, rank):
    """Return masked CP's (PSNR, seconds) after each iteration. Scoring is off the clock."""
    import tensorly

    points, started = [], time.perf_counter()

    def score(factors, _):
        nonlocal started
        now = time.perf_counter()
        points.append((psnr(array, observed, tensorly.cp_to_tensor(factors)), now - started))
        started += time.perf_counter() - now

    peers.masked_cp(array, observed, rank, 2 if QUICK else 100, score)
    return points


def solve_to(goal, array, observed, most, **options):
    """Return the seconds of the shortest `solve` that reaches `goal` dB, or NaN."""
    for rounds in range(1, most + 1):
        early, seconds = timed(
            solve, *entries(array, observed), terms=None, max_iter=rounds, **options
        )
        if psnr(array, observed, early.to_dense()) >= goal:
            return seconds
    return math.nan


class AgainstTensorLy(Figures):
    """Masked CP at the better of ranks 20 and 60, beside `solve`. Each run is timed once.

    First each side runs until it stops by itself. Then both clocks are read where the true values
    show that the goal is met: 0.1 dB under CP's end. "Ring" runs get the hand-picked ring shape.
    """

    params = [
        list(RING_SHAPES),
        [
            *("CP (dB)", "CP (s)", "CP to the goal (s)"),
            *("solve (dB)", "solve (s)", "solve to the goal (s)"),
            *("ring (dB)", "ring (s)", "ring to the goal (s)"),
        ],
    ]

    def setup_cache(self):
        def measure(name):
            array, observed, ring = problem(name)
            runs = [cp_progress(array, observed, rank) for rank in (20, 60)]
            end = max(points[-1] for points in runs)
            goal = end[0] - 0.1
            figures = [*end, min(s for points in runs for db, s in points if db >= goal)]
            for reshape in (None, ring):
                model, seconds = timed(
                    solve, *entries(array, observed), terms=None, reshape=reshape
                )
                quality = psnr(array, observed, model.to_dense())
                most = model.n_iter if quality >= goal else 0
                figures += quality, seconds, solve_to(goal, array, observed, most, reshape=reshape)
            return figures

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
                model, seconds = timed(
                    solve, *given, terms=None, reshape=ring, center=True, **options
                )
                return psnr(array, observed, model.to_dense()), seconds, model.beta

            quality, seconds, beta = run()
            tol = min(1e-2, max(1e-4, 1e-7 * observed.sum()))
            grid = (1,) if QUICK else (0.8, 0.9, 1, 1.1, 1.3)
            best, best_seconds, _ = max(run(beta=k * beta or 1.0, tol=tol) for k in grid)
            return quality, best - quality, seconds / best_seconds

        return self.collect(measure)
