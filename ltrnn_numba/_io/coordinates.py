"""Lists of coordinates: FROSTT, Tensor Toolbox ``sptensor`` and MatrixMarket."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._base.atomic import Check
from .._base.memory import require_memory
from .._data.headings import CALENDAR, words
from .._data.hints import Hints
from .._data.layout import are_timestamps
from .._data.numbers import Locator, is_number, parse_numbers
from .._types import Floats, Ints, Shape
from .contents import Contents, Filled, require_room, sparse_contents
from .tables.delimited import parse_table
from .tables.long import every_cell
from .text import read_text, write_text

_BYTES_PER_FIELD = 120
_CONTENT = re.compile(r"^[ \t]*([^\s#%][^\n#%]*)", re.MULTILINE)


def read_coordinates(path: Path, hints: Hints) -> list[Contents]:
    """Read a text file in the format that its first lines show."""
    notes: list[str] = []
    saved = read_text(path, notes)
    text = saved.plain
    if text.lstrip()[:14].lower() == "%%matrixmarket":
        return [_matrix_market(text)]
    first = _CONTENT.search(text)
    if first is None:
        raise ValueError("it has no entries")
    if first[1].strip().lower() == "sptensor":
        return [_sptensor(text, hints.base)]
    *indices, value = first[1].split()
    listed = (
        indices and all(map(is_number, indices)) and (is_number(value) or value.lower() == "nan")
    )
    free = ".tns" not in path.name.lower()
    if free and (not listed or hints.keys or hints.values or hints.words):
        return [parse_table(saved, hints, notes)]
    rows, locate = parse_rows(text)
    if free and hints.base is None and _is_table(rows, text[: first.start()]):
        del rows
        return [parse_table(saved, hints, notes)]
    if rows.shape[1] < 2:
        raise ValueError(f"{locate(0)} has one field; it needs indices and then a value")
    return [_listed("FROSTT", rows, locate, None, hints.base)]


def _is_table(rows: Floats, comments: str) -> bool:
    """Return whether rows of numbers have times or fractions, and so are no list of cells."""
    for names in (words(line.lstrip("#% ")).split() for line in comments.split("\n")):
        if len(names) == rows.shape[1] and CALENDAR["year"].fullmatch(names[0]):
            return True
    stamped = rows.shape[1] > 3 and are_timestamps(rows[:, -1]) and not np.any(rows[:, -1] % 1)
    return bool(stamped or np.any(rows[:, :-1] % 1, axis=1).mean() > 0.5)


def parse_rows(text: str, start: int = 0) -> tuple[Floats, Locator]:
    """Return the numbers from `start` on, one row per line, and a way to find a row's line."""

    def locate(row: int) -> str:
        for _, match in zip(range(row + 1), _CONTENT.finditer(text, start), strict=False):
            at = match.start()
        line = text.count("\n", 0, at) + 1
        return f"line {line}"

    if not _CONTENT.search(text, start):
        raise ValueError("it has no entries")
    try:
        rows = np.loadtxt(io.StringIO(text[start:].replace("%", "#")), ndmin=2)
        if not np.isinf(rows).any():
            return rows, locate
    except ValueError:
        pass  # The slow way reads more notations, and can name the line.
    size = _BYTES_PER_FIELD * (
        text.count(" ", start) + text.count("\t", start) + 2 * text.count("\n", start)
    )
    require_memory(size, "a list in this notation", "write its numbers with a decimal point")
    lines = [line.split() for line in _CONTENT.findall(text, start)]
    for row, fields in enumerate(lines):
        if len(fields) != len(lines[0]):
            raise ValueError(
                f"{locate(row)} has {len(fields)} fields, where {locate(0)} has {len(lines[0])}"
            )
    columns = [parse_numbers(cells, locate)[0] for cells in zip(*lines, strict=True)]
    return np.column_stack(columns), locate


def to_indices(numbers: Floats, locate: Locator, base: int, shape: Shape | None) -> Ints:
    """Return `numbers`, (n, N), which count from `base`, as indices from 0 inside `shape`."""
    limits = np.minimum(np.array(shape or 2**53, float), 2.0**53 - 1)
    good = (numbers == np.floor(numbers)) & (numbers >= base) & (numbers - base < limits)
    if not good.all():
        row = int(np.argmin(good.all(axis=1)))
        cell = " ".join(f"{number:.16g}" for number in numbers[row])
        inside = f" inside shape {shape}" if shape else ""
        raise ValueError(f"{locate(row)}: {cell} is not a cell{inside}, with indices from {base}")
    return numbers.astype(np.int64) - base


