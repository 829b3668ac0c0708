"""Write a table: into a copy of its own file, or afresh in another format."""

import csv
from pathlib import Path
from typing import Any

from ..contents import Filled
from ..text import open_text
from . import excel, long, parquet
from .delimited import Delimited
from .edits import edits_for
from .keys import protect
from .rewrite import rewrite
from .table import Table
from .workbook import Workbook, patch


def _medium(filled: Filled) -> Any:
    header = filled.source.header
    return header.medium if isinstance(header, Table) else None


def _columns(filled: Filled) -> list[tuple[str, Any]]:
    return list(edits_for(filled).fresh()) if _medium(filled) else long.long_columns(filled)


def keeps_dialect(path: Path, filled: Filled) -> bool:
    """Say whether `path` is a fit name for the delimited text that `filled` came from."""
    medium = _medium(filled)
    if not isinstance(medium, Delimited):
        return False
    old, new = (
        Path(own.name.lower().removesuffix(".gz")).suffix for own in (filled.source.path, path)
    )
    return old == new or medium.delimiter in {".csv": ",;", ".tsv": "\t"}.get(new, "")


def write_delimited(path: Path, filled: Filled) -> None:
    """Write CSV or TSV."""
    if keeps_dialect(path, filled):
        rewrite(path, edits_for(filled))
    elif _medium(filled) is None:
        labels = long.labels_for(filled)
        with open_text(path, long.encoding_for(labels.words())) as file:
            long.write_rows(file, long.delimiter_for(path), labels, long.every_cell(filled))
    else:
        headings, columns = zip(*_columns(filled), strict=True)
        words = (x for own in columns if own.dtype == object for x in set(own) if x)
        with open_text(path, long.encoding_for([*headings, *words])) as file:
            writer = csv.writer(file, delimiter=long.delimiter_for(path), lineterminator="\n")
            if filled.source.labels and filled.source.labels.headings:
                writer.writerow(map(protect, headings))
            writer.writerows(zip(*map(_as_cells, columns), strict=True))


def _as_cells(column: Any) -> list[Any]:
    if column.dtype == object:
        return [cell and protect(cell) for cell in column]
    return [x if x == x else None for x in column.tolist()]


def write_excel(path: Path, filled: Filled) -> None:
    """Write a workbook."""
    same = path.suffix.lower() == filled.source.path.suffix.lower()
    if isinstance(_medium(filled), Workbook) and same:
        patch(path, edits_for(filled))
    elif path.suffix.lower() == ".xlsm":
        raise ValueError("only an .xlsm workbook is written as .xlsm; name it .xlsx")
    else:
        excel.write_fresh(path, _columns(filled))


def write_parquet(path: Path, filled: Filled) -> None:
    """Write Parquet."""
    if isinstance(_medium(filled), parquet.Stored):
        parquet.patch(path, edits_for(filled))
    else:
        parquet.write_fresh(path, _columns(filled))
