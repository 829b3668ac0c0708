"""`Model.fill`, ``ltrnn fill`` and warm starts: other data, by what a model has learned."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from ltrnn_numba import complete, load, solve
from ltrnn_numba._cli.main import main
from ltrnn_numba._estimators.estimator import GridEstimator
from ltrnn_numba._selection.race import Race

from ..problems import entries, field, low_rank, outages, rms, sensors

pytestmark = pytest.mark.filterwarnings("ignore:some slices")

TIMES = pd.date_range("2024-01-01", periods=600, freq="h", name="time")
TRUTH = pd.DataFrame(sensors(600, 4) * [1, 10, 100, 1] + [0, 0, 1000, 5], TIMES, list("abcd"))
GAPS = outages(TRUTH.shape, 5)
GIVEN = TRUTH.mask(GAPS)
OLD, NEW = GIVEN[:450], GIVEN[450:]


def error(filled, rows=np.s_[450:]):
    return rms(((filled - TRUTH[rows]) / TRUTH.std()).to_numpy()[GAPS[rows]])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("fill") / "model.npz"
    (fitted := complete(OLD, return_model=True)[1]).save(path)
    pd.testing.assert_frame_equal(load(path).fill(NEW), fitted.fill(NEW))
    return path


@pytest.fixture
def model(saved):
    return load(saved)


def forbid(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, lambda *_: pytest.fail(f"{name} was called"))


def test_later_rows_are_filled_as_well_as_by_a_fresh_fit(model, monkeypatch):
    fresh = error(complete(GIVEN)[450:])
    forbid(monkeypatch, Race, "run")
    filled = model.fill(NEW)
    pd.testing.assert_frame_equal(filled.where(NEW.notna()), NEW)
    assert error(filled) < 1.15 * fresh


def test_one_row_is_filled_with_no_learning(model, monkeypatch):
    forbid(monkeypatch, GridEstimator, "fit")
    day = TRUTH[450:475].copy()
    day.iloc[-1, 2] = np.nan
    for rows in (day, day[-1:]):
        assert abs(model.fill(rows).iloc[-1, 2] - TRUTH.iloc[474, 2]) < TRUTH["c"].std()


def test_columns_may_come_in_any_order_or_library(model):
    import polars as pl

    expected = model.fill(NEW)
    pd.testing.assert_frame_equal(model.fill(NEW[list("cadb")]), expected[list("cadb")])
    assert_allclose(model.fill(pl.from_pandas(NEW.reset_index())).drop("time"), expected)
    assert_allclose(model.fill(NEW.to_numpy()), expected)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (NEW.drop(columns="b"), "other columns than the model: it lacks b$"),
        (NEW.rename(columns={"c": "z"}), "lacks c; and it has z, which the model lacks"),
        (NEW.to_numpy()[:, :3], r"shape \(150, 3\), and the model's had \(450, 4\)"),
        (NEW.to_numpy()[:, 0], r"shape \(150,\)"),
        (NEW[::6], "a step of 21600 s in time, and the model's had 3600 s"),
    ],
)
def test_other_columns_are_named(model, data, cause):
    with pytest.raises(ValueError, match=cause):
        model.fill(data)


def test_masks_limits_and_marks_apply(model):
    day = TRUTH[450:475].copy()
    day.iloc[3:9, 0], day.iloc[12, 1], day.iloc[20, 2] = np.nan, np.nan, -9999
    with pytest.warns(UserWarning, match="-9999"):
        filled = model.fill(day, where=np.array([True, False, True, True]), max_gap="3h")
    assert filled.isna().sum().tolist() == [6, 1, 0, 0] and filled["c"].min() > 500
    hidden = model.fill(TRUTH[450:], ~GAPS[450:])
    pd.testing.assert_frame_equal(hidden, model.fill(NEW))


@pytest.mark.slow
def test_classes_angles_and_sums_carry_over_to_a_few_rows():
    rng = np.random.default_rng(0)
    mode, heading = rng.choice(["boost", "eco", "off"], 400), rng.normal(0, 40, 400)
    power = pd.Series(mode).map({"off": 0, "eco": 50, "boost": 20}) + rng.normal(size=400)
    table = pd.DataFrame({"mode": mode, "power": power, "heading": heading % 360})
    table["side"] = np.sin(np.radians(heading))
    table["total"] = table["power"] + table["side"]
    old = table[:380].mask(rng.random((380, 5)) < 0.05)
    model = complete(old, kinds={"heading": "angle"}, return_model=True)[1]
    new = table[380:][mode[380:] == "off"][:3].copy()
    filled = model.fill(new.assign(mode=None, heading=np.nan, total=np.nan))
    assert filled["mode"].tolist() == ["off"] * 3
    assert np.abs((filled["heading"] - new["heading"] + 180) % 360 - 180).max() < 20
    assert_allclose(filled["total"], new["total"], atol=1e-6)
    assert model.fill(new.assign(mode="never seen", power=np.nan)).notna().all(axis=None)


@pytest.mark.slow
def test_stations_are_matched_by_name():
    truth = xr.DataArray(sensors(300, 5), {"time": TIMES[:300], "site": list("vwxyz")})
    given = truth.where(~outages(truth.shape, 4))
    model, new = complete(given[:240], return_model=True)[1], given[240:]
    expected = model.fill(new)
    xr.testing.assert_allclose(model.fill(new[:, ::-1]), expected[:, ::-1])
    long = new.to_dataframe("level").reset_index()
    model_of_long = complete(given[:240].to_dataframe("level").reset_index(), return_model=True)[1]
    some = model_of_long.fill(long[long["site"] != "w"])
    assert rms(some["level"] - truth[240:].drop_sel(site="w").values.ravel()) < 0.3
    with pytest.raises(ValueError, match="it has q, which the model lacks"):
        model_of_long.fill(long.replace({"site": {"w": "q"}}))
    with pytest.raises(ValueError, match="transpose"):
        model.fill(new.T)


@pytest.mark.slow
def test_a_model_of_one_grid_is_fitted_again_or_gives_way():
    truth, observed = low_rank((300, 12), 2, missing=0.3)
    model = complete(truth[:200], observed[:200], return_model=True)[1]
    for rows in (np.s_[200:], np.s_[200:203]):
        assert rms(model.fill(truth[rows], observed[rows]) - truth[rows]) < 0.05 * truth.std()
    truth, observed = low_rank((24, 21, 22))
    paper = solve(*entries(truth[:20], observed[:20]), terms=None)
    assert rms(paper.fill(truth[4:], observed[4:]) - truth[4:]) < 0.05 * truth.std()


@pytest.mark.slow
def test_another_map():
    truth, clouds = field((2, 50, 60), (0, 3, 3)), field((2, 50, 60), (0, 2, 2), 1) > 0.8
    model = complete(truth[0], ~clouds[0], return_model=True)[1]
    truth, clouds = truth[1, :40, :45], clouds[1, :40, :45]
    assert rms(model.fill(truth, ~clouds) - truth) < 1.5 * rms(complete(truth, ~clouds) - truth)


def test_parameters_of_the_wrong_shape_reach_no_kernel(saved, tmp_path):
    with np.load(saved) as file:
        arrays = dict(file)
    for name in [name for name in arrays if name.startswith("learned/") and arrays[name].ndim]:
        np.savez(tmp_path / "damaged.npz", **arrays | {name: arrays[name][..., :-1]})
        try:
            filled = load(tmp_path / "damaged.npz").fill(NEW[:30])
        except (ValueError, IndexError):
            continue
        assert filled.shape == (30, 4)


def test_the_command(saved, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    NEW.to_csv("new.csv")
    assert (
        main(["fill", str(saved), "new.csv", "-o", "out.csv", "--interval", "0.9", "--flags"]) == 0
    )
    out = pd.read_csv("out.csv", index_col=0, parse_dates=True)
    assert_allclose(out[list("abcd")], load(saved).fill(NEW), rtol=1e-3, atol=1e-3)
    assert_array_equal(out.filter(like="filled"), GAPS[450:])
    low, high = (out.filter(like=side).to_numpy()[GAPS[450:]] for side in ("low", "high"))
    assert np.mean((low <= (truth := TRUTH[450:].to_numpy()[GAPS[450:]])) & (truth <= high)) > 0.75
    NEW.drop(columns="d").to_csv("other.csv")
    assert main(["fill", str(saved), "other.csv", "-o", "never.csv"]) == 1
    assert "it lacks d" in capsys.readouterr().err
    assert main(["fill", str(saved), "new.csv", "-o", str(saved)]) == 1


@pytest.mark.parametrize("rows", [np.s_[:474], np.s_[24:474], np.s_[200:500]], ids=str)
def test_a_warm_start_on_a_longer_or_sliding_window(model, rows, monkeypatch):
    fresh, starts, fit = error(complete(GIVEN[rows]), rows), [], GridEstimator.fit
    forbid(monkeypatch, Race, "run")
    monkeypatch.setattr(GridEstimator, "fit", lambda *x: starts.append(x[2]) or fit(*x))
    assert error(complete(GIVEN[rows], warm_start=model), rows) < 1.15 * fresh
    assert starts and all(start.parameters for start in starts)
