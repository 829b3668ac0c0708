"""Between stored numbers and values, by the attributes of the CF conventions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.arrays import cast
from ..._base.warn import warn
from ..._types import Bools, Floats


def _numbers(attrs: Mapping[str, Any], name: str) -> Any:
    values = np.atleast_1d(attrs.get(name, [])).ravel()
    try:
        return values if values.dtype.kind in "iuf" else values.astype(float)
    except (TypeError, ValueError):
        return np.empty(0)


class Packing:
    """How a variable of `dtype` with these `attrs` stores its values and marks its gaps."""

    def __init__(self, dtype: Any, attrs: Mapping[str, Any]) -> None:
        self._stored = self._dtype = np.dtype(dtype).newbyteorder("=")
        if self._stored.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
            self._dtype = np.dtype(f"u{self._stored.itemsize}")
        marks = (_numbers(attrs, name) for name in ("_FillValue", "missing_value"))
        self._marks = np.concatenate([self._as_stored(own) for own in marks])
        scale, offset = _numbers(attrs, "scale_factor")[:1], _numbers(attrs, "add_offset")[:1]
        self._scale, self._offset = float(scale.sum() or 1), float(offset.sum())
        self._packed = (self._scale, self._offset) != (1, 0)
        self._valid = [-np.inf, np.inf]
        both = _numbers(attrs, "valid_range")
        for k, name in enumerate(("valid_min", "valid_max")):
            limit = both[k : k + 1] if len(both) == 2 else _numbers(attrs, name)[:1]
            if len(limit) and limit.dtype.kind == "f" and self._dtype.kind != "f":
                # Some files give the range in the values' units.
                self._valid[k] = np.rint((float(limit[0]) - self._offset) / self._scale)
            elif len(limit):
                self._valid[k] = float(self._as_stored(limit)[0])
        self._valid.sort()

    def _as_stored(self, numbers: Any) -> Any:
        if self._dtype.kind == "f":
            return cast(numbers.astype(float), self._dtype)
        return numbers.astype(self._dtype) if numbers.dtype == self._stored else numbers

    def unpacked(self, stored: float) -> float:
        """Return the value that one stored number stands for."""
        return stored * self._scale + self._offset

    def unpack(self, raw: Any, notes: list[str]) -> Any:
        """Return the values, masked at the gaps."""
        raw = np.asarray(raw, self._stored).view(self._dtype)
        gaps = np.isin(raw, self._marks)
        invalid = ~gaps & ((raw < self._valid[0]) | (raw > self._valid[1]))
        if invalid.any():
            notes.append(f"{invalid.sum():,} values are outside its valid range, so they are gaps")
        values = raw.astype(float) * self._scale + self._offset if self._packed else raw
        return np.ma.masked_array(values, gaps | invalid)

    def pack(self, values: Floats, name: str) -> Any:
        """Return the nearest stored numbers that are valid, and mark no gap."""
        wanted = (values.astype(float) - self._offset) / self._scale
        raw = cast(wanted.clip(*self._valid), self._dtype)
        if self._dtype.kind in "iu":
            kind = np.iinfo(self._dtype)
            middle = (max(kind.min, self._valid[0]) + min(kind.max, self._valid[1])) / 2
            for _ in self._marks:
                marked: Bools = np.isin(raw, self._marks)
                raw[marked] = raw[marked] + np.where(raw[marked] > middle, -1, 1)
            if cut := np.count_nonzero(np.abs(raw - wanted) > 2):
                warn(
                    f"{cut:,} fills of {name} lie beyond what its packing holds, and are cut to it"
                )
        return raw.view(self._stored)
