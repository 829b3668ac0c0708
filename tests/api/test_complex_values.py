"""Complex arrays and entries, in Python and in files."""

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ltrnn_numba import complete, datasets, load, plots, read, solve
from ltrnn_numba._selection.complex_values import reference_phase

from ..problems import entries

RNG = np.random.default_rng(0)
FACTORS = RNG.normal(size=(3, 14, 2)) + 1j * RNG.normal(size=(3, 14, 2))
TENSOR = np.einsum("ir,jr,kr->ijk", *FACTORS)
OBSERVED = datasets.random_mask(TENSOR.shape, 0.3)
MATRIX = np.outer(*FACTORS[:2, :, 0]).astype(np.complex64)
HOLED = np.where(OBSERVED[0], MATRIX, np.nan)
ALONE = {"terms": None, "smooth": None, "reshape": None}


def relative_error(filled, truth):
    return np.linalg.norm(filled - truth) / np.linalg.norm(truth)


@given(st.floats(-4, 4), st.sampled_from(["general", "real", "circle"]))
def test_the_reference_phase_turns_with_the_values(turn, case):
    circle = np.exp(2j * np.pi * np.arange(12) / 12)
    values = {"general": TENSOR.ravel(), "real": TENSOR.real.ravel() + 0j, "circle": circle}[case]
    difference = reference_phase(values * np.exp(1j * turn)) - reference_phase(values)
    assert np.exp(1j * difference) == pytest.approx(np.exp(1j * turn))


def test_a_model_of_complex_entries(tmp_path):
    idx, vals, shape = entries(TENSOR, OBSERVED)
    model, gaps = solve(idx, vals, shape, terms=None), np.argwhere(~OBSERVED)
    dense = model.to_dense()
    assert model.shape == shape and relative_error(dense, TENSOR) < 0.15
    assert model.objective == pytest.approx(np.sum(np.abs(model.predict(idx) - vals) ** 2) / 2)
    turned = solve(idx, vals * np.exp(2j), shape, terms=None)
    assert_allclose(turned.to_dense(), dense * np.exp(2j), atol=1e-6)
    assert_allclose(solve(idx, vals, shape, **model.settings).to_dense(), dense, atol=1e-9)
    assert relative_error(solve(idx, vals, shape, warm_start=model).to_dense(), TENSOR) < 0.15
    model.save(tmp_path / "model.npz")
    assert_array_equal(load(tmp_path / "model.npz").predict(gaps), model.predict(gaps))
    (part,) = model.components
    unfolded = (dense - model.offset).reshape(14, -1, order="F")
    assert_allclose(part.U * part.s @ part.V.T, unfolded, atol=1e-9)
    with pytest.raises(TypeError, match="complex"):
        model.top({0: 0, 1: 0})


@pytest.mark.slow
def test_the_default_fits_noisy_entries_in_any_phase_with_honest_intervals():
    noisy = TENSOR + 0.05 * (RNG.normal(size=(*TENSOR.shape, 2)) @ [1, 1j])
    idx, vals, shape = entries(noisy, OBSERVED)
    model, turned = solve(idx, vals, shape), solve(idx, 1j * vals, shape)
    assert (
        relative_error(model.to_dense(), TENSOR) < 0.01 and model.ring.to_dense().dtype == complex
    )
    assert relative_error(turned.to_dense(), 1j * model.to_dense()) < 0.002
    assert model.held_out_error == pytest.approx(0.05 * 2**0.5, rel=0.25)
    low, high = model.interval(np.argwhere(~OBSERVED))
    for part in (np.real, np.imag):
        truth = part(noisy[~OBSERVED])
        assert 0.84 < np.mean((part(low) <= truth) & (truth <= part(high))) < 0.96


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_an_array_keeps_its_dtype_and_its_observed_cells(dtype):
    holed = HOLED.astype(dtype)
    holed[0, 0] = complex(1, np.nan)
    filled, model = complete(holed, return_model=True, **ALONE)
    assert filled.dtype == dtype and relative_error(filled, MATRIX) < 0.1
    assert_array_equal(filled[holed == holed], holed[holed == holed])
    assert_array_equal(complete(np.ma.masked_invalid(holed), **ALONE), filled)
    assert_array_equal(complete(xr.DataArray(holed), **ALONE), filled)
    assert relative_error(model.fill(1j * holed), 1j * MATRIX) < 0.1
    assert plots.fill(holed, model).axes
    left = np.arange(14) < 7
    assert_array_equal(np.isnan(complete(holed, where=left, **ALONE)), np.isnan(holed) & ~left)
    with pytest.raises(TypeError, match="data is real, and the model's values are complex"):
        model.fill(holed.real)


