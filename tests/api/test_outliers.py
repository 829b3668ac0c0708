"""`outliers`: what is found, what is left alone, and what the output then holds."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ltrnn_numba import complete, datasets, load, plots, solve
from ltrnn_numba._ring.entries import entries_of
from ltrnn_numba._robust.clusters import form_a_feature
from ltrnn_numba._robust.contamination import fit_mixture
from ltrnn_numba._robust.gross_errors import PROOF
from ltrnn_numba._robust.stuck_runs import stuck_readings

from ..problems import entries, field, low_rank, outages, rms, sensors, wander

pytestmark = pytest.mark.usefixtures("fits_once")
QUICK = {"max_iter": 30, "terms": None, "smooth": None, "reshape": None}


def marked(model):
    mask = np.zeros(model.shape, bool)
    mask[tuple(model.outliers.T)] = True
    return mask


def with_spikes(values, share, seed=0):
    rng = np.random.default_rng(seed)
    wrong = rng.random(values.shape) < share
    sizes = rng.uniform(3, 8, values.shape) * rng.choice([-1, 1], values.shape) * values.std()
    return values + wrong * sizes, wrong


@pytest.fixture(scope="module")
def faulty():
    """A table with gaps, spikes and a stuck sensor; its truth; and its wrong cells."""
    truth = sensors(500, 4)
    (table, wrong), gaps = with_spikes(truth, 0.02), outages(truth.shape, 4, 0.1)
    gaps[199] = wrong[199] = False
    table[199], table[200:240, 2], wrong[200:240, 2] = truth[199], truth[199, 2], True
    times = pd.date_range("2024-01-01", periods=500, freq="h", name="time")
    return pd.DataFrame(np.where(gaps, np.nan, table), times, [*"abcd"]), truth, wrong & ~gaps


@given(st.integers(0, 99), st.floats(0.01, 0.3))
def test_the_mixture_finds_the_share_of_gross_errors(seed, share):
    rng = np.random.default_rng(seed)
    wrong = rng.random(5000) < share
    scores = np.where(wrong, rng.uniform(-200, 200, 5000), rng.standard_t(4, 5000))
    mixture = fit_mixture(scores, np.full(5000, 1 / 400))
    assert PROOF[False].is_met_by(mixture) and mixture.share == pytest.approx(
        wrong.mean(), rel=0.25
    )
    assert mixture.scale == pytest.approx(1, rel=0.25)


@given(st.integers(0, 99), st.sampled_from([2, 3, 5, 50]))
def test_a_heavy_tail_is_no_proof_of_errors(seed, freedom):
    scores = np.random.default_rng(seed).standard_t(freedom, 3000)
    assert not PROOF[False].is_met_by(fit_mixture(scores, np.full(3000, 1 / np.ptp(scores))))


def test_stuck_runs_and_natural_ones():
    series = wander(600, 0.9)
    held, dead, late = series.copy(), series + 20, series.copy()
    held[100:150], dead[300:330], late[:80] = series[99], 0, 0.1
    held[[104, 112, 130]] = 9
    assert_array_equal(np.flatnonzero(stuck_readings(held)), np.arange(100, 150))
    assert_array_equal(np.flatnonzero(stuck_readings(dead)), np.arange(300, 330))
    night = np.maximum(np.sin(np.arange(600) / 4), 0) * (2 + series**2)
    one_dry_spell = np.maximum(np.abs(np.linspace(-3, 3, 600)) - 0.5, 0)
    for natural in (series, late, night, one_dry_spell, series.round(), np.repeat(series, 20)):
        assert not stuck_readings(natural).any()


def test_suspects_form_a_feature_only_along_two_axes():
    every = entries_of(np.zeros((40, 50, 3)), np.ones((40, 50, 3), bool))
    scattered, line, blob = np.zeros((3, 40, 50, 3), bool)
    scattered[np.random.default_rng(0).random((40, 50)) < 0.3] = line[7] = blob[5:11, 20:26] = True
    assert [form_a_feature(every, x.ravel()) for x in (scattered, line, blob)] == [
        False,
        False,
        True,
    ]


def test_by_default_errors_stay_in_the_output_and_out_of_the_fit(faulty, tmp_path):
    frame, truth, wrong = faulty
    (filled, model), gaps = complete(frame, return_model=True), frame.isna().to_numpy()
    assert_array_equal(filled.to_numpy()[~gaps], frame.to_numpy()[~gaps])
    assert_array_equal(marked(model), wrong)
    assert rms((filled - truth).to_numpy()[gaps]) < 0.15
    assert f"{wrong.sum()} values were judged wrong, and left out" in repr(model)
    assert f"{wrong[:, 2].sum()} in c" in repr(model)
    model.save(tmp_path / "model.npz")
    assert_array_equal(load(tmp_path / "model.npz").outliers, model.outliers)
    assert_allclose(complete(frame, **model.settings), filled, atol=1e-9)
    legend = plots.fill(frame, model).legends[0]
    assert "outlier" in [text.get_text() for text in legend.get_texts()]


def test_replace_changes_just_the_outliers(faulty):
    frame, truth, wrong = faulty
    frame = frame.reset_index().assign(note=[f"row {k}" for k in range(500)]).iloc[::-1]
    filled, model = complete(frame, outliers="replace", return_model=True)
    old, new = (x[[*"abcd"]].to_numpy()[::-1] for x in (frame, filled))
    assert_array_equal((new != old) & (old == old), wrong)
    assert_array_equal(marked(model)[::-1], wrong)
    assert rms((new - truth)[wrong]) < 0.2 and "and replaced" in repr(model)


@pytest.mark.slow
def test_trust_takes_every_value_as_right(faulty):
    frame = faulty[0].copy()
    frame.iloc[50, 0] = 1e4
    filled, model = complete(frame, outliers="trust", return_model=True)
    assert model.outliers.shape == (0, 2) and "outliers" not in repr(model)
    assert_allclose(complete(frame, **model.settings), filled, atol=1e-9)


def test_the_command_counts_and_flags_them(faulty, command):
    frame, truth, wrong = faulty
    frame.to_csv("in.csv")
    messages = command("complete in.csv -o out.csv --outliers replace --flags")
    out = pd.read_csv("out.csv", index_col=0)
    flags = out.filter(like="_filled").to_numpy()
    assert_array_equal(flags, frame.isna() + 2 * wrong)
    given = pd.read_csv("in.csv", index_col=0).to_numpy()
    assert_array_equal(out[[*"abcd"]].to_numpy()[flags == 0], given[flags == 0])
    assert rms((out[[*"abcd"]].to_numpy() - truth)[wrong]) < 0.2
    assert f"{wrong[:, 2].sum()} in c" in messages


def test_a_grid_with_no_gaps_is_cleaned_in_its_own_format(command):
    truth = field((40, 50), 4)
    dirty, wrong = with_spikes(truth, 0.03)
    xr.Dataset({"v": (("y", "x"), dirty)}).to_netcdf("in.nc")
    messages = command(
        "complete in.nc -o out.nc --outliers replace --flags --terms none --plot a.png"
    )
    with xr.open_dataset("out.nc") as out:
        assert_array_equal(out.v_filled, 2 * wrong)
        assert out.v_filled.flag_meanings == "unchanged filled replaced"
        assert rms(out.v - truth) < 0.01 and "no gaps" not in messages


def test_only_outliers_within_where_are_replaced():
    truth, left = field((40, 50), 4), np.arange(50) < 25
    dirty, wrong = with_spikes(truth, 0.03)
    dataset = xr.Dataset({"v": (("y", "x"), dirty)})
    filled = complete(dataset, where=left, outliers="replace", **QUICK)
    assert_array_equal(filled.v != dirty, wrong & left)


@pytest.mark.slow
def test_salt_and_pepper_in_a_picture():
    truth = (field((90, 100, 1), (3, 3, 0)) * [30, 25, 20] + field((90, 100, 3), 1) + 128).round()
    rng = np.random.default_rng(0)
    wrong = rng.random(truth.shape) < 0.25
    dirty = np.where(wrong, 255 * rng.integers(2, size=truth.shape), truth).astype(np.uint8)
    cleaned = complete(dirty, outliers="replace")
    assert cleaned.dtype == np.uint8 and rms(cleaned - truth) < 1.1 * rms(
        complete(dirty, ~wrong) - truth
    )
    assert np.mean((cleaned != dirty)[~wrong]) < 0.002


def test_a_storm_is_no_outlier():
    table = sensors(400, 5)
    table += 12 * np.exp(-(((np.arange(400) - 200) / 4) ** 2))[:, None]
    assert_array_equal(complete(table, outliers="replace", **QUICK), table)


def test_angles_and_classes_are_not_judged():
    rng, table = np.random.default_rng(0), sensors(400, 4)
    table[:, 0], table[:, 1] = (20 * wander(400, 0.9)) % 360, rng.integers(3, size=400)
    table[7, 1] = 99
    kinds = {0: "angle", 1: "class"}
    assert_array_equal(complete(table, outliers="replace", kinds=kinds, **QUICK), table)


def test_the_ring_term_alone_searches_only_if_asked():
    truth, observed = low_rank((20, 22, 18), missing=0.4, noise=0.001)
    idx, vals, shape = entries(truth, observed)
    dirty, wrong = with_spikes(vals, 0.05)
    trusting = solve(idx, dirty, shape, terms=None)
    model = solve(idx, dirty, shape, terms=None, outliers="ignore")
    assert not len(trusting.outliers) and model.ring is model and model.converged
    flagged = marked(model)[observed]
    assert flagged[wrong].all() and flagged[~wrong].mean() < 0.01
    assert rms(model.to_dense() - truth) < 0.1 * rms(trusting.to_dense() - truth)
    assert_array_equal(solve(idx, dirty, shape, **model.settings).outliers, model.outliers)


@pytest.mark.slow
def test_a_sparse_list_is_judged_by_its_residuals():
    rng = np.random.default_rng(0)
    truth = np.einsum("ir,jr,kr->ijk", *rng.normal(size=(3, 80, 2)))
    idx, vals, shape = entries(truth, observed := datasets.random_mask(truth.shape, 0.98))
    dirty, wrong = with_spikes(vals + 0.05 * rng.normal(size=len(vals)), 0.03)
    model = solve(idx, dirty, shape)
    assert np.mean(marked(model)[observed] != wrong) < 0.002
    assert rms(model.to_dense() - truth) < 0.05


@pytest.mark.parametrize("bad", ["drop", True, None, np.ones(3)])
def test_other_values_of_the_option_are_refused(bad):
    with pytest.raises(ValueError, match="outliers must be one of 'trust', 'ignore', 'replace'"):
        complete([1.0, np.nan, 3.0], outliers=bad)


def test_kinds_with_the_ring_term_alone_need_no_gap():
    table = np.column_stack([sensors(80, 2), np.arange(80) % 3])
    _, model = complete(table, kinds={2: "class"}, return_model=True, **QUICK)
    assert_array_equal(model.to_dense()[:, 2], table[:, 2])


@pytest.mark.slow
def test_a_whole_matrix_of_low_rank_is_cleaned():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(150, 4)) @ rng.normal(size=(4, 100))
    dirty, _ = with_spikes(truth, 0.1)
    assert rms(complete(dirty, outliers="replace") - truth) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_spikes_are_found_beside_columns_that_follow_exactly_from_others(seed):
    truth = sensors(600, 3, seed)
    dirty, wrong = with_spikes(truth, 0.01, seed)
    table = np.column_stack([dirty, 32 + 1.8 * truth[:, 0], truth.sum(axis=1)])
    table[np.random.default_rng(9).random(table.shape) < 0.1] = np.nan
    _, model = complete(table, outliers="ignore", return_model=True, **QUICK)
    assert_array_equal(marked(model), np.pad(wrong, [(0, 0), (0, 2)]) & (table == table))


def test_values_that_follow_a_class_are_no_outliers():
    codes = np.random.default_rng(0).choice(3, 300, p=[0.5, 0.05, 0.45])
    truth = np.column_stack([codes, np.array([0, 50, 1])[codes] + 0.1 * wander(300, 0.5)])
    table = np.column_stack([truth, sensors(300, 1)])
    table[::50, 2] += 9
    _, model = complete(table, outliers="ignore", kinds={0: "class"}, return_model=True, **QUICK)
    assert model.outliers.tolist() == [[row, 2] for row in range(0, 300, 50)]


def firms(seed, largest=1.0):
    """A table of six amounts in proportion to each row's size, whose first row is the largest."""
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(0, 1.3, 200)
    sizes[0] = largest * sizes.max()
    truth = sizes[:, None] * rng.lognormal(0, 0.15, (200, 6)) * 10.0 ** rng.integers(0, 5, 6)
    observed = rng.random(truth.shape) > 0.15
    observed[0] = np.arange(6) != 1
    return truth, observed


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("largest", [1, 4])
@pytest.mark.slow
def test_the_largest_rows_of_a_skewed_table_are_no_errors(seed, largest):
    _, model = complete(*firms(seed, largest), return_model=True)
    assert not len(model.outliers)


@pytest.mark.slow
def test_a_spike_in_an_ordinary_row_of_a_skewed_table_is_left_out():
    truth, observed = firms(1)
    truth[50, 2], observed[50] = 100 * truth[:, 2].max(), True
    _, model = complete(truth, observed, return_model=True)
    assert model.outliers.tolist() == [[50, 2]]
