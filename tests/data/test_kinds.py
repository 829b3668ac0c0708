"""What the values mean: each kind, declared and inferred, and bounds by column."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ltrnn_numba import complete, load, solve
from ltrnn_numba._base.timeline import Timeline
from ltrnn_numba._data.kinds.angle import Angle
from ltrnn_numba._data.kinds.classes import Class
from ltrnn_numba._data.kinds.kind import ObservedColumn
from ltrnn_numba._data.kinds.total import Total

from ..problems import entries, field, outages, rms, wander

ROWS = 360
HOURS = pd.date_range("2024-03-01", periods=ROWS, freq="h")
DAYLIGHT = np.sin(2 * np.pi * (np.arange(ROWS) - 6) / 24).clip(0).round(6)
WARMTH = wander(ROWS, 0.9, 1)
USE = np.random.default_rng(2).gamma(20, 0.1, ROWS) * (DAYLIGHT > 0)
TRUTH = pd.DataFrame(
    {
        "temp": 10 + 3 * WARMTH,
        "heading": (40 * wander(ROWS, 0.95, 3)) % 360,
        "meter": 5000 + USE.cumsum(),
        "sun": 800 * DAYLIGHT * (0.7 + 0.1 * wander(ROWS, 0.9, 4)),
        "visits": np.random.default_rng(5).poisson(np.exp(1 + WARMTH)) * 1.0,
        "heating": (WARMTH < 0) * 1.0,
        "state": np.array([30.0, 7.0, 200.0])[np.digitize(WARMTH, [-0.5, 0.5])],
    },
    HOURS,
)
KINDS = dict(zip(TRUTH, "real angle total amount count binary class".split(), strict=True))
GAPS = outages(TRUTH.shape, 4)
TABLE = TRUTH.mask(GAPS)
CELLS = np.argwhere(GAPS)


def turn(degrees):
    return np.abs((np.asarray(degrees) + 180) % 360 - 180)


def column(values):
    rows = np.flatnonzero(~np.isnan(values))
    return ObservedColumn(values[rows], rows, lambda: Timeline.along(values.shape, 0))


def summed(model):
    """Add up a matrix's components."""
    total = np.full(model.shape, model.offset)
    for part in model.components:
        block = part.U * part.s @ part.V.T
        (total if part.row_modes == (0,) else total.T)[np.ix_(part.rows, part.cols)] += block
    return total


@pytest.fixture(scope="module")
def declared():
    return complete(TABLE, kinds=KINDS, bounds={"temp": (7, 10.5)}, return_model=True)


