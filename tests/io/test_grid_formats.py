"""NetCDF, Zarr, HDF5, MATLAB, TIFF and Datasets come back whole."""

import subprocess
import sys
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from ltrnn_numba import complete, read

pytestmark = [
    pytest.mark.usefixtures("fits_once"),
    pytest.mark.filterwarnings(
        "ignore:numpy.ndarray size changed", "ignore:(?s).*Zarr (format 3|V3)"
    ),
]

HILL = np.outer(np.sin(np.linspace(0.3, 2.8, 12)), np.sin(np.linspace(0.3, 2.8, 14)))
CUBE = 10 + HILL * np.arange(4, 8)[:, None, None]
GAPS = np.random.default_rng(0).random(CUBE.shape) < 0.1
SEA = np.add.outer(np.arange(12), np.arange(14)) > 3
PACKING = {"dtype": "int16", "scale_factor": 0.001, "add_offset": 10.0, "_FillValue": -32768}


def dataset():
    dims = "time", "lat", "lon"
    variables = {
        "sst": (dims, np.where(GAPS | ~SEA, np.nan, CUBE), {"units": "degC"}),
        "ice": (dims[1:], np.where(GAPS[0], np.nan, HILL).astype("f4")),
        "depth": (dims[1:], HILL),
        "mask": (dims[1:], SEA.astype("i1")),
    }
    coordinates = {"time": np.arange(4).astype("M8[D]").astype("M8[ns]"), "lat": np.arange(12.0)}
    return xr.Dataset(variables, coordinates, {"title": "a bay"})


def assert_filled(back, given):
    assert_allclose(back.sst, np.where(SEA, CUBE, np.nan), atol=0.3)
    assert_allclose(back.ice.values[SEA], HILL[SEA], atol=0.05)
    emptied = {name: back[name].where(given[name].notnull()) for name in ("sst", "ice")}
    xr.testing.assert_identical(back.assign(emptied), given)


@pytest.mark.slow
def test_a_dataset():
    given = dataset()
    filled, models = complete(given, where="mask", return_model=True)
    assert_filled(filled, dataset())
    assert list(models) == ["sst", "ice"] and given.identical(dataset())


@pytest.mark.slow
@pytest.mark.parametrize("source", ["nc", "zarr"])
@pytest.mark.parametrize("target", ["nc", "zarr"])
def test_every_gridded_variable_is_filled(source, target, command):
    save = dataset().to_netcdf if source == "nc" else dataset().to_zarr
    save(f"in.{source}", encoding={"sst": PACKING})
    command(f"complete in.{source} -o out.{target} --where mask")
    back = xr.load_dataset(f"out.{target}")
    assert_filled(back, xr.load_dataset(f"in.{source}"))
    assert {key: back.sst.encoding[key] for key in PACKING} == PACKING


@pytest.mark.slow
def test_one_variable(command):
    dataset().to_netcdf("in.nc")
    assert "--variable" in command("complete in.nc -o out.npy", fails=True)
    assert "only sst, ice" in command("complete in.nc -o out.nc --variable x", fails=True)
    command("complete in.nc -o out.nc --variable ice")
    back = xr.load_dataset("out.nc")
    assert back.ice.notnull().all() and back.sst.identical(dataset().sst)


def test_hdf5(command):
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("run/cube", data=np.where(GAPS, -1, CUBE), compression="gzip")
        file["run/cube"].attrs["_FillValue"], file["name"] = -1.0, "first"
    command("complete in.h5 -o out.h5")
    with h5py.File("out.h5") as file:
        assert file["name"][()] == b"first" and file["run/cube"].compression == "gzip"
        assert_array_equal(file["run/cube"][()][~GAPS], CUBE[~GAPS])
        assert_allclose(file["run/cube"], CUBE, atol=0.3)


def test_matlab_keeps_other_variables_and_whole_doubles(command):
    stored = np.where(GAPS[0], 0, 200 * HILL + 20).astype(np.uint8)
    scipy.io.savemat("in.mat", {"z": stored, "about": {"who": "us"}})
    data = bytearray(Path("in.mat").read_bytes())
    data[144] = 6  # The class of doubles, as MATLAB saves whole ones.
    Path("in.mat").write_bytes(data)
    command("complete in.mat -o out.mat --missing-value 0")
    back = scipy.io.loadmat("out.mat", simplify_cells=True)
    assert back["about"] == {"who": "us"} and (back["z"][GAPS[0]] % 1).all()


GEO = [(33550, "d", 3, (30.0, 30.0, 0.0), False), (42113, "s", 0, "-32768", False)]


