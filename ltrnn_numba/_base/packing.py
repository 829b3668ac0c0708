"""Decode stored numbers into values, and back, by the attributes of the CF conventions.

A mark is a number that stands for a missing value, such as ``_FillValue``.
"""

import copy
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._types import Bools
from .arrays import cast
from .warn import warn

# The names of a mark for a gap in CF, HDF-EOS and GDAL, without case or underscores.
_MARK_NAMES = ("fillvalue", "missingvalue", "codemissingvalue", "nodata", "nodatavalue")
# Marks beyond this are often written to six digits, or in another precision than the data.
HUGE, _SIX_DIGITS = 1e19, 5e-6
# What xarray moves from a variable's attributes to its encoding when it decodes it.
ENCODING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
# GDAL takes a float within 5e-7 of a mark for that mark.
_CLEARANCE = 1e-6
# Values outside a valid range are flags or rare faults, unless they are more than this share of all
# and take more than `_MOST_FLAGS` distinct numbers.
_RARE, _MOST_FLAGS = 0.05, 16
_UNITLESS = re.compile("class|categor|flag|code|type|bit|index|level|less|mask")


def text_of(value: Any) -> str:
    """Return an attribute as text. HDF5 may hold it as bytes, or as an array of either."""
    items = np.asarray(value, object).ravel().tolist()
    return " ".join(x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in items)


def _numbers(value: Any) -> Any:
    """Return the numbers in an attribute, which may be text. Anything else has none."""
    try:
        numbers = np.asarray([] if value is None else value).ravel()
        if numbers.dtype.kind in "iuf":
            return numbers
        return np.array(text_of(value).strip("[]\0 ").replace(",", " ").split(), float)
    except (TypeError, ValueError):
        return np.empty(0)


def names_a_mark(name: Any) -> bool:
    """Return whether the attribute `name` holds missing-value marks."""
    return str(name).lower().replace("_", "") in _MARK_NAMES


def flag_codes(attrs: Mapping[str, Any]) -> list[float]:
    """Return the `flag_values` of a measurement, such as sea ice with codes for land and coast.

    A variable is a measurement if it has a physical unit, or a valid range that leaves out all of
    its flags.
    """
    flags = _numbers(attrs.get("flag_values"))
    limits = [*_numbers(attrs.get("valid_range")), *_numbers(attrs.get("valid_min"))] or [-np.inf]
    top = max([*_numbers(attrs.get("valid_range")), *_numbers(attrs.get("valid_max"))] or [np.inf])
    outside = ((flags < min(limits)) | (flags > top)).all()
    unit = text_of(attrs.get("units", "")).strip().lower()
    physical = unit not in ("", "1", "-", "none", "n/a", "na") and not _UNITLESS.search(unit)
    return flags.tolist() if outside or physical else []


class RangeCounts(NamedTuple):
    """How many values lie `inside` a valid range and `outside` it, and how many of those differ."""

    inside: int
    outside: int
    distinct: int

    @classmethod
    def of_chunks(cls, chunks: Iterable["RangeCounts"]) -> "RangeCounts":
        """Return those of an array, given those of its `chunks`."""
        inside, outside, distinct = zip(*chunks, strict=True)
        return cls(sum(inside), sum(outside), max(distinct))

    def check(self, name: str) -> None:
        """Raise if the values outside look like readings, as they do after a change of units."""
        total = self.inside + self.outside
        if self.outside > _RARE * total and self.distinct > _MOST_FLAGS:
            raise ValueError(
                f"{name} has {self.outside:,} of its {total:,} values outside its valid range, and "
                "they vary like readings, so the range may be in other units. Remove or correct "
                "the attribute valid_range, valid_min or valid_max; if those values really are "
                "invalid, make them NaN first"
            )


