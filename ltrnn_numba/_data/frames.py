"""Frames and series of pandas, polars and Arrow, without importing a library that is not loaded."""

import sys
from importlib import import_module
from typing import Any

from .typed import TypedColumn

_LIBRARIES = {
    "pandas": (".of_pandas", "DataFrame Series"),
    "polars": (".of_narwhals", "DataFrame Series"),
    "pyarrow": (".of_narwhals", "Table RecordBatch ChunkedArray"),
}


def library_of(table: Any) -> Any:
    """Return the module that reads and copies `table`, or None if it is no frame or series."""
    for name, (module, classes) in _LIBRARIES.items():
        if name in sys.modules:
            if isinstance(table, tuple(getattr(sys.modules[name], x) for x in classes.split())):
                return import_module(module, __package__)
    if isinstance(table, getattr(sys.modules.get("polars"), "LazyFrame", ())):
        raise TypeError("a LazyFrame has no cells yet; pass its collect()")
    return None


def is_frame(value: Any) -> bool:
    """Return whether `value` is a frame that is in memory."""
    return len(getattr(value, "shape", ())) == 2 and library_of(value) is not None


def named_columns(frame: Any, name: str) -> dict[str, TypedColumn]:
    """Return the columns of `frame`, which errors call `name`."""
    columns = library_of(frame).columns_of(frame)
    if len(by_name := {str(column.label): column for column in columns}) < len(columns):
        raise ValueError(f"{name} has two columns of one name: {[x.label for x in columns]}")
    return by_name
