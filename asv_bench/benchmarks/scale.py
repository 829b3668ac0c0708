"""How time and memory grow with the entries."""

import resource
import sys
import tracemalloc

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from ltrnn_numba import complete, datasets, metrics, solve

from . import data
from .data import QUICK, RING_SHAPES
from .harness import Figures, timed


def planted(side, count, rank):
    """Return entries of a side**4 tensor that has `rank` in one unfolding, in random order."""
    rng = np.random.default_rng(0)
    rows, cols = np.divmod(rng.choice(side**4, count, replace=False), side**2)
    vals = sum(u[rows] * v[cols] for u, v in rng.standard_normal((rank, 2, side**2)))
    return np.column_stack([*np.divmod(rows, side), *np.divmod(cols, side)]), vals, (side,) * 4


def traced(*args, call=solve, **options):
    """Return the result of a `call`, and the most bytes that it held besides its inputs."""
    tracemalloc.start()
    model, _ = timed(call, *args, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return model, peak


class TenTimesTheEntries(Figures):
    params = [["60^4, rank 8"], ["time per round, ratio", "memory, ratio"]]

    def setup_cache(self):
        def cost(count):
            given = planted(16 if QUICK else 60, count, 8)
            options = {"terms": None, "max_rank": 8, "max_iter": 6}
            times = [step.time for step in timed(solve, *given, **options)[0].history]
            return np.array([np.median(np.diff(times)), traced(*given, **options)[1]])

        fewer = 4_000 if QUICK else 500_000
        return self.collect(lambda _: cost(10 * fewer) / cost(fewer))


def made_up(kind, rows, columns):
    """Return values and gaps: a series with two seasons, sensors that drift, or curved rows."""
    rng, steps = np.random.default_rng(0), np.arange(rows)[:, None]
    noise = rng.normal(0, 0.05, (2, rows, columns))
    if kind == "table":
        hidden, mixes = rng.normal(size=(rows, 4)), rng.normal(size=(2, 4, columns))
        values = np.tanh(hidden @ mixes[0]) + (hidden @ mixes[1]) ** 2 / 8
        return values + noise[0], rng.random(values.shape) < 0.2
    values = lfilter([1], [1, -0.99], noise[0], axis=0) + noise[1]
    if kind == "series":
        values += np.sin(2 * np.pi * steps / 288) ** 3 + 0.5 * (steps // 288 % 7 > 4)
    else:
        values += (
            5 * gaussian_filter(rng.normal(size=values.shape), (2, 3))[:, rng.permutation(columns)]
        )
    return values.squeeze(), np.repeat(rng.random(values.shape) < 0.15, 24, axis=0)[:rows].squeeze()


class TenTimesTheArray(Figures):
    """`complete` on made-up arrays, and then on ten times the rows or the columns."""

    params = [
        [
            *("series 100000 1 rows", "table 1000 10 rows", "table 1000 10 columns"),
            *("table 10000 10 rows", "sensors 2000 20 rows", "sensors 2000 100 columns"),
        ],
        ["seconds", "then", "time, ratio", "memory, ratio"],
    ]

    def setup_cache(self):
        def cost(kind, shape):
            values, gaps = made_up(kind, *shape)
            given = np.where(gaps, np.nan, values)
            return np.array([timed(complete, given)[1], traced(given, call=complete)[1]])

        def measure(case):
            kind, rows, columns, grown = case.split()
            if QUICK and case != self.params[0][1]:
                raise data.NoDataError("it is not quick")
            shape = np.array([20, 3] if QUICK else [int(rows), int(columns)])
            small, large = (
                cost(kind, shape),
                cost(kind, shape * ([10, 1] if grown == "rows" else [1, 10])),
            )
            return small[0], large[0], *large / small

        return self.collect(measure)


class Memory(Figures):
    """The peak above the inputs and the bases, over 48 bytes per entry and unfolding plus 64."""

    params = [list(RING_SHAPES), ["bytes per entry", "share of allowance"]]

    def setup_cache(self):
        def measure(name):
            array, ring = data.load(name)
            observed = datasets.random_mask(array.shape, 0.9)
            model, peak = traced(*data.entries(array, observed), terms=None, reshape=ring)
            bases = sum(part.U.nbytes + part.V.nbytes for part in model.components)
            per_entry = (peak - bases) / observed.sum()
            return per_entry, per_entry / (48 * len(model.ranks) + 64)

        return self.collect(measure)


class TooLargeToHold(Figures):
    """The peak is that of the whole process, inputs included. Run one case at a time."""

    params = [["500^4, max_time=60", "500^4, no limit"], ["held-out RSE", "seconds", "peak (GB)"]]

    def setup_cache(self):
        def measure(case):
            limit = 60 if "max_time" in case else None
            side, count = (16, 30_000) if QUICK else (500, 20_000_000)
            idx, vals, shape = planted(side, count + count // 200, 1)
            model, seconds = timed(solve, idx[:count], vals[:count], shape, max_time=limit)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            peak *= 1 if sys.platform == "darwin" else 1024
            return metrics.rse(vals[count:], model.predict(idx[count:])), seconds, peak / 1e9

        return self.collect(measure)
