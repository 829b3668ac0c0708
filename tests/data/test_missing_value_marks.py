"""Customary missing-value marks, from every kind of input; and numbers that are not readings."""

import dask.array as da
import nibabel
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from ltrnn_numba import Imputer, complete, distributed, load
from ltrnn_numba._data.marks import Extremes

from ..files import DOME, GAPS, QUIET_LIBRARIES, holed
from ..problems import outages, sensors

pytestmark = [
    pytest.mark.usefixtures("fits_once"),
    pytest.mark.filterwarnings(*QUIET_LIBRARIES[:1]),
]

TRUTH = 10 + sensors(60, 3)
HIDDEN = outages(TRUTH.shape, 2)
READINGS = np.linspace(1, 30, 40)


@pytest.mark.parametrize(
    ("readings", "others", "marks"),
    [
        (READINGS, [-9999], [-9999]),
        (READINGS, [-999, -9999, 9999, 9999], [-9999, -999, 9999]),
        (READINGS - 20, [-999.9] * 2, [-999.9]),
        (12 * READINGS, [999] * 3, [999]),
        (READINGS, [99] * 6, [99]),
        (1e4 * READINGS, [-99], [-99]),
        (READINGS, [9.969209968386869e36], [9.969209968386869e36]),
        (READINGS, [99], []),
        (3 * READINGS, [99] * 6, []),
        (1002 + READINGS / 30, [999] * 6, []),
        (30 * (READINGS - 20), [-999] * 2, []),
        (1e20 * READINGS, [], []),
        (READINGS, [6.02e23], []),
        (0 * READINGS, [65535] * 9, []),
    ],
)
def test_a_customary_number_is_a_mark_only_far_from_the_readings(readings, others, marks):
    values = np.append(readings, others)
    assert sorted(Extremes.of(values).marks()) == marks
    chunks = map(Extremes.of, np.array_split(values, 20))
    assert sorted(Extremes.of_chunks(chunks).marks()) == marks


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame, xr.DataArray])
def test_marks_are_gaps_unless_the_caller_says_otherwise(container, tmp_path):
    marked = container(np.where(HIDDEN, -9999, TRUTH))
    with pytest.warns(UserWarning, match=f"{HIDDEN.sum()} cells of -9999; missing_value=.. keeps"):
        filled, model = complete(marked, return_model=True)
    assert_allclose(filled, TRUTH, atol=0.5)
    model.save(tmp_path / "model.npz")
    assert f"{HIDDEN.sum()} cells of -9999, taken as gaps" in repr(load(tmp_path / "model.npz"))
    assert_array_equal(complete(marked, missing_value=()), marked)
    named = container(np.where(HIDDEN, 0, TRUTH))
    assert_allclose(complete(named, missing_value=0), TRUTH, atol=0.5)


def test_a_mark_goes_by_its_own_column():
    table = pd.DataFrame(
        {"wind": np.where(HIDDEN[:, 0], 99, TRUTH[:, 0]), "humidity": np.arange(40, 100)}
    )
    with pytest.warns(UserWarning, match="cells of 99"):
        filled = complete(table)
    assert filled["wind"].max() < 15 and filled["humidity"].equals(table["humidity"])


def test_the_command_counts_them_and_can_keep_them(command):
    np.save("in.npy", holed(DOME, -9999))
    assert f"marks: {GAPS.sum()} cells of -9999" in command("complete in.npy -o out.npy")
    assert_allclose(np.load("out.npy"), DOME, atol=0.1)
    command("complete in.npy -o kept.npy --missing-value none")
    assert_array_equal(np.load("kept.npy"), holed(DOME, -9999))


def test_the_imputer_judges_a_new_mark_by_what_it_was_fitted_to():
    with pytest.warns(UserWarning, match="cells of -9999"):
        imputer = Imputer().fit(np.where(HIDDEN, -9999, TRUTH))
    rows = np.array([[-9999, 10, 10], [-999, 10, 10], [np.nan, 10, 10]])
    assert len(np.unique(imputer.transform(rows), axis=0)) == 1
    assert Imputer(missing_value=()).fit(TRUTH).transform(rows)[0, 0] == -9999
    assert Imputer(missing_value=0).fit(TRUTH).transform([[0, 10, 10]])[0, 0] > 5


def test_on_a_cluster_a_chunk_may_hold_nothing_else(client):
    truth = np.add.outer(np.arange(12.0), np.arange(12.0))
    marked = truth.copy()
    marked[4:6, 4:6] = -9999
    with pytest.warns(UserWarning, match="4 cells of -9999"):
        filled = distributed.complete(da.from_array(marked, 2))
    assert_allclose(filled.compute(), truth, atol=1)


@pytest.mark.parametrize("attrs", [{"units": "%"}, {"valid_range": [0, 100]}])
def test_flags_beside_measurements_stay_and_are_not_fitted(attrs, command):
    values = holed(100 * DOME)
    values[:, 0] = 254
    array = xr.DataArray(
        values, dims=("y", "x"), name="ice", attrs=attrs | {"flag_values": [253, 254]}
    )
    array.to_netcdf("in.nc")
    command("complete in.nc -o out.nc")
    for filled in (complete(array).values, xr.load_dataarray("out.nc").values):
        assert (filled[:, 0] == 254).all()
        assert_allclose(filled[:, 1:], 100 * DOME[:, 1:], atol=10)


def test_one_value_all_around_the_wanted_region_is_not_fitted():
    sea = np.broadcast_to(np.arange(11) > 2, DOME.shape)
    filled = complete(np.where(sea, holed(20 + DOME), 0), where=sea)
    assert_allclose(filled, np.where(sea, 20 + DOME, 0), atol=0.2)


def test_a_nifti_of_labels_holds_classes(command):
    volume = nibabel.Nifti1Image(holed(np.where(DOME > 0.5, 40.0, 7.0))[..., None], np.eye(4))
    volume.header.set_intent("label")
    nibabel.save(volume, "in.nii")
    command("complete in.nii -o out.nii")
    assert {*nibabel.load("out.nii").get_fdata().ravel()} == {7, 40}
