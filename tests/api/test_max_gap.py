"""The option `max_gap`."""

import datetime
import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from ltrnn_numba import complete
from ltrnn_numba._api.long_gaps import limits_of, too_long
from ltrnn_numba._data.axes import Axes

HOURS = pd.date_range("2024-03-01", periods=80, freq="h")
SERIES = pd.Series(np.sin(np.arange(80) / 9), HOURS)
SERIES.iloc[np.r_[:2, 10:22, 30:43, 60:61]] = np.nan
LONGEST = [*range(30, 43)]
ROUGH = {"terms": None, "smooth": None, "reshape": None}
pytestmark = pytest.mark.filterwarnings("ignore:some slices have no observation")


def left(array, max_gap):
    return np.flatnonzero(pd.isna(np.asarray(complete(array, max_gap=max_gap, **ROUGH)))).tolist()


@given(arrays(bool, array_shapes(max_dims=3, max_side=7)), st.integers(0, 4), st.data())
def test_runs_are_measured_as_a_loop_does(gaps, most, data):
    axis = data.draw(st.integers(0, gaps.ndim - 1))

    def naive(fibre):
        runs = [[*run] for _, run in itertools.groupby(fibre)]
        return [is_gap and len(run) > most for run in runs for is_gap in run]

    assert_array_equal(
        too_long(gaps, limits_of({axis: most}), Axes()), np.apply_along_axis(naive, axis, gaps)
    )


@pytest.mark.parametrize(
    "limit",
    [
        12,
        "12h",
        "11h 60min",
        "0.5 days",
        datetime.timedelta(hours=12),
        np.timedelta64(12, "h"),
        {"time": 12},
    ],
    ids=str,
)
def test_twelve_hourly_cells_are_twelve_hours_long(limit):
    assert left(SERIES, limit) == LONGEST


@pytest.mark.parametrize(
    "index", [HOURS.to_period(), HOURS.astype(str), HOURS - HOURS[0], HOURS.as_unit("s")]
)
def test_any_kind_of_time_has_a_duration(index):
    assert left(SERIES.set_axis(index), "12h") == LONGEST


def test_limits_at_their_ends():
    assert left(SERIES, 0) == np.flatnonzero(SERIES.isna()).tolist()
    assert left(SERIES, "1h") == [0, 1, *range(10, 22), *LONGEST]
    assert left(SERIES, 13) == left(SERIES.to_numpy(), np.inf) == []


def test_rows_that_are_absent_count_as_time_but_not_as_cells():
    series = SERIES.drop(HOURS[31:43])
    assert left(series, "12h") == [30] and left(series, 12) == []


def test_each_station_has_its_own_gaps_in_any_order():
    frame = pd.concat([SERIES, SERIES.fillna(0)], keys=["a", "b"], names=["site", "time"])
    frame = frame.rename("x").reset_index().sample(frac=1, random_state=0)
    filled = complete(frame, max_gap="12h", **ROUGH)
    assert sorted(filled.index[filled["x"].isna()]) == LONGEST


def test_time_is_found_among_the_axes_and_where_still_counts():
    array = xr.DataArray([SERIES, SERIES], {"site": [0, 1], "when": HOURS})
    assert left(array, 12) == left(array, {"when": "12h"}) == [*LONGEST, *np.add(LONGEST, 80)]
    assert len(left(array, {"site": 1})) == array.isnull().sum()
    filled = complete(array, where=array["site"] == 0, max_gap=12, **ROUGH)
    assert filled.isnull().sum("when").values.tolist() == [13, 28]


def test_a_variable_with_no_time_has_no_limit():
    still = (("y", "x"), [[1, np.nan, 1], [1, np.nan, 1]])
    dataset = xr.Dataset({"a": ("time", SERIES.to_numpy()), "b": still}, {"time": HOURS})
    assert complete(dataset, max_gap=1, **ROUGH).isnull().sum().to_array().values.tolist() == [
        27,
        0,
    ]


def test_whole_numbers_stay_masked():
    masked = np.ma.masked_array(np.arange(80), SERIES.isna())
    assert np.flatnonzero(complete(masked, max_gap=12, **ROUGH).mask).tolist() == LONGEST


@pytest.mark.parametrize(
    "limit", [-1, 2.5, True, "12", "3 months", "", "h", [12], np.nan], ids=repr
)
def test_a_wrong_limit_is_refused(limit):
    with pytest.raises(ValueError, match="max_gap must be"):
        complete(SERIES, max_gap=limit)


def test_a_limit_needs_its_axis():
    with pytest.raises(ValueError, match="axis 0 has no times"):
        complete(SERIES.to_numpy(), max_gap="12h")
    with pytest.raises(ValueError, match="names the axis 'depth'"):
        complete(SERIES, max_gap={"depth": 3})
    with pytest.raises(ValueError, match="none of y, x; give a dict"):
        complete(xr.DataArray(np.ones((3, 3)), dims=("y", "x")), max_gap=3)
