"""Marks, ranges and scales mean the same in every format, and a fill never becomes a gap."""

from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ltrnn_numba import complete, load, read
from ltrnn_numba._base.packing import Packing
from ltrnn_numba._data.hints import Hints
from ltrnn_numba._io.reading import read_arrays
from ltrnn_numba._io.stores.labelled import netcdf_library

from ..files import DOME, GAPS, QUIET_LIBRARIES, ROUGH, dense, holed

pytestmark = [pytest.mark.usefixtures("fits_once"), pytest.mark.filterwarnings(*QUIET_LIBRARIES)]
netCDF4 = netcdf_library()
COUNTS = np.rint(60_000 * DOME)
LEAST = np.finfo("f4").min
UNSIGNED = holed(COUNTS, 65_535, "u2").view("i2")
# The stored numbers, their attributes, and the values that are meant.
PACKED = {
    "fill value": (holed(DOME, -9), {"_FillValue": -9.0}, DOME),
    "infinite": (holed(DOME, np.inf), {"_FillValue": np.inf}, DOME),
    "several": (holed(DOME, -1 - np.eye(*DOME.shape)), {"missing_value": [-1.0, -2.0]}, DOME),
    "as text": (holed(DOME, -9.5), {"missing_value": "-9.5"}, DOME),
    "another name": (holed(DOME, -9), {"MissingValue": -9}, DOME),
    "a double for singles": (holed(DOME, -9.9, "f4"), {"missing_value": -9.9}, DOME),
    "six digits": (holed(DOME, 9.969209968386869e36), {"missing_value": 9.96921e36}, DOME),
    "the least single": (holed(DOME, LEAST, "f4"), {"missing_value": -3.4e38}, DOME),
    "range": (holed(DOME, 7), {"valid_range": [0.0, 1.0]}, DOME),
    "minimum": (holed(DOME, -7), {"valid_min": 0}, DOME),
    "unsigned": (UNSIGNED, {"_Unsigned": "true", "_FillValue": np.int16(-1)}, COUNTS),
    "unsigned range": (
        UNSIGNED,
        {"_Unsigned": "true", "valid_range": np.array([0, -6], "i2")},
        COUNTS,
    ),
    "scaled, with a stored range": (
        holed(COUNTS // 10, -5, "i2"),
        {"scale_factor": 0.5, "add_offset": 9000.0, "valid_range": np.array([0, 6000], "i2")},
        9000 + COUNTS // 10 / 2,
    ),
    "scaled down, with a range of values": (
        holed(COUNTS // 10, 9000, "i2"),
        {"scale_factor": -0.5, "valid_min": -3100.0},
        COUNTS // 10 / -2,
    ),
}


def labelled(raw, attrs):
    dataset = xr.Dataset({"v": (("y", "x"), raw, dict(attrs))})
    dataset.v.encoding = {} if "_FillValue" in attrs else {"_FillValue": None}
    return dataset


def save(name, raw, attrs):
    if name.endswith("h5"):
        with h5py.File(name, "w") as file:
            file["v"] = raw
            file["v"].attrs.update(
                {k: np.bytes_(x) if isinstance(x, str) else x for k, x in attrs.items()}
            )
    elif name.endswith("nc"):
        with netCDF4.Dataset(name, "w") as file:
            sizes = [
                file.createDimension(*dimension) for dimension in zip("yx", raw.shape, strict=True)
            ]
            variable = file.createVariable(
                "v", raw.dtype, sizes, fill_value=attrs.get("_FillValue")
            )
            variable[...] = raw
            variable.setncatts({k: x for k, x in attrs.items() if k != "_FillValue"})
    else:
        plain = {k: np.asarray(x).tolist() for k, x in attrs.items()}
        array = zarr.open_group(name).zeros(name="v", shape=raw.shape, dtype=raw.dtype)
        array[...] = raw
        array.attrs.update(plain)


@pytest.mark.filterwarnings("ignore:.*outside its valid range")
@pytest.mark.parametrize("suffix", ["nc", "h5", "zarr"])
@pytest.mark.parametrize("case", PACKED)
def test_every_store_is_decoded_alike(case, suffix, command):
    raw, attrs, meant = PACKED[case]
    save(f"in.{suffix}", raw, attrs)
    assert_allclose(given := dense(f"in.{suffix}"), holed(meant), 1e-6)
    for output in {f"out.{suffix}", "out.zarr"}:
        command(f"complete in.{suffix} -o {output} {ROUGH}")
        assert_array_equal(holed(filled := dense(output)), given)
        assert np.isfinite(filled).all()


@pytest.mark.filterwarnings("ignore:.*outside its valid range", "ignore:.*multiple fill values")
@pytest.mark.parametrize("case", PACKED)
def test_and_so_is_a_data_array(case):
    raw, attrs, meant = PACKED[case]
    filled = complete(labelled(raw, attrs).v, terms=None)
    assert filled.dtype == raw.dtype and (filled.values == raw)[~GAPS].all()
    values = Packing(raw.dtype, attrs).unpack(filled.values, [])
    assert not values.mask.any() and np.abs(values - meant).max() < 0.2 * np.ptp(meant)
    if case != "as text":  # xarray makes nothing of that.
        decoded = complete(
            xr.decode_cf(xr.Dataset({"v": (("y", "x"), raw, attrs)})), terms=None
        ).v.values
        assert_allclose(decoded[~GAPS], meant[~GAPS], 1e-6)
        assert np.abs(decoded - meant).max() < 0.2 * np.ptp(meant)


def test_a_decoded_array_may_hold_its_old_mark_but_gains_none():
    array = xr.DataArray(holed(np.where(DOME > 0.9, -1, DOME)))
    array.encoding = {"_FillValue": -1.0}
    filled = complete(array, bounds=(-1, -1)).values
    assert_array_equal(holed(filled), array)
    assert (filled[GAPS] != -1).all() and np.allclose(filled[GAPS], -1)


def test_objects_with_a_mark():
    filled = complete(xr.DataArray(holed(DOME, -9, object), attrs={"_FillValue": -9}))
    assert_allclose(filled.values.astype(float), DOME, atol=0.1)


def test_a_range_in_other_units_is_ignored_aloud():
    celsius = xr.DataArray(holed(20 * DOME), attrs={"valid_range": [250.0, 320.0]})
    with pytest.warns(UserWarning, match="that range is ignored"):
        assert_allclose(complete(celsius), 20 * DOME, atol=2)


@pytest.mark.slow
def test_a_chunked_array_is_decoded_too(client):
    from ltrnn_numba import distributed

    raw, attrs, meant = PACKED["unsigned range"]
    filled = distributed.complete(labelled(raw, attrs).v.chunk()).values
    assert_allclose(filled.view("u2"), meant, atol=6000)


@given(
    st.sampled_from(["u1", "i1", "i2", "f2", "f4", "f8"]),
    st.lists(st.sampled_from([0, 1, 2, 100, 126, 127]), min_size=1, max_size=3),
    st.lists(st.sampled_from([-500, 0, 0.4, 1, 2, 99.7, 100, 127, 500]), min_size=1),
)
@pytest.mark.filterwarnings("ignore:.*cut to it")
def test_a_fill_is_the_nearest_number_that_is_no_mark(dtype, marks, fills):
    packing = Packing(dtype, {"missing_value": marks, "valid_range": [0, 127]})
    raw, cells = np.array([50] + [marks[0]] * len(fills), dtype), np.arange(len(fills) + 1) > 0
    back = packing.unpack(packing.repack(raw, np.array([50, *fills], float), cells, "v"), [])
    assert not back.mask.any() and back[0] == 50
    assert np.abs(back[1:] - np.clip(fills, 0, 127)).max() <= (3 if raw.dtype.kind != "f" else 0.2)


@pytest.mark.parametrize("name", ["in.npy", "in.csv"])
def test_nor_is_it_the_users_own_mark(name, command):
    rain = holed(
        np.maximum(DOME - 0.4, 0.001) * np.random.default_rng(0).lognormal(0, 1, DOME.shape), 0
    )
    np.save(name, rain) if name == "in.npy" else np.savetxt(name, rain, delimiter=",")
    command(f"complete {name} -o out{name[2:]} --missing-value 0 --bounds 0,0 {ROUGH}")
    assert (dense(f"out{name[2:]}", missing_value=0) > 0).all()


def test_marks_may_be_stored_numbers_or_values(command):
    save(
        "in.nc", holed(COUNTS // 10, -100 - 100 * np.eye(*DOME.shape), "i2"), {"scale_factor": 0.01}
    )
    assert_allclose(dense("in.nc", missing_value=[-100, -2.0]), holed(COUNTS // 10 / 100))
    with pytest.raises(TypeError, match="missing_value must be"):
        read("in.nc", missing_value=[1, None])


def test_cells_that_were_never_written(command):
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("v", DOME.shape, "f8", fillvalue=-9999)[:6] = DOME[:6]
    zarr.open_array("in.zarr", mode="w", shape=DOME.shape, dtype="f8", fill_value=-9999)[:6] = DOME[
        :6
    ]
    for name in ("in.h5", "in.zarr"):
        assert_array_equal(read(name)[1], DOME[:6].ravel())


@pytest.mark.parametrize(
    ("format", "rounding"),
    [
        ("NETCDF4", {"least_significant_digit": 1}),
        ("NETCDF3_CLASSIC", {"least_significant_digit": 1}),
        ("NETCDF4", {"significant_digits": 2}),
        ("NETCDF4", {"significant_digits": 2, "quantize_mode": "GranularBitRound", "zlib": True}),
    ],
)
@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_netcdf_does_not_round_again(format, rounding, output, command):
    with netCDF4.Dataset("in.nc", "w", format=format) as file:
        file.createDimension("y", None), file.createDimension("x", DOME.shape[1])
        stated = {k: x for k, x in rounding.items() if k.startswith("least")}
        variable = file.createVariable("v", "f4", ("y", "x"), **({} if stated else rounding))
        for k, row in enumerate(np.ma.array(300 * DOME, mask=GAPS)):
            variable[k] = row
        variable.setncatts(stated | {"units": "K"})
    assert "warning" not in command(f"complete in.nc -o {output} {ROUGH}")
    assert_array_equal(holed(dense(output)), dense("in.nc"))
    if output == "out.nc":
        with netCDF4.Dataset("in.nc") as old, netCDF4.Dataset(output) as new:
            assert new["v"].__dict__ == old["v"].__dict__


@pytest.mark.parametrize(("dtype", "digits"), [("f8", 1), ("i2", 7)])
def test_nor_does_a_lossy_filter_of_hdf5(dtype, digits, command):
    with h5py.File("in.h5", "w") as file:
        values = (30 + 90 * DOME).astype(dtype)
        file.create_dataset("v", data=values, chunks=(4, 4), scaleoffset=digits, compression="gzip")
    np.save("mask.npy", GAPS)
    assert "warning" not in command(
        f"complete in.h5 -o out.h5 --mask mask.npy --bounds -9,-1 {ROUGH}"
    )
    assert_array_equal(dense("out.h5"), holed(dense("in.h5"), -1))


@pytest.mark.filterwarnings("ignore:ignoring keyword argument 'zarr_format'")
def test_a_lossy_codec_of_zarr_is_named(command):
    from numcodecs import Delta

    array = zarr.open_array(
        "in.zarr", mode="w", shape=DOME.shape, dtype="f4", filters=[Delta("f4")], zarr_format=2
    )
    array[...] = holed(DOME, -9999)
    flags = f"--missing-value -9999 --mask {_mask()} --bounds 1e7,2e7 {ROUGH}"
    assert "--lossy" in command(f"complete in.zarr -o out.zarr {flags}", fails=True)
    said = command(f"complete in.zarr -o out.zarr {flags} --lossy")
    assert "observed values of data changed" in said and "delta" in said


def _mask():
    np.save("mask.npy", GAPS)
    return "mask.npy"


def test_netcdfs_own_mark_is_minded_in_conversions(command):
    pixels = np.where(DOME > 0.9, 65_535, COUNTS).astype("u2")
    np.save("in.npy", pixels)
    command(f"complete in.npy -o out.nc --mask {_mask()} {ROUGH}")
    assert_array_equal(holed(dense("out.nc")), holed(pixels))
    save("in.nc", holed(COUNTS, 65_535, "u2"), {})
    np.save("where.npy", DOME > 0.5)
    command(f"complete in.nc -o out.zarr --where where.npy {ROUGH}")
    assert_array_equal(xr.load_dataset("out.zarr").v.isnull(), GAPS & (DOME <= 0.5))


@pytest.mark.parametrize("suffix", "npy npz mat h5 nii tif".split())
def test_gaps_that_are_left_stay_gaps_without_their_mark(suffix, command):
    save("in.nc", holed(COUNTS // 10, -5, "i2"), {"_FillValue": np.int16(-5)})
    np.save("where.npy", DOME > 0.5)
    command(f"complete in.nc -o out.{suffix} --where where.npy {ROUGH}")
    assert_array_equal(np.isnan(dense(f"out.{suffix}")), GAPS & (DOME <= 0.5))


@pytest.mark.parametrize("suffix", "nc zarr h5 mat nii parquet".split())
@pytest.mark.parametrize("dtype", [">f2", ">f8"])
def test_halves_and_other_byte_orders(dtype, suffix, command):
    np.save("in.npy", holed(DOME, dtype=dtype))
    command(f"complete in.npy -o out.{suffix} {ROUGH}")
    assert_array_equal(holed(dense(f"out.{suffix}")), holed(DOME, dtype=dtype))


def test_attributes_that_netcdf_lacks_become_text(command):
    labelled(holed(DOME), {"origin": {"ship": "Ada"}, "checked": True}).to_zarr("in.zarr")
    command(f"complete in.zarr -o out.nc {ROUGH}")
    assert xr.load_dataset("out.nc").v.attrs == {"origin": '{"ship": "Ada"}', "checked": "true"}


@pytest.mark.parametrize(
    ("name", "attrs", "others"),
    [
        ("place", {}, {"coordinates": "../geo/place"}),
        ("place", {}, {"coordinates": np.array([b"time", b"place"])}),
        ("count", {}, {"ancillary_variables": "count"}),
        ("place", {"units": "degree_E"}, {}),
        ("place", {"standard_name": "projection_x_coordinate"}, {}),
        ("seen", {"units": "days since 1970-01-01"}, {}),
        ("Latitude", {}, {}),
    ],
)
def test_what_describes_a_variable_is_not_filled(name, attrs, others, command):
    with h5py.File("in.h5", "w") as file:
        file.update({"sea/v": holed(DOME), f"geo/{name}": holed(DOME)})
        file["sea/v"].attrs.update(others), file[f"geo/{name}"].attrs.update(attrs)
    assert [x.name for x in read_arrays(Path("in.h5"), Hints())] == ["sea/v"]


@pytest.mark.parametrize("place", ["time", "a/time", "a/b/time", "a/beside/time", "a/b/when"])
def test_coordinates_are_found_in_any_group(place, command):
    times = np.arange(9.0) ** 2
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("time", 9), file.createDimension("x", 11)
        file.createVariable(place, "f8", ("time",))[:] = times
        file[place].units = "hours since 2024-01-01"
        file.createVariable("a/b/v", "f8", ("time", "x"))[:] = holed(DOME)
        file["a/b/v"].coordinates = f"/{place}"
    assert_array_equal(read_arrays(Path("in.nc"), Hints())[0].coordinates[0], times)


def test_classes_gain_no_new_code(command):
    codes = np.where(DOME > 0.5, 90, 10)
    save("in.nc", holed(codes, 0, "u1"), {"_FillValue": np.uint8(0), "flag_values": [10, 90]})
    assert "kinds: class" in command("complete in.nc -o out.nc")
    assert {*dense("out.nc").ravel()} == {10, 90} and (dense("out.nc") == codes).mean() > 0.9
    command("complete in.nc --model m.npz")
    assert {*load("m.npz").to_dense().ravel()} == {10, 90}


def test_scaled_nifti_with_a_mask_over_space(command):
    stored = np.random.default_rng(0).integers(0, 999, (4, 4, 4, 4), np.int16)
    volume = nibabel.Nifti1Image(stored, np.eye(4))
    volume.header.set_slope_inter(0.1, 5)
    nibabel.save(volume, "in.nii")
    np.save("mask.npy", mask := np.arange(64).reshape(4, 4, 4) == 6)
    command(f"complete in.nii -o out.nii --mask mask.npy {ROUGH}")
    back = nibabel.load("out.nii")
    assert_array_equal((back.dataobj.get_unscaled() != stored).any(axis=3), mask)
    assert_allclose(dense("out.nii"), back.get_fdata())


def test_matlabs_objects_keep_their_data(command):
    scipy.io.savemat("in.mat", {"v": holed(DOME)})
    scipy.io.savemat("part.mat", {"w": np.arange(8, dtype="u1")})
    nameless = bytearray(Path("part.mat").read_bytes()[128:])
    nameless[40:48] = (1).to_bytes(4, "little") + bytes(4)
    data = bytearray(Path("in.mat").read_bytes())
    data[116:124] = len(data).to_bytes(8, "little")
    Path("in.mat").write_bytes(data + nameless)
    command("complete in.mat -o out.mat --interval 0.9 --terms none")
    data = Path("out.mat").read_bytes()
    assert data[int.from_bytes(data[116:124], "little") :] == nameless


@pytest.mark.parametrize("format", ["csr", "csc", "coo", "bsr", "dia"])
def test_scipys_sparse_files(format, command):
    matrix = scipy.sparse.coo_array(holed(DOME, 0))
    scipy.sparse.save_npz(
        "in.npz", matrix.tobsr((1, 1)) if format == "bsr" else matrix.asformat(format)
    )
    assert_array_equal(dense("in.npz"), holed(DOME))
    command(f"complete in.npz -o out.npz {ROUGH}")
    back = scipy.sparse.load_npz("out.npz")
    assert back.nnz == DOME.size and (back.toarray() == DOME)[~GAPS].all()


def test_pydatas_sparse_files(command):
    cube = np.stack([holed(DOME), holed(-DOME)[::-1]])
    known, common = cube == cube, {"shape": cube.shape, "fill_value": np.nan}
    np.savez("coo.npz", data=cube[known], coords=np.nonzero(known), **common)
    rows = scipy.sparse.csr_array(np.nan_to_num(cube).transpose(1, 0, 2).reshape(9, -1))
    members = {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr}
    np.savez("gcxs.npz", format="gcxs", compressed_axes=[1], **members, **common)
    for name in ("coo.npz", "gcxs.npz"):
        assert_array_equal(dense(name), cube)
        command(f"complete {name} -o out.npz {ROUGH}")
        assert_array_equal(np.load("out.npz")["data"].reshape(cube.shape)[known], cube[known])
    np.savez("bad.npz", format="csr", shape=(9, 5), **members)
    assert "not a readable sparse" in command("info bad.npz", fails=True)
