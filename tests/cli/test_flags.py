"""``ltrnn complete`` with kinds and bounds by column, long gaps, and flags for what was filled."""

import h5py
import nibabel
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import tifffile
import xarray as xr
from numpy.testing import assert_array_equal
from PIL import Image

from ltrnn_numba import load

from ..files import GAPS, GIVEN, LONG, QUIET_LIBRARIES, ROUGH, WIDE, dense, holed
from ..problems import field, outages, wander

pytestmark = [pytest.mark.usefixtures("fits_once"), pytest.mark.filterwarnings(*QUIET_LIBRARIES)]
TABLES = {
    "csv": (pd.DataFrame.to_csv, pd.read_csv),
    "xlsx": (pd.DataFrame.to_excel, pd.read_excel),
    "parquet": (pd.DataFrame.to_parquet, pd.read_parquet),
}
CUBE = xr.Dataset(
    {"v": (("time", "x"), GIVEN, {"units": "m"})}, {"time": WIDE.index}, {"title": "t"}
)
STATES = np.repeat(["=on", "off, cold", "idle", "=on"], 24)
LOG = pd.DataFrame(
    {
        "time": pd.date_range("2024-03-01", periods=96, freq="h"),
        "state": STATES,
        "heading": (30 * wander(96, 0.9)).round() % 360,
        "load": (50 + 30 * wander(96, 0.9, 1)).round(1),
    }
)
HOLES = np.column_stack([np.zeros(96, bool), np.arange(96) % 12 == 5, outages((96, 2), 3)])


@pytest.mark.parametrize("source", TABLES)
@pytest.mark.parametrize("target", TABLES)
def test_a_table_gets_a_column_of_flags_for_each_of_values(command, source, target):
    TABLES[source][0](WIDE.reset_index(), f"in.{source}", index=False)
    command(f"complete in.{source} -o out.{target} --flags {ROUGH}")
    flags = TABLES[target][1](f"out.{target}")[[f"{name}_filled" for name in WIDE]]
    assert_array_equal(flags, GAPS)
    assert all(dtype.kind == "i" for dtype in flags.dtypes)


def test_so_does_one_with_spaces_between_its_columns(command):
    WIDE.to_csv("in.txt", sep=" ", na_rep="NA")
    assert "out_filled" not in command(f"complete in.txt -o out.txt --flags {ROUGH}")
    assert_array_equal(pd.read_csv("out.txt", sep=" ").filter(like="_filled"), GAPS)


def test_added_rows_are_flagged_after_their_limits(command):
    LONG.to_csv("in.csv", index=False)
    command("complete in.csv -o out.csv --flags --interval 0.9 --terms none")
    table = pd.read_csv("out.csv")
    assert [*table.columns[2:]] == ["level", "level_low", "level_high", "level_filled"]
    assert table["level_filled"].tolist() == [0] * len(LONG) + [1] * GAPS.sum()


def test_flags_are_not_added_twice(command):
    WIDE.to_csv("in.csv")
    command(f"complete in.csv -o out.csv --flags {ROUGH}")
    assert "has flags already" in command("complete out.csv -o again.csv --flags", fails=True)
    assert "--flags needs -o" in command("complete in.csv --model m.npz --flags", fails=True)


@pytest.mark.parametrize("source", ["nc", "classic.nc", "2.zarr", "zarr", "npy"])
@pytest.mark.parametrize("target", ["nc", "zarr"])
@pytest.mark.slow
def test_a_grid_gets_a_variable_of_flags(command, source, target):
    name = "data" if source == "npy" else "v"
    if source.endswith("zarr"):
        CUBE.to_zarr(f"in.{source}", zarr_format=2 if source == "2.zarr" else None)
    elif source == "npy":
        np.save("in.npy", GIVEN)
    else:
        CUBE.to_netcdf(f"in.{source}", format="NETCDF4" if source == "nc" else "NETCDF3_CLASSIC")
    command(f"complete in.{source} -o out.{target} --flags {ROUGH}")
    back = xr.load_dataset(f"out.{target}")
    assert_array_equal(back[f"{name}_filled"], GAPS)
    assert back[f"{name}_filled"].dims == back[name].dims and back[name].notnull().all()
    assert source == "npy" or back.attrs["title"] == "t"


@pytest.mark.parametrize("suffix", ["h5", "npz", "mat", "npy", "tif", "tns", "csv"])
def test_flags_in_other_formats(command, suffix):
    with h5py.File("in.h5", "w") as file:
        file["v"] = GIVEN
    command(f"complete in.h5 -o out.{suffix} --flags {ROUGH}")
    if suffix == "csv":
        assert_array_equal(pd.read_csv("out.csv")["value_filled"], GAPS.ravel())
    elif suffix in ("h5", "npz", "mat"):
        assert_array_equal(dense(f"out.{suffix}", variable="v_filled"), GAPS)
    else:
        assert_array_equal(dense(f"out_filled.{suffix}"), GAPS)


def test_flags_of_a_sparse_matrix(command):
    scipy.sparse.save_npz("in.npz", scipy.sparse.csr_array(np.nan_to_num(GIVEN)))
    command(f"complete in.npz -o out.npz --flags {ROUGH}")
    assert_array_equal(np.load("out.npz")["data_filled"], GAPS.ravel())


