"""Metrics, baselines and plots."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from ltrnn_numba import baselines, datasets, metrics, plots, solve
from ltrnn_numba._cp import Cp
from ltrnn_numba._ring.entries import entries_of

from .. import naive
from ..problems import entries, low_rank


def test_metrics_agree_with_scikit_image():
    truth = datasets.astronaut()[:64, 200:280].astype(np.uint8)
    other = np.roll(truth, 1, axis=0)
    assert metrics.psnr(truth, other, peak=255) == pytest.approx(
        peak_signal_noise_ratio(truth, other)
    )
    expected = structural_similarity(
        truth, other, channel_axis=2, gaussian_weights=True, use_sample_covariance=False
    )
    assert metrics.ssim(truth, other, peak=255) == pytest.approx(expected)


def test_metrics_by_hand():
    assert metrics.rse([3e200, 4e200], [3e200, 5e200]) == pytest.approx(0.2)
    assert metrics.psnr([10, 0], [11, 1]) == pytest.approx(20)
    assert metrics.psnr([1, 2], [1, 2]) == np.inf
    with pytest.raises(ValueError, match="one non-empty shape"):
        metrics.rse([1, 2], [[1], [2]])
    model = solve([[0, 0], [1, 1], [1, 2]], [1, 4, 1], (2, 3), beta=0.1)
    assert metrics.ssdi(model, 3) == 3 + 1 * (2 + 1 + 3)


def test_latent_tensor_is_a_sum_of_low_rank_unfoldings():
    assert np.linalg.matrix_rank(datasets.latent_tensor((9, 8), 2)) == 4
    tensor = datasets.latent_tensor((5, 6, 7, 4), 1)
    assert np.linalg.matrix_rank(naive.unfold(tensor, (0, 1), (2, 3))) > 2


@pytest.mark.parametrize(
    "method", [baselines.halrtc, baselines.silrtc_tt, baselines.tnn, baselines.trnnm]
)
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_dense_baselines_recover_a_low_rank_tensor(method, scale):
    rng = np.random.default_rng(0)
    factors = (rng.standard_normal((n, 2)) for n in (14, 13, 8, 9))
    tensor = scale * np.einsum("ir,jr,kr,lr->ijkl", *factors)
    observed = datasets.random_mask(tensor.shape, 0.3)
    filled = method(np.where(observed, tensor, np.nan))
    assert np.array_equal(filled[observed], tensor[observed])
    assert metrics.rse(tensor, filled) < 0.01


@pytest.mark.slow
def test_ffw_tensor_recovers_a_latent_tensor():
    """A rough check: no theory gives the `tol` that leads to an error of 1%."""
    tensor, observed = low_rank((20, 20, 20))
    # Rounding moves the count of iterations to either side of the default limit.
    filled = baselines.ffw_tensor(tensor, observed, tol=2e-4, max_iter=20_000)
    assert metrics.rse(tensor, filled) < 0.01


@pytest.mark.slow
def test_ffw_tensor_is_as_near_the_dense_optimum_as_its_default_tol_says():
    tensor, observed = low_rank((7, 6, 5), rank=2, noise=0.3)
    problem = naive.DenseProblem(tensor, observed, 0.35 * np.linalg.norm(tensor), "scaled")
    filled, model = baselines.ffw_tensor(tensor, observed, beta=problem.beta, return_model=True)
    np.testing.assert_allclose(filled[~observed], model.to_dense()[~observed], atol=1e-12)
    allowed = 2e-3 * observed.sum() * tensor[observed].var() / 2
    low, high = problem.optimum
    assert low <= problem.objective(model.to_dense()) <= high + allowed


@pytest.mark.slow
def test_halrtc_is_roughly_at_the_published_figure_on_metro(shared):
    """Rough, since that figure is for another mask: see "A check of HaLRTC" in the manual."""
    data = np.load(shared / "data" / "metro.npz")["data"].astype(float)
    kept = np.round(np.random.RandomState(1000).rand(*data.shape) + 0.5 - 0.4) > 0
    scored = ~kept & (data != 0)
    errors = (baselines.halrtc(data, kept & (data != 0)) - data)[scored]
    assert np.mean(np.abs(errors) / data[scored]) == pytest.approx(0.190, abs=0.002)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(31.8, abs=1.2)


def test_plots_show_the_models_figures():
    tensor, observed = low_rank(noise=0.3)
    model = solve(*entries(tensor, observed))
    objectives = plots.convergence(model).axes[0].lines[0].get_ydata()
    assert list(objectives) == [step.objective for step in model.history]
    assert np.array_equal(plots.beta_path(model).axes[0].lines[0].get_xydata(), model.path)
    assert tuple(bar.get_height() for bar in plots.ranks(model).axes[0].patches) == model.ranks
    panels = plots.slices({"a": tensor, "b": np.where(observed, tensor, np.nan)}).axes
    assert np.array_equal(panels[1].images[0].get_array().mask, ~observed[..., 5])
    points = plots.quality_against_time({"set": {"x": (1, 30), "y": (9, 20)}}).axes[0].lines
    assert [tuple(line.get_xydata()[0]) for line in points] == [(1, 30), (9, 20)]
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("rank", [1, 16, 35])
def test_a_sweep_of_cp_matches_naive_least_squares(rank):
    rng = np.random.default_rng(0)
    values, known = rng.normal(size=(5, 30, 31)), rng.random((5, 30, 31)) < 0.6
    known[:, 3] = False
    ours = Cp(entries_of(values, known), rank, 0.5, 0)
    factors, idx = [factor[:, :rank].astype(float) for factor in ours._factors], np.argwhere(known)
    for axis, factor in enumerate(factors):
        design = np.prod(
            [factor[idx[:, k]] for k, factor in enumerate(factors) if k != axis], axis=0
        )
        for row in range(len(factor)):
            row_design = design[idx[:, axis] == row]
            target = values[known][idx[:, axis] == row]
            factor[row] = np.linalg.solve(
                row_design.T @ row_design + 0.5 * np.eye(rank), row_design.T @ target
            )
    ours.sweep()
    np.testing.assert_allclose(ours.dense(), np.einsum("ir,jr,kr->ijk", *factors), atol=2e-3)


@pytest.mark.slow
def test_cp_recovers_its_own_model():
    truth = np.einsum("ir,jr,kr->ijk", *np.random.default_rng(0).normal(size=(3, 20, 3)))
    observed = datasets.random_mask(truth.shape, 0.6)
    filled = baselines.cp_als(truth, observed, rank=5, ridge=0.01, tol=1e-5)
    assert metrics.rse(truth, filled) < 0.01 and (filled == truth)[observed].all()
    for bad in ({"rank": 0}, {"ridge": 0}, {"max_iter": 0}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            baselines.cp_als(truth, observed, **bad)
