"""The paper's model alone: the choice of beta, warm starts, and watching and stopping a run."""

import functools
import pickle

import numpy as np
import pytest

import ltrnn_numba
from ltrnn_numba import ConvergenceWarning, Interrupted, datasets, metrics

from ..problems import entries, field, low_rank

solve = functools.partial(ltrnn_numba.solve, terms=None)
NOISY = low_rank((20, 22, 18), rank=2, missing=0.6, noise=0.7)
CLEAN = low_rank((20, 22, 18), rank=2)[0]


@pytest.mark.parametrize("shape", [(60, 50), (25, 30, 28), (12,) * 4, (8,) * 5, (6,) * 6])
def test_noise_free_data_is_recovered(shape):
    tensor, observed = low_rank(shape, rank=1, missing=0.4)
    model = solve(*entries(tensor, observed))
    assert model.converged
    assert metrics.rse(tensor, model.to_dense()) < 1e-4


def test_chosen_beta_is_near_the_best_in_hindsight():
    data, hidden = entries(*NOISY), ~NOISY[1]
    model = solve(*data)
    others = [solve(*data, beta=model.beta * k, center=True) for k in (0.6, 0.8, 0.9, 1.1, 1.3)]
    best = min(metrics.rse(NOISY[0][hidden], m.to_dense()[hidden]) for m in others)
    assert metrics.rse(NOISY[0][hidden], model.to_dense()[hidden]) < 1.023 * best
    assert model.held_out_error == min(error for _, error in model.path)
    residual = data[1] - model.predict(data[0])
    assert model.objective == pytest.approx(residual @ residual / 2)


def test_pure_noise_gets_little_but_its_mean():
    noise = np.random.default_rng(0).normal(5, 1, (20, 20, 20))
    model = solve(*entries(noise, low_rank(noise.shape, missing=0.7)[1]))
    assert np.sqrt(np.mean((model.to_dense() - 5) ** 2)) < 0.15


def test_a_handful_of_entries_is_fitted():
    idx, vals = [[0, 0], [0, 1], [1, 0], [1, 2], [2, 1], [2, 2]], [1, 2, 2, 6, 6, 9]
    model = solve(idx, vals, (3, 3))
    np.testing.assert_allclose(model.predict(idx), vals, atol=0.02)
    assert (model.path, model.held_out_error) == ((), None)
    assert model.to_dense().min() > 0 and model.to_dense().max() < 10


def test_centring_follows_beta_unless_given():
    idx, vals, shape = entries(NOISY[0] + 3, NOISY[1])
    assert solve(idx, vals, shape).offset == pytest.approx(vals.mean())
    assert solve(idx, vals, shape, center=False).offset == 0
    assert solve(idx, vals, shape, beta=50).offset == 0
    assert solve(idx, vals, shape, beta=50, center=True).offset == pytest.approx(vals.mean())


def test_paper_method_can_choose_beta():
    model = solve(*entries(*NOISY), method="paper", tol=1e-2)
    assert model.converged and model.path
    assert metrics.rse(CLEAN, model.to_dense()) < 1.05 * metrics.rse(
        CLEAN, solve(*entries(*NOISY)).to_dense()
    )


@pytest.mark.parametrize(("method", "tol"), [("block", 1e-6), ("paper", 1e-2)])
def test_warm_start_resumes(method, tol):
    data, options = entries(*NOISY), {"beta": 350, "method": method, "tol": tol}
    cold = solve(*data, **options)
    before = cold.to_dense()
    warm = solve(*data, warm_start=cold, **options)
    assert warm.n_iter < cold.n_iter / 2
    assert abs(warm.objective - cold.objective) <= max(warm.gap, cold.gap)
    assert np.array_equal(cold.to_dense(), before)


@pytest.mark.parametrize("beta", [100, 500])
def test_warm_start_does_not_change_the_answer(beta):
    data = entries(*NOISY)
    warm, cold = (solve(*data, beta=beta, warm_start=w) for w in (solve(*data), None))
    assert abs(warm.objective - cold.objective) <= max(warm.gap, cold.gap)


@pytest.mark.parametrize("noise", [0.0, 0.7])
@pytest.mark.filterwarnings("ignore:some slices")
def test_warm_start_takes_in_more_entries(noise):
    tensor, observed = low_rank((20, 22, 18), rank=2, missing=0.3, noise=noise)
    few = observed & low_rank(tensor.shape, missing=0.6, seed=5)[1]
    few[3] = False
    first = solve(*entries(tensor, few))
    warm, cold = (solve(*entries(tensor, observed), warm_start=w) for w in (first, None))
    errors = [metrics.rse(CLEAN, model.to_dense()) for model in (first, warm, cold)]
    assert errors[1] < min(errors[0] / 2, max(1.1 * errors[2], 1e-4))


def test_warm_start_brings_its_settings():
    data = entries(field((12, 10), 2), low_rank((12, 10))[1])
    first = solve(*data, smooth=(2, 2), reshape=(3, 4, 10))
    assert solve(*data, warm_start=first).settings == first.settings
    with pytest.raises(ValueError, match="warm_start was fitted with smooth"):
        solve(*data, warm_start=first, smooth=(1, 1))
    with pytest.raises(ValueError, match="warm_start has shape"):
        solve(data[0][:1], data[1][:1], (11, 10), warm_start=first)


