"""Random effects and Bayesian cores on worker processes give the answer of one process."""

import os
import signal

import dask.array as da
import numpy as np
import pytest

from ltrnn_numba import distributed, load, solve
from ltrnn_numba._data.scale import Transform
from ltrnn_numba._estimators.bayesian_cores.chain import Chain
from ltrnn_numba._estimators.bayesian_cores.sweeper import LocalSweeper
from ltrnn_numba._estimators.library import BayesianCores, RandomEffects, RingTerm
from ltrnn_numba._model.terms.cores import CoreSpec
from ltrnn_numba._selection.candidate import Candidate
from ltrnn_numba._selection.specification import NO_CONTEXT, Specification
from ltrnn_numba._selection.weights import Weights
from ltrnn_numba._task.request import Request
from ltrnn_numba.distributed._cluster import local_client
from ltrnn_numba.distributed._partitions import Partitions
from ltrnn_numba.distributed._pool import WorkerPool
from ltrnn_numba.distributed._shards import RemoteShards
from ltrnn_numba.distributed._statistics import GlobalStatistics
from ltrnn_numba.distributed._sweeps import RemoteSweeper
from ltrnn_numba.distributed._worker import WorkerShard

from ..problems import planted_cores

SHAPE = (300, 200, 10)
IDX, TRUTH, VALS = planted_cores(SHAPE, 2, 32_000, 0.3)
CELLS = IDX[:2000]


def terms_of(*estimators, weights=(1.0,)):
    candidates, shares = [*map(Candidate, estimators)], Weights(np.array(weights), {})
    return Specification(3, 1, Transform.NONE, candidates, shares).settings(False) | NO_CONTEXT


TERMS = terms_of(BayesianCores(3, False, 1), RandomEffects(), weights=(0.99, 0.01))
slow = pytest.mark.slow


def chunked(vals=VALS, idx=IDX):
    return da.from_array(idx[2000:], (7000, 3)), da.from_array(vals[2000:], 7000), SHAPE


def error(model, truth=VALS):
    return np.sqrt(np.mean((model.predict(CELLS) - truth[:2000]) ** 2))


@pytest.mark.parametrize("form", [CoreSpec(3, False), CoreSpec(5, True, "binary")])
@slow
def test_sweeps_on_workers_are_those_of_one_process(client, form):
    shape = (31, 1, 200, 2)
    idx, _, values = planted_cores(shape, 2, 3000, 0.3)
    values = 1.0 * (values > 0)
    partitions = Partitions(client, da.from_array(idx, (700, 4)), da.from_array(values), shape)
    shards = RemoteShards(client, partitions, "error")
    statistics, order = (
        GlobalStatistics(shape, shards.each(WorkerShard.summary)),
        np.lexsort(idx.T[::-1]),
    )
    held = statistics.preparation(shards, Request())
    shards.close()
    remote = RemoteSweeper(client, partitions, statistics, held, "error").sweeper(None, False)
    chains = [Chain(form, remote.keys, 0.0, np.random.default_rng(0)) for _ in range(2)]
    local = LocalSweeper(form, idx[order], values[order], remote.keys)
    for _ in range(3):
        for sweeper, chain in zip((remote, local), chains, strict=True):
            sweeper.run(chain, 1, np.zeros_like(chain.table))
    remote.close()
    assert remote.count == 3000 and np.array_equal(chains[0].table, chains[1].table)


@slow
def test_the_race_gives_the_error_of_one_process(client, tmp_path):
    one = solve(IDX[2000:], VALS[2000:], SHAPE, terms="auto")
    two = distributed.solve(*chunked(), terms="auto", bounds="auto")
    assert error(two) == pytest.approx(error(one), rel=0.02)
    assert two.held_out_error == pytest.approx(error(two), rel=0.1)
    two.save(tmp_path / "model.npz")
    low, high = load(tmp_path / "model.npz").interval(CELLS)
    assert np.mean((low <= VALS[:2000]) & (VALS[:2000] <= high)) == pytest.approx(0.9, abs=0.03)
    assert error(solve(IDX[2000:], VALS[2000:], SHAPE, **two.settings)) < 1.02 * error(one)
    assert error(distributed.solve(*chunked(), warm_start=two)) < 1.02 * error(one)


@slow
def test_a_killed_worker_changes_nothing(monkeypatch):
    exchange, calls = WorkerPool.exchange, []

    def deadly(pool, asked):
        calls.append(asked[0] and asked[0][-1].name)
        if calls.count("draw") == 200 and calls[-1] == "draw":
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
        return exchange(pool, asked)

    with local_client(n_workers=2, threads_per_worker=1) as client:
        calm = distributed.solve(*chunked(), terms=TERMS)
        monkeypatch.setattr(WorkerPool, "exchange", deadly)
        shaken = distributed.solve(*chunked(), terms=TERMS)
    assert "merge" in calls[calls.index("draw") :]
    assert error(calm) < 0.34
    assert shaken.predict(CELLS) == pytest.approx(calm.predict(CELLS), abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "auto", "beta": 5}, "options of the ring term"),
        ({"terms": "auto", "kinds": "count"}, "kinds is not available"),
        ({"terms": terms_of(RingTerm())}, "only additive effects and cores"),
    ],
)
def test_what_a_cluster_cannot_fit_is_refused(client, options, message):
    with pytest.raises(ValueError, match=message):
        distributed.solve(*chunked(), **options)


def test_a_list_of_ones_is_refused(client):
    with pytest.raises(ValueError, match="every value is 1"):
        distributed.solve(*chunked(np.ones(len(IDX))), terms="auto")
