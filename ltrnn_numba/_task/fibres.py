"""Find out whether whole fibres are missing, as in a band that is cut out of every sample."""

import math

import numpy as np

from .._base.cells import strides
from .._entries.entries import Entries
from .._types import Floats, Ints, Shape
from .neighbours import Neighbours

# So many cells are looked up for each axis.
_LOOKUPS = 40_000
# With fewer entries in a usual fibre, empty ones cannot be told from chance.
_ENTRIES_PER_FIBRE = 2
# The variance of those counts over their mean is at most 1 if cells are missing at random.
_MOST_DISPERSION = 1.5
# A smaller share of the gaps does not change the error to expect.
_LEAST_SHARE = 0.03
# Empty fibres must exceed those that chance leaves by this many standard errors.
_SURE = 4


def has_fibres(shape: Shape) -> bool:
    """Say whether a fibre is less than a slice. Nothing can be learned of an empty slice."""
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
        return 0.0  # Some slices are far busier than others, as in ratings, and that explains it.
    empty, by_chance = float(np.mean(counts == 0)), 0.0
    for _ in range(20):  # The binomial's rate, given the mean of its counts above 0.
        by_chance = (1 - usual * (1 - by_chance) / size) ** size
    excess = (empty - by_chance) / (1 - by_chance)
    return excess if empty - by_chance > _SURE * math.sqrt(by_chance / len(counts)) else 0.0
