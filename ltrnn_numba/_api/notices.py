"""What a run tells its caller besides the model."""

import sys
import warnings
from types import FrameType

import numpy as np

from .._core.entries import Entries
from .._core.model import Model
from .._core.smoothing import Smoothing, smooths

_PACKAGE = __name__.partition(".")[0]
_ADVICE = {
    "max_iter": "raise max_iter or tol",
    "max_time": "raise max_time or tol",
    "max_rank": "raise max_rank, or give a smaller beta",
}


class ConvergenceWarning(UserWarning):
    """A run ended on `max_iter`, `max_time` or `max_rank` before its gap met `tol`."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve.

    Attributes
    ----------
    model : Model
        The fit so far. Pass it as `warm_start` to go on.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.model = model

    def __str__(self) -> str:
        return "the model so far is this exception's .model (at a prompt: sys.last_value.model)"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first line outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_limit(model: Model) -> None:
    """Say which option to change if `model` ended on a limit."""
    if model.status in _ADVICE:
        warn(
            f"stopped on {model.status} after {model.n_iter} iterations, with objective "
            f"{model.objective:.4g} and gap {model.gap:.3g}; {_ADVICE[model.status]}",
            ConvergenceWarning,
        )


def warn_of_empty_slices(entries: Entries, smoothing: Smoothing | None, reshaped: bool) -> None:
    """Say what fills the slices that neither hold an observation nor have smooth neighbours."""
    found = []
    for axis, size in enumerate(entries.shape):
        if smooths(smoothing, axis):
            continue
        seen = entries.slices_seen(axis)
        if len(seen) < size:
            first = np.count_nonzero(seen == np.arange(len(seen)))
            found.append(f"{size - len(seen)} of {size} on axis {axis} (first: index {first})")
    if found:
        constant = (
            f"the mean of the observed values, {entries.offset:.6g}" if entries.offset else "0"
        )
        filler = f"what the reshape ties them to, or else {constant}" if reshaped else constant
        warn(
            f"some slices have no observation: {', '.join(found)}. They are filled with {filler}. "
            "If such an axis has an order, smooth fills them from their neighbours"
        )
