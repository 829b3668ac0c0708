"""The working tree beside a release, and in other builds. Each has its own process."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from ltrnn_numba import complete, datasets, metrics, solve

from . import data, scale
from .data import GAP_CASES, LISTS, QUICK, RING_SHAPES, SUITE, NoDataError
from .harness import Figures, timed

RELEASE = "ea44bcf"
ROOT = Path(__file__).parents[2]


def _completing(array, observed):
    return lambda: complete(array, observed), lambda filled: metrics.psnr(array, filled)


def task(case):
    """Return the call to time, and its score: dB, the case's own, or the RSE for `solve`."""
    if case in RING_SHAPES:
        array = data.load(case)[0]
        return _completing(array, datasets.random_mask(array.shape, 0.9))
    if case.startswith("scratched"):
        return _completing(*data.photograph(case.split()[1], "scratches"))
    if case.startswith("lined"):
        return _completing(*data.photograph(case.split()[1], "lines"))
    if case in GAP_CASES:
        given, _, _, score = data.real_gaps(case)
        return lambda: complete(given), score
    if case in SUITE:
        given, _, _, score = data.suite_array(case)
        return lambda: complete(given), score
    if case in LISTS:
        given, idx, _, score = data.suite_list(case)
        return lambda: solve(*given, **data.AS_IN_THE_SUITE), lambda model: score(
            model.predict(idx)
        )
    if case == "20^5":
        tensor, observed = data.synthetic("5D")
        given = data.entries(tensor, observed)
        return lambda: solve(*given, terms=None), lambda model: metrics.rse(
            tensor, model.to_dense()
        )
    idx, vals, shape = scale.planted(500, 20_100_000, 1)
    held = 100_000
    return lambda: solve(idx[held:], vals[held:], shape, terms=None), lambda model: metrics.rse(
        vals[:held], model.predict(idx[:held])
    )


def report(case):
    """Print the score and the least seconds of two to four runs, or of one that takes minutes."""
    tensor, observed = data.synthetic("4D")
    solve(*data.entries(tensor, observed), terms=None)  # It compiles what such a long run needs.
    call, score = task(case)
    runs = [timed(call)]
    while len(runs) < 4 and sum(seconds for _, seconds in runs) < (120 if len(runs) < 2 else 3):
        runs.append(timed(call))
    print(json.dumps([score(runs[0][0]), min(seconds for _, seconds in runs)]))


def unpack(folder, release=RELEASE):
    """Put the package of a `release` in `folder`."""
    done = subprocess.run(["git", "archive", release, "ltrnn_numba"], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise NoDataError(f"this checkout lacks the commit {release}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")


def _run(case, package, **variables):
    """Return the score and the seconds with the package in the folder `package`."""
    code = f"from benchmarks import release; release.report({case!r})"
    return json.loads(output(code, package, **variables))


def output(code, package, **variables):
    """Return what `code` prints with the package in the folder `package`."""
    env = os.environ | variables | {"PYTHONPATH": str(ROOT / "asv_bench")}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=package, env=env, stdout=subprocess.PIPE, check=True).stdout


class AgainstRelease(Figures):
    """With no options; but lists have those of the suite, and planted tensors ``terms=None``."""

    params = [
        [
            *RING_SHAPES,
            "scratched astronaut",
            "scratched chelsea",
            "lined coffee",
            *GAP_CASES,
            *SUITE,
            "movielens_time",
            "dblp_binary",
            "20^5",
            "500^4",
        ],
        ["score", "seconds", "release's score", "release's seconds", "times as fast"],
    ]

    def setup_cache(self):
        def measure(case):
            if QUICK:
                raise NoDataError("compiling the release is not quick")
            if case in RING_SHAPES:
                data.load(case)
            elif case in GAP_CASES:
                data.gap_cases()
            elif case in (*LISTS, *SUITE):
                data.script("suite.py")
            ours, theirs = (_run(case, tree) for tree in (ROOT, folder))
            return *ours, *theirs, theirs[1] / ours[1]

        with tempfile.TemporaryDirectory() as folder:
            if not QUICK:
                unpack(folder)
            return self.collect(measure)


class Builds(Figures):
    """With one thread, and compiled for processors with AVX2 alone and with no AVX at all."""

    params = [
        ["hsi", "mri", "20^5"],
        ["score", "seconds", "times slower: one thread", "haswell", "nehalem", "worst score"],
    ]

    def setup_cache(self):
        def measure(case):
            if QUICK:
                raise NoDataError("compiling for other processors is not quick")
            if case in RING_SHAPES:
                data.load(case)
            builds = [{}, {"NUMBA_NUM_THREADS": "1"}]
            # Without the features, Numba would add this processor's to those of the name.
            builds += [
                {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""} for cpu in self.params[1][3:5]
            ]
            scores, times = zip(
                *(_run(case, ROOT, **environment) for environment in builds), strict=True
            )
            worst = min(scores) if case in RING_SHAPES else max(scores)
            return scores[0], times[0], *(elapsed / times[0] for elapsed in times[1:]), worst

        return self.collect(measure)
