"""`Model.top`: the slices of one axis with the highest values, with the other axes fixed."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arrays import is_sparse, stored_entries
from .._base.checks import check_indices
from .._data.frames import is_frame, named_columns
from .._types import Floats, Ints, Shape
from .by_kind import ByKind
from .labelled import UNKNOWN, LabelledAxis, columns_for
from .parts import Parts
from .unknown_labels import values_at

_CELLS_AT_ONCE = 2**18
# Scores that agree to this many digits of the values' deviation differ only by the solver's error.
_DIGITS = 3


def top(
    parts: Parts, axes: dict[str, LabelledAxis], fixed: Any, k: Any, exclude: Any
) -> tuple[Any, Floats]:
    """See `Model.top`. The model has these labelled `axes`, if any."""
    if isinstance(k, bool) or not isinstance(k, numbers.Integral):
        raise TypeError(f"k must be an integer, got {k!r:.80}")
    if int(k) < 1:
        raise ValueError(f"k must be at least 1, got {k}")
    if parts.is_complex:
        raise TypeError("top needs real values, and this model's are complex")
    cell, free = _fibre(fixed, axes, parts.shape)
    excluded = () if exclude is None else _excluded(exclude, axes, parts.shape, cell, free)
    best, values = np.empty(0, np.int64), np.empty(0)
    for start in range(0, parts.shape[free], _CELLS_AT_ONCE):
        slices = np.arange(start, min(start + _CELLS_AT_ONCE, parts.shape[free]))
        slices = slices[~np.isin(slices, excluded)]
        idx = np.tile(cell, (len(slices), 1))
        idx[:, free] = slices
        best, values = np.append(best, slices), np.append(values, values_at(parts, idx))
        if len(values) > 1 and _is_constant(parts, values):
            raise ValueError(
                "every value that the model was fitted to is the same, so no slice ranks above "
                "another. If the entries only say which cells are present, give each a 1"
            )
        if len(values) > int(k):
            kept = values >= np.partition(values, -int(k))[-int(k)]
            best, values = best[kept], values[kept]
        order = np.lexsort((*_tie_breaks(parts, cell, free, best, values), -values))[: int(k)]
        best, values = best[order], values[order]
    return [*axes.values()][free].labels[best] if axes else best, values


def _is_constant(parts: Parts, values: Floats) -> bool:
    """Return whether `values` all equal the one value that every entry had."""
    exact = parts.report.held_out_error == 0 or not parts.report.objective
    return exact and not np.ptp(values) and values[0] == parts.scale.offset


def _tie_breaks(parts: Parts, cell: Ints, free: int, slices: Ints, values: Floats) -> list[Floats]:
    """Return keys that sort the `slices` whose `values` a bound or rounding has made equal.

    They go by their value before that, and then by their mean over the fixed axes.
    """
    if len(np.unique(values)) == len(values):
        return []
    unbounded, idx = _unbounded(parts), np.tile(cell, (len(slices), 1))
    idx[:, free] = slices
    scores = np.round(values_at(unbounded, idx) / parts.scale.unit, _DIGITS)
    idx[:, np.arange(len(cell)) != free] = UNKNOWN
    return [-values_at(unbounded, idx), -scores]


def _unbounded(parts: Parts) -> Parts:
    """Return `parts` without their bounds and their rounding."""
    codings = (x for x in parts.codings if not isinstance(x, ByKind) or x.recodes)
    return parts._replace(scale=parts.scale.unbounded(), codings=tuple(codings))


def _fibre(fixed: Any, axes: dict[str, LabelledAxis], shape: Shape) -> tuple[Ints, int]:
    """Return a cell with the `fixed` indices, and the axis that is left."""
    if not isinstance(fixed, Mapping):
        raise TypeError(f"fixed must be a dict from axes to their labels, got {fixed!r:.80}")
    names, positions = [*axes] or [*range(len(shape))], {}
    for name, label in fixed.items():
        if str(name) in axes:
            axis = [*axes].index(str(name))
        elif isinstance(name, numbers.Integral) and -len(shape) <= int(name) < len(shape):
            axis = int(name) % len(shape)
        else:
            raise ValueError(f"fixed names the axis {name!r}, which is none of {names}")
        if np.ndim(label):
            raise TypeError(f"fixed[{name!r}] must be one label or index, got {label!r:.80}")
        if axes:
            positions[axis] = [*axes.values()][axis].find([label])[0]
        elif isinstance(label, numbers.Integral) and 0 <= int(label) < shape[axis]:
            positions[axis] = int(label)
        else:
            raise ValueError(
                f"fixed[{name!r}] must be an index from 0 to {shape[axis] - 1}, got {label!r:.80}"
            )
    if not len(positions) == len(fixed) == len(shape) - 1:
        raise ValueError(f"fixed must name every axis of {names} but one, got {[*fixed]}")
    (free,) = {*range(len(shape))} - {*positions}
    return np.array([positions.get(axis, 0) for axis in range(len(shape))], np.int64), free


def _excluded(
    exclude: Any, axes: dict[str, LabelledAxis], shape: Shape, cell: Ints, free: int
) -> Ints:
    """Return the slices of the `free` axis that `exclude` lists in the fibre of `cell`."""
    if is_sparse(exclude):
        if tuple(exclude.shape) != shape:
            raise ValueError(f"exclude has shape {exclude.shape}, but the model has {shape}")
        exclude = stored_entries(exclude)[0]
    if not (axes and is_frame(exclude)):
        try:
            idx = check_indices(exclude, shape)
        except (TypeError, ValueError) as error:
            raise type(error)(str(error).replace("idx", "exclude")) from None
        return idx[np.delete(idx == cell, free, axis=1).all(axis=1), free]
    names, columns = [*axes], named_columns(exclude, "exclude")
    if names[free] not in columns or not (axes.keys() <= {*columns} or {*columns} <= axes.keys()):
        columns = dict(zip(names, columns_for(axes, exclude, "exclude"), strict=True))
    rows = np.ones(len(exclude), bool)
    for axis, name in enumerate(names):
        if axis != free and name in columns:
            rows &= axes[name].slices(columns[name]) == cell[axis]
    return axes[names[free]].slices(columns[names[free]])[rows]
