"""The kernels of patch groups, delay embeddings and neighbourhoods, against their naive twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ltrnn_numba._estimators import delay_embedding
from ltrnn_numba._kernels import neighbourhoods, patches

from .. import naive

SEEDS, THREADS = st.integers(0, 99), st.integers(1, 3)


def picture(seed, planes):
    """A flat image of 20 by 45, and the offsets of a patch of 2 by 8 in all its planes."""
    image = np.random.default_rng(seed).normal(size=planes * 900).astype(np.float32)
    return image, np.indices((planes, 2, 8)).reshape(3, -1).T @ [900, 45, 1]


@given(SEEDS, st.integers(1, 3), THREADS)
def test_a_group_has_the_nearest_patches(seed, planes, threads):
    image, offsets = picture(seed, planes)
    corners, windows, rows = (
        np.array([0, 140, 500, 847]),
        np.array([0, 48, 455, 681]),
        45 * np.arange(4),
    )
    groups = np.empty((4, patches.GROUP), np.int64)
    workspace = np.empty((threads, 3 * patches.GROUP), np.float32)
    patches.match(image, offsets, corners, windows, rows, groups, workspace)
    for corner, window, group in zip(corners, windows, groups, strict=True):
        candidates = np.add.outer(window + rows, np.arange(patches.GROUP)).ravel()
        assert [*group] == naive.nearest_patches(image, offsets, corner, candidates, patches.GROUP)


@given(SEEDS, st.integers(1, 8), THREADS, st.floats(0.5, 20))
def test_shrinking_takes_the_weak_principal_components(seed, planes, threads, variance):
    image, offsets = picture(seed, planes)
    groups = np.random.default_rng(seed).integers(845, size=(5, patches.GROUP))
    sums = np.zeros((threads, len(image)), np.float32)
    workspace = np.empty((threads, patches.shrink_workspace(2 * planes)), np.float32)
    patches.shrink(image, offsets[::8].copy(), groups, variance * len(offsets), sums, workspace)
    expected = naive.noise_of_groups(image.astype(float), offsets, groups, variance)
    assert_allclose(sums.sum(axis=0), expected, atol=2e-3)


@given(SEEDS, st.integers(1, 5000))
def test_a_step_takes_the_noise_and_adds_momentum(seed, size):
    image, ahead, shares, *noise = np.random.default_rng(seed).random((5, size), np.float32)
    expected, before = ahead - shares * sum(noise), image.copy()
    patches.take_noise(image, ahead, noise := np.array(noise), shares, 0.5)
    assert_allclose([image, ahead], [expected, expected + 0.5 * (expected - before)], atol=1e-5)
    assert not noise.any()


def some_array(seed, shape, dtype):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    return (real + 1j * imaginary if dtype == np.complex64 else real).astype(dtype)


WINDOWS = st.lists(st.integers(2, 3), min_size=1, max_size=3).map(tuple)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@given(seed=SEEDS, window=WINDOWS, channels=st.integers(1, 3))
def test_the_gram_matrix_is_that_of_all_windows(dtype, seed, window, channels):
    array, sides = some_array(seed, (*[7] * len(window), channels), dtype), (5,) * len(window)
    rows = naive.block_hankel(array[tuple(map(slice, sides))], window)
    assert_allclose(delay_embedding._gram(array, sides, window), rows.T @ rows.conj(), atol=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@given(seed=SEEDS, window=WINDOWS, channels=st.integers(1, 3))
def test_the_precision_sums_the_energy_of_all_circular_windows(dtype, seed, window, channels):
    array = some_array(seed, (*[5, 6, 4][: len(window)], channels), dtype)
    root = some_array(seed + 1, (np.prod(window) * channels,) * 2, dtype)
    weights, parts = root @ root.conj().T, array.view(np.float32)
    rows = naive.block_hankel(
        np.pad(array, [*((0, w - 1) for w in window), (0, 0)], "wrap"), window
    )
    image = delay_embedding._stationary(weights, array.shape, window).precision(parts)
    assert np.vdot(parts, image) == pytest.approx(np.vdot(rows, rows @ weights.T).real, rel=1e-4)


@given(SEEDS, st.integers(1, 20), st.integers(0, 30), st.integers(0, 40), THREADS)
def test_each_cell_is_predicted_from_the_trusted_others(seed, channels, others, most, threads):
    rng, size = np.random.default_rng(seed), channels + others
    root, mean, values = (
        rng.normal(size=(size, size + 2)),
        rng.normal(size=size),
        rng.normal(size=200),
    )
    noise = rng.choice([0, 0.3, 50, np.inf], 200)
    sites, offsets = np.array([0, 7, 90]), rng.permutation(100)[:size]
    out, chosen = np.zeros((3, channels, 4)), np.empty((threads, channels + most), np.int64)
    workspace = np.zeros((threads, neighbourhoods.row_width(channels + most) ** 2))
    moments = mean, root @ root.T
    neighbourhoods.leave_one_out(
        values, noise, sites, offsets, channels, *moments, out, chosen, workspace
    )
    for site, results in zip(sites, out, strict=True):
        extra = noise[site + offsets]
        centre = np.flatnonzero(extra[:channels] < np.inf)
        used = np.append(centre, channels + np.flatnonzero(extra[channels:] < 1)[:most])
        given = (
            (root @ root.T)[np.ix_(used, used)],
            extra[used],
            (values[site + offsets] - mean)[used],
        )
        for k, channel in enumerate(centre):
            trusted = np.count_nonzero(np.delete(extra[used], k) < 1)
            assert_allclose(results[channel], [*naive.left_out(*given, k), trusted], 1e-6, 1e-8)
