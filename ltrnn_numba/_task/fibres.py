"""Detect gaps that are whole fibres, such as a spectral band that is absent from a sample."""

import math

import numpy as np

from .._base.cells import strides
from .._ring.entries import Entries
from .._types import Floats, Ints, Shape
from .neighbours import Neighbours

# The number of cells that are looked up for each axis.
_LOOKUPS = 40_000
# With fewer entries in a usual fibre, empty ones cannot be told from chance.
_ENTRIES_PER_FIBRE = 2
# Under missingness at random, the variance of those counts is at most their mean.
_MOST_DISPERSION = 1.5
# A smaller share of the gaps does not change the error to expect.
_LEAST_SHARE = 0.03
# Empty fibres must exceed those that chance leaves by this many standard errors.
_STANDARD_ERRORS = 4


def has_fibres(shape: Shape) -> bool:
    """Return whether fibres differ from slices. Nothing can be learned of an empty slice."""
    return sum(size > 1 for size in shape) > 2


def gap_shares(entries: Entries, neighbours: Neighbours) -> Floats:
    """Estimate, per axis, the share of the gaps in fibres that are empty beyond chance."""
    shape, shares = entries.shape, np.zeros(len(entries.shape))
    missing = 1 - len(entries) / math.prod(shape)
    if not (has_fibres(shape) and missing) or strides(shape) is None:
        return shares
    for axis, size in enumerate(shape):
        if size > 1 and size * (1 - missing) >= 1:
            counts = neighbours.fibre_counts(axis, max(_LOOKUPS // size, 50))
            shares[axis] = _empty_beyond_chance(counts, size) / missing
    return np.where(shares >= _LEAST_SHARE, shares.clip(max=1), 0.0)


def _empty_beyond_chance(counts: Ints, size: int) -> float:
    """Return the share of fibres with these `counts` that are empty, less that by chance."""
    if not counts.any() or (usual := counts[counts > 0].mean()) < _ENTRIES_PER_FIBRE:
        return 0.0
    if counts[counts > 0].var() > _MOST_DISPERSION * usual:
        return 0.0  # Overdispersed counts, as of ratings, explain the empty fibres.
    empty, by_chance = float(np.mean(counts == 0)), 0.0
    for _ in range(20):  # Solve for the binomial's rate, given the mean of its counts above 0.
        by_chance = (1 - usual * (1 - by_chance) / size) ** size
    excess = (empty - by_chance) / (1 - by_chance)
    return (
        excess if empty - by_chance > _STANDARD_ERRORS * math.sqrt(by_chance / len(counts)) else 0.0
    )
