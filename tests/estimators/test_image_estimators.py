"""The spectral Gaussian process for scattered gaps, and biharmonic inpainting for scratches."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import correlate, gaussian_filter

from ltrnn_numba import ConvergenceWarning, complete, datasets, load, metrics, plots, solve
from ltrnn_numba._cli.main import main
from ltrnn_numba._estimators import picture as inpainting
from ltrnn_numba._estimators.spectral_process import learning
from ltrnn_numba._estimators.spectral_process.fit import SpectralFit
from ltrnn_numba._estimators.spectral_process.transform import Fibres, expanded, padded

from ..tasks import estimators_of

pytestmark = pytest.mark.slow  # Their kernels take as long to compile as the others'.
NONE = np.empty(0, np.int64)


def texture(shape, widths, seed=0):
    rng = np.random.default_rng(seed)
    return sum(
        gaussian_filter(rng.normal(size=shape), np.multiply(widths, k)) * k**2 for k in (1, 3)
    )


def picture():
    tones = np.tanh(30 * texture((190, 200), 3))
    return 120 + tones[..., None] * [90, 70, 50] + 5 * texture((190, 200, 3), 0.7, 1)


VOLUME = texture((50, 46, 52), 1)
SCATTERED = datasets.random_mask(VOLUME.shape, 0.85)
Y, X = np.ogrid[:190, :200]
UNSCRATCHED = ((Y + X) % 60 > 3) & ((2 * Y - X) % 90 > 5)


def kinds(model):
    names = {"SpectralProcess": "spectral", "BiharmonicInpainting": "biharmonic"}
    return [names.get(x["class"], x["class"]) for x in estimators_of(model)]


@given(st.lists(st.integers(1, 37), min_size=2, max_size=3), st.integers(0, 99))
def test_the_transform_matches_a_dense_matrix(shape, seed):
    rng = np.random.default_rng(seed)
    bases = [rng.normal(size=(n, rng.integers(n) + 1)).astype("f4") for n in shape]
    block = rng.normal(size=[basis.shape[1] for basis in bases])
    idx = rng.permutation(np.argwhere(rng.random(shape) < 0.3))
    fibres, (target, weight) = Fibres(list(idx.T), shape), rng.random((2, len(idx)))
    fibres.use(bases)
    residuals, adjoint = fibres.residuals_and_adjoint(padded(block), target, weight)

    def naive(x, matrices):
        return functools.reduce(lambda array, m: np.tensordot(array, m, (0, 1)), matrices, x)

    cells, residual, at = naive(block, bases), np.zeros(shape), tuple(idx[fibres.source].T)
    residual[at] = weight * (target - cells[at])
    expected = naive(residual, [basis.T for basis in bases])
    assert_allclose(expanded(padded(block), bases), cells, atol=1e-3)
    assert_allclose(residuals, target - cells[at], atol=1e-3)
    assert_allclose(
        adjoint[..., : block.shape[-1]], expected, atol=1e-4 * abs(expected).max() + 1e-3
    )


def test_the_spectral_process_converges_to_dense_kriging():
    truth, observed = texture((9, 18, 4), 1), datasets.random_mask((9, 18, 4), 0.6)
    target = truth[observed] / truth.std()
    fit = SpectralFit(np.argwhere(observed), target, truth.shape, (0, 1), NONE)
    fit.solve(4, lambda: False)
    fit.learn()
    fit.solve(200, lambda: False)
    basis = functools.reduce(np.kron, fit._in_use()).astype(float)
    covariance = basis * fit._variances[..., : fit._counts[-1]].ravel() @ basis.T
    values = np.full(truth.shape, np.nan)
    values[observed] = target
    values = values.transpose(fit._axes).ravel()
    seen = ~np.isnan(values)
    system = covariance[seen][:, seen] + fit._noise * np.eye(seen.sum())
    expected = covariance[:, seen] @ np.linalg.solve(system, values[seen])
    assert_allclose(fit.dense().transpose(fit._axes).ravel(), expected, atol=2e-3)


def test_variances_are_learned_from_noisy_coefficients():
    rng, true = np.random.default_rng(0), 50 / np.add.outer(np.arange(1, 61), np.arange(70)) ** 1.0
    seen, variances = (
        padded(rng.normal(size=true.shape) * np.sqrt(true + 0.1)),
        padded(0 * true + 1),
    )
    for _ in range(10):
        learning.rescale(variances, seen, 0.1, [60, 70])
    assert np.median(np.abs(np.log(variances[:, :70] / true))) < 0.25


def test_curvature_matches_dense_least_squares(monkeypatch):
    monkeypatch.setattr(inpainting, "_FIRST_STEPS", 300)
    rng = np.random.default_rng(0)
    image, gaps = rng.normal(size=(9, 11, 2)), rng.random((9, 11)) < 0.3
    units = np.eye(99).reshape(99, 9, 11)
    stencils = inpainting._CURVATURES.reshape(3, 1, 3, 3) * np.reshape([1, 1, 2**0.5], (3, 1, 1, 1))
    matrix = np.hstack(
        [correlate(units, stencil, mode="nearest").reshape(99, 99) for stencil in stencils]
    ).T
    known = matrix[:, ~gaps.ravel()] @ image[~gaps]
    picture = inpainting.Picture(image, gaps, (0, 1))
    picture.smooth()
    assert_allclose(
        picture.values[gaps], np.linalg.lstsq(matrix[:, gaps.ravel()], -known)[0], atol=1e-3
    )
    blurred = inpainting._blurred(image.T.astype("f4"), 1.0)
    assert_allclose(blurred, gaussian_filter(image.T, (0, 1, 1), truncate=3), atol=1e-5)


@pytest.mark.parametrize("kind", ["spectral", "biharmonic"])
def test_a_direct_model_is_a_whole_model(kind, tmp_path, capsys):
    truth, observed = (VOLUME, SCATTERED) if kind == "spectral" else (picture(), UNSCRATCHED)
    filled, model = complete(truth, observed, return_model=True)
    observed = np.broadcast_to(observed.T, truth.T.shape).T
    gaps, entries = np.argwhere(~observed), (np.argwhere(observed), truth[observed], truth.shape)
    assert kinds(model) == [kind] and model.converged and model.ring is None
    assert_array_equal(filled[observed], truth[observed])
    assert_array_equal(complete(truth, observed), filled)
    error = np.sqrt(np.mean((filled - truth)[~observed] ** 2))
    ring = complete(truth, observed, terms=None)
    assert error < 1.02 * np.sqrt(np.mean((ring - truth)[~observed] ** 2))
    assert 0.75 < model.held_out_error / error < 1.4
    low, high = model.interval(gaps)
    assert 0.85 < np.mean((low <= truth[~observed]) & (truth[~observed] <= high)) < 0.96
    model.save(tmp_path / "m.npz")
    again = load(tmp_path / "m.npz")
    assert_array_equal(again.predict(gaps), filled[~observed])
    assert_array_equal(solve(*entries, **again.settings).predict(gaps), filled[~observed])
    assert_array_equal(
        solve(*entries, warm_start=again, bounds="auto").predict(gaps), filled[~observed]
    )
    assert "held-out error" in str(model)
    with pytest.raises(ValueError, match="the ring term has no weight"):
        plots.beta_path(model)
    np.save(tmp_path / "in.npy", np.where(observed, truth, np.nan))
    assert main(["complete", str(tmp_path / "in.npy"), "-o", str(tmp_path / "out.npy")]) == 0
    assert f"held-out error: {model.held_out_error:.4g} " in capsys.readouterr().err


@pytest.mark.parametrize("order", [(2, 0, 1), (0, 2, 1)])
@pytest.mark.parametrize("gaps", ["scratches", "pixels", "values"])
def test_channels_may_be_on_any_axis(order, gaps):
    truth = picture().astype(np.uint8)
    mask = {"scratches": UNSCRATCHED, "pixels": datasets.random_mask((190, 200), 0.7)}.get(gaps)
    observed = datasets.random_mask(truth.shape, 0.7) if mask is None else np.dstack([mask] * 3)
    usual = complete(truth, observed)
    turned = complete(truth.transpose(order), observed.transpose(order)).transpose(
        np.argsort(order)
    )
    assert turned.dtype == np.uint8
    assert metrics.psnr(truth, turned) == pytest.approx(metrics.psnr(truth, usual), abs=0.3)


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_any_scale(unit):
    filled = complete(unit * VOLUME[:, None], SCATTERED[:, None])[:, 0] / unit
    assert metrics.rse(VOLUME, filled) == pytest.approx(
        metrics.rse(VOLUME, complete(VOLUME, SCATTERED)), rel=0.03
    )


@pytest.mark.parametrize("noise", [0, 0.1])
def test_low_rank_between_pairs_of_axes_is_left_to_the_ring_term(noise):
    truth = sum(
        np.multiply.outer(texture((20, 20), 1, k), texture((20, 20), 1, 9 + k)) for k in range(3)
    )
    noisy = truth + noise * truth.std() * np.random.default_rng(0).normal(size=truth.shape)
    _, model = complete(noisy, datasets.random_mask(truth.shape, 0.8), return_model=True)
    assert any(model.ranks) and metrics.rse(truth, model.to_dense()) < noise + 1e-4


@pytest.mark.parametrize("case", ["exact CP", "long axis with no order", "uneven density"])
def test_the_spectral_process_does_not_end_the_race_where_the_ring_term_is_better(case):
    rng, truth, observed = np.random.default_rng(0), VOLUME, SCATTERED.copy()
    if case == "uneven density":
        observed[:25] &= rng.random((25, 46, 52)) < 0.1
    else:
        smooth = texture((50, 4), (2, 0))[:, None] * texture((50, 4), (2, 0), 1)
        truth = (
            smooth[:20, :20] @ rng.normal(size=(4, 400))
            if "long" in case
            else smooth @ rng.normal(size=(4, 70))
        )
        observed = datasets.random_mask(truth.shape, 0.85)
    ours, ring = (
        metrics.rse(truth, complete(truth, observed, terms=terms)) for terms in ("auto", None)
    )
    assert ours < 1.02 * ring + 1e-4


@pytest.mark.parametrize("low_rank", [False, True])
def test_a_noisy_map_gets_the_spectral_process_unless_its_rank_is_low(low_rank):
    truth = texture((400, 4), (2, 0)) @ texture((4, 300), (0, 2), 1)
    truth = truth if low_rank else texture(truth.shape, 3)
    noisy = truth + 0.1 * truth.std() * np.random.default_rng(5).normal(size=truth.shape)
    _, model = complete(noisy, datasets.random_mask(truth.shape, 0.8), return_model=True)
    assert model.methods["latent ring norm"] > 0.8 if low_rank else "spectral" in kinds(model)
    assert np.std(model.to_dense() - truth) < (0.045 if low_rank else 0.08) * truth.std()


def test_a_map_without_noise_is_filled_no_worse_than_one_with():
    truth = gaussian_filter(np.random.default_rng(0).normal(size=(400, 300)), 3)
    noise = 0.03 * truth.std() * np.random.default_rng(1).normal(size=truth.shape)
    observed = datasets.random_mask(truth.shape, 0.8)
    clean, noisy = (complete(array, observed)[~observed] for array in (truth, truth + noise))
    assert metrics.rse(truth[~observed], clean) < metrics.rse(truth[~observed], noisy)


def test_a_smooth_matrix_of_low_rank_is_recovered():
    truth = texture((400, 4), (2, 0)) @ texture((4, 300), (0, 2), 1)
    assert metrics.rse(truth, complete(truth, datasets.random_mask(truth.shape, 0.6))) < 1e-4


def test_options_of_the_ring_term_are_honoured():
    steps = []
    model = complete(VOLUME, SCATTERED, callback=steps.append, return_model=True)[1]
    assert steps == list(model.history) and model.smooth is not None  # It was searched for.


def test_the_shortest_limit_still_gives_a_fill():
    with pytest.warns(ConvergenceWarning, match="max_time"):
        filled = complete(VOLUME, SCATTERED, max_time=1e-6)
    assert metrics.rse(VOLUME, filled) < 0.7


def test_settings_for_scratches_are_refused_elsewhere():
    terms = complete(picture(), UNSCRATCHED, return_model=True)[1].settings["terms"]
    with pytest.raises(ValueError, match="other gaps"):
        complete(VOLUME, SCATTERED, terms=terms)
