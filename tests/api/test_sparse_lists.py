"""`solve` on lists of entries, where the race includes Bayesian CP and tensor ring."""

import json

import numpy as np
import pytest
import scipy.sparse

from ltrnn_numba import ConvergenceWarning, datasets, load, solve
from ltrnn_numba._estimators.bayesian_cores import chains
from ltrnn_numba._estimators.bayesian_cores.sweeper import LocalSweeper
from ltrnn_numba._estimators.ring.estimator import RingTerm
from ltrnn_numba._model.tensor import parts_of
from ltrnn_numba._selection.candidate import Candidate

from ..problems import entries, planted_cores
from ..tasks import estimators_of

SHAPE = (90, 60, 20, 20)
IDX, TRUTH, VALS = planted_cores(SHAPE, 2, 9000, 0.1)
GIVEN, CELLS = (IDX[1000:], VALS[1000:], SHAPE), IDX[:1000]
slow = pytest.mark.slow


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def methods_and_links(model):
    return {(x["class"], x["settings"].get("link")) for x in estimators_of(model)}


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(1) or original(*args))
    return calls


@pytest.fixture(scope="module")
def model():
    return solve(*GIVEN, terms="auto")


@slow
def test_planted_cores_are_found_with_no_tuning(model):
    assert methods_and_links(model) == {("BayesianCores", "real")} and "Bayesian" in repr(model)
    assert rms(model.predict(CELLS) - TRUTH[:1000]) < 0.06
    assert rms(model.predict(CELLS) - VALS[:1000]) == pytest.approx(model.held_out_error, rel=0.15)
    low, high = model.interval(CELLS)
    assert np.mean((low <= VALS[:1000]) & (VALS[:1000] <= high)) == pytest.approx(0.9, abs=0.04)


@slow
def test_settings_and_a_saved_file_give_the_same_model(model, tmp_path):
    again = solve(*GIVEN, **json.loads(json.dumps(model.settings)))
    model.save(tmp_path / "model.npz")
    for other in (again, load(tmp_path / "model.npz")):
        assert np.array_equal(other.predict(CELLS), model.predict(CELLS))


@pytest.mark.parametrize(
    ("member", "damage"),
    [
        ("table", lambda x: x[1:]),
        ("table", lambda x: x[..., 1:]),
        ("table", lambda x: x[:, :0]),
        ("table", lambda x: x * np.nan),
        ("keys_0", lambda x: x + 1),
        ("memory", lambda x: x[1:]),
    ],
)
@slow
def test_damaged_cores_are_refused(model, tmp_path, member, damage):
    model.save(path := tmp_path / "model.npz")
    held = dict(np.load(path))
    np.savez(path, **held | {f"term_1/{member}": damage(held[f"term_1/{member}"])})
    with pytest.raises(ValueError, match="cannot load"):
        load(path)


@pytest.mark.parametrize("change", [{"rank": 9, "diagonal": False}, {"rank": -1}, {"chains": 0}])
@slow
def test_settings_that_no_kernel_can_run_are_refused(model, change):
    terms = model.settings["terms"]
    terms["estimators"][0]["settings"] |= change
    with pytest.raises(ValueError, match="terms must be"):
        solve(*GIVEN, terms=terms)


@slow
@slow
def test_a_term_stays_within_its_size(model, monkeypatch):
    one = parts_of(model).terms[1].table[:, 0].nbytes
    monkeypatch.setattr(chains, "LARGEST_TERM", 3 * one)
    small = solve(*GIVEN, **model.settings)
    assert all(term.table.nbytes <= 3 * one for term in parts_of(small).terms[1:2])
    assert rms(small.predict(CELLS) - TRUTH[:1000]) < 0.07


