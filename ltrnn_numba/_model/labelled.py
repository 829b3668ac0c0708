"""Find a model's slices by their labels."""

import functools
import math
import numbers
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from typing import Any

import numpy as np

from .._base.labels import Origin
from .._data.dates import parse_durations
from .._data.frames import named_columns
from .._data.keys import natural
from .._data.typed import TypedColumn
from .._types import Floats, Ints

UNKNOWN = -1
"""The index of a label that the model lacks."""
# Rounding moves a label by this share of the largest at most, as in single precision, and by far
# less than the distance to its neighbour.
_SINGLE_ROUNDING, _OF_SPACING = 2e-7, 1e-3
_TYPES = {"number": numbers.Real, "time": date, "duration": timedelta}
# "007" is a code.
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,30})(\.[0-9]+)?([eE][-+]?[0-9]{1,3})?")


def spelling(label: Any) -> str:
    """Return `label` as a saved model holds it. 7.0 is 7."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    if isinstance(label, timedelta):  # pandas' subclass spells itself in another way.
        return str(timedelta(label.days, label.seconds, label.microseconds))
    return label.isoformat() if isinstance(label, date) else str(label)


def meaning(text: str) -> Any:
    """Return the number, the duration or the time, in UTC, that `text` spells, or None."""
    for parse in (int, float):
        with suppress(ValueError):
            return number if math.isfinite(number := parse(text)) else None
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(text)
        return time.astimezone(timezone.utc).replace(tzinfo=None) if time.tzinfo else time
    seconds = parse_durations([text])
    return None if seconds is None or abs(seconds[0]) > 1e13 else timedelta(seconds=seconds[0])


def _numbers(keys: Sequence[str]) -> np.ndarray:
    """Return the numbers that `keys` spell, in a dtype that rounds none of them."""
    values = [*map(meaning, keys)]
    if (array := np.array(values)).tolist() == values:
        return array
    whole = all(isinstance(value, int) and 0 <= value < 2**64 for value in values)
    return np.array(values, np.uint64 if whole else object)


class LabelledAxis:
    """The `keys` of an axis's slices, which spell labels of a `type`: see `_TYPES`, or text."""

    def __init__(self, keys: tuple[str, ...], type: str | None) -> None:
        self.keys = keys
        numeric = type is None and all(map(_NUMBER.fullmatch, keys))
        distinct = numeric and None not in self._by_meaning and len(self._by_meaning) == len(keys)
        self.type = type or ("number" if distinct else "text")

    @classmethod
    def of(cls, labels: Sequence[Any], levels: Sequence[Any] | None = None) -> "LabelledAxis":
        """Return the axis that has these `labels`: sorted, or in the order of their `levels`."""
        keys = {*map(spelling, labels)}
        order = None if levels is None else {spelling(x): k for k, x in enumerate(levels)}.get
        for type, kind in _TYPES.items():
            if all(isinstance(own, kind) and meaning(spelling(own)) is not None for own in labels):
                return cls(tuple(sorted(keys, key=order or meaning)), type)  # type: ignore[arg-type]
        return cls(tuple(sorted(keys, key=order or natural)), "text")  # type: ignore[arg-type]

    def extended(self, labels: Sequence[Any]) -> "LabelledAxis":
        """Return the axis with those of the `labels` that it lacks at its end."""
        new = [own for own, at in zip(labels, self.find(labels), strict=True) if at == UNKNOWN]
        more = LabelledAxis.of(new) if new else LabelledAxis((), self.type)
        return LabelledAxis(self.keys + more.keys, self.type if more.type == self.type else "text")

    @property
    def is_sound(self) -> bool:
        """Whether every key spells a label of the type."""
        kind = _TYPES.get(self.type, ())
        return self.type == "text" or all(isinstance(meaning(own), kind) for own in self.keys)

    @functools.cached_property
    def labels(self) -> np.ndarray:
        """The labels, which cannot be written to."""
        if self.type == "text":
            labels = np.array(self.keys, object)
        elif self.type == "number":
            labels = _numbers(self.keys)
        else:
            labels = np.array(
                [*map(meaning, self.keys)], "M8[us]" if self.type == "time" else "m8[us]"
            )
        labels.flags.writeable = False
        return labels

    @functools.cached_property
    def _by_text(self) -> dict[str, int]:
        return {key: k for k, key in enumerate(self.keys)}

    @functools.cached_property
    def _by_meaning(self) -> dict[Any, int]:
        return {meaning(key): k for k, key in enumerate(self.keys)}

    def find(self, labels: Sequence[Any]) -> Ints:
        """Return the slice of each of the `labels`. A number or time may be in any spelling."""
        return np.fromiter(map(self._find, labels), np.int64, len(labels))

    def _find(self, label: Any) -> int:
        if label is None:
            return UNKNOWN
        if (found := self._by_text.get(text := spelling(label))) is not None:
            return found
        exact = self.type == "text" and isinstance(label, str)
        if exact or (value := meaning(text)) is None:
            return UNKNOWN
        if (found := self._by_meaning.get(value)) is not None:
            return found
        return (
            self._nearest(value)
            if self.type == "number" and isinstance(value, int | float)
            else UNKNOWN
        )

    @functools.cached_property
    def _sorted(self) -> tuple[Ints, Floats]:
        order = np.argsort(values := self.labels.astype(float))
        return order, values[order]

    def _nearest(self, number: float) -> int:
        """Return the slice whose label is `number` but for rounding, as 0.1 * 3 is 0.3."""
        order, values = self._sorted
        if abs(number) > sys.float_info.max or not len(values):
            return UNKNOWN
        after = int(np.searchsorted(values, float(number)))
        near = slice(max(after - 1, 0), after + 1)
        distances = np.abs(values[near] - float(number))
        closest = near.start + int(distances.argmin())
        if float(number).is_integer() and values[closest].is_integer():
            return UNKNOWN  # Whole numbers are not rounded: this is another id.
        spacing = np.diff(values[max(closest - 1, 0) : closest + 2]).min(initial=np.inf)
        rounding = min(_SINGLE_ROUNDING * np.abs(values[[0, -1]]).max(), _OF_SPACING * spacing)
        return int(order[closest]) if distances.min() <= rounding else UNKNOWN

    def slices(self, column: TypedColumn) -> Ints:
        """Return the slice of each row of a frame's `column`."""
        codes, labels = column.factorised
        return np.append(self.find([*labels]), UNKNOWN)[codes]


def axes_of(origin: Origin) -> dict[str, LabelledAxis]:
    """Return a model's axes by name, if it has labels."""
    if origin.labels is None:
        return {}
    headings, keys = origin.labels
    names = (headings or ())[: len(keys)]
    if len({*names}) < len(keys):
        names = tuple(f"axis{k}" for k in range(len(keys)))
    return dict(
        zip(names, map(LabelledAxis, keys, origin.types or [None] * len(keys)), strict=True)
    )


def columns_for(axes: dict[str, LabelledAxis], frame: Any, name: str) -> list[TypedColumn]:
    """Return the column of `frame` for each of the `axes`: by name, or else by position."""
    columns = named_columns(frame, name)
    if axes.keys() <= columns.keys():
        return [columns[own] for own in axes]
    moved = any(own in axes and own != ours for own, ours in zip(columns, axes, strict=False))
    if moved or len(columns) != len(axes):
        raise ValueError(f"{name} must have the columns {[*axes]}, got {[*columns]!s:.200}")
    return [*columns.values()]
