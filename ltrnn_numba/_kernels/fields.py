"""A stationary Gaussian field that can be evaluated at any cells, without its grid."""

import math

import numpy as np

from .._types import Floats, Ints
from .jit import kernel, prange
from .streams import normal


@kernel
def add_field(
    idx: Ints,
    interpolated: Ints,
    rates: Floats,
    shifts: Floats,
    keys: Ints,
    deviation: float,
    out: Floats,
) -> None:
    """Add white noise on a lattice, interpolated multilinearly, to `out` at the flat cells `idx`.

    On the `interpolated` axes, a cell lies at ``index * rate + shift`` on the lattice. Elsewhere
    each slice has its own noise, or all have the same if that axis's key is 0. The noise at a node
    follows from its position and the N + 1 `keys`. Every cell has the same `deviation`.
    """
    order = keys.size - 1
    for cell in prange(out.size):
        first_node, variance, total = np.uint64(keys[order]), 1.0, 0.0
        for axis in range(order):
            first_node += np.uint64(idx[cell * order + axis]) * np.uint64(keys[axis])
        for k in range(interpolated.size):
            index = idx[cell * order + interpolated[k]]
            position = index * rates[k] + shifts[k]
            fraction = position - int(position)
            first_node -= np.uint64(index - int(position)) * np.uint64(keys[interpolated[k]])
            variance *= fraction**2 + (1 - fraction) ** 2
        for corner in range(1 << interpolated.size):
            node, weight = first_node, 1.0
            for k in range(interpolated.size):
                position = idx[cell * order + interpolated[k]] * rates[k] + shifts[k]
                fraction, upper = position - int(position), corner >> k & 1
                node += np.uint64(upper) * np.uint64(keys[interpolated[k]])
                weight *= fraction if upper else 1 - fraction
            total += weight * normal(node)
        out[cell] += deviation * total / math.sqrt(variance)
