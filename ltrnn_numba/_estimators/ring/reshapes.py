"""Higher-order shapes to try."""

import math

from ..._types import Shape

MODE_LENGTHS = 13, 6
"""The typical length of a mode after a split: those of the paper's two best shapes of the MRI."""
# Time grows with the number of unfoldings, and beyond this order the error grows too.
_MOST_MODES = 10
# Padding an axis is penalised like a factor that is this far, in logarithms, from the ideal.
_PADDING = 0.45


def _factors(length: int, count: int) -> Shape:
    """Split `length` into `count` factors of like size. The last may round it up."""
    if count == 1:
        return (length,)
    ideal = length ** (1 / count)

    def cost(factor: int) -> float:
        padding = -(-length // factor) * factor / length
        return abs(math.log(factor / ideal)) + (_PADDING + padding - 1 if padding > 1 else 0.0)

    first = min(range(max(2, int(ideal / 2)), int(2 * ideal) + 1), key=cost)
    return (first, *_factors(-(-length // first), count - 1))


def split(shape: Shape, mode_length: int, like: Shape) -> Shape | None:
    """Return `shape` with its long axes split into modes near `mode_length`, or None if none is.

    Each axis gets as many modes as it would in the shape `like`, of which `shape` is a crop.
    """
    counts = [max(1, round(math.log(length, mode_length))) for length in like]
    while sum(counts) > _MOST_MODES and max(counts) > 1:
        counts[counts.index(max(counts))] -= 1
    modes = tuple(
        f for length, count in zip(shape, counts, strict=True) for f in _factors(length, count)
    )
    return modes if len(modes) > len(shape) else None


def squeezed(shape: Shape) -> Shape | None:
    """Return `shape` without its axes of length 1 if they make a ring unfolding a vector.

    A vector's nuclear norm is its length, which no other unfolding can undercut. So that
    unfolding takes the whole fit, and it says nothing of unobserved cells.
    """
    long = tuple(length for length in shape if length > 1)
    around = shape + shape
    half = len(shape) // 2
    flat = any(math.prod(around[k : k + half]) == 1 for k in range(len(shape)))
    return long if flat and len(long) > 1 else None


def whole_image(shape: Shape) -> Shape:
    """Return the shape of a matrix with a third mode of length 1.

    One unfolding then has every cell on the same side, where smoothing can be isotropic.
    """
    return (*(length for length in shape if length > 1), 1)
