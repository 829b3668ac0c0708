"""With default flags the command deletes, rounds, misplaces and discloses nothing."""

import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from ltrnn_numba import complete, read, solve

from ..files import DOME, GAPS, QUIET_LIBRARIES, ROUGH, holed

pytestmark = [pytest.mark.usefixtures("fits_once"), pytest.mark.filterwarnings(*QUIET_LIBRARIES)]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and modes")

OTHER = xr.Dataset({"salinity": ("depth", np.arange(5.0))})


def _save_hdf5(name):
    with h5py.File(name, "w") as file:
        file["salinity"] = np.arange(5.0)


def _save_beside_an_array(name):
    xr.Dataset({"t": (("y", "x"), DOME)}).to_zarr(name)
    Path(name, "salinity.txt").write_text("notes")


CONTAINERS = {
    "old.zarr": OTHER.to_zarr,
    "notes.zarr": _save_beside_an_array,
    "old.nc": OTHER.to_netcdf,
    "old.h5": _save_hdf5,
    "old.npz": lambda name: np.savez(name, salinity=[1, 2]),
    "old.mat": lambda name: scipy.io.savemat(name, {"salinity": [1, 2]}),
    "old.xlsx": lambda name: OTHER.to_pandas().to_excel(name, sheet_name="salinity"),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_other_contents_of_the_output_are_not_deleted(name, command):
    xr.Dataset({"t": (("y", "x"), holed(DOME))}).to_netcdf("in.nc")
    CONTAINERS[name](name)
    error = command(line := f"complete in.nc -o {name} {ROUGH}", fails=True)
    assert "salinity" in error and "--overwrite" in error
    command(f"{line} --overwrite --flags")
    command(line)  # Its own earlier output is replaced, flags and all.


@pytest.mark.parametrize("suffix", [".npy", ".nc", ".png"])
@pytest.mark.filterwarnings("ignore:the model has learned")
def test_a_file_beside_the_output_is_replaced_only_if_it_belongs_to_it(suffix, command):
    np.save("in.npy", holed((200 * DOME).round()))
    np.save("lows.npy", (100 * DOME).round())
    line = f"complete in.npy -o temp{suffix} --terms none --smooth none --reshape none"
    for _ in range(2):
        command(f"{line} --interval 0.9 --flags")
    command(f"complete lows.npy -o temp_low{suffix}")
    before = Path(f"temp_low{suffix}").read_bytes()
    assert "temp_low" in command(f"{line} --interval 0.9", fails=True)
    assert Path(f"temp_low{suffix}").read_bytes() == before
    command(f"{line} --interval 0.9 --overwrite")


def test_a_file_with_the_name_of_the_flags_is_kept(command):
    np.save("in.npy", holed(DOME))
    np.save("out.npy", DOME)
    np.save("out_filled.npy", DOME)
    assert "out_filled" in command(f"complete in.npy -o out.npy --flags {ROUGH}", fails=True)


class TestMasks:
    def test_one_on_a_plain_background_is_obeyed_once_that_is_confirmed(self, command):
        page = np.where(GAPS, 99 * DOME, 200).astype(np.uint8)
        Image.fromarray(page).save("in.png")
        Image.fromarray(GAPS).save("mask.png")
        line = "complete in.png --mask mask.png -o out.png --terms none"
        assert "--no-invert-mask" in command(line, fails=True)
        command(f"{line} --no-invert-mask")
        assert_array_equal(Image.open("out.png"), 200)

    @pytest.mark.parametrize("stroke", [(0, 0, 0), (255, 255, 255), (255, 0, 0)])
    @pytest.mark.parametrize("ground", [0, 255])
    def test_strokes_on_a_clear_layer_mark_the_gaps(self, stroke, ground, command):
        np.save("in.npy", DOME)
        layer = np.where(GAPS[..., None], (*stroke, 255), (ground,) * 3 + (0,))
        Image.fromarray(layer.astype(np.uint8)).save("mask.png")
        command(f"complete in.npy --mask mask.png -o out.npy --flags {ROUGH}")
        assert_array_equal(np.load("out_filled.npy"), GAPS)

    def test_holes_in_an_opaque_layer_are_ambiguous(self, command):
        np.save("in.npy", DOME)
        Image.fromarray(np.uint8(np.dstack([0 * DOME, 255 * ~GAPS]))).save("mask.png")
        assert "transparen" in command("complete in.npy --mask mask.png -o out.npy", fails=True)


class TestValidRange:
    FAHRENHEIT = xr.DataArray(holed(30 + 40 * DOME + np.arange(11) / 7), attrs={"valid_max": 45.0})

    def test_readings_beyond_it_are_not_replaced(self, command):
        with pytest.raises(ValueError, match="valid_range"):
            complete(self.FAHRENHEIT)
        self.FAHRENHEIT.to_dataset(name="t").to_netcdf("in.nc")
        assert "valid_range" in command("complete in.nc -o out.nc", fails=True)

    def test_nor_in_chunks(self, client):
        from ltrnn_numba import distributed

        with pytest.raises(ValueError, match="valid_range"):
            distributed.complete(self.FAHRENHEIT.chunk(dim_0=6))

    def test_many_flags_beyond_it_are_gaps(self):
        flagged = xr.DataArray(holed(DOME, 250 + np.arange(11) % 4), attrs={"valid_max": 45.0})
        with pytest.warns(UserWarning, match="outside its valid range"):
            assert complete(flagged, terms=None).max() < 2


@pytest.mark.parametrize("format", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("records", [0, 1, 2])
def test_a_classic_netcdf_that_lacks_its_last_value_is_refused(format, records, tmp_path):
    import netCDF4

    with netCDF4.Dataset(path := tmp_path / "in.nc", "w", format=f"NETCDF3_{format}") as file:
        file.history = "regridded; " * 60
        file.createDimension("y", None if records else 9)
        file.createDimension("x", 11)
        for name in "ab"[: records or 2]:
            file.createVariable(name, "i2", ("y", "x"))[:] = 100 + 50 * DOME
    assert read(path, variable="a")[1].min() >= 100
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(ValueError, match="cut short"):
        read(path, variable="a")


class TestConversions:
    @pytest.mark.parametrize("values", [5e6 + DOME, np.dstack([DOME] * 3), np.float16(DOME)])
    def test_a_tiff_keeps_the_precision(self, values, command):
        np.save("in.npy", given := np.where(values == values.max(), np.nan, values))
        command(f"complete in.npy -o out.tif {ROUGH}")
        assert_array_equal(tifffile.imread("out.tif")[given == given], values[given == given])

    @pytest.mark.parametrize("top", [1, 200, 60_000])
    def test_a_png_keeps_whole_numbers(self, top, command):
        np.save("in.npy", holed(values := (top * DOME).round()))
        command(f"complete in.npy -o out.png {ROUGH}")
        assert_array_equal(np.array(Image.open("out.png"))[~GAPS], values[~GAPS])

    @pytest.mark.parametrize(
        ("values", "name"),
        [(DOME, "out.png"), ((9 * DOME).round() - 5, "out.png"), ((999 * DOME).round(), "out.jpg")],
    )
    def test_a_picture_changes_values_only_if_allowed(self, values, name, command):
        np.save("in.npy", holed(values))
        assert "--lossy" in command(f"complete in.npy -o {name} {ROUGH}", fails=True)
        assert "changed" in command(f"complete in.npy -o {name} {ROUGH} --lossy")

    @pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.xlsx"])
    def test_a_table_has_the_coordinates(self, name, command):
        days, places = pd.date_range("2024-02-25", periods=9), np.float32(40.1 + np.arange(11) / 10)
        xr.Dataset({"t": (("time", "lat"), holed(DOME))}, {"time": days, "lat": places}).to_netcdf(
            "in.nc"
        )
        command(f"complete in.nc -o {name} {ROUGH}")
        table = getattr(pd, "read_" + {"out.xlsx": "excel"}.get(name, name[4:]))(name)
        assert_array_equal(pd.to_datetime(table["time"]).unique(), days)
        assert_allclose(table["lat"].astype(float).unique(), places, rtol=1e-7)

    def test_a_rasters_cells_keep_their_place_on_the_map(self, command):
        tags = [(33550, "d", 3, (30, 20, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0))]
        tifffile.imwrite("in.tif", holed(DOME), extratags=tags)
        for name in ("out.csv", "out.nc"):
            command(f"complete in.tif -o {name} {ROUGH}")
        for written in (pd.read_csv("out.csv"), xr.load_dataset("out.nc")):
            assert_array_equal(np.unique(written["x"]), 5e5 + 15 + 30 * np.arange(11))
            assert_array_equal(np.unique(written["y"]), 4e6 - 10 - 20 * np.arange(9)[::-1])


def test_predict_asks_for_a_base_that_nothing_shows(command):
    model = solve(np.argwhere(~GAPS), DOME[~GAPS], DOME.shape, terms=None)
    model.save("model.npz")
    Path("cells.txt").write_text("3 4\n")
    assert "--base" in command("predict model.npz cells.txt -o out.npy", fails=True)
    command("predict model.npz cells.txt -o out.npy --base 0")
    assert np.load("out.npy") == model.predict([[3, 4]])


def test_a_list_of_ones_is_not_filled_with_ones(command):
    Path("in.tns").write_text("".join(f"{i + 1} {j + 1} 1\n" for i, j in np.argwhere(~GAPS)))
    assert "--model" in command("complete in.tns -o out.npy", fails=True)


@posix
@pytest.mark.parametrize(("mode", "expected"), [(0o600, 0o600), (0o640, 0o640), (0o444, 0o644)])
def test_outputs_are_as_private_as_the_input(mode, expected, command):
    np.save("in.npy", holed(DOME))
    os.chmod("in.npy", mode)
    before = os.umask(0o022)
    try:
        command(f"complete in.npy -o out.zarr --model model.npz {ROUGH}")
        np.save("cells.npy", [[0, 0]])
        command("predict model.npz cells.npy -o out.csv")
    finally:
        os.umask(before)
    for path in (
        Path("model.npz"),
        Path("out.csv"),
        Path("out.zarr"),
        *Path("out.zarr").rglob("*"),
    ):
        assert stat.S_IMODE(path.stat().st_mode) & 0o666 == expected


@posix
def test_a_draft_is_private_and_its_folder_is_synced(tmp_path, monkeypatch):
    model, seen = solve([[0, 0]], [1.0], (1, 1)), []

    def look(descriptor):
        synced_folder = os.fstat(descriptor).st_ino == tmp_path.stat().st_ino
        seen.append((synced_folder, [x.stat().st_mode & 0o077 for x in tmp_path.glob(".*")]))

    monkeypatch.setattr(os, "fsync", look)
    model.save(tmp_path / "model.npz")
    assert seen[0] == (False, [0]) and seen[-1][0]


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGQUIT"])
def test_a_signal_in_the_trial_write_leaves_no_draft(name, command, monkeypatch):
    np.save("in.npy", holed(DOME))
    before = signal.signal(number := getattr(signal, name), signal.SIG_DFL)
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(number))
    with pytest.raises(SystemExit, match=str(128 + number)):
        command(f"complete in.npy -o out.nc {ROUGH}")
    assert signal.signal(number, before) == signal.SIG_DFL and os.listdir() == ["in.npy"]


@posix
@pytest.mark.slow
def test_the_output_is_written_though_nobody_reads_the_messages(tmp_path):
    np.save(tmp_path / "in.npy", holed(DOME))
    reader, writer = os.pipe()
    os.close(reader)
    line = [sys.executable, "-m", "ltrnn_numba", *f"complete in.npy -o out.npy {ROUGH}".split()]
    with open(writer, "wb") as pipe:
        assert not subprocess.run(line, cwd=tmp_path, stdout=pipe, stderr=pipe).returncode
    assert np.isfinite(np.load(tmp_path / "out.npy")).all()
