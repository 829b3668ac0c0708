"""Imports, threads, forks and signals."""

import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import ltrnn_numba
from ltrnn_numba import solve

from ..problems import entries, low_rank, run_python

PACKAGE = Path(ltrnn_numba.__file__).parent
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")
SET_UP = """
    import os, signal, threading
    import numpy as np, ltrnn_numba
    tensor = ltrnn_numba.datasets.latent_tensor((32, 33, 34), 1)  # Large enough for threads.
    observed = ltrnn_numba.datasets.random_mask(tensor.shape, 0.3)
    data = np.argwhere(observed), tensor[observed], tensor.shape
    def recovers():
        return ltrnn_numba.metrics.rse(tensor, ltrnn_numba.solve(*data).to_dense()) < 1e-3
"""


def test_no_numba_and_no_extra_is_loaded_until_a_kernel_is_needed():
    code = """
        import contextlib, io, sys
        import ltrnn_numba
        from ltrnn_numba._cli.main import main
        with contextlib.redirect_stdout(io.StringIO()):
            main(["info", sys.argv[1]])
            with contextlib.suppress(SystemExit):
                main(["--help"])
        extras = {"matplotlib", "pandas", "xarray", "PIL", "nibabel", "tensorly", "skimage"}
        print(*{"numba", "llvmlite", "scipy", *extras} & set(sys.modules), "then")
        ltrnn_numba.solve([[0], [2]], [1.0, 2.0], (3,), smooth=(1,))
        print("numba" in sys.modules)
    """
    assert run_python(code, PACKAGE.parent / "examples/sensors.csv").split() == ["then", "True"]


@pytest.mark.slow
def test_only_the_first_run_explains_its_wait_and_a_changed_helper_is_noticed(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=shutil.ignore_patterns("*.nb?"))
    np.save(tmp_path / "in.npy", np.where(np.eye(6), np.nan, np.outer(range(6), range(6))))
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}

    def waits(*flags):
        line = [sys.executable, "-m", PACKAGE.name, "complete", "in.npy", "-o", "out.npy", *flags]
        line += ["--beta", "20", "--smooth", "none"]
        done = subprocess.run(line, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stderr.count("compiling kernels")

    assert (waits(), waits()) == (1, 0)
    built = [file.name for file in tmp_path.rglob("*.nbc")]
    # One signature of each, and for so small an array no parallel build.
    assert built and all(name.endswith(".1.nbc") and "parallel" not in name for name in built)
    with open(tmp_path / PACKAGE.name / "_kernels/intrinsics.py", "a") as file:
        file.write("# Changed.\n")
    assert waits() == 1


@pytest.mark.slow
def test_second_process_compiles_nothing():
    code = """
    from numba.core import event
    with event.install_recorder("numba:compile") as recorder:
        assert recovers()
    print(len(recorder.buffer))
    """
    run_python(SET_UP + code)
    assert run_python(SET_UP + code).strip() == "0"


@pytest.mark.slow
def test_threads_solve_at_once_and_leave_blas_as_it_was():
    problems = [entries(*low_rank((32, 33, 34), noise=0.1, seed=seed)) for seed in range(4)]
    alone = [solve(*problem, terms=None).to_dense() for problem in problems]
    before = threadpool_info()
    barrier = threading.Barrier(4, timeout=60)

    def stagger(step):
        # All four overlap, and the first to start is not the last to end.
        if step.iteration == 1:
            time.sleep(0.1 * barrier.wait())

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda p: solve(*p, callback=stagger).to_dense(), problems))
    assert np.array_equal(together, alone)
    assert threadpool_info() == before


@pytest.mark.slow
def test_threads_on_the_fallback_pool():
    code = """
    from concurrent.futures import ThreadPoolExecutor
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda _: recovers(), range(4)))
    """
    run_python(SET_UP + code, env=os.environ | {"NUMBA_THREADING_LAYER": "workqueue"})


@pytest.mark.parametrize("threads", ["1", "5"])
@pytest.mark.slow
def test_other_thread_counts(threads):
    run_python(SET_UP + "    assert recovers()", env=os.environ | {"NUMBA_NUM_THREADS": threads})


@posix
@pytest.mark.slow
def test_forked_child_solves_after_its_parent():
    code = """
    assert recovers()
    if not (child := os.fork()):
        os._exit(0 if recovers() else 1)
    assert os.waitpid(child, 0)[1] == 0
    """
    run_python(SET_UP + code)


@posix
@pytest.mark.slow
def test_ctrl_c_ends_an_endless_run():
    code = """
    signal.signal(signal.SIGINT, signal.default_int_handler)
    def press_soon(step):
        if step.iteration == 5:
            threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        ltrnn_numba.solve(*data, beta=150, tol=0, max_iter=10**9, callback=press_soon)
    except ltrnn_numba.Interrupted as stop:
        print(stop.model.status, ltrnn_numba.solve(*data, beta=150, warm_start=stop.model).status)
    """
    assert run_python(SET_UP + code).split() == ["interrupted", "converged"]


@posix
@pytest.mark.slow
def test_solves_with_nowhere_to_cache(tmp_path):
    # A file in place of each folder stops even the superuser.
    shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in (tmp_path / "home", tmp_path / PACKAGE.name / "_kernels" / "__pycache__"):
        blocked.touch()
    env = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    code = "    assert recovers() and ltrnn_numba.__file__.startswith(os.getcwd())"
    run_python(SET_UP + code, cwd=tmp_path, env=env | {"HOME": str(tmp_path / "home")})
    assert not list(tmp_path.rglob("*.nbi"))
