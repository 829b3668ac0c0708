"""The columns of a polars frame or an Arrow table, through narwhals."""

from typing import Any

import numpy as np

from ..._base.arrays import cast
from ..._base.axes import Axes
from ..._types import Bools, Floats
from ..coordinates import times_in
from .fields import Field, coded


def _opened(table: Any) -> Any:
    import narwhals.stable.v1 as nw

    return nw.from_native(table, eager_only=True, allow_series=True)


def _columns(table: Any) -> list[Any]:
    own = _opened(table)
    return [own[name] for name in own.columns] if hasattr(own, "columns") else [own]


def shape_of(table: Any) -> tuple[int, ...]:
    """Return the rows and, unless it is a series, the columns."""
    return _opened(table).shape


def axes_of(table: Any) -> Axes:
    """Return nothing: these have no index."""
    return Axes([[] for _ in shape_of(table)])


def fields_of(table: Any) -> list[Field]:
    """Return each column."""
    return [*map(_field, _columns(table))]


def _field(column: Any) -> Field:
    import narwhals.stable.v1 as nw

    name, dtype = column.name, column.dtype
    if dtype.is_numeric() or dtype == nw.Boolean:
        role = "binary" if dtype == nw.Boolean else "number"
        if not dtype.is_integer():  # Arrow refuses to cast integers that a float would round.
            return Field(name, role, np.asarray(column.cast(nw.Float64).to_numpy(), float))
        return Field(name, role, np.asarray(column.to_numpy(), float))
    if dtype in (nw.Datetime, nw.Date, nw.Duration) and not column.null_count():
        ticks = (
            column.dt.total_microseconds() if dtype == nw.Duration else column.dt.timestamp("us")
        )
        return Field(name, "time", (ticks.to_numpy() - ticks.to_numpy()[:1]) / 1e6)
    if dtype not in (nw.String, nw.Categorical, nw.Enum):
        return Field(name, "other")
    if (seconds := times_in(cells := column.to_list())) is not None:
        return Field(name, "time", seconds)
    return coded(name, "text" if dtype == nw.String else "category", cells)


def refill(table: Any, fills: dict[int, tuple[Field, Bools, Floats]]) -> Any:
    """Return a copy in which the column at each position has new values where it has changed."""
    own, columns = _opened(table), _columns(table)
    new = [_refill_column(columns[at], *fill) for at, fill in fills.items()]
    if not hasattr(own, "columns"):
        return (new[0] if new else own[:]).to_native()
    made = own.with_columns(*new).to_native() if new else own[:, :].to_native()
    # Arrow's fields have metadata of their own.
    return (
        type(made).from_arrays(made.columns, schema=table.schema)
        if hasattr(made, "from_arrays")
        else made
    )


def _refill_column(column: Any, field: Field, changed: Bools, filled: Floats) -> Any:
    import narwhals.stable.v1 as nw

    if not field.numeric:
        return column[field.rows_for(changed, filled)]

    def series(values: Any) -> Any:
        return nw.new_series(column.name, values, backend=column.implementation)

    gaps, values = np.isnan(filled), np.nan_to_num(filled)
    if column.dtype == nw.Decimal:
        new = series([f"{x:.{column.dtype.scale}f}" for x in values])
    else:
        new = series(cast(values, str(column.dtype).lower().replace("boolean", "bool")))
    column = new.cast(column.dtype).zip_with(series(changed & ~gaps), column)
    if (blanked := changed & gaps & ~np.isnan(field.values)).any() and column.dtype.is_float():
        column = column.to_frame().select(nw.when(series(~blanked)).then(nw.col(column.name)))[:, 0]
    return column.alias(field.name)
