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
        real, folded = AsReal(entries[0].shape, entries[0].target, options), options.terms is None
        inner, request = [real.entries(entries.pop(), folded)], real.request(options, folded)
        parts = fit_entries(inner, request, started, real.context(context, folded)).parts
        return FitResult(real.decoded(parts), [])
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
        real = AsReal(entries[0].shape, entries[0].target, requests[1])
        parts = fit_paper_first(
            [real.entries(entries.pop(), True)],
            lambda: real.entries(entries_again(), False),
            (real.request(requests[0], True), real.request(requests[1], False)),
            started,
            real.context(context, False),
        )
        return real.decoded(parts)
    with running(entries[0].shape, requests[1]):
        return fit_by_default(entries, entries_again, requests, started, context)
