"""The race is stable across seeds, never worse than interpolation, and open to new estimators."""

import runpy
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.interpolate import RegularGridInterpolator

from ltrnn_numba import ConvergenceWarning, complete, datasets, load, solve
from ltrnn_numba._estimators.bayesian_cores.estimator import BayesianCores
from ltrnn_numba._estimators.estimator import GridEstimator
from ltrnn_numba._estimators.library import ESTIMATORS
from ltrnn_numba._estimators.ring.estimator import RingTerm
from ltrnn_numba._ring.entries import make_entries
from ltrnn_numba._selection.candidate import Candidate
from ltrnn_numba._selection.clock import Clock
from ltrnn_numba._selection.holdout import Fold
from ltrnn_numba._selection.ranking import average_precision
from ltrnn_numba._selection.validation import Validation
from ltrnn_numba._task.problem import Problem
from ltrnn_numba._task.request import Context, Request

from .. import gappy
from ..problems import entries, field, low_rank, planted_cores, rms, sensors
from ..tasks import problem_of

pytestmark = pytest.mark.filterwarnings("ignore:some slices")


@pytest.mark.slow
@settings(max_examples=10)
@given(
    st.sampled_from(["sensors", "walks", "map", "cube", "counts"]),
    st.sampled_from(["scattered", "outages", "clouds"]),
    st.integers(0, 2**32 - 1),
)
def test_axis_order_units_and_a_constant_matter_no_more_than_a_seed(kind, gaps, seed):
    rng = np.random.default_rng(seed)
    truth = gappy.values(kind, rng)
    hidden = gappy.gaps(gaps, truth.shape, rng)
    holed, order = np.where(hidden, np.nan, truth), np.roll(np.arange(truth.ndim), 1)
    unit, constant = 10.0 ** rng.uniform(-6, 6), rng.normal(0, 100) * truth.std()
    # Bounds at 0 are meant to depend on where 0 is.
    first, *others = (complete(holed, seed=seed, bounds=None)[hidden] for seed in range(4))
    by_seed = max(rms(other - first) for other in others)
    turned = complete(holed.transpose(order), bounds=None).transpose(np.argsort(order))
    scaled = complete(unit * (holed + constant), bounds=None) / unit - constant
    # Three other seeds show the spread only roughly, and none at all if they choose alike.
    limit = max(2 * by_seed, 0.25 * rms(first - truth[hidden]))
    assert rms(turned[hidden] - first) <= limit and rms(scaled[hidden] - first) <= limit


@pytest.mark.slow
def test_a_constant_added_to_skewed_values_changes_nothing():
    truth = np.exp(2 * sensors(150, 4))
    holed = np.where(gappy.gaps("outages", truth.shape, np.random.default_rng(0)), np.nan, truth)
    filled, model = complete(holed, bounds=None, return_model=True)
    assert "square roots" in repr(model)
    assert rms(complete(holed - 500, bounds=None) + 500 - filled) < 0.1 * rms(filled - truth)


def test_a_vast_column_does_not_round_the_others():
    truth = np.column_stack([1.7e18 + 3.6e12 * np.arange(60), sensors(60, 3)])
    gaps = np.random.default_rng(0).random(truth.shape) < [0, 0.2, 0.2, 0.2]
    filled, model = complete(np.where(gaps, np.nan, truth), return_model=True)
    assert (
        "%" in repr(model).split("filled by")[1].split("\n")[0]
        and rms((filled - truth)[gaps]) < 0.15
    )


def test_rows_whose_sizes_drift_over_decades_are_in_one_unit():
    assert problem_of(10 ** (0.8 * field((32, 40), 3))).mixed is None
    assert problem_of(sensors(60, 12) * np.geomspace(1, 1e6, 12)).mixed == 1


