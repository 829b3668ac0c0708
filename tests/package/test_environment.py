"""A fit keeps to the rules of the system, of threadpoolctl and of Dask."""

import os
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
import threadpoolctl

from ltrnn_numba import solve
from ltrnn_numba._base import memory
from ltrnn_numba._base.atomic import Drafts, write_bytes
from ltrnn_numba._base.blas import single_threaded_blas

from ..problems import entries, low_rank, planted_cores, rms, run_python

DATA = entries(*low_rank(noise=0.3))
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


class _PerThread(threading.local):
    count = 8


class _PerProcess:
    count = 8


@pytest.mark.parametrize("setting", [_PerThread, _PerProcess])
def test_overlapping_fits_keep_and_give_back_the_limit_on_blas(setting, monkeypatch):
    limit, blas, seen = setting(), threadpoolctl.OpenBLASController, []
    monkeypatch.setattr(blas, "get_num_threads", lambda _: limit.count)
    monkeypatch.setattr(blas, "set_num_threads", lambda _, count: setattr(limit, "count", count))
    monkeypatch.setattr("ltrnn_numba._base.blas._libraries", lambda: [object.__new__(blas)])
    began, ended = threading.Event(), threading.Event()

    def second():
        with single_threaded_blas():
            began.set()
            ended.wait(60)
            seen.append(limit.count)
        seen.append(limit.count)

    with single_threaded_blas():
        (thread := threading.Thread(target=second)).start()
        began.wait(60)
    ended.set()
    thread.join()
    assert [*seen, limit.count] == [1, 8, 8]


def test_a_status_that_ends_within_a_letter(tmp_path):
    (status := tmp_path / "status").write_bytes(b"Name:\tfill_\xd0\nVmSize: 9 kB")
    assert "VmSize: 9 kB" in memory._text(status)


@linux
@pytest.mark.slow
def test_a_forked_child_that_imports_the_package_can_fit():
    code = """
        import os
        os.environ["NUMBA_NUM_THREADS"] = "2"
        import numba, numpy as np
        numba.njit(parallel=True)(lambda x: (x + 1).sum())(np.ones(9))
        if not (child := os.fork()):
            import ltrnn_numba
            cells = np.argwhere(np.random.default_rng(0).random((40, 40, 40)) < 0.02)
            ltrnn_numba.solve(cells, cells.sum(axis=1), (40, 40, 40), beta=500.0, tol=1)
            os._exit(0)
        print(os.waitpid(child, 0)[1])
    """
    assert run_python(code).strip() == "0"


@pytest.mark.slow
def test_a_fit_sets_neither_a_priority_nor_the_start_method():
    code = """
        import multiprocessing, os
        os.nice = os.setpriority = None
        import ltrnn_numba
        ltrnn_numba.solve([[0, 0], [1, 1]], [1, 2], (2, 2), beta=1, progress=True)
        print(multiprocessing.get_start_method(allow_none=True))
    """
    assert run_python(code).strip() == "None"


@contextmanager
def cluster_of(workers, **scheduler):
    from distributed import Client, LocalCluster

    from ltrnn_numba.distributed._cluster import _LOOPBACK

    quiet = {"scheduler_kwargs": {"dashboard": False, **scheduler}, "silence_logs": 50}
    size = {"n_workers": workers, "threads_per_worker": 1, "processes": False}
    with LocalCluster(**size, **_LOOPBACK, **quiet) as cluster, Client(cluster):
        yield cluster


@pytest.mark.slow
def test_a_cluster_that_scales_from_no_worker_starts(monkeypatch):
    from ltrnn_numba import distributed

    monkeypatch.setattr("ltrnn_numba.distributed._cluster._SECONDS_FOR_A_WORKER", 30)
    with cluster_of(0) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=25)
        model = distributed.solve(*DATA, beta=30)
    assert model.objective == pytest.approx(solve(*DATA, beta=30).objective, rel=1e-4)


@pytest.mark.slow
def test_a_fit_outlasts_the_schedulers_idle_timeout():
    from ltrnn_numba import distributed

    def slowly(step):
        time.sleep(7 * (step.iteration == 1))

    with cluster_of(1, idle_timeout="4s"):
        assert distributed.solve(*DATA, beta=30, callback=slowly).converged


@pytest.mark.slow
def test_a_cluster_improves_on_the_papers_model_by_default():
    from ltrnn_numba import distributed

    idx, truth, noisy = planted_cores(shape := (30, 20, 20), 2, 2500, 0.05)
    with cluster_of(1):
        model = distributed.solve(idx[:2000], noisy[:2000], shape)
    errors = [rms(fit.predict(idx[2000:]) - truth[2000:]) for fit in (model, model.ring)]
    assert errors[0] < 0.1 < errors[1] and model.gap == model.ring.gap and np.isfinite(model.gap)


SMALL_FIT = """
import ltrnn_numba, numpy as np
idx = np.argwhere(np.random.default_rng(0).random((40, 40, 40)) < 0.01)
print(ltrnn_numba.solve(idx, idx.sum(axis=1), (40, 40, 40), beta=500.0, max_iter=1).objective)
"""


@pytest.mark.slow
def test_damaged_kernel_files_are_compiled_again(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_NUM_THREADS": "1"}
    first = run_python(SMALL_FIT, env=env)
    damaged = [sorted(tmp_path.rglob(pattern))[k] for k, pattern in enumerate(["*.nbc", "*.nbi"])]
    for file in damaged:
        file.write_bytes(file.read_bytes()[:200])
    assert run_python(SMALL_FIT, env=env) == first
    assert min(file.stat().st_size for file in damaged) > 200


def test_numba_without_its_compiler_is_named():
    with pytest.raises(AssertionError, match="unset NUMBA_DISABLE_JIT"):
        run_python(SMALL_FIT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})


def test_the_largest_limit_on_memory_is_none(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (2**63 - 1,) * 2)
    assert not memory.addresses_are_capped()


@pytest.mark.skipif(os.name != "posix", reason="needs groups")
def test_a_file_that_is_replaced_keeps_its_group(tmp_path):
    groups = {54321} if os.geteuid() == 0 else {*os.getgroups()} - {os.getegid()}
    if not groups:
        pytest.skip("needs a second group")
    (path := tmp_path / "file").write_bytes(b"old")
    os.chown(path, -1, min(groups))
    with Drafts() as drafts:
        drafts.write(path, lambda draft: write_bytes(draft, b"new"))
    assert (path.read_bytes(), path.stat().st_gid) == (b"new", min(groups))
