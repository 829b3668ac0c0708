"""The kernels of the estimators for series and tables, each against its naive twin."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ltrnn_numba._estimators.gaussian.autoregression import Windows, conditioned, reflections_of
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
    assert_allclose(conditioned(series, reflections), mean, atol=1e-8)
    innovation = np.sqrt(covariances[0] * np.prod(1 - reflections[: size - 1] ** 2))
    moves = (
        np.array([conditioned(series, reflections, innovation * e) for e in np.eye(size)]) - mean
    )
    assert_allclose(moves.T @ moves, covariance, atol=1e-7)


@given(st.integers(1, 200), st.integers(1, 50), seeds)
def test_windows_join_to_what_they_were_cut_from(size, length, seed):
    table, windows = np.random.default_rng(seed).normal(size=(size, 2)), Windows(size, length)
    assert_allclose(windows.joined(windows.cut(table)), table)


@given(st.integers(1, 9), shares, seeds)
def test_solve_blocks(width, share, seed):
    rng = np.random.default_rng(seed)
    matrix, marked = some_covariance(rng, width), np.repeat(rng.random((5, width)) < share, 2, 0)
    given, weights = rng.normal(size=(10, width)), rng.random(10) * (rng.random(10) < 0.7)
    inverses = np.zeros((10, width, width))
    for inverse, mask in zip(inverses, marked, strict=True):
        inverse[np.ix_(mask, mask)] = np.linalg.inv(matrix[np.ix_(mask, mask)])
    solved, volumes, sums = given.copy(), np.empty(10), np.zeros((width, width))
    room = np.arange(width), np.empty((width + 1, width))
    rows.solve_blocks(matrix, marked, solved, weights, volumes, sums, *room)
    assert_allclose(solved, np.einsum("nij,nj->ni", inverses, given), atol=1e-8)
    assert_allclose(
        volumes, [np.linalg.slogdet(matrix[np.ix_(x, x)])[1] for x in marked], atol=1e-9
    )
    assert_allclose(sums, np.tril(np.tensordot(weights, inverses, 1)), atol=1e-8)


@given(st.integers(1, 40), st.integers(0, 300), seeds)
def test_nearest(count, spare, seed):
    distances = np.random.default_rng(seed).integers(-50, 50, (4, count + spare)).astype(np.float32)
    rows.nearest(distances, found := np.zeros((4, count), np.int64), np.empty(count, np.float32))
    assert_array_equal(found, np.argsort(distances, kind="stable")[:, :count])


@given(st.integers(1, 8), st.integers(1, 12), shares, seeds)
def test_krige_rows(width, count, share, seed):
    rng, side = np.random.default_rng(seed), max(width, count)
    table = np.where(rng.random((5, width)) < share, np.nan, rng.normal(size=(5, width)))
    donors, seen = rng.normal(size=(20, width)), rng.random((20, width)) < 0.7
    found = np.array([rng.permutation(20)[:count] for _ in table])
    covariance, out = some_covariance(rng, width), np.zeros(table.shape)
    room = np.empty((2, side), np.int64), np.empty((5, side + 1, side))
    precision = np.linalg.inv(covariance)
    rows.krige_rows(table, found, donors, seen, precision, np.array([2, 0.2]), out, *room)
    for row, neighbours, ours in zip(table, found, out, strict=True):
        expected = naive.kriged_row(row, donors[neighbours], seen[neighbours], covariance, 2, 0.2)
        assert_allclose(ours, expected, atol=1e-7)


@given(st.integers(1, 6), st.integers(1, 150), seeds)
def test_posteriors(rank, count, seed):
    rng, (i, j) = np.random.default_rng(seed), np.tril_indices(rank)
    precisions = np.array([some_covariance(rng, rank) + np.eye(rank) for _ in range(count)])
    products, covariances = rng.normal(size=(rank, count)), np.linalg.inv(precisions)
    moments, means = precisions[:, i, j].T.copy(), products.copy()
    posteriors(moments, means, np.empty((rank + 1, 64)))
    assert_allclose(means, np.einsum("nij,jn->in", covariances, products), atol=1e-10)
    assert_allclose(moments, covariances[:, i, j].T + means[i] * means[j], atol=1e-10)


@given(st.integers(1, 90), st.integers(1, 4), seeds)
def test_a_tree(count, width, seed):
    fewest = 6
    rng, most = np.random.default_rng(seed), 2 * count // fewest + 1
    features, new = rng.normal(size=(2, count, width)).astype("f4")
    target, draws = rng.normal(size=count), (1.4 * rng.random((most, width))).astype("f4")
    nodes, room = np.empty((most, 3), "f4"), (np.empty((most, 3), int), np.empty((4, width), "f4"))
    size = grow_tree(features, target, np.arange(count), draws, fewest, nodes, *room)
    evaluate_tree(nodes[:size], features, found := np.empty(count))
    # Two features may part the rows alike, so the trees are compared on those rows.
    assert_allclose(found, naive.tree_fit(features, target, iter(draws), fewest), atol=1e-5)
    nodes[:size, 2] = 1e9  # As in a damaged file.
    evaluate_tree(nodes[:size], new, found)
    assert_array_equal(found, nodes[0, 1])
