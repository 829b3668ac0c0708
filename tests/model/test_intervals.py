"""The held-out error and the prediction intervals, and how they are reported and drawn."""

import itertools
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.io

from ltrnn_numba import complete, datasets, load, plots, read, solve
from ltrnn_numba._cli.main import main

from .. import gappy
from ..problems import entries, field, low_rank, rms, sensors

NOISE = np.array([0.05, 0.05, 0.5, 0.05, 0.05, 0.05])
TABLE = sensors(1500, 6) + NOISE * np.random.default_rng(1).standard_normal((1500, 6))
GAPS = np.repeat(np.random.default_rng(2).random((500, 6)) < 0.2, 3, axis=0)
HOLED = np.where(GAPS, np.nan, TABLE)


@pytest.fixture(scope="module")
def model():
    return complete(HOLED, return_model=True)[1]


def covered(model, truth, gaps, level):
    low, high = model.interval(np.argwhere(gaps), level)
    return np.mean((low <= truth[gaps]) & (truth[gaps] <= high))


def widths(model, gaps):
    return np.subtract(*model.interval(np.argwhere(gaps))[::-1])


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
@pytest.mark.slow
def test_intervals_cover_as_they_say(level, model):
    """The margin is four standard errors, for about a thousand held-out cells."""
    tensor, observed = low_rank((30, 30, 30), missing=0.6, noise=0.5)
    plain, margin = solve(*entries(tensor, observed)), 4 * np.sqrt(level * (1 - level) / 1000)
    assert covered(model, TABLE, GAPS, level) == pytest.approx(level, abs=margin)
    assert covered(plain, tensor, ~observed, level) == pytest.approx(level, abs=margin)


def test_a_noisy_sensor_gets_a_wider_interval(model):
    noisy = widths(model, GAPS & (NOISE > 0.1)).mean()
    assert noisy > 3 * widths(model, GAPS & (NOISE < 0.1)).mean()
    assert noisy == pytest.approx(2 * 1.645 * 0.5, rel=0.2)


@pytest.mark.parametrize("terms", ["auto", None])
@pytest.mark.slow
def test_the_interval_widens_into_a_gap(terms):
    walk, step = np.random.default_rng(0).normal(size=6000).cumsum(), np.arange(6000) % 150
    model = complete(np.where(step < 31, np.nan, walk), terms=terms, return_model=True)[1]
    edge, middle = (widths(model, (step == at) & (np.arange(6000) > 31)).mean() for at in (0, 15))
    assert middle > 1.5 * edge


@pytest.mark.slow
def test_an_empty_column_gets_an_interval_as_wide_as_the_data():
    holed = np.where(np.arange(6) == 4, np.nan, HOLED)[:300]
    with pytest.warns(UserWarning, match="no observation"):
        model = complete(holed, return_model=True)[1]
    assert widths(model, np.isnan(holed) & (np.arange(6) == 4)).mean() > 2 * np.nanstd(holed)
    assert "1 of 6 on axis 1 (first: index 4)" in repr(model)


def test_intervals_are_nested_keep_to_bounds_and_survive_saving(tmp_path):
    rain, idx = np.maximum(HOLED[:300], 0), np.argwhere(np.ones((300, 6)))
    model = complete(rain, bounds=(0, 1.5), return_model=True)[1]
    model.save(tmp_path / "model.npz")
    saved = load(tmp_path / "model.npz")
    inner, outer = model.interval(idx, 0.5), model.interval(idx, 1 - 1e-9)
    assert (
        np.diff([outer[0], inner[0], model.predict(idx), inner[1], outer[1]], axis=0) >= 0
    ).all()
    assert (outer[0].min(), outer[1].max()) == (0, 1.5)
    assert np.array_equal(saved.interval(idx, 0.5), inner) and repr(saved) == repr(model)
    assert model.interval(idx[:0])[0].shape == (0,)


def test_constant_values_have_intervals_of_no_width():
    model = complete(np.where(GAPS[:40], np.nan, 7.0), return_model=True)[1]
    assert np.array_equal(model.interval([[0, 0]]), [[7], [7]])


def test_a_model_with_nothing_held_out_says_what_to_do():
    given = solve(*entries(*low_rank()), beta=50)
    for model in (given, load(Path(__file__).parents[1] / "models" / "v1_reshaped.npz")):
        with pytest.raises(ValueError, match="Fit it again without beta"):
            model.interval([[0, 0, 0]])


