"""A frame as one array: its numbers, and after them the codes of its classes."""

import sys
from typing import Any

import numpy as np

from ..._base.arrays import broadcast_mask, matching
from ..._base.axes import Axes
from ..._types import Bools, Floats
from ..coordinates import axes_of_indexes
from . import of_narwhals, of_pandas
from .fields import Field
from .rows import Rows, arranged

_LIBRARIES = {
    "pandas": (of_pandas, "DataFrame Series"),
    "polars": (of_narwhals, "DataFrame Series"),
    "pyarrow": (of_narwhals, "Table ChunkedArray"),
}
# Text with more gaps than this share is a remark now and then.
_SPARSEST = 0.8
# More classes than this would swamp the numbers, so they count only if they have gaps themselves.
_MOST_CLASSES = 32


def library_of(table: Any) -> Any:
    """Return the module that handles `table`, or None if it is no frame."""
    for name, (module, classes) in _LIBRARIES.items():
        if name in sys.modules:
            if isinstance(table, tuple(getattr(sys.modules[name], own) for own in classes.split())):
                return module
    if isinstance(table, getattr(sys.modules.get("polars"), "LazyFrame", ())):
        raise TypeError("array is a LazyFrame; pass array.collect()")
    return None


def holds_classes(field: Field) -> bool:
    """Say whether a column's text or categories evidently are classes, and not names or remarks."""
    count, classes = int(np.count_nonzero(~np.isnan(field.values))), len(field.examples)
    if count == len(field.values) and not 1 < classes <= min(_MOST_CLASSES, count / 2):
        return False
    if field.role == "category":
        return classes > 0
    return 1 < classes <= count / 2 and count >= (1 - _SPARSEST) * len(field.values)


class Frame:
    """A `table`, of whose columns those at the positions `used` make up the `values`.

    The first so many are `numeric`. Classes follow, unless the option `kinds` is None.
    """

    def __init__(self, table: Any, kinds: Any = None) -> None:
        self.table, self._library = table, library_of(table)
        self._fields: list[Field] = self._library.fields_of(table)
        self.shape = tuple(self._library.shape_of(table))
        self.used = [k for k, own in enumerate(self._fields) if own.numeric]
        self.numeric, axes = len(self.used), self._library.axes_of(table)
        rows = Rows(axes.keys[0], axes.time if axes.time and not axes.time.axis else None)
        if len(self.shape) > 1 and self.shape[0] and (axes.time is None or not axes.time.axis):
            rows = arranged(self._fields, rows, of_pandas.labels_of(table) if axes.labels else None)
        if kinds is not None:
            self.used += [k for k in range(len(self._fields)) if self._is_class(k, kinds, rows)]
        if self._fields and not self.used:
            raise TypeError(
                f"array has no numbers: its column {self._fields[0].name!r} holds "
                f"{'times' if self._fields[0].role == 'time' else 'neither those nor classes'}"
            )
        self.axes = self._axes(axes, rows)

    def _is_class(self, at: int, kinds: Any, rows: Rows) -> bool:
        field = self._fields[at]
        if field.role not in ("text", "category"):
            return False
        name = kinds.get(field.name, "auto") if isinstance(kinds, dict) else "auto"
        if name not in ("auto", "class", "real"):
            raise ValueError(
                f"kinds: column {field.name!r} is declared {name!r}, but holds {field.role}; it "
                "can be 'class', or 'real' to be left as it is"
            )
        if name == "class" or (kinds == "class" and len(self.shape) == 1):
            return len(field.examples) > 0
        return name == "auto" and at not in rows.stations and holds_classes(field)

    def _axes(self, axes: Axes, rows: Rows) -> Axes:
        time, labels = rows.time or axes.time, [*axes.labels] or [None] * len(self.shape)
        if len(self.shape) == 1:
            return Axes([rows.keys], labels, ["index"], time=time, name=self._fields[0].name)
        keys = axes_of_indexes([self.table.columns[self.used] if axes.labels else None]).keys
        labels[1] = [self._fields[k].name for k in self.used]
        across = time is not None and time.axis == 1 and not self.declared
        return Axes([rows.keys, *(keys or ())], labels, ["index", "columns"], int(not across), time)

    @property
    def unused(self) -> list[Any]:
        """The names of the columns that are left as they are."""
        return [own.name for k, own in enumerate(self._fields) if k not in self.used]

    @property
    def declared(self) -> dict[int, str]:
        """The kinds that the dtypes of the used columns declare."""
        roles = (self._fields[at].role for at in self.used)
        return {k: x if x == "binary" else "class" for k, x in enumerate(roles) if x != "number"}

    @property
    def values(self) -> Floats:
        """The used columns, with NaN at the gaps."""
        if not self.used:
            return np.empty(self.shape)
        values = np.column_stack([self._fields[k].values for k in self.used])
        return values[:, 0] if len(self.shape) == 1 else values

    def covering(self, mask: Any, name: str) -> Any:
        """Return the mask `name` as one over the used columns.

        Unless it has all the table's columns, "observed" hides no class.
        """
        if self._library is of_pandas and type(mask) is type(self.table):
            with matching(name):
                mask = of_pandas.aligned(mask, self.table, self.used[: self.numeric])
        width = np.shape(mask)[-1:] if len(self.shape) > 1 else ()
        if width == self.shape[1:2] != ():
            return np.asarray(mask)[..., self.used]
        classes, observed = len(self.used) - self.numeric, name == "observed"
        if classes and self.numeric and (observed or width == (self.numeric,)):
            numbers = broadcast_mask(mask, (self.shape[0], self.numeric), name)
            return np.pad(numbers, [(0, 0), (0, classes)], constant_values=observed)
        return mask

    def refill(self, changed: Bools, filled: Floats) -> Any:
        """Return a copy of the table with the values of `filled` where they have `changed`."""
        shape = (len(changed), len(self.used))
        columns = zip(self.used, changed.reshape(shape).T, filled.reshape(shape).T, strict=True)
        fills = {at: (self._fields[at], rows, own) for at, rows, own in columns if rows.any()}
        return self._library.refill(self.table, fills)
