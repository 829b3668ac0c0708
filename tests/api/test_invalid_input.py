"""Mistakes get a clear error, and odd but valid input gets the right answer."""

import re
import tracemalloc

import numpy as np
import pytest

from ltrnn_numba import Smoothing, complete, solve

from ..problems import entries, low_rank

TENSOR, OBSERVED = low_rank((6, 7, 5), noise=0.1)
IDX, VALS, SHAPE = entries(TENSOR, OBSERVED)


@pytest.fixture(scope="module")
def model():
    return solve(IDX, VALS, SHAPE)


def changed(array, at, value):
    array = array.astype(np.result_type(array, value))
    array[at] = value
    return array


BAD_INDICES = {
    "idx row 4 is [0, -1": changed(IDX, (4, 1), -1),
    "idx row 3 is [6,": changed(IDX, (3, 0), 6),
    "idx must hold whole numbers, but row 2": changed(IDX, (2, 2), 1.5),
    "idx must hold whole numbers, but row 5": changed(IDX, (5, 2), np.nan),
    "idx row 1 is [1e+30": changed(IDX, (1, 0), 1e30),
    "idx row 6 is [18446744073709551615": changed(IDX.astype(np.uint64), (6, 0), 2**64 - 1),
    "pass idx - 1": IDX + 1,
    "pass idx.T": IDX.T,
    "idx must have shape (n, 3)": IDX[:, :2],
    "idx must hold integers, got booleans": IDX > 0,
    "idx must be a rectangular array": [[0, 0, 0], [1, 1]],
    "idx must hold real numbers": IDX.astype(str),
}


@pytest.mark.parametrize("message", BAD_INDICES)
def test_bad_indices(message, model):
    for call in (lambda idx: solve(idx, VALS, SHAPE), model.predict):
        with pytest.raises((ValueError, TypeError), match=re.escape(message)):
            call(BAD_INDICES[message])


BAD_ARGUMENTS = {
    "are arguments swapped": (VALS, IDX, SHAPE),
    "shape must be a sequence of integers, got an array": (IDX, SHAPE, VALS),
    "vals must have one value per row": (IDX, VALS[1:], SHAPE),
    "no entries": ([], [], SHAPE),
    "vals must be finite, but row 7 is nan": (IDX, changed(VALS, 7, np.nan), SHAPE),
    "vals must be finite, but row 8 is -inf": (IDX, changed(VALS, 8, -np.inf), SHAPE),
    "idx is complex (first at row 9)": (changed(IDX, (9, 0), 1j), VALS, SHAPE),
    "vals is masked at row 0": (IDX, np.ma.masked_equal(VALS, VALS[0]), SHAPE),
    "shape must hold lengths from 1": (IDX, VALS, (6, 0, 5)),
    "shape must be a sequence of integers, got 6": (IDX, VALS, 6),
    "the limit is 2**63 - 1": (np.zeros((1, 8), int), [1.0], (10**5,) * 8),
}


@pytest.mark.parametrize("message", BAD_ARGUMENTS)
def test_bad_arguments(message):
    with pytest.raises((ValueError, TypeError), match=re.escape(message)):
        solve(*BAD_ARGUMENTS[message])


@pytest.mark.parametrize(
    ("name", "values"),
    {
        "beta": [0, -1, np.nan, np.inf, "1", True],
        "method": ["fast", None],
        "unfoldings": ["train"],
        "d": [0, 3, 1.5],
        "reshape": [(6, 7, 4), (4, 4), (0, 5), "best", 5, (-6, -7, 5)],
        "smooth": [(1, 1), (1, -1, 1), (1, np.nan, 1), "yes", 2.0, Smoothing((1, 1, 1), order=9)],
        "max_rank": [0, 2.5],
        "tol": [-1, np.nan],
        "max_iter": [0],
        "max_time": [0],
        "duplicates": ["sum"],
        "center": ["no"],
        "warm_start": ["model.npz"],
        "callback": [3],
        "seed": [-1, 0.5],
        "rank": [3],
    }.items(),
)
def test_bad_options_are_named(name, values):
    for value in values:
        with pytest.raises((ValueError, TypeError), match=name):
            solve(IDX, VALS, SHAPE, **{name: value})
        with pytest.raises((ValueError, TypeError), match=name):
            complete(TENSOR, OBSERVED, **{name: value})


@pytest.mark.parametrize("matrix", [np.eye(4), -np.eye(6), np.tri(6), np.full((6, 6), np.nan)])
def test_bad_covariance(matrix):
    with pytest.raises(ValueError, match="covariance for axis 0"):
        solve(IDX, VALS, SHAPE, smooth=Smoothing((0, 0, 0), covariances={0: matrix}))


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


