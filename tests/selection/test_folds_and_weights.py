"""The hold-out and the blend's weights, which do not depend on any estimator."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from ltrnn_numba._selection import weights
from ltrnn_numba._selection.holdout import hold_out
from ltrnn_numba._selection.weights import OutOfFold, standard_errors

from ..problems import field, rms
from ..tasks import problem_of


def masks(holed, count):
    """Return which cells each of the first folds holds out, by the number of their gap."""
    problem, found = problem_of(holed), []
    for fold in itertools.islice(hold_out(problem), count):
        found.append(np.zeros(holed.shape, int))
        found[-1][tuple(problem.entries.idx[fold.entries].T)] = 1 + fold.gaps
    return np.array(found)


def test_folds_have_the_shapes_of_the_gaps():
    gaps = np.repeat(np.random.default_rng(0).random((200, 8)) < 0.02, 6, axis=0)
    (held,) = masks(np.where(gaps, np.nan, field(gaps.shape, (5, 0))), 1)
    assert not held[gaps].any() and 0.09 < np.mean(held > 0) < 0.14
    assert np.median(np.unique(held[held > 0], return_counts=True)[1]) == 6


@pytest.mark.parametrize("run", [1, 10])
def test_only_the_channels_with_gaps_are_held_out(run):
    holed = field((600, 6), (4, 0))
    holed[np.repeat(np.random.default_rng(0).random(600 // run) < 0.2, run), 4] = np.nan
    assert np.flatnonzero(masks(holed, 4).any(axis=(0, 1))).tolist() == [4]


def test_scattered_folds_take_each_entry_in_turn():
    holed = np.where(np.random.default_rng(0).random(500) < 0.3, np.nan, field(500, 3))
    turns = np.count_nonzero(masks(holed, 99), axis=0)[~np.isnan(holed)]
    assert turns.min() == 1 and turns.mean() < 1.13


def test_copies_stay_where_the_gaps_keep_to():
    clouds = (field((60, 30, 40), (0, 2, 2)) > 0.3) & (np.arange(40) < 20)
    held = masks(np.where(clouds, np.nan, field(clouds.shape, 3, 1)), 2)
    assert held[..., :20].any() and not held[..., 20:].any()


def test_a_lattice_is_held_out_to_the_next_coarser_one():
    holed = np.full((41, 41), np.nan)
    holed[::4, ::4] = field((41, 41), 6)[::4, ::4]
    kept = (masks(holed, 1)[0] == 0) & ~np.isnan(holed)
    assert kept[::8, ::8].all() and kept.sum() == 36


@given(st.integers(1, 8), st.integers(0, 2**32 - 1))
def test_the_best_shares_match_a_general_optimiser(count, seed):
    rng = np.random.default_rng(seed)
    residuals = rng.normal(size=(count, count + 1)) @ rng.normal(size=(count + 1, 80))
    (ours,) = weights.simplex_weights((residuals @ residuals.T)[None])
    best = minimize(
        lambda w: np.mean((w @ residuals) ** 2),
        np.full(count, 1 / count),
        bounds=[(0, 1)] * count,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    )
    assert ours.min() >= 0 and ours.sum() == pytest.approx(1)
    assert np.mean((ours @ residuals) ** 2) <= best.fun + 1e-6


def test_each_stratum_gets_the_estimator_that_serves_it():
    rng, deep = np.random.default_rng(0), np.arange(2000) % 2
    residuals = rng.normal(size=(2, 2000)) * np.where([deep, 1 - deep], 1.0, 0.1)
    strata = {"depth": deep, "channel": rng.integers(20, size=2000)}
    found = weights.weigh_by_stratum(OutOfFold(residuals, np.arange(2000), strata))
    assert list(found.factors) == ["depth"] and rms(found.blend(residuals, strata)) < 0.11


def test_one_wild_gap_does_not_choose_the_weights():
    residuals = np.random.default_rng(0).normal(size=(2, 1000)) * [[0.1], [0.3]]
    residuals[:, :10] = [[10], [8]]
    out_of_fold = OutOfFold(residuals, np.arange(1000) // 10, {})
    levelled = out_of_fold._replace(residuals=residuals * out_of_fold.cell_weights(np.ones(1)))
    assert weights.weigh(out_of_fold)[0] < 0.6 < 0.8 < weights.weigh(levelled)[0]


def test_of_two_twins_the_cheaper_stays_and_a_useless_candidate_goes():
    good, other, junk = np.random.default_rng(0).normal(size=(3, 500))
    out_of_fold = OutOfFold(np.array([good, good, other, good + 3 * junk]), np.arange(500), {}, 0.2)
    assert weights.contenders(out_of_fold, np.array([0.02, 0.01, 0.01, 0.01])) == [1, 2]


def test_the_standard_error_of_a_lead_matches_its_spread_over_samples():
    rng, gaps = np.random.default_rng(0), np.arange(400) // 2
    samples = rng.laplace(size=(300, 2, 200)).repeat(2, axis=2)
    leads = np.diff(np.log(np.linalg.norm(samples, axis=2)))
    claimed = [standard_errors(OutOfFold(residuals, gaps, {}), 0) for residuals in samples]
    np.testing.assert_allclose(np.mean(claimed, axis=0), [0, leads.std()], rtol=0.15)
