"""Kernels leave busy cores to others, and that changes neither a result nor a setting."""

import io
import os
import threading
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info

from ltrnn_numba import solve
from ltrnn_numba._kernels import load, threads

from ..problems import entries, low_rank

pytestmark = pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")


@pytest.fixture
def free(monkeypatch):
    """Set how many cores seem free."""
    numba.get_num_threads()
    monkeypatch.setattr(threads, "_process", threads._Process())
    monkeypatch.setattr(threads, "_this", threads._Thread())
    monkeypatch.setattr(threads, "_RENEWAL", -1)
    return lambda cores: monkeypatch.setattr(threads._process.load, "free_cores", lambda: cores)


def threads_at_launch():
    return threads.launch(numba.get_num_threads, (), threads.thread_count())


@pytest.mark.parametrize(
    ("user", "nice", "seconds", "expected"),
    [
        (100, 0, 1.0, None),
        (400, 0, 4.0, None),
        (200, 0, 1.0, 3),
        (400, 0, 1.1, 1),
        (100, 300, 1, None),
    ],
)
def test_free_cores_are_those_that_others_left(user, nice, seconds, expected, monkeypatch):
    now = SimpleNamespace(user=0, nice=0, clock=0.0, own=0.0)

    def stat(*_):
        rows = [f"cpu{k} {now.user // 4} {now.nice // 4} 0 9 0\n" for k in range(4)]
        others = f"cpu 9 9 9 9\ncpu4 {int(100 * now.clock)} 0 0 0\n"  # Not ours to use.
        return io.BytesIO("".join([others, *rows, "intr 5\n"]).encode())

    system = SimpleNamespace(
        sched_getaffinity=lambda _: range(4),
        getpriority=lambda *_: 0,
        PRIO_PROCESS=0,
        sysconf=lambda _: 100,
    )
    clocks = SimpleNamespace(monotonic=lambda: now.clock, process_time=lambda: now.own)
    for name, stand_in in {"open": stat, "os": system, "time": clocks}.items():
        monkeypatch.setattr(load, name, stand_in, raising=False)
    watch = load.Load()
    now.user, now.nice, now.clock, now.own = user, nice, 1.0, seconds
    assert watch.free_cores() == expected


def test_a_system_that_does_not_tell_gets_all_threads(monkeypatch):
    monkeypatch.setattr(load, "os", SimpleNamespace())
    assert load.Load().free_cores() is None


def test_a_kernel_gets_only_free_cores_and_the_setting_comes_back(free):
    before = numba.get_num_threads()
    for cores, expected in [(None, before), (1, 1), (0, 1), (None, before)]:
        free(cores)
        assert threads_at_launch() == expected
        assert numba.get_num_threads() == before
    free(1)
    with pytest.raises(ZeroDivisionError):
        threads.launch(lambda: 1 / 0, (), before)
    assert numba.get_num_threads() == before


def test_threads_of_one_process_share_the_cores(free, monkeypatch):
    free(None)
    monkeypatch.setattr(threads, "_CLAIM", 600)
    other = threading.Thread(target=threads_at_launch)
    other.start()
    other.join()
    assert threads_at_launch() == numba.get_num_threads() // 2


def test_the_load_changes_no_bit_and_a_fit_no_setting(free):
    data, found = entries(*low_rank((32, 33, 34), noise=0.1)), []
    before = numba.get_num_threads(), dict(os.environ), threadpool_info()
    for cores in (None, 1):
        free(cores)
        found.append(solve(*data, terms=None).to_dense())
        assert threads._this.share == (cores or before[0])
    assert np.array_equal(*found)
    assert (numba.get_num_threads(), dict(os.environ), threadpool_info()) == before
