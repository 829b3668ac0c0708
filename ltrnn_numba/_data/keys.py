"""Put the keys of a column in order, as numbers or dates where they are such."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats, Ints
from .dates import AmbiguousDate, is_datelike, parse_compact, parse_dates
from .numbers import Locator, evident_point, is_number, plain, split_footnote

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# A spreadsheet would run a cell that starts with one of these.
_FORMULA = re.compile(r"'*(?:[\s\x00-\x1f\u200b\ufeff]*[=+\-@]|[\t\r])")
_HUGE = re.compile(r"[eE][-+]?\d{4}")


class KeyOrder(NamedTuple):
    """The slice of each key, `ranks`, and each slice's label and any coordinate.

    If they are `dated`, the coordinates are seconds.
    """

    ranks: Ints
    labels: Sequence[Any]
    coordinates: Floats | None
    dated: bool = False


def natural(label: str) -> Any:
    """Return a sort key that puts s2 before s10."""
    parts = re.split(r"([0-9]{1,30})", label)
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], label


def protect(label: str) -> str:
    """Return `label` in a form that a spreadsheet takes as text, and not as a formula."""
    runs = _FORMULA.match(label) and not is_number(split_footnote(label.strip())[0])
    return f"'{label}" if runs else label


def clean(cell: str) -> str:
    """Return the label in `cell`: trimmed, in one Unicode form, and with `protect` undone."""
    label = unicodedata.normalize("NFC", cell.strip())
    return label[1:] if label.startswith("'") and protect(label[1:]) == label else label


def _numbers(labels: Sequence[str], point: str) -> list[Any] | None:
    sort_keys = []
    for label in labels:
        if (number := plain(label, point)) is None or _HUGE.search(label):
            return None
        # "007" is a code, which stays apart from "7".
        sort_keys.append((Decimal(number), label if re.match(r"0\d", label) else ""))
    return sort_keys


def _as_numbers(labels: Sequence[str], point: str | None, locate: Locator) -> list[Any] | None:
    """Return `labels` as numbers, if they are. `point` is the mark of the file's values."""
    dots, commas = _numbers(labels, "."), _numbers(labels, ",")
    if dots is None or commas is None or dots == commas:
        return dots or commas
    point = evident_point(labels) or point or (None if "," in "".join(labels) else ".")
    if point is None and (differ := _ranks(dots) != _ranks(commas)).any():
        at = next(k for k in np.flatnonzero(differ).tolist() if dots[k] != commas[k])
        raise ValueError(
            f"{locate(at)}: the key {labels[at]!r} may have a decimal or a thousands mark; "
            "save it without grouping"
        )
    return commas if point == "," else dots


def _is_outline(labels: Sequence[str]) -> bool:
    """Return whether `labels` are outline numbers, in which 1.10 follows 1.9."""
    known = set(labels)
    return any(label.endswith(".10") and f"{label[:-2]}9" in known for label in labels)


def _weekdays(labels: Sequence[str]) -> list[int] | None:
    days = {name: k for k, day in enumerate(_WEEKDAYS) for name in (day, day[:3])}
    day_numbers = [days.get(label.lower(), -1) for label in labels]
    return None if -1 in day_numbers else day_numbers


def _ranks(sort_keys: Any) -> Ints:
    if isinstance(sort_keys, np.ndarray):
        return np.unique(sort_keys, return_inverse=True)[1]
    order = sorted(range(len(sort_keys)), key=sort_keys.__getitem__)
    ranks, rank = [0] * len(order), -1
    for place, k in enumerate(order):
        rank += not place or sort_keys[k] != sort_keys[order[place - 1]]
        ranks[k] = rank
    return np.array(ranks, np.int64)


def _dates(labels: Sequence[str], locate: Locator) -> Floats | None:
    try:
        return parse_dates(labels)
    except AmbiguousDate as error:
        raise ValueError(
            f"{locate(error.place)}: the date {labels[error.place]!r} {error}; "
            "write dates as YYYY-MM-DD"
        ) from None


def order_keys(
    labels: Sequence[str],
    locate: Locator,
    point: str | None = None,
    as_text: bool = False,
) -> KeyOrder:
    """Return the order of `labels`. Equal numbers or dates share a slice, unless `as_text`."""
    sort_keys: Any = None
    places: Floats | None = None
    dated = False
    if not as_text and not _is_outline(labels):
        if sort_keys := _as_numbers(labels, point, locate):
            dated = (places := parse_compact(labels)) is not None
            places = np.array([float(x) for x, _ in sort_keys]) if places is None else places
        elif (places := _dates(labels, locate)) is not None:
            sort_keys, dated = places, is_datelike(labels[0])
    ranks = _ranks(_weekdays(labels) or [*map(natural, labels)] if sort_keys is None else sort_keys)
    first = np.unique(ranks, return_index=True)[1]
    finite = places is not None and np.abs(places).max() < 1e150
    coordinates = places[first] if places is not None and finite else None
    return KeyOrder(ranks, tuple(labels[k] for k in first.tolist()), coordinates, dated)


def lookalikes(labels: Sequence[str]) -> tuple[str, str] | None:
    """Return two labels that differ only in case, width or a final full stop, if there are any."""
    seen: dict[str, str] = {}
    for label in labels:
        other = seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if other != label:
            return other, label
    return None
