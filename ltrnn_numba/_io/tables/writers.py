"""Write a table: into a copy of its own file, or afresh in another format."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..._base.atomic import Check
from ..._base.memory import require_memory
from ..._data.keys import protect
from ..._extras import require
from ..contents import Contents, Filled
from ..text import write_text
from . import excel, long, parquet
from .delimited import Delimited
from .edits import edits_for, size_of
from .rewrite import rewrite
from .sheets import MOST_COLUMNS, MOST_ROWS
from .table import Table
from .workbook import Workbook, patch

_CELLS_AT_ONCE = 2**16
# While a whole table is built and read back.
_BYTES_PER_CELL, _BYTES_PER_CELL_OF_XML = 64, 700


def _medium(source: Contents) -> Any:
    return source.header.medium if isinstance(source.header, Table) else None


def _columns(filled: Filled) -> list[tuple[str, Any]]:
    return list(edits_for(filled).fresh()) if _medium(filled.source) else long.long_columns(filled)


def keeps_dialect(path: Path, source: Contents) -> bool:
    """Return whether the name `path` suits the delimited text that `source` came from."""
    if not isinstance(medium := _medium(source), Delimited):
        return False
    old, new = (Path(file.name.lower().removesuffix(".gz")).suffix for file in (source.path, path))
    fitting = {".csv": (",", ";")} | dict.fromkeys((".tsv", ".tab", ".rdb"), ("\t",))
    return old == new or medium.delimiter in fitting.get(new, ())


def keeps_workbook(path: Path, source: Contents) -> bool:
    """Return whether the name `path` suits the workbook that `source` came from."""
    same = path.suffix.lower() == source.path.suffix.lower()
    return same and isinstance(_medium(source), Workbook)


def keeps_schema(path: Path, source: Contents) -> bool:
    """Return whether `source` came from Parquet."""
    return isinstance(_medium(source), parquet.Stored)


def write_delimited(path: Path, filled: Filled) -> Check:
    """Write CSV or TSV."""
    delimiter = long.delimiter_for(path)
    if keeps_dialect(path, filled.source):
        return rewrite(path, edits_for(filled))
    if _medium(filled.source) is None:
        labels = long.labels_for(filled)
        lines = long.lines_of(delimiter, labels, long.every_cell(filled), filled.flagged)
        return write_text(path, lines, long.encoding_for(labels.words()))
    headings, columns = zip(*_columns(filled), strict=True)

    def parts() -> Iterator[str]:
        if filled.source.labels and filled.source.labels.headings:
            yield long.delimited([map(protect, headings)], delimiter)
        for start in range(0, len(columns[0]), step := 1 + _CELLS_AT_ONCE // len(columns)):
            cells = (_as_cells(column[start : start + step]) for column in columns)
            yield long.delimited(zip(*cells, strict=True), delimiter)

    words = (x for column in columns if column.dtype == object for x in set(column) if x)
    return write_text(path, parts(), long.encoding_for([*headings, *words]))


def _as_cells(column: Any) -> list[Any]:
    if column.dtype == object:
        return [cell and protect(cell) for cell in column]
    return [x if x == x else None for x in column.tolist()]


def _require_room(rows: int, columns: int, each: int = _BYTES_PER_CELL) -> None:
    cells = rows * columns
    require_memory(each * cells, f"writing a table of {cells:,} cells", "write CSV")


def check_excel(path: Path, source: Contents, extras: int) -> None:
    """Raise unless `source` fits a sheet of the workbook `path`."""
    require("openpyxl", "tables")
    (rows, columns), in_place = size_of(source, extras), keeps_workbook(path, source)
    if path.suffix.lower() == ".xlsm" and not in_place:
        raise ValueError("only an .xlsm workbook is written as .xlsm; name it .xlsx")
    columns += source.header.columns[-1].place + 1 - len(source.header.columns) if in_place else 0
    if columns > MOST_COLUMNS or (rows >= MOST_ROWS and not in_place):
        raise ValueError(
            f"a sheet holds {MOST_ROWS:,} rows of {MOST_COLUMNS:,} cells at most, and this table "
            f"has {rows + 1:,} of {columns:,}; write CSV or Parquet"
        )
    _require_room(
        min(rows, MOST_ROWS), columns, _BYTES_PER_CELL_OF_XML if in_place else _BYTES_PER_CELL
    )


def write_excel(path: Path, filled: Filled) -> Check:
    """Write a workbook."""
    if keeps_workbook(path, filled.source):
        return patch(path, edits_for(filled))
    return excel.write_fresh(path, _columns(filled), filled.may_be_lossy)


def check_parquet(path: Path, source: Contents, extras: int) -> None:
    """Raise unless `source` can be written as Parquet."""
    require("pyarrow", "tables")
    _require_room(*size_of(source, extras))


def write_parquet(path: Path, filled: Filled) -> Check:
    """Write Parquet."""
    if keeps_schema(path, filled.source):
        return parquet.patch(path, edits_for(filled))
    return parquet.write_fresh(path, _columns(filled))