ORDER = np.random.default_rng(0).permutation(len(VALS))
FORMS = {
    "lists": (IDX.tolist(), VALS.tolist()),
    "int32": (IDX.astype(np.int32), VALS),
    "uint8": (IDX.astype(np.uint8), VALS),
    "floats": (IDX.astype(float), VALS),
    "big-endian": (IDX.astype(">i8"), VALS.astype(">f8")),
    "nonzero": (np.nonzero(OBSERVED), VALS),
    "read-only": (read_only(IDX), read_only(VALS)),
    "strided": (np.asfortranarray(np.repeat(IDX, 2, axis=0))[::2], np.repeat(VALS, 2)[::2]),
    "shuffled": (IDX[ORDER], VALS[ORDER]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_bits(form, model):
    idx, vals = FORMS[form]
    before = np.array(idx), np.array(vals)
    assert np.array_equal(solve(idx, vals, np.array(SHAPE)).to_dense(), model.to_dense())
    np.testing.assert_allclose(model.predict(idx), vals, atol=1.0)
    assert np.array_equal(idx, before[0]) and np.array_equal(vals, before[1])


def test_predict_no_cells(model):
    assert model.predict([]).shape == model.predict(np.empty((0, 3), int)).shape == (0,)


def test_duplicates():
    idx, vals = [[0, 0], [1, 1], [0, 1], [0, 0]], [1.0, 5.0, 4.0, 3.0]
    with pytest.raises(ValueError, match=r"row 3 is a duplicate of row 0.*duplicates='mean'"):
        solve(idx, vals, (2, 2))
    for rule, expected in (("mean", 2), ("last", 3)):
        model = solve(idx, vals, (2, 2), duplicates=rule)
        assert model.predict([[0, 0]]) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("value", [0.0, 0.1, -7e200])
@pytest.mark.parametrize("method", ["block", "paper"])
def test_constants(value, method):
    model = solve(IDX, np.full(len(IDX), value), SHAPE, method=method)
    assert (model.to_dense() == value).all() and model.converged and model.gap == 0
    assert (complete(np.where(OBSERVED, value, np.nan), method=method) == value).all()


@pytest.mark.parametrize("method", ["block", "paper"])
def test_zeros_with_a_radius(method):
    assert not solve(IDX, 0 * VALS, SHAPE, beta=1, method=method).to_dense().any()


@pytest.mark.parametrize("method", ["block", "paper"])
def test_one_entry(method):
    with pytest.warns(UserWarning, match="no observation"):
        centred, bounded = (solve([[1, 2]], [5], (3, 4), beta=b, method=method) for b in (None, 2))
    assert (centred.to_dense() == 5).all()
    assert bounded.predict([[1, 2], [0, 0]]) == pytest.approx([2, 0], abs=1e-5)


def test_axis_of_length_one():
    tensor = np.einsum("i,j,k->ijk", np.linspace(1, 2, 21), [1.0], np.cos(np.arange(4081)))
    model = solve(*entries(tensor, low_rank(tensor.shape, missing=0.3)[1]))
    assert np.linalg.norm(model.to_dense() - tensor) < 0.01 * np.linalg.norm(tensor)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
@pytest.mark.parametrize("beta", [None, 20.0])
def test_units_do_not_matter(scale, beta):
    plain, scaled = (solve(IDX, VALS * s, SHAPE, beta=beta and beta * s) for s in (1, scale))
    np.testing.assert_allclose(scaled.to_dense() / scale, plain.to_dense(), atol=1e-6)
    assert scaled.objective / scale / scale == pytest.approx(plain.objective, rel=1e-5)


def test_an_observed_zero_counts():
    ones = np.ones((4, 4))
    ones[0, 0] = 0
    assert solve(*entries(ones, ones >= 0)).predict([[0, 0]]) == pytest.approx(0, abs=0.01)


def test_empty_slice_is_kept_and_explained():
    observed = OBSERVED.copy()
    observed[:, 6] = False
    with pytest.warns(UserWarning, match=r"1 of 7 on axis 1 \(first: index 6\).*the mean"):
        model = solve(*entries(TENSOR, observed), terms=None)
    np.testing.assert_allclose(model.to_dense()[:, 6], TENSOR[observed].mean())


@pytest.mark.parametrize("shape", [(15000, 15000, 10000), (10**4,) * 8])
@pytest.mark.filterwarnings("ignore:some slices")
@pytest.mark.slow
def test_vast_shape_takes_little_memory(shape):
    rng = np.random.default_rng(0)
    idx, vals = rng.integers(0, shape, (10**4, len(shape))), rng.normal(3, 1, 10**4)
    tracemalloc.start()
    model = solve(idx, vals, shape, terms=None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500e6
    assert model.predict(rng.integers(0, shape, (5, len(shape)))) == pytest.approx(3, abs=0.2)
    with pytest.raises(MemoryError, match="the limit here is"):
        model.to_dense()


def test_seed_repeats_and_spares_the_global_generator():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (solve(IDX, VALS, SHAPE, seed=s).to_dense() for s in (3, 3, 4))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002
