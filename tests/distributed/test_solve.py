"""`distributed.solve` on worker processes gives the answer of one process."""

import os
import signal
import subprocess
import sys

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from ltrnn_numba import Interrupted, distributed, load, metrics, solve
from ltrnn_numba.distributed._pool import WorkerLost, WorkerPool

from ..problems import entries, field, low_rank

TENSOR, OBSERVED = low_rank((14, 12, 9, 5), rank=2, missing=0.5, noise=0.3)
IDX, VALS, SHAPE = entries(TENSOR, OBSERVED)
slow = pytest.mark.slow


def chunked(idx, vals, shape, rows=500):
    order = np.random.default_rng(0).permutation(len(vals))
    return da.from_array(idx[order], (rows, 2)), da.from_array(vals[order], rows + 77), shape


def noisy(shape=(40, 30, 20, 10), missing=0.6):
    tensor, observed = low_rank(shape, rank=2, missing=missing, noise=0.3)
    return entries(tensor, observed), np.argwhere(~observed), tensor[~observed]


def assert_same(one, other):
    assert metrics.rse(one.to_dense(), other.to_dense()) < 1e-6
    assert (other.ranks, other.n_iter, other.status) == (one.ranks, one.n_iter, one.status)
    figures = "beta", "objective", "gap", "offset"
    assert [getattr(other, x) for x in figures] == pytest.approx(
        [getattr(one, x) for x in figures], rel=1e-4
    )


@pytest.mark.parametrize(
    "options",
    [
        {"beta": 250},
        pytest.param({"beta": 100, "method": "paper", "tol": 0.01}, marks=slow),
        pytest.param({"beta": 60, "smooth": (2, 2, 2, 0), "center": True}, marks=slow),
        pytest.param({"beta": 40, "unfoldings": "scaled", "bounds": (-1, None)}, marks=slow),
        pytest.param({"beta": 250, "reshape": (2, 7, 12, 9, 5), "d": 1}, marks=slow),
    ],
)
@slow
def test_a_given_beta_gives_the_model_of_one_process(client, options):
    given = entries(field(SHAPE, 1.5) + 3 if "smooth" in options else TENSOR, OBSERVED)
    assert_same(solve(*given, **options), distributed.solve(*chunked(*given), **options))


@slow
def test_a_chosen_beta_is_as_good_and_has_intervals(client, tmp_path):
    given, cells, truth = noisy()
    one, two = solve(*given, terms=None), distributed.solve(*chunked(*given, 20_000), terms=None)
    errors = [np.std(fit.predict(cells) - truth) for fit in (one, two)]
    assert two.converged and errors[1] == pytest.approx(errors[0], rel=0.02)
    assert two.held_out_error == pytest.approx(one.held_out_error, rel=0.02)
    assert two.objective - solve(*given, beta=two.beta, center=True).objective <= two.gap
    two.save(tmp_path / "model.npz")
    low, high = load(tmp_path / "model.npz").interval(cells)
    assert np.mean((low <= truth) & (truth <= high)) == pytest.approx(0.9, abs=0.02)


@slow
def test_whole_fibres_are_held_out_as_such(client):
    tensor, _ = low_rank((40, 30, 25), rank=2, missing=0.5, noise=0.3)
    observed = np.broadcast_to(np.random.default_rng(0).random((40, 30, 1)) < 0.6, tensor.shape)
    model = distributed.solve(*chunked(*entries(tensor, observed), 5000), terms=None)
    assert "whole fibres along axis 2" in repr(model)
    error = np.sqrt(np.mean((model.to_dense() - tensor)[~observed] ** 2))
    assert model.held_out_error == pytest.approx(error, rel=0.3)


@slow
def test_columns_of_a_frame_and_chunks_of_unknown_size(client):
    table = pd.DataFrame(IDX, columns=[*"abcd"]).assign(value=VALS, keep=True)
    junk = table[:900].assign(keep=False)  # Whole partitions are then empty.
    frame = dd.from_pandas(pd.concat([junk, table], ignore_index=True), npartitions=11)
    frame = frame[frame.keep]
    one = solve(IDX, VALS, SHAPE, beta=250)
    holed = da.from_array(np.where(OBSERVED, TENSOR, 0), 5)
    for idx, vals in [
        (frame[[*"abcd"]], frame.value),
        ([frame[name] for name in "abcd"], frame[["value"]]),
        (da.nonzero(holed), holed[holed != 0]),
        (IDX, VALS),
    ]:
        assert_same(one, distributed.solve(idx, vals, SHAPE, beta=250))


