"""The estimators that fill a grid, and the statistics that they use, against naive twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dctn

from ltrnn_numba._estimators.gaussian import kriging
from ltrnn_numba._estimators.library import (
    FactorAnalysis,
    LinearInterpolation,
    SliceMeans,
    VectorAutoregression,
)
from ltrnn_numba._estimators.random_effects import fit_effects
from ltrnn_numba._task import units
from ltrnn_numba._task.grid import Grid
from ltrnn_numba._task.periods import periods

from .. import gappy, naive
from ..problems import field, rms
from ..tasks import filled_by, grid_of, problem_of

seeds = st.integers(0, 2**32 - 1)


def conditional_mean(covariance, values):
    return naive.conditional(covariance, values)[0]


@given(st.lists(st.integers(2, 7), min_size=1, max_size=3), seeds)
def test_means_and_lines_match_their_twins(shape, seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(shape) < 0.6, rng.normal(size=shape), np.nan)
    values.flat[0] = 1.0
    task = problem_of(values).task
    twins = list(gappy.simple_fills(task.grid.values))
    for axis in range(len(shape)):
        np.testing.assert_allclose(
            SliceMeans(axis).fit(task).predict(task).dense(), twins[2 * axis], atol=1e-12
        )
        seen = np.broadcast_to((values == values).any(axis=axis, keepdims=True), shape)
        expected = np.where(seen, twins[2 * axis + 1], twins[2 * axis])
        np.testing.assert_allclose(
            LinearInterpolation(axis).fit(task).predict(task).dense(), expected, atol=1e-12
        )


@given(seeds)
def test_kriging_is_the_conditional_mean(seed):
    rng, shape = np.random.default_rng(seed), (7, 9)
    spectrum = 1 / (0.05 + np.hypot(*np.indices(shape)) ** 3)
    cosines = dctn(np.eye(63).reshape(63, *shape), axes=(1, 2), norm="ortho").reshape(63, 63)
    values = np.where(rng.random(shape) < 0.5, rng.normal(size=shape), np.nan)
    expected = conditional_mean(cosines * spectrum.ravel() @ cosines.T, values.ravel())
    np.testing.assert_allclose(kriging.krige(values, spectrum).ravel(), expected, atol=1e-3)


def test_a_field_comes_near_kriging_with_the_true_covariance():
    rng, cells = np.random.default_rng(0), np.argwhere(np.ones((36, 40))) / [3, 9]
    covariance = np.exp(-np.linalg.norm(cells[:, None] - cells, axis=2))
    truth = np.linalg.cholesky(covariance) @ rng.normal(size=len(cells))
    holed = np.where(field((36, 40), 1.5).ravel() > 0.5, np.nan, truth)
    ours = filled_by(kriging.Kriging((0, 1), False), holed.reshape(36, 40)).ravel()
    assert rms(ours - truth) < 1.1 * rms(conditional_mean(covariance, holed) - truth)


def test_a_series_comes_near_the_conditional_mean_under_the_true_process():
    rng, lags = np.random.default_rng(0), np.abs(np.subtract.outer(*[np.arange(500)] * 2))
    covariance = np.kron(0.9**lags, 0.2 * np.eye(4) + 0.8)
    truth = np.linalg.cholesky(covariance) @ rng.normal(size=2000)
    holed = np.where(np.repeat(rng.random((100, 4)) < 0.25, 5, axis=0).ravel(), np.nan, truth)
    ours = filled_by(VectorAutoregression((1,), 0, (1,)), holed.reshape(500, 4)).ravel()
    assert rms(ours - truth) < 1.05 * rms(conditional_mean(covariance, holed) - truth)


def test_factors_come_near_the_conditional_mean_under_the_true_loadings():
    rng = np.random.default_rng(0)
    loadings, noise = rng.normal(size=(30, 3)), rng.uniform(0.1, 0.6, (30, 1))
    truth = loadings @ rng.normal(size=(3, 300)) + noise * rng.normal(size=(30, 300))
    gaps, covariance = rng.random(truth.shape) < 0.4, loadings @ loadings.T + np.eye(30) * noise**2
    holed = np.where(gaps, np.nan, truth)
    best = np.column_stack([conditional_mean(covariance, column) for column in holed.T])
    assert rms((filled_by(FactorAnalysis((0,)), holed) - truth)[gaps]) < 1.05 * rms(
        (best - truth)[gaps]
    )


def test_levels_come_near_ridge_regression_with_the_true_variances():
    rng, shape = np.random.default_rng(0), (150, 200)
    idx = rng.integers(shape, size=(1500, 2))
    design = np.hstack([np.eye(n)[idx[:, k]] for k, n in enumerate(shape)])
    target = design @ rng.normal(size=350) + rng.normal(size=1500)
    best = design @ np.linalg.solve(design.T @ design + np.eye(350), design.T @ target)
    assert (
        rms(sum(table.at(idx) for table in fit_effects(idx, target, shape, (0, 1))) - best) < 0.05
    )


def test_a_field_keeps_the_distances_of_an_uneven_axis():
    at = np.cumsum(np.random.default_rng(0).choice([1.0, 2.5, 7.0], 60))
    (places,) = kriging.Kriging((0,), False)._places(Grid(np.zeros(60), (at,)))
    assert np.ptp(np.diff(places) / np.diff(at)) == 0


@pytest.mark.parametrize("cycle", [0, 7, 24, 96])
def test_period(cycle):
    values = field((2000, 4), (30, 0)) + 0.3 * field((2000, 4), 0, seed=1)
    values += np.sin(2 * np.pi * np.arange(2000) / cycle)[:, None] if cycle else 0
    values[np.random.default_rng(0).random(values.shape) < 0.3] = np.nan
    assert min(periods(grid_of(values), 0), default=0) == cycle


def test_a_smooth_map_has_one_unit_and_a_long_tail_has_no_spikes():
    values = np.exp(field((60, 80), 6))
    assert units.mixed_axis(np.argwhere(values), values.ravel(), values.shape) is None
    assert not units.far_values(np.random.default_rng(0).lognormal(0, 1, 5000))[1].any()


@given(st.integers(2, 5), st.integers(6, 20), seeds)
def test_seasonal_interpolation_is_linear_within_each_phase(period, size, seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((3, size)) < 0.6, rng.normal(size=(3, size)), np.nan)
    values[:, 0] = 1.0
    task = problem_of(values).task
    filled = LinearInterpolation(1, period).fit(task).predict(task).dense()
    for row, step in np.argwhere(np.isnan(series := task.grid.values)):
        known = np.flatnonzero(series[row] == series[row])
        alike = known[known % period == step % period]
        known = alike if len(alike) else known
        assert filled[row, step] == pytest.approx(np.interp(step, known, series[row, known]))