@pytest.mark.parametrize("level", [0, 1, 90, np.nan, "0.9", None, True])
def test_bad_levels(level, model):
    with pytest.raises((TypeError, ValueError), match="level must be"):
        model.interval([[0, 0]], level)


@pytest.mark.slow
def test_the_error_is_not_flattered_on_noise():
    """No fill of unit noise can be off by less than 1, whatever the search finds."""
    errors = []
    for seed in range(12):
        noise = np.random.default_rng(seed).standard_normal((40, 6))
        observed = datasets.random_mask(noise.shape, 0.3, seed=seed)
        model = complete(noise, observed, return_model=True)[1]
        errors.append(model.held_out_error / noise[observed].std())
    assert np.mean(errors) > 0.97
    assert "no better than that simple fill" in repr(model)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:some slices")
def test_the_error_and_the_intervals_hold_over_many_kinds_of_gap():
    ratios, shares = [], []
    for seed in range(100, 127):
        truth, hidden, _ = gappy.case(seed)
        filled, model = complete(np.where(hidden, np.nan, truth), return_model=True)
        ratios.append(model.held_out_error / rms((filled - truth)[hidden]))
        shares.append(covered(model, truth, hidden, 0.9))
    assert 0.9 < np.median(ratios) < 1.25 and 0.85 < np.mean(shares) < 0.95


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.slow
def test_the_summary_speaks_plainly(mixed):
    truth = TABLE / TABLE.std(axis=0)
    model = complete(truth * 10.0 ** (mixed * np.arange(6)), ~GAPS, return_model=True)[1]
    text = " ".join(repr(model).split())
    assert f"missing {100 * GAPS.mean():.3g}% of the cells, in runs of about 3 along axis 0" in text
    assert (f"{model.held_out_error:.4g} (RMSE, in the data's units)" in text) != mixed
    assert all(f"RMSE {error.rmse:.3g}" in text for error in model.errors.values()) == mixed
    named = [name in text for name in model.methods]
    assert named and all(named) and "no better" not in text
    assert ("the units are mixed" in text) == mixed
    line = min(rms((x - truth)[GAPS]) for x in gappy.simple_fills(np.where(GAPS, np.nan, truth)))
    told = text.split("linear interpolation on axis 0: ")[1].split()[0]
    assert float(told) == pytest.approx(line, rel=0.15)


def test_a_table_is_drawn_as_series_with_bands(model):
    frame = pd.DataFrame(HOLED, pd.date_range("2024-01-01", periods=1500, freq="h")).add_prefix(
        "$s"
    )
    figure = plots.fill(frame, model)
    figure.canvas.draw()
    axes = figure.axes[0]
    column, (steps, seen) = int(axes.get_ylabel()[-1]), axes.lines[0].get_data()
    assert np.array_equal(seen, HOLED[steps, column], equal_nan=True)
    idx = [[step, column] for step in steps[np.isnan(seen)]]
    assert np.array_equal(axes.lines[1].get_ydata()[np.isnan(seen)], model.predict(idx))
    band = np.concatenate([path.vertices[:, 1] for path in axes.collections[0].get_paths()])
    assert np.isin(model.interval(idx), band).all()
    assert [axes.get_ylabel() for axes in plots.fill(HOLED, model, where=NOISE > 0.1).axes][
        2
    ] == "2"
    with pytest.raises(ValueError, match="but the model has"):
        plots.fill(frame[:9], model)
    plt.close("all")


@pytest.mark.parametrize(
    ("index", "first"),
    [
        (pd.date_range("2024-01-01 06:30", periods=60, freq="h", tz="CET"), "2024-01-01\n06:30"),
        (pd.date_range("2024-01-01", periods=60, tz="UTC"), "2024-01-01"),
        (
            pd.date_range("2024-01-01 00:00:01.5", periods=60, freq="s"),
            "2024-01-01\n00:00:01.500000",
        ),
        (
            [f"MEASUREMENT WINDOW {k:03} OF THE SURVEY" for k in range(60)],
            "MEASUREMENT\nWINDOW 000 O",
        ),
    ],
)
def test_long_names_of_rows_do_not_overlap(index, first):
    frame = pd.DataFrame(HOLED[:60], index)
    _, model = complete(HOLED[:60], terms=None, smooth=(9, 0), return_model=True)
    figure = plots.fill(frame, model)
    figure.canvas.draw()
    labels = figure.axes[0].get_xticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert labels[0].get_text() == first
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))
    plt.close("all")


