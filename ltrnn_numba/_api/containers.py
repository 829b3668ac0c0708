"""Take the numbers out of the caller's array, and put the result back in the same kind."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import broadcast_mask, cast, looks_inverted, matching, values_and_known
from .._base.axes import Axes
from .._base.packing import ENCODING, Packing, RangeCounts
from .._base.variables import holds_classes
from .._base.warn import warn
from .._types import Bools, Floats, Shape
from .coordinates import axes_of_data_array
from .frames.frame import Frame, library_of
from .options import Options


def _is(array: Any, module: str, name: str) -> bool:
    """Test a type without importing its library."""
    return module in sys.modules and isinstance(array, getattr(sys.modules[module], name))


def opened(array: Any, options: Options | None = None) -> Any:
    """Return a `Frame` for a frame, with its classes if the `options` allow; else `array`."""
    if library_of(array) is None:
        return array
    if options is None or options.kinds is None:
        return Frame(array)
    frame = Frame(array, options.kinds)
    numeric = (*frame.shape[:1], frame.numeric)
    tied = 0 < frame.numeric < len(frame.used) and options.chosen_shape(numeric) == numeric
    return Frame(array) if tied else frame


def is_dataset(array: Any) -> bool:
    """Say whether `array` is an xarray Dataset."""
    return _is(array, "xarray", "Dataset")


def is_data_array(array: Any) -> bool:
    """Say whether `array` is an xarray DataArray."""
    return _is(array, "xarray", "DataArray")


def packing_of(array: Any, notes: list[str], count: Callable[[Packing], RangeCounts]) -> Packing:
    """Return how a DataArray marks its gaps. `count` is `Packing.count_in_range` of its values."""
    packing = Packing.in_memory(array.dtype, array.attrs, array.encoding)
    if not packing.ranged:
        return packing
    if not (counts := count(packing)).inside:
        # Arithmetic keeps the attributes of the old units.
        notes.append("no value is inside its valid range, so that range is ignored")
        return packing.without_range()
    counts.check(str(array.name or "array"))
    return packing


def _packing(array: Any, notes: list[str]) -> Packing:
    return packing_of(array, notes, lambda packing: packing.count_in_range(array.values))


def unpack(array: Any, observed: Any, aloud: bool = False) -> tuple[Any, Bools]:
    """Return the values of `array`, and where they are known. A frame must be `opened`."""
    if hasattr(array, "nnz"):
        raise TypeError("array is sparse; pass its stored entries to solve(idx, vals, shape)")
    values, known = values_and_known(array.values if isinstance(array, Frame) else array)
    notes: list[str] = []
    if is_data_array(array) and not (packing := _packing(array, notes)).plain:
        values, known = values_and_known(packing.unpack(values, notes))
    for note in notes if aloud else ():
        warn(f"in {array.name or 'array'}, {note}")
    if observed is not None:
        seen = mask_for(array, values.shape, observed, "observed")
        if aloud and looks_inverted(values, known & seen, known & ~seen):
            raise ValueError(
                "observed looks inverted: array is blank where it is True, and varies elsewhere. "
                "If it marks the gaps, pass ~observed. If the known cells really have a single "
                "value, put NaN in the gaps"
            )
        known &= seen
    return values, known


def mask_for(array: Any, shape: Shape, mask: Any, name: str) -> Bools:
    """Return the argument `name` as one boolean for each of the values of `array`, of `shape`."""
    if isinstance(array, Frame):
        mask = array.covering(mask, name)
    elif is_data_array(array) and is_data_array(mask):
        with matching(name):
            mask = mask.reindex_like(array).broadcast_like(array).transpose(*array.dims)
    return broadcast_mask(mask, shape, name)


def axes_of(array: Any) -> Axes:
    """Return what the labels of `array` say."""
    if isinstance(array, Frame):
        return array.axes
    return axes_of_data_array(array) if is_data_array(array) else Axes()


def declared_by(array: Any) -> dict[Any, str]:
    """Return the kinds that `array` itself declares, by column or under None for all."""
    if isinstance(array, Frame):
        return {k if len(array.shape) > 1 else None: own for k, own in array.declared.items()}
    if is_data_array(array) and holds_classes(array.attrs):
        return {None: "class"}
    return {None: "binary"} if getattr(array, "dtype", None) == np.dtype(bool) else {}


def repack(
    array: Any, values: Any, gaps: Bools, fill: Floats | None, left: Bools | None = None
) -> Any:
    """Return a copy of `array`, whose `values` get those of `fill` at the `gaps`.

    The cells that are `left` stay gaps. `fill` may be overwritten.
    """
    if is_data_array(array) and not (packing := _packing(array, [])).plain:
        name = str(array.name or "array")
        filled = packing.repack(array.values, values if fill is None else fill, gaps, name)
    elif fill is None:
        filled = np.array(values)
    else:
        same = fill.dtype == values.dtype and fill.flags.c_contiguous
        filled, kept = (
            fill if same else np.ascontiguousarray(cast(fill, values.dtype)),
            np.flatnonzero(~gaps),
        )
        filled.reshape(-1)[kept] = values.reshape(-1)[kept]
    if left is not None and filled.dtype.kind == "f":
        filled[left] = np.nan
    if is_data_array(array):
        return _unpacked_if_need_be(array.copy(data=filled))
    if isinstance(array, Frame):
        return array.refill(gaps if left is None else gaps | left, filled)
    return np.ma.masked_array(filled, left) if left is not None and np.ma.isMA(array) else filled


def _unpacked_if_need_be(array: Any) -> Any:
    """Drop a packing into integers that cannot hold the values: saving would wrap them around."""
    encoding, values = array.encoding, array.values
    stored = np.dtype(encoding.get("dtype", values.dtype))
    if stored.kind not in "iu" or values.dtype.kind != "f":
        return array
    marks = [encoding[name] for name in ("_FillValue", "missing_value") if name in encoding]
    unsigned = str(encoding.get("_Unsigned")).lower() == "true"
    limits = np.iinfo(f"u{stored.itemsize}" if unsigned else stored)
    packed = np.rint((values - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1))
    if (packed < limits.min).any() or (packed > limits.max).any() or np.isin(packed, marks).any():
        array.encoding = {name: x for name, x in encoding.items() if name not in ENCODING}
    return array