@pytest.mark.parametrize("steps", [(4, 4), (3, 1), (2, 2, 2), (5,)])
@pytest.mark.slow
def test_samples_on_a_lattice(steps):
    shape = [{1: 301, 2: 49, 3: 21}[len(steps)]] * len(steps)
    truth, nodes = field(shape, 1.4 * max(steps), 2), tuple(np.s_[::step] for step in steps)
    holed = np.full(shape, np.nan)
    holed[nodes] = truth[nodes]
    filled, model = complete(holed, return_model=True)
    cells, wanted = np.argwhere(np.isnan(holed)), truth[np.isnan(holed)]
    line = RegularGridInterpolator(
        [np.arange(shape[0])[sampled] for sampled in nodes], truth[nodes]
    )
    assert rms(filled[np.isnan(holed)] - wanted) < rms(line(cells) - wanted)
    low, high = model.interval(cells)
    assert np.mean((low <= wanted) & (wanted <= high)) > 0.85 and np.mean(high - low) < 1.5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_random_walk_is_filled_as_well_as_by_a_line(seed):
    rng = np.random.default_rng(seed)
    walk, gaps = rng.normal(size=3000).cumsum(), np.repeat(rng.random(500) < 0.2, 6)
    line = np.interp(np.arange(3000), np.flatnonzero(~gaps), walk[~gaps])
    assert rms(complete(walk, ~gaps) - walk) < 1.02 * rms(line - walk)


def test_covariances_of_the_first_fold_do_not_flatter_the_ring_term_on_the_next():
    """They are learned from the very entries that the next fold holds out."""
    rng = np.random.default_rng(0)
    truth = field((40, 4), (3, 0)) @ rng.normal(size=(4, 120)) + rng.normal(0, 0.5, (40, 120))
    problem, ring = problem_of(truth), Candidate(RingTerm(False, False))
    first, second = np.sort(rng.permutation(truth.size)[:1200].reshape(2, -1))
    validation = Validation(problem, Clock(0.0, np.inf), Fold(first, first))
    validation.enter([ring])
    validation.add([Fold(second, second)])
    error = rms(validation.residuals([ring])[0, 600:]) * truth.std()
    assert validation.first.evaluations[ring].fitted.state.relearns and error > 0.5


@dataclass(frozen=True)
class Mirror(GridEstimator):
    """An estimator that no release has: the cell at the other end of `axis`."""

    name = "mirror"

    axis: int

    @classmethod
    def candidates(cls, task):
        return map(cls, range(len(task.shape)))

    def fill(self, parameters, grid):
        return np.nan_to_num(np.flip(grid.values, self.axis))

    def grid_cost(self, grid):
        return 1e-3


def test_a_new_estimator_takes_one_class_and_one_line(tmp_path):
    truth = np.hstack([half := field((40, 20), 0), half[:, ::-1]])
    observed = datasets.random_mask(truth.shape, 0.1) | (np.arange(40) < 20)
    ESTIMATORS.append(Mirror)
    try:
        filled, model = complete(truth, observed, return_model=True)
        assert_array_equal(complete(truth, observed, **model.settings), filled)
    finally:
        ESTIMATORS.remove(Mirror)
    model.save(tmp_path / "model.npz")
    assert "mirror" in load(tmp_path / "model.npz").methods
    assert rms((filled - truth)[~observed]) < 0.3


def test_weights_by_channel_come_back_with_the_settings():
    steps = np.repeat(field((30, 2), 0), 30, axis=0) + 0.01 * field((900, 2), 0, 2)
    truth = np.column_stack([steps, field((900, 1), 0, 1) * [1, 2, -1] + 0.1 * field((900, 3), 0)])
    truth[:, 1] = np.abs(truth[:, 2])  # No method in time can tell that from the others.
    observed = np.repeat(datasets.random_mask((180, 5), 0.15), 5, axis=0)
    filled, model = complete(truth, observed, return_model=True)
    assert "the weights vary with the gap" in repr(model)
    np.testing.assert_allclose(complete(truth, observed, **model.settings), filled, atol=1e-9)
    terms = model.settings["terms"]
    terms["estimators"][0]["factors"] = {name: [-1.0] for name in terms["estimators"][0]["factors"]}
    with pytest.raises(ValueError, match="terms must be"):
        complete(truth, observed, terms=terms)


@pytest.mark.slow
def test_a_list_of_skewed_values_may_get_square_roots():
    rng, shape = np.random.default_rng(0), (900, 800)
    idx = rng.permutation(np.argwhere(datasets.random_mask(shape, 0.98)))
    truth = sum(rng.exponential(size=n)[idx[:, k]] for k, n in enumerate(shape)) ** 2
    model = solve(idx[500:], truth[500:] + 7, shape, terms="auto")
    assert "square roots" in repr(model) and not model.settings["terms"]["grid"]
    assert rms(model.predict(idx[:500]) - 7 - truth[:500]) < 0.05 * truth.std()


