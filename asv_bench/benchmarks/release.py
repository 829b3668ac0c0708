"""The working tree beside a release, and in other builds. Each has its own process."""

import ctypes
import gc
import io
import json
import math
import os
import re
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from ltrnn_numba import Model, complete, datasets, metrics, solve

from . import data, tensors
from .data import GAP_CASES, LISTS, QUICK, RING_SHAPES, SUITE, NoDataError
from .harness import Figures, compile_kernels, timed

RELEASE = "ea44bcf"
ROOT = Path(__file__).parents[2]


PAPER_CASES = [f"paper: {name}" for name in ("hsi", "video", "mri", "kinship", *data.SYNTHETIC)]
SMALL_TENSORS = [f"solve: {name}" for name in tensors.SMALL]
PICTURES = [*RING_SHAPES, "scratched astronaut", "scratched chelsea", "lined coffee"]
VISUAL_CASES = ["news", "facade_lines"]


def _completing(array, observed):
    def error(filled):
        return float(np.sqrt(np.mean((filled - array)[~observed] ** 2)))

    return lambda: complete(array, observed), error


def _paper_task(name):
    if name == "kinship":
        given, idx, truth, _ = data.suite_list(name)
    else:
        array = data.synthetic(name)[0] if name in data.SYNTHETIC else data.load(name)[0]
        missing, seed = (0.5, 1) if name in data.SYNTHETIC else (0.9, 0)
        observed = datasets.random_mask(array.shape, missing, seed=seed)
        given, idx = data.entries(array, observed), np.argwhere(~observed)[::10]
        truth = array[tuple(idx.T)]
    return lambda: solve(*given, terms=None), lambda model: metrics.rse(truth, model.predict(idx))


def task(case):
    """Return the call to time, and the function that gives the error of its result."""
    if case in PAPER_CASES:
        return _paper_task(case.removeprefix("paper: "))
    # The release blended only if it was asked to.
    options = {} if hasattr(Model, "methods") else {"terms": "auto"}
    if case in SMALL_TENSORS:
        truth, holed, scored = tensors.sampled(case.removeprefix("solve: "))
        given = data.entries(holed, ~np.isnan(holed))
        return lambda: solve(*given, **options), lambda x: tensors.error(
            truth, x.to_dense(), scored
        )
    if case in LISTS:
        given, idx, _, score = data.suite_list(case)
        options |= {"bounds": "auto", "duplicates": "mean"}
        return lambda: solve(*given, **options), lambda model: score(model.predict(idx))
    if case in RING_SHAPES:
        array = data.load(case)[0]
        return _completing(array, datasets.random_mask(array.shape, 0.9))
    if case in PICTURES:
        gaps, name = case.split()
        return _completing(*data.photograph(name, "lines" if gaps == "lined" else "scratches"))
    if case in VISUAL_CASES:
        return data.visual_case(case)[0].run, float
    given, _, _, score = data.real_gaps(case) if case in GAP_CASES else data.suite_array(case)
    return lambda: complete(given), score


def _measured(case):
    """Return a case's error, any duality gap, its seconds, and this process's peak memory."""
    call, error = task(case)
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # It resets the peak.
    result, seconds = timed(call)
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return error(result), getattr(result, "gap", math.nan), seconds, int(peak)


def serve():
    """Print `_measured` of the case on each line of input; or else why it cannot run."""
    compile_kernels()
    for line in sys.stdin:
        try:
            print(json.dumps(_measured(line.strip())), flush=True)
        except NoDataError as error:
            print(json.dumps(str(error)), flush=True)


@contextmanager
def server(package, **variables):
    """Yield a function that measures a case in a process with the package in that folder.

    A process that has compiled a kernel is replaced, because the compiler's memory stays with it.
    """
    line = [sys.executable, "-c", "from benchmarks import release; release.serve()"]
    with tempfile.TemporaryDirectory() as cache, ExitStack() as running:
        paths = {"PYTHONPATH": str(ROOT / "asv_bench"), "NUMBA_CACHE_DIR": cache}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        env, process = os.environ | paths | variables, None

        def measure(case):
            nonlocal process
            while True:
                compiled = len([*Path(cache).rglob("*.nbc")])
                process = process or running.enter_context(
                    subprocess.Popen(line, cwd=package, env=env, **pipes)
                )
                print(case, file=process.stdin, flush=True)
                answer = json.loads(process.stdout.readline())
                if compiled == len([*Path(cache).rglob("*.nbc")]):
                    break
                running.close()
                process = None
            if isinstance(answer, str):
                raise NoDataError(answer)
            return answer

        yield measure


def in_turns(servers, case):
    """Return each server's least figures: of one run, or of up to five that take 3 s in all."""
    turns = [[measure(case) for measure in servers]]
    while len(turns) < 5 and (len(turns) + 1) * max(run[2] for run in turns[0]) < 3:
        turns.append([measure(case) for measure in servers])
    return np.min(turns, axis=0)


def unpack(folder, release=RELEASE):
    """Put the package of a `release` in `folder`."""
    done = subprocess.run(["git", "archive", release, "ltrnn_numba"], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise NoDataError(f"this checkout lacks the commit {release}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")


def output(code, package, **variables):
    """Return what `code` prints with the package in the folder `package`."""
    env = os.environ | variables | {"PYTHONPATH": str(ROOT / "asv_bench")}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=package, env=env, stdout=subprocess.PIPE, check=True).stdout


ALL_CASES = [*PAPER_CASES, *SMALL_TENSORS, *LISTS, *GAP_CASES, *SUITE, *VISUAL_CASES, *PICTURES]


class AgainstRelease(Figures):
    """Each side has its own process, and they take turns. Memory is that process's peak."""

    params = [
        ALL_CASES,
        ["error", "seconds", "times as fast", "error, ratio", "gap, ratio", "memory, ratio"],
    ]

    def setup_cache(self):
        def measure(case):
            if QUICK:
                raise NoDataError("compiling the release is not quick")
            ours, theirs = in_turns(servers, case)
            ratios = ours / np.where(theirs, theirs, np.nan)
            return *ours[[0, 2]], 1 / ratios[2], *ratios[[0, 1, 3]]

        with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
            if not QUICK:
                unpack(folder)
                servers = [stack.enter_context(server(package)) for package in (ROOT, folder)]
            return self.collect(measure)


class _Variants(Figures):
    """The working tree under other environment `variables`, beside the same without them."""

    def compare(self, variables):
        def measure(case):
            if QUICK:
                raise NoDataError("compiling other builds is not quick")
            errors, _, seconds, _ = in_turns(servers, case).T
            return seconds[0], *seconds[1:] / seconds[0], np.abs(errors / errors[0] - 1).max()

        with ExitStack() as stack:
            builds = [] if QUICK else [{}, *variables]
            servers = [stack.enter_context(server(ROOT, **build)) for build in builds]
            return self.collect(measure)


class Threads(_Variants):
    """One thread beside two."""

    params = [ALL_CASES, ["seconds", "times slower on one", "change in the error"]]

    def setup_cache(self):
        return self.compare([{"NUMBA_NUM_THREADS": "1"}])


class Builds(_Variants):
    """Compiled for processors with AVX2 alone, and with no AVX at all."""

    params = [
        ["hsi", "paper: mri", "paper: 5D"],
        ["seconds", "times slower: haswell", "nehalem", "change in the error"],
    ]

    def setup_cache(self):
        # Without the features, Numba would add this processor's to those of the name.
        names = "haswell", "nehalem"
        return self.compare([{"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""} for cpu in names])