@pytest.mark.parametrize("shape", [(14, 16), (14, 16, 3), (5, 14, 16), (60,)])
@pytest.mark.parametrize("beta", [None, 100])
@pytest.mark.filterwarnings("ignore:some slices")
def test_a_map_is_drawn_with_its_fill_and_its_intervals(shape, beta):
    holed = np.where(datasets.random_mask(shape, 0.3), field(shape, 1), np.nan)
    filled, model = complete(holed, terms=None, smooth=None, beta=beta, return_model=True)
    images = [axes.images[0].get_array() for axes in plots.fill(holed, model).axes if axes.images]
    assert len(images) == (len(shape) > 1) * (2 if beta else 3)
    if shape == (14, 16):
        np.testing.assert_allclose(images[1], filled)
        assert beta or np.allclose(images[2][np.isnan(holed)], widths(model, np.isnan(holed)))
    plt.close("all")


@pytest.mark.parametrize("kind", ["one unit", "mixed units", "a map"])
@pytest.mark.slow
def test_the_command_tells_the_whole_models_error_without_keeping_it(kind, tmp_path, capsys):
    truth, gaps = TABLE[:300], GAPS[:300]
    if kind == "mixed units":
        truth = truth * [1, 1, 1, 0.1, 5, 1] + [0, 1000, 0, 0, 50, 0]
    elif kind == "a map":
        truth, gaps = field((60, 50), 4), np.kron(GAPS[::3][:12, :5], np.ones((5, 10), bool))
    np.save(tmp_path / "in.npy", holed := np.where(gaps, np.nan, truth))
    assert main(["complete", str(tmp_path / "in.npy"), "-o", str(tmp_path / "out.npy")]) == 0
    pattern = r"missing; RMSE (\S+);" if kind == "mixed units" else r"held-out error: (\S+)"
    told = np.array(re.findall(pattern, capsys.readouterr().err), float)
    filled, model = complete(holed, return_model=True)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), filled)
    expected = [error.rmse for error in model.errors.values()]
    assert told == pytest.approx(expected, rel=5e-3 if kind == "mixed units" else 1e-3)
    assert 0.5 < rms(told) / rms((filled - truth)[gaps]) < 2


def dense(name, **options):
    idx, vals, shape = read(name, **options)
    out = np.empty(shape)
    out[tuple(idx.T)] = vals
    return out


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "csv", "tns.gz", "nii.gz"])
def test_the_command_writes_limits_beside_the_fill(suffix, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", holed := HOLED[:60])
    command = (
        f"complete in.npy -o out.{suffix} --model m.npz --interval 0.8 --terms none --smooth 9,0"
    )
    assert main(command.split()) == 0
    assert "held-out error" in capsys.readouterr().err.splitlines()[-1]
    if suffix == "csv":
        limits = pd.read_csv("out.csv")[["value_low", "value_high"]].to_numpy().T.reshape(2, 60, 6)
    elif suffix in ("npz", "mat"):
        file = np.load("out.npz") if suffix == "npz" else scipy.io.loadmat("out.mat")
        limits = file["data_low"], file["data_high"]
    else:
        limits = [dense(f"out_{side}.{suffix}") for side in ("low", "high")]
    gaps = np.isnan(holed)
    for written, expected in zip(
        limits, load("m.npz").interval(np.argwhere(gaps), 0.8), strict=True
    ):
        np.testing.assert_allclose(written[gaps], expected)
        np.testing.assert_allclose(written[~gaps], holed[~gaps])


def test_predict_adds_the_limits(model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model.save("m.npz")
    Path("cells.csv").write_text("time,sensor\n7,2\n")
    command = "predict m.npz cells.csv --base 0 --interval 0.9"
    assert main(command.split()) == 0 and main([*command.split(), "-o", "out.npy"]) == 0
    header, row = capsys.readouterr().out.split()
    expected = np.ravel([model.predict([[7, 2]]), *model.interval([[7, 2]])])
    assert header == "time,sensor,value,value_low,value_high"
    assert [*map(float, row.split(","))] == [7, 2, *expected] == [7, 2, *np.load("out.npy")[0]]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o out.npy --interval 90", "--interval must be above 0"),
        ("-o out.npy --interval 0.9 --beta 5", "--beta holds none out"),
        ("--model m.npz --interval 0.9", "--interval needs -o"),
        ("-o in.npy --interval 0.9", "in_low.npy is an input"),
        ("-o out.npy --interval 0.9", "under 30 entries"),
    ],
)
def test_the_command_refuses_and_writes_nothing(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("in_low.npy", [[1, 2, np.nan], [2, 4, 6]])
    assert main(["complete", "in_low.npy", *flags.split()]) == 1
    assert message in capsys.readouterr().err and len(list(tmp_path.iterdir())) == 1


def share_covered(model, truth, gaps):
    low, high = model.interval(np.argwhere(gaps))
    return np.mean((low <= truth[gaps]) & (truth[gaps] <= high))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3])
