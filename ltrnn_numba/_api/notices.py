"""The warnings and exceptions of a fit."""

from typing import Any

import numpy as np

from .._base.warn import warn
from .._data.axes import Axes
from .._model.methods import RING, method_weights
from .._model.parts import Parts
from .._model.tensor import parts_of
from .._ring.entries import EntryCounts
from .._ring.smoothing import Smoothing, smoothed_axes
from .._types import Bools
from .model import Model

# A simple fill's error should be at least this many times the model's.
_LITTLE = 1.15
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


def empty_slices(entries: EntryCounts, where: Bools | None, axes: Axes) -> dict[int, str]:
    """Describe, per axis, the slices that are to be filled and hold no observation."""
    empty_by_axis = {}
    for axis, size in enumerate(entries.shape):
        seen = entries.slices_seen(axis)
        if where is not None:
            wanted = np.moveaxis(where, axis, 0).reshape(size, -1).any(axis=1)
            seen = np.union1d(seen, np.flatnonzero(~wanted))
        if len(seen) < size:
            first = int(np.count_nonzero(seen == np.arange(len(seen))))
            name = f"index {first}"
            if axes.each and (labels := axes.each[axis].labels) is not None:
                name = axes.heading(first) if axis == axes.columns else f"{name}, {labels[first]}"
            empty_by_axis[axis] = f"{size - len(seen)} of {size} on axis {axis} (first: {name})"
    return empty_by_axis


def _is_ordered(parts: Parts, axis: int, smooth: Any, columns: int | None) -> bool:
    """Return whether an empty slice of `axis` is filled from neighbours or by a covariance."""
    if isinstance(smooth, Smoothing) and axis in smooth.covariances:
        return True
    if parts.choices.terms and parts.choices.terms["order"] != len(parts.ring.layout.shape):
        return True  # The axes that were filled are the levels of an index.
    terms, ordered = parts.choices.terms, axis in smoothed_axes(parts.ring.prior.smoothing)
    if terms and terms["grid"]:
        ordered = axis in parts.facts.ordered and (
            ordered or method_weights(terms).get(RING, 0) < 0.5
        )
    elif terms:
        ordered |= axis in parts.facts.ordered
    # A frame's columns are separate variables, and an empty one cannot show otherwise.
    return ordered and axis != columns


def warn_if_little_was_learned(model: Model) -> None:
    """Point to the other terms if the ring term alone hardly beats a simple fill."""
    baseline = parts_of(model).facts.simple
    if model.converged and model.held_out_error and baseline and baseline[1] < _LITTLE:
        warn(
            f"the model has learned little: its held-out error is {model.held_out_error:.4g}, and "
            f"that of {baseline[0]} is {model.held_out_error * baseline[1]:.4g}. Either the values "
            "have no low rank, or it needs more entries per row than this. With terms='auto' other "
            "methods are tried too"
        )


def conclude(
    parts: Parts, count: int, empty: dict[int, str], smooth: Any, columns: int | None
) -> Model:
    """Return the model of `count` entries with these `empty` slices, after any warnings.

    The variables lie along the axis `columns`.
    """
    unfillable = (
        text for axis, text in empty.items() if not _is_ordered(parts, axis, smooth, columns)
    )
    facts = parts.facts._replace(entries=count, empty=", ".join(unfillable))
    model = Model(parts._replace(facts=facts))
    if model.status == "interrupted":
        raise Interrupted(model)
    if empty_text := facts.empty:
        filler = f"the mean of the observed values, {model.offset:.6g}" if model.offset else "0"
        if len(parts.terms) > 1 or model.smooth:
            filler = "a guess from the other slices, which nothing can check"
        elif model.reshape:
            filler = f"what the reshape ties them to, or else {filler}"
        warn(
            f"some slices have no observation: {empty_text}. They are filled with {filler}. "
            "Their error cannot be known, and held_out_error leaves it out. "
            "If such an axis has an order, smooth fills them from their neighbours"
        )
    # A limit that the caller did not set is of no concern where other methods have taken over.
    superseded = parts.paper is not None and parts.choices.terms is not None
    if model.status in _ADVICE and (model.status == "max_time" or not superseded):
        state = (
            f" after {model.n_iter} iterations, with objective {model.objective:.4g} "
            f"and gap {model.gap:.3g}"
        )
        advice = "raise max_time" if superseded else _ADVICE[model.status]
        warn(f"stopped on {model.status}{state * bool(model.n_iter)}; {advice}", ConvergenceWarning)
    return model