@pytest.mark.parametrize("beta", [None, 5])
def test_a_list_that_only_the_ring_term_takes_gets_a_model_with_no_time(beta):
    idx = np.random.default_rng(0).choice(10**6, (200, 2), replace=False)
    with pytest.warns(ConvergenceWarning, match="max_time"):
        model = solve(
            idx, field(200, 0), (10**6,) * 2, terms="auto", beta=beta, max_time=1e-9, tol=0
        )
    assert np.isfinite(model.predict(idx)).all()


def test_zeros_and_ones_get_no_square_roots():
    """Their roots are the same, and squaring a chance on the way back would spoil it."""
    ones = 1.0 * (low_rank((30, 40), 2)[0] > 1.5)
    assert "square roots" not in repr(complete(ones, low_rank((30, 40))[1], return_model=True)[1])


@pytest.mark.parametrize("values", ["noise", "levels"])
@pytest.mark.slow
def test_plain_solve_warns_when_it_has_learned_little(values):
    rng, shape = np.random.default_rng(0), (40, 50, 60)
    idx = np.argwhere(datasets.random_mask(shape, 0.97))
    vals = rng.normal(size=len(idx))
    if values == "levels":
        vals = 0.1 * vals + sum(rng.normal(size=n)[idx[:, k]] for k, n in enumerate(shape))
    with pytest.warns(UserWarning, match="learned little.*terms='auto'"):
        plain = solve(idx, vals, shape, terms=None)
    assert plain.ring is plain
    assert solve(idx, vals, shape, terms="auto").held_out_error < 1.05 * plain.held_out_error


@pytest.mark.filterwarnings("error")
def test_plain_solve_is_quiet_about_a_noisy_low_rank():
    assert solve(*entries(*low_rank((20, 21, 22), noise=0.7)), terms=None).converged


def test_the_summary_explains_a_gap_above_the_objective():
    model = solve(*entries(*low_rank()))
    assert model.converged and model.gap > model.objective
    assert "Converged means that the gap is small beside" in repr(model)
    assert "Converged means" not in repr(solve(*entries(*low_rank(noise=0.3)), terms=None))


def test_the_summary_says_when_the_solvers_figures_are_not_the_models():
    walk = np.random.default_rng(0).normal(size=400).cumsum()
    model = complete(walk, np.arange(400) % 20 > 3, return_model=True)[1]
    assert model.ring is None and "objective" not in repr(model)
    model = complete(walk, np.arange(400) % 20 > 3, return_model=True, callback=lambda _: None)[1]
    assert len(model.methods) > 1 or RingTerm.name not in model.methods
    assert "the lines below describe it alone" in repr(model)


@pytest.mark.slow
def test_a_scratched_photograph_ends_the_race_at_once():
    """On the grain of the table in it, a level fill is ahead of one that follows edges."""
    import skimage.data

    photo = skimage.data.coffee()
    rows, cols = np.indices(photo.shape[:2])
    terms = complete(photo, (2 * rows + cols) % 190 > 5, return_model=True)[1].settings["terms"]
    assert terms["folds"] == 1 and [x["class"] for x in terms["estimators"]] == [
        "BiharmonicInpainting"
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"), [("nh4", 2.41), ("mocap_gait", 10), ("ostia", 0.269), ("kinetic", 21.5)]
)
def test_cases_that_lost_to_a_line_or_to_the_ring_term_alone(name, most, shared):
    suite = runpy.run_path(shared / "data" / "suite.py")
    assert (suite["ARRAYS"] | suite["REGRESSIONS"])[name].run() < most


@dataclass(frozen=True)
class Memoriser(GridEstimator):
    """An estimator that would be perfect if a held-out cell reached its parameters."""

    name, learnings, candidates = "memoriser", [], None

    def learn(self, grid, rng, start):
        self.learnings.append(start)
        return {"seen": np.nan_to_num(grid.values)}

    def fill(self, parameters, grid):
        return parameters["seen"]

    def grid_cost(self, grid):
        return 1e-3


