"""Numbers as people write them: with decimal commas, grouped digits, or a word for no value."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from .._types import Floats

Locator = Callable[[int], str]
"""Returns where a row is, for a message: "line 7" of a file, or "row 5" of a frame."""

_MISSING = {"", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", "none", "nil", "<na>", "\\n"}
_MISSING |= {"missing", "no data", "nodata", "n/d", "?", "x", ":", "\u2013", "\u2014", "\u2026"}
# What a spreadsheet shows for an error, and the dots, dashes or stars of statistics offices.
_MARK = re.compile(r"#[a-z/0_]+[!?]|#n/[ad]|#nv|#{2,}|err:\d+|\.+|-+|\*+|: [a-z@]{1,3}")
# Letters for a break in the series, an estimate and the like. None is a multiple, as k and M are.
_FOOTNOTE = re.compile(
    r"(?<=\d)(?: [a-fin-su-z]{1,3}| ?[eprAEPR]"
    r"| ?[*\u2020\u2021]{1,3}| ?\([a-z]{1,2}\)| ?\[\w{1,2}\])$"
)
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_GROUPS = " '\u2019\u2009"


def _notation(point: str, groups: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{groups[0]}]\d\d)+[{groups[0]}]\d{{3}}" if point == "." else thousands
    whole = rf"(?:\d+|{thousands}|{lakhs})"
    return re.compile(rf"[-+]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}", re.ASCII)


_NOTATIONS = {".": _notation(".", "," + _GROUPS), ",": _notation(",", "." + _GROUPS)}
_TO_PLAIN = {".": str.maketrans("", "", "," + _GROUPS), ",": str.maketrans(",", ".", "." + _GROUPS)}
_QUANTITY = re.compile(
    r"[(<>~\u2264\u2265]?=?[-+]?[$\xa3\xa5\u20ac]? ?[-+]?[.,]?\d[\d.,' ]*\D{0,8}[23]?"
)


def is_missing(cell: str) -> bool:
    """Return whether `cell` stands for a missing value."""
    word = cell.strip().lower()
    # NOAA's mark. In lower case it is a unit.
    return word in _MISSING or bool(_MARK.fullmatch(word)) or (word == "mm" and "MM" in cell)


def is_number(cell: str) -> bool:
    """Return whether `cell` is a number in some notation."""
    cell = cell.strip()
    return any(notation.fullmatch(cell) for notation in _NOTATIONS.values())


def split_footnote(cell: str) -> tuple[str, str]:
    """Return the number in a trimmed `cell` like ``24.4 b``, and its footnote's mark or ""."""
    mark = None if cell[-1:].isdigit() else _FOOTNOTE.search(cell)
    return (
        (cell[: mark.start()], mark[0]) if mark and is_number(cell[: mark.start()]) else (cell, "")
    )


def is_quantity(cell: str) -> bool:
    """Return whether `cell` is a number, perhaps with a unit, a currency or a sign like ``<``."""
    cell = split_footnote(cell.strip())[0]
    return is_number(cell) or bool(_QUANTITY.fullmatch(cell)) or cell.strip("+-").lower() == "inf"


def plain(cell: str, point: str) -> str | None:
    """Return `cell` as Python spells it, if it is a number with the decimal mark `point`."""
    return cell.translate(_TO_PLAIN[point]) if _NOTATIONS[point].fullmatch(cell) else None


def evident_point(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of `cells`, if they show one and only one."""
    shown: set[str] = set()
    for cell in cells:
        if "," in cell or "." in cell:
            number = split_footnote(cell.strip())[0]
            fitting = [point for point, pattern in _NOTATIONS.items() if pattern.fullmatch(number)]
            shown.update(fitting if len(fitting) == 1 else ())
    return shown.pop() if len(shown) == 1 else None


def parse_numbers(
    cells: Sequence[str],
    locate: Locator,
    point: str | None = None,
    commas: bool = False,
    noted: list[str] | None = None,
) -> tuple[Floats, str | None]:
    """Return a column of `cells` as floats, NaN where missing, and its decimal mark if it has one.

    One notation holds for them all. Where both would, `point` is the mark that the rest of the
    file shows, and `commas` says that the file is in a format that usually has decimal commas.
    Numbers may have footnotes if there is a list, `noted`, for such cells.
    """
    values, joined = None, "".join(cells)
    decimal_point = "." if "." in joined else None
    ambiguous = (
        decimal_point and (point == "," or (commas and not point)) and _may_be_grouped(cells)
    )
    if "_" not in joined and not ambiguous:
        try:
            values = np.fromiter(map(float, map({"": "nan"}.get, cells, cells)), float, len(cells))
        except ValueError:
            pass
    if values is None:
        bare = trimmed = [cell.strip() for cell in cells]
        if noted is not None:
            bare = [split_footnote(cell)[0] for cell in trimmed]
            noted[:] = [cell for cell, number in zip(trimmed, bare, strict=True) if cell != number]
        values, decimal_point = _parse_slowly(bare, locate, point, commas)
    if np.isinf(values).any():
        at = int(np.argmax(np.isinf(values)))
        raise ValueError(f"{locate(at)}: the value {cells[at].strip()!r} is not finite")
    return values, decimal_point


def _may_be_grouped(cells: Sequence[str]) -> bool:
    return all(_NOTATIONS[","].fullmatch(cell.strip()) or is_missing(cell) for cell in cells)


def _looks_grouped(numbers: list[str]) -> bool:
    """Return whether `numbers` are like 950 and 1,020, whose comma must mark thousands."""
    bare = [abs(int(cell)) for cell in numbers if cell.lstrip("-").isdecimal() and len(cell) < 9]
    return (
        len(numbers) > len(bare) > 0
        and min(bare) >= 100
        and "." not in "".join(numbers)
        and any(re.fullmatch(r"\d,\d{3}", cell) for cell in numbers)
    )


def _parse_slowly(
    cells: list[str], locate: Locator, point: str | None, commas: bool
) -> tuple[Floats, str | None]:
    values = dict.fromkeys(cells, np.nan)
    numbers = [cell for cell in values if not is_missing(cell)]
    misfit = {
        mark: next((cell for cell in numbers if not notation.fullmatch(cell)), None)
        for mark, notation in _NOTATIONS.items()
    }
    fitting = [mark for mark, cell in misfit.items() if cell is None]

    def fail(cell: str, cause: str) -> ValueError:
        return ValueError(f"{locate(cells.index(cell))}: the value {cell[:40]!r} {cause}")

    if not fitting:
        if word := next((cell for cell in numbers if not is_number(cell)), None):
            raise fail(word, "is not a finite number")
        first, second = sorted(map(str, misfit.values()), key=cells.index)
        raise fail(second, f"has another decimal mark than {first!r}")
    marked = [cell for cell in numbers if "," in cell or "." in cell]
    if len(fitting) == 2:
        unsettled = not point and any(("." if commas else ",") in cell for cell in marked)
        if unsettled or (point == "," and _looks_grouped(numbers)):
            raise fail(
                marked[0], "may have a decimal or a thousands mark; save it without grouping"
            )
        fitting = [point or ("," if commas else ".")]
    values.update((cell, float(cell.translate(_TO_PLAIN[fitting[0]]))) for cell in numbers)
    floats = np.fromiter(map(values.__getitem__, cells), float, len(cells))
    return floats, fitting[0] if marked else None