@slow
@pytest.mark.parametrize("how", ["mean", "last"])
def test_repeats_across_partitions(client, how):
    idx, vals = np.vstack([IDX, IDX[::7]]), np.append(VALS, VALS[::7] + 1)
    options = {"beta": 250, "duplicates": how, "center": True}
    lazy = da.from_array(idx, (600, -1)), da.from_array(vals, 600)
    assert_same(solve(idx, vals, SHAPE, **options), distributed.solve(*lazy, SHAPE, **options))


def spoilt(array, row, value):
    array = array.astype(np.result_type(array, np.asarray(value)))
    array[row] = value
    return array


@pytest.mark.parametrize(
    "idx, vals",
    [
        (spoilt(IDX, 3000, IDX[5]), VALS),
        (spoilt(IDX, 3000, 99), VALS),
        (spoilt(IDX, 2500, -1), VALS),
        (spoilt(IDX, 1700, 0.5), VALS),
        (IDX, spoilt(VALS, 2222, np.nan)),
        (IDX, VALS[1:]),
        (IDX.T, VALS),
        (IDX[:, :3], VALS),
        (IDX > 3, VALS),
        (IDX[:0], VALS[:0]),
    ],
)
def test_bad_entries_get_the_message_of_one_process(client, idx, vals):
    with pytest.raises((ValueError, TypeError)) as expected:
        solve(idx, vals, SHAPE)
    with pytest.raises(expected.type) as found:
        distributed.solve(da.from_array(idx, (700, 700)), da.from_array(vals, 900), SHAPE)
    assert str(found.value) == str(expected.value)


@pytest.mark.parametrize("name", ["kinds", "smooth", "reshape", "sooth"])
def test_an_option_that_cannot_be_honoured_is_named(name):
    with pytest.raises((ValueError, TypeError), match=name):
        distributed.solve(IDX, VALS, SHAPE, **{name: "angle" if name == "kinds" else "auto"})


@slow
@pytest.mark.parametrize("vals", [[5.0], [0.0] * 40, [1e-150, -2e-150, 0, 0], [1e150, 3e150]])
def test_fewer_entries_than_workers_and_odd_scales(client, vals):
    idx, shape = np.arange(len(vals))[:, None] * [1, 0], (len(vals), 1)
    one, two = (f(idx, np.array(vals), shape).predict(idx) for f in (solve, distributed.solve))
    assert two == pytest.approx(one, rel=1e-3, abs=1e-3 * max(vals))


@slow
def test_an_empty_slice_is_warned_of_and_bounds_are_found(client):
    with pytest.warns(UserWarning, match="1 of 15 on axis 0"):
        model = distributed.solve(
            IDX, np.maximum(VALS, 0), (15, *SHAPE[1:]), bounds="auto", terms=None
        )
    assert model.to_dense().min() == 0


@slow
def test_ctrl_c_gives_a_model_that_resumes(client):
    def press(step):
        if step.iteration == 3:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stop:
        distributed.solve(IDX, VALS, SHAPE, beta=250, callback=press)
    resumed = distributed.solve(IDX, VALS, SHAPE, beta=250, warm_start=stop.value.model)
    assert_same(solve(IDX, VALS, SHAPE, beta=250, warm_start=stop.value.model), resumed)


def spy_on_exchanges(monkeypatch, spy):
    exchange = WorkerPool.exchange

    def watched(self, calls):
        answers = exchange(self, calls)
        spy(self, calls, answers)
        return answers

    monkeypatch.setattr(WorkerPool, "exchange", watched)


def arrays_in(value):
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from arrays_in(item)


@slow
def test_only_rows_of_factors_travel_and_each_worker_gets_its_own(client, monkeypatch):
    given, _, _ = noisy((600, 50))
    lengths = set()
    spy_on_exchanges(monkeypatch, lambda _, *both: lengths.update(map(len, arrays_in(both))))
    distributed.solve(*chunked(*given, 3000), terms=None)
    assert 250 < max(lengths) < 400


