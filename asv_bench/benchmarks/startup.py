"""What a new process waits for, and what two lose by running at once. Both beside the release."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from ltrnn_numba import read

from . import data
from .data import QUICK, RING_SHAPES, NoDataError
from .harness import Figures, timed
from .release import ROOT, task, unpack

TINY_SOLVE = """
import numpy as np, ltrnn_numba
tensor = np.einsum("i,j,k->ijk", *[np.arange(1.0, 9)] * 3)
observed = np.random.default_rng(0).random(tensor.shape) < 0.5
ltrnn_numba.solve(np.argwhere(observed), tensor[observed], tensor.shape, terms=None)
"""
LARGE_SOLVE = TINY_SOLVE.replace("1.0, 9", "1.0, 51")
COMMANDS = {
    "sensors.csv": ["-m", "ltrnn_numba", "complete", ROOT / "examples/sensors.csv", "-o", "o.csv"],
    "solve 8^3": ["-c", TINY_SOLVE],
    "solve 50^3": ["-c", LARGE_SOLVE],
    "--help": ["-m", "ltrnn_numba", "--help"],
    "import": ["-c", "import ltrnn_numba"],
}


@contextmanager
def both_packages():
    """Yield a folder with this package and one with the release's, as if installed.

    A quick pass has the first twice.
    """
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        if QUICK:
            yield ROOT, ROOT
            return
        fresh = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "ltrnn_numba", Path(ours, "ltrnn_numba"), ignore=fresh)
        unpack(theirs)
        for folder in (ours, theirs):
            compileall.compile_dir(folder, quiet=1)
        yield ours, theirs


class Startup(Figures):
    """Whole processes: with no kernel compiled, and then the median of seven, taking turns."""

    params = [
        [*COMMANDS],
        ["first (s)", "first, over the release's", "later (s)", "later, over the release's"],
    ]

    def setup_cache(self):
        def seconds(case, folder, cache):
            env, line = os.environ | {"NUMBA_CACHE_DIR": cache}, [sys.executable, *COMMANDS[case]]
            options = {"cwd": folder, "env": env, "capture_output": True, "check": True}
            return timed(subprocess.run, line, **options)[1]

        def measure(case):
            if QUICK and case not in ("solve 8^3", "--help", "import"):
                raise NoDataError("compiling for it is not quick")
            with both_packages() as folders, tempfile.TemporaryDirectory() as cache:
                turns = range(2 if QUICK else 8)
                first, *later = (
                    [seconds(case, folder, cache) for folder in folders] for _ in turns
                )
            later = np.median(later, axis=0)
            return first[0], first[0] / first[1], later[0], later[0] / later[1]

        return self.collect(measure)


def serve(case):
    """Fit `case` once for each line of input, and print the seconds."""
    call = task(case)[0]
    for _ in iter(sys.stdin.readline, ""):
        print(timed(call)[1], flush=True)


def _at_once(*servers):
    time.sleep(0.3)  # The last fit's threads stop spinning.
    for server in servers:
        print(file=server.stdin, flush=True)
    return max(float(server.stdout.readline()) for server in servers)


class TwoAtOnce(Figures):
    """The same fit in one process, and in two at once. Medians of five, taking turns."""

    params = [
        ["paper: 5D", "hsi", "gas"],
        ["alone (s)", "two over one", "alone, over the release's", "the release's two over one"],
    ]

    def setup_cache(self):
        def measure(case):
            if QUICK and case != "paper: 5D":
                raise NoDataError("a quick pass runs one case")
            if case in RING_SHAPES:
                data.load(case)
            elif case == "gas":
                data.gap_cases()
            line = [sys.executable, "-c", f"import benchmarks.startup as s; s.serve({case!r})"]
            env = os.environ | {"PYTHONPATH": str(ROOT / "asv_bench")}
            options = {
                "env": env,
                "stdin": subprocess.PIPE,
                "stdout": subprocess.PIPE,
                "text": True,
            }
            with both_packages() as folders, ExitStack() as stack:
                a, b, c, d = servers = [
                    stack.enter_context(subprocess.Popen(line, cwd=folder, **options))
                    for folder in np.repeat(folders, 2)
                ]
                for server in servers:
                    _at_once(server)
                turns = [
                    [_at_once(*x) for x in ([a], [a, b], [c])] for _ in range(1 if QUICK else 5)
                ]
                one, two, theirs = np.median(turns, axis=0)
                return one, two / one, one / theirs, _at_once(c, d) / theirs

        return self.collect(measure)


class Reading(Figures):
    params = [["tns", "csv"], ["seconds per million lines"]]

    def setup_cache(self):
        def measure(suffix):
            lines, rng = 10**3 if QUICK else 10**6, np.random.default_rng(0)
            rows = np.column_stack([rng.integers(1, 1000, (lines, 3)), rng.random(lines)])
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"entries.{suffix}")
                np.savetxt(path, rows, "%d %d %d %.6f" if suffix == "tns" else "s%d,%d,%d,%.6f")
                return [min(timed(read, path)[1] for _ in range(3)) * 10**6 / lines]

        return self.collect(measure)
