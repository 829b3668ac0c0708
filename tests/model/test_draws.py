"""`Model.sample`, `fill_interval` and `errors`: what an analysis of filled data relies on."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from ltrnn_numba import Imputer, complete, load, plots, solve
from ltrnn_numba._model.row_gaussian import RowGaussian

from ..problems import entries, field, low_rank, outages, rms, wander

slow = pytest.mark.slow


def hours(count):
    return pd.date_range("2024", periods=count, freq="h")


@pytest.fixture(scope="module")
def survey():
    """A whole table, the same with gaps that depend on the outcome, its fill and its model."""
    rng, count = np.random.default_rng(0), 1200
    dose, group = rng.normal(size=count), rng.choice(3, count)
    whole = pd.DataFrame({"group": np.array([*"abc"])[group], "dose": dose})
    whole["twin"] = 100 * (dose + 0.3 * rng.normal(size=count))
    whole["smoker"] = 1.0 * (rng.random(count) < 0.2 + 0.3 * group)
    whole["outcome"] = dose + group + rng.normal(size=count)
    table = whole.copy()
    table.loc[rng.random(count) < 0.25 + 0.3 * (whole["outcome"] > 1), ["dose", "twin"]] = np.nan
    for name in ("group", "smoker"):
        table.loc[rng.random(count) < 0.3, name] = np.nan
    return whole, table, *complete(table, return_model=True)


def slope(table):
    return np.polyfit(table["dose"], table["outcome"], 1)[0]


def test_the_links_of_a_row_are_the_root_of_its_conditional_covariance():
    rng = np.random.default_rng(0)
    root, mean, table = rng.normal(size=(5, 5)), rng.normal(size=5), rng.normal(size=(20, 5))
    table[gaps := rng.random(table.shape) < 0.6] = np.nan
    covariance, order = root @ root.T + np.eye(5), [3, 0, 4, 1, 2]
    given = RowGaussian.of_differences(1, mean, covariance).conditional(table, order)
    lower = np.diag(given.own_weights)
    for sources, targets, weights in given.links:
        lower[targets, sources] = weights
    lower, rows = lower * given.deviations[:, None], np.nonzero(gaps)[0]
    for k, (row, g) in enumerate(zip(table, gaps, strict=True)):
        slopes = np.linalg.solve(covariance[~g][:, ~g], covariance[~g][:, g]).T
        np.testing.assert_allclose(given.completed[k, g], mean[g] + slopes @ (row - mean)[~g])
        expected = covariance[g][:, g] - slopes @ covariance[~g][:, g]
        np.testing.assert_allclose(lower[rows == k] @ lower[rows == k].T, expected, atol=1e-5)


def test_a_regression_on_the_draws_is_right_where_one_on_the_fill_is_not(survey):
    whole, table, filled, model = survey
    slopes = [slope(draw) for draw in model.sample(table, 20)]
    assert slope(filled) > slope(whole) + 0.15
    assert abs(np.mean(slopes) - slope(whole)) < 0.07 and 0.01 < np.std(slopes) < 0.06


def test_draws_keep_the_links_between_gaps_of_one_row(survey):
    whole, table, _, model = survey
    draws = model.sample(table, 10)
    both = pd.concat(x[table["dose"].isna()] for x in draws)
    assert both["dose"].corr(both["twin"]) == pytest.approx(
        whole["dose"].corr(whole["twin"]), abs=0.02
    )
    both = pd.concat(x[table["group"].isna() & table["smoker"].isna()] for x in draws)
    np.testing.assert_allclose(both.groupby("group")["smoker"].mean(), [0.2, 0.5, 0.8], atol=0.12)


def test_draws_obey_kinds_and_keep_what_was_observed(survey):
    _, table, _, model = survey
    for draw in model.sample(table, 3):
        pd.testing.assert_frame_equal(draw.where(table.notna()), table)
        assert {*draw["group"]} == {*"abc"} and {*draw["smoker"]} == {0, 1}


def test_a_seed_gives_the_same_draws_from_a_file_or_a_pickle(survey, tmp_path):
    _, table, _, model = survey
    model.save(tmp_path / "model.npz")
    for again in (load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(again.sample(table, 2, 5)[1], model.sample(table, 3, 5)[1])
        assert repr(again) == repr(model) and again.errors["dose"] == model.errors["dose"]
    assert not model.sample(table, 1, 6)[0].equals(model.sample(table, 1, 5)[0])


@pytest.mark.parametrize("rows", [slice(None), slice(300)], ids=["its own", "other"])
def test_intervals_are_labelled_like_the_data_and_cover(survey, rows):
    whole, table, filled, model = survey
    whole, table = (
        x[rows][["outcome", "group", "twin", "smoker", "dose"] if rows.stop else [*x]]
        for x in (whole, table)
    )
    low, high = model.fill_interval(table)
    for limit in (low, high):
        pd.testing.assert_frame_equal(limit.where(table.notna()), table)
    for name in ("dose", "twin"):
        assert 0.84 < whole[name].between(low[name], high[name])[table[name].isna()].mean() < 0.98
        assert filled[name][rows].between(low[name], high[name]).all()
    errors = [(x["dose"] - whole["dose"])[table["dose"].isna()] for x in model.sample(table, 5)]
    assert rms(np.array(errors)) == pytest.approx(2**0.5 * model.errors["dose"].rmse, rel=0.15)


def test_bare_indices_are_refused_where_text_shifts_the_columns(survey):
    _, table, _, model = survey
    for call in (model.predict, model.interval):
        with pytest.raises(ValueError, match=r"ambiguous.*fill_interval"):
            call(np.argwhere(table[["group", "dose"]].isna()))
    numbers = table[["dose", "outcome", "group"]][:200]
    filled, model = complete(numbers, return_model=True)
    assert model.predict([[k := numbers["dose"].isna().argmax(), 0]]) == filled["dose"][k]


def test_each_column_has_its_error_in_its_units(survey):
    whole, table, filled, model = survey
    errors = model.errors
    assert (
        {*errors} == {*table} and errors["outcome"].count == 0 and np.isnan(errors["outcome"].rmse)
    )
    for name in ("dose", "twin"):
        true = rms((filled[name] - whole[name])[table[name].isna()])
        assert errors[name].rmse == pytest.approx(true, rel=0.2)
        assert errors[name].baseline_rmse > errors[name].rmse and errors[name].count > 100
    wrong = (filled["group"] != whole["group"])[table["group"].isna()].mean()
    assert errors["group"].rmse == pytest.approx(wrong, abs=0.08)
    assert errors["group"].baseline == "the commonest class"
    assert errors["group"].baseline_rmse == pytest.approx(2 / 3, abs=0.08)


def test_the_summary_has_a_line_for_each_column():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    table = pd.DataFrame(
        {"x": x, "<b>": 50 * x + rng.normal(size=400), "missing": rng.normal(size=400)}
    )
    table.iloc[:100, 1] = table.iloc[100:300, 2] = np.nan
    model = complete(table.sample(frac=1, random_state=0), return_model=True)[1]
    lines = {line.split()[0]: line for line in repr(model).splitlines() if line[:4].isspace()}
    assert "25% missing; RMSE 1" in lines["<b>"] and "No better" not in lines["<b>"]
    assert "50% missing" in lines["missing"] and "No better" in lines["missing"]
    assert lines["x"].endswith("0% missing") and "<b>" not in model._repr_html_()


def test_a_total_over_a_gap_gets_an_interval_that_covers():
    truth = np.column_stack([wander(4000, 0.95, seed) for seed in range(2)])
    gaps = np.repeat(np.random.default_rng(0).random((200, 2)) < 0.25, 20, axis=0)
    given = np.where(gaps, np.nan, truth)
    draws = np.array(complete(given, return_model=True)[1].sample(given, 100))
    totals, true = (x.reshape(-1, 200, 20, 2).sum(axis=2)[:, gaps[::20]] for x in (draws, truth))
    low, high = np.quantile(totals, [0.05, 0.95], axis=0)
    assert 0.8 < np.mean((low <= true) & (true <= high)) < 0.97


@slow
def test_draws_keep_a_link_that_is_not_linear():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 1000)
    table = np.column_stack([x, x**2 + 0.1 * rng.normal(size=1000)])
    table[gaps := rng.random(1000) < 0.3, 1] = np.nan
    draws = np.array(complete(table, return_model=True)[1].sample(table, 5))
    assert 0.08 < rms(draws[:, gaps, 1] - x[gaps] ** 2) < 0.16


@slow
def test_draws_obey_bounds_totals_angles_and_the_rules_of_the_rows():
    rng, count = np.random.default_rng(0), 720
    a, b = rng.gamma(3, 2, (2, count))
    wet = wander(count, 0.8, 1) > 0.5
    table = pd.DataFrame(
        {"a": a, "b": b, "sum": a + b, "rain": wet * rng.gamma(2, 1, count)}, hours(count)
    )
    table["meter"], table["wind"] = (
        rng.gamma(4, 1, count).cumsum(),
        60 * wander(count, 0.9, 2) % 360,
    )
    table["visits"], table["share"] = rng.poisson(3, count) * 1.0, rng.uniform(0, 1, count)
    table = table.mask(gaps := outages(table.shape, 4, 0.2))
    kinds = {"meter": "total", "wind": "angle", "visits": "count"}
    model = complete(table, kinds=kinds, bounds={"share": (0, 1)}, return_model=True)[1]
    draws = model.sample(table, 10)
    for draw in draws:
        np.testing.assert_allclose(draw["a"] + draw["b"], draw["sum"], atol=1e-6)
        assert draw["meter"].is_monotonic_increasing and draw["wind"].between(0, 360).all()
        assert (
            (draw["visits"] % 1 == 0).all() and draw.min().min() >= 0 and draw["share"].max() <= 1
        )
    assert all(np.std([x[name] for x in draws], axis=0).max() > 0.1 for name in table)
    dry = np.mean([x["rain"][gaps[:, 3]] == 0 for x in draws])
    assert dry == pytest.approx(1 - wet.mean(), abs=0.1)
    assert model.errors["wind"].baseline == "the mean bearing"


def noisy_map():
    truth = field((30, 28), (3, 3))
    truth = truth / truth.std() + 0.1 * np.random.default_rng(0).normal(size=truth.shape)
    return truth, np.random.default_rng(1).random(truth.shape) < 0.25


def symmetric(truth, gaps):
    return truth[:28] + truth[:28].T, np.triu(gaps[:28]) | np.triu(gaps[:28]).T


CONTAINERS = {
    "float32": lambda x, gaps: (np.where(gaps, np.nan, x).astype("f4"), x, {}),
    "masked integers": lambda x, gaps: (
        np.ma.array((9 * x).astype("i2"), mask=gaps),
        (9 * x).astype("i2"),
        {},
    ),
    "DataArray": lambda x, gaps: (xr.DataArray(np.where(gaps, np.nan, x), name="heat"), x, {}),
    "Series": lambda x, gaps: (
        pd.Series(x.ravel(), hours(x.size)).mask(gaps.ravel()),
        x.ravel(),
        {},
    ),
    "polars": lambda x, gaps: (pl.DataFrame(np.where(gaps, np.nan, x)).fill_nan(None), x, {}),
    "complex": lambda x, gaps: (np.where(gaps, np.nan, x + 1j * x[::-1]), x + 1j * x[::-1], {}),
    "symmetric": lambda *x: (
        np.where(symmetric(*x)[1], np.nan, symmetric(*x)[0]),
        symmetric(*x)[0],
        {},
    ),
    "the ring term": lambda x, gaps: (np.where(gaps, np.nan, x), x, {"terms": None}),
}


@slow
@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_gets_draws_and_intervals(name):
    given, truth, options = CONTAINERS[name](*noisy_map())
    filled, model = complete(given, return_model=True, **options)
    gaps = np.ma.getmaskarray(given) if np.ma.isMA(given) else np.isnan(np.asarray(given))
    results = [*model.fill_interval(given), *model.sample(given, 30)]
    assert {(type(x), np.asarray(x).dtype) for x in results} == {
        (type(filled), np.asarray(filled).dtype)
    }
    values, filled = np.array([*map(np.asarray, results)]), np.asarray(filled)
    assert (values[:, ~gaps] == filled[~gaps]).all()
    low, high, *draws = values[:, gaps].real
    assert np.mean((low <= truth[gaps].real) & (truth[gaps].real <= high)) > 0.8
    assert 0.8 < np.mean((low <= draws) & (draws <= high)) < 0.99
    assert all(error.count for error in model.errors.values() if error.rmse > 0)
    assert name != "symmetric" or (values[2] == values[2].T).all()
    assert name != "DataArray" or [*model.errors] == ["heat"]


@slow
@pytest.mark.parametrize("count", [2, 4, 40])
def test_a_map_of_classes_is_drawn_by_their_probabilities(count):
    smooth, gaps = field((40, 40), (4, 4)), np.random.default_rng(1).random((40, 40)) < 0.3
    truth = 3.0 * np.searchsorted(np.quantile(smooth, np.arange(1, count) / count), smooth)
    given = np.where(gaps, np.nan, truth)
    filled, model = complete(given, kinds="class", return_model=True)
    draws, wrong = np.array(model.sample(given, 5))[:, gaps], np.mean((filled != truth)[gaps])
    assert np.isin(draws, truth).all() and (draws != draws[0]).any()
    assert np.mean(draws == truth[gaps]) > (1 - wrong) / 2
    assert model.errors[None].rmse == pytest.approx(wrong, abs=0.12)


@slow
def test_a_long_table_and_a_dataset_are_drawn_in_their_form():
    rng = np.random.default_rng(0)
    truth = wander(200, 0.9)[:, None] + 0.3 * rng.normal(size=(200, 4))
    wide = pd.DataFrame(truth, hours(200), [*"nsew"]).mask(rng.random(truth.shape) < 0.2)
    long = wide.melt(var_name="site", value_name="ozone", ignore_index=False).reset_index()
    model = complete(long, return_model=True)[1]
    errors = [x["ozone"] - truth.T.ravel() for x in model.sample(long, 5)]
    assert [*model.errors] == ["ozone"]
    assert rms(np.array(errors)[:, long["ozone"].isna()]) == pytest.approx(
        2**0.5 * model.errors["ozone"].rmse, rel=0.25
    )
    maps = [noisy_map()[0], field((30, 28), (2, 2), 5)]
    data = xr.Dataset(
        {
            k: (("y", "x"), np.where(noisy_map()[1], np.nan, x))
            for k, x in zip("uv", maps, strict=True)
        }
    )
    filled, models = complete(data, return_model=True)
    u, v = ((models[k].sample(data[k], 1)[0] - filled[k]).values[noisy_map()[1]] for k in "uv")
    assert abs(np.corrcoef(u, v)[0, 1]) < 0.3  # One seed must not give them the same noise.


@pytest.mark.parametrize("terms", [None, pytest.param("auto", marks=slow)])
def test_cells_of_a_list_are_drawn_without_its_tensor(terms):
    tensor, observed = low_rank((14, 14, 10), noise=0.1, missing=0.4)[:2]
    idx, vals, _ = entries(tensor, observed)
    with pytest.warns(UserWarning, match="no observation"):
        model = solve(idx, vals, (10**5, 10**5, 10), terms=terms)
    cells = np.argwhere(~observed)
    model.sample(cells[:1], 1)
    tracemalloc.start()
    draws = model.sample(np.vstack([cells, cells[:1]]), 50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (
        draws.shape == (50, len(cells) + 1) and (draws[:, 0] == draws[:, -1]).all() and peak < 2e7
    )
    assert rms(draws[:, :-1] - model.predict(cells)) == pytest.approx(
        model.errors[None].rmse, rel=0.25
    )


@slow
def test_a_map_has_one_error_however_its_slices_differ():
    rng, degrees = np.random.default_rng(0), np.arange(36) * 10.0
    values = np.sin(np.radians(degrees)) + 0.1 * rng.normal(size=(12, 36))
    values[rng.random(values.shape) < 0.2] = np.nan
    given = xr.DataArray(values, dims=("lat", "lon"), coords={"lon": degrees})
    assert [*complete(given, return_model=True)[1].errors] == [None]


def test_an_earlier_model_is_drawn_or_says_why_not():
    folder = Path(__file__).parents[1] / "models"
    model, cells = load(folder / "v3_long.npz"), [[0], [1]]
    draws, (low, high) = model.sample(cells, 2000), model.interval(cells)
    assert np.mean((low <= draws) & (draws <= high)) == pytest.approx(0.9, abs=0.03)
    with pytest.raises(ValueError, match="before format version 4"):
        load(folder / "v3_kinds.npz").sample([[0, 0]], 1)


def test_an_unknown_label_widens_the_draws():
    tensor, observed = low_rank((20, 20), noise=0.01)[:2]
    model = solve(
        pd.DataFrame(np.argwhere(observed), columns=["a", "b"]), tensor[observed], terms=None
    )
    known, unknown = model.sample(pd.DataFrame({"a": [3, 99], "b": 4}), 200).std(axis=0)
    assert unknown == pytest.approx(tensor[:, 4].std(), rel=0.4) and unknown > 3 * known


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, x: m.sample(x, 0), "n must be at least 1"),
        (lambda m, x: m.sample(x, 2.0), "n must be an integer"),
        (lambda m, x: m.sample(x, 2, "a"), "seed must be"),
        (lambda m, x: m.sample(x.drop(columns="dose"), 2), "dose"),
        (lambda m, x: m.fill_interval(x, 90), "level"),
        (lambda m, x: solve([[0, 0]], [1], (1, 1), beta=1).sample([[0, 0]], 1), "no intervals"),
        (lambda m, x: Imputer(sample_posterior="yes").fit(x), "sample_posterior must be"),
    ],
)
def test_bad_input_is_named(survey, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(survey[3], survey[1])


def test_the_imputer_draws_anew_for_each_call(survey):
    whole, table, _, _ = survey
    imputer = Imputer(sample_posterior=True).fit(table)
    twin = pickle.loads(pickle.dumps(imputer))
    draws = [imputer.transform(table) for _ in range(10)]
    assert draws[0].equals(twin.transform(table)) and not draws[0].equals(draws[1])
    assert abs(np.mean([*map(slope, draws)]) - slope(whole)) < 0.07
    assert {*draws[0]["smoker"]} == {0, 1} and {*draws[0]["group"]} == {*"abc"}
    assert draws[0]["dose"].corr(draws[0]["twin"]) > 0.94
    assert imputer.transform(table[table["dose"].isna()][:1]).notna().all(axis=None)


def test_an_imputer_that_held_nothing_out_refuses_to_draw():
    imputer = Imputer(sample_posterior=True).fit([[1.0]])
    with pytest.raises(ValueError, match="too few values"):
        imputer.transform([[np.nan]])


def test_the_command_writes_the_draws(survey, command):
    table = survey[1][:300].drop(columns="group")
    table.to_csv("in.csv", index=False)
    for line in ("complete in.csv --model m.npz",) * 2 + ("fill m.npz in.csv",):
        command(f"{line} -o out.csv --draws 2 --interval 0.9")
        first, second = (pd.read_csv(f"out_draw{k}.csv") for k in (1, 2))
        pd.testing.assert_frame_equal(first.where(table.notna()), table, check_dtype=False)
        assert (
            first.notna().all(axis=None)
            and 0.5 < rms((first["dose"] - second["dose"])[table["dose"].isna()]) < 1.5
        )
    table.to_csv("mine_draw1.csv")
    assert "would be replaced" in command("complete in.csv -o mine.csv --draws 1", fails=True)
    assert "--draws needs -o" in command("complete in.csv --model m.npz --draws 1", fails=True)
    assert "from 1 to" in command("complete in.csv -o out.csv --draws 0", fails=True)


def test_a_picture_shows_the_same_dates_in_each_panel():
    table = pd.DataFrame({k: wander(2000, 0.9, k) for k in range(2)}, hours(2000))
    table.iloc[100:150, 0] = table.iloc[1500:1550, 1] = table.iloc[800:840] = np.nan
    figure = plots.fill(table, complete(table, terms=None, return_model=True)[1])
    (low, high), second = (axes.get_xlim() for axes in figure.axes)
    assert (low, high) == second and low < 820 < high
