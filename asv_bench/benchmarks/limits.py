"""The limits on memory hold: a file is refused at once, or it is handled within the cap."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from .data import QUICK, NoDataError
from .harness import Figures

# Runs a command, or `read`, with so many bytes of address space beyond those of the imports.
_CHILD = """
import re, resource, sys
import ltrnn_numba
from ltrnn_numba._cli.main import main

def used(name):
    return 1024 * int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1])

cap, before = used("VmSize") + int(sys.argv[1]), used("VmRSS")
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
if sys.argv[2] == "read":
    ltrnn_numba.read(sys.argv[3])
elif status := main(sys.argv[2:]):
    sys.exit(status)
print(used("VmHWM") - before)
"""
_REFUSAL = re.compile(r"needs (\S+) GB of memory and the limit here is (\S+) GB")
# What importing a format's library may take.
LEAST_ROOM = 400 * 10**6


def least_room(words, folder):
    """Return the least spare memory at which a command is not refused, and the memory it took.

    Raises if it then fails, as it would by running out.
    """
    room = LEAST_ROOM
    while True:
        line = [sys.executable, "-c", _CHILD, str(int(room)), *words]
        done = subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=900)
        if not done.returncode:
            return room, int(done.stdout.split()[-1])
        if not (refusal := _REFUSAL.search(done.stderr)):
            raise RuntimeError(f"{words} failed with {room:,.0f} bytes: {done.stderr[-600:]}")
        needed, limit = (1e9 * float(gigabytes) for gigabytes in refusal.groups())
        room += (
            4 / 3 * (needed - limit) if limit > 0.8 * room + 3e8 else needed - limit + 0.01 * needed
        )


def _table(cells, width, digits=3):
    import pandas as pd

    rng, rows = np.random.default_rng(0), cells // width
    values = 20 + 5 * np.sin(np.arange(rows)[:, None] / 50 + np.arange(width))
    values = (values + rng.normal(size=values.shape)).round(digits)
    times = pd.date_range("2020", periods=rows, freq="min", name="time")
    return pd.DataFrame(values, times).mask(rng.random(values.shape) < 0.1).add_prefix("s")


def _long(cells):
    return _table(cells // 3, 50).stack().rename_axis(["time", "site"]).rename("v").reset_index()


def _cube(cells):
    rng, wave = np.random.default_rng(0), np.sin(np.linspace(0, 9, round(cells ** (1 / 3))))
    cube = np.einsum("i,j,k->ijk", wave, wave, wave)
    return np.where(rng.random(cube.shape) < 0.3, np.nan, cube + rng.normal(0, 0.05, cube.shape))


def _list(cells):
    cube = _cube(cells // 3)
    return np.column_stack([np.argwhere(cube == cube) + 1, cube[cube == cube]])


def _dataset(cells):
    import xarray as xr

    return xr.Dataset({"v": (("t", "y", "x"), _cube(cells))})


def _library(name):
    return __import__(name, fromlist=["*"])


def _sparse(cells):
    return _library("scipy.sparse").random(cells // 1000, 1000, 0.3, "csr", rng=0)


def _pixels(cells):
    side = round((cells / 3) ** 0.5)
    pixels = np.random.default_rng(0).integers(0, 256, (side, side, 3), np.uint8)
    return _library("PIL.Image").fromarray(pixels)


_PACKED = {"v": {"dtype": "i2", "scale_factor": 0.001, "_FillValue": -32768}}
# For each file: the cells that take it well past the least room, and how to save so many.
FILES = {
    "wide.csv": (3 * 10**6, lambda n, path: _table(n, 50).to_csv(path)),
    "digits.csv": (3 * 10**6, lambda n, path: _table(n, 50, 15).to_csv(path)),
    "quoted.csv": (
        3 * 10**6,
        lambda n, path: _table(n, 50).add_prefix("🌡").to_csv(path, quoting=1),
    ),
    "commas.csv": (3 * 10**6, lambda n, path: _table(n, 50).to_csv(path, sep=";", decimal=",")),
    "series.csv": (10**6, lambda n, path: _table(n, 1).to_csv(path)),
    "long.csv": (3 * 10**6, lambda n, path: _long(n).to_csv(path, index=False)),
    "wide.parquet": (4 * 10**6, lambda n, path: _table(n, 50).to_parquet(path)),
    "series.parquet": (10**6, lambda n, path: _table(n, 1).to_parquet(path)),
    "wide.xlsx": (15 * 10**5, lambda n, path: _table(n, 50).to_excel(path)),
    "list.tns": (10**7, lambda n, path: np.savetxt(path, _list(n), "%d %d %d %.3f")),
    "list.mtx": (4 * 10**6, lambda n, path: _library("scipy.io").mmwrite(path, _sparse(n))),
    "sparse.npz": (2 * 10**7, lambda n, path: _library("scipy.sparse").save_npz(path, _sparse(n))),
    "cube.npy": (15 * 10**6, lambda n, path: np.save(path, _cube(n))),
    "series.npy": (4 * 10**6, lambda n, path: np.save(path, _table(n, 1).s0.to_numpy())),
    "packed.nc": (15 * 10**6, lambda n, path: _dataset(n).to_netcdf(path, encoding=_PACKED)),
    "cube.zarr": (15 * 10**6, lambda n, path: _dataset(n).to_zarr(path, zarr_format=2)),
    "cube.mat": (15 * 10**6, lambda n, path: _library("scipy.io").savemat(path, {"v": _cube(n)})),
    "cube.tif": (
        15 * 10**6,
        lambda n, path: _library("tifffile").imwrite(path, _cube(n), compression="zlib"),
    ),
    "pixels.png": (3 * 10**7, lambda n, path: _pixels(n).save(path)),
}
_FILLED = "wide.csv series.csv long.csv wide.parquet wide.xlsx list.tns".split()
_FILLED += "cube.npy series.npy packed.nc cube.zarr cube.mat".split()


def under_a_cap(case, share=1.0):
    """Return the bytes per cell that `case` asks for and takes, at a `share` of its size."""
    action, name = case.split()
    cells, save = FILES[name]
    cells = int(cells * share)
    with tempfile.TemporaryDirectory() as folder:
        save(cells, Path(folder, name))
        more = ["-o", f"out_{name}", "-q"] if action == "complete" else []
        return [size / cells for size in least_room([action, name, *more], folder)]


class FileLimits(Figures):
    params = [
        [
            f"{action} {name}"
            for action in ("info", "read")
            for name in FILES
            if name != "series.npy"
        ]
        + [f"complete {name}" for name in _FILLED],
        ["bytes per cell asked for", "bytes per cell taken"],
    ]

    def setup_cache(self):
        def measure(case):
            if not os.path.exists("/proc/self/status"):
                raise NoDataError("it needs Linux's count of memory")
            if QUICK and case != "info wide.csv":
                raise NoDataError("a quick pass runs one case")
            return under_a_cap(case, 0.01 if QUICK else 0.5 if case.startswith("complete") else 1)

        return self.collect(measure)