def test_a_row_with_one_entry_gets_a_wide_interval(seed):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 40))
    known = rng.random(truth.shape) < 0.6
    known[:100] = np.eye(40, dtype=bool)[rng.integers(40, size=100)]
    assert share_covered(solve(np.argwhere(known), truth[known], truth.shape), truth, ~known) > 0.85


@pytest.mark.slow
def test_a_drifting_series_gets_a_wide_interval_long_after_its_record():
    truth = np.random.default_rng(3).normal(size=(400, 12)).cumsum(axis=0)
    gaps = (np.arange(400)[:, None] >= 80) & (np.arange(12) < 10)
    model = complete(np.where(gaps, np.nan, truth), bounds=None, kinds=None, return_model=True)[1]
    assert share_covered(model, truth, gaps) > 0.7


@pytest.mark.slow
def test_a_corner_with_no_entry_gets_wide_intervals_and_joint_draws(tmp_path):
    u = np.indices((10,) * 4) / 9
    truth = 1 / (1 + 4 * np.sum((u - 0.8) ** 2, axis=0)) + np.sin(3 * u[0] * u[1] + u[2])
    corner = (u[0] > 0.6) & (u[1] > 0.6)
    idx = np.random.default_rng(0).permutation(np.argwhere(~corner))[:400]
    solve(idx, truth[tuple(idx.T)], truth.shape, terms="auto").save(tmp_path / "model.npz")
    model = load(tmp_path / "model.npz")
    assert share_covered(model, truth, corner) > 0.5
    draws = model.sample(np.argwhere(corner), 40)
    assert draws.mean(axis=1).std() > 0.3 * draws.std(axis=0).mean()
    assert corner[tuple(model.suggest(5, exclude=idx).T)].sum() >= 3


@pytest.mark.slow
def test_an_interval_holds_the_value_that_most_cells_have():
    rng = np.random.default_rng(0)
    groups = rng.integers(8, size=(3, 30))
    truth = 1.0 * ((groups[0, :, None, None] + groups[1, :, None] + groups[2, :12]) % 16 == 7)
    known = rng.random(truth.shape) < 0.8
    model = solve(np.argwhere(known), truth[known], truth.shape)
    assert share_covered(model, truth, ~known) > 0.88
    assert np.isin(model.sample(np.argwhere(~known), 3), (0, 1)).all()


@pytest.mark.slow
def test_samples_on_a_lattice_are_not_filled_with_their_aliases():
    truth = field((64, 64), (4, 4))
    gaps = (np.indices(truth.shape) % 3).any(axis=0)
    filled, model = complete(np.where(gaps, np.nan, truth), return_model=True)
    assert np.std(filled - truth) < 0.05 * truth.std() and share_covered(model, truth, gaps) > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 4, 5, 11])
def test_rows_with_one_entry_are_not_filled_with_it_and_get_wide_intervals(seed):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 40))
    known = rng.random(truth.shape) < 0.6
    known[:100] = False
    known[np.arange(100), rng.integers(40, size=100)] = True
    model = solve(np.argwhere(known), truth[known], truth.shape)
    low, high = model.interval(np.argwhere(~known), 0.9)
    assert np.mean((low <= truth[~known]) & (truth[~known] <= high)) > 0.8
    assert np.std((model.to_dense() - truth)[:100]) < truth[:100].std()
