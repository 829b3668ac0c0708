"""Encode the frames of a pipeline as numbers, with the same codes for their text each time."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data.frames import is_frame, library_of
from .._data.typed import TypedColumn
from .._types import Floats

_UNSEEN = -1


def _columns(table: Any) -> list[TypedColumn]:
    return library_of(table).columns_of(table) if is_frame(table) else []


def _cells(column: TypedColumn) -> Any:
    """Return the cells of a column as objects, with None at the gaps."""
    codes, labels = column.factorised
    return np.fromiter([*labels, None], object)[codes]


class ClassEncoder(NamedTuple):
    """The `labels` of each column of text or categories, by position, and the kinds `declared`.

    A column is among the `categories` if it had such a dtype. Categories that are numbers have no
    labels, and stay numbers.
    """

    labels: Mapping[int, Sequence[Any]] = {}
    declared: Mapping[int | None, str] = {}
    categories: Mapping[int, Any] = {}

    @classmethod
    def of(cls, table: Any) -> "ClassEncoder":
        """Return the encoder of `table`. Each distinct text is a class, even a numeral."""
        kinds, labels = {"binary": "binary", "text": "class", "category": "class"}, {}
        columns, dtypes = _columns(table), [*getattr(table, "dtypes", ())]
        for column in (x for x in columns if x.type in ("text", "category")):
            classes = sorted(column.factorised[1], key=str)
            levels = classes or getattr(dtypes and dtypes[column.place], "categories", [None])
            if not all(isinstance(label, numbers.Real) for label in levels) or not len(levels):
                labels[column.place] = classes
        declared: dict[Any, str] = {x.place: kinds[x.type] for x in columns if x.type in kinds}
        categories = {x.place: dtypes and dtypes[x.place] for x in columns if x.type == "category"}
        return cls(labels, declared, categories)

    def numbers(self, table: Any) -> Floats:
        """Return `table` with codes for its text. Text that `fit` did not see has the code -1."""
        if not (columns := _columns(table)):
            raise TypeError("X must be a frame, as in fit, since it holds text")
        numeric_columns: list[Any] = []
        for column in columns:
            if column.place in self.labels:
                codes = {label: k for k, label in enumerate(self.labels[column.place])}
                new = [codes.get(label, _UNSEEN) for label in column.factorised[1]]
                numeric_columns.append(np.array([*new, np.nan])[column.factorised[0]])
            elif column.numeric or column.type == "category" or column.content == "empty":
                numeric_columns.append(column.values if column.numeric else _cells(column))
            else:
                raise TypeError(f"X's column {column.label!r} holds neither numbers nor classes")
        return np.array(numeric_columns, float).T

    def restored(
        self, filled: Floats, table: Any, names: Sequence[str], library: str | None
    ) -> Any:
        """Return the `filled` numbers as a frame, with text in place of the codes.

        It is one of this `library`, or else of that of `table`.
        """
        import narwhals.stable.v2 as nw

        cells, columns = [*filled.T], _columns(table)
        for k, labels in self.labels.items():
            # A column that was empty in `fit` has no class for its gaps.
            codes = np.where(filled[:, k] < len(labels), filled[:, k], _UNSEEN).astype(np.int64)
            known = np.fromiter([*labels, None], object)[codes]
            cells[k] = np.where(codes == _UNSEEN, _cells(columns[k]), known).tolist()
        library = library or type(table).__module__.partition(".")[0]
        frame = nw.from_dict(dict(zip(names, cells, strict=True)), backend=library)  # type: ignore[arg-type]
        if library != "pandas":
            worded = (
                k
                for k in self.categories
                if all(isinstance(x, str) for x in self.labels.get(k, [0]))
            )
            return frame.with_columns(
                *(nw.col(names[k]).cast(nw.Categorical) for k in worded)
            ).to_native()
        result = frame.to_native()
        for k, dtype in self.categories.items():
            fits = (
                hasattr(dtype, "ordered") and result[names[k]].dropna().isin(dtype.categories).all()
            )
            if k in self.labels:
                result[names[k]] = result[names[k]].astype(dtype if fits else "category")
        return result.set_axis(table.index) if hasattr(table, "iloc") else result