@slow
def test_a_warm_start_takes_new_slices_in_fewer_sweeps(monkeypatch):
    idx, vals, sweeps, run = *GIVEN[:2], [], LocalSweeper.run
    monkeypatch.setattr(LocalSweeper, "run", lambda *x: sweeps.append(count := run(*x)) or count)
    old = solve(idx[idx[:, 0] < 80], vals[idx[:, 0] < 80], (80, *SHAPE[1:]), terms="auto")
    fresh = sum(sweeps)
    new, late = solve(*GIVEN, warm_start=old), CELLS[:, 0] >= 80
    assert sum(sweeps) - fresh < fresh / 2
    assert rms(new.predict(CELLS[late]) - TRUTH[:1000][late]) < 0.07
    assert rms(new.predict(CELLS) - VALS[:1000]) == pytest.approx(new.held_out_error, rel=0.15)


@pytest.mark.parametrize("options", [{}, {"smooth": (2, 0, 0)}, {"reshape": (4, 5, 15, 10)}])
def test_the_ring_term_alone_may_grow_too(options):
    tensor = datasets.latent_tensor((22, 16, 10), 1)
    observed = datasets.random_mask(tensor.shape, 0.3)
    old = solve(*entries(tensor[:20, :15], observed[:20, :15]), beta=150, **options)
    kept = {name: value for name, value in options.items() if name != "reshape"}
    cold = solve(*entries(tensor, observed), beta=150, **kept)
    warm = solve(*entries(tensor, observed), beta=150, warm_start=old)
    assert warm.objective == pytest.approx(cold.objective, abs=cold.gap + warm.gap)
    assert options or warm.history[0].objective < cold.history[0].objective / 2
    with pytest.raises(ValueError, match="an axis may only grow"):
        solve(*entries(tensor[:19], observed[:19]), warm_start=old)


@slow
def test_the_ring_term_is_dropped_where_it_cannot_win(monkeypatch):
    idx, _, vals = planted_cores((300, 200, 50, 50), 2, 40_000, 0.1)
    fits, looks = (counted(monkeypatch, RingTerm, name) for name in ("fit", "pilot"))
    assert not any(solve(idx, vals, (300, 200, 50, 50), terms="auto").ranks)
    assert looks and not fits


@slow
@pytest.mark.parametrize("noise", [0.0, 0.2])
def test_the_ring_term_stays_where_it_wins(noise):
    rng, shape = np.random.default_rng(0), (30, 30, 30, 30)
    tensor = (rng.normal(size=(900, 2)) @ rng.normal(size=(2, 900))).reshape(shape)
    observed = rng.random(shape) < 0.03
    given = entries(tensor + rng.normal(0, noise, shape), observed)
    plain, auto = (rms(solve(*given, terms=terms).to_dense() - tensor) for terms in (None, "auto"))
    assert auto < max(1.02 * plain, 1e-3)


@slow
def test_an_ordered_axis_fills_slices_that_have_no_entry():
    rng, shape = np.random.default_rng(0), (30, 20, 3000)
    cells = np.unique(rng.integers(shape, size=(4500, 3)), axis=0)[rng.permutation(4400)]
    a, b = rng.normal(1, 1, 30), rng.normal(1, 1, 20)
    truth = a[cells[:, 0]] * b[cells[:, 1]] * np.sin(cells[:, 2] / 90)
    model = solve(cells[500:], truth[500:] + rng.normal(0, 0.1, 3900), shape, terms="auto")
    unseen = ~np.isin(cells[:500, 2], cells[500:, 2])
    assert (
        unseen.sum() > 100
        and rms((model.predict(cells[:500]) - truth[:500])[unseen]) < truth.std() / 3
    )


@slow
def test_binary_values_get_calibrated_chances(tmp_path):
    from scipy.special import ndtr

    idx, truth, _ = planted_cores(SHAPE, 2, 30_000, 0)
    chances = ndtr(2 * truth)
    ones = np.random.default_rng(0).random(len(chances)) < chances
    model = solve(idx[1000:], ones[1000:], SHAPE, terms="auto")
    assert {link for _, link in methods_and_links(model)} & {"binary", "count"}
    assert rms((predicted := model.predict(idx[:1000])) - chances[:1000]) < 0.1
    assert np.polyfit(predicted, chances[:1000], 1)[0] == pytest.approx(1, abs=0.05)
    model.save(tmp_path / "model.npz")
    assert np.array_equal(load(tmp_path / "model.npz").predict(idx[:1000]), predicted)
    with pytest.raises(ValueError, match="terms were chosen for other"):
        solve(*GIVEN, terms=model.settings["terms"])


