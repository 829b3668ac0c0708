"""Make a warm start for a tensor that has gained slices."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.labels import Labels
from .._model.parts import Parts
from .._model.tensor import CompletedTensor, parts_of
from .._model.terms.cores import Cores
from .._model.terms.protocol import Term
from .._model.terms.rescaled import unwrapped
from .._ring.covariance import SmoothnessPrior
from .._ring.side import Side
from .._ring.smoothing import Smoothing
from .._ring.term import Ring
from .._ring.unfoldings import Layout, make_layout
from .._selection.specification import NO_CONTEXT
from .._task.request import AUTO
from .._types import Ints, Shape


def grown(
    model: CompletedTensor, shape: Shape, places: list[Ints] | None = None
) -> CompletedTensor:
    """Return `model` embedded in the larger `shape`, for use as a warm start only.

    The old slices of each axis are its first, unless their rising `places` are given.
    """
    parts, same = parts_of(model), parts_of(model).ring.layout.shape == model.shape
    if len(shape) != len(model.shape) or any(np.less(shape, model.shape)):
        raise ValueError(
            f"warm_start has shape {model.shape}, but shape is {shape}; an axis may only grow"
        )
    terms: list[Term] = [_ring(parts.ring, shape, same, places)]
    for term in map(unwrapped, parts.terms):
        if same and isinstance(term, Cores):
            keys = tuple(_placed(x, axis, places) for axis, x in enumerate(term.keys))
            terms.append(replace(term, shape=shape, keys=keys))
    # A choice of estimators carries over, unless it rests on what was known of the old slices.
    chosen: Any = parts.choices.terms
    if chosen and (not same or chosen["keys"] or chosen["order"] != len(shape)):
        chosen = AUTO
    choices = parts.choices._replace(terms=chosen)
    return CompletedTensor(Parts(parts.scale, tuple(terms), parts.report, choices))


def has_parameters(model: CompletedTensor) -> bool:
    """Return whether `model` is a blend on a grid, with learned parameters to start from."""
    return "fits" in (parts_of(model).learned or {})


def for_other_data(parts: Parts) -> tuple[Any, Smoothing | None]:
    """Return the options `terms` and `smooth` of a model, without what is tied to its slices."""
    terms = (parts.learned or {}).get("terms", parts.choices.terms)
    smoothing = parts.ring.prior.smoothing
    if terms is not None:
        terms = {key: x for key, x in terms.items() if key not in ("time", "columns", "circle")}
        terms |= NO_CONTEXT | {"inner": None}
    return terms, _lengths_of(smoothing)


def _lengths_of(smoothing: Smoothing | None) -> Smoothing | None:
    if smoothing is None or not any(smoothing):
        return None
    return Smoothing(smoothing, order=smoothing.order, isotropic=smoothing.isotropic)


def for_labels(model: CompletedTensor, labels: Labels | None) -> CompletedTensor:
    """Return `model` as a start for a table with these `labels`, among which new ones may be."""
    old = parts_of(model).origin.labels
    if (
        has_parameters(model)
        or old is None
        or labels is None
        or tuple(map(len, labels.keys)) == model.shape
    ):
        return model
    shape, places = tuple(map(len, labels.keys)), []
    for old_keys, new_keys in zip(old.keys, labels.keys, strict=False):
        at = {key: k for k, key in enumerate(new_keys)}
        places.append(np.array([at.get(key, -1) for key in old_keys]))
        if places[-1].min() < 0 or (np.diff(places[-1]) < 0).any():
            raise ValueError(
                f"warm_start has shape {model.shape}, but shape is {shape}, and not all of its "
                "keys are there in their order"
            )
    return grown(model, shape, places)


def _placed(indices: Ints, axis: int, places: list[Ints] | None) -> Ints:
    return indices if places is None else places[axis][indices]


def _ring(old: Ring, shape: Shape, same: bool, places: list[Ints] | None) -> Ring:
    """Return `old` in the new `shape`. A smoothed or reshaped term has to start from 0."""
    plain, smoothing = same and old.layout.reshape is None, old.prior.smoothing
    layout = make_layout(shape, None, old.layout.scheme, old.layout.d if plain else None)
    if smoothing is not None and same:
        return Ring.empty(layout, SmoothnessPrior(_lengths_of(smoothing)))
    if not plain or [x[:2] for x in layout.unfoldings] != [x[:2] for x in old.layout.unfoldings]:
        return Ring.empty(layout, SmoothnessPrior(None))
    sides = [(_moved(a, layout, places), _moved(b, layout, places)) for a, b in old.sides]
    return Ring(layout, old.prior, sides, old.factors)


def _moved(side: Side, layout: Layout, places: list[Ints] | None) -> Side:
    """Return `side` with its keys numbered as in `layout`, which keeps their order."""
    before, after, keys = side.layout.strides(side.modes), layout.strides(side.modes), 0 * side.keys
    for m in side.modes:
        axis, _, size = side.layout.modes[m]
        digits = side.keys // before[m] % size
        keys += after[m] * (_placed(digits, axis, places) if layout.modes[m].size > 1 else digits)
    return Side(layout, side.prior, side.modes, keys)
