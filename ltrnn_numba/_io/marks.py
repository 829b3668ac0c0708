"""Point out numbers that may stand for a gap, and marks that may be data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import values_and_known
from .._base.packing import HUGE
from .contents import Contents

# A repeated extreme is suspect if the other values keep this many of their own ranges from it.
# For a number like -9999 it takes less.
_FAR, _FAR_IF_USUAL = 5.0, 0.5
# A mark lies among values if this share of them is on each side of it.
_AMONG = 0.01
_USUAL = {
    sign * (10.0**k - less) for k in range(2, 9) for less in (0.01, 0.1, 1) for sign in (-1, 1)
}
_USUAL |= {-200.0, -32767.0, -32768.0, 32767.0, 65535.0}


def is_usual(mark: float) -> bool:
    """Say whether `mark` is a number like -9999, which files often put in their gaps."""
    return abs(mark) > HUGE or float(f"{mark:.7g}") in _USUAL


def _columns(contents: Contents) -> list[tuple[str, Any]]:
    """Return the heading and known values of each column of a wide table, or else none."""
    if contents.format != "wide table" or contents.entries is not None or not contents.labels:
        return []
    values, known = values_and_known(contents.array)
    return [(x, values[..., k][known[..., k]]) for k, x in enumerate(contents.labels.keys[-1])]


def marks_among_values(contents: Contents, marks: Sequence[float]) -> list[str]:
    """Describe each column in which one of the user's `marks` could well be a reading."""
    notes = []
    for name, values in _columns(contents):
        rest = values[~np.isin(values, marks)]
        for mark in marks:
            if (count := np.count_nonzero(values == mark)) and len(rest):
                if np.mean(rest < mark) > _AMONG < np.mean(rest > mark):
                    notes.append(
                        f"{mark:.10g} lies among the values of {name}, where {count:,} cells "
                        "hold it and are taken as gaps"
                    )
    return notes if len(notes) < 6 else [*notes[:4], f"so it is in {len(notes) - 4} more columns"]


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
    ends = [values.min(), values.max()] if len(values) else []
    for extreme in ends:
        count = np.count_nonzero(rest := values != extreme)
        low, high = (
            float(values.min(where=rest, initial=ends[1])),
            float(values.max(where=rest, initial=ends[0])),
        )
        if not extreme or count < 5 or low == high:
            continue
        mark = float(extreme)
        usual = is_usual(mark)
        far = max(low - mark, mark - high) > (_FAR_IF_USUAL if usual else _FAR) * (high - low)
        if (far and (usual or len(values) - count > 2)) or (usual and mark < 0 <= low):
            return mark
    return None


def suspect_marks(contents: Contents) -> str | None:
    """Describe the values that look like marks for a gap, if there are any."""
    if contents.format == "image" or contents.classes:
        return None
    values, known = values_and_known(contents.values)
    marks = {_suspect(values[known])}
    for _, own in _columns(contents):
        mark = float(own[0]) if len(own) > 5 and not np.ptp(own) else _suspect(own)
        marks |= {mark} & _USUAL
    if not (found := sorted(own for own in marks if own is not None)):
        return None
    texts = [str(values.dtype.type(own)).removesuffix(".0") for own in found]
    counts = (np.count_nonzero(known & (values == own)) for own in found)
    occur = " and ".join(f"{x} occurs {n:,} times" for x, n in zip(texts, counts, strict=True))
    taken = (
        "is taken as data; if it marks" if len(found) == 1 else "are taken as data; if they mark"
    )
    flags = " ".join(f"--missing-value {own}" for own in texts)
    return f"{occur}, far from the other values, and {taken} a gap, pass {flags}"
