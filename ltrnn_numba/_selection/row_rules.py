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


class RowRules:
    """What the observed rows of a table, `data`, imply of its gaps, and how they limit those."""

    def __init__(self, data: Dataset, parts: Parts, request: Request) -> None:
        assert data.rows is not None
        width = 1 if data.axes.columns is None else data.shape[-1]
        self._table = table = np.where(data.readings, data.values, np.nan).reshape(-1, width)
        self._gaps, timeline = data.gaps.reshape(table.shape), _timeline(data)
        kinds, kept = _kinds(parts, width), (parts.learned or {}).get("constraints")
        self.constraints = Constraints(*kept) if kept else Constraints.of(table, _numeric(kinds))
        known = (ObservedColumn(x[x == x], np.flatnonzero(x == x)) for x in table.T)
        limits = [
            bounds_of(kinds[k], x, for_column(request.bounds, k)) for k, x in enumerate(known)
        ]
        self._bounds, rounded = np.array(limits).T, np.array([kind.rounds for kind in kinds])
        implied = implied_values(table, data.rows.groups, data.rows.times, timeline)
        interpolated = np.isnan(implied) & _numeric(kinds) & ~rounded
        np.copyto(implied, between_steps(table, timeline), where=interpolated)
        self._settled, self._implied = self._gaps & ~np.isnan(implied), implied.clip(*self._bounds)
        self._whole = sorted({*data.rows.whole, *np.flatnonzero(rounded).tolist()})

    @classmethod
    def of(cls, data: Dataset, parts: Parts, request: Request) -> "RowRules | None":
        """Return them, if `data` is a table and the model is more than the ring term."""
        if data.rows is None or request.terms is None:
            return None
        count = data.values.size // (1 if data.axes.columns is None else data.shape[-1])
        # An option may have made variables of the labels of a key, and then these are not the rows.
        by_column = data.axes.columns in (None, len(data.shape) - 1)
        are_rows = by_column and all(len(codes) == count for codes in data.rows.groups)
        return cls(data, parts, request) if are_rows else None

    def corrected(self, values: Floats, drawn: bool = False) -> Floats:
        """Return the `values` of the gaps as the rules correct them, and 0 for the other cells.

        Those that were `drawn` stay whole in every column that has only whole numbers.
        """
        blended = np.where(self._gaps, values.reshape(self._table.shape), self._table)
        whole = np.flatnonzero(~(blended % 1 > 0).any(axis=0)).tolist() if drawn else []
        filled = np.where(self._settled, self._implied, blended)
        free = self._gaps & ~self._settled
        filled = self.constraints.enforce(
            filled, free, self._bounds, sorted({*self._whole, *whole})
        )
        return np.where(self._gaps, filled, 0.0).reshape(values.shape)


def with_row_rules(
    parts: Parts, values: Floats, data: Dataset, request: Request
) -> tuple[Parts, Floats]:
    """Return `parts`, and their `values` at the gaps of `data`, as the rules correct them."""
    if (rules := RowRules.of(data, parts, request)) is None:
        return parts, values
    if parts.learned is not None:
        parts = parts._replace(learned=parts.learned | {"constraints": [*rules.constraints]})
    filled = rules.corrected(values)
    cells = np.flatnonzero(data.gaps & (np.abs(filled - values) > _ROUNDING * np.abs(values)))
    if not len(cells):
        return parts, filled
    text = f"{len(cells):,} fills were changed to satisfy a rule that holds in every observed row"
    if headings := data.axes.headings:
        text += f", in {some_of([str(headings[k]) for k in np.unique(cells % len(headings))])}"
    codings = Corrected(data.shape, cells, filled.ravel()[cells]), *parts.codings
    return parts._replace(codings=codings, facts=parts.facts._replace(rules=text)), filled
