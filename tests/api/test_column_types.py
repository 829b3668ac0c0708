"""A column or a label comes back in its own type, from each library."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn import config_context

from ltrnn_numba import Imputer, complete, load, solve

pytestmark = pytest.mark.usefixtures("fits_once")

STEPS = np.arange(36)
GAPS = STEPS % 8 == 3
SPEED = (20 + 5 * np.sin(STEPS / 5)).round(2)
COST = (3 * SPEED).round(2)
GEAR = np.where(SPEED > 20, "high", "low").tolist()
ROW, COLUMN = np.divmod(np.arange(20), 5)
VALUES = (ROW + 1.0) * (COLUMN + 1)


def with_nulls(cells):
    return [None if gap else cell for cell, gap in zip(cells, GAPS, strict=True)]


@pytest.mark.parametrize("dtype", [object, pd.ArrowDtype(pa.decimal128(7, 2))], ids=str)
def test_decimals_stay_decimals(dtype):
    cost = pd.Series(with_nulls([Decimal(f"{x:.2f}") for x in COST]), dtype=dtype)
    filled = complete(pd.DataFrame({"speed": SPEED, "cost": cost}))["cost"]
    assert filled.dtype == cost.dtype and {x.as_tuple().exponent for x in filled} == {-2}
    assert_allclose(filled.astype(float), COST, atol=0.1)


@pytest.mark.parametrize("container", [pa.table, pa.record_batch])
@pytest.mark.parametrize("type", ["string", "large_string", "string_view", "dictionary"])
def test_arrow_text_of_each_type(container, type):
    if not hasattr(pa, type):
        pytest.skip("this Arrow has no such type")
    gear = pa.array(with_nulls(GEAR), None if type == "dictionary" else getattr(pa, type)())
    gear = gear.dictionary_encode() if type == "dictionary" else gear
    table = container(
        [pa.array(SPEED), pa.array(COST, mask=GAPS), gear], names=["speed", "cost", "gear"]
    )
    filled = complete(table)
    assert isinstance(filled, table.__class__) and filled.schema == table.schema
    assert filled["gear"].to_pylist() == GEAR
    assert_allclose(filled["cost"], COST, atol=0.1)


def test_a_constant_of_fifteen_digits_harms_no_other_column():
    table = pd.DataFrame({"serial": 987_654_321_098_765, "speed": SPEED, "cost": with_nulls(COST)})
    assert_allclose(complete(table)["cost"], COST, atol=0.1)


def test_a_series_of_booleans_masks_the_rows_with_its_labels():
    table = pd.DataFrame({"speed": SPEED, "cost": with_nulls(COST)})
    filled = complete(table, where=pd.Series(STEPS > 20)[::-1])
    assert np.flatnonzero(filled["cost"].isna()).tolist() == [3, 11, 19]


def test_xarray_with_nullable_numbers_and_a_time_beside_its_axis():
    minutes = np.cumsum(np.random.default_rng(0).choice([1, 9], 36))
    truth, times = np.sin(minutes / 30), pd.Timestamp("2024") + pd.to_timedelta(minutes, "min")
    data = pd.DataFrame({"depth": with_nulls(truth)}).convert_dtypes().to_xarray()
    filled = complete(data.assign_coords(time=("index", times)))
    assert filled["depth"].dtype == data["depth"].dtype
    assert_allclose(np.asarray(filled["depth"].values, float)[:-1], truth[:-1], atol=0.1)


def test_an_index_over_two_coordinates():
    if not hasattr(getattr(xr, "indexes", None), "NDPointIndex"):
        pytest.skip("this xarray has no such index")
    y, x = np.indices((6, 6)) * 1.0
    array = xr.DataArray(
        np.where(GAPS.reshape(6, 6), np.nan, x + y),
        {"u": (("y", "x"), y), "v": (("y", "x"), x)},
        ("y", "x"),
    )
    filled = complete(array.set_xindex(("u", "v"), xr.indexes.NDPointIndex).to_dataset(name="z"))
    assert_allclose(filled["z"], x + y, atol=0.5)


def test_pyttb_tensors():
    pyttb = pytest.importorskip("pyttb")
    truth = np.einsum("i,j,k->ijk", *[np.linspace(1, 2, 6)] * 3)
    known = np.arange(216).reshape(truth.shape) % 7 > 0
    model = solve(pyttb.sptensor(np.argwhere(known), truth[known][:, None], truth.shape))
    filled = complete(pyttb.tensor(np.where(known, truth, np.nan)))
    assert isinstance(filled, pyttb.tensor)
    assert_allclose([model.to_dense(), filled.data], [truth, truth], atol=0.1)


LABELS = {
    "unsigned": np.array([5, 2**53 + 1, 2**63 - 1, 2**64 - 3], np.uint64),
    "signed": np.array([-(2**62) - 1, 0, 2**60 + 1, 2**60 + 2]),
    "durations": pd.to_timedelta([2, 10, 30, 300], "h"),
    "ordered": pd.Categorical.from_codes(range(4), ["none", "mild", "bad", "acute"], ordered=True),
}


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("library", [pd.DataFrame, pa.Table.from_pandas])
def test_labels_keep_their_type_and_order(kind, library, tmp_path):
    keys = pd.DataFrame({"key": LABELS[kind][ROW], "shop": COLUMN})
    solve(library(keys), VALUES, beta=200.0, tol=1e-3).save(tmp_path / "model.npz")
    model = load(tmp_path / "model.npz")
    assert model.labels["key"].tolist() == [*LABELS[kind]]
    assert model.top({"shop": 0}, 1)[0].tolist() == [LABELS[kind].tolist()[3]]
    # A null is an unknown label, and changes none of the others.
    table = pa.concat_tables([pa.Table.from_pandas(keys)] * 2).slice(0, 21)
    table = table.set_column(0, "key", table["key"].take(pa.array([*range(20), None])))
    for asked in (table, pl.from_arrow(table)):
        assert_allclose(model.predict(asked), [*VALUES, 2.5], atol=0.05)


class TestImputer:
    def table(self, **more):
        return {"speed": SPEED, "cost": with_nulls(COST.tolist()), **more}

    def test_a_row_gets_the_same_fill_alone(self):
        table = pd.DataFrame(self.table(slot=["06:00", "late", "2024-01-01"] * 12))
        imputer = Imputer().fit(table)
        alone = pd.concat([imputer.transform(table[k : k + 1]) for k in STEPS[GAPS]])
        pd.testing.assert_frame_equal(alone, imputer.transform(table)[GAPS], check_exact=True)

    def test_a_column_of_nulls_has_no_type(self):
        imputer = Imputer().fit(pl.DataFrame(self.table(gear=GEAR)))
        row = imputer.transform(pl.DataFrame({"speed": [24.0], "cost": [None], "gear": [None]}))
        assert abs(row["cost"][0] - 72) < 0.2 and row["gear"][0] == "high"

    def test_categories_stay_categories_though_fit_saw_none(self):
        table = pd.DataFrame(self.table(gear=pd.Categorical([None] * 24 + GEAR[24:])))
        with pytest.warns(UserWarning, match="no value.*gear"):
            imputer = Imputer().fit(table[:24])
        assert imputer.transform(table[24:])["gear"].equals(table["gear"][24:])

    def test_any_frame_goes_out_as_the_pipeline_asks(self):
        with config_context(transform_output="pandas"):
            filled = Imputer(bounds={"cost": (0, 70)}).fit_transform(
                pa.table(self.table(gear=GEAR))
            )
        assert_allclose(filled["cost"][GAPS], COST[GAPS].clip(max=70), atol=0.2)

    def test_amounts_over_many_decades_get_a_relative_error(self):
        rng = np.random.default_rng(0)
        truth = 10 ** (rng.uniform(-3, 5, (200, 1)) + rng.normal(0, 0.05, (200, 4)))
        filled = Imputer().fit_transform(
            np.where(np.eye(4)[np.arange(200) % 4] * (rng.random((200, 1)) < 0.5), np.nan, truth)
        )
        assert np.abs(np.log10(filled / truth)).max() < 0.3


def test_a_date_and_a_time_of_day_are_one_time():
    times = [dt.datetime(2024, 1, 31, 9) + dt.timedelta(hours=int(k)) for k in STEPS]
    order = np.random.default_rng(0).permutation(36)
    table = pl.DataFrame(
        {
            "on": [x.date() for x in times],
            "at": [x.time() for x in times],
            "cost": with_nulls(COST.tolist()),
        }
    )
    assert_allclose(complete(table[order])["cost"], COST[order], atol=0.5)
    stepped = complete(table.drop_nulls(), step="1h")
    assert stepped[["on", "at"]].equals(table[["on", "at"]][:35])
