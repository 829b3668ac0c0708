"""`solve` with no options: beside masked CP, beside `complete`, and beside a release."""

import json
import resource
import tempfile

import numpy as np

from ltrnn_numba import complete, datasets, metrics, solve

from . import data, peers, release, scale, tensors
from .data import QUICK, NoDataError
from .harness import Figures, timed

CP_RANKS, CP_ITERATIONS = (3, 6, 12, 24), 300


def in_new_process(package, function, *args):
    """Return what a `function` of this module gives with the package in the folder `package`."""
    call = f"default.{function.__name__}(*{args!r})"
    code = f"import json; from benchmarks import default; print(json.dumps({call}))"
    return json.loads(release.output(code, package))


class DefaultError(Figures):
    """Masked CP has its best rank, judged on the true values, and the time of all four."""

    params = [
        [*tensors.CASES],
        [
            *("error", "seconds", "the ring term alone", "masked CP", "times sooner than CP"),
            "complete over solve",
        ],
    ]

    def setup_cache(self):
        def measure(case):
            if QUICK and case != "ring 30^3 20%":
                raise NoDataError("it is not quick")
            truth, holed, scored = tensors.sampled(case)
            known, ranks = ~np.isnan(holed), CP_RANKS[:1] if QUICK else CP_RANKS
            model, seconds = timed(solve, *data.entries(holed, known))
            runs = [timed(peers.masked_cp, holed, known, rank, CP_ITERATIONS) for rank in ranks]
            fills = model.to_dense(), model.ring.to_dense(), timed(complete, holed)[0]
            error, alone, completed = (tensors.error(truth, fill, scored) for fill in fills)
            best = min(tensors.error(truth, fill, scored) for fill, _ in runs)
            return error, seconds, alone, best, sum(x for _, x in runs) / seconds, completed / error

        return self.collect(measure)


def _planted(name, noise):
    """Return the call of `solve` on a planted tensor, and its RSE on unobserved cells."""
    if name in data.SYNTHETIC:
        tensor, observed = data.synthetic(name)
        idx, vals, shape = data.entries(tensor, observed)
        cells, truth = np.argwhere(~observed)[::10], tensor[~observed][::10]
    else:
        idx, vals, shape = scale.planted(500, 20_100_000, 1)
        (cells, idx), (truth, vals) = np.split(idx, [100_000]), np.split(vals, [100_000])
    vals += noise * vals.std() * np.random.default_rng(1).normal(size=len(vals))
    return lambda: solve(idx, vals, shape), lambda model: metrics.rse(truth, model.predict(cells))


def cost(case):
    """Return the score, the least seconds of a few runs, and the peak memory of this process."""
    name, _, noise = case.partition(" with noise ")
    tensor = datasets.latent_tensor((24,) * 4, 1)
    tensor += np.random.default_rng(0).normal(0, 0.2, tensor.shape)
    solve(*data.entries(tensor, datasets.random_mask(tensor.shape, 0.5)))  # It compiles.
    call, score = _planted(name, float(noise or 0))
    result, seconds = timed(call)
    first, times = score(result), [seconds]
    del result
    while len(times) < 12 and sum(times) < 4:
        times.append(timed(call)[1])
    return first, min(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


class DefaultCost(Figures):
    """What the other methods cost where they are not needed. Each side has its own process."""

    params = [
        [name + x for name in (*data.SYNTHETIC, "500^4") for x in ("", " with noise 0.1")],
        ["score", "release's score", "seconds", "time, ratio", "memory, ratio"],
    ]

    def setup_cache(self):
        def measure(case):
            if QUICK:
                raise NoDataError("compiling the release is not quick")
            # The machine's speed drifts, so the two sides take turns, unless a run is long.
            runs = [[in_new_process(package, cost, case)] for package in (release.ROOT, folder)]
            for _ in range(2 * (runs[1][0][1] < 4)):
                for earlier, package in zip(runs, (release.ROOT, folder), strict=True):
                    earlier.append(in_new_process(package, cost, case))
            ours, theirs = (np.min(side, axis=0) for side in runs)
            return ours[0], theirs[0], ours[1], ours[1] / theirs[1], ours[2] / theirs[2]

        with tempfile.TemporaryDirectory() as folder:
            if not QUICK:
                release.unpack(folder)
            return self.collect(measure)