class Packing:
    """How a variable of `dtype` with these `attrs` stores its values and marks its gaps.

    `bands` gives a scale and an offset for each slice of the last axis, in place of one for all.
    """

    def __init__(
        self, dtype: Any, attrs: Mapping[str, Any], bands: tuple[Any, Any] | None = None
    ) -> None:
        dtype = np.dtype(dtype if np.dtype(dtype).kind in "biufc" else float)  # xarray has objects.
        self._stored = self.dtype = dtype.newbyteorder("=")
        sign = {"true": "u", "false": "i"}.get(text_of(attrs.get("_Unsigned")).strip().lower())
        if sign and self._stored.kind in "iu":
            self.dtype = np.dtype(f"{sign}{self._stored.itemsize}")
        scale, offset = (_numbers(attrs.get(key))[:1] for key in ("scale_factor", "add_offset"))
        self.scale: Any
        self.offset: Any
        self.scale, self.offset = bands or (float(scale.sum() or 1), float(offset.sum()))
        self.marks = [
            x for key in filter(names_a_mark, attrs) for x in self._representable(attrs[key])
        ]
        self.reserved: list[Any] = []  # Valid values now, but missing-value marks once saved.
        self.valid = self._range({} if self.dtype.kind == "c" else attrs)
        self.flags = flag_codes(attrs)  # They are no gaps, though outside the valid range.

    @classmethod
    def once_saved(
        cls, dtype: Any, attrs: Mapping[str, Any], encoding: Mapping[str, Any]
    ) -> "Packing":
        """Return that of the file which an xarray variable with this `encoding` is saved to."""
        stored = {name: encoding[name] for name in ENCODING if name in encoding}
        return cls(stored.get("dtype", dtype), stored | dict(attrs))

    @classmethod
    def in_memory(
        cls, dtype: Any, attrs: Mapping[str, Any], encoding: Mapping[str, Any]
    ) -> "Packing":
        """Return that of an xarray variable, whose numbers keep their units, decoded or not."""
        packing = cls(dtype, attrs)
        saved = cls.once_saved(dtype, attrs, encoding)
        if {"scale_factor", "add_offset", "_Unsigned"} & encoding.keys():
            # Decoding leaves the valid range in the stored units.
            slack = np.array([-0.25, 0.25]) * (saved.dtype.kind != "f")
            limits = np.sort((np.array(saved.valid) + slack) * saved.scale + saved.offset)
            rounding = np.finfo(dtype).eps if np.dtype(dtype).kind == "f" else 0.0
            packing.valid = tuple(limits * (1 + rounding * np.sign(limits) * [-1, 1]))
        elif saved.dtype.kind == packing.dtype.kind == "f":
            # xarray misses a mark that is given in another precision. It has taken out all others,
            # so a cell that holds one now is data.
            packing.marks += [mark for mark in saved.marks if abs(mark) > HUGE or mark % 1]
            packing.reserved = saved.marks
        packing.scale, packing.offset = 1.0, 0.0
        return packing

    @property
    def scaled(self) -> bool:
        """Whether the values are other numbers than those stored."""
        return bool(np.any(self.scale != 1) or np.any(self.offset != 0))

    @property
    def ranged(self) -> bool:
        """Whether it has a valid range."""
        return bool(np.isfinite(self.valid).any())

    @property
    def plain(self) -> bool:
        """Whether every stored number is its own value."""
        marked = self.marks or self.reserved or self.ranged
        return not (marked or self.scaled or self.dtype != self._stored)

    def without_range(self) -> "Packing":
        """Return a copy in which any number is valid."""
        other = copy.copy(self)
        other.valid = -np.inf, np.inf
        return other

    def count_in_range(self, raw: Any) -> RangeCounts:
        """Count the stored numbers `raw` that are no marks, inside the valid range and outside."""
        unmarked = self.without_range().unpack(raw, [])
        known = ~unmarked.mask & ~np.isnan(unmarked.data)
        outside = unmarked.data[known & self.unpack(raw, []).mask]
        return RangeCounts(int(known.sum()) - len(outside), len(outside), len(np.unique(outside)))

    def with_marks(self, marks: Iterable[float]) -> "Packing":
        """Return a copy in which `marks`, as stored numbers or as values, are gaps too."""
        other, numbers = copy.copy(self), list(marks)
        if self.scaled and np.ndim(self.scale) == 0 and self.dtype.kind != "f":
            steps = [(x - self.offset) / self.scale for x in numbers if np.isfinite(x)]
            numbers += [round(x) for x in steps if abs(x - round(x)) < 0.01]
        other.marks = self.marks + [x for number in numbers for x in self._representable(number)]
        return other

    def _viewed(self, numbers: Any) -> Any:
        """Return integers of the stored type, reinterpreted as `_Unsigned` says."""
        if self.dtype == self._stored or not np.isfinite(numbers).all():
            return numbers
        fit = (cast(numbers, self._stored) == numbers).all() or numbers.dtype == self._stored
        return numbers.astype(self._stored).view(self.dtype) if fit else numbers

    def _representable(self, attribute: Any) -> list[Any]:
        """Return each number that the variable can hold and that `attribute` may mean."""
        numbers = _numbers(attribute)
        numbers = numbers[numbers == numbers]
        if self.dtype.kind == "c":
            return [*cast(numbers, self.dtype)]
        if self.dtype.kind != "f":
            limits = np.iinfo(np.uint8 if self.dtype.kind == "b" else self.dtype)
            whole = (self._viewed(number).item() for number in numbers[np.isfinite(numbers), None])
            return [int(x) for x in whole if x == int(x) and limits.min <= x <= limits.max]
        # A single-precision -999.9 is one number when widened, and another when spelt out.
        meant = [*numbers.tolist(), *(float(str(x)) for x in numbers if x.itemsize < 8)]
        for top in (float(np.finfo(float_type).max) for float_type in (np.float32, np.float64)):
            meant += [np.copysign(top, x) for x in meant if abs(abs(x) / top - 1) < 0.01]
        held = (x if np.isinf(x) else cast(np.array(x, float), self.dtype).item() for x in meant)
        return [*dict.fromkeys(held)]

    def _range(self, attrs: Mapping[str, Any]) -> tuple[Any, ...]:
        """Return the least and the greatest valid number, as stored."""
        both = _numbers(attrs.get("valid_range"))
        ends = [_numbers(attrs.get(name))[:1] for name in ("valid_min", "valid_max")]
        ends = [*self._viewed(both)[:, None]] if len(both) == 2 else [*map(self._viewed, ends)]
        limits = [
            x[0].item() if len(x) and x[0] == x[0] else k * np.inf
            for x, k in zip(ends, (-1, 1), strict=True)
        ]
        if self.dtype.kind == "f":
            limits = [
                x if np.isinf(x) else cast(np.array(x, float), self.dtype).item() for x in limits
            ]
        elif self.scaled and any(len(x) and x.dtype.kind == "f" for x in ends):
            # Some files give the range in the values' units.
            limits = np.rint((np.array(limits) - self.offset) / self.scale).tolist()
        return tuple(sorted(limits))

    def unpack(self, raw: Any, notes: list[str]) -> Any:
        """Return the values, masked at the gaps."""
        raw = np.asarray(raw, self._stored).view(self.dtype)
        gaps: Bools = np.zeros(raw.shape, bool)
        for mark in self.marks:
            if self.dtype.kind == "f" and HUGE < abs(mark) < np.inf:
                low = np.float64(mark - _SIX_DIGITS * abs(mark))
                high = np.float64(mark + _SIX_DIGITS * abs(mark))
                gaps |= (raw >= low) & (raw <= high)
            else:
                gaps |= raw == mark
        if self.ranged:
            low, high = np.array(self.valid, float)
            if (invalid := ~gaps & ((raw < low) | (raw > high)) & ~np.isin(raw, self.flags)).any():
                notes.append(
                    f"{invalid.sum():,} values are outside its valid range, so they are gaps"
                )
                gaps |= invalid
        if not self.scaled:
            return np.ma.masked_array(raw, gaps)
        values = raw.astype(np.result_type(raw, np.float64))
        values[gaps] = 0  # A huge mark would overflow.
        values *= self.scale
        values += self.offset
        return np.ma.masked_array(values, gaps)

    def repack(self, raw: Any, values: Any, cells: Bools, name: str) -> Any:
        """Return a copy of `raw` with `values` at `cells`, packed as valid, unmarked numbers."""
        result = np.array(raw)
        scale, offset = (np.broadcast_to(x, cells.shape)[cells] for x in (self.scale, self.offset))
        if self.dtype.kind == "c":
            result[cells] = cast((values[cells] - offset) / scale, self.dtype)
            return result
        wanted = (values[cells].astype(float) - offset) / scale
        fills = cast(wanted.clip(*self.valid), self.dtype)
        marks = [*self.marks, *self.reserved] if self.dtype.kind != "b" else []
        for mark in marks:
            if (hit := fills == mark).any():
                # A fill that is the mark itself goes toward the observed values.
                seen = np.asarray(raw, self._stored).view(self.dtype)
                seen = seen[~(cells | self.unpack(raw, []).mask) & (seen == seen)]
                typical = np.median(seen) if len(seen) else np.inf
                up = np.where(wanted[hit] == mark, typical > mark, wanted[hit] > mark)
                below, above = (self._nearest_valid(mark, way, marks) for way in (-1, 1))
                sides = [x for x in (below, above) if x is not None] or [mark]
                fills[hit] = np.where(up, sides[-1], sides[0])
        if self.dtype.kind in "iu" and (cut := np.count_nonzero(np.abs(fills - wanted) > 2)):
            warn(f"{cut:,} fills of {name} lie beyond what its packing holds, and are cut to it")
        result[cells] = fills.view(self._stored)
        return result

    def _nearest_valid(self, mark: Any, direction: int, marks: list[Any]) -> Any:
        """Return the nearest valid number on one side of `mark` that is no mark, or None."""
        whole = self.dtype.kind != "f"
        limits: Any = np.iinfo(self.dtype) if whole else np.finfo(self.dtype)
        low, high = max(float(limits.min), self.valid[0]), min(float(limits.max), self.valid[1])
        while mark in marks and low <= mark <= high:
            if whole:
                mark += direction
            else:  # Single precision must still tell it from 0.
                least = max(float(limits.tiny), float(np.finfo(np.float32).tiny))
                mark += direction * max(abs(mark) * max(_CLEARANCE, float(limits.eps)), least)
        return mark if low <= mark <= high else None
