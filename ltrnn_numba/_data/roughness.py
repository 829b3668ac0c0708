"""Compare two orders of a table's rows by how much the values change from row to row."""

import numpy as np

from .._types import Floats, Ints


def roughness(numbers: Floats, order: Ints, other: Ints, otherwise: float = 1.0) -> float:
    """Return the mean step between rows of `numbers` in one `order`, over that in an `other`.

    It is the geometric mean over the columns that change in both, or `otherwise` if none does.
    """
    finite, sizes = np.where(np.isfinite(numbers), numbers, np.nan), []
    for rows in (order, other):
        steps = np.abs(np.diff(finite[rows], axis=0))
        sizes.append(np.nansum(steps, axis=0) / np.maximum((steps == steps).sum(axis=0), 1))
    comparable = (sizes[0] > 0) & (sizes[1] > 0)
    if not comparable.any():
        return otherwise
    return float(np.exp(np.mean(np.log(sizes[0][comparable] / sizes[1][comparable]))))
