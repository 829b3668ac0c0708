"""A list of cells to predict, as indices or as the labels of a table."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._base.checks import check_indices
from .._base.labels import Labels
from .._base.warn import warn
from .._types import Floats, Ints, Shape
from .arrays import decoding
from .coordinates import LineOf, parse_rows, to_indices
from .delimited import Grid
from .keys import clean, meanings
from .numbers import is_number, parse_numbers
from .text import read_text


class Cells(NamedTuple):
    """The cells `idx`, (m, N), and how to write each back as it was listed."""

    idx: Ints
    labels: Labels
    shown: Ints  # (m, N) positions in `labels.keys`


def read_cells(
    path: Path, shape: Shape, labels: Labels | None, base: int | None, usual: int | None
) -> Cells:
    """Read one cell per row. A further column, of old or empty values, is ignored.

    Indices count from `base`; without it, from what they show, or else from `usual`.
    """
    try:
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file, decoding("NumPy"):
                array = np.load(file, allow_pickle=False)
            return _indexed(check_indices(array - base if base else array, shape), base or 0, None)
        text = read_text(path, [])
        if labels is not None:
            return _by_label(_grid(text, len(shape)), labels)
        headings, table = None, any(x in path.name.lower() for x in (".csv", ".tsv"))
        if table or "," in text or ";" in text:
            grid = _grid(text, len(shape))
            if not any(is_number(column[0]) for column in grid.columns):
                headings = (*map(clean, grid.pop_row()[: len(shape)]), "value")
            line_of: LineOf = grid.line_of
            numbers = np.column_stack(
                [parse_numbers(c, line_of) for c in grid.columns[: len(shape)]]
            )
        else:
            rows, line_of = parse_rows(text)
            _check_width(rows.shape[1], len(shape), line_of)
            numbers = rows[:, : len(shape)]
        if base is None:
            base = _guess_base(
                path, numbers, shape, (0 if table else 1) if usual is None else usual
            )
        return _indexed(to_indices(numbers, line_of, base, shape), base, headings)
    except (ValueError, TypeError) as error:
        raise ValueError(f"cannot read {path}: {error}") from error


def _check_width(width: int, order: int, line_of: LineOf) -> None:
    if width not in (order, order + 1):
        raise ValueError(f"line {line_of(0)} has {width} fields, but the model has {order} axes")


def _grid(text: str, order: int) -> Grid:
    grid = Grid(text)
    _check_width(len(grid.columns), order, grid.line_of)
    return grid


def _guess_base(path: Path, numbers: Floats, shape: Shape, usual: int) -> int:
    base = 0 if not numbers.all() else 1 if (numbers == shape).any() else usual
    warn(f"{path}: indices are read as counting from {base}; --base says otherwise")
    return base


def _indexed(idx: Ints, base: int, headings: tuple[str, ...] | None) -> Cells:
    used, shown = zip(*(np.unique(column, return_inverse=True) for column in idx.T), strict=True)
    keys = tuple(tuple(map(str, (along + base).tolist())) for along in used)
    return Cells(idx, Labels(headings, keys), np.column_stack(shown))


def _by_label(grid: Grid, labels: Labels) -> Cells:
    order = len(labels.keys)
    first = [clean(column[0]) for column in grid.columns]
    columns, names = grid.columns[:order], [name.lower() for name in first]
    wanted = [heading.lower() for heading in (labels.headings or ())[:order]]
    if wanted and len(set(wanted)) == order and set(wanted) <= set(names):
        columns = [grid.columns[names.index(heading)] for heading in wanted]
        grid.pop_row()
    elif all(_find(label, keys) < 0 for label, keys in zip(first, labels.keys, strict=False)):
        if len(columns[0]) > 1:
            grid.pop_row()
    indices = []
    for cells, keys in zip(columns, labels.keys, strict=True):
        known = {key: k for k, key in enumerate(keys)}
        lookup = {}
        for cell in dict.fromkeys(cells):
            label = clean(cell)
            lookup[cell] = known[label] if label in known else _find(label, keys)
            if lookup[cell] < 0:
                line = grid.line_of(cells.index(cell))
                raise ValueError(f"line {line}: the model has no key {label!r} in that column")
        indices.append(np.fromiter(map(lookup.__getitem__, cells), np.int64, len(cells)))
    idx = np.column_stack(indices)
    return Cells(idx, labels, idx)


def _find(label: str, keys: tuple[str, ...]) -> int:
    """Return the place of `label` in `keys`, in any spelling of the same number or date, or -1."""
    *known, wanted = meanings([*keys, label])[0]
    return known.index(wanted) if wanted in known else -1
