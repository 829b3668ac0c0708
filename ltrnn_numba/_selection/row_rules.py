"""After the blend, make a table's fills keep the rules that all of its known rows keep."""

import numpy as np

from .._base.timeline import Timeline
from .._data.dataset import Dataset
from .._data.rules import Constraints, implied_values
from .._data.schema import some_of
from .._kinds.kind import Column, Kind
from .._model.by_kind import ByKind
from .._model.codings import Corrected
from .._model.parts import Parts
from .._task.request import Request
from .._types import Floats
from .meaning import bounds_of, for_column

# A change of less than this share of a value is rounding.
_ROUNDING = 1e-12


def _kinds(parts: Parts, data: Dataset, width: int) -> list[Kind]:
    coding = next((x for x in parts.codings if isinstance(x, ByKind)), None)
    kinds = [] if coding is None else [*coding.kinds]
    return kinds * width if len(kinds) == 1 else kinds if len(kinds) == width else [Kind()] * width


def _timeline(data: Dataset) -> Timeline:
    """Return the order of the rows in time, or else along the first axis."""
    grid = data.shape if data.axes.columns is None else data.shape[:-1]
    axis = data.axes.time or 0
    return Timeline.along(grid, axis, data.axes.each[axis].coordinates)


def with_row_rules(
    parts: Parts, values: Floats, data: Dataset, request: Request
) -> tuple[Parts, Floats]:
    """Return `parts`, and their `values` at the gaps of `data`, as the rules correct them."""
    columns = data.axes.columns
    if data.rows is None or request.terms is None or columns not in (None, len(data.shape) - 1):
        return parts, values
    width = 1 if columns is None else data.shape[-1]
    if columns is not None and any(len(codes) * width != values.size for codes in data.rows.groups):
        return parts, values  # An option has made columns of the labels of a key.
    table = np.where(data.readings, data.values, np.nan).reshape(-1, width)
    gaps, kinds = data.gaps.reshape(-1, width), _kinds(parts, data, width)
    known = (Column(x[x == x], np.flatnonzero(x == x)) for x in table.T)
    bounds = np.array(
        [bounds_of(kinds[k], x, for_column(request.bounds, k)) for k, x in enumerate(known)]
    ).T
    implied = implied_values(table, data.rows.groups, data.rows.times, _timeline(data))
    settled = gaps & ~np.isnan(implied)
    blended = np.where(gaps, values.reshape(-1, width), table)
    filled = np.where(settled, implied.clip(*bounds), blended)
    numeric = np.array([kind.ordinal and not kind.whole for kind in kinds])
    whole = [
        k
        for k, x in enumerate(kinds)
        if k in data.rows.whole or (x.declared and x.name in ("count", "binary"))
    ]
    filled = Constraints.of(table, numeric).enforce(filled, gaps & ~settled, bounds, whole)
    cells = np.flatnonzero(gaps & (np.abs(filled - blended) > _ROUNDING * np.abs(blended)))
    if not len(cells):
        return parts, np.where(gaps, filled, 0.0).reshape(values.shape)
    names = (
        [str(data.axes.headings[k]) for k in np.unique(cells % width)] if data.axes.headings else []
    )
    text = (
        f"{len(cells):,} fills follow what every known row keeps"
        + f", in {some_of(names)}" * bool(names)
    )
    corrected = Corrected(data.shape, cells, filled.ravel()[cells])
    parts = parts._replace(
        codings=(corrected, *parts.codings), account=parts.account._replace(rules=text)
    )
    return parts, np.where(gaps, filled, 0.0).reshape(values.shape)
