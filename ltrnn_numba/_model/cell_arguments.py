"""The arguments of a model's methods that name cells or slices, by index or by label."""

import numbers
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._base.arrays import is_sparse, stored_entries
from .._base.checks import check_indices
from .._data.frames import is_frame, named_columns
from .._types import Ints, Shape
from .labelled import LabelledAxis, columns_for

LabelledAxes = dict[str, LabelledAxis]


def listed_cells(cells: Any, axes: LabelledAxes, shape: Shape, name: str) -> Ints:
    """Return the argument `name` as indices, (m, N). It may have any form that `solve` takes."""
    if is_sparse(cells):
        if tuple(cells.shape) != shape:
            raise ValueError(f"{name} has shape {cells.shape}, but the model has {shape}")
        cells = stored_entries(cells)[0]
    if axes and is_frame(cells):
        pairs = zip(axes.values(), columns_for(axes, cells, name), strict=True)
        return np.column_stack([axis.slices(column) for axis, column in pairs])
    try:
        return check_indices(cells, shape)
    except (TypeError, ValueError) as error:
        raise type(error)(str(error).replace("idx", name)) from None


def excluded_slices(
    exclude: Any, axes: LabelledAxes, shape: Shape, open_axes: Shape
) -> dict[int, Ints]:
    """Return the slices of the cells in `exclude`, by axis. A frame need only have `open_axes`."""
    if axes and is_frame(exclude):
        names, columns = [*axes], named_columns(exclude, "exclude")
        if {names[k] for k in open_axes} <= columns.keys() < axes.keys():
            return {names.index(x): axes[x].slices(column) for x, column in columns.items()}
    return dict(enumerate(listed_cells(exclude, axes, shape, "exclude").T))


def fixed_slices(fixed: Any, axes: LabelledAxes, shape: Shape) -> dict[int, Ints]:
    """Return the slice, or the list of slices, that `fixed` gives for each of some axes."""
    if not isinstance(fixed, Mapping):
        raise TypeError(f"fixed must be a dict from axes to their labels, got {fixed!r:.80}")
    names, slices = [*axes] or [*range(len(shape))], {}
    for name, given in fixed.items():
        if str(name) in axes:
            axis = [*axes].index(str(name))
        elif isinstance(name, numbers.Integral) and -len(shape) <= int(name) < len(shape):
            axis = int(name) % len(shape)
        else:
            raise ValueError(f"fixed names the axis {name!r}, which is none of {names}")
        if np.ndim(given) > 1 or isinstance(given, set):
            raise TypeError(
                f"fixed[{name!r}] must be one label or index, or a list, got {given!r:.80}"
            )
        labels: Any = [*given] if np.ndim(given) else [given]
        if axes:
            plain = (
                x.astype(f"{x.dtype.kind}8[us]").item()
                if isinstance(x, np.datetime64 | np.timedelta64)
                else x
                for x in labels
            )
            labels = [*axes.values()][axis].find([*plain])
        elif wrong := [
            x for x in labels if not (isinstance(x, numbers.Integral) and 0 <= int(x) < shape[axis])
        ]:
            raise ValueError(
                f"fixed[{name!r}] must be an index from 0 to {shape[axis] - 1}, "
                f"got {wrong[0]!r:.80}"
            )
        slices[axis] = np.array(labels, np.int64).reshape(np.shape(given))
    if not len(slices) == len(fixed) < len(shape):
        raise ValueError(
            f"fixed must leave an axis of {names} open, and name none twice, got {[*fixed]}"
        )
    if len(lengths := {len(x) for x in slices.values() if x.ndim}) > 1:
        raise ValueError(f"the lists in fixed must have one length, got {sorted(lengths)}")
    return slices


def shown_cells(idx: Ints, axes: LabelledAxes) -> Any:
    """Return the cells `idx`, (m, N), as a frame of any labels, if a library of frames is there."""
    library = next(filter(find_spec, ("pandas", "polars", "pyarrow")), None) if axes else None
    if library is None:
        return idx
    import narwhals.stable.v2 as nw

    labels = (axis.labels[along] for axis, along in zip(axes.values(), idx.T, strict=True))
    columns = (x.tolist() if x.dtype == object else x for x in labels)
    return nw.from_dict(dict(zip(axes, columns, strict=True)), backend=library).to_native()  # type: ignore[arg-type]
