"""A list of cells to predict, as indices or as the labels of a table."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._base.checks import check_indices
from .._base.labels import Labels
from .._base.warn import warn
from .._data.columns import Column, joined
from .._data.keys import order_keys
from .._data.numbers import Locator, is_number
from .._data.times import with_calendar_joined, with_times_joined
from .._types import Floats, Ints, Shape
from .coordinates import parse_rows, to_indices
from .reading import reading
from .stores.npy import load_array
from .tables.body import find_body
from .tables.delimited import split
from .text import read_text

_CUSTOMARY_BASES = {".csv": 0, ".tsv": 0, ".tns": 1}


class Cells(NamedTuple):
    """The cells `idx`, (m, N), and how to write each back as it was listed."""

    idx: Ints
    labels: Labels
    shown: Ints  # (m, N) positions in `labels.keys`


def read_cells(
    path: Path, shape: Shape, labels: Labels | None, base: int | None, usual: int | None
) -> Cells:
    """Read one cell per row. A further column, of old or empty values, is ignored.

    Indices count from `base`. Without one it is inferred from their range, or else is `usual`.
    """
    with reading(path):
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file:
                array = load_array(file)
            return _indexed(check_indices(array - base if base else array, shape), base or 0, None)
        text = read_text(path, []).plain
        if labels is not None:
            return _by_label(path, text, labels)
        headings, table = None, any(x in path.name.lower() for x in (".csv", ".tsv"))
        if table or any(delimiter in text for delimiter in (",", ";", "::")):
            columns = find_body(split(text)[0], []).columns
            _check_width(len(columns), len(shape), locate := columns[0].locate)
            if columns[0].heading is not None:
                headings = (*(column.name for column in columns[: len(shape)]), "value")
            numbers = np.column_stack([column.numbers(None)[0] for column in columns[: len(shape)]])
        else:
            rows, locate = parse_rows(text)
            _check_width(rows.shape[1], len(shape), locate)
            numbers = rows[:, : len(shape)]
        if base is None:
            base = _guess_base(path, numbers, shape, usual)
        return _indexed(to_indices(numbers, locate, base, shape), base, headings)


def _check_width(width: int, order: int, locate: Locator) -> None:
    if width not in (order, order + 1):
        raise ValueError(f"{locate(0)} has {width} fields, but the model has {order} axes")


def _guess_base(path: Path, numbers: Floats, shape: Shape, usual: int | None) -> int:
    """Return the base that the indices imply, or the model's `usual` one, or the format's."""
    customary = next(
        (x for suffix, x in _CUSTOMARY_BASES.items() if suffix in path.name.lower()), None
    )
    evident = 0 if not numbers.all() else 1 if (numbers == shape).any() else None
    base = next((x for x in (evident, usual, customary) if x is not None), None)
    if base is None or (evident == 1 and usual == 0):  # An index at the end may just be wrong.
        raise ValueError("its indices could count from 0 or from 1; pass --base 0 or --base 1")
    warn(f"{path}: indices are read as counting from {base}; --base says otherwise")
    return base


def _indexed(idx: Ints, base: int, headings: tuple[str, ...] | None) -> Cells:
    used, shown = zip(*(np.unique(column, return_inverse=True) for column in idx.T), strict=True)
    keys = tuple(tuple(map(str, (along + base).tolist())) for along in used)
    return Cells(idx, Labels(headings, keys), np.column_stack(shown))


def _columns(text: str) -> list[Column]:
    """Return the columns, with their first row among the cells even if it is a header."""
    sheet = split(text)[0]
    body = find_body(sheet, [])
    rows = body.rows.tolist() if body.header is None else [body.header, *body.rows.tolist()]
    lines = sheet.lines[rows]
    return [
        Column(
            None,
            column.place,
            [sheet.columns[column.place][k] for k in rows],
            lambda k: f"line {lines[k]}",
        )
        for column in body.columns
    ]


def _by_label(path: Path, text: str, labels: Labels) -> Cells:
    columns = _columns(text)
    if (keys := _with_the_models_time(columns, labels)) is None:
        idx = _indices(path, columns, labels)
        return Cells(idx, labels, idx)
    idx = _indices(path, keys, labels)
    parts = [part for key in keys for part in key.parts]
    spellings, shown = zip(*(part.coded[::-1] for part in parts), strict=True)
    headings = (*(part.name for part in parts), (labels.headings or ("value",))[-1])
    return Cells(idx, Labels(headings, tuple(map(tuple, spellings))), np.column_stack(shown))


def _with_the_models_time(columns: list[Column], labels: Labels) -> list[Column] | None:
    """Return the keys under their headings, if the model has one time for several of `columns`."""
    wanted = (labels.headings or ())[: len(labels.keys)]
    first, spread = [column.cells[0].strip() for column in columns], " ".join(wanted).split()
    if len(spread) <= len(wanted) or len(columns) <= len(wanted):
        return None
    headed = {*" ".join(first).lower().split()} >= {*map(str.lower, spread)}
    if len(columns[0]) <= headed:
        return None
    named = [
        Column(
            name,
            column.place,
            column.cells[headed:],
            lambda row, x=column: x.locate(row + headed),  # type: ignore[misc]
        )
        for column, name in zip(columns, first if headed else spread, strict=False)
    ]
    for join in (with_calendar_joined, with_times_joined, _all_joined):
        by_name = {column.name.lower(): column for column in join(named)}
        if all(name.lower() in by_name for name in wanted) and len(by_name) < len(named):
            return [by_name[name.lower()] for name in wanted]
    return None


def _all_joined(columns: list[Column]) -> list[Column]:
    return [joined(columns, " ".join(["{}"] * len(columns)))]


def _indices(path: Path, columns: list[Column], labels: Labels) -> Ints:
    order = len(labels.keys)
    first = [column.coded[1][0] for column in columns]
    names = [name.lower() for name in first]
    wanted = [heading.lower() for heading in (labels.headings or ())[:order]]
    header = bool(wanted) and len(set(wanted)) == order and set(wanted) <= set(names)
    if columns[0].heading is not None:
        header = False
    elif header:
        columns = [columns[names.index(heading)] for heading in wanted]
    else:
        _check_width(len(columns), order, columns[0].locate)
        known = any(
            _find(label, keys) >= 0 for label, keys in zip(first, labels.keys, strict=False)
        )
        if header := not known and len(columns[0]) > 1 and not any(map(is_number, first)):
            warn(f"{path}: {columns[0].locate(0)}, {', '.join(first)}, is taken for a header")
    indices = []
    for column, keys in zip(columns, labels.keys, strict=False):
        places, (codes, spellings) = {key: k for k, key in enumerate(keys)}, column.coded
        lookup = np.zeros(len(spellings), np.int64)
        for code in np.unique(codes[header:]).tolist():
            label = spellings[code]
            lookup[code] = places[label] if label in places else _find(label, keys)
            if lookup[code] < 0:
                line = column.locate_code(code)
                raise ValueError(f"{line}: the model has no key {label!r} in that column")
        indices.append(lookup[codes[header:]])
    return np.column_stack(indices)


def _find(label: str, keys: tuple[str, ...]) -> int:
    """Return the place of `label` in `keys`, in any spelling of the same number or date, or -1."""
    try:
        *known, wanted = order_keys([*keys, label], str).ranks.tolist()
    except ValueError:
        return -1
    if wanted in known or not is_number(label):
        return known.index(wanted) if known.count(wanted) == 1 else -1
    # A key in single precision may be spelt with few digits, or with all of a double's.
    with suppress(ValueError), np.errstate(over="ignore"):
        single = str(np.float32(label)), repr(float(np.float32(label)))
        if (
            len(matches := [k for k, key in enumerate(keys) if key in single]) == 1
            and label in single
        ):
            return matches[0]
    return -1
