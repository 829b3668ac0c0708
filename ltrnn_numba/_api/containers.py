"""Arrays and DataArrays as datasets, and copies of them with their gaps filled."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import (
    broadcast_mask,
    broadcast_weights,
    cast,
    check_not_inverted,
    is_pyttb_tensor,
    is_sparse,
    matching,
    values_and_known,
)
from .._base.packing import ENCODING, Packing, RangeCounts
from .._base.variables import holds_classes
from .._base.warn import warn
from .._data import marks, of_pandas, of_xarray
from .._data.axes import Axes
from .._data.dataset import Dataset
from .._data.hints import Hints
from .._types import Bools, Shape
from .job import Job, Result
from .long_gaps import Limit
from .options import Options


def _is(array: Any, module: str, name: str) -> bool:
    """Test a type without importing its library."""
    return module in sys.modules and isinstance(array, getattr(sys.modules[module], name))


def is_dataset(array: Any) -> bool:
    """Return whether `array` is an xarray Dataset."""
    return _is(array, "xarray", "Dataset")


def is_data_array(array: Any) -> bool:
    """Return whether `array` is an xarray DataArray."""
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


def axes_of(array: Any) -> Axes:
    """Return the roles and coordinates of the axes of `array`."""
    return of_xarray.axes_of(array) if is_data_array(array) else Axes()


def declared_by(array: Any) -> dict[int | None, str]:
    """Return any kind that the dtype or the attributes of `array` imply, under the key None."""
    if is_data_array(array) and holds_classes(array.attrs):
        return {None: "class"}
    return {None: "binary"} if getattr(getattr(array, "dtype", None), "kind", "") == "b" else {}


def mask_for(array: Any, shape: Shape, mask: Any, name: str) -> Bools:
    """Return the argument `name` as one boolean for each of the values of `array`, of `shape`."""
    return broadcast_mask(_aligned(mask, array, name), shape, name)


def _aligned(argument: Any, array: Any, name: str) -> Any:
    """Return an `argument` about the cells of `array`, matched to those by any labels."""
    if is_data_array(array) and is_data_array(argument):
        with matching(name):
            return argument.reindex_like(array).broadcast_like(array).transpose(*array.dims)
    return argument.data if is_pyttb_tensor(argument) else argument


class Array:
    """The `values` of an array, a masked array, a DataArray or a pyttb tensor, where `known`."""

    def __init__(self, array: Any) -> None:
        if is_sparse(array):
            raise TypeError("array is sparse; pass its stored entries to solve(idx, vals, shape)")
        self._given, self._packing, self._notes = array, None, list[str]()
        # xarray keeps pandas' nullable dtypes.
        self._nullable = is_data_array(array) and not isinstance(array.dtype, np.dtype)
        if self._nullable:
            array = array.copy(data=array.data.to_numpy(np.float64, na_value=np.nan))
        self._array = array
        self.values, self.known = values_and_known(array.data if is_pyttb_tensor(array) else array)
        self._flag_codes: Sequence[float] = []
        if is_data_array(array):
            packing = packing_of(array, self._notes, lambda x: x.count_in_range(array.values))
            self._flag_codes = packing.flags
            if not packing.plain:
                self._packing = packing
                self.values, self.known = values_and_known(packing.unpack(self.values, self._notes))

    def dataset(self, observed: Any, where: Any, hints: Hints, classes: bool = False) -> Dataset:
        """Return the array as a `Dataset`. In `classes`, no number is a missing-value mark."""
        array, values, known = self._array, self.values, self.known.copy()
        if hints.keys is not None or hints.step is not None:
            option = "step" if hints.keys is None else "keys"
            raise ValueError(f"{option} is for a frame or a series, and array is neither")
        if hints.names_a_word:
            raise ValueError("missing_value must hold numbers, since array has no text")
        if observed is not None:
            seen = mask_for(array, values.shape, observed, "observed")
            check_not_inverted(values, known & seen, known & ~seen)
            known &= seen
        ignored = known & marks.equal_to(values, self._flag_codes) if self._flag_codes else None
        declared, notes, counts = declared_by(self._given), [*self._notes], ""
        known &= ~marks.equal_to(values, hints.marks)
        if not (classes or declared or values.dtype == np.uint8):  # That is a picture's dtype.
            readings = known if ignored is None else known & ~ignored
            gaps, counts, more = marks.customary_gaps(values, readings, hints)
            known, notes = known & ~gaps, notes + more
        for note in notes:
            warn(f"in {getattr(array, 'name', None) or 'array'}, {note}")
        data = Dataset(
            values.shape,
            values,
            known,
            axes_of(array),
            ignored=ignored,
            declared=declared,
            marks=counts,
            hints=hints,
        )
        return data if where is None else data.within(mask_for(array, values.shape, where, "where"))

    def job(
        self,
        observed: Any,
        where: Any,
        hints: Hints,
        options: Options,
        limits: dict[Any, Limit],
        weights: Any = None,
    ) -> Job:
        """Return the job of filling the array."""
        data = self.dataset(observed, where, hints, options.kinds == "class")
        if weights is not None:
            weights = _aligned(weights, self._array, "weights")
            data = replace(data, weights=broadcast_weights(weights, data.readings))
        return Job(data, options, limits)

    def refill(self, result: Result | None) -> Any:
        """Return a copy of the array with the values of `result`, which may be overwritten."""
        assert result is not None
        array, (fill, gaps, left, *_) = self._array, result
        if self._packing is not None:
            name = str(array.name or "array")
            filled = self._packing.repack(
                array.values, self.values if fill is None else fill, gaps, name
            )
        else:
            filled = with_fills(self.values, fill, gaps)
        if filled.dtype.kind in "fc":
            filled[left] = np.nan
        if self._nullable:
            series = sys.modules["pandas"].Series(self._given.data)
            return self._given.copy(
                data=of_pandas.with_numbers(series, gaps | left, filled[gaps | left]).array
            )
        if is_data_array(array):
            return _unpacked_if_need_be(array.copy(data=filled))
        if is_pyttb_tensor(array):
            return type(array)(np.asfortranarray(filled))
        return np.ma.masked_array(filled, left) if left.any() and np.ma.isMA(array) else filled


def with_fills(values: Any, fill: Any, gaps: Bools) -> Any:
    """Return a copy of `values` with those of `fill` at the `gaps`. `fill` may be overwritten."""
    if fill is None:
        return np.array(values)
    same = fill.dtype == values.dtype and fill.flags.c_contiguous
    filled = fill if same else np.ascontiguousarray(cast(np.where(gaps, fill, 0), values.dtype))
    kept = np.flatnonzero(~gaps)
    filled.reshape(-1)[kept] = values.reshape(-1)[kept]
    return filled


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
