"""Numbers that stand for a gap, whether the user says so or not."""

from typing import Any

import numpy as np

from .._base.arrays import cast, values_and_known
from .contents import Contents
from .stores.variables import Stored

# A repeated extreme is suspect if the other values keep this many of their own ranges from it.
# For a number like -9999 it takes less.
_FAR, _FAR_IF_USUAL = 5.0, 0.5
_USUAL = {
    sign * (10.0**k - less) for k in range(2, 9) for less in (0.01, 0.1, 1) for sign in (-1, 1)
}
_USUAL |= {-200.0, -32767.0, -32768.0, 32767.0, 65535.0}
_HUGE = 1e19


def hide_marked(contents: Contents, mark: float) -> None:
    """Make a gap of each value that equals `mark`, or is stored as it."""
    values = np.ma.getdata(contents.values)
    # Compare in the file's precision, in which -999.9 is another number.
    exact = values.dtype.kind == "f" and np.isfinite(mark)
    gaps = values == (cast(np.array(mark), values.dtype) if exact else mark)
    if isinstance(contents.header, Stored):
        gaps |= values == contents.header.packing.unpacked(mark)
    contents.hide(gaps)


def check_finite(contents: Contents) -> None:
    """Raise if a value is infinite."""
    values, known = values_and_known(contents.values)
    if (infinite := np.isinf(values) & known).any():
        cell = (
            np.argwhere(infinite)[0]
            if contents.entries is None
            else contents.entries[0][infinite][0]
        )
        raise ValueError(
            f"cell {cell.tolist()} is infinite; mark gaps with NaN, or pass "
            f"--missing-value {values[infinite][0]}"
        )


def _suspect(values: Any) -> float | None:
    for extreme in (values.min(), values.max()) if len(values) else ():
        rest = values[values != extreme]
        if not extreme or len(rest) < 5 or rest.min() == rest.max():
            continue
        low, high, mark = float(rest.min()), float(rest.max()), float(extreme)
        usual = abs(mark) > _HUGE or float(f"{mark:.7g}") in _USUAL
        far = max(low - mark, mark - high) > (_FAR_IF_USUAL if usual else _FAR) * (high - low)
        if (far and (usual or len(values) - len(rest) > 2)) or (usual and mark < 0 <= low):
            return mark
    return None


def suspect_mark(contents: Contents) -> str | None:
    """Describe a value that looks like a mark for a gap, if there is one."""
    values, known = values_and_known(contents.values)
    mark = _suspect(values[known])
    if mark is None and contents.format == "wide table" and contents.entries is None:
        found = (_suspect(values[..., k][known[..., k]]) for k in range(values.shape[-1]))
        mark = next((own for own in found if own in _USUAL), None)
    if mark is None or contents.format == "image":
        return None
    count, text = (
        np.count_nonzero(known & (values == mark)),
        str(values.dtype.type(mark)).removesuffix(".0"),
    )
    return (
        f"{text} occurs {count:,} times, far from the other values, and is taken as data; "
        f"if it marks a gap, pass --missing-value {text}"
    )
