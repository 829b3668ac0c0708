"""`solve` with no options: beside masked CP, beside `complete`, and beside a release."""

import json
import resource
import tempfile

import numpy as np

from ltrnn_numba import complete, datasets, metrics, solve

from . import data, peers, release, scale, tensors
from .data import LISTS, QUICK, RING_SHAPES, NoDataError
from .harness import Figures, timed

# The last release in which `solve` fitted the paper's model alone by default.
CP_RANKS, CP_ITERATIONS = (3, 6, 12, 24), 300


def in_new_process(package, function, *args):
    """Return what a `function` of this module gives with the package in the folder `package`."""
    call = f"default.{function.__name__}(*{args!r})"
    code = f"import json; from benchmarks import default; print(json.dumps({call}))"
    return json.loads(release.output(code, package))


def solve_error(case, options):
    """Return the error and the seconds of `solve` on a sampled tensor or a list of the suite."""
    if case in LISTS:
        given, idx, _, score = data.suite_list(case)
        model, seconds = timed(solve, *given, duplicates="mean", **options)
        return score(model.predict(idx)), seconds
    truth, holed, scored = tensors.sampled(case)
    model, seconds = timed(solve, *data.entries(holed, ~np.isnan(holed)), **options)
    return tensors.error(truth, model.to_dense(), scored), seconds


class DefaultError(Figures):
    """Masked CP has its best rank, judged on the true values. A list has no CP and no array."""

    params = [
        [*tensors.CASES, *LISTS],
        [
            *("error", "seconds", "over the ring term alone", "over the release's terms='auto'"),
            *("over masked CP", "complete over solve"),
        ],
    ]

    def setup_cache(self):
        def measure(case):
            if QUICK and case != "ring 30^3 20%":
                raise NoDataError("it is not quick")
            error, seconds = solve_error(case, {})
            alone = np.nan if case in LISTS else solve_error(case, {"terms": None})[0]
            auto = (
                np.nan if QUICK else in_new_process(folder, solve_error, case, {"terms": "auto"})[0]
            )
            figures = error, seconds, error / alone, error / auto
            if case in LISTS:
                return *figures, np.nan, np.nan
            truth, holed, scored = tensors.sampled(case)
            ranks = CP_RANKS[:1] if QUICK else CP_RANKS
            fills = (peers.masked_cp(holed, ~np.isnan(holed), r, CP_ITERATIONS) for r in ranks)
            best = min(tensors.error(truth, fill, scored) for fill in fills)
            completed = tensors.error(truth, timed(complete, holed)[0], scored)
            return *figures, error / best, completed / error

        with tempfile.TemporaryDirectory() as folder:
            if not QUICK:
                release.unpack(folder)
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
    if name in (*data.SYNTHETIC, "500^4"):
        tensor = datasets.latent_tensor((24,) * 4, 1)
        tensor += np.random.default_rng(0).normal(0, 0.2, tensor.shape)
        solve(*data.entries(tensor, datasets.random_mask(tensor.shape, 0.5)))  # It compiles.
        call, score = _planted(name, float(noise or 0))
    else:
        call, score = release.task(case)
        timed(call)  # It compiles.
    result, seconds = timed(call)
    first, times = score(result), [seconds]
    del result
    while len(times) < 12 and sum(times) < 4:
        times.append(timed(call)[1])
    return first, min(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


class DefaultCost(Figures):
    """What the other methods cost where they are not needed. Each side has its own process."""

    params = [
        [
            *(name + x for name in (*data.SYNTHETIC, "500^4") for x in ("", " with noise 0.1")),
            *RING_SHAPES,
            *("scratched astronaut", "scratched chelsea", "lined coffee"),
        ],
        ["score", "release's score", "seconds", "time, ratio", "memory, ratio"],
    ]

    def setup_cache(self):
        def measure(case):
            if QUICK:
                raise NoDataError("compiling the release is not quick")
            if case in RING_SHAPES:
                data.load(case)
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
