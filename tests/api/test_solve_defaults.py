"""`solve` with no options: the paper's model, and then whatever improves on it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from ltrnn_numba import ConvergenceWarning, Interrupted, complete, datasets, load, plots, solve
from ltrnn_numba._ring.entries import entries_of
from ltrnn_numba._selection import default
from ltrnn_numba._task import tiles

from ..problems import entries, field, low_rank, rms


def product(shape, rank, seed=0):
    """Return a sum of `rank` outer products, with a deviation of 1."""
    rng, total = np.random.default_rng(seed), np.ones(rank)
    for length in shape:
        total = total[..., None, :] * rng.normal(size=(length, rank))
    return total.sum(axis=-1) / total.sum(axis=-1).std()


TRUTH = product((16, 15, 14), 2)
KNOWN = datasets.random_mask(TRUTH.shape, 0.7)
DATA, HIDDEN = entries(TRUTH, KNOWN), np.argwhere(~KNOWN)


@pytest.fixture(scope="module")
def model():
    return solve(*DATA)


@pytest.fixture(scope="module")
def paper():
    return solve(*DATA, terms=None)


@pytest.fixture
def no_race(monkeypatch):
    monkeypatch.setattr(default, "fit_model", lambda *_: pytest.fail("the race ran"))


def test_it_recovers_what_the_papers_model_cannot(model, paper):
    assert rms(model.predict(HIDDEN) - TRUTH[~KNOWN]) < 0.01
    assert rms(paper.predict(HIDDEN) - TRUTH[~KNOWN]) > 0.3
    assert next(iter(model.methods)).startswith("Bayesian")
    assert sum(model.methods.values()) == pytest.approx(1)
    assert paper.methods == {"latent ring norm": 1.0} and paper.ring is paper


def test_its_figures_are_those_of_the_certified_fit(model, paper):
    for name in ("beta", "objective", "gap", "ranks", "path", "n_iter", "status"):
        assert getattr(model, name) == getattr(model.ring, name) == getattr(paper, name)
    assert_array_equal(model.ring.to_dense(), paper.to_dense())
    assert_array_equal(model.ring.interval(HIDDEN), paper.interval(HIDDEN))
    assert model.held_out_error < 0.1 * model.ring.held_out_error
    assert "Frank-Wolfe fit alone" in repr(model)
    heights = [bar.get_height() for bar in plots.ranks(model).axes[0].patches]
    assert tuple(heights) == paper.ranks


def test_the_ring_term_survives_saving(model, tmp_path):
    model.save(tmp_path / "model.npz")
    back = load(tmp_path / "model.npz")
    assert_array_equal(back.ring.to_dense(), model.ring.to_dense())
    assert (back.methods, back.ranks, repr(back)) == (model.methods, model.ranks, repr(model))


@pytest.mark.slow
def test_complete_and_settings_give_the_same_fill(model):
    assert_allclose(complete(TRUTH, KNOWN)[~KNOWN], model.predict(HIDDEN), atol=1e-3)
    assert_allclose(
        solve(*DATA, **model.settings).predict(HIDDEN), model.predict(HIDDEN), atol=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0.8, 0.4])
def test_complete_tries_cores(missing):
    noisy = TRUTH + np.random.default_rng(1).normal(0, 0.01, TRUTH.shape)
    known = datasets.random_mask(TRUTH.shape, missing)
    assert rms((complete(noisy, known) - TRUTH)[~known]) < 0.01


@pytest.mark.parametrize(
    "option",
    [
        *({"beta": 30}, {"center": True}, {"method": "block"}, {"unfoldings": "ring"}, {"d": 1}),
        *({"reshape": (4, 4, 15, 14)}, {"smooth": (1, 0, 0)}, {"max_rank": 999}, {"tol": 0.01}),
        *({"max_iter": 99}, {"callback": print}),
    ],
    ids=lambda option: next(iter(option)),
)
def test_an_option_of_the_ring_term_gives_it_alone(option, no_race):
    model = solve(*DATA, **option)
    assert model.ring is model and model.methods == {"latent ring norm": 1.0}


def test_a_recovered_tensor_needs_no_race(no_race):
    tensor, observed = low_rank((25, 30, 28), missing=0.4)
    model = solve(*entries(tensor, observed))
    assert model.ring is model and rms(model.to_dense() - tensor) < 1e-4 * tensor.std()


@pytest.mark.slow
def test_many_noisy_entries_of_the_papers_kind_need_no_race(no_race):
    tensor, observed = low_rank((22,) * 4, rank=3, missing=0.5)
    noisy = tensor + np.random.default_rng(1).normal(0, 0.1 * tensor.std(), tensor.shape)
    model = solve(*entries(noisy, observed))
    assert rms(model.to_dense() - tensor) < 0.9 * rms(model.ring.to_dense() - tensor)
    again = solve(*entries(noisy, observed), **model.settings)
    assert_array_equal(again.to_dense(), model.to_dense())


@pytest.mark.slow
@pytest.mark.parametrize(
    "tensor", [product((22,) * 4, 3), field((22,) * 4, 2)], ids=["CP", "smooth"]
)
def test_many_noisy_entries_of_another_kind_are_raced(tensor):
    noisy = tensor + np.random.default_rng(1).normal(0, 0.1, tensor.shape)
    observed = datasets.random_mask(tensor.shape, 0.5)
    model = solve(*entries(noisy, observed))
    errors = [rms((fit.to_dense() - tensor)[~observed]) for fit in (model, model.ring)]
    assert errors[0] < 0.7 * errors[1] and model.methods != model.ring.methods


@pytest.mark.slow
def test_few_neighbours_among_many_sparse_entries_show_no_order(no_race):
    rng, shape = np.random.default_rng(0), (70,) * 4
    idx = np.column_stack(np.unravel_index(rng.choice(70**4, 400_000, replace=False), shape))
    left, right = rng.normal(size=(2, 70, 70))
    truth = left[idx[:, 0], idx[:, 1]] * right[idx[:, 2], idx[:, 3]]
    model = solve(idx[1000:], (truth + rng.normal(0, 0.1, len(idx)))[1000:], shape)
    assert rms(model.predict(idx[:1000]) - truth[:1000]) < 0.03


def test_a_warm_start_goes_on_with_both_fits(model):
    more = entries(TRUTH, KNOWN | datasets.random_mask(TRUTH.shape, 0.9, seed=1))
    warm = solve(*more, warm_start=model)
    assert warm.methods == model.methods and rms(warm.to_dense() - TRUTH) < 0.01
    assert warm.gap == warm.ring.gap and any(warm.ranks)
    for option in ({"terms": None}, {"beta": model.beta}):
        alone = solve(*more, warm_start=model, **option)
        assert alone.ring is alone


def test_ctrl_c_in_the_race_keeps_the_papers_model(paper, monkeypatch):
    def press(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(default, "fit_model", press)
    with pytest.raises(Interrupted) as caught:
        solve(*DATA)
    assert_array_equal(caught.value.model.to_dense(), paper.to_dense())


def test_out_of_time_it_warns_and_is_about_as_good_as_the_mean():
    with pytest.warns(ConvergenceWarning, match="raise max_time"):
        model = solve(*DATA, max_time=1e-9)
    assert rms(model.predict(HIDDEN) - TRUTH[~KNOWN]) < 1.1


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("with_beta", [True, False])
def test_settings_carry_the_centring(center, with_beta):
    data = entries(*low_rank((40, 30), 3, noise=0.1))
    data = data[0], data[1] + 20, data[2]
    first = solve(*data, center=center)
    again = solve(*data, **first.settings, **{"beta": first.beta} if with_beta else {})
    assert again.offset == first.offset and rms(again.to_dense() - first.to_dense()) < 0.1


@pytest.mark.slow
def test_a_frames_model_has_its_ring_term_in_the_same_units():
    frame = pd.DataFrame(50 + low_rank((60, 6), 1, noise=0.05)[0]).assign(site=[*"ab"] * 30)
    gaps = ~datasets.random_mask(frame.shape, 0.2)
    model = complete(frame.mask(gaps), return_model=True, callback=lambda _: None)[1]
    assert model.ring.shape == model.shape and model.ring.gap == model.gap
    assert rms(model.ring.to_dense() - frame.to_numpy()[:, :6]) < 0.7


def test_components_that_would_not_fit_point_to_the_ring_term(model, monkeypatch):
    monkeypatch.setattr("ltrnn_numba._base.memory.memory_left", lambda: 0)
    monkeypatch.setattr("ltrnn_numba._base.memory._RESERVE", 0)
    with pytest.raises(MemoryError, match=r"model\.ring"):
        _ = model.components
    assert len(model.ring.components) == 3


class TestMissingFibres:
    EMISSION, EXCITATION = np.ogrid[:40, :30]
    BAND = np.broadcast_to(abs(EMISSION - EXCITATION - 5) < 3, (8, 40, 30))

    @pytest.mark.parametrize(("scattered", "least", "most"), [(0, 1, 1), (0.3, 0.15, 0.5)])
    def test_they_are_held_out_whole_in_their_share(self, scattered, least, most):
        known = ~self.BAND & datasets.random_mask(self.BAND.shape, scattered)
        given = entries_of(np.ones(known.shape), known)
        held = given.idx[tiles.hold_out(given, np.random.default_rng(0)).entries]
        known[tuple(held.T)] = False
        assert least <= np.mean(~known.any(axis=0)[held[:, 1], held[:, 2]]) <= most

    def test_scattered_gaps_show_none(self):
        given = entries_of(np.ones(self.BAND.shape), datasets.random_mask(self.BAND.shape, 0.7))
        assert not tiles.hold_out(given, np.random.default_rng(0)).fibres.any()

    @pytest.mark.parametrize("options", [{"terms": None}, pytest.param({}, marks=pytest.mark.slow)])
    def test_the_stated_error_holds_in_a_band(self, options):
        peaks = np.exp(-(((self.EMISSION - 22) / 7) ** 2) - ((self.EXCITATION - 15) / 6) ** 2)
        rng = np.random.default_rng(0)
        truth = rng.uniform(1, 2, (8, 1, 1)) * peaks + rng.normal(0, 0.002, self.BAND.shape)
        model, cells = solve(*entries(truth, ~self.BAND), **options), np.argwhere(self.BAND)
        low, high = model.interval(cells, 0.9)
        assert rms(model.predict(cells) - truth[self.BAND]) < 2 * model.held_out_error
        assert np.mean((low <= truth[self.BAND]) & (truth[self.BAND] <= high)) > 0.7


class TestRanking:
    @pytest.mark.slow
    @pytest.mark.parametrize("options", [{}, {"kinds": "count"}])
    def test_items_on_the_upper_bound_are_still_ranked(self, options):
        rng = np.random.default_rng(0)
        quality, generosity = rng.permutation(40) / 20 - 1, np.where(np.arange(150) < 15, 5.2, 3)
        stars = (generosity[:, None] + quality + rng.normal(0, 0.3, (150, 40))).round().clip(1, 5)
        model = solve(*entries(stars, rng.random(stars.shape) < 0.5), bounds=(1, 4), **options)
        best = np.array([model.top({0: user}, 3) for user in range(15)])
        assert (best[:, 1] == 4).all() and quality[best[:, 0].astype(int)].mean() > 0.5

    def test_a_bound_does_not_change_the_order(self, paper):
        bounded = solve(*DATA, terms=None, bounds=(None, TRUTH.min()))
        assert_array_equal(bounded.top({0: 2, 1: 3}, 5)[0], paper.top({0: 2, 1: 3}, 5)[0])

    def test_a_sparse_array_can_be_excluded(self):
        tensor, known = low_rank((20, 15))
        ratings = sparse.csr_array(np.where(known, tensor, 0))
        model = solve(ratings, terms=None)
        assert sorted(model.top({0: 3}, 15, exclude=ratings)[0]) == [*np.flatnonzero(~known[3])]
        with pytest.raises(ValueError, match="exclude has shape"):
            model.top({0: 3}, exclude=ratings[:5])

    def test_equal_values_are_predicted_but_rank_nothing(self):
        model = solve(DATA[0], np.full(len(DATA[0]), 5.0), DATA[2])
        assert (model.predict(HIDDEN) == 5).all()
        with pytest.raises(ValueError, match="is the same"):
            model.top({0: 1, 1: 1})


def test_a_label_is_found_despite_rounding_but_not_between_labels():
    doses, ids = np.linspace(0, 1, 11), 10**15 + np.arange(4)
    frame = pd.DataFrame({"dose": np.repeat(doses, 4), "id": np.tile(ids, 11)})
    model = solve(frame, (1 + frame["dose"]) ** 3 * np.tile([1, 2, 3, 9], 11), terms=None)

    def at(dose, id=ids[-1]):
        return model.predict(pd.DataFrame({"dose": [dose], "id": [id]}))[0]

    assert at(0.3) == at(doses[3]) == at(float(np.float32(0.3)))
    assert at(0.31) == at(7.0) != at(0.3)
    assert at(0.3, ids[-1] + 1) == at(0.3, 5) != at(0.3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:some slices")
def test_levels_are_found_in_a_shape_too_vast_to_index():
    rng, shape = np.random.default_rng(0), (200,) * 9
    idx, levels = rng.integers(0, shape, (3000, 9)), rng.normal(size=200)
    model = solve(idx[:2500], levels[idx[:2500, 0]], shape)
    assert rms(model.predict(idx[2500:]) - levels[idx[2500:, 0]]) < 0.1
    with pytest.raises(MemoryError, match="the limit here is"):
        model.to_dense()


@pytest.mark.slow
def test_slices_of_unlike_spread_share_a_unit_if_their_noise_is_even():
    rng = np.random.default_rng(0)
    truth = np.einsum("ia,ja,ka->ijk", *rng.normal(size=(3, 18, 2)))
    known = rng.random(truth.shape) < 0.35
    given = np.argwhere(known), truth[known] + rng.normal(0, 0.1, known.sum()), truth.shape
    model = solve(*given, terms="auto")
    assert "mixed" not in repr(model) and np.std((model.to_dense() - truth)[~known]) < 0.04
    assert np.std(solve(*given, **model.settings).to_dense() - model.to_dense()) < 0.02
