import hashlib
import importlib
import os
import pickle
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from ltrnn_numba._cli.main import main
from ltrnn_numba._kernels import threads

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "client" in getattr(item, "fixturenames", ()):  # A cluster takes seconds to start.
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def shared():
    """The folder of other people's files, which holds data/ and formats/."""
    if not os.environ.get("LTRNN_DATA"):
        pytest.skip("set LTRNN_DATA to the folder that holds data/ and formats/")
    return Path(os.environ["LTRNN_DATA"])


@pytest.fixture(params=["kernels", "blas"])
def either_way(request, monkeypatch):
    """A small tensor usually goes to BLAS, which would leave the sparse kernels untested."""
    if request.param == "kernels":
        monkeypatch.setattr(threads, "_FEWEST_CELLS", 0)


_FITS = {}


@pytest.fixture
def fits_once(monkeypatch):
    """For tests of files and containers: the very same entries and options are fitted only once."""
    running = importlib.import_module("ltrnn_numba._api.running")

    def fit_model(given, options, started, context, fit=running.fit_model):
        if options.warm_start or options.callback or options.max_time or options.seed is None:
            return fit(given, options, started, context)
        key = hashlib.sha256(pickle.dumps((given, options, context))).digest()
        if key not in _FITS:
            _FITS[key] = fit(given, options, started, context)
        return _FITS[key]

    monkeypatch.setattr(running, "fit_model", fit_model)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run ``ltrnn`` in an empty folder, and return its messages."""
    monkeypatch.chdir(tmp_path)

    def run(line, fails=False):
        status = main(line.split())
        messages = capsys.readouterr().err
        assert bool(status) == fails, messages
        return messages

    return run


@pytest.fixture(scope="module")
def client():
    """The client of two worker processes on loopback."""
    from ltrnn_numba.distributed._cluster import local_client

    with local_client(n_workers=2, threads_per_worker=1) as client:
        yield client