def test_cross_fitting_learns_once_for_three_folds_and_leaks_nothing():
    problem, candidate = problem_of(field((120, 20), 0)), Candidate(Memoriser())
    cells = np.sort(np.random.default_rng(0).permutation(2400)[:960].reshape(4, -1))
    first, *others = (Fold(held, held) for held in cells)
    validation = Validation(problem, Clock(0.0, np.inf), first)
    validation.enter([candidate])
    assert validation.add(others) and Memoriser.learnings == [None, None]
    blind = -problem.task.entries.target[validation.held_out]
    np.testing.assert_allclose(validation.residuals([candidate])[0], blind, atol=1e-12)


def test_a_period_on_an_axis_that_is_not_the_longest():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(5, 1, 60)) * np.resize(rng.normal(size=(6, 1)), (36, 1))
    gaps = np.isin(np.indices(truth.shape)[1], (9, 22))
    filled = complete(np.where(gaps, np.nan, truth + rng.normal(0, 0.01, truth.shape)))
    assert rms((filled - truth)[gaps]) < 0.02


@given(st.integers(0, 2**32 - 1))
def test_average_precision_is_that_of_scikit_learn(seed):
    from sklearn.metrics import average_precision_score

    rng = np.random.default_rng(seed)
    scores, truth = rng.integers(9, size=40) * 1.0, np.append(1, rng.random(39) < 0.3)
    assert average_precision(scores, truth) == pytest.approx(average_precision_score(truth, scores))


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [None, "auto"])
def test_a_blend_ranks_a_rare_relation_as_well_as_the_ring_term(bounds):
    rng, shape = np.random.default_rng(0), (60, 60, 12)
    scores = np.einsum("ir,jr,kr->ijk", *(rng.random((n, 5)) ** 6 for n in shape))
    ones, seen = 1.0 * (scores > np.quantile(scores, 0.99)), rng.random(shape) < 0.8
    model = solve(np.argwhere(seen), ones[seen], shape, bounds=bounds)
    ours, theirs = (x.predict(np.argwhere(~seen)) for x in (model, model.ring))
    assert average_precision(ours, ones[~seen]) > average_precision(theirs, ones[~seen]) - 0.005
    assert ours.min() >= 0 and ours.max() <= 1 and len(np.unique(ours)) > 0.9 * len(ours)


@pytest.mark.slow
def test_a_pilot_does_not_rule_out_a_method_for_a_type_of_gap_that_it_never_saw(shared):
    # With this seed the first fold has only clouds, and the ring term's pilot is not the best.
    suite = runpy.run_path(shared / "data" / "suite.py")
    case = (suite["ARRAYS"] | suite["REGRESSIONS"])["ostia"]
    truth, hidden = case.build()
    filled = complete(np.where(hidden, np.nan, truth.astype(float)), seed=2)
    assert case.score(filled, truth, hidden & ~np.isnan(truth)) < 1.2 * case.anchor


def test_cores_with_no_time_for_their_final_fit_keep_those_of_the_fold():
    idx, _, values = planted_cores((12, 11, 10), 2, 600, 0.1)
    entries = make_entries(idx, values, (12, 11, 10), "error")
    task = Problem(entries, Request(), Context(whole=False)).task
    cores = BayesianCores(4, False, 1)
    first = cores.fit(replace(task, held_out=np.arange(0, 600, 10), held_gaps=np.arange(60)))
    final = cores.fit(replace(task, deadline=0.0), first).predict(task)
    assert final.held_out.shape == (0,)
    assert_array_equal(final.dense(), first.predict(task).dense())


@pytest.mark.slow
def test_the_ring_term_gets_no_full_trial_where_its_pilot_is_far_behind(monkeypatch):
    monkeypatch.setattr(RingTerm, "fit", lambda *_: pytest.fail("it was fitted"))
    truth = np.sin(np.arange(600) * 2 * np.pi / 25) + 0.2 * np.random.default_rng(0).normal(
        size=600
    )
    gaps = np.arange(600) % 100 > 70
    assert rms((complete(truth, ~gaps) - truth)[gaps]) < 0.25


@pytest.mark.slow
def test_an_exact_fill_of_one_gap_does_not_end_the_race():
    table = np.column_stack([np.arange(40.0, -6, -1), np.arange(46.0)])
    filled = complete(table, table > [0, -1], bounds=None)
    assert filled == pytest.approx(table, abs=0.01)
