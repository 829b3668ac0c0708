"""The estimators for series, tables and textures: each on what it is for, and all on odd input."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from ltrnn_numba import Imputer, complete, load
from ltrnn_numba._estimators.gaussian.conditioning import Gaussian
from ltrnn_numba._estimators.library import (
    ESTIMATORS,
    BurgAutoregression,
    CrossSpectralProcess,
    ExtraTrees,
    GaussianMixture,
    Kriging,
    LocalKriging,
    RidgeRegression,
    SeasonalProcess,
    SpatialAutoregression,
    SpectralThresholding,
    VectorAutoregression,
)
from ltrnn_numba._estimators.planes import PlaneEstimator
from ltrnn_numba._estimators.tables import TableEstimator
from ltrnn_numba._kernels.threads import at_most_threads
from ltrnn_numba._model.parameters import without_draws
from ltrnn_numba._selection.candidate import Candidate
from ltrnn_numba._task import groups
from ltrnn_numba._task.grid import Grid
from ltrnn_numba._task.periods import periods
from ltrnn_numba._task.variogram import variogram_at_lags, variogram_of_series

from .. import naive
from ..problems import field, outages, rms, run_python, wander
from ..tasks import filled_by, grid_of, problem_of

LOCAL = [kind for kind in ESTIMATORS if issubclass(kind, PlaneEstimator | TableEstimator)]


def error(estimator, truth, gaps):
    return rms((filled_by(estimator, np.where(gaps, np.nan, truth)) - truth)[gaps])


def least_error(covariance, truth, gaps):
    best = naive.conditional(covariance, np.where(gaps, np.nan, truth).ravel())[0]
    return rms((best.reshape(truth.shape) - truth)[gaps])


def drawn(covariance, seed=0):
    return np.linalg.cholesky(covariance) @ np.random.default_rng(seed).normal(size=len(covariance))


def curved(count, width=5, seed=0):
    """Return rows on a curve, and some gaps. No column says anything linear of another."""
    rng = np.random.default_rng(seed)
    bases = np.cos(rng.uniform(0, np.pi, (count, 1)) * np.arange(1, width + 1))
    gaps = rng.integers(2 * width, size=(count, 1)) == np.arange(width)
    return bases + rng.normal(0, 0.03, bases.shape), gaps


def woven(side):
    y, x = np.indices((side, side))
    return np.where(x < side / 2, np.sin(1.1 * x + 0.7 * y), np.sin(0.5 * x - 1.3 * y))


def test_memory_finds_an_echo_from_long_ago():
    noise = np.random.default_rng(0).normal(size=9000)
    truth = lfilter([1], [1, *[0] * 316, -0.9], noise)[3000:]
    # The two echoes beside a gap leave 1 / sqrt(1 + 0.81) of the noise, if they are known.
    assert error(BurgAutoregression(0, 8192, 512), truth, outages(truth.shape, 30, 0.05)) < 0.9


def test_memory_follows_a_pitch_that_changes():
    pitch = np.repeat(np.random.default_rng(0).uniform(0.1, 1, 8), 3000)
    truth = np.sin(pitch.cumsum()) + 0.02 * field(24_000, 0)
    assert error(BurgAutoregression(0, 1024, 128), truth, outages(truth.shape, 60, 0.05)) < 0.15


def test_seasons_come_near_the_conditional_mean_under_the_true_process():
    lags = np.arange(240)
    covariance = naive.toeplitz(0.97**lags + (lags % 12 == 0) * 0.998**lags + 0.02 * (lags == 0))
    truth, gaps = drawn(covariance), outages((240,), 4, 0.25)
    assert error(SeasonalProcess(0, (12,)), truth, gaps) < 1.1 * least_error(
        covariance, truth, gaps
    )


def test_seasons_multiply_on_logarithms():
    steps, gaps = np.arange(180), outages((180,), 3)
    truth = np.exp(steps / 60 + 0.3 * np.resize(field(12, 0), 180) + 0.005 * field(180, 0, 1))
    plain = error(SeasonalProcess(0, (12,)), truth, gaps)
    filled, model = complete(truth, ~gaps, return_model=True)
    assert rms((filled - truth)[gaps]) < 0.6 * plain and "on logarithms" in repr(model)


@pytest.mark.parametrize("cycles", [(), (24,), (24, 168)])
def test_periods(cycles):
    values = wander(4000, 0.95) + 0.2 * field(4000, 0, 1)
    values += sum(np.resize(field(period, 1, period), 4000) * 24 / period**0.8 for period in cycles)
    found = periods(grid_of(np.where(outages((4000,), 9), np.nan, values)), 0)
    assert (
        tuple(period for period in found if period != 12) == cycles
    )  # The day's harmonic does no harm.


@pytest.mark.parametrize("estimator", [CrossSpectralProcess(0), RidgeRegression(0)])
@pytest.mark.slow
def test_channels_share_quick_changes_and_drift_by_themselves(estimator):
    lags = np.arange(500)
    quick, slow = naive.toeplitz(0.3**lags), naive.toeplitz(0.995**lags + 0.003 * (lags == 0))
    covariance = np.kron(quick, np.ones((4, 4))) + np.kron(slow, np.eye(4))
    truth, gaps = drawn(covariance).reshape(500, 4), outages((500, 4), 8, 0.1)
    assert error(estimator, truth, gaps) < 1.3 * least_error(covariance, truth, gaps)


def test_gaussian_rows_come_near_the_true_covariance_and_keep_an_exact_link():
    rng = np.random.default_rng(0)
    mix = rng.normal(size=(8, 8))
    truth, gaps = rng.normal(size=(400, 8)) @ mix, rng.random((400, 8)) < 0.25
    best = [naive.conditional(mix.T @ mix, row)[0] for row in np.where(gaps, np.nan, truth)]
    estimator = GaussianMixture(0, False)
    assert error(estimator, truth, gaps) < 1.05 * rms((best - truth)[gaps])
    truth[:, 0] = truth[:, 1] - 2 * truth[:, 2]
    assert error(estimator, truth, gaps & (np.arange(8) == 0)) < 1e-2


@pytest.mark.parametrize(
    "estimator", [GaussianMixture(0, True), LocalKriging(0), ExtraTrees(0, False, ())]
)
def test_a_link_that_is_not_linear(estimator):
    truth, gaps = curved(800)
    assert error(GaussianMixture(0, False), truth, gaps) > 0.6
    assert error(estimator, truth, gaps) < 0.5


def test_trees_in_time_use_the_calendar():
    sun = field(3000, 0)
    truth = np.column_stack([sun, sun * np.sign(np.sin(2 * np.pi * (np.arange(3000) + 0.5) / 24))])
    gaps = outages((3000,), 30)[:, None] & [False, True]
    assert (
        error(ExtraTrees(0, True, (24,)), truth, gaps)
        < 0.3
        < error(ExtraTrees(0, False, ()), truth, gaps)
    )


def test_texture_is_carried_into_the_gaps():
    truth, gaps = woven(96), field((96, 96), 0) > -0.25
    assert error(SpectralThresholding((0, 1)), truth, gaps) < 0.4 * error(
        Kriging((0, 1), False), truth, gaps
    )


def test_a_stencil_learns_a_slant():
    y, x = np.indices((80, 80))
    truth = field(240, 1.5)[2 * y - x + 80] + 0.02 * field((80, 80), 0)
    gaps = field((80, 80), 2.5, 1) > 1.1
    assert error(SpatialAutoregression((0, 1), 3), truth, gaps) < 0.3 * error(
        SpatialAutoregression((0, 1), 0), truth, gaps
    )


def test_the_thin_plate_is_biharmonic_inpainting():
    from skimage.restoration import inpaint_biharmonic

    truth, gaps = field((30, 40), 3), np.pad(field((24, 34), 1.5, 1) > 0.8, 3)
    ours = filled_by(SpatialAutoregression((0, 1), 0), np.where(gaps, np.nan, truth))
    theirs = inpaint_biharmonic(truth, gaps)
    assert_allclose(ours.clip(truth[~gaps].min(), truth[~gaps].max()), theirs, atol=1e-6)


@pytest.mark.parametrize("most", [1500, 70])
def test_groups_hold_the_nearest_columns(most, monkeypatch):
    monkeypatch.setattr(groups, "_MOST_COLUMNS", most)
    rng = np.random.default_rng(0)
    family = rng.permutation(200) // 10
    table = field((400, 20), 0)[:, family] * rng.choice([-1, 1], 200) + 0.5 * field(
        (400, 200), 0, 1
    )
    found = groups.correlated_groups(table, 32)
    assert_array_equal(groups.joined(found, [table[:, group.columns] for group in found]), table)
    assert max(len(group.columns) for group in found) <= 32
    kin = [np.sum(family[columns] == family[k]) for columns, size in found for k in columns[:size]]
    assert np.mean(kin) > 8  # Of 10. Groups by chance would hold under 3.


@settings(max_examples=60)
@given(
    st.sampled_from([(13,), (70,), (8, 2), (30, 3), (25, 13), (17, 18), (16, 17, 2), (9, 60)]),
    st.sampled_from(["smooth", "constant", "two values", "copies", "a spike"]),
    st.sampled_from(["none", "few", "most", "a slice", "half"]),
    st.integers(0, 2**32 - 1),
)
@pytest.mark.slow
def test_every_estimator_fills_odd_input(shape, values, gaps, seed):
    rng, smooth = np.random.default_rng(seed), field(shape, 2, seed)
    truth = {
        "smooth": smooth,
        "constant": np.where(np.indices(shape)[-1] % 2, 1.0, smooth),
        "two values": 1.0 * (smooth > 1),
        "copies": np.indices(shape)[0] / 10,
        "a spike": np.exp(4 * smooth),
    }[values]
    hidden = {
        "none": np.zeros(shape, bool),
        "few": rng.random(shape) < 0.1,
        "most": rng.random(shape) < 0.93,
        "a slice": np.indices(shape)[-1] == 1,
        "half": np.indices(shape)[0] >= shape[0] // 2,
    }[gaps]
    hidden.flat[0] = False
    task = replace(problem_of(np.where(hidden, np.nan, truth)).task, ordered=(0, 1)[: len(shape)])
    before = task.grid.values.copy()
    for estimator in (
        candidate for kind in ESTIMATORS if kind.inductive for candidate in kind.candidates(task)
    ):
        assert estimator.cost(task) >= 0
        assert np.isfinite(estimator.fit(task).predict(task).dense()).all(), estimator
    assert_array_equal(task.grid.values, before)


@pytest.mark.slow
@pytest.mark.parametrize("kind", LOCAL)
def test_a_pilot_does_about_as_well_as_the_whole_on_any_count_of_threads(kind):
    shape = (256, 256) if issubclass(kind, PlaneEstimator) else (12_000, 4)
    truth = field(shape, 2) + 0.1 * field(shape, 0, 1)
    task = problem_of(np.where(field(shape, 0, 2) > 1.6, np.nan, truth)).task
    task = replace(task, held_out=(held := np.arange(0, len(task.entries), 23)), held_gaps=held)
    estimator, wanted = next(iter(kind.candidates(task))), task.entries.target[task.held_out]
    whole, sample = estimator.fit(task).predict(task).held_out, estimator.pilot(task, 0.15, wanted)
    cells = ~np.isnan(sample)
    assert 0.1 < cells.mean() < 0.4
    assert 0.8 < rms((sample - wanted)[cells]) / rms((whole - wanted)[cells]) < 1.5
    with at_most_threads(1):
        assert_array_equal(estimator.pilot(task, 0.15, wanted), sample)


@pytest.mark.slow
def test_texture_challenges_a_winner():
    y, x = np.indices((340, 340))
    truth = (
        0.5 * np.sin(1.3 * np.hypot(y - 150, x + 40))
        + field(y.shape, 6)
        + 0.03 * field(y.shape, 0, 1)
    )
    gaps = field(y.shape, 0, 2) > 0
    filled, model = complete(np.where(gaps, np.nan, truth), return_model=True)
    assert "local spectral" in repr(model) and model.settings["terms"]["folds"] == 1
    assert rms((filled - truth)[gaps]) < 0.15


@pytest.mark.slow
def test_a_model_of_trees_saves_as_numbers_and_comes_back_from_its_settings(tmp_path):
    truth, gaps = curved(400)
    terms = complete(truth, ~gaps, return_model=True)[1].settings["terms"]
    trees = Candidate(ExtraTrees(0, False, ())).stored() | {"weight": 1, "factors": {}}
    terms |= {"estimators": json.loads(json.dumps([trees])), "transform": 0}
    filled, model = complete(truth, ~gaps, terms=terms, return_model=True)
    assert "extra trees" in repr(model) and rms((filled - truth)[gaps]) < 0.3
    model.save(tmp_path / "model.npz")
    with np.load(tmp_path / "model.npz", allow_pickle=False) as saved:
        assert all(saved[name].dtype != object for name in saved)
    again = load(tmp_path / "model.npz")
    assert_allclose(again.predict(np.argwhere(gaps)), filled[gaps])
    new, new_gaps = curved(100, seed=1)
    assert rms((again.fill(new, ~new_gaps) - new)[new_gaps]) < 0.35
    assert_allclose(complete(truth, ~gaps, terms=json.loads(json.dumps(terms))), filled)


@pytest.mark.slow
def test_complete_does_not_load_scikit_learn():
    code = """
        import sys, numpy as np, ltrnn_numba
        values = np.where(np.arange(300) % 7, np.sin(np.arange(300) / 5), np.nan)
        for array in (values, values.reshape(60, 5)):
            ltrnn_numba.complete(array)
            print("sklearn" in sys.modules)
    """
    assert run_python(code).split() == ["False", "False"]


@pytest.mark.slow
@pytest.mark.parametrize(("width", "most"), [(5, 0.15), (70, 0.3)])
def test_imputer_fills_new_rows_on_a_curve(width, most):
    (old, old_gaps), (new, gaps) = curved(500, width), curved(100, width, 1)
    filled = Imputer().fit(np.where(old_gaps, np.nan, old)).transform(np.where(gaps, np.nan, new))
    assert rms((filled - new)[gaps]) < most


def test_bursts_of_readings_are_laid_out_on_few_rows():
    from ltrnn_numba._task.grid import Grid
    from ltrnn_numba._task.panel import even_places

    bursts = np.add.outer(3600.0 * np.arange(50), [0, 7]).ravel()
    assert even_places(Grid(bursts, (bursts,)), 0, 512)[-1] < 5 * len(bursts)
    outage = np.append(np.arange(50.0), 300 + np.arange(50.0))
    assert even_places(Grid(outage, (outage,)), 0, 512)[-1] == 349


@pytest.mark.parametrize("kind", [VectorAutoregression, BurgAutoregression, ExtraTrees])
def test_the_seed_reaches_the_estimators(kind):
    holed = np.where(outages((200, 3), 5), np.nan, field((200, 3), (3, 0)))
    estimator = next(iter(kind.candidates(problem_of(holed).task)))
    first, again, other = (filled_by(estimator, holed, seed) for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_conditioning_gives_the_mean_and_with_noise_the_covariance():
    rng, covariance = np.random.default_rng(0), naive.toeplitz(0.8 ** np.arange(6))
    precision, gaps = np.linalg.inv(covariance), np.array([0, 1, 1, 0, 1, 0.0])
    values, gaussian = rng.normal(size=6), Gaussian(lambda x: precision @ x, lambda x: 1.0 * x)
    mean = naive.conditional(covariance, np.where(gaps, np.nan, values))[0]
    assert_allclose(gaussian.condition(values, gaps, 20, 1e-9), mean, atol=1e-8)
    noises = rng.multivariate_normal(np.zeros(6), precision, 3000)
    draws = np.array([gaussian.condition(values, gaps, 20, 1e-9, noise) for noise in noises])
    expected = np.linalg.inv(precision[gaps == 1][:, gaps == 1])
    assert_allclose(np.cov(draws[:, gaps == 1].T), expected, atol=0.03)


def test_a_spatial_autoregression_that_diverges_falls_back_on_the_thin_plate():
    # Each cell is 1.5 times the next in its row, so a gap at the start grows without bound.
    estimator = SpatialAutoregression((0, 1), 1)
    offsets = estimator._offsets
    taps = 1.0 * (offsets == [0, 0]).all(axis=1) - 1.5 * (offsets == [0, 1]).all(axis=1)
    covariance = np.linalg.inv(np.outer(taps, taps) + 1e-6 * np.eye(len(taps)))
    planes = np.sin(np.arange(40) / 5) * np.ones((2, 12, 1))
    planes[:, :, :15] = np.nan
    plate = estimator.fill_planes({}, planes)
    assert np.abs(plate).max() < 5
    np.testing.assert_allclose(estimator.fill_planes({"covariance": covariance}, planes), plate)


def test_new_rows_of_a_vector_autoregression_are_its_conditional_mean(monkeypatch):
    rng = np.random.default_rng(0)
    series = np.cumsum(rng.normal(size=(400, 3)), axis=0) @ rng.normal(size=(3, 3))
    estimator = VectorAutoregression((1,), 0, (1, 2))
    past = Grid(series, (np.arange(400.0), np.arange(3.0)))
    parameters = without_draws(estimator.learn(past, rng, None))
    recent = np.where(rng.random((20, 3)) < 0.2, np.nan, series[-20:])
    grid = Grid(recent, (np.arange(20.0), np.arange(3.0)))
    monkeypatch.setattr(f"{VectorAutoregression.__module__}._TOL", 1e-7)
    iterated = estimator.fill(parameters, grid)
    direct = estimator.fill(parameters, grid._replace(new_axes=(0,)))
    np.testing.assert_allclose(direct, iterated, atol=0.01 * np.diff(series, axis=0).std())


def test_both_variograms_of_a_grid_match_the_definition():
    rng = np.random.default_rng(0)
    series = np.where(rng.random((6, 80)) < 0.3, np.nan, rng.normal(size=(6, 80)).cumsum(axis=1))
    expected = [np.nanmean((series[:, h:] - series[:, :-h]) ** 2) / 2 for h in (1, 2, 5)]
    np.testing.assert_allclose(variogram_of_series(series, 6)[[1, 2, 5]], expected)
    lags = np.array([[0, 1], [0, 2], [0, 5]])
    sampled = variogram_at_lags(series, lags, np.zeros(3, bool), rng)[0][0]
    np.testing.assert_allclose(sampled, expected, rtol=0.15)