@slow
def test_the_ring_term_gives_chances_for_relations():
    rng = np.random.default_rng(0)
    groups = rng.integers(12, size=(2, 60))
    related = rng.integers(20, size=(12, 12))[groups[0]][:, groups[1], None] == np.arange(20)
    known = rng.random(related.shape) < 0.8
    given, cells = entries(related, known), np.argwhere(~known)
    terms = solve(*given, terms="auto").settings["terms"]

    def ring_alone(squashed):
        ring = Candidate(RingTerm(False, None, squashed)).stored() | {"weight": 1, "factors": {}}
        return solve(*given, terms=terms | {"estimators": [ring]}).predict(cells)

    plain, chances = ring_alone(False), ring_alone(True)
    assert rms(chances - related[~known]) < 0.8 * rms(plain - related[~known])
    assert np.diff(chances[np.argsort(plain)]).min() > -1e-9
    assert -1e-9 < chances.min() < chances.max() < 1 + 1e-9


@slow
def test_counts_whose_levels_multiply():
    rng = np.random.default_rng(1)
    means = np.exp(1.5 + rng.normal(size=(120, 1)) + rng.normal(size=80))
    known = rng.random(means.shape) < 0.2
    model = solve(*entries(rng.poisson(means), known), terms="auto", bounds="auto")
    assert np.mean(np.abs(model.to_dense() - means)[~known]) < 0.11 * means.mean()


@slow
def test_a_list_of_ones_is_ranked_against_absent_cells():
    rng = np.random.default_rng(0)
    liked = np.equal.outer(np.arange(900) % 5, np.arange(500) % 5)
    bought = liked & (rng.random(liked.shape) < 0.1)
    with pytest.warns(UserWarning, match="every value is 1, so .* absent cells were drawn"):
        model = solve(scipy.sparse.csr_array(bought), terms="auto")
    best = [model.top({0: user}, 10, exclude=np.argwhere(bought))[0] for user in range(50)]
    assert np.mean([liked[user, items] for user, items in enumerate(best)]) > 0.95


def test_the_ring_term_alone_objects_to_a_list_of_ones():
    with pytest.warns(UserWarning, match="the model is 1 everywhere"):
        solve(IDX, np.ones(len(IDX)), SHAPE, terms=None)


@pytest.mark.parametrize("seconds", [1e-4, 0.05])
@slow
def test_a_time_limit_gives_the_best_so_far(model, seconds):
    with pytest.warns(ConvergenceWarning, match="max_time"):
        hurried = solve(*GIVEN, terms="auto", max_time=seconds)
    assert rms(hurried.predict(CELLS) - TRUTH[:1000]) < 1.1


@pytest.mark.parametrize("layout", ["csr_array", "csc_matrix", "coo_array", "dok_array"])
def test_a_sparse_matrix_gives_its_stored_entries(layout):
    tensor = datasets.latent_tensor((12, 9), 1)
    idx, vals, shape = entries(tensor, datasets.random_mask(tensor.shape, 0.3))
    vals[0] *= layout == "dok_array"  # A stored 0 is observed, where the layout keeps it.
    matrix = getattr(scipy.sparse, layout)(scipy.sparse.coo_array((vals, tuple(idx.T)), shape))
    assert np.array_equal(
        solve(matrix, beta=9).to_dense(), solve(idx, vals, shape, beta=9).to_dense()
    )
    with pytest.raises(TypeError, match="pass it alone"):
        solve(matrix, vals)


@pytest.mark.parametrize("layout", ["coo", "gcxs", "dok"])
@slow
def test_a_pydata_array_gives_its_stored_entries(layout):
    sparse = pytest.importorskip("sparse")
    tensor = datasets.latent_tensor((8, 7, 5), 1)
    idx, vals, shape = entries(tensor, datasets.random_mask(tensor.shape, 0.3))
    array = sparse.COO(idx.T, vals, shape).asformat(layout)
    assert np.array_equal(
        solve(array, beta=9).to_dense(), solve(idx, vals, shape, beta=9).to_dense()
    )
