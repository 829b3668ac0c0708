"""Make a warm start for a tensor that has gained slices at the ends of its axes."""

from dataclasses import replace

import numpy as np

from .._factors.side import Side
from .._layout import Layout, make_layout
from .._model.model import Model, parts_of
from .._model.parts import Parts
from .._model.rescaled import unwrapped
from .._terms.cores import Cores
from .._terms.ring import Ring
from .._types import Shape


def grown(model: Model, shape: Shape) -> Model:
    """Return what a fit of the larger `shape` can take over from `model`. It is only a start."""
    if len(shape) != len(model.shape) or any(np.less(shape, model.shape)):
        raise ValueError(
            f"warm_start has shape {model.shape}, but shape is {shape}; an axis may only grow"
        )
    parts = parts_of(model)
    old, choices = parts.ring, parts.choices
    same = old.layout.shape == model.shape
    plain = same and old.layout.reshape is None
    layout = make_layout(shape, None, old.layout.kind, old.layout.d if plain else None)
    ring = _moved(old, layout) if plain and old.prior.smoothing is None else Ring.empty(layout)
    cores = (own for own in map(unwrapped, parts.terms) if same and isinstance(own, Cores))
    # A choice of members carries over, unless it rests on what was known of the old slices.
    if choices.terms and (
        not same or choices.terms["keys"] or choices.terms["order"] != len(shape)
    ):
        choices = choices._replace(terms=None)
    terms = ring, *(replace(own, shape=shape) for own in cores)
    return Model(Parts(parts.scale, terms, parts.report, choices))


def _moved(old: Ring, layout: Layout) -> Ring:
    """Return `old` with its rows numbered as in `layout`, which keeps their order."""

    def moved(side: Side) -> Side:
        before, after = old.layout.strides(side.modes), layout.strides(side.modes)
        digits = (side.keys // before[m] % old.layout.modes[m].size * after[m] for m in side.modes)
        return Side(layout, old.prior, side.modes, sum(digits, np.zeros_like(side.keys)))

    if [own[:2] for own in layout.unfoldings] != [own[:2] for own in old.layout.unfoldings]:
        return Ring.empty(layout)
    return Ring(layout, old.prior, [(moved(a), moved(b)) for a, b in old.sides], old.factors)
