"""Turn a column of keys into indices, ordered as numbers or dates where they are such."""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime, timezone
from decimal import Decimal
from typing import Any

import numpy as np

from .._types import Ints

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_CLOCKS = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p")
_MONTHS = ("%d/%b/%Y", "%d/%b/%y", "%b/%d/%Y", "%b/%Y", "%b/%y", "%b")
_NUMERIC_DAYS = ("%Y/%m/%d", "%Y/%m", "%m/%Y", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y")
_DAYS = (*_NUMERIC_DAYS, *_MONTHS, *(form.replace("%b", "%B") for form in _MONTHS), "")
_CLOCK = re.compile(r"[ T]?(\d{1,2}:\d\d.*)$")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# A spreadsheet would run a cell that starts with one of these.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def protect(label: str) -> str:
    """Return `label` in a form that a spreadsheet takes as text."""
    return f"'{label}" if _FORMULA.match(label) and not _NUMBER.fullmatch(label) else label


def clean(cell: str) -> str:
    """Return the label in `cell`: trimmed, in one Unicode form, and with `protect` undone."""
    label = unicodedata.normalize("NFC", cell.strip())
    return label[1:] if label.startswith("'") and protect(label[1:]) == label else label


def _number(label: str) -> Any:
    if not _NUMBER.fullmatch(label):
        raise ValueError(label)
    # "007" is a code, which stays apart from "7".
    return Decimal(label.replace(",", ".")), label if re.match(r"0\d", label) else ""


def _iso(label: str) -> datetime:
    moment = datetime.fromisoformat(label.replace("Z", "+00:00"))
    return moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)


def _weekday(label: str) -> int:
    return [day if len(label) > 3 else day[:3] for day in _WEEKDAYS].index(label.lower())


def _dated(form: str) -> Callable[[str], Any]:
    def parse(label: str) -> Any:
        clock = _CLOCK.search(label)
        day = re.sub(r"[-.,/ ]+", "/", label[: clock.start() if clock else None].strip(" ,"))
        date = datetime.strptime(day, form)
        if clock is None:
            return date
        for clock_form in _CLOCKS:
            try:
                return datetime.combine(date, datetime.strptime(clock[1], clock_form).time())
            except ValueError:
                continue
        raise ValueError(label)

    return parse


def _natural(label: str) -> Any:
    """Sort s2 before s10."""
    parts = re.split(r"([0-9]{1,30})", label)
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], label


def _readings(labels: list[str], parsers: list[Callable[[str], Any]]) -> Iterator[list[Any]]:
    for parse in parsers:
        try:
            yield [parse(label) for label in labels]
        except ValueError:
            continue


def _ranks(meanings: list[Any]) -> list[int]:
    order = sorted(range(len(meanings)), key=meanings.__getitem__)
    ranks, rank = [0] * len(order), -1
    for place, k in enumerate(order):
        rank += not place or meanings[k] != meanings[order[place - 1]]
        ranks[k] = rank
    return ranks


def meanings(labels: list[str]) -> list[list[Any]]:
    """Return each way to read all of `labels` as comparable things. Only dates have several."""
    if first := next(_readings(labels, [_number, _iso, _weekday]), None):
        return [first]
    return list(_readings(labels, [*map(_dated, _DAYS)])) or [[*map(_natural, labels)]]


def index_keys(cells: list[str], line_of: Callable[[int], int]) -> tuple[Ints, tuple[str, ...]]:
    """Return the index of each of `cells`, and the label of each index."""
    # One pass numbers each spelling as it first appears.
    codes: defaultdict[str, int] = defaultdict(itertools.count().__next__)
    coded = np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))
    spellings = list(codes)
    labels = [clean(cell) for cell in spellings]
    if "" in labels:
        raise ValueError(
            f"line {line_of(cells.index(spellings[labels.index('')]))} has an empty key"
        )
    ranks, *others = map(_ranks, meanings(labels))
    for other in others:
        if other != ranks:
            at = next(k for k, (a, b) in enumerate(zip(ranks, other, strict=True)) if a != b)
            raise ValueError(
                f"line {line_of(cells.index(spellings[at]))}: the date {labels[at]!r} may have the "
                "day or the month first, which changes the order; write dates as YYYY-MM-DD"
            )
    by_rank = dict(zip(ranks[::-1], labels[::-1], strict=True))
    return np.array(ranks, np.int64)[coded], tuple(by_rank[rank] for rank in range(len(by_rank)))


def lookalikes(labels: tuple[str, ...]) -> tuple[str, str] | None:
    """Return two labels that differ only in case, width or a final full stop, if there are any."""
    seen: dict[str, str] = {}
    for label in labels:
        other = seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if other != label:
            return other, label
    return None
