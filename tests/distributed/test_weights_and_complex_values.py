"""Weights, outliers and complex values on a cluster."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ltrnn_numba
from ltrnn_numba import datasets, distributed

from ..problems import entries, field, low_rank, planted_cores, rms

TENSOR, OBSERVED = low_rank(noise=0.1)
IDX, VALS, SHAPE = entries(TENSOR, OBSERVED)
WEIGHTS = 7 * np.random.default_rng(0).lognormal(size=len(VALS)) * (1 + IDX[:, 1])


def chunked(*arrays):
    return [da.from_array(array, (300, *array.shape[1:])) for array in arrays]


@pytest.mark.parametrize("weights", [WEIGHTS, 1.0 + (IDX[:, 1] > 6)])
@pytest.mark.parametrize("phase", [1, np.exp(1j * IDX[:, 0])])
def test_the_weighted_optimum_is_that_of_one_process(client, weights, phase):
    options = {"beta": 20.0, "center": False, "tol": 1e-7}
    local = ltrnn_numba.solve(IDX, VALS * phase, SHAPE, weights=weights, **options)
    idx, vals, lazy = chunked(IDX, VALS * phase, weights)
    model = distributed.solve(idx, vals, SHAPE, weights=lazy, **options)
    squares = np.abs(model.predict(IDX) - VALS * phase) ** 2
    assert model.converged and model.objective == pytest.approx(weights @ squares / 2, rel=1e-9)
    assert model.objective == pytest.approx(local.objective, rel=1e-4)


def test_sampled_cores_follow_the_weights(client):
    idx, truth, _ = planted_cores(shape := (60, 50, 40), 2, 7000, 0)
    rng = np.random.default_rng(3)
    deviations = rng.choice([0.02, 1.0], 6000, p=[0.7, 0.3])
    given = chunked(idx[1000:], truth[1000:] + deviations * rng.normal(size=6000))
    model = distributed.solve(*given, shape, weights=deviations**-2, terms="auto")
    assert rms(model.predict(idx[:1000]) - truth[:1000]) < 0.04


def test_what_a_list_on_a_cluster_refuses(client):
    bad = WEIGHTS.copy()
    bad[[700, 900]] = -1
    with pytest.raises(ValueError, match="weights must be positive and finite, but row 700 is -1"):
        distributed.solve(*chunked(IDX, VALS), SHAPE, weights=chunked(bad)[0])
    with pytest.raises(ValueError, match="weights must have one value per row of idx"):
        distributed.solve(*chunked(IDX, VALS), SHAPE, weights=WEIGHTS[1:])
    with pytest.raises(ValueError, match="outliers is not available on a cluster"):
        distributed.solve(*chunked(IDX, VALS), SHAPE, outliers="ignore")


def test_a_chunked_array_is_filled_as_in_one_process(client):
    rng, truth = np.random.default_rng(0), field((40, 50), 4)
    observed, wrong = datasets.random_mask(truth.shape, 0.3), rng.random(truth.shape) < 0.03
    weights, options = np.where(observed, rng.lognormal(size=truth.shape), np.nan), {"terms": None}
    for values, more in (
        (truth, {"weights": weights}),
        (truth + 6 * wrong, {"outliers": "ignore"}),
        (truth * np.exp(0.1j * np.arange(50)), {}),
    ):
        holed = np.where(observed, values, np.nan)
        filled = distributed.complete(da.from_array(holed, 20), **more, **options).compute()
        assert_array_equal(filled[observed], holed[observed])
        assert_allclose(filled, ltrnn_numba.complete(holed, **more, **options), atol=0.02)
    weights[30, 41], observed[30, 41] = -2, True
    with pytest.raises(ValueError, match=r"that at \[30, 41\] is -2"):
        distributed.complete(da.from_array(truth, 20), observed, weights=weights).compute()
    with pytest.raises(ValueError, match="outliers='replace' is not available"):
        distributed.complete(da.from_array(truth, 20), outliers="replace")
