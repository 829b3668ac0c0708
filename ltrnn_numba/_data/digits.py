"""Round fills that are written as text to about the precision of their column."""

from decimal import Decimal

import numpy as np

from .._types import Floats

_SAMPLE = 500
# Further digits are usually rounding error, as in 927.9630000000001.
_MOST_DIGITS = 12
# A fill is an average, so it gets a digit more than its column. Between whole numbers it gets two.
_MORE, _BETWEEN_WHOLE_NUMBERS = 1, 2


def rounded_like(fills: Floats, known: Floats) -> Floats:
    """Return `fills` with at most the decimals, and the significant digits, that suit `known`."""
    sizes = np.abs(known[known != 0])
    sample = np.append(
        sizes[:: 1 + len(sizes) // _SAMPLE], sizes.min(initial=np.inf) if len(sizes) else 1
    )
    spelt = [Decimal(f"{x:.{_MOST_DIGITS}g}").normalize().as_tuple() for x in sample.tolist()]
    decimals, digits = max(-int(x.exponent) for x in spelt), max(len(x.digits) for x in spelt)
    if digits >= _MOST_DIGITS:
        return fills
    if decimals <= 0:
        return np.array([round(fill, _BETWEEN_WHOLE_NUMBERS) for fill in fills.tolist()])
    # A column that is written like 1.25e-07 has its many decimals only in its small values.
    with np.errstate(divide="ignore"):
        significant = digits + 2 * _MORE - 1 - np.floor(np.log10(np.abs(fills)))
    places = np.clip(significant, _MORE, decimals + _MORE).astype(int)
    return np.array([*map(round, fills.tolist(), places.tolist())])
