"""Limits that the observed values show."""

import numpy as np

from .._model.scale import Bounds
from .._types import Floats

# An extreme value that this many observations share is a bound, like the black of an image.
_SATURATED_SHARE, _SATURATED_COUNT = 0.01, 20


def evident_bounds(vals: Floats) -> Bounds | None:
    """Return the limits at which `vals`, (n,), evidently end, or None."""
    enough = max(_SATURATED_COUNT, _SATURATED_SHARE * len(vals))
    low, high = (
        float(extreme) if np.count_nonzero(vals == extreme) >= enough else None
        for extreme in (vals.min(), vals.max())
    )
    return None if low is None and high is None else (low, high)
