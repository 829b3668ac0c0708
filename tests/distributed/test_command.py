"""``ltrnn complete`` on a cluster."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from ltrnn_numba import load, metrics

from ..problems import field, low_rank

slow = pytest.mark.slow


@pytest.fixture
def on_cluster(client, command):
    return lambda line, **more: command(
        f"complete {line} --scheduler {client.scheduler.address}", **more
    )


def ratings():
    tensor, observed = low_rank((120, 40), rank=2, missing=0.5, noise=0.1)
    users, items = np.nonzero(observed)
    table = pd.DataFrame({"user": [f"u{k}" for k in users], "item": 10 * items + 5})
    table = table.assign(rating=tensor[observed], timestamp=10**9 + 977 * np.arange(len(users)))
    return table.sample(frac=1, random_state=0, ignore_index=True)


def write_parts(table):
    Path("parts").mkdir()
    Path("parts/_SUCCESS").touch()
    for k, rows in enumerate([np.s_[:700], np.s_[:0], np.s_[700:]]):
        table[rows].to_parquet(f"parts/part.{k}.parquet", index=False, row_group_size=500)


@slow
def test_parquet_parts_give_the_model_of_one_file(on_cluster, command):
    table = ratings()
    table.loc[::50, "rating"] = np.nan
    write_parts(table)
    table.to_parquet("whole.parquet")
    flags = "--beta 100 --smooth none --reshape none"
    messages = on_cluster(f"parts --model two.npz {flags}")
    assert "keys user, item; values rating" in messages and "fitting" in messages
    command(f"complete whole.parquet --model one.npz {flags}")
    assert metrics.rse(load("one.npz").to_dense(), load("two.npz").to_dense()) < 1e-6
    Path("cells.csv").write_text("user,item\nu17,35\n")
    command("predict two.npz cells.csv -o out.csv")
    assert pd.read_csv("out.csv").rating[0] == pytest.approx(load("one.npz").predict([[17, 3]])[0])


@slow
def test_a_folder_per_key_and_workers_of_its_own(command):
    table = ratings().drop(columns="timestamp")
    table.to_parquet("parts", partition_cols=["item"])
    assert not command(
        "complete parts --model model.npz --workers 2 --keys user,item --terms none -q"
    )
    assert load("model.npz").shape == (120, 40) and load("model.npz").converged


@slow
@pytest.mark.parametrize(
    "fault, cause",
    [
        ("repeat", r"cell (u3, 5) is listed"),
        ("key", "part.2.parquet: a row has an empty key"),
        ("cut", "not a readable Parquet"),
    ],
)
def test_bad_parts_are_named(on_cluster, fault, cause):
    table = ratings()
    if fault == "repeat":
        table = table[(table.user != "u3") | (table["item"] != 5)].reset_index(drop=True)
        table.loc[[1, 2000], ["user", "item"]] = "u3", 5
    if fault == "key":
        table.loc[2000, "user"] = None
    write_parts(table)
    if fault == "cut":
        os.truncate("parts/part.2.parquet", 3000)
    assert cause in on_cluster(
        "parts --model model.npz --keys user,item --values rating", fails=True
    )
    assert not Path("model.npz").exists()


def cube(shape=(8, 30, 24)):
    truth = 280 + field(shape, 3)
    holed = np.where(np.random.default_rng(0).random(shape) < 0.4, np.nan, truth)
    dims, sea = ("time", "y", "x"), np.add.outer(np.arange(shape[2]), np.arange(shape[1])) > 9
    variables = {"sst": (dims, holed, {"units": "K"}), "mask": (("x", "y"), sea.astype("i1"))}
    variables |= {"whole": (dims, truth), "crs": ((), 4326), "ship": ("time", ["a"] * shape[0])}
    days = pd.date_range("2024-01-01", periods=shape[0])
    data = xr.Dataset(variables, {"time": days}, {"title": "A sea"})
    data.sst.encoding = {
        "dtype": "i2",
        "scale_factor": 0.001,
        "add_offset": 280.0,
        "_FillValue": -32768,
    }
    return data


@slow
@pytest.mark.filterwarnings("ignore:(?s).*Zarr (format 3|V3)", "ignore:numpy.ndarray size")
@pytest.mark.parametrize(
    "name, options",
    [
        ("in.zarr", {}),
        ("in.zarr", {"zarr_format": 2}),
        ("in.nc", {}),
        ("in.nc", {"format": "NETCDF3_64BIT"}),
    ],
)
def test_a_grid_comes_back_whole(on_cluster, name, options):
    (cube().to_netcdf if name == "in.nc" else cube().to_zarr)(name, **options)
    messages = on_cluster(f"{name} -o out.zarr --where mask")
    assert "filling" in messages and "100%" in messages and "warning" not in messages
    source, result = xr.load_dataset(name), xr.load_dataset("out.zarr")
    assert result.drop_vars("sst").identical(source.drop_vars("sst"))
    assert result.sst.where(source.sst.notnull()).identical(source.sst)
    assert result.sst.encoding["dtype"] == "i2"
    assert (result.sst.isnull() == (source.sst.isnull() & (source["mask"] == 0))).all()
    assert abs(result.sst - source.whole).mean() < 0.05 * source.whole.std()
    assert sorted(os.listdir()) == [name, "out.zarr"]


@slow
def test_a_bare_array_with_a_mark_and_a_mask_file(on_cluster):
    truth, rng = field((40, 30), 3), np.random.default_rng(0)
    marked, masked = rng.random((2, 40, 30)) < 0.2
    zarr.save_array("in.zarr", np.where(marked, -999, np.where(masked, 7, truth)))
    np.save("clouds.npy", masked)
    assert "-999" in on_cluster("in.zarr -o out.zarr")
    on_cluster("in.zarr -o out.zarr --missing-value -999 --mask clouds.npy")
    assert metrics.rse(truth, zarr.load("out.zarr")) < 0.05


@slow
@pytest.mark.filterwarnings("ignore:(?s).*Zarr (format 3|V3)")
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_output_that_is_cut_short_replaces_nothing(tmp_path, how, request):
    # A job in the background ignores Ctrl-C, and its children would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    cube((30, 200, 200)).to_zarr(tmp_path / "in.zarr")
    zarr.save_array(tmp_path / "out.zarr", np.arange(3))
    line = [
        sys.executable,
        # The numcodecs of Python 3.10 makes a lock on import, which an interrupted worker leaves.
        "-Wignore:resource_tracker",
        "-m",
        "ltrnn_numba",
        *"complete in.zarr -o out.zarr --workers 1 --overwrite".split(),
    ]
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(line, cwd=tmp_path, **options) as process:
        assert any("filling" in line for line in process.stderr)
        os.killpg(process.pid, how)
        rest = process.communicate(timeout=120)[1]
    assert process.returncode and zarr.load(tmp_path / "out.zarr").tolist() == [0, 1, 2]
    if how == signal.SIGINT:
        assert rest.endswith("interrupted\n") and "Traceback" not in rest
        assert sorted(os.listdir(tmp_path)) == ["in.zarr", "out.zarr"]


@pytest.mark.parametrize(
    "line, cause",
    [
        ("in.zarr -o out.nc", "OUTPUT.zarr"),
        ("in.zarr -o out.zarr --interval 0.9", "--interval is not available"),
        ("in.zarr -o out.zarr --beta 3", "beta is not available"),
        ("in.zarr -o out.zarr", "No such file"),
        ("parts -o out.csv", "--output is not available"),
        ("parts --model m.npz --terms auto --beta 3", "terms cannot be combined"),
        ("parts --model m.npz", "No such file"),
        ("table.csv --model m.npz", "takes Parquet, Zarr or NetCDF"),
    ],
)
def test_what_a_cluster_cannot_do_is_refused_before_one_starts(command, line, cause):
    Path("table.csv").touch()
    assert cause in command(f"complete {line} --workers 2", fails=True)
