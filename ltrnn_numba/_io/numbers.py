"""Numbers as people write them: with decimal commas, grouped digits, or a word for no value."""

import re
from collections.abc import Callable

import numpy as np

from .._types import Floats

_MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "missing", "#n/a", "<na>", "\\n"}
_MISSING |= {"-", "--", "\u2013", "\u2014", "?", "."}
_EXPONENT = r"(?:[eE][-+]?\d+)?"


def _notation(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}", re.ASCII)


_POINT, _COMMA = _notation(".", ", '"), _notation(",", ". '")
_TO_PLAIN = {
    _POINT: str.maketrans("", "", ", '"),
    _COMMA: str.maketrans(",", ".", ". '"),
}


def is_missing(cell: str) -> bool:
    """Say whether `cell` stands for no value."""
    return cell.strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    """Say whether `cell` is a number in some notation."""
    cell = cell.strip()
    return bool(_POINT.fullmatch(cell) or _COMMA.fullmatch(cell))


def parse_numbers(cells: list[str], line_of: Callable[[int], int], commas: bool = False) -> Floats:
    """Return a column of `cells` as floats, NaN where missing. One notation holds for them all.

    `commas` says that the file is of a kind that usually has decimal commas.
    """
    values = None
    joined = "".join(cells)
    if "_" not in joined and not (commas and "." in joined and _may_be_grouped(cells)):
        try:
            values = np.fromiter(map(float, map({"": "nan"}.get, cells, cells)), float, len(cells))
        except ValueError:
            pass
    if values is None:
        values = _parse_slowly([cell.strip() for cell in cells], line_of, commas)
    if np.isinf(values).any():
        at = int(np.argmax(np.isinf(values)))
        raise ValueError(f"line {line_of(at)}: the value {cells[at].strip()!r} is not finite")
    return values


def _may_be_grouped(cells: list[str]) -> bool:
    return all(_COMMA.fullmatch(cell.strip()) or is_missing(cell) for cell in cells)


def _parse_slowly(cells: list[str], line_of: Callable[[int], int], commas: bool) -> Floats:
    values = dict.fromkeys(cells, np.nan)
    numbers = [cell for cell in values if cell.lower() not in _MISSING]
    misfit = {n: next((c for c in numbers if not n.fullmatch(c)), None) for n in (_POINT, _COMMA)}
    fitting = [notation for notation, cell in misfit.items() if cell is None]

    def fail(cell: str, cause: str) -> ValueError:
        return ValueError(f"line {line_of(cells.index(cell))}: the value {cell[:40]!r} {cause}")

    if not fitting:
        if word := next((cell for cell in numbers if not is_number(cell)), None):
            raise fail(word, "is not a finite number")
        first, second = sorted(map(str, misfit.values()), key=cells.index)
        raise fail(second, f"has another decimal mark than {first!r}")
    if len(fitting) == 2:
        marked = [cell for cell in numbers if "," in cell or "." in cell]
        dots, with_commas = (any(mark in cell for cell in marked) for mark in ".,")
        if dots if commas else with_commas:
            raise fail(
                marked[0], "may have a decimal or a thousands mark; save it without grouping"
            )
        fitting = [_COMMA if commas else _POINT]
    table = _TO_PLAIN[fitting[0]]
    values.update((cell, float(cell.translate(table))) for cell in numbers)
    return np.fromiter(map(values.__getitem__, cells), float, len(cells))
