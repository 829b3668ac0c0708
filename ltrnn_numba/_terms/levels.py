"""A shrunk mean per slice, and per pair of slices where there are entries enough."""

import itertools
import math
from typing import Any

import numpy as np

from .._types import Floats, Ints, Shape
from .table import Table

# Each pass refits every table and its shrinkage. The fit has settled after these.
_PASSES = 15
# A pair of axes gets a table only with this many entries per cell of it.
_ENTRIES_PER_PAIR = 2


def fit_levels(idx: Ints, target: Floats, shape: Shape, axes: Shape) -> tuple[Table, ...]:
    """Return tables over `axes` whose sum fits `target`, (n,), at the cells `idx`, (n, N).

    Each table's entries are drawn to 0 by the ratio of the noise to their own variance, and both
    are estimated by EM.
    """
    pairs = [
        pair
        for pair in itertools.combinations(axes, 2)
        if len(shape) > 2 and _ENTRIES_PER_PAIR * math.prod(shape[k] for k in pair) <= len(idx)
    ]
    groups = [(axis,) for axis in axes] + pairs
    shapes = [tuple(n if k in group else 1 for k, n in enumerate(shape)) for group in groups]
    codes = [np.ravel_multi_index(tuple(idx.T), own, mode="clip") for own in shapes]
    counts = [
        np.bincount(c, minlength=math.prod(own)) for c, own in zip(codes, shapes, strict=True)
    ]
    levels: list[Any] = [np.zeros(len(own)) for own in counts]
    mean = target.mean()
    residual = target - mean
    noise = float(residual.var()) or 1.0
    variances = [noise / 4] * len(groups)
    for _ in range(_PASSES):
        doubt = 0.0
        for k, (code, count) in enumerate(zip(codes, counts, strict=True)):
            residual += levels[k][code]
            share = 1 / (count + noise / variances[k])
            levels[k] = np.bincount(code, residual, len(count)) * share
            residual -= levels[k][code]
            variances[k] = float(np.mean((levels[k] ** 2 + noise * share)[count > 0]))
            doubt += noise * float(count @ share)
        mean += (shift := residual.mean())
        residual -= shift
        noise = (residual @ residual + doubt) / len(residual)
    levels[0] += mean
    return tuple(Table(shape, x.reshape(own)) for x, own in zip(levels, shapes, strict=True))
