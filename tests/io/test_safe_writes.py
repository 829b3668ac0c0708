"""A write that fails costs nothing, and what cannot be written is refused before the fit."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import tifffile
import xarray as xr
from PIL import Image

from ltrnn_numba._base.atomic import Drafts, write_bytes
from ltrnn_numba._cli import complete as cli

from ..files import DOME, QUIET_LIBRARIES, ROUGH, holed

resource = pytest.importorskip("resource")
pytestmark = [pytest.mark.usefixtures("fits_once"), pytest.mark.filterwarnings(*QUIET_LIBRARIES)]

RNG = np.random.default_rng(0)
ARRAY = np.where(RNG.random((24, 30)) < 0.4, np.nan, 250 * RNG.random((24, 30)))
FRAME = pd.DataFrame(ARRAY, pd.date_range("2024", periods=24, name="day")).add_prefix("s")
DATASET = xr.Dataset({"v": (("y", "x"), ARRAY), "other": ("t", np.arange(300.0))})


def save_hdf5(name):
    with h5py.File(name, "w") as file:
        file.create_dataset("v", data=ARRAY, compression="gzip")


SOURCES = {
    "in.npy": lambda name: np.save(name, ARRAY),
    "in.npz": lambda name: np.savez(name, v=ARRAY, other=np.arange(300)),
    "sparse.npz": lambda name: scipy.sparse.save_npz(
        name, scipy.sparse.csr_array(np.nan_to_num(ARRAY))
    ),
    "in.mat": lambda name: scipy.io.savemat(name, {"v": ARRAY, "other": "text"}),
    "in.csv": FRAME.to_csv,
    "in.xlsx": FRAME.to_excel,
    "in.parquet": FRAME.to_parquet,
    "in.nc": lambda name: DATASET.to_netcdf(name, encoding={"v": {"zlib": True}}),
    "classic.nc": lambda name: DATASET.to_netcdf(name, format="NETCDF3_64BIT"),
    "in.zarr": DATASET.to_zarr,
    "in.h5": save_hdf5,
    "in.tif": lambda name: tifffile.imwrite(name, ARRAY),
    "zipped.tif": lambda name: tifffile.imwrite(name, ARRAY, compression="zlib"),
    "in.nii": lambda name: nibabel.save(nibabel.Nifti1Image(ARRAY, np.eye(4)), name),
}
FRESH = "npy npz mat csv csv.gz xlsx parquet nc zarr h5 tns mtx nii nii.gz tif png jpg bmp webp"
WRITES = [("in.npy", f"-o out.{suffix}") for suffix in FRESH.split()]
WRITES += [(name, f"-o out{Path(name).suffix}") for name in [*SOURCES][1:]]
WRITES += [("in.nc", "-o out.zarr"), ("in.zarr", "-o out.nc"), ("in.csv", "-o out.tsv")]
WRITES += [("in.npy", "--model out.npz")]


def on_disk():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def largest(path):
    return max((x for x in (path, *path.rglob("*")) if x.is_file()), key=os.path.getsize)


@contextmanager
def files_up_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    was_off, sys.dont_write_bytecode = sys.dont_write_bytecode, True  # See `spawn`.
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        sys.dont_write_bytecode = was_off


def fill_the_disk_after_the_fit(monkeypatch, size):
    @contextmanager
    def short_of_room(sources):
        with files_up_to(size), Drafts(sources) as drafts:
            yield drafts

    monkeypatch.setattr(cli, "Drafts", short_of_room)


def assert_fails_and_changes_nothing(command, line, output):
    before = on_disk()
    error = command(line, fails=True).splitlines()[-1]
    assert error.startswith("ltrnn: error:") and f" {output}" in error
    assert on_disk() == before
    return error


@pytest.mark.parametrize(("source", "output"), WRITES)
@pytest.mark.slow
def test_a_disk_that_fills_up_or_loses_the_end_of_a_file(source, output, command):
    SOURCES[source](source)
    command(line := f"complete {source} {output} {ROUGH} --lossy")
    size = largest(target := Path(output.split()[1])).stat().st_size
    for room in (0, 40, size // 3, 2 * size // 3, size - 20):
        with pytest.MonkeyPatch.context() as patch:
            fill_the_disk_after_the_fit(patch, room)
            assert "too large" in assert_fails_and_changes_nothing(command, line, target)
    with files_up_to(size // 2):
        assert_fails_and_changes_nothing(command, line, target)
    for kept in (0, size // 2, size - 100):

        def lose_the_end(number, kept=kept):
            if os.fstat(number).st_size > size - 20:
                os.ftruncate(number, kept)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "fsync", lose_the_end)
            assert_fails_and_changes_nothing(command, line, target)


def spawn(line, room, **env):
    return subprocess.run(
        [sys.executable, "-m", "ltrnn_numba", *line.split()],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        # Python would cache the bytecode that the limit cuts short, and fail on it ever after.
        env=os.environ | env | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
        timeout=300,
    )


@pytest.mark.slow
@pytest.mark.parametrize("source", ["in.npy", "in.h5", "in.nc", "in.csv"])
def test_a_library_does_not_crash_on_the_way_out(source, command):
    SOURCES[source](source)
    output = Path("out" + {"in.nc": ".nc", "in.csv": ".xlsx"}.get(source, ".h5"))
    command(line := f"complete {source} -o {output} {ROUGH} -q")
    before = on_disk()
    for room in (900, output.stat().st_size - 300):
        done = spawn(line, room)
        assert done.returncode == 1 and done.stderr.count("error") == 1, done.stderr
        assert "Traceback" not in done.stderr and on_disk() == before


@pytest.mark.slow
def test_a_clusters_store_on_a_full_disk(command):
    DATASET.to_zarr("in.zarr")
    shutil.copytree("in.zarr", "out.zarr")
    before = on_disk()
    for room in (400, 4800):  # Its metadata fails; then only the chunk that a worker fills.
        done = spawn("complete in.zarr -o out.zarr --workers 1 --terms none -q", room)
        assert done.returncode == 1 and "out.zarr: File too large" in done.stderr, done.stderr
        assert on_disk() == before


@pytest.mark.slow
def test_kernels_that_cannot_be_cached_still_run(command):
    np.save("in.npy", holed(DOME))
    os.mkdir("cache")
    done = spawn(f"complete in.npy -o out.npy {ROUGH}", 5000, NUMBA_CACHE_DIR="cache")
    assert done.returncode == 0 and np.isfinite(np.load("out.npy")).all(), done.stderr
    assert not [*Path("cache").rglob("*.nbi")]


@pytest.mark.parametrize("name", ["out.npy", "out.csv", "out.tns"])
def test_predictions_on_a_full_disk(name, command):
    np.save("in.npy", ARRAY)
    np.save("cells.npy", np.argwhere(ARRAY != ARRAY))
    command(f"complete in.npy --model model.npz {ROUGH}")
    command(line := f"predict model.npz cells.npy -o {name}")
    for room in (0, 200, Path(name).stat().st_size - 1):
        with files_up_to(room):
            assert_fails_and_changes_nothing(command, line, name)


def test_no_output_is_replaced_unless_all_are(command, monkeypatch):
    np.save("in.npy", holed(DOME))
    for name in ("out.npy", "out_low.npy", "model.npz", "plot.png"):
        Path(name).write_text("precious")
    command(f"complete in.npy --plot first.png {ROUGH}")  # Matplotlib may list its fonts.
    fill_the_disk_after_the_fit(monkeypatch, 15_000)  # Only the picture is larger.
    line = (
        "complete in.npy -o out.npy --interval 0.9 --model model.npz --plot plot.png --terms none"
    )
    assert_fails_and_changes_nothing(command, f"{line} --overwrite", "plot.png")


@pytest.mark.parametrize("failing", range(3))
def test_a_failed_rename_undoes_the_others(failing, command, monkeypatch):
    Path("old").write_text("precious")
    Path("store").mkdir()
    Path("store/part").write_text("precious")
    before, replace, calls = on_disk(), os.replace, iter(range(99))

    def refuse(source, target):
        if next(calls) == failing:
            raise PermissionError("it is open in another program")
        replace(source, target)

    def folder(draft):
        draft.mkdir()
        return write_bytes(draft / "part", b"new")

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(PermissionError), Drafts() as drafts:
        drafts.write("store", folder, folder=True)
        for name in ("new", "old"):
            drafts.write(name, lambda draft: write_bytes(draft, b"new"))
    assert on_disk() == before


def test_a_kill_leaves_no_draft(command, monkeypatch):
    np.save("in.npy", holed(DOME))
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(SystemExit, match="143"):
        command(f"complete in.npy -o out.npy {ROUGH}")
    assert os.listdir() == ["in.npy"] and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.fixture
def refused(command, monkeypatch):
    """Return the error of a command that must neither fit nor touch a file."""
    monkeypatch.setattr(cli, "_fits", lambda *_: pytest.fail("it was fitted first"))

    def run(line):
        before, error = on_disk(), command(f"complete {line}", fails=True)
        assert on_disk() == before
        return error

    return run


@pytest.mark.parametrize(
    "line",
    [
        "in.nc --where masks.nc:sea -o masks.nc",
        "in.nc --mask masks.nc:sea -o link.nc",
        "in.nc --where masks.npz:sea --model masks.npz",
        "in.nc --where masks.zarr:sea -o masks.zarr",
        "in.nc --where masks.zarr:sea -o masks.zarr/out.nc",
        "in.nc --where masks.zarr:sea -o masks.zarr --workers 1",
        "in.nc --where out_low.nc:sea -o out.nc --interval 0.9",
        "part*.parquet --model part1.parquet --workers 1",
    ],
)
def test_no_input_is_an_output(line, refused):
    DATASET.to_netcdf("in.nc")
    masks = xr.Dataset({"sea": (("y", "x"), np.ones(ARRAY.shape))})
    masks.to_netcdf("masks.nc"), masks.to_zarr("masks.zarr"), np.savez("masks.npz", sea=masks.sea)
    shutil.copy("masks.nc", "out_low.nc"), os.symlink("masks.nc", "link.nc")
    FRAME.to_parquet("part1.parquet")
    assert "an input" in refused(line)


@pytest.mark.parametrize(
    ("shape", "flags", "cause"),
    [
        ((1030, 1030), "-o out.xlsx", "1,048,576 rows"),
        ((2, 16_400), "-o out.webp", "16,383"),
        ((2, 65_600), "-o out.jpg", "65,500"),
        ((4, 5), "-o out.xlsm", ".xlsx"),
        ((2, 2) + (1,) * 30, "-o out.nii", "7 axes"),
        ((4, 5), "-o out.npy --smooth 1,2,3", "one length per axis"),
        ((4, 5), "-o out.npy --reshape 3,3", "does not fit"),
        ((4, 5), "-o out.npy --max-rank 0", "max_rank"),
        ((4, 5), "-o out.zarr --model out.zarr/model.npz", "inside another output"),
        ((4, 5), f"-o out.npy --model {os.devnull}", "no regular file"),
    ],
)
def test_what_an_output_cannot_hold(shape, flags, cause, refused):
    np.save(
        "in.npy", np.where(np.arange(np.prod(shape)) % 3, 1, np.nan).reshape(shape).astype("f4")
    )
    assert cause in refused(f"in.npy {flags}")


def test_limits_that_have_no_place(refused):
    np.savez("in.npz", v=ARRAY, v_low=np.zeros(ARRAY.shape))
    assert "v_low" in refused("in.npz -o out.npz --interval 0.9")
    pd.DataFrame(np.resize(ARRAY, (3, 5500)), FRAME.index[:3]).add_prefix("s").to_csv("in.csv")
    assert "16,384" in refused("in.csv -o out.xlsx --interval 0.9")


def test_what_only_a_library_knows(refused):
    np.savez("in.npz", **{"n" * 300: ARRAY})
    assert "cannot write out.nc" in refused("in.npz -o out.nc")


def test_an_empty_image_is_refused(refused):
    Image.new("L", (5, 4)).save("in.png")
    assert "no observed cell" in refused("in.png -o out.png --missing-value 0")
