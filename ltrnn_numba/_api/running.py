"""Run a fit on the threads that suit it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from .._base.blas import single_threaded_blas
from .._kernels.jit import announcing
from .._kernels.threads import threads_for
from .._model.parts import Parts
from .._ring.entries import Entries
from .._ring.monitor import shows_progress
from .._selection.complex_values import AsReal
from .._selection.default import fit_by_default
from .._selection.model import fit_model
from .._selection.ring_alone import FitResult
from .._task.request import Context, Request
from .._types import Shape


def _say(message: str) -> None:
    print(f"ltrnn_numba: {message}", file=sys.stderr, flush=True)


@contextmanager
def running(shape: Shape, options: Request) -> Iterator[None]:
    """Set the threads for a fit, and announce any wait for the compiler."""
    waiting = announcing(_say) if shows_progress(options.progress) else nullcontext()
    with single_threaded_blas(), threads_for(shape), waiting:
        yield


def fit_entries(
    entries: list[Entries], options: Request, started: float, context: Context | None
) -> FitResult:
    """Fit checked `entries`. They come in a list, so that the fit can free them."""
    if np.iscomplexobj(entries[0].target):
        real = AsReal(entries[0], options)
        inner = [real.entries(entries.pop())], real.request(options), started, real.context(context)
        return FitResult(real.decoded(fit_entries(*inner).parts, options), [])
    with running(entries[0].shape, options):
        return fit_model(entries, options, started, context)


def fit_paper_first(
    entries: list[Entries],
    entries_again: Callable[[], Entries],
    requests: tuple[Request, Request],
    started: float,
    context: Context | None,
) -> Parts:
    """Do as `fit_by_default` does, for real or complex `entries`."""
    if np.iscomplexobj(entries[0].target):
        real = AsReal(entries[0], requests[1])
        parts = fit_paper_first(
            [real.entries(entries.pop())],
            lambda: real.entries(entries_again()),
            (real.request(requests[0]), real.request(requests[1])),
            started,
            real.context(context),
        )
        return real.decoded(parts, requests[1])
    with running(entries[0].shape, requests[1]):
        return fit_by_default(entries, entries_again, requests, started, context)
