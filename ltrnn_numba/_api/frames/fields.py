"""One column of a frame, whichever library holds it."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats, Ints


class Field(NamedTuple):
    """A column's `name`, its `role`, and its `values` with NaN at the gaps.

    The role is "number", "binary", "time", "text", "category" or "other". Times are in seconds.
    Text and categories are codes, for `levels` that first stand in the rows `examples`.
    """

    name: Any
    role: str
    values: Floats = np.zeros(0)
    examples: Ints = np.zeros(0, np.int64)
    levels: Sequence[Any] = ()

    @property
    def numeric(self) -> bool:
        """Whether it holds numbers."""
        return self.role in ("number", "binary")

    def rows_for(self, changed: np.ndarray, codes: Floats) -> Ints:
        """Return for each row itself or, where it has `changed`, one with the class in `codes`."""
        rows, changed = np.arange(len(codes)), changed & ~np.isnan(codes)
        rows[changed] = self.examples[codes[changed].astype(np.int64)]
        return rows


def coded(name: Any, role: str, cells: Iterable[Any]) -> Field:
    """Return the field of `cells`, in which None is a gap. Codes follow the order of their text."""
    firsts: dict[Any, int] = {None: -1}
    try:
        rows = np.array([firsts.setdefault(own, k) for k, own in enumerate(cells)], np.int64)
    except TypeError:  # Lists are no classes.
        return Field(name, "other")
    del firsts[None]
    levels = sorted(firsts, key=str)
    examples = np.array([firsts[own] for own in levels], np.int64)
    codes = np.full(len(rows) + 1, np.nan)
    codes[examples] = np.arange(len(examples))
    return Field(name, role, codes[rows], examples, levels)
