"""Each kernel against its naive NumPy twin."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ltrnn_numba import Smoothing
from ltrnn_numba._kernels import dense, descent, filters, threads
from ltrnn_numba._kernels.index import counts_of
from ltrnn_numba._ring import factors as pairs
from ltrnn_numba._ring.covariance import Smoother, SmoothnessPrior
from ltrnn_numba._ring.dense_matrix import DenseMatrix
from ltrnn_numba._ring.factors import Pair
from ltrnn_numba._ring.sparse_matrix import SparseMatrix
from ltrnn_numba._ring.unfoldings import Mode, make_layout

from .. import naive

shapes = st.lists(st.integers(1, 7), min_size=2, max_size=5).map(tuple)
seeds = st.integers(0, 2**32 - 1)
widths = st.sampled_from([8, 16, 24, 32, 56, 72])
close = np.testing.assert_allclose


@pytest.fixture(autouse=True, params=["kernels", "serial", "shortcuts"])
def on_small_blocks(request, monkeypatch):
    """Small blocks usually go to NumPy, which would leave the kernels untested."""
    if request.param == "shortcuts":
        with threads.threads_for((1,)):
            yield
        return
    monkeypatch.setattr(dense, "_SMALL_PRODUCT", 1)
    monkeypatch.setattr(descent, "SMALL", 1)
    with threads.at_most_threads(1) if request.param == "serial" else contextlib.nullcontext():
        yield


@given(shapes, seeds, st.data())
def test_rows_and_columns_match_a_column_major_unfolding(shape, seed, data):
    layout = make_layout(shape, None, "ring", data.draw(st.integers(1, len(shape) - 1)))
    tensor = np.random.default_rng(seed).random(shape)
    idx = np.argwhere(tensor < 2)
    for rows, cols, _ in layout.unfoldings:
        row, col = (layout.index(idx, layout.strides(modes)) for modes in (rows, cols))
        assert np.array_equal(naive.unfold(tensor, rows, cols)[row, col], tensor.ravel())


@pytest.mark.parametrize("reshape", [(2, 3, 4, 5), (4, 30), (120,), (3, 2, 2, 2, 5)])
def test_reshape_is_column_major(reshape):
    tensor = np.arange(120.0).reshape(6, 20)
    layout = make_layout(tensor.shape, reshape, "ring", None)
    digits = tuple(layout.index(np.argwhere(tensor >= 0), {m: 1}) for m in range(len(reshape)))
    assert np.array_equal(tensor.reshape(reshape, order="F")[digits], tensor.ravel())


def check_operator(shape, density, width, seed):
    rng = np.random.default_rng(seed)
    observed = rng.random(shape) < density
    observed.flat[0] = True
    shape = observed.size // shape[-1], shape[-1]
    cell = tuple(np.ascontiguousarray(np.nonzero(observed.reshape(shape))))
    order, values = rng.permutation(shape[0]), rng.standard_normal(observed.sum())
    op = (
        DenseMatrix(*cell, shape, 1.7)
        if threads.is_small()
        else SparseMatrix(*cell, shape, 1.7, order)
    )
    matrix = np.zeros(shape)
    matrix[cell] = op.weight * values
    (u, v), (du, dv) = ([rng.standard_normal((n, width)) for n in shape] for _ in range(2))

    both = Pair(np.empty_like(u), np.empty_like(v))
    op.products(values, Pair(u, v), both)
    for got in (both.tall, op.times(values, v)):
        close(got, matrix @ v, atol=1e-9)
    for got in (both.short, op.transposed_times(values, u)):
        close(got, matrix.T @ u, atol=1e-9)
    ordered, x, y = op.order(values), u[:, 0].copy(), v[:, 0].copy()
    close(op.times_vector(ordered, y), matrix @ y, atol=1e-9)
    close(op.transposed_times_vector(ordered, x), matrix.T @ x, atol=1e-9)

    (rebuilt, atom), line = np.ones((2, len(values))), np.ones((len(values), 2))
    op.add_entries(Pair(u, v), rebuilt, 2.0)
    op.add_atom(Pair(x, y), atom, 3.0)
    op.add_line(Pair(u, v), Pair(du, dv), line)
    close(rebuilt, 1 + 2 * op.weight * (u @ v.T)[cell], atol=1e-9)
    close(atom, 1 + 3 * op.weight * np.outer(x, y)[cell], atol=1e-9)
    close(line[:, 0], 1 + op.weight * (du @ v.T + u @ dv.T)[cell], atol=1e-9)
    close(line[:, 1], 1 + op.weight * (du @ dv.T)[cell], atol=1e-9)


@given(shapes, st.floats(0.05, 1), widths, seeds)
def test_operator_matches_a_dense_matrix(shape, density, width, seed):
    check_operator(shape, density, width, seed)


def test_operator_with_several_chunks_bands_and_tiles():
    check_operator((2300, 2100), 0.06, 40, 0)


@pytest.mark.parametrize("width", [8, 16, 24, 40])
def test_single_precision_agrees_with_double(width):
    rng, shape, found = np.random.default_rng(0), (300, 50), {}
    cell = np.nonzero(rng.random(shape) < 0.3)
    op = SparseMatrix(*map(np.array, cell), shape, 1.7, rng.permutation(300))
    values, diagonal = rng.normal(size=len(cell[0])), rng.random((300, width))
    blocks = [rng.normal(size=(n, width)) for n in shape * 2]
    for dtype in (np.float32, np.float64):
        u, v, du, dv = (x.astype(dtype) for x in blocks)
        both, rebuilt = Pair(np.empty_like(u), np.empty_like(v)), np.zeros(len(values))
        op.products(values, Pair(u, v), both)
        op.add_entries(Pair(u, v), rebuilt)
        op.add_line(Pair(u, v), Pair(du, dv), line := np.zeros((len(values), 2), dtype))
        dense_results = dense.cross(u, du), dense.multiply(u, v[:width]), descent.column_dots(u, du)
        sums = descent.descent(both.tall, u, 0.3, diagonal.astype(dtype), 0.7, du)
        found[dtype] = *both, rebuilt, line, *dense_results, sums, du
    for single, double in zip(*found.values(), strict=True):
        close(single, double, atol=1e-5 * np.abs(double).max())


@given(st.sampled_from([5, 70_000]), st.lists(st.integers(1, 9), min_size=1, max_size=4), seeds)
def test_counts_of_each_column(count, limits, seed):
    numbers = np.random.default_rng(seed).integers(limits, size=(count, len(limits)))
    for column, limit, counts in zip(numbers.T, limits, counts_of(numbers, limits), strict=True):
        assert counts.tolist() == [np.sum(column == value) for value in range(limit)]


@given(st.integers(1, 600), st.integers(1, 40), widths, seeds)
def test_dense_products(rows, inner, width, seed):
    rng = np.random.default_rng(seed)
    a, b, c = (rng.standard_normal(s) for s in ((rows, inner), (inner, width), (rows, width)))
    close(dense.multiply(a, b), a @ b, atol=1e-10)
    close(dense.cross(a, c), a.T @ c, atol=1e-10)
    close(descent.column_dots(c, 2 * c), 2 * (c * c).sum(axis=0))


@given(st.integers(1, 50), widths, seeds)
def test_descent_passes(rows, width, seed):
    rng = np.random.default_rng(seed)
    pull, factor, old, step = rng.standard_normal((4, rows, width))
    diagonal = rng.random((rows, width))
    gradient = pull - 0.3 * factor
    scaled, out = gradient / (diagonal + 0.7), old.copy()
    sums = descent.descent(pull, factor, 0.3, diagonal, 0.7, out)
    close(out, scaled)
    close(sums, [np.sum(gradient * scaled), np.sum(gradient * old)], atol=1e-9)

    direction = scaled + 0.5 * step
    sums = descent.conjugate(scaled, 0.5, factor, step)
    close(sums, [np.sum(direction * factor), np.sum(direction**2)], atol=1e-9)
    descent.add_scaled(step.ravel(), 2.0, factor.ravel())
    close(step, direction + 2 * factor, atol=1e-12)

    mask = (rng.random(rows) < 0.7).astype(float)
    r, a, b = rng.standard_normal((3, rows))
    am, bm, line = a * mask, b * mask, np.column_stack([a, b])
    close(descent.moments(r, line, mask), [r @ am, r @ bm, am @ am, am @ bm, bm @ bm], atol=1e-9)
    moved = r - 0.5 * am - 0.25 * bm
    descent.advance(r, 0.5, line, mask)
    close(r, moved, atol=1e-12)
    assert not line.any()


@given(st.integers(1, 20), widths, st.booleans(), seeds)
def test_recursive_filter(length, width, backward, seed):
    rng = np.random.default_rng(seed)
    x, (gain, carry) = rng.standard_normal((3, length, width)), rng.random((2, length))
    order = range(length)[::-1] if backward else range(length)
    carry[order[0]] = 0
    expected, before = np.empty_like(x), 0.0
    for i in order:
        expected[:, i] = before = gain[i] * x[:, i] + carry[i] * before
    filters.sweep(x.ravel(), width, gain, carry, backward)
    close(x, expected, atol=1e-12)


def smoother_matrices(smoothing, sizes):
    smoother = Smoother(
        SmoothnessPrior(smoothing), [Mode(k, 1, size) for k, size in enumerate(sizes)]
    )
    identity = pairs.block(np.eye(np.prod(sizes)))
    return smoother, *(smoother.apply(identity, t)[:, : len(identity)] for t in (False, True))


@pytest.mark.parametrize("sizes", [(9,), (300,), (5, 7), (2, 290)])
def test_first_order_smoothing_is_the_exponential_correlation(sizes):
    _, root, _ = smoother_matrices(Smoothing([2.5] * len(sizes)), sizes)
    expected = np.ones((1, 1))
    for size in sizes:
        expected = np.kron(expected, naive.exponential_root(size, 2.5))
    close(root @ root.T, expected @ expected.T, atol=1e-9)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("length", [3.0, 30.0])
def test_smoothing_is_the_same_with_no_kernel(length, transposed, monkeypatch):
    smoother = Smoother(
        SmoothnessPrior(Smoothing([2.0, length], order=2)), [Mode(0, 1, 2), Mode(1, 1, 700)]
    )
    x, found = np.random.default_rng(0).standard_normal((2800, 8)), []
    for small in (False, True):
        monkeypatch.setattr(threads._this, "is_small", small)
        found.append(smoother.apply(x, transposed))
    close(*found, atol=1e-10)


@pytest.mark.parametrize("sizes", [(6, 7), (3, 270), (2, 700)])
@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize("isotropic", [False, True])
def test_smoothing_has_its_transpose_and_a_variance_near_one(sizes, order, isotropic):
    smoothing = Smoothing([2.0, 3.0], order=order, isotropic=isotropic)
    smoother, root, transposed = smoother_matrices(smoothing, sizes)
    close(transposed, root.T, atol=1e-10)
    assert np.mean((root**2).sum(axis=1)) == pytest.approx(1, rel=0.1)
    assert smoother.gain.mean() == pytest.approx(1, rel=0.1)


@given(st.integers(1, 30), st.integers(1, 30), st.integers(1, 20), seeds)
def test_balancing_keeps_the_product_and_finds_its_singular_values(rows, cols, rank, seed):
    rng = np.random.default_rng(seed)
    u, v = (pairs.block(rng.standard_normal((n, rank))) for n in (rows + cols, cols))
    balanced = pairs.balanced(Pair(u, v))
    close(balanced.tall @ balanced.short.T, u @ v.T, atol=1e-7)
    assert pairs.atom_sizes(balanced).sum() == pytest.approx(np.linalg.norm(u @ v.T, "nuc"), 1e-5)


@given(st.integers(1, 20), st.floats(1e-3, 20), seeds)
def test_shrinking_is_the_projection(count, radius, seed):
    sizes = np.random.default_rng(seed).random(count)
    close(
        pairs.project_to_l1_ball(sizes, np.ones(count), radius),
        naive.project_sum(sizes, radius),
        atol=1e-12,
    )
