"""The paper's four dense rivals, each with its main setting chosen on held-out cells."""

import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ltrnn_numba import _admm

# Relative to the tensor: where a trial ends, and where the final fit has converged.
ROUGH, FINE = 1e-2, 2e-3
HELD_OUT, RELAX, EMPHASIS, SPAN = 0.1, 1.8, 10, 4


class Rival(NamedTuple):
    """`settings` maps a shape to each setting's norms. If `ordered`, a worse one ends the search.

    `threshold` is ADMM's step over the tensor's norm. It changes the speed, not the optimum.
    """

    settings: Callable
    threshold: float
    ordered: bool = False
    in_ring_shape: bool = False


def axis_weights(shape):
    even = np.ones(len(shape))
    return {"even": _admm.one_mode_norms(even)} | {
        f"axis {k}": _admm.one_mode_norms(np.where(np.arange(len(shape)) == k, EMPHASIS, even))
        for k in range(len(shape))
    }


def side_powers(shape):
    return {f"power {power}": _admm.train_norms(shape, power) for power in (1, 0.5, 0)}


def tube_axes(shape):
    return {f"axis {axis}": _admm.tubal_norm(axis) for axis in (2, 0, 1)}


def row_counts(shape):
    return {f"d={d}": _admm.ring_norms(len(shape), d) for d in range(len(shape) // 2, 0, -1)}


RIVALS = {
    "HaLRTC": Rival(axis_weights, 0.1),
    "SiLRTC-TT": Rival(side_powers, 0.05, ordered=True, in_ring_shape=True),
    "TNN": Rival(tube_axes, 0.003),
    "TRNNM": Rival(row_counts, 0.035, ordered=True, in_ring_shape=True),
}


def fit(rival, array, observed, limit):
    """Return the estimate and its figures. All the trials and the final fit share `limit` seconds.

    The final fit goes on from the best trial, so "seconds" is the time with the setting known.
    """
    started = time.perf_counter()
    held_out = observed & (np.random.default_rng(1).random(array.shape) < HELD_OUT)
    kept = observed & ~held_out
    start = np.ascontiguousarray(np.where(kept, array, array[kept].mean()), np.float32)
    size = _admm.size_of(start)

    def converge(solver, tolerance):
        """Return the seconds taken, and whether it got there."""
        began, done, earlier = time.perf_counter(), False, deque(maxlen=SPAN)
        while not done and time.perf_counter() - started < limit:
            earlier.append(solver.x)
            done = max(solver.step(rival.threshold * size)) < tolerance * size
            # Rounding can keep the steps from shrinking, while they lead nowhere.
            done |= len(earlier) == SPAN and _admm.size_of(solver.x - earlier[0]) < FINE * size
        return time.perf_counter() - began, done

    best, least = None, np.inf
    for name, norms in rival.settings(array.shape).items():
        solver = _admm.Admm(start, kept, norms, RELAX)
        seconds, done = converge(solver, ROUGH)
        error = np.mean((solver.x[held_out] - array[held_out]) ** 2)
        if error < least:
            best, least = (name, solver, seconds), error
        elif rival.ordered:
            break
        if not done:
            break

    name, solver, seconds = best
    solver.x, solver.known = np.where(observed, array.astype(np.float32), solver.x), observed
    more, done = converge(solver, FINE)
    return solver.x, {
        "seconds": seconds + more,
        "with tuning": time.perf_counter() - started,
        "setting": name,
        "status": "converged" if done else "max_time",
    }
