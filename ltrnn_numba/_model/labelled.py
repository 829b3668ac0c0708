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
# A label matches within this share of the largest label (single precision), and this share of the
# spacing of the labels.
_SINGLE_ROUNDING, _OF_SPACING = 2e-7, 1e-3
_TYPES = {"number": numbers.Real, "time": date, "duration": timedelta}
# "007" is a code.
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,30})(\.[0-9]+)?([eE][-+]?[0-9]{1,3})?")


def format_label(label: Any) -> str:
    """Return `label` as a saved model holds it. 7.0 is 7."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    if isinstance(label, timedelta):  # pandas' subclass spells itself in another way.
        return str(timedelta(label.days, label.seconds, label.microseconds))
    return label.isoformat() if isinstance(label, date) else str(label)


def parse_label(text: str) -> Any:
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
    values = [*map(parse_label, keys)]
    if (array := np.array(values)).tolist() == values:
        return array
    whole = all(isinstance(value, int) and 0 <= value < 2**64 for value in values)
    return np.array(values, np.uint64 if whole else object)


class LabelledAxis:
    """The `keys` of an axis's slices: labels as text, of a `type` in `_TYPES` or "text"."""

    def __init__(self, keys: tuple[str, ...], type: str | None) -> None:
        self.keys = keys
        numeric = type is None and all(map(_NUMBER.fullmatch, keys))
        distinct = numeric and None not in self._by_value and len(self._by_value) == len(keys)
        self.type = type or ("number" if distinct else "text")

    @classmethod
    def of(cls, labels: Sequence[Any], levels: Sequence[Any] | None = None) -> "LabelledAxis":
        """Return the axis that has these `labels`: sorted, or in the order of their `levels`."""
        keys = {*map(format_label, labels)}
        order = None if levels is None else {format_label(x): k for k, x in enumerate(levels)}.get
        for type, label_class in _TYPES.items():
            if all(
                isinstance(label, label_class) and parse_label(format_label(label)) is not None
                for label in labels
            ):
                return cls(tuple(sorted(keys, key=order or parse_label)), type)  # type: ignore[arg-type]
        return cls(tuple(sorted(keys, key=order or natural)), "text")  # type: ignore[arg-type]

    def extended(self, labels: Sequence[Any]) -> "LabelledAxis":
        """Return the axis with those of the `labels` that it lacks at its end."""
        new = [label for label, at in zip(labels, self.find(labels), strict=True) if at == UNKNOWN]
        more = LabelledAxis.of(new) if new else LabelledAxis((), self.type)
        return LabelledAxis(self.keys + more.keys, self.type if more.type == self.type else "text")

    @property
    def is_valid(self) -> bool:
        """Whether every key spells a label of the type."""
        label_class = _TYPES.get(self.type, ())
        return self.type == "text" or all(
            isinstance(parse_label(label), label_class) for label in self.keys
        )

    @functools.cached_property
    def labels(self) -> np.ndarray:
        """The labels, which cannot be written to."""
        if self.type == "text":
            labels = np.array(self.keys, object)
        elif self.type == "number":
            labels = _numbers(self.keys)
        else:
            labels = np.array(
                [*map(parse_label, self.keys)], "M8[us]" if self.type == "time" else "m8[us]"
            )
        labels.flags.writeable = False
        return labels

    @functools.cached_property
    def _by_text(self) -> dict[str, int]:
        return {key: k for k, key in enumerate(self.keys)}

    @functools.cached_property
    def _by_value(self) -> dict[Any, int]:
        return {parse_label(key): k for k, key in enumerate(self.keys)}

    def find(self, labels: Sequence[Any]) -> Ints:
        """Return the slice of each of the `labels`. A number or time may be in any spelling."""
        return np.fromiter(map(self._find, labels), np.int64, len(labels))

    def _find(self, label: Any) -> int:
        if label is None:
            return UNKNOWN
        if (position := self._by_text.get(text := format_label(label))) is not None:
            return position
        exact = self.type == "text" and isinstance(label, str)
        if exact or (value := parse_label(text)) is None:
            return UNKNOWN
        if (position := self._by_value.get(value)) is not None:
            return position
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
        """Return the slice whose label equals `number` up to rounding, as 0.1 * 3 equals 0.3."""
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
        return [columns[heading] for heading in axes]
    moved = any(
        heading in axes and heading != expected
        for heading, expected in zip(columns, axes, strict=False)
    )
    if moved or len(columns) != len(axes):
        raise ValueError(f"{name} must have the columns {[*axes]}, got {[*columns]!s:.200}")
    return [*columns.values()]