@pytest.mark.parametrize("option", [{"bounds": (0, 1)}, {"kinds": "count"}])
def test_options_for_real_values_are_refused(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} does not apply to complex values"):
        complete(HOLED, **option)


def save_hdf5(path, array):
    with h5py.File(path, "w") as store:
        store["v"] = array


def save_matlab_73(path, array):
    with h5py.File(path, "w", userblock_size=512) as store:
        store["v"] = np.ascontiguousarray(array.T).view([("real", "f4"), ("imag", "f4")])
        store["v"].attrs["MATLAB_class"] = np.bytes_("single")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def listed(array):
    return scipy.sparse.coo_array(np.nan_to_num(array))


def labelled(array):
    return xr.Dataset({"v": (("y", "x"), array)})


SAVERS = {
    "a.npy": np.save,
    "a.npz": lambda path, array: np.savez(path, v=array),
    "sparse.npz": lambda path, array: scipy.sparse.save_npz(path, listed(array)),
    "a.mtx": lambda path, array: scipy.io.mmwrite(path, listed(array)),
    "a.mat": lambda path, array: scipy.io.savemat(path, {"v": array}),
    "v73.mat": save_matlab_73,
    "a.h5": save_hdf5,
    "a.nc": lambda path, array: labelled(array).to_netcdf(path, auto_complex=True),
    "a.zarr": lambda path, array: labelled(array).to_zarr(path, consolidated=False),
    "a.nii": lambda path, array: nibabel.save(nibabel.Nifti1Image(array, np.eye(4)), path),
    "a.tif": tifffile.imwrite,
}


@pytest.mark.usefixtures("fits_once")
@pytest.mark.parametrize("name", SAVERS)
def test_every_format_that_holds_complex_values(name, command):
    SAVERS[name](name, HOLED)
    np.save("plain.npy", HOLED)
    idx, vals, _ = read(name)
    assert_allclose(vals, HOLED[tuple(idx.T)], rtol=1e-6)
    for source, output in ((name, f"out_{name}"), ("plain.npy", f"converted_{name}")):
        command(f"complete {source} -o {output} --terms none --smooth none --reshape none")
        idx, vals, shape = read(output)
        assert len(vals) == MATRIX.size and shape == MATRIX.shape
        assert relative_error(vals, MATRIX[tuple(idx.T)]) < 0.1


@pytest.mark.parametrize("output", ["a.csv", "a.xlsx", "a.parquet", "a.tns", "a.png"])
def test_a_format_with_no_complex_numbers_is_refused(output, command):
    np.save("in.npy", HOLED)
    assert "no complex numbers" in command(f"complete in.npy -o {output}", fails=True)


def test_the_command_predicts_complex_values_only_into_an_array(command, tmp_path):
    np.save("in.npy", HOLED)
    (tmp_path / "cells.txt").write_text("0 1\n3 2\n")
    command("complete in.npy --model m.npz --terms none --smooth none --reshape none")
    command("predict m.npz cells.txt --base 0 -o out.npy")
    assert_allclose(np.load("out.npy"), MATRIX[[0, 3], [1, 2]], atol=0.2)
    assert ".npy" in command("predict m.npz cells.txt --base 0 -o out.csv", fails=True)
