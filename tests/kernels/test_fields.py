"""The random field's kernel against a naive twin, and the field against its correlation."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ltrnn_numba._kernels.fields import add_field
from ltrnn_numba._model.error_field import ErrorField, correlation_at
from ltrnn_numba._selection.correlogram import fit_error_field

NONE = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)


def white(cells, keys):
    out = np.zeros(len(cells))
    add_field(np.ravel(cells), *NONE, keys, 1.0, out)
    return out


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(0, 2**31))
def test_the_kernel_interpolates_its_white_noise(order, seed):
    rng = np.random.default_rng(seed)
    idx, keys = rng.integers(50, size=(30, order)), rng.integers(2**62, size=order + 1)
    axes = np.flatnonzero(rng.random(order) < 0.7)
    rates, shifts = 1 / rng.uniform(1, 9, len(axes)), rng.random(len(axes))
    positions, total, variance = idx[:, axes] * rates + shifts, 0, 0
    for corner in itertools.product((0, 1), repeat=len(axes)):
        nodes = idx.copy()
        nodes[:, axes] = np.floor(positions) + corner
        weights = np.prod(1 - np.abs(positions - nodes[:, axes]), axis=1)
        total, variance = total + weights * white(nodes, keys), variance + weights**2
    out = np.ones(len(idx))
    add_field(idx.ravel(), axes, rates, shifts, keys, 2.0, out)
    np.testing.assert_allclose(out, 1 + 2 * total / np.sqrt(variance), atol=1e-9)


def test_the_field_has_its_correlation():
    field, rng = (
        ErrorField.of(np.array([0.5, 0.2]), np.array([[6.0, 0], [0, np.inf]])),
        np.random.default_rng(0),
    )
    idx = np.argwhere(np.ones((13, 2)))
    covariance = np.cov([field.draw(idx, None, rng) for _ in range(4000)], rowvar=False)
    lags = np.abs(idx - idx[:, None])
    expected = 0.5 * correlation_at(lags[..., 0], np.array(6.0)) * (lags[..., 1] == 0)
    expected += 0.2 * (lags[..., 0] == 0) + 0.3 * np.eye(len(idx))
    assert np.abs(covariance - expected).max() < 0.08


@pytest.mark.parametrize("share", [0.0, 0.7])
def test_the_fit_finds_a_planted_field(share):
    rng, shape = np.random.default_rng(0), (3000, 5)
    idx = rng.permutation(np.argwhere(np.ones(shape)))[:6000]
    residuals = ErrorField.of(np.array([share]), np.array([[12.0, 0]])).draw(idx, None, rng)
    found = fit_error_field(residuals, idx, 0 * idx[:, 0], np.arange(len(idx)), shape, (0,))
    lags = np.array([1.0, 5, 10, 30])[:, None]
    along = correlation_at(lags, found.spacings[:, 0]) @ found.shares
    np.testing.assert_allclose(along, share * correlation_at(lags[:, 0], np.array(12.0)), atol=0.06)
    assert found.shares[found.spacings[:, 1] > 0].sum() < 0.05
