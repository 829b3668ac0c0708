"""With weights, both solvers reach and certify the optimum of the weighted squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ltrnn_numba import solve

from .. import naive
from ..problems import entries, low_rank, rms

TENSOR, OBSERVED = low_rank((6, 7, 5), 2, noise=0.3)
WEIGHTS = 40 * np.random.default_rng(0).lognormal(0, 0.7, TENSOR.shape) * OBSERVED
ENTRIES = entries(TENSOR, OBSERVED)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("smooth", [None, (2, 0, 1)])
@pytest.mark.parametrize(("method", "tol"), [("block", 1e-7), ("paper", 3e-3)])
def test_the_weighted_optimum_is_that_of_the_dense_solver(method, tol, smooth):
    problem, steps = naive.DenseProblem(TENSOR, WEIGHTS, 12.0, smooth=smooth), []
    options = {"beta": 12.0, "method": method, "tol": tol, "smooth": smooth}
    model = solve(*ENTRIES, weights=WEIGHTS[OBSERVED], callback=steps.append, **options)
    (lower, upper), fitted = problem.optimum, model.to_dense()
    assert model.converged and naive.latent_norm(model, smooth) <= 12 * (1 + 1e-9)
    assert model.objective == pytest.approx(problem.objective(fitted), rel=1e-9)
    assert steps[-1].objective == pytest.approx(model.objective, rel=1e-6)
    assert model.gap == pytest.approx(problem.gap(fitted), rel=0.06, abs=1e-9)
    assert lower <= model.objective <= upper + model.gap
    assert problem.objective(solve(*ENTRIES, **options).to_dense()) > 1.05 * upper


@given(st.integers(-200, 200))
def test_the_scale_of_the_weights_changes_only_the_objective(power):
    usual = solve(*ENTRIES, weights=WEIGHTS[OBSERVED], beta=12.0)
    scaled = solve(*ENTRIES, weights=WEIGHTS[OBSERVED] * 2.0**power, beta=12.0)
    assert_array_equal(scaled.to_dense(), usual.to_dense())
    assert scaled.objective == pytest.approx(usual.objective * 2.0**power, rel=1e-12)


def test_equal_weights_give_the_bits_of_none():
    plain = solve(*ENTRIES, terms=None)
    equal = solve(*ENTRIES, weights=np.full(OBSERVED.sum(), 3), terms=None)
    assert_array_equal(equal.to_dense(), plain.to_dense())
    assert equal.gap == pytest.approx(3 * plain.gap)


def test_a_repeated_cell_gets_the_weighted_mean_and_the_sum_of_the_weights():
    (idx, vals, shape), weights = ENTRIES, WEIGHTS[OBSERVED]
    twice = np.tile(idx, (2, 1)), np.append(vals + 3, vals - 1), shape
    once = solve(*ENTRIES, weights=weights, beta=12.0)
    mean = solve(
        *twice, weights=np.append(weights / 4, 0.75 * weights), beta=12.0, duplicates="mean"
    )
    assert mean.objective == pytest.approx(once.objective, rel=1e-5)
    last = solve(*twice, weights=np.append(1 / weights, weights), beta=12.0, duplicates="last")
    assert_allclose(
        last.to_dense(), solve(idx, vals - 1, shape, weights=weights, beta=12.0).to_dense()
    )


def test_beta_is_chosen_on_weighted_errors():
    truth, observed = low_rank((20, 22, 18), missing=0.4)
    rng, (idx, vals, shape) = np.random.default_rng(1), entries(truth, observed)
    deviations = truth.std() * rng.choice([0.02, 2.0], len(vals), p=[0.7, 0.3])
    noisy = idx, vals + deviations * rng.normal(size=len(vals)), shape
    errors = [
        rms(solve(*noisy, weights=w, terms=None).to_dense() - truth) for w in (deviations**-2, None)
    ]
    assert errors[0] < 0.2 * errors[1]