class TestDeclared:
    def test_each_fill_is_of_its_kind(self, declared):
        filled = declared[0]
        pd.testing.assert_frame_equal(filled.mask(GAPS), TABLE)
        fills = filled.where(GAPS)
        assert (fills["temp"].min(), fills["temp"].max()) == (7, 10.5)
        assert filled["heading"].between(0, 360).all()
        assert filled["meter"].is_monotonic_increasing
        assert (filled["sun"][DAYLIGHT == 0] == 0).all() and filled["sun"].min() == 0
        assert (filled["visits"] % 1 == 0).all() and filled["visits"].min() == 0
        assert set(filled["heating"]) == {0, 1} and set(filled["state"]) == {7, 30, 200}

    def test_the_fills_are_near(self, declared):
        residuals, lines = (
            (fill - TRUTH).where(GAPS) for fill in (declared[0], TABLE.interpolate())
        )
        assert np.nanmean(turn(residuals["heading"])) < 15
        assert residuals["meter"].abs().mean() < 0.7 * lines["meter"].abs().mean()
        assert (residuals["state"].dropna() == 0).mean() > 0.8

    def test_the_model_gives_the_fill(self, declared):
        filled, model = declared
        assert_allclose(model.predict(CELLS), filled.to_numpy()[GAPS])
        assert_allclose(model.to_dense()[GAPS], filled.to_numpy()[GAPS])
        assert_allclose(summed(model), model.to_dense(), atol=1e-8)
        assert all(f"{kind}: {name}" in repr(model) for name, kind in [*KINDS.items()][1:])

    def test_intervals_keep_to_the_kind_and_hold_the_truth(self, declared):
        low, high = np.full((2, *GAPS.shape), np.nan)
        low[GAPS], high[GAPS] = declared[1].interval(CELLS)
        low, high = (pd.DataFrame(limit, HOURS, TRUTH.columns) for limit in (low, high))
        held = (low <= TRUTH) & (high >= TRUTH)
        held["heading"] = (TRUTH["heading"] - low["heading"]) % 360 <= (high - low)["heading"]
        assert (held.sum() / GAPS.sum(axis=0)).drop("temp").min() > 0.7
        assert (high - low)["heading"].median() < 60
        assert not (low["meter"] < TABLE["meter"].ffill()).any()
        assert not (high["meter"] > TABLE["meter"].bfill()).any()
        assert set(low["state"].dropna()) <= {7, 30, 200} and low["visits"].min() == 0

    def test_a_saved_model_keeps_its_kinds(self, declared, tmp_path):
        (model := declared[1]).save(tmp_path / "model.npz")
        for back in (load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
            assert_array_equal(back.to_dense(), model.to_dense())
            assert_array_equal(back.interval(CELLS), model.interval(CELLS))
            assert repr(back) == repr(model) and back.settings == model.settings

    @pytest.mark.parametrize("member", ["kind_2/cells", "kind_6/words", "bounds"])
    def test_a_damaged_kind_is_refused(self, declared, tmp_path, member):
        declared[1].save(path := tmp_path / "model.npz")
        members = dict(np.load(path))
        np.savez(path, **members | {f"coding_0/{member}": members[f"coding_0/{member}"][1:]})
        with pytest.raises(ValueError, match="kinds do not fit"):
            load(path)

    @pytest.mark.slow
    def test_settings_give_the_model_again(self, declared):
        model, values = declared[1], TABLE.to_numpy()
        plain = model.settings | json.loads(json.dumps({"kinds": model.settings["kinds"]}))
        again = complete(TABLE, return_model=True, **plain)[1]
        for fit in (again, solve(*entries(values, ~GAPS), **model.settings)):
            assert_allclose(fit.predict(CELLS), model.predict(CELLS), rtol=1e-3, atol=0.05)
        warm = complete(TABLE, warm_start=model)
        assert set(warm["state"]) == {7, 30, 200} and warm["meter"].is_monotonic_increasing

    @pytest.mark.parametrize(
        ("kinds", "message"),
        [
            ({"temp": "count"}, rf"column 'temp'.*'count'.*{str(TRUTH.iloc[0, 0])[:8]}.* row 0"),
            ({"visits": "binary"}, "column 'visits'.*0 or 1"),
            ({"meter": "angle"}, "column 'meter'.*holds 5000 at row 0"),
            ({"temp": "total"}, "column 'temp'.*never falls"),
            ({"sun": "class"}, "column 'sun'.*whole number"),
            ({"tmep": "real"}, "kinds names 'tmep', which is none of temp, heading"),
            ({"temp": "bearing"}, r"kinds\['temp'\] must be one of .*'angle'.*'bearing'"),
            ({9: "real"}, "kinds names 9"),
            (["angle"], "kinds must be one of"),
        ],
    )
    def test_what_is_wrong_is_named(self, kinds, message):
        with pytest.raises(ValueError, match=message):
            complete(TABLE, kinds=kinds)

    def test_a_broken_kind_is_refused_even_with_no_gap(self):
        with pytest.raises(ValueError, match=r"'x' is declared 'amount', but holds -2 at row 1"):
            complete(pd.Series([1.0, -2.0, 3.0], name="x"), kinds={"x": "amount"})

    @pytest.mark.slow
    def test_a_map_of_classes(self):
        codes = np.array([80, 10, 200, 50], np.uint8)
        truth = codes[np.argmax([field((32, 32), 4, seed) for seed in range(4)], axis=0)]
        gaps = field((32, 32), 1.5, 9) > 0.8
        attrs = {"flag_values": codes, "_FillValue": 0}
        array = xr.DataArray(truth * ~gaps, dims=("y", "x"), attrs=attrs)
        filled, model = complete(array, return_model=True)
        wrong = np.mean((filled.values != truth)[gaps])
        assert np.isin(filled, codes).all() and wrong < 0.2
        assert 0.6 < model.held_out_error / np.sqrt(wrong) < 1.6
        assert_array_equal(complete(array.to_dataset(name="cover"))["cover"], filled)

    @pytest.mark.parametrize("terms", [None, "auto"])
    @pytest.mark.slow
    def test_a_sparse_list_of_angles(self, terms):
        rng, shape = np.random.default_rng(0), (700, 600)
        truth = (rng.uniform(0, 360, (700, 1)) + rng.uniform(0, 360, 600)) % 360 - 180
        known = rng.random(shape) < 0.03
        model = solve(*entries(truth, known), kinds="angle", terms=terms)
        new = np.argwhere(~known)[::50]
        values, (low, high) = model.predict(new), model.interval(new)
        assert np.abs(values).max() <= 180 and turn(values - truth[tuple(new.T)]).mean() < 15
        assert np.mean((truth[tuple(new.T)] - low) % 360 <= high - low) > 0.8

    def test_a_total_needs_the_whole_series(self):
        with pytest.raises(ValueError, match="pass the whole array"):
            solve([[0, 0], [5, 0]], [1, 2], (10**6, 10**3), kinds="total")

    @pytest.mark.parametrize("kind", ["angle", "total", "class", "count", "binary", "amount"])
    @pytest.mark.parametrize("values", [[1, np.nan], [np.nan, 0, 1, np.nan, 1]])
    @pytest.mark.filterwarnings("ignore:some slices have no observation")
    def test_a_few_values_are_enough(self, kind, values):
        filled = complete(np.array(values), kinds=kind)
        assert np.isfinite(filled).all() and 0 <= filled.min() <= filled.max() < 1.01


class TestInferred:
    @pytest.mark.slow
    def test_kinds_are_found_and_nothing_is_rounded(self):
        filled, model = complete(TABLE.drop(columns="state"), return_model=True)
        for words in ("angle (inferred): heading", "total (inferred): meter", "binary (inferred)"):
            assert words in repr(model)
        assert turn(filled["heading"] - TRUTH["heading"]).max() < 60
        assert filled["meter"].is_monotonic_increasing and not filled["sun"][DAYLIGHT == 0].any()
        assert filled["heating"].between(0, 1).all() and filled["heating"].nunique() > 2
        assert (filled["visits"] % 1).any()

    @pytest.mark.slow
    def test_a_meter_goes_by_its_steps_where_those_serve_better(self):
        use = np.random.default_rng(0).gamma(1, 1, ROWS)
        truth = pd.DataFrame({"power": use, "meter": 100 + 2 * use.cumsum()}, HOURS)
        holed = truth.assign(meter=truth["meter"].mask(outages((ROWS,), 12)))
        filled, model = complete(holed, return_model=True)
        assert model.settings["terms"]["steps"]
        assert rms(filled - truth) < 0.05 * rms(holed.interpolate() - truth)

    @pytest.mark.parametrize("start", [0, -180])
    @pytest.mark.parametrize("turned", [False, True])
    @pytest.mark.slow
    def test_an_angle_in_a_bare_array(self, start, turned):
        truth = TRUTH[["temp", "heading"]].to_numpy() + [0, start]
        holed = np.where(GAPS[:, :2], np.nan, truth)
        filled = (complete(holed.T).T if turned else complete(holed))[:, 1]
        assert (
            turn(filled - truth[:, 1]).max() < 60
            and start <= filled.min() < filled.max() <= start + 360
        )

    def test_none_takes_all_as_real(self):
        model = complete(TABLE["heading"], kinds=None, return_model=True)[1]
        assert "kinds" not in repr(model) and model.settings["kinds"] is None

    @pytest.mark.parametrize("form", ["noise", "slow", "switch", "flicker", "spiky"])
    def test_numbers_up_to_360_need_be_no_angle(self, form):
        rng, slow = np.random.default_rng(0), wander(2000, 0.98)
        values = {
            "noise": rng.random(2000),
            "slow": slow,
            "switch": (slow > 0) + rng.normal(0, 0.004, 2000),
            "flicker": rng.integers(2, size=2000) + rng.normal(0, 0.004, 2000),
            "spiky": np.where(rng.random(2000) < 0.02, rng.uniform(30, 40, 2000), np.abs(slow)),
        }[form]
        assert Angle.inferred(column(360 * (values - values.min()) / np.ptp(values))) is None
        assert Angle.inferred(column(60 * slow % 360)) is not None

    def test_a_rising_series_that_dips_is_no_meter(self):
        values = np.where(GAPS[:, 0], np.nan, np.arange(ROWS) + 100.0)
        assert Total.inferred(column(values)) is not None
        values[0] = 101.5
        assert Total.inferred(column(values)) is None

    @pytest.mark.slow
    def test_values_that_span_decades_get_logarithms(self, tmp_path):
        truth, gaps = 10 ** (0.8 * field((32, 40), 3) - 0.5), field((32, 40), 1.5, 5) > 0.5
        filled, model = complete(np.where(gaps, np.nan, truth), return_model=True)
        assert "logarithms" in repr(model) and "amount (inferred)" in repr(model)
        assert rms(np.log10(filled / truth)[gaps]) < 0.05
        lower = complete(np.where(gaps, np.nan, truth - 500), bounds=None)
        assert rms(lower + 500 - filled) < 0.25 * rms(filled - truth)
        model.save(tmp_path / "model.npz")
        assert load(tmp_path / "model.npz").interval(np.argwhere(gaps))[0].min() > 0

    @pytest.mark.slow
    def test_the_way_back_from_logarithms_keeps_the_total(self):
        rng = np.random.default_rng(0)
        means = np.exp(2 * rng.normal(size=(150, 1)) + rng.normal(size=100))
        known = rng.random(means.shape) < 0.3
        values = means * np.exp(0.6 * rng.normal(size=means.shape) - 0.18)
        model = solve(*entries(values, known), terms="auto", kinds="amount")
        assert "logarithms" in repr(model)
        # The median of each cell is 0.84 of its mean.
        assert 0.9 < np.median(model.to_dense() / means) < 1.1


class TestBounds:
    def test_a_column_that_breaks_them_keeps_its_own(self):
        truth = TRUTH[["temp"]].assign(pressure=1010 + wander(ROWS, 0.9))
        with pytest.warns(UserWarning, match=r"column 'pressure' lie outside the bounds"):
            filled = complete(truth.mask(GAPS[:, :2]), bounds=(0, 11))
        assert filled["pressure"].min() > 1000 and filled["temp"][GAPS[:, 0]].max() == 11

    def test_those_given_by_name_hold_all_the_same(self):
        with pytest.warns(UserWarning, match="cut to those all the same"):
            filled = complete(TABLE[["temp", "sun"]][:60], bounds={"temp": (None, 0)})
        assert (filled["temp"][GAPS[:60, 0]] == 0).all()

    def test_they_may_be_wider_than_the_values_show(self):
        falling = np.append(np.arange(40.0, 0, -1), [np.nan] * 6)
        table = np.column_stack([falling, np.arange(46.0)])
        assert complete(table)[-1, 0] == 0
        assert complete(table, bounds={0: (-3, None)})[-1, 0] == -3

    def test_they_hold_for_an_inferred_kind_too(self):
        filled = complete(TABLE["sun"], bounds=(5, None))
        assert filled[GAPS[:, 3]].min() == 5

    def test_a_wrong_one_names_its_column(self):
        with pytest.raises(ValueError, match=r"bounds\['sun'\] must be \(low, high\)"):
            complete(TABLE, bounds={"sun": (1, 0)})


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_a_total_meets_its_readings_whatever_the_estimators_say(seed, by_steps, resets):
    rng = np.random.default_rng(seed)
    truth = np.cumsum(rng.exponential(size=40) * (rng.random(40) < 0.7)) + 100
    truth[25:] -= truth[24] * resets
    values = np.where(rng.random(40) < 0.5, np.nan, truth)
    values[[10, 30]] = truth[[10, 30]]
    assert not Total.breaks(column(values)).any()
    kind = Total(True, by_steps, values, *Timeline.along((40,), 0))
    out, known = kind.decode(rng.normal(0, 5, (40, 1)), np.arange(40)), ~np.isnan(values)
    assert_array_equal(out[known], values[known])
    assert out.min() >= 0 and np.sum(np.diff(out) < 0) == resets


@given(st.integers(1, 300), st.integers(0, 10**6))
def test_any_number_of_classes_comes_back(count, seed):
    values = np.random.default_rng(seed).integers(count, size=500) * 7.0 - 20
    kind = Class.of(observed := column(values))
    assert kind.width <= 32
    assert_array_equal(kind.decode(kind.encode(observed).channels, observed.cells), values)


class TestShapesThatShowAKind:
    def test_a_track_that_crosses_its_seam_once_is_an_angle(self):
        longitude = (170 + np.arange(100) * 0.2 + 180) % 360 - 180
        assert Angle.inferred(column(longitude)) is not None

    def test_lone_spikes_near_360_make_no_angle(self):
        values = np.abs(40 * wander(400, 0.95))
        values[[50, 120, 260, 333]] = 330, 345, 355, 340
        assert Angle.inferred(column(values)) is None

    @pytest.mark.slow
    def test_a_meter_may_fall_by_its_last_digit(self):
        meter = np.cumsum(
            np.random.default_rng(0).gamma(9, 0.2, 200) * (np.arange(200) % 20 < 9)
        ).round(1)
        meter[15] -= 0.1
        gaps = outages((200,), 4, 0.25) & (np.arange(200) > 20) | (np.arange(200) < 3)
        filled, model = complete(pd.Series(meter).mask(gaps), return_model=True)
        assert np.diff(filled[16:]).min() >= 0 and "total" in repr(model)
        assert model.interval(np.argwhere(gaps))[0].min() >= 0

    @pytest.mark.slow
    def test_zeros_and_ones_are_binary_in_every_column(self):
        rng = np.random.default_rng(0)
        ones = rng.normal(size=(24, 1)) + 2 * rng.normal(size=20) > 0
        model = solve(*entries(ones * 1.0, rng.random(ones.shape) < 0.5), terms="auto")
        assert model.to_dense().min() >= 0 and model.to_dense().max() <= 1
