"""Patch groups and the delay embedding fill what repeats."""

import numpy as np
import pytest

from asv_bench.benchmarks import data
from ltrnn_numba import ConvergenceWarning, complete, datasets
from ltrnn_numba._api.complete import options_for
from ltrnn_numba._estimators.delay_embedding import DelayEmbedding
from ltrnn_numba._estimators.patch_groups import PatchGroups
from ltrnn_numba._ring.entries import entries_of
from ltrnn_numba._task.problem import Problem
from ltrnn_numba._task.request import Context

from ..problems import field, rms


def task_of(truth, observed):
    return Problem(entries_of(truth, observed), options_for({}), Context(mixed=False)).task


def tiled(shape):
    """Copies of one random tile of 7 by 9, along the first two axes."""
    tile = field((7, 9, *shape[2:]), (1.2, 1.2, *[3] * len(shape[2:])))
    return tile[np.ix_(np.arange(shape[0]) % 7, np.arange(shape[1]) % 9)]


@pytest.mark.parametrize("shape", [(60, 70), (50, 45, 3), (42, 45, 12)])
def test_patch_groups_copy_from_like_places(shape):
    truth, observed = tiled(shape), datasets.random_mask(shape, 0.2)
    task = task_of(truth, observed)
    scaled = task.scale.apply(truth, None)
    start = scaled + 0.1 * np.random.default_rng(5).normal(size=shape)
    refined = PatchGroups().refine(task, start).dense()
    assert rms((refined - scaled)[~observed]) < 0.03
    np.testing.assert_allclose(refined[observed], scaled[observed], atol=1e-12)


@pytest.mark.parametrize("shape", [(500,), (300, 8), (30, 200), (40, 40, 10, 10)])
def test_patch_groups_need_a_plane_with_at_most_one_further_long_axis(shape):
    task = task_of(field(shape, 2), datasets.random_mask(shape, 0.2))
    assert PatchGroups().cost(task) == np.inf


def test_the_delay_embedding_fills_missing_slices_of_a_sum_of_waves():
    y, x = np.indices((60, 64))
    truth = np.sin(0.5 * y + 0.3 * x) + np.cos(0.2 * y - 0.45 * x)
    observed = ~(np.isin(y, [20, 21, 22, 40]) | np.isin(x, [9, 30, 31, 32, 33]))
    task = task_of(truth, observed)
    (estimator,) = DelayEmbedding.candidates(task)
    filled = task.scale.restore(estimator.fit(task).predict(task).dense(), None)
    assert rms((filled - truth)[~observed]) < 0.05
    assert not DelayEmbedding.candidates(task_of(truth, datasets.random_mask(truth.shape, 0.3)))


@pytest.mark.slow
def test_k_space_of_several_coils_is_filled_in_any_phase():
    y, x = np.indices((48, 48)) / 24 - 1
    head = (x**2 + y**2 < 0.5) * (2 + field((48, 48), 2))
    angles = np.arange(6)[:, None, None] * np.pi / 3
    coils = np.exp(np.cos(np.pi * x - angles) / 2 + 1j * np.sin(np.pi * y + 2 * angles))
    truth = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(coils * head, (1, 2))), (1, 2)).T
    observed = datasets.random_mask((48, 48), 0.5) | (np.maximum(abs(x), abs(y)) < 0.15)
    filled, model = complete(truth, observed, return_model=True)
    assert next(iter(model.methods)) == DelayEmbedding.name and not len(model.outliers)
    assert np.linalg.norm(filled - truth) < 0.15 * np.linalg.norm(truth[~observed])
    turned = complete(truth * np.exp(0.7j), observed)
    assert np.linalg.norm(turned - filled * np.exp(0.7j)) < 1e-3 * np.linalg.norm(truth[~observed])


@pytest.mark.slow
def test_patch_groups_earn_weight_on_a_photograph_and_come_back_with_the_settings():
    truth = datasets.astronaut()[:200, 150:350].astype(float)
    observed = np.add.outer(2 * np.arange(200), np.arange(200)) % 60 > 5
    filled, model = complete(truth, observed, return_model=True)
    assert model.methods[PatchGroups.name] > 0.3
    np.testing.assert_allclose(complete(truth, observed, **model.settings), filled, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("gaps", "rmse"), [("90% of pixels", 13.5), ("text", 9.0)])
def test_a_whole_photograph_gets_the_refinements_that_it_needs(gaps, rmse):
    # Without them the errors are 17.9 and 9.6.
    truth, observed = data.photograph("astronaut", gaps)
    assert rms((complete(truth, observed) - truth)[~observed]) < rmse


@pytest.mark.slow
def test_a_still_background_is_not_left_to_the_spectral_process():
    # At this seed its test of adequacy passes, and it leads the simple fills, with an error of 2.1.
    try:
        case, _ = data.visual_case("news")
    except data.NoDataError as error:
        pytest.skip(str(error))
    assert case.run(seed=2) < case.anchor


@pytest.mark.slow
def test_with_no_time_a_volume_still_gets_the_spectral_process():
    truth = field((50, 50, 50), 4.0)
    observed = datasets.random_mask(truth.shape, 0.9)
    with pytest.warns(ConvergenceWarning):
        _, model = complete(truth, observed, max_time=1e-3, return_model=True)
    assert model.methods == {"spectral Gaussian process": 1.0}
