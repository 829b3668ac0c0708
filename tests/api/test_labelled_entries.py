"""Frames of labels in `solve`, `predict`, `interval` and `top`."""

from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ltrnn_numba import load, solve
from ltrnn_numba._api.growth import for_labels
from ltrnn_numba._model import ranking
from ltrnn_numba._model.tensor import parts_of

KEYS = ["user", "film"]


def made_up(users=60, films=40, seed=0):
    rng = np.random.default_rng(seed)
    u, v = rng.normal(size=(users, 2)), rng.normal(size=(films, 2))
    truth = 3 + u[:, :1] + v[:, 0] + u[:, 1:] * v[:, 1]
    i, j = rng.permutation(np.argwhere(rng.random(truth.shape) < 0.5)).T
    stars = truth[i, j] + rng.normal(0, 0.1, len(i))
    return pd.DataFrame({"user": [f"u{k}" for k in i], "film": 10 * j + 5, "stars": stars}), truth


RATINGS, TRUTH = made_up()
IDX = np.column_stack([RATINGS.user.str[1:].astype(int), RATINGS.film // 10])


@pytest.fixture(scope="module")
def model():
    return solve(RATINGS[KEYS], RATINGS.stars)


def test_labels_are_in_natural_order_and_give_the_model_of_their_indices(model):
    assert [*model.labels] == KEYS and model.shape == TRUTH.shape
    assert model.labels["user"].tolist() == [f"u{k}" for k in range(60)]
    assert model.labels["film"].tolist() == [*range(5, 400, 10)]
    plain = solve(pd.DataFrame(IDX), RATINGS.stars, TRUTH.shape)
    assert plain.labels is None
    assert np.array_equal(model.predict(RATINGS[KEYS]), plain.predict(pd.DataFrame(IDX)))
    assert np.array_equal(model.interval(RATINGS[KEYS]), plain.interval(IDX))
    assert np.array_equal(model.predict(IDX), plain.predict(IDX))


@pytest.mark.parametrize(
    "form",
    [
        lambda x: pl.from_pandas(x[KEYS]),
        lambda x: pa.Table.from_pandas(x[KEYS], preserve_index=False),
        lambda x: x[KEYS].astype("category"),
        lambda x: x[KEYS].astype({"user": object, "film": float}),
        lambda x: x[KEYS].convert_dtypes().set_index(x.index[::-1]),
    ],
)
def test_other_frames_give_the_same(model, form):
    other = solve(form(RATINGS), RATINGS.stars.to_numpy())
    assert all(map(np.array_equal, other.labels.values(), model.labels.values()))
    assert np.array_equal(other.predict(RATINGS), model.predict(form(RATINGS)))
    assert np.array_equal(
        *(x.top({"user": "u3"}, exclude=form(RATINGS))[0] for x in (other, model))
    )


def test_columns_are_found_by_name_or_else_by_position(model):
    wanted = model.predict(IDX)
    assert np.array_equal(model.predict(RATINGS[["stars", "film", "user"]]), wanted)
    assert np.array_equal(model.predict(RATINGS[KEYS].set_axis(["a", "b"], axis=1)), wanted)
    assert np.array_equal(model.predict(RATINGS[KEYS].astype(str)), wanted)
    assert model.predict(RATINGS[:0]).shape == (0,)
    for wrong in (RATINGS[["user"]], RATINGS[["film", "stars"]]):
        with pytest.raises(ValueError, match=r"idx must have the columns \['user', 'film'\]"):
            model.predict(wrong)


def test_an_unknown_label_gets_the_other_axis_and_a_wider_interval(model):
    films = model.labels["film"]
    new, old = (pd.DataFrame({"user": user, "film": films}) for user in ("nobody", "u1"))
    assert model.predict(new) == pytest.approx(TRUTH.mean(axis=0), abs=0.25)
    (low, high), known = model.interval(new), model.interval(old)
    assert (high - low > 3 * (known[1] - known[0])).all()
    assert np.mean((low <= TRUTH) & (high >= TRUTH)) == pytest.approx(0.9, abs=0.04)
    both = pd.DataFrame({"user": [None, "u1"], "film": [-1, 15]})
    assert model.predict(both) == pytest.approx([TRUTH.mean(), TRUTH[1, 1]], abs=0.3)


def test_an_unknown_label_keeps_to_a_declared_kind():
    codes = np.where(RATINGS.film % 20 == 5, 2, 9) * (RATINGS.user != "u0")
    model = solve(RATINGS[KEYS], codes, kinds="class")
    assert model.predict(pd.DataFrame({"user": "new", "film": [5, 15]})).tolist() == [2, 9]


def test_bounds_may_name_a_label():
    model = solve(RATINGS[KEYS], RATINGS.stars, bounds={"u3": (0, TRUTH[3].mean() + 0.5)})
    assert model.to_dense()[3].max() == TRUTH[3].mean() + 0.5 < model.to_dense().max()


def test_times_and_codes_keep_their_type_in_a_saved_model(tmp_path):
    days = pd.Timestamp("2024-03-01", tz="Europe/Oslo") + pd.to_timedelta(IDX[:, 1], "D")
    frame = pd.DataFrame({"code": [f"{k:03}" for k in IDX[:, 0]], "day": days})
    (model := solve(frame, RATINGS.stars)).save(tmp_path / "model.npz")
    for fit in (model, load(tmp_path / "model.npz")):
        assert fit.labels["code"][7] == "007"
        assert fit.labels["day"][0] == np.datetime64("2024-02-29T23:00")
        for form in (frame, pl.from_pandas(frame), frame.assign(day=days.tz_convert("UTC"))):
            assert np.array_equal(fit.predict(form), model.predict(IDX))
        best = fit.top({"code": "007"}, 1)[0][0]
        assert fit.top({"day": best}, 60)[1].max() >= fit.top({"code": "007"}, 1)[1][0]
        assert fit.top({"day": best}, 1)[1] == model.to_dense()[:, TRUTH[7].argmax()].max()


def test_dates_match_in_any_spelling():
    frame = pd.DataFrame(
        {"user": RATINGS.user, "day": [date(2024, 1 + j // 20, 1 + j % 20) for j in IDX[:, 1]]}
    )
    model = solve(frame, RATINGS.stars, beta=50)
    for days in (pd.to_datetime(frame.day), frame.day.astype(str)):
        assert np.array_equal(model.predict(frame.assign(day=days)), model.predict(IDX))


def test_a_model_that_the_command_saved_works_by_label(command, model):
    RATINGS.to_csv("ratings.csv", index=False)
    command("complete ratings.csv --model saved.npz --terms none --smooth none")
    saved = load("saved.npz")
    assert [*saved.labels] == KEYS
    assert all(map(np.array_equal, saved.labels.values(), model.labels.values()))
    assert np.array_equal(saved.predict(RATINGS[KEYS]), saved.predict(IDX))
    assert np.array_equal(saved.predict(pd.DataFrame(IDX)), saved.predict(IDX))
    assert saved.top({"user": "u3"}, 1)[0] == 10 * saved.to_dense()[3].argmax() + 5


def test_the_command_predicts_from_a_frames_model_and_takes_new_keys(command, model):
    late = RATINGS.user.isin(["u3", "u17"]) | (RATINGS.film == 15)
    solve(RATINGS[~late][KEYS], RATINGS.stars[~late], terms=None).save("old.npz")
    RATINGS.to_csv("ratings.csv", index=False)
    command("complete ratings.csv --model new.npz --warm-start old.npz")
    assert np.std(load("new.npz").to_dense() - TRUTH) < 0.12
    old, start = load("old.npz"), for_labels(load("old.npz"), parts_of(model).origin.labels)
    assert np.array_equal(start.predict(IDX[~late]), old.predict(RATINGS[~late]))
    model.save("model.npz")
    command("predict model.npz ratings.csv -o out.csv")
    assert pd.read_csv("out.csv").stars.to_numpy() == pytest.approx(model.predict(IDX))


def test_new_labels_follow_those_of_a_warm_start():
    late = RATINGS.user.isin(["u3", "u17"]) | (RATINGS.film == 15)
    old = solve(RATINGS[~late][KEYS], RATINGS.stars[~late])
    new = solve(RATINGS[KEYS[::-1]], RATINGS.stars, warm_start=old)
    assert new.labels["user"][-2:].tolist() == ["u3", "u17"] and new.labels["film"][-1] == 15
    wanted = pd.DataFrame({"user": "u17", "film": range(5, 400, 10)})
    assert new.predict(wanted) == pytest.approx(TRUTH[17], abs=0.4)


@pytest.mark.parametrize("at_once", [7, 1000])
def test_top_is_the_sorted_fibre_without_what_is_excluded(model, monkeypatch, at_once):
    monkeypatch.setattr(ranking, "_CELLS_AT_ONCE", at_once)
    row, seen = model.to_dense()[3], IDX[IDX[:, 0] == 3, 1]
    order = [j for j in np.argsort(-row) if j not in seen]
    for exclude in (RATINGS[KEYS], RATINGS, IDX, RATINGS[RATINGS.user == "u3"][["film"]]):
        films, values = model.top({"user": "u3"}, 5, exclude=exclude)
        assert films.tolist() == [10 * j + 5 for j in order[:5]]
        assert values == pytest.approx(row[order[:5]])
    assert len(model.top({0: "u3"}, 99, exclude=RATINGS)[0]) == len(order)
    assert model.top({"user": "new"}, 1, exclude=RATINGS)[0] == 10 * TRUTH.mean(axis=0).argmax() + 5


@pytest.mark.slow
def test_top_builds_no_tensor():
    shape = (10**6, 50, 10**9)
    with pytest.warns(UserWarning, match="no observation"):
        model = solve([[5, j, 9] for j in range(50)], np.arange(50.0), shape, beta=1e4)
    assert model.top({0: 5, -1: 9}, 3)[0].tolist() == [49, 48, 47]
    with pytest.raises(ValueError, match=r"fixed\[0\] must be an index from 0 to 999999"):
        model.top({0: -1, 2: 9})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.top({"user": "u1", "film": 1}), "leave an axis"),
        (lambda m: m.top({"user": "u1", 0: "u2"}), "name none twice"),
        (lambda m: m.top({"item": 5}), "names the axis 'item'"),
        (lambda m: m.top("u1"), "fixed must be a dict"),
        (lambda m: m.top({"user": [["u1"]]}), "one label"),
        (lambda m: m.top({"user": "u1"}, 0), "k must be at least 1"),
        (lambda m: m.top({"user": "u1"}, exclude=[[0, 99]]), "exclude row 0"),
        (lambda m: m.top({"user": "u1"}, exclude=RATINGS[["user"]]), "exclude must have"),
        (lambda m: solve(RATINGS[KEYS]), "needs vals"),
        (lambda m: solve(IDX, RATINGS.stars), "needs shape"),
        (lambda m: solve(RATINGS[KEYS][:0], []), "some rows"),
        (lambda m: solve(RATINGS[["user", "user"]], RATINGS.stars), "two columns of one name"),
        (lambda m: solve(RATINGS[KEYS].shift(), RATINGS.stars), "column 'user', row 0"),
        (lambda m: solve(RATINGS[KEYS].iloc[[0, 0]], [1, 2]), r"duplicate of row 0, cell \['u"),
        (lambda m: solve(RATINGS[KEYS], RATINGS.stars[1:]), "one value per row"),
    ],
)
def test_bad_input_is_named(model, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(model)
