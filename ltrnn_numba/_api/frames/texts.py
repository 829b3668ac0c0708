"""Text in the frames of a pipeline, which must get the same codes each time."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._types import Floats
from . import of_pandas
from .fields import Field
from .frame import library_of


def _fields(table: Any) -> list[Field]:
    library = library_of(table)
    return library.fields_of(table) if library and len(library.shape_of(table)) == 2 else []


def _cells(field: Field) -> Any:
    """Return the cells of a column as objects."""
    if not field.levels:
        return field.values.astype(object)
    levels = np.array([*field.levels, np.nan], object)
    return levels[np.nan_to_num(field.values, nan=-1).astype(np.int64)]


@dataclasses.dataclass(frozen=True)
class Texts:
    """The `levels` of each column of text, and the kinds that dtypes `declared`, by position."""

    levels: Mapping[int, Sequence[Any]] = dataclasses.field(default_factory=dict)
    declared: Mapping[int, str] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, table: Any) -> "Texts":
        """Return those of `table`. Categories that are numbers stay numbers."""
        fields = dict(enumerate(_fields(table)))
        kinds = {"binary": "binary", "text": "class", "category": "class"}
        worded = (
            k
            for k, own in fields.items()
            if not all(isinstance(x, numbers.Real) for x in own.levels)
        )
        return cls(
            {k: fields[k].levels for k in worded},
            {k: kinds[own.role] for k, own in fields.items() if own.role in kinds},
        )

    def numbers(self, table: Any) -> Floats:
        """Return `table` with codes for its text. A text that is new has the code -1."""
        if not (fields := _fields(table)):
            raise TypeError("X must be a frame, as in fit, since it holds text")
        columns = []
        for k, field in enumerate(fields):
            if field.role in ("time", "other"):
                raise TypeError(f"X's column {field.name!r} holds neither numbers nor classes")
            codes = {own: code for code, own in enumerate(self.levels.get(k, ()))}
            cells = _cells(field)
            columns.append([codes.get(x, -1 if x == x else x) for x in cells] if codes else cells)
        return np.array(columns, float).T

    def restored(self, filled: Floats, table: Any, names: Sequence[str]) -> Any:
        """Return the `filled` numbers as a frame like `table`, with text in place of the codes."""
        import narwhals.stable.v1 as nw

        columns, fields = [*filled.T], _fields(table)
        for k, levels in self.levels.items():
            codes = filled[:, k].astype(np.int64)
            cells = np.where(codes < 0, _cells(fields[k]), np.array(levels, object)[codes])
            columns[k] = cells.tolist()
        named = dict(zip(names, columns, strict=True))
        if library_of(table) is of_pandas:
            return type(table)(named, table.index)
        return nw.from_dict(named, backend=nw.get_native_namespace(table)).to_native()
