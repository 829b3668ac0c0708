"""What a new process waits for."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from ltrnn_numba import read

from .data import QUICK
from .harness import Figures, timed

TINY_SOLVE = """
import numpy as np, ltrnn_numba
tensor = np.einsum("i,j,k->ijk", *[np.arange(1.0, 9)] * 3)
observed = np.random.default_rng(0).random(tensor.shape) < 0.5
ltrnn_numba.solve(np.argwhere(observed), tensor[observed], tensor.shape)
"""


def process_seconds(code, folder=None, **env):
    command = [sys.executable, "-c", code]
    return timed(subprocess.run, command, check=True, cwd=folder, env=os.environ | env)[1]


class Startup(Figures):
    params = [["tiny solve"], ["import (s)", "cold cache (s)", "warm cache (s)"]]

    def setup_cache(self):
        def measure(_):
            with tempfile.TemporaryDirectory() as cache:
                cold, *warm = (process_seconds(TINY_SOLVE, NUMBA_CACHE_DIR=cache) for _ in range(4))
            return process_seconds("import ltrnn_numba"), cold, min(warm)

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