@pytest.mark.parametrize("options", [{}, {"beta": 350}, {"beta": 350, "method": "paper"}])
def test_callback_sees_the_history_and_can_stop(options):
    seen = []
    model = solve(
        *entries(*NOISY), callback=lambda s: seen.append(s) or s.iteration == 2, **options
    )
    assert (model.status, model.converged) == ("callback", False)
    assert model.history == tuple(seen) and [step.iteration for step in seen] == [1, 2]


@pytest.mark.parametrize("options", [{}, {"smooth": "auto"}, {"beta": 350, "method": "paper"}])
def test_max_time_warns_from_the_callers_line(options):
    with pytest.warns(ConvergenceWarning, match="raise max_time") as caught:
        model = solve(*entries(*NOISY), max_time=1e-9, **options)
    assert (model.status, model.n_iter, caught[0].filename) == ("max_time", 1, __file__)


@pytest.mark.parametrize(
    "options", [{}, {"beta": 350}, {"beta": 350, "method": "paper", "tol": 0.01}]
)
def test_interrupt_keeps_a_model_that_resumes(options):
    def press(step):
        if step.iteration == 2:
            raise KeyboardInterrupt

    idx, vals, shape = entries(*NOISY)
    with pytest.raises(Interrupted) as caught:
        solve(idx, vals, shape, callback=press, **options)
    model = pickle.loads(pickle.dumps(caught.value)).model
    assert model.status == "interrupted"
    assert model.objective == pytest.approx(np.sum((vals - model.predict(idx)) ** 2) / 2)
    assert solve(idx, vals, shape, warm_start=model, **options).converged


def test_progress_bar_only_on_request(capsys):
    quiet = solve(*entries(*NOISY))
    assert capsys.readouterr() == ("", "")
    shown = solve(*entries(*NOISY), progress=True)
    out, err = capsys.readouterr()
    assert not out and "rank=" in err
    assert shown.objective == quiet.objective


def test_model_prints_as_a_summary_and_a_table():
    model = solve(*entries(*NOISY))
    for text in (repr(model), model._repr_html_()):
        assert "converged" in text and str(model.ranks) in text
    assert "<table>" in model._repr_html_()


def test_public_names():
    assert ltrnn_numba.distributed.__all__ == ["complete", "solve"]  # It loads on first use.
    public = {name for name in vars(ltrnn_numba) if not name.startswith("_")}
    assert public == {*ltrnn_numba.__all__, "distributed"}


@pytest.mark.parametrize("rounds", range(1, 12))
def test_stopping_within_a_stage_keeps_its_progress(rounds):
    cube = field((20, 20, 20), 3)
    data = entries(cube, low_rank(cube.shape, missing=0.8)[1])
    model = solve(*data, smooth=(9, 9, 9), callback=lambda step: step.iteration == rounds)
    assert model.held_out_error == pytest.approx(model.history[-1].held_out_error)


def test_weak_signal_is_not_overfitted():
    noisy, observed = low_rank((150, 140), missing=0.3, noise=5.0)
    clean, data = low_rank((150, 140))[0], entries(noisy, observed)
    model = solve(*data)
    others = [solve(*data, beta=beta, center=True) for beta in (50, 100, 150, 200, 300)]
    best = min(metrics.rse(clean, other.to_dense()) for other in others)
    assert metrics.rse(clean, model.to_dense()) < 1.1 * best


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 1e-3, 0.1])
def test_a_large_problem_leaps_only_to_recovery(noise):
    truth = datasets.latent_tensor((26,) * 4, 2)
    noisy = truth + noise * truth.std() * np.random.default_rng(0).normal(size=truth.shape)
    observed = datasets.random_mask(truth.shape, 0.5)
    model = solve(np.argwhere(observed), noisy[observed], truth.shape)
    assert model.converged and metrics.rse(truth, model.to_dense()) < 0.6 * noise + 1e-4
    assert (model.n_iter < 6) == (noise == 0)


@pytest.mark.slow
def test_the_refit_of_many_entries_lets_in_few_atoms_of_noise():
    truth = datasets.latent_tensor((22,) * 4, 1)
    noisy = truth + 0.3 * truth.std() * np.random.default_rng(3).normal(size=truth.shape)
    observed = datasets.random_mask(truth.shape, 0.1)
    model = solve(np.argwhere(observed), noisy[observed], truth.shape)
    assert model.converged and sum(model.ranks) < 50
    assert np.std((model.to_dense() - truth)[~observed]) < 0.07 * truth.std()


@pytest.mark.slow
def test_resized_atoms_gain_on_noisy_data():
    truth = datasets.latent_tensor((13, 15, 14, 12), 2)
    observed = datasets.random_mask(truth.shape, 0.5)
    noisy = truth + 0.3 * truth.std() * np.random.default_rng(0).normal(size=truth.shape)
    entries = np.argwhere(observed), noisy[observed], truth.shape
    plain, resized = (solve(*entries, terms=terms) for terms in (None, "auto"))
    assert metrics.rse(truth, resized.to_dense()) < 0.9 * metrics.rse(truth, plain.to_dense())
    assert np.array_equal(solve(*entries, **resized.settings).to_dense(), resized.to_dense())