def _listed(
    name: str, rows: Floats, locate: Locator, shape: Shape | None, base: int | None
) -> Contents:
    numbers, notes = rows[:, :-1], []
    if base is None:
        base = int(numbers.all())
        if not base:
            line = locate(int(np.argmin(numbers.all(axis=1))))
            notes.append(f"{line} has an index 0, so the whole file is read as 0-based")
    idx = to_indices(numbers, locate, base, shape)
    shape = shape or tuple(int(column.max()) + 1 for column in idx.T)
    return Contents(name, shape, entries=(idx, rows[:, -1].copy()), base=base, notes=notes)


def _sptensor(text: str, base: int | None) -> Contents:
    header = [match for _, match in zip(range(4), _CONTENT.finditer(text), strict=False)]
    try:
        (order,), shape, (count,) = (tuple(map(int, match[1].split())) for match in header[1:])
    except ValueError:
        order, shape, count = 1, (), 0
    if len(shape) != order or min(shape) < 1:
        raise ValueError(
            "the three lines after 'sptensor' must be the order, the sizes and the count"
        )
    rows, locate = parse_rows(text, header[-1].end())
    if rows.shape != (count, order + 1):
        raise ValueError(
            f"its header promises {count} entries of {order + 1} fields, but from "
            f"{locate(0)} there are {len(rows)} of {rows.shape[1]}"
        )
    return _listed("sptensor", rows, locate, shape, base)


def _matrix_market(text: str) -> Contents:
    from scipy.io import mmread

    banner, _, _ = text.lstrip().partition("\n")
    sizes = _CONTENT.search(text)
    if sizes is None:
        raise ValueError("it has no line of sizes")
    # SciPy would read 1,5 as 1, so it is given only what has been checked.
    rows, locate = parse_rows(text, sizes.end())
    fields = 1 if "array" in banner.lower() else 2 if "pattern" in banner.lower() else 3
    if rows.shape[1] != (expected := fields + ("complex" in banner.lower())):
        raise ValueError(f"{locate(0)} has {rows.shape[1]} fields, not {expected}")
    claimed = [int(word) for word in sizes[1].split() if word.isdigit() and word.isascii()]
    if len(claimed) != 2 + (fields > 1) or len(claimed) != len(sizes[1].split()):
        raise ValueError(f"its line of sizes, {sizes[1][:40]!r}, does not fit its first line")
    if fields > 1:
        to_indices(rows[:, :2], locate, 1, tuple(claimed[:2]))
        if claimed[2] != len(rows):
            raise ValueError(f"its header promises {claimed[2]} entries, but there are {len(rows)}")
    else:
        require_room(claimed, 8)
    if ("general" not in banner.lower() and claimed[0] != claimed[1]) or not min(claimed):
        raise ValueError(f"no such matrix has {claimed[0]} rows and {claimed[1]} columns")
    body = text[sizes.end() :]
    if re.search(r"[^-+.\deE\s]", body):
        body = "".join("\n" + " ".join(f"{x:.17g}" for x in row) for row in rows.tolist())
    banner = re.sub("(unsigned-)?integer", "real", banner, flags=re.IGNORECASE)
    lines = (line.strip() for line in body.replace("+", "").split("\n"))
    checked = "\n".join([banner, sizes[1], *filter(None, lines), ""]).encode()
    matrix = mmread(io.BytesIO(checked), spmatrix=False)
    if isinstance(matrix, np.ndarray):
        return Contents("MatrixMarket", matrix.shape, array=matrix, base=1)
    return sparse_contents("MatrixMarket", matrix, base=1)


def _listed_lines(filled: Filled, header: str) -> Iterator[str]:
    yield header
    parts = (np.real, np.imag) if np.iscomplexobj(filled.array) else (np.real,)
    line = "%d " * filled.array.ndim + " ".join(["%r"] * len(parts)) + "\n"
    for idx, vals in every_cell(filled):
        columns = *(idx + 1).T.tolist(), *(part(vals[:, 0]).tolist() for part in parts)
        yield "".join(map(line.__mod__, zip(*columns, strict=True)))


def write_tns(path: Path, filled: Filled) -> Check:
    """Write every cell, 1-based: as ``sptensor`` if the source was, and else as FROSTT."""
    shape, count = filled.array.shape, np.count_nonzero(~filled.left)
    header = f"sptensor\n{len(shape)}\n{' '.join(map(str, shape))}\n{count}\n"
    return write_text(path, _listed_lines(filled, header * (filled.source.format == "sptensor")))


def check_matrix(path: Path, source: Contents, extras: int) -> None:
    """Raise unless `source` can be written as MatrixMarket."""
    if len(source.shape) != 2:
        raise ValueError(f"MatrixMarket holds a matrix, not shape {source.shape}")


def write_matrix_market(path: Path, filled: Filled) -> Check:
    """Write every cell of a matrix."""
    sizes = "{} {} {}".format(*filled.array.shape, np.count_nonzero(~filled.left))
    field = "complex" if np.iscomplexobj(filled.array) else "real"
    header = f"%%MatrixMarket matrix coordinate {field} general\n{sizes}\n"
    return write_text(path, _listed_lines(filled, header))