@slow
@pytest.mark.parametrize(
    "options", [{"terms": None}, {"beta": 100, "method": "paper", "tol": 0.02}]
)
def test_a_loss_at_any_kind_of_step_changes_nothing(client, monkeypatch, options):
    calm, seen, crews = distributed.solve(IDX, VALS, SHAPE, **options), [], {}

    def lose(pool, calls, _):
        kind = {call.name for call in calls[0]}
        crews[pool] = crews.get(pool, 0) + 1
        seen.append(kind)
        # The first exchanges of a new pool bring it up to date.
        if crews[pool] > 9 and seen.count(kind) in (1, 4):
            raise WorkerLost

    spy_on_exchanges(monkeypatch, lose)
    rough = distributed.solve(IDX, VALS, SHAPE, **options)
    assert len(crews) > 8
    assert_same(calm, rough)
    assert np.ravel(rough.path) == pytest.approx(np.ravel(calm.path))


@slow
def test_a_killed_worker_and_an_added_one(client, monkeypatch):
    given = chunked(*noisy()[0], 20_000)
    calm, crews = distributed.solve(*given, terms=None), {}
    spy_on_exchanges(monkeypatch, lambda pool, *_: crews.update({pool: len(pool)}))

    def meddle(step):
        if step.iteration == 2:
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
        if step.iteration == 4:
            client.cluster.scale(3)
            client.wait_for_workers(3, 60)

    try:
        assert_same(calm, distributed.solve(*given, callback=meddle))
    finally:
        client.cluster.scale(2)
    first, after_the_loss, *_, last = crews
    assert first.threads.keys() - after_the_loss.threads.keys()
    assert (crews[first], crews[last]) == (2, 3)


def run(script, tmp_path):
    (path := tmp_path / "script.py").write_text(script)
    return subprocess.run([sys.executable, path], capture_output=True, text=True, timeout=300)


@slow
def test_a_plain_script_with_no_client(tmp_path):
    script = """
import dask.array as da, numpy as np, ltrnn_numba
tensor = np.outer(np.arange(1.0, 41), np.arange(1.0, 31))
holed = da.from_array(np.where(np.random.default_rng(0).random((40, 30)) < 0.6, tensor, 0), 20)
model = ltrnn_numba.distributed.solve(da.nonzero(holed), holed[holed != 0], (40, 30))
filled = ltrnn_numba.distributed.complete(holed, holed != 0)
print(abs(model.to_dense() - tensor).max() < 12, abs(filled - tensor).max().compute() < 12)
"""
    done = run(script, tmp_path)
    assert (done.stdout, done.stderr) == ("True True\n", "")


def test_a_missing_extra_says_what_to_install(tmp_path):
    done = run(
        "import sys; sys.modules['distributed'] = None; from ltrnn_numba import distributed",
        tmp_path,
    )
    assert "ltrnn_numba[distributed]" in done.stderr


def test_columns_of_a_shuffled_frame_keep_their_rows(client, tmp_path):
    import dask.dataframe as dd
    import pandas as pd

    rng = np.random.default_rng(0)
    cells = rng.permutation(np.argwhere(np.ones((14, 12))))
    table = pd.DataFrame(cells, columns=["i", "j"]).assign(v=np.sin(cells).prod(axis=1), spare=1)
    dd.from_pandas(table, npartitions=5).to_parquet(tmp_path, write_index=False)
    frame = dd.read_parquet(tmp_path).drop_duplicates(["i", "j"])
    for idx in (frame[["i", "j"]], (frame["i"], frame["j"])):
        model = distributed.solve(idx, frame["v"], (14, 12), beta=20.0, tol=1e-3)
        assert np.abs(model.predict(cells) - table["v"]).max() < 0.1
    # Columns of two frames go by position, whatever their indexes and partitions.
    idx = dd.from_pandas(table[["i", "j"]], chunksize=100)
    vals = dd.from_pandas(table["v"].set_axis(table.index + 7), npartitions=2)
    model = distributed.solve(idx, vals, (14, 12), beta=20.0, tol=1e-3)
    assert np.abs(model.predict(cells) - table["v"]).max() < 0.1
