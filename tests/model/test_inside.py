"""`Model.factors`, `suggest` and `top` with lists of labels or several open axes."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import tensorly

from ltrnn_numba import Model, complete, load, plots, solve
from ltrnn_numba._model import ranking
from ltrnn_numba._model.fibres import Fibres, along
from ltrnn_numba._model.tensor import parts_of
from ltrnn_numba._model.terms.cores import Cores, CoreSpec, axis_offsets, blank_table
from ltrnn_numba._model.terms.tabulated import Tabulated

from ..problems import entries, rms


def planted(shape, rank, share, seed=0):
    rng = np.random.default_rng(seed)
    factors = [rng.normal(size=(size, rank)) for size in shape]
    tensor = tensorly.cp_to_tensor((2.0 ** -np.arange(rank), factors))
    return tensor, rng.random(shape) < share, factors


def with_random_cores(model, form):
    """Return `model` with cores of this `form`, and effects on its second axis, added."""
    parts, rng = parts_of(model), np.random.default_rng(0)
    keys = tuple(map(np.arange, model.shape))
    table = blank_table(form, axis_offsets(keys)[-1], 3)
    table[..., : form.size + 1] = rng.normal(size=table[..., : form.size + 1].shape)
    cores = Cores(model.shape, form, keys, table, np.zeros((len(keys), form.width)), 1.0, 0.5)
    effects = rng.normal(size=[n if k == 1 else 1 for k, n in enumerate(model.shape)])
    return Model(parts._replace(terms=(*parts.terms, cores, Tabulated(model.shape, effects))))


@pytest.fixture(scope="module")
def cube():
    tensor, observed, factors = planted((14, 12, 16), 2, 0.85)
    return solve(*entries(tensor, observed), terms=None), tensor, observed, factors


@pytest.fixture(scope="module")
def ratings():
    tensor, observed, _ = planted((30, 25), 2, 0.6)
    users, films = np.nonzero(observed)
    frame = pd.DataFrame({"user": [f"u{k}" for k in users], "film": 100 + films})
    return solve(frame, (3 + 2 * tensor[observed]).clip(1, 5), terms=None, bounds=(1, 5)), frame


@pytest.mark.slow
def test_factors_have_the_planted_rank_and_columns(cube):
    _, tensor, _, factors = cube
    observed = np.random.default_rng(1).random(tensor.shape) < 0.3
    sizes, matrices = solve(*entries(tensor, observed)).factors()
    assert len(sizes) == 2 and sizes[0] > sizes[1]
    for found, true in zip(matrices, factors, strict=True):
        np.testing.assert_allclose(
            np.abs(found.T @ true / np.linalg.norm(true, axis=0)).max(axis=0), 1, atol=1e-3
        )


def test_tensorly_takes_the_factors(cube):
    model = cube[0]
    sizes, matrices = result = model.factors(3)
    assert rms(tensorly.cp_to_tensor(result) - model.to_dense()) < 1.5 * model.held_out_error
    np.testing.assert_allclose([np.linalg.norm(x, axis=0) for x in matrices], 1)
    assert (np.diff(sizes) <= 0).all() and all((x.max(0) > -x.min(0)).all() for x in matrices[1:])
    figure = plots.factors(result)
    np.testing.assert_allclose(figure.axes[2].lines[1].get_ydata(), matrices[2][:, 1])


def test_factors_of_a_matrix_are_its_singular_vectors(ratings):
    sizes, (left, _) = ratings[0].factors(2)
    u, s, _ = np.linalg.svd(ratings[0].to_dense())
    np.testing.assert_allclose(sizes, s[:2], rtol=1e-3)
    np.testing.assert_allclose(np.abs(np.sum(left * u[:, :2], axis=0)), 1, atol=1e-3)
    assert [axes.get_xlabel() for axes in plots.factors(ratings[0], 2).axes] == ["user", "film"]


def test_a_column_in_small_units_keeps_its_component():
    rng = np.random.default_rng(0)
    truth = np.repeat(rng.normal(size=(300, 2)), 2, axis=1) * [1e4, 2e4, 1e-2, 3e-2]
    given = pd.DataFrame(truth).mask(np.eye(4, dtype=bool)[rng.integers(4, size=300)])
    rebuilt = tensorly.cp_to_tensor(complete(given, return_model=True)[1].factors())
    assert rms((rebuilt - truth) / truth.std(axis=0)) < 0.1


def test_factors_need_no_dense_tensor():
    with pytest.warns(UserWarning, match="no observation"):
        small = solve([[0] * 12], [1.0], (10,) * 12, terms=None)
    model = with_random_cores(small, CoreSpec(0, True))
    sizes, matrices = model.factors(1)
    assert [x.shape for x in matrices] == [(10, 1)] * 12 and np.isfinite(sizes).all()


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize(
    "form", [CoreSpec(3, True), CoreSpec(2, False), CoreSpec(2, True, "binary")]
)
def test_the_product_gives_each_fibre_up_to_a_constant(cube, form, axis):
    parts, cells = parts_of(with_random_cores(cube[0], form)), np.array([[1, 2, 3], [5, 0, 9]])
    idx = along(cells, axis, np.arange(parts.shape[axis])).reshape(-1, 3)
    expected = sum(term.at(idx) for term in parts.terms).reshape(2, -1)
    assert np.ptp(Fibres(parts, axis).through(cells) - expected, axis=1).max() < 1e-4


def test_top_for_a_list_is_that_for_each_label(ratings):
    model, frame = ratings
    users = [*model.labels["user"], "new", "u3"]
    for k, exclude in ((3, None), (3, frame), (12, frame), (99, frame[["film"]][:2])):
        best, values = model.top({"user": users}, k, exclude=exclude)
        for user, row, row_values in zip(users, best, values, strict=True):
            expected, expected_values = model.top({"user": user}, k, exclude=exclude)
            count = len(expected)
            assert [*row[:count]] == [*expected] and all(x is None for x in row[count:])
            np.testing.assert_allclose(
                row_values, np.append(expected_values, [np.nan] * (len(row) - count))
            )
    assert model.top({"user": []})[1].shape == (0, 10)


def test_top_with_several_open_axes_gives_whole_cells(cube, ratings):
    model, _, observed, _ = cube
    dense = np.where(observed, -np.inf, model.to_dense())
    cells, values = model.top({}, 4, exclude=np.nonzero(observed))
    np.testing.assert_allclose([values, dense[tuple(cells.T)]], [np.sort(dense, None)[:-5:-1]] * 2)
    cells, values = model.top({1: [2, 7]}, 1, exclude=np.argwhere(observed))
    assert cells.shape == (2, 1, 3) and cells[:, 0, 1].tolist() == [2, 7]
    np.testing.assert_allclose(values[:, 0], dense[:, [2, 7]].max(axis=(0, 2)))
    frame, values = ratings[0].top({}, 3)
    np.testing.assert_allclose(ratings[0].predict(frame), values)


def test_top_passes_over_an_empty_column():
    table = pd.DataFrame(planted((40, 3), 1, 1)[0]).assign(empty=np.nan)
    with pytest.warns(UserWarning):
        model = complete(table, terms=None, return_model=True)[1]
    assert model.top({}, 1)[1] == np.nanmax(model.to_dense())


def test_the_search_of_a_large_tensor_finds_what_listing_its_cells_does(monkeypatch):
    with pytest.warns(UserWarning, match="no observation"):
        model = with_random_cores(solve([[0] * 5], [1.0], (8,) * 5, terms=None), CoreSpec(2, True))
    expected = model.top({}, 1)[0]
    monkeypatch.setattr(ranking, "_MOST_ENUMERATED", 10)
    monkeypatch.setattr(ranking, "_CELLS_AT_ONCE", 500)
    np.testing.assert_array_equal(model.top({}, 1)[0], expected)


def test_suggest_goes_where_the_entries_are_few(tmp_path):
    tensor, observed, _ = planted((30, 20), 2, 0.8)
    observed[:3, 1:] = False
    observed[:3, 0] = True
    model = solve(*entries(tensor, observed), terms=None)
    cells = model.suggest(3, exclude=scipy.sparse.coo_array(observed))
    assert sorted(cells[:, 0]) == [0, 1, 2] and not observed[tuple(cells.T)].any()
    model.save(tmp_path / "model.npz")
    np.testing.assert_array_equal(
        load(tmp_path / "model.npz").suggest(3, exclude=np.argwhere(observed)), cells
    )


def test_suggest_keeps_to_among_and_speaks_in_labels(ratings):
    model, frame = ratings
    cells = model.suggest(9, exclude=frame[:3], among=pd.concat([frame[:8]] * 2))
    assert sorted(map(tuple, cells.to_numpy())) == sorted(map(tuple, frame[3:8].to_numpy()))
    assert len(model.suggest(2, exclude=frame, among=frame)) == 0


@pytest.mark.slow
def test_suggested_cells_teach_more_than_random_ones():
    tensor, observed, _ = planted((40, 40), 2, 0.12)
    observed |= np.eye(40, dtype=bool)
    idx, errors = np.argwhere(observed), np.zeros(2)
    for seed in range(6):  # One seed's ratio ranges from 0.3 to 1.3.
        suggested = solve(*entries(tensor, observed), seed=seed).suggest(80, exclude=idx)
        random = np.random.default_rng(seed).permutation(np.argwhere(~observed))[:80]
        for k, more in enumerate((suggested, random)):
            cells = np.vstack([idx, more])
            model = solve(cells, tensor[tuple(cells.T)], tensor.shape, seed=seed)
            errors[k] += rms(model.to_dense() - tensor)
    assert errors[0] < 0.85 * errors[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.factors(0), "rank must be at least 1"),
        (lambda m: m.factors(10**6), "rank must be at most"),
        (lambda m: m.suggest(1.5), "n must be an integer"),
        (lambda m: m.suggest(10**6), "n must be at most"),
        (lambda m: m.suggest(1, among=[[99, 0]]), "among"),
        (lambda m: m.suggest(1, among=pd.DataFrame({"user": ["new"], "film": 100})), "lacks"),
        (lambda m: solve([[0]], [1], (1,)).factors(), "two axes"),
    ],
)
def test_bad_input_is_named(ratings, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(ratings[0])