def test_flags_lie_where_their_source_does(command):
    scale = (33550, "d", 3, (30.0, 30.0, 0.0))
    tifffile.imwrite("in.tif", GIVEN, extratags=[scale])
    nibabel.save(nibabel.Nifti1Image(GIVEN, np.diag([2.0, 3, 4, 1])), "in.nii")
    Image.fromarray(holed(GIVEN + 5, 0, np.uint8)).save("in.png")
    for line in ("in.tif -o out.tif", "in.nii -o out.nii", "in.png -o out.jpg --missing-value 0"):
        command(f"complete {line} --flags {ROUGH}")
    with tifffile.TiffFile("out_filled.tif") as file:
        assert file.pages.first.tags[33550].value == scale[3]
    assert_array_equal(nibabel.load("out_filled.nii").affine, nibabel.load("in.nii").affine)
    assert_array_equal(Image.open("out_filled.png"), 255 * GAPS)


@pytest.mark.parametrize(
    ("source", "target"), [*zip(TABLES, TABLES, strict=True), ("parquet", "csv")]
)
@pytest.mark.slow
def test_kinds_and_bounds_by_column(command, source, target):
    states = {"=on": "on"} if source == "xlsx" else {}  # pandas would write a formula.
    TABLES[source][0](LOG.replace(states).mask(HOLES), f"in.{source}", index=False)
    flags = (
        "--kind state=class --kind heading=angle --bounds load=40,60 --interval 0.9 --model m.npz"
    )
    assert "angle: heading" in command(f"complete in.{source} -o out.{target} {flags}")
    table = TABLES[target][1](f"out.{target}")
    expected = LOG["state"].replace({"=on": "'=on"} if target == "csv" else states)
    assert table["state"].tolist() == expected.tolist() and "state_low" not in table
    assert ((table["heading"] - LOG["heading"] + 180) % 360 - 180).abs().max() < 60
    assert table["load"][HOLES[:, 3]].between(40, 60).all()
    assert load("m.npz").settings["kinds"] == {0: "class", 1: "angle"}


def test_one_bound_for_all_beside_one_by_name(command):
    WIDE.to_csv("in.csv")
    command(f"complete in.csv -o out.csv --bounds 0,40 --bounds v5=,45 --kind amount {ROUGH}")
    fills = pd.read_csv("out.csv", index_col=0).where(GAPS)
    assert fills.drop(columns="v5").max(axis=None) <= 40 and fills.min(axis=None) >= 0


def test_a_count_is_written_as_a_whole_number(command):
    LONG.assign(level=LONG["level"].round().astype(int)).to_csv("in.csv", index=False)
    command(f"complete in.csv -o out.csv --kind level=count {ROUGH}")
    assert pd.read_csv("out.csv")["level"].dtype.kind == "i"


def test_a_kind_may_name_a_slice_of_a_long_table(command):
    LONG.assign(level=LONG["level"].mask(LONG["site"] == "s3", 1)).to_csv("in.csv", index=False)
    command(f"complete in.csv -o out.csv --kind s3=binary {ROUGH}")
    table = pd.read_csv("out.csv")
    assert set(table["level"][table["site"] == "s3"]) <= {0, 1} and len(table) == GAPS.size


@pytest.mark.slow
def test_a_variable_of_classes_beside_others_is_filled_if_it_is_named(command):
    truth = np.array([10, 200, 50])[np.argmax([field(GAPS.shape, 3, k) for k in range(3)], axis=0)]
    attrs = {"flag_values": [10, 50, 200], "_FillValue": 0}
    CUBE.assign(cover=(("time", "x"), holed(truth, 0, np.int16), attrs)).to_netcdf("in.nc")
    command("complete in.nc -o out.nc --kind cover=class --bounds v=0,50")
    back = xr.load_dataset("out.nc")
    assert back["v"].notnull().all() and np.isin(back["cover"], [10, 50, 200]).all()


@pytest.mark.parametrize("limit", ["1", "24h", "time=1d"])
@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_long_gaps_stay_and_are_not_flagged(command, suffix, limit):
    WIDE.to_csv("in.csv") if suffix == "csv" else CUBE.to_netcdf("in.nc")
    command(f"complete in.{suffix} -o out.{suffix} --max-gap {limit} --flags {ROUGH}")
    padded = np.pad(GAPS, [(1, 1), (0, 0)])
    long = GAPS & (padded[2:] | padded[:-2])
    if suffix == "csv":
        values, flags = np.split(pd.read_csv("out.csv", index_col=0).to_numpy(), 2, axis=1)
    else:
        values, flags = xr.load_dataset("out.nc")[["v", "v_filled"]].values()
    assert long.any()
    assert_array_equal([np.isnan(values), flags], [long, GAPS & ~long])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--kind v99=angle", "names 'v99', which is none of v0, v1"),
        ("--kind v2=count", "column 'v2' is declared 'count', but holds"),
        ("--bounds nope=0,1", "bounds names 'nope'"),
        ("--max-gap soon", "max_gap must be"),
        ("--max-gap 3 --workers 1", "on a cluster"),
    ],
)
def test_a_wrong_flag_is_named(command, flags, message):
    WIDE.to_csv("in.csv")
    assert message in command(f"complete in.csv -o out.csv {flags}", fails=True)