@pytest.mark.parametrize(
    "options", [{}, {"compression": "lzw", "tile": (16, 16)}, {"byteorder": ">"}], ids=str
)
@pytest.mark.parametrize("pages", [np.s_[0], np.s_[:]], ids=["one", "stack"])
@pytest.mark.slow
def test_signed_geotiff(options, pages, command):
    truth, gaps = (100 * CUBE - 1300).astype(np.int16)[pages], GAPS[pages]
    stored = np.where(gaps, -32768, truth).astype(np.int16)
    tifffile.imwrite("in.tif", stored, photometric="minisblack", extratags=GEO, **options)
    command("complete in.tif -o out.tif")
    with tifffile.TiffFile("out.tif") as file:
        back, tags = file.asarray(), file.pages[0].tags
        assert [tags.valueof(tag[0]) for tag in GEO] == [tag[3] for tag in GEO]
    assert back.dtype == np.int16 and (back == truth)[~gaps].all()
    assert_allclose(back, truth, atol=30)


def test_planar_colour_has_its_samples_last(command):
    planes = (3000 * CUBE[:3]).astype(np.uint16)
    tifffile.imwrite("in.tif", planes, photometric="rgb", planarconfig="separate")
    _, vals, shape = read("in.tif")
    assert_array_equal(vals.reshape(shape), planes.transpose(1, 2, 0))


def test_a_transparent_colour_stays_transparent(command):
    pixels = (10 * CUBE[:3].transpose(1, 2, 0)).astype(np.uint8)
    pixels[0, :2] = 1, 2, 3
    Image.fromarray(pixels).save("in.png", transparency=(1, 2, 3))
    np.save("mask.npy", np.pad(np.ones((1, 1)), ((6, 5), (6, 7))))
    command("complete in.png -o out.png --mask mask.npy")
    alpha = np.array(Image.open("out.png").convert("RGBA"))[..., 3]
    assert np.argwhere(alpha == 0).tolist() == [[0, 0], [0, 1]]


def test_a_nifti_mask_is_turned_to_the_volume(command):
    mirrored = np.diag([-1.0, 1, 1, 1])
    mirrored[0, 3] = 3
    nibabel.save(nibabel.Nifti1Image(CUBE + 500 * GAPS, np.eye(4)), "in.nii")
    nibabel.save(nibabel.Nifti1Image(GAPS[::-1].astype("u1"), mirrored), "mask.nii")
    command("complete in.nii -o out.nii --mask mask.nii")
    assert_allclose(nibabel.load("out.nii").get_fdata(), CUBE, atol=0.3)


def test_headers_that_claim_too_much_are_refused(command):
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("x", (10**5,) * 3, "f8", chunks=(4, 4, 4))
    with open("in.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**5,) * 3}
        np.lib.format.write_array_header_1_0(file, header)
    for name in ("in.h5", "in.npy"):
        assert "GB of memory" in command(f"info {name}", fails=True)
    Path("in.tns").write_text("2 " * 130 + "5\n")
    assert "130 axes, and the limit is 124" in command("info in.tns", fails=True)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_a_ulimit_counts(command):
    header = nibabel.Nifti1Header()
    header.set_data_shape((800, 800, 800))
    Path("in.nii").write_bytes(header.binaryblock + bytes(100))
    line = f"ulimit -v 4000000; OPENBLAS_NUM_THREADS=1 {sys.executable} -m ltrnn_numba info in.nii"
    done = subprocess.run(line, shell=True, capture_output=True, text=True)
    assert "the limit here is 3.07 GB" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("name", "variable", "shape", "gaps"),
    [
        ("alboranSST_small.nc", None, (10, 201, 301), 483_767),
        ("reduced.nc", "sst", (1, 1, 90, 180), 4448),
        ("bcsd_obs_1999.nc", "tas", (12, 33, 81), 7116),
        ("shapes_tiled_multi.tif", None, (3, 72, 128, 3), 0),
        ("mat73_testfile14.mat", None, (3, 1, 4, 2), 0),
    ],
)
@pytest.mark.slow
def test_public_grids_come_back_whole(name, variable, shape, gaps, shared, command):
    source = shared / "formats" / name
    _, vals, found = read(source, variable=variable)
    assert (found, len(vals)) == (shape, np.prod(shape) - gaps)
    flags = "--where mask" * name.startswith("alboran") + f"--missing-value {vals[5]}" * (not gaps)
    command(f"complete {source} -o {name} --max-time 1 {flags}")
    if not gaps:
        back, marked = read(name)[1], vals == vals[5]
        assert (back == vals)[~marked].all() and (back != vals).any()
        return
    old, new = (xr.load_dataset(x, decode_times=False) for x in (source, name))
    emptied = {k: new[k].where(old[k].notnull()) for k in old if old[k].isnull().any()}
    xr.testing.assert_identical(new.assign(emptied), old)
    for key in emptied:
        assert (new[key].notnull() == ((old.get("mask", 1) == 1) | old[key].notnull())).all()
        assert new[key].encoding["dtype"] == old[key].encoding["dtype"]
