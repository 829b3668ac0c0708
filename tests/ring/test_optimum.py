"""Both methods against an independent dense solver."""

import functools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ltrnn_numba import ConvergenceWarning, solve

from .. import naive
from ..problems import entries, low_rank

pytestmark = pytest.mark.usefixtures("either_way")
CASES = {
    "matrix": ((9, 7), {}),
    "3D": ((5, 7, 4), {}),
    "4D": ((3, 5, 4, 6), {}),
    "5D": ((3, 2, 4, 3, 5), {}),
    "6D": ((2, 3, 2, 4, 3, 2), {}),
    "d=1": ((3, 5, 4, 3), {"d": 1}),
    "d=3": ((3, 2, 4, 3, 2), {"d": 3}),
    "size-1 axes": ((6, 1, 7, 1), {}),
    "scaled": ((3, 7, 5), {"unfoldings": "scaled"}),
    "smooth": ((6, 7, 4), {"smooth": (1.5, 2, 0)}),
}


@functools.cache
def reference(case):
    shape, options = CASES[case]
    tensor, observed = low_rank(shape, rank=2, noise=0.3)
    kind = options.get("unfoldings", "ring")
    beta = np.linalg.norm(tensor) * (0.35 if kind == "scaled" else 0.9)
    return naive.DenseProblem(tensor, observed, beta, kind, options.get("d"), options.get("smooth"))


def assert_honest(model, problem, smooth=None, spare=0.0):
    """The point is feasible, and the objective and the gap are what they claim to be."""
    x, scale = model.to_dense(), problem.objective(0)
    predicted = model.predict(np.argwhere(problem.observed))
    np.testing.assert_allclose(predicted, x[problem.observed], atol=1e-10)
    assert model.objective == pytest.approx(problem.objective(x), rel=1e-8, abs=1e-14 * scale)
    assert naive.latent_norm(model, smooth) <= problem.beta * (1 + 1e-8)
    slack = 1e-9 * scale
    assert problem.gap(x) - slack <= model.gap <= 1.06 * problem.gap(x) + slack + spare * scale


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("method", "tol"), [("block", 1e-7), ("paper", 5e-3)])
def test_reaches_the_optimum(case, method, tol):
    problem, options = reference(case), CASES[case][1]
    data = entries(problem.tensor, problem.observed)
    model = solve(*data, beta=problem.beta, method=method, tol=tol, **options)
    lower, upper = problem.optimum
    assert model.converged
    assert model.gap <= tol * problem.objective(0)
    assert lower - 1e-9 <= model.objective <= upper + model.gap
    assert_honest(model, problem, options.get("smooth"))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", ["block", "paper"])
def test_gap_bounds_the_distance_when_stopped_early(case, method):
    problem, options = reference(case), CASES[case][1]
    data = entries(problem.tensor, problem.observed)
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        model = solve(*data, beta=problem.beta, method=method, max_iter=1, tol=0, **options)
    assert (model.status, model.n_iter) == ("max_iter", 1)
    assert model.gap >= model.objective - problem.optimum[1] - 1e-9
    assert_honest(model, problem, options.get("smooth"))


@given(
    st.lists(st.integers(1, 6), min_size=2, max_size=5).map(tuple),
    st.floats(-4, 2),
    st.floats(0, 0.9),
    st.integers(0, 10**6),
)
@pytest.mark.slow
def test_any_radius_is_solved_and_certified(shape, exponent, missing, seed):
    tensor, observed = low_rank(shape, missing=missing, noise=0.5, seed=seed)
    observed.flat[0] = True
    problem = naive.DenseProblem(tensor, observed, 10**exponent * np.linalg.norm(tensor))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "some slices")
        model = solve(*entries(tensor, observed), beta=problem.beta)
    assert model.converged
    assert_honest(model, problem)


@pytest.mark.parametrize("beta", [1e4, 1e12, 1e300])
def test_inactive_constraint_interpolates(beta):
    tensor, observed = low_rank((6, 7, 5), noise=0.5)
    model = solve(*entries(tensor, observed), beta=beta)
    assert model.converged
    np.testing.assert_allclose(model.to_dense()[observed], tensor[observed], atol=1e-5)


@pytest.mark.parametrize("reshape", [(2, 3, 4, 5), (4, 5, 6)])
def test_reshape_solves_the_problem_of_the_reshaped_tensor(reshape):
    tensor, observed = low_rank((6, 20), rank=2, noise=0.2)
    folded = [x.reshape(reshape, order="F") for x in (tensor, observed)]
    problem = naive.DenseProblem(*folded, beta=12.0)
    model = solve(*entries(tensor, observed), beta=12.0, reshape=reshape, tol=1e-8)
    assert model.objective == pytest.approx(problem.optimum[1], rel=1e-5)
    assert problem.gap(model.to_dense().reshape(reshape, order="F")) <= model.gap + 1e-9


def test_prime_axis_is_padded_with_unobserved_cells():
    tensor, observed = low_rank((11, 6), noise=0.2)
    padded = [np.pad(x, [(0, 1), (0, 0)]).reshape((3, 4, 6), order="F") for x in (tensor, observed)]
    model = solve(*entries(tensor, observed), beta=6.0, reshape=(3, 4, 6), tol=1e-8)
    assert model.to_dense().shape == (11, 6)
    assert model.objective == pytest.approx(naive.DenseProblem(*padded, 6.0).optimum[1], rel=1e-5)


@pytest.mark.parametrize("method", ["block", "paper"])
@pytest.mark.parametrize("max_rank", [1, 5])
def test_max_rank_is_a_real_cap(method, max_rank):
    tensor, observed = low_rank((8, 9, 7), rank=3, noise=0.3)
    problem = naive.DenseProblem(tensor, observed, 2 * np.linalg.norm(tensor))
    with pytest.warns(ConvergenceWarning, match="raise max_rank"):
        model = solve(
            *entries(tensor, observed), beta=problem.beta, method=method, max_rank=max_rank
        )
    assert model.status == "max_rank"
    assert max(sum(model.ranks), *(step.rank for step in model.history)) <= max_rank
    assert model.objective < problem.objective(0) * (0.9 if max_rank == 1 else 0.4)
    assert_honest(model, problem)


def test_components_sum_to_the_tensor():
    tensor, observed = low_rank((4, 5, 3, 6), rank=2)
    model = solve(*entries(tensor + 7, observed), smooth=(0, 2, 0, 0))
    parts = naive.component_matrices(model, model.shape)
    total = model.offset + sum(naive.fold(*part, model.shape) for part in parts)
    np.testing.assert_allclose(total, model.to_dense(), atol=1e-9)
    assert model.ranks == tuple(len(part.s) for part in model.components)


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_lanczos_bounds_the_gap_from_above(tol):
    tensor, observed = low_rank((13, 12, 14, 11), rank=4, noise=1.0)
    problem = naive.DenseProblem(tensor, observed, 3 * np.linalg.norm(tensor))
    assert_honest(
        solve(*entries(tensor, observed), beta=problem.beta, tol=tol), problem, spare=0.2 * tol
    )
