"""The kernels of the estimators for series and tables, each against its naive twin."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fft import dctn

from ltrnn_numba._estimators.gaussian import em
from ltrnn_numba._estimators.gaussian.autoregression import (
    Windows,
    each_conditioned,
    reflections_of,
)
from ltrnn_numba._estimators.gaussian.cosine_transform import from_cosines, to_cosines
from ltrnn_numba._estimators.gaussian.vector_autoregression import _StackedRows
from ltrnn_numba._kernels import rows
from ltrnn_numba._kernels.autoregression import burg, filters_of
from ltrnn_numba._kernels.posteriors import posteriors
from ltrnn_numba._kernels.trees import evaluate_tree, grow_tree

from .. import naive

seeds, shares = st.integers(0, 2**32 - 1), st.sampled_from([0, 0.2, 0.7, 1])


def some_covariances(rng, count):
    taps = rng.normal(size=count)
    return np.correlate(taps, taps, "full")[count - 1 :] + 0.1 * (np.arange(count) == 0)


def some_covariance(rng, width):
    roots = rng.normal(size=(width, width + 2))
    return roots @ roots.T


@given(st.integers(1, 12), st.integers(1, 60), seeds)
def test_burg(order, spare, seed):
    series = np.random.default_rng(seed).normal(size=(3, order + spare)).cumsum(axis=1)
    burg(series.copy(), series.copy(), found := np.empty((3, order)))
    assert_allclose(found, [naive.burg(sequence, order) for sequence in series], atol=1e-8)


@given(st.integers(1, 20), seeds)
def test_levinson(order, seed):
    covariances = some_covariances(np.random.default_rng(seed), order + 1)
    expected = [naive.autoregression(covariances, k + 1)[-1] for k in range(order)]
    assert_allclose(reflections_of(covariances), expected, atol=1e-9)


@given(st.integers(1, 20), seeds)
def test_filters_of_reflections(order, seed):
    both = [some_covariances(np.random.default_rng(seed + k), order + 1) for k in range(2)]
    taps = np.eye(1, order + 1).repeat(2, axis=0)
    filters_of(np.array([*map(reflections_of, both)]), taps)
    assert_allclose(
        taps, [[1, *-naive.autoregression(sequence, order)] for sequence in both], atol=1e-8
    )


@given(st.integers(1, 12), st.integers(1, 40), shares, seeds)
def test_gaps_get_their_exact_mean_and_covariance(order, size, share, seed):
    rng = np.random.default_rng(seed)
    covariances = some_covariances(rng, order + 1)
    reflections, past = reflections_of(covariances), naive.autoregression(covariances, order)
    while len(covariances) < size:
        covariances = np.append(covariances, past @ covariances[::-1][:order])
    series = np.where(rng.random(size) < share, np.nan, rng.normal(size=size))
    mean, covariance = naive.conditional(naive.toeplitz(covariances[:size]), series)
    assert_allclose(each_conditioned(series[None], reflections[None])[0], mean, atol=1e-8)
    innovation = np.sqrt(covariances[0] * np.prod(1 - reflections[: size - 1] ** 2))
    moves = (
        each_conditioned(
            *(np.tile(x, (size, 1)) for x in (series, reflections)), innovation * np.eye(size)
        )
        - mean
    )
    assert_allclose(moves.T @ moves, covariance, atol=1e-7)


@given(st.integers(1, 200), st.integers(1, 50), seeds)
def test_windows_join_to_what_they_were_cut_from(size, length, seed):
    table, windows = np.random.default_rng(seed).normal(size=(size, 2)), Windows(size, length)
    assert_allclose(windows.joined(windows.cut(table)), table)


@given(st.integers(1, 9), shares, seeds)
def test_condition_rows(width, share, seed):
    rng = np.random.default_rng(seed)
    covariance, known = some_covariance(rng, width), np.repeat(rng.random((5, width)) < share, 2, 0)
    given, weights = rng.normal(size=(10, width)), rng.random(10) * (rng.random(10) < 0.7)
    view = em._Conditioned(em.Rows(given, known), np.zeros(width), covariance, weights)
    inverses = np.zeros((10, width, width))
    for inverse, mask in zip(inverses, known, strict=True):
        inverse[np.ix_(mask, mask)] = np.linalg.inv(covariance[np.ix_(mask, mask)])
    solved = np.einsum("nij,nj->ni", inverses, given)
    volumes = [np.linalg.slogdet(covariance[np.ix_(x, x)])[1] for x in known]
    unexplained = covariance - covariance @ inverses @ covariance
    assert_allclose(view.deviations, solved @ covariance, atol=1e-7)
    assert_allclose(-2 * view.density, volumes + (solved * given).sum(axis=1), atol=1e-7)
    assert_allclose(view.gap_covariance, np.tensordot(weights, unexplained, 1), atol=1e-7)


@given(st.integers(1, 32), st.integers(0, 300), seeds)
def test_nearest(count, spare, seed):
    distances = np.random.default_rng(seed).integers(-50, 50, (4, count + spare)).astype(np.float32)
    rows.nearest(distances, found := np.zeros((4, count), np.int64), np.empty(64, np.float32))
    assert_array_equal(found, np.argsort(distances, kind="stable")[:, :count])


@given(st.integers(1, 8), st.sampled_from([1, 5, 12, 28, 32]), shares, seeds)
def test_krige_rows(width, count, share, seed):
    rng, side = np.random.default_rng(seed), 32
    table = np.where(rng.random((5, width)) < share, np.nan, rng.normal(size=(5, width)))
    donors, seen = rng.normal(size=(40, width)), rng.random((40, width)) < 0.7
    found = np.array([rng.permutation(40)[:count] for _ in table])
    covariance, out = some_covariance(rng, width), np.zeros(table.shape)
    room = (
        np.empty((3, side), np.int64),
        np.empty((3, side, side)),
        np.zeros(32 * (width + 68), "f4"),
    )
    precision = np.linalg.inv(covariance)
    rows.krige_rows(table, found, donors, seen, precision, np.array([2, 0.2]), out, *room)
    for row, neighbours, ours in zip(table, found, out, strict=True):
        expected = naive.kriged_row(row, donors[neighbours], seen[neighbours], covariance, 2, 0.2)
        assert_allclose(ours, expected, atol=1e-4 * np.abs(expected).max() + 1e-4)


@given(st.integers(1, 6), st.integers(1, 150), seeds)
def test_posteriors(rank, count, seed):
    rng, (i, j) = np.random.default_rng(seed), np.tril_indices(rank)
    precisions = np.array([some_covariance(rng, rank) + np.eye(rank) for _ in range(count)])
    products, covariances = rng.normal(size=(rank, count)), np.linalg.inv(precisions)
    sums, prior = np.vstack([precisions[:, i, j].T, products]), np.append(i == j, np.ones(rank)) / 2
    sums = np.ascontiguousarray(sums - prior[:, None], np.float32)
    posteriors(sums, prior, rank, totals := np.zeros(len(sums)), np.empty(16 * (len(sums) + rank)))
    means = np.einsum("nij,jn->in", covariances, products)
    assert_allclose(sums, [*covariances[:, i, j].T + means[i] * means[j], *means], atol=1e-4)
    assert_allclose(totals, sums.sum(axis=1), atol=1e-3)


@given(st.integers(1, 11), st.sampled_from([(), (1,), (1, 2), (1, 2, 3, 7)]), seeds)
def test_the_gaps_of_a_vector_autoregression(width, lags, seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((2, 12, width)) < 0.3, np.nan, rng.normal(size=(2, 12, width)))
    rows = _StackedRows(values, {"floor": 0, "centre": 0, "spread": 1}, lags, np.ones((2, 1, 1)))
    filters = rng.normal(0, 0.3 / width, (len(lags) + 1, width, width)).astype(np.float32)
    filters[0] += np.eye(width)
    start, gaps = rows.completed(None), rows.gaps.ravel()
    whitening = (
        sum(
            np.kron(np.eye(len(start), k=-lag), matrix.T)
            for lag, matrix in zip((0, *lags), filters, strict=True)
        )
        * np.sqrt(rows.weights.repeat(width))[:, None]
    )
    known = whitening[:, ~gaps] @ start.ravel()[~gaps]
    expected = np.linalg.lstsq(whitening[:, gaps], -known, rcond=None)[0]
    found = rows.conditioned(filters, rows.conditioned(filters, start, 500), 500)
    assert_allclose(found.ravel()[gaps], expected, atol=2e-3, rtol=1e-2)


@given(st.lists(st.sampled_from([1, 3, 8, 130]), min_size=1, max_size=2), seeds)
def test_the_cosine_transform(shape, seed):
    values = np.random.default_rng(seed).normal(size=(2, *shape))
    assert_allclose(to_cosines(values), dctn(values, norm="ortho"), atol=1e-10)
    assert_allclose(from_cosines(to_cosines(values, [1]), [1]), values, atol=1e-10)


@given(st.integers(1, 90), st.sampled_from([8, 16]), seeds)
def test_a_tree(count, width, seed):
    fewest = 6
    rng, most = np.random.default_rng(seed), 2 * count // fewest + 1
    features, new = rng.normal(size=(2, count, width)).astype("f4")
    target, draws = rng.normal(size=count), (1.4 * rng.random((most, width))).astype("f4")
    nodes, room = np.empty((most, 3), "f4"), (np.empty((most, 3), int), np.empty((4, width), "f4"))
    size = grow_tree(features, target, np.arange(count), draws, fewest, nodes, *room)
    every, paths = np.arange(count), np.empty((2, count), int)
    evaluate_tree(nodes[:size], features, every, found := np.zeros(count), paths)
    # Two features may part the rows alike, so the trees are compared on those rows.
    assert_allclose(found, naive.tree_fit(features, target, iter(draws), fewest), atol=1e-5)
    nodes[:size, 2] = 1e9  # As in a damaged file.
    evaluate_tree(nodes[:size], new, every, found := np.zeros(count), paths)
    assert_array_equal(found, nodes[0, 1])
