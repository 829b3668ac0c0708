"""What a run tells its caller besides the model."""

import numpy as np

from .._base.warn import warn
from .._covariance.smoothing import smooths
from .._entries.entries import Entries
from .._model.model import Model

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


def empty_slices(entries: Entries) -> dict[int, str]:
    """Describe, per axis, the slices that hold no observation."""
    found = {}
    for axis, size in enumerate(entries.shape):
        seen = entries.slices_seen(axis)
        if len(seen) < size:
            first = np.count_nonzero(seen == np.arange(len(seen)))
            found[axis] = f"{size - len(seen)} of {size} on axis {axis} (first: index {first})"
    return found


def conclude(model: Model, empty: dict[int, str]) -> Model:
    """Return `model`, after saying what its caller should know of it and of the `empty` slices."""
    if model.status == "interrupted":
        raise Interrupted(model)
    if found := [text for axis, text in empty.items() if not smooths(model.smooth, axis)]:
        constant = f"the mean of the observed values, {model.offset:.6g}" if model.offset else "0"
        filler = f"what the reshape ties them to, or else {constant}" if model.reshape else constant
        warn(
            f"some slices have no observation: {', '.join(found)}. They are filled with {filler}. "
            "If such an axis has an order, smooth fills them from their neighbours"
        )
    if model.status in _ADVICE:
        warn(
            f"stopped on {model.status} after {model.n_iter} iterations, with objective "
            f"{model.objective:.4g} and gap {model.gap:.3g}; {_ADVICE[model.status]}",
            ConvergenceWarning,
        )
    return model
