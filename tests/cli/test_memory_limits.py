"""Under a cap on memory, a file is refused at once or handled: it never runs out."""

import sys

import numpy as np
import pytest

from asv_bench.benchmarks import limits
from ltrnn_numba._cli import complete as cli


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's count of memory")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("case", "share"),
    [
        ("read wide.csv", 1),
        ("read cube.npy", 1),
        ("complete series.csv", 0.3),
        ("complete cube.zarr", 0.4),
    ],
)
def test_what_is_let_in_fits(case, share):
    asked, taken = limits.under_a_cap(case, share)
    cells = share * limits.FILES[case.split()[1]][0]
    assert taken < asked and asked * cells > limits.LEAST_ROOM + 1  # It was refused with less.


def test_running_out_is_explained(command, monkeypatch):
    def run_out(*_):
        raise MemoryError

    monkeypatch.setattr(cli, "_fits", run_out)
    np.save("in.npy", [1, np.nan, 3])
    assert "this process may use" in command("complete in.npy -o out.npy", fails=True)
