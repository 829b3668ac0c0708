"""Run a fit on the threads that suit it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from .._base.blas import single_threaded_blas
from .._kernels.jit import announcing
from .._kernels.threads import threads_for
from .._ring.entries import Entries
from .._ring.monitor import shows_progress
from .._selection.model import fit_model
from .._selection.ring_alone import FitResult
from .._task.request import Context
from .._types import Shape
from .options import Options


def _say(message: str) -> None:
    print(f"ltrnn_numba: {message}", file=sys.stderr, flush=True)


@contextmanager
def running(shape: Shape, options: Options) -> Iterator[None]:
    """Set the threads for a fit, and announce any wait for the compiler."""
    waiting = announcing(_say) if shows_progress(options.progress) else nullcontext()
    with single_threaded_blas(), threads_for(shape), waiting:
        yield


def fit_entries(
    entries: list[Entries], options: Options, started: float, context: Context | None
) -> FitResult:
    """Fit checked `entries`. They come in a list, so that the fit can free them."""
    with running(entries[0].shape, options):
        return fit_model(entries, options, started, context)
