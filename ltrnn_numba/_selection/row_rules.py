"""Make the blended fills satisfy the constraints that all observed rows of a table satisfy."""

import numpy as np

from .._base.timeline import Timeline
from .._data.dataset import Dataset
from .._data.kinds.kind import Kind, ObservedColumn
from .._data.rules import Constraints, between_steps, implied_values
from .._data.schema import some_of
from .._model.by_kind import ByKind
from .._model.codings import Corrected
from .._model.parts import Parts
from .._task.request import Request
from .._types import Bools, Floats
from .column_kinds import bounds_of, for_column

# A change of less than this share of a value is rounding.
_ROUNDING = 1e-12


def _kinds(parts: Parts, width: int) -> list[Kind]:
    coding = next((x for x in parts.codings if isinstance(x, ByKind)), None)
    kinds = [] if coding is None else [*coding.kinds]
    return kinds * width if len(kinds) == 1 else kinds if len(kinds) == width else [Kind()] * width


def _numeric(kinds: list[Kind]) -> Bools:
    return np.array([kind.ordinal and not kind.whole for kind in kinds])


def _timeline(data: Dataset) -> Timeline:
    """Return the order of the rows in time, or else along the first axis."""
    grid = data.shape if data.axes.columns is None else data.shape[:-1]
    axis = data.axes.each[k := data.axes.time or 0]
    return Timeline.along(
        grid, k, axis.coordinates, axis.time_level if axis.role == "time" else None
    )


def _corrected(
    data: Dataset,
    table: Floats,
    blended: Floats,
    kinds: list[Kind],
    constraints: Constraints,
    request: Request,
) -> Floats:
    """Return the rows that are `blended` from a `table`, (rows, V), as its rules correct them."""
    assert data.rows is not None
    gaps, timeline = data.gaps.reshape(table.shape), _timeline(data)
    known = (ObservedColumn(x[x == x], np.flatnonzero(x == x)) for x in table.T)
    limits = [bounds_of(kinds[k], x, for_column(request.bounds, k)) for k, x in enumerate(known)]
    bounds, rounded = np.array(limits).T, np.array([kind.rounds for kind in kinds])
    numeric = _numeric(kinds)

    implied = implied_values(table, data.rows.groups, data.rows.times, timeline)
    np.copyto(implied, between_steps(table, timeline), where=np.isnan(implied) & numeric & ~rounded)
    settled = gaps & ~np.isnan(implied)
    filled = np.where(settled, implied.clip(*bounds), blended)
    whole = sorted({*data.rows.whole, *np.flatnonzero(rounded).tolist()})
    return constraints.enforce(filled, gaps & ~settled, bounds, whole)


def with_row_rules(
    parts: Parts, values: Floats, data: Dataset, request: Request
) -> tuple[Parts, Floats]:
    """Return `parts`, and their `values` at the gaps of `data`, as the rules correct them."""
    if data.rows is None or request.terms is None:
        return parts, values
    width = 1 if data.axes.columns is None else data.shape[-1]
    table = np.where(data.readings, data.values, np.nan).reshape(-1, width)
    # An option may have made variables of the labels of a key, and then these are not the rows.
    by_column = data.axes.columns in (None, len(data.shape) - 1)
    if not by_column or any(len(codes) != len(table) for codes in data.rows.groups):
        return parts, values
    gaps = data.gaps.reshape(table.shape)
    blended = np.where(gaps, values.reshape(table.shape), table)
    kinds, kept = _kinds(parts, width), (parts.learned or {}).get("constraints")
    constraints = Constraints(*kept) if kept else Constraints.of(table, _numeric(kinds))
    if parts.learned is not None:
        parts = parts._replace(learned=parts.learned | {"constraints": [*constraints]})
    filled = _corrected(data, table, blended, kinds, constraints, request)
    values = np.where(gaps, filled, 0.0).reshape(values.shape)
    cells = np.flatnonzero(gaps & (np.abs(filled - blended) > _ROUNDING * np.abs(blended)))
    if not len(cells):
        return parts, values
    text = f"{len(cells):,} fills were changed to satisfy a rule that holds in every observed row"
    if headings := data.axes.headings:
        text += f", in {some_of([str(headings[k]) for k in np.unique(cells % width)])}"
    codings = Corrected(data.shape, cells, filled.ravel()[cells]), *parts.codings
    return parts._replace(codings=codings, facts=parts.facts._replace(rules=text)), values
