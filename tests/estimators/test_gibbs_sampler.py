"""The Gibbs sampler: its kernels against naive twins, and its draws against their distributions."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ltrnn_numba._base.blas import single_threaded_blas
from ltrnn_numba._estimators.bayesian_cores.chain import Chain
from ltrnn_numba._estimators.bayesian_cores.sweeper import (
    AxisUpdate,
    LocalSweeper,
    SortedEntries,
    rows_of,
)
from ltrnn_numba._kernels import streams
from ltrnn_numba._kernels.threads import at_most_threads
from ltrnn_numba._model.terms.cores import (
    Cores,
    CoreSpec,
    axis_offsets,
    blank_table,
    interpolated_rows,
)

from .. import naive
from ..problems import planted_cores

FORMS = [CoreSpec(r, True) for r in (0, 3, 14, 30)] + [
    CoreSpec(r, False) for r in (1, 2, 3, 4, 5, 8)
]
SHAPES = st.lists(st.integers(1, 11), min_size=2, max_size=5).map(tuple)


def state(form, shape, count, rng, *draws):
    keys = tuple(map(np.arange, shape))
    table = blank_table(form, axis_offsets(keys)[-1], *draws)
    table[..., : form.size + 1] = rng.normal(0, 0.5, (*table.shape[:-1], form.size + 1))
    return keys, table, rng.integers(shape, size=(count, len(shape)))


def some_prior(form, rng):
    size = form.size + 1
    root, packed = rng.normal(size=(size, size)) / size**0.5, np.zeros((size + 3, form.width))
    mean, autocorrelation = rng.normal(size=size), rng.uniform(-0.3, 0.9, size)
    precision = root @ root.T + np.eye(size)
    packed[:-1, :size] = *precision, mean, autocorrelation
    return SimpleNamespace(
        mean=mean, autocorrelation=autocorrelation, precision=precision, packed=packed
    )


def sorted_along(axis, rows, values, firsts, weights=None):
    span = range(firsts[axis], firsts[axis + 1] - 1)
    return SortedEntries([axis], [span], rows, values, weights, firsts)


def mean_draw(entries, half, form, table, axis, prior, variance):
    """Draw with a tiny noise, and a prior that is as much tighter, which leaves the mean."""
    tight = prior.packed.copy()
    tight[:-3] *= variance * 1e12
    return entries.draw(half, form, table, AxisUpdate((0, 0, axis), tight, 1e-6))


@given(st.sampled_from(FORMS), SHAPES, st.sampled_from(["real", "binary", "count"]))
def test_values_are_the_mean_over_the_draws(form, shape, link):
    keys, table, idx = state(form, shape, 150, np.random.default_rng(0), 3)
    term = Cores(
        shape, form._replace(link=link), keys, table, np.zeros((len(shape), form.width)), 1
    )
    each = [
        [naive.core_value(table[rows, k], form) for k in range(3)] for rows in rows_of(idx, keys)
    ]
    through = {"real": np.array, "binary": stats.norm.cdf, "count": np.exp}[link]
    assert term.at(idx) == pytest.approx(through(each).mean(axis=1), rel=1e-3, abs=1e-4)


@given(st.sampled_from(FORMS[:-1]), SHAPES, st.integers(0, 4), st.integers(0, 1))
def test_a_row_moves_to_its_conditional_mean(form, shape, axis, colour):
    rng, axis = np.random.default_rng(1), axis % len(shape)
    shape = (*shape[:axis], shape[axis] + 1, *shape[axis + 1 :])
    keys, table, idx = state(form, shape, 140, rng)
    rows, firsts, values = rows_of(idx, keys), axis_offsets(keys), rng.normal(size=140)
    prior, before = some_prior(form, rng), table.copy()
    picked, ends = (
        np.arange(firsts[axis] + colour, firsts[axis + 1] - 1, 2),
        firsts[axis : axis + 2],
    )
    entries = sorted_along(axis, rows, values, firsts)
    squares = mean_draw(entries, colour, form, table, axis, prior, 0.7).sum()
    for row in picked[[0, -1]]:
        mean, _ = naive.row_posterior(row, before, rows, values, form, prior, ends - [0, 2], 0.7)
        assert table[row, : form.size + 1] == pytest.approx(mean, abs=0.01)
    chosen = np.isin(rows[:, axis], picked)
    fitted = [naive.core_value(before[cell], form) for cell in rows[chosen]]
    assert squares == pytest.approx(np.sum((values[chosen] - fitted) ** 2), rel=1e-4)
    assert np.array_equal(np.delete(table, picked, axis=0), np.delete(before, picked, axis=0))


def test_draws_have_the_conditional_covariance():
    rng, form = np.random.default_rng(2), CoreSpec(2, False)
    keys, table, idx = state(form, (3, 5, 4), 20, rng)
    rows, firsts, values = rows_of(idx, keys), axis_offsets(keys), rng.normal(size=20)
    prior, draws = some_prior(form, rng), []
    mean, precision = naive.row_posterior(2, table, rows, values, form, prior, (1, 3), 0.25)
    entries = sorted_along(0, rows, values, firsts)
    for sweep in range(4000):
        entries.draw(1, form, table, AxisUpdate((5, sweep, 0), prior.packed, 0.5))
        draws.append(table[2, :5].copy())
    white = (draws - mean) @ np.linalg.cholesky(precision)
    assert np.abs(white.mean(axis=0)).max() < 0.06
    assert np.cov(white.T) == pytest.approx(np.eye(5), abs=0.08)


normal_above, log_rate = streams.normal_above.get(), streams.log_rate.get()


@numba.njit
def latent_draws(edge, count, mean, variance):
    above = [normal_above(edge, k) for k in range(20_000)]
    return above, [log_rate(count, mean, variance, k) for k in range(20_000)]


@pytest.mark.parametrize(
    ("edge", "count", "mean", "variance"),
    [(-2.0, 0.0, 1.0, 0.5), (0.4, 3.0, -1.0, 1.0), (0.6, 5000.0, 2.0, 0.3), (9.0, 2.0, 30.0, 0.01)],
)
def test_latent_values_have_their_distributions(edge, count, mean, variance):
    above, logs = latent_draws(edge, count, mean, variance)
    assert stats.kstest(above, stats.truncnorm(edge, np.inf).cdf).statistic < 0.015
    grid = np.linspace(-8, 12, 200_001)
    density = count * grid - np.exp(grid) - (grid - mean) ** 2 / (2 * variance)
    below = np.cumsum(np.exp(density - density.max()))
    assert stats.kstest(logs, lambda x: np.interp(x, grid, below / below[-1])).statistic < 0.025


def test_the_prior_learns_its_mean_autocorrelation_and_covariance():
    rng, form, autocorrelation = (
        np.random.default_rng(3),
        CoreSpec(2, True),
        np.array([0.9, 0.0, 0.5]),
    )
    root = np.array([[1, 0, 0], [0.5, 1, 0], [0, 0, 0.3]])
    chain = Chain(form, (np.arange(6000),), 0.0, rng)
    deviation = np.zeros(3)
    for row in chain.rows(0):
        deviation = autocorrelation * deviation + root @ rng.normal(size=3)
        row[:3] = deviation + np.array([1, -1, 4])
    for chain.sweeps_done in range(100, 120):
        chain.draw_prior(0)
    assert chain.autocorrelations[0] == pytest.approx(autocorrelation, abs=0.05)
    assert chain.means[0] == pytest.approx([1, -1, 4], abs=0.4)
    assert np.linalg.inv(chain.priors[0, :3, :3]) == pytest.approx(root @ root.T, abs=0.08)


def test_the_prior_is_drawn_from_its_conditionals():
    """With four rows the autocorrelation stays as it is, so Q and m have closed forms."""
    rng, form = np.random.default_rng(0), CoreSpec(2, True)
    chain, prior = Chain(form, (np.arange(4),), 0.0, rng), some_prior(form, rng)
    chain.rows(0)[:, :3] = rows = rng.normal(size=(4, 3))
    precisions, means = [], []
    for sweep in range(4000):
        chain.priors[0], chain.sweeps_done, chain.seed = prior.packed, 100, sweep
        chain.draw_prior(0)
        precisions.append(chain.priors[0, :3, :3].copy())
        chain.priors[0], chain.sweeps_done = prior.packed, 0  # In the warm-up Q is fixed.
        chain.draw_prior(0)
        means.append(chain.means[0].copy())
    a = prior.autocorrelation
    # Each innovation is ``targets - slopes * m``.
    slopes = np.array([np.sqrt(1 - a**2), *[1 - a] * 3])
    targets = np.vstack([slopes[0] * rows[0], rows[1:] - a * rows[:-1]])
    innovations = targets - slopes * prior.mean
    wishart = stats.wishart(37, np.linalg.inv(innovations.T @ innovations + 0.3 * np.eye(3)))
    errors = (np.mean(precisions, axis=0) - wishart.mean()) / np.sqrt(wishart.var())
    assert np.abs(errors).max() < 0.06
    assert np.var(precisions, axis=0) == pytest.approx(wishart.var(), rel=0.1)
    precision = prior.precision * (slopes.T @ slopes) + np.diag([1, 1, 0.01])
    mean = np.linalg.solve(precision, (slopes * (targets @ prior.precision)).sum(axis=0))
    white = (means - mean) @ np.linalg.cholesky(precision)
    assert np.abs(white.mean(axis=0)).max() < 0.06
    assert np.cov(white.T) == pytest.approx(np.eye(3), abs=0.08)


def test_a_slice_with_no_row_is_the_conditional_mean_of_its_neighbours():
    keys, rows, wanted = (
        np.array([2, 4, 8]),
        np.array([[1.0], [3.0], [-1.0]]),
        np.array([0, 3, 5, 11]),
    )

    def covariance(at):
        return 0.6 ** (np.abs(at[:, None] - keys) / 3)

    kriged = 0.5 + covariance(wanted) @ np.linalg.solve(covariance(keys), rows - 0.5)
    assert interpolated_rows(keys, rows, np.array([0.5]), np.array([0.6]), wanted) == pytest.approx(
        kriged
    )


def chain_of(form, shape, idx, values, sweeps, seed=0):
    keys = tuple(map(np.arange, shape))
    chain, slices = (
        Chain(form, keys, 0.0, np.random.default_rng(seed)),
        LocalSweeper(form, idx, values, keys),
    )
    for _ in range(sweeps):
        slices.run(chain, 1, np.zeros_like(chain.table))
        autocorrelation = np.zeros((len(shape), form.width))
        yield Cores(shape, form, keys, chain.table[:, None].copy(), autocorrelation, chain.noise)


def test_sweeps_in_one_call_are_those_of_several():
    form, shape = CoreSpec(3, True), (9, 8, 7)
    idx, _, values = planted_cores(shape, 2, 300, 0.1)
    keys, draws = tuple(map(np.arange, shape)), [*chain_of(form, shape, idx, values, 15)]
    chain = Chain(form, keys, 0.0, np.random.default_rng(0))
    total = np.zeros_like(chain.table)
    assert LocalSweeper(form, idx, values, keys).run(chain, 15, total) == 15
    assert np.array_equal(total, sum(draw.table[:, 0] for draw in draws))


def test_a_branch_starts_at_its_chain_and_goes_its_own_way():
    form, shape = CoreSpec(3, True), (9, 8, 7)
    idx, _, values = planted_cores(shape, 2, 300, 0.1)
    keys = tuple(map(np.arange, shape))
    chain, sweeper = (
        Chain(form, keys, 0.0, np.random.default_rng(0)),
        LocalSweeper(form, idx, values, keys),
    )
    sweeper.run(chain, 15, np.zeros_like(chain.table))
    branch, start = chain.branch(), chain.table.copy()
    assert np.array_equal(branch.table, start)
    sweeper.run(branch, 1, np.zeros_like(start))
    assert np.array_equal(chain.table, start)
    sweeper.run(chain, 1, np.zeros_like(start))
    assert not np.allclose(branch.table, chain.table)


@pytest.mark.slow
def test_the_thread_count_changes_no_bit():
    idx, _, values = planted_cores((1200, 9, 8), 2, 5000, 0.1)
    found = []
    for threads in (1, 2):
        with at_most_threads(threads):
            *_, last = chain_of(
                CoreSpec(3, False, "binary"), (1200, 9, 8), idx, 1.0 * (values > 0), 5
            )
        found.append(last.table)
    assert np.array_equal(*found)


def test_planted_cores_are_recovered():
    idx, truth, values = planted_cores((60, 40, 20, 20), 3, 14_000, 0.1)
    *_, last = chain_of(CoreSpec(4, False), (60, 40, 20, 20), idx[2000:], values[2000:], 80)
    assert last.noise == pytest.approx(0.1, rel=0.1)
    assert np.std(last.at(idx[:2000]) - truth[:2000]) < 0.07


def test_weak_tastes_beside_strong_levels_are_found_early():
    rng, shape = np.random.default_rng(0), (600, 2000)
    idx = rng.integers(shape, size=(62_000, 2))
    u, v = (rng.normal(0, 0.5, (size, 7))[along] for size, along in zip(shape, idx.T, strict=True))
    tastes = (u * v)[:, 1:].sum(axis=1)
    truth = u[:, 0] + v[:, 0] + tastes
    draws = chain_of(
        CoreSpec(14, True), shape, idx[2000:], truth[2000:] + rng.normal(0, 0.7, 60_000), 50
    )
    mean = np.mean([draw.at(idx[:2000]) for draw in draws][35:], axis=0)
    assert np.std(mean - truth[:2000]) < 0.8 * tastes.std()


@pytest.mark.parametrize("link", ["real", "binary", "count"])
@pytest.mark.parametrize(
    "form", [CoreSpec(2, True), pytest.param(CoreSpec(2, False), marks=pytest.mark.slow)]
)
@single_threaded_blas()
@pytest.mark.slow
def test_intervals_are_calibrated_on_data_from_the_prior(form, link):
    rng, shape, places = np.random.default_rng(4), (60, 50, 8), []
    keys, size, count = tuple(map(np.arange, shape)), form.size + 1, 6000
    for seed in range(3):
        _, table, idx = state(form, shape, count + 300, rng)
        for first, length in zip(axis_offsets(keys), shape, strict=False):
            spread = stats.invwishart(size + 30, 0.3 * np.eye(size)).rvs(random_state=rng)
            mean, autocorrelation = (
                rng.normal(size=size) * (np.arange(size) < form.size),
                rng.uniform(0, 0.9),
            )
            deviation = rng.multivariate_normal(np.zeros(size), spread) / np.sqrt(
                1 - autocorrelation**2
            )
            for row in table[first : first + length]:
                row[:size] = mean + deviation
                deviation = autocorrelation * deviation + rng.multivariate_normal(
                    np.zeros(size), spread
                )
        truth = np.array([naive.core_value(table[rows], form) for rows in rows_of(idx, keys)])
        table[1 : 1 + shape[0], form.size] -= truth.mean()  # The level's mean is all but free.
        truth -= truth.mean()
        noisy = truth + rng.normal(0, 1.0 if link == "binary" else 0.4, len(truth))
        values = {"real": noisy, "binary": noisy > 0, "count": rng.poisson(np.exp(noisy))}[link]
        draws = chain_of(form._replace(link=link), shape, idx[300:], 1.0 * values[300:], 300, seed)
        drawn = np.array([draw.at(idx[:300]) for draw in draws][100:])
        through = {"real": np.array, "binary": stats.norm.cdf, "count": np.exp}[link]
        places.extend(np.mean(drawn < through(truth[:300]), axis=0))
    for level in (0.5, 0.9):
        assert np.mean(np.abs(np.array(places) - 0.5) < level / 2) == pytest.approx(level, abs=0.07)


def test_a_weighted_row_moves_to_its_weighted_mean():
    rng, form = np.random.default_rng(0), CoreSpec(4, True, "real")
    keys = np.arange(3), np.arange(70)
    firsts, rows = axis_offsets(keys), rows_of(np.argwhere(np.ones((3, 70))), keys)
    table, prior = blank_table(form, firsts[-1]), some_prior(form, rng)
    table[:, :5] = rng.normal(size=(len(table), 5))
    values, weights = rng.normal(size=210), rng.lognormal(0, 2, 210)
    mean, _ = naive.row_posterior(2, table, rows, values, form, prior, (1, 3), 0.25, weights)
    mean_draw(sorted_along(0, rows, values, firsts, weights), 1, form, table, 0, prior, 0.25)
    assert table[2, :5] == pytest.approx(mean, abs=0.01)
