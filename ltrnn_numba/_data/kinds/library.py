"""Every kind. A column that is left to "auto" gets the first that its values suggest."""

from collections.abc import Callable

import numpy as np

from .amount import Amount, Count
from .angle import Angle
from .binary import Binary
from .classes import Class
from .kind import Kind, ObservedColumn
from .total import Total

KINDS: dict[str, type[Kind]] = {
    kind.name: kind for kind in (Kind, Binary, Angle, Total, Count, Amount, Class)
}


class ByPosition(dict):  # type: ignore[type-arg]
    """An option by column whose keys are positions, even if the columns have numbers as names."""


def kind_of(column: ObservedColumn, name: str, heading: str, place: Callable[[int], str]) -> Kind:
    """Return the kind `name` for the `column` under `heading`, or the one that "auto" finds.

    `place` says where the value at a position is, for an error.
    """
    if not len(column.values):
        return Kind()
    if name not in KINDS:
        return next(
            (inferred for kind in KINDS.values() if (inferred := kind.inferred(column))), Kind()
        )
    if KINDS[name].whole and column.line is None:
        raise ValueError(
            f"kinds: {heading} is declared {name!r}, which needs all of its cells in order of "
            "time; pass the whole array to complete"
        )
    if len(wrong := np.flatnonzero(KINDS[name].breaks(column))):
        raise ValueError(
            f"kinds: {heading} is declared {name!r}, but holds {column.values[wrong[0]]:.15g} at "
            f"{place(int(wrong[0]))}; {KINDS[name].rule}"
        )
    return KINDS[name].of(column)
