"""Fill the gaps of a chunked array, lazily."""

import math
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._api.by_column import BY_NAME
from .._api.complete import options_for
from .._api.containers import axes_of, declared_by, is_data_array, is_dataset, packing_of
from .._api.joint import naming
from .._api.options import Options, check_names
from .._api.variables import by_variable, variables_to_fill, weights_for
from .._base.arrays import broadcast_mask, matching, padded_shape, values_and_known
from .._base.checks import as_numbers, positive_weights
from .._base.packing import Packing, RangeCounts
from .._base.warn import warn
from .._data.hints import Hints, checked_marks
from .._data.marks import Extremes, counted, taken_as_gaps
from .._task.request import AUTO, REPLACE
from .._types import Bools, Floats
from ._windows import NothingObserved, filled

_OF_THE_WHOLE = "return_model beta warm_start callback max_time max_gap"
# Blocks are blended as numbers, which would undo any other kind.
_KINDS = (None, AUTO, "real", "amount")


def complete(
    array: Any,
    observed: Any = None,
    *,
    where: Any = None,
    weights: Any = None,
    missing_value: Any = None,
    **options: Any,
) -> Any:
    """Return a lazy copy of a chunked `array` with its gaps filled.

    The call reads the array once, on the current `distributed.Client`, to find its gaps. Without
    a client it starts a local cluster. The result fills overlapping blocks as
    `ltrnn_numba.complete` would, and blends them. A coarse fill of the whole covers gaps that are
    wider than a block.

    Parameters
    ----------
    array : dask array, xarray.DataArray or xarray.Dataset
        Gaps are as for `ltrnn_numba.complete`.
    observed, where : array_like of bool, optional
        As for `ltrnn_numba.complete`. They may be chunked too.
    weights : array_like of float, optional
        As for `ltrnn_numba.complete`, and perhaps chunked. They are checked block by block.
    missing_value : float or list of float, optional
        As for `ltrnn_numba.complete`. Finding the customary marks reads the array once more.
    **options
        Those of `ltrnn_numba.complete` that can hold for each block. That rules out `beta`,
        `callback`, `max_gap`, `max_time`, `return_model`, `warm_start`, a shape for `reshape`,
        covariances in `smooth`, a dict for `terms`, and ``outliers="replace"``. `kinds` may be
        "real", "amount" or "auto", which infers only amounts. A dict for `kinds` or `bounds` names
        variables.

    Returns
    -------
    dask array, xarray.DataArray or xarray.Dataset
        With the shape, chunks, dtype and labels of `array`. Observed cells are untouched. If its
        encoding packs it into integers, the fills are rounded and cut to what those hold.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, or an option cannot be honoured. The message names it.
    """
    checked, hints = block_options(options), Hints(missing=checked_marks(missing_value), frame=True)
    if hints.names_a_word:
        raise ValueError("missing_value must hold numbers, since array has no text")
    if not is_dataset(array):
        return _complete(
            array,
            observed,
            where,
            weights,
            hints,
            for_variable(checked, getattr(array, "name", None) if is_data_array(array) else None),
        )
    result, variable_options = array.copy(), by_variable(checked, list(array.data_vars))
    for name, seen, wanted in variables_to_fill(array, observed, where):
        if isinstance(weights, str) and name == weights:
            continue
        try:
            with naming(name):
                result[name] = _complete(
                    array[name],
                    seen,
                    wanted,
                    weights_for(weights, array, name),
                    hints,
                    variable_options[name],
                ).variable
        except NothingObserved:
            warn(f"the variable {name!r} has no observed cell, and is left as it is")
    return result


def block_options(options: dict[str, Any]) -> Options:
    """Return `options`, unless one is about the array as a whole."""
    refused = [name for name in _OF_THE_WHOLE.split() if options.get(name) is not None]
    refused = [name for name in refused if options[name] is not False]
    options = {k: value for k, value in options.items() if k not in ("return_model", "max_gap")}
    check_names(options, "complete")
    checked = options_for(options)
    refused += ["a shape for reshape"] * (checked.reshape not in (None, AUTO))
    refused += ["a covariance in smooth"] * bool(getattr(checked.smooth, "covariances", None))
    refused += ["a dict for terms"] * isinstance(checked.terms, dict)
    refused += ["outliers='replace'"] * (checked.outliers == REPLACE)
    if refused:
        raise ValueError(
            f"{refused[0]} is not available for a chunked array: it is about one model of the "
            "whole, and each block has its own"
        )
    for kind in checked.kinds.values() if isinstance(checked.kinds, dict) else [checked.kinds]:
        if kind not in _KINDS:
            raise ValueError(
                f"kinds={kind!r} is not available for a chunked array, whose blocks are blended as "
                "numbers; use ltrnn_numba.complete"
            )
    return checked


def for_variable(options: Options, name: Any) -> Options:
    """Return the `options` for the one array called `name`. A dict may name no columns."""
    for option in BY_NAME:
        if isinstance(setting := getattr(options, option), dict) and [*setting] != [name]:
            raise ValueError(f"{option} by column is not available for a chunked array")
    return by_variable(options, [name])[name]


def _complete(
    array: Any, observed: Any, where: Any, weights: Any, hints: Hints, options: Options
) -> Any:
    labelled = is_data_array(array)
    data = _chunked(array.data if labelled else array)
    if options.smooth not in (None, AUTO) and len(options.smooth) != data.ndim:
        raise ValueError(f"smooth must have one length for each of {data.ndim} axes")
    if options.kinds == AUTO and declared_by(array).get(None) == "class":
        raise ValueError(
            "array holds classes, which a cluster does not fill; kinds=None averages them"
        )
    seen = True if observed is None else _mask(observed, array, data, "observed")
    wanted = None if where is None else _mask(where, array, data, "where")
    packing = _packing(array, data) if labelled else Packing(data.dtype, {})
    name = str(array.name if labelled and array.name else "array")
    packing = with_customary_marks(packing.with_marks(hints.marks), data, seen, hints, name)
    encoding = array.encoding if labelled else {}
    floats = np.empty(0, np.result_type(data.dtype, "f4") if data.dtype.kind in "fc" else float)
    holed = da.map_blocks(_holed, data, seen, packing=packing, float_type=floats.dtype, meta=floats)
    holed, region = without_flags(holed, wanted, data, packing)
    if weights is not None:
        weights = _laid_over(_by_label(weights, array, "weights"), data, "weights")
        weights = da.map_blocks(_checked_weights, weights, holed, meta=np.empty(0))
    fill = filled(holed, region, axes_of(array).coordinates, options, weights)
    if fill is None and wanted is None:
        return array.copy(data=data) if labelled else data
    stored = np.dtype(encoding.get("dtype", data.dtype))
    saved = (
        Packing.once_saved(stored, {}, encoding)
        if stored.kind in "iu" and data.dtype.kind == "f"
        else None
    )
    masked = wanted is not None and np.ma.isMA(da.utils.meta_from_array(data))
    result = da.map_blocks(
        _restored, data, seen, holed if fill is None else fill, packing=packing, saved=saved,
        stored=stored, masked=masked, meta=(np.ma if masked else np).empty(0, data.dtype),
    )  # fmt: skip
    return array.copy(data=result) if labelled else result


def _chunked(data: Any) -> Any:
    if hasattr(data, "columns") or hasattr(data, "to_dask_array"):
        raise TypeError("array must be a Dask array, a DataArray or a Dataset, not a frame")
    data = data if isinstance(data, da.Array) else da.from_array(np.asanyarray(data))
    as_numbers(np.empty(0, data.dtype), "array", real=False)
    if math.isnan(data.size):
        raise ValueError("array has chunks of unknown size; call its compute_chunk_sizes() first")
    if not data.ndim or not data.size:
        raise ValueError(f"array must have at least one axis and one cell, got shape {data.shape}")
    return data


def _mask(mask: Any, array: Any, data: Any, name: str) -> Any:
    """Return the argument `name` as booleans in the chunks of `data`."""
    return spread_over(_by_label(mask, array, name), data, name)


def _by_label(argument: Any, array: Any, name: str) -> Any:
    """Return the numbers of an `argument`, matched to the cells of `array` by any labels."""
    if is_data_array(argument) and is_data_array(array):
        with matching(name):
            absent = [dim for dim in array.dims if dim not in argument.dims]
            aligned = argument.reset_coords(drop=True).reindex_like(array)
            argument = aligned.expand_dims(absent).transpose(*array.dims)
    return argument.data if is_data_array(argument) else argument


def spread_over(mask: Any, data: Any, name: str) -> Any:
    """Broadcast an array `mask` to the chunks of `data`, with no copy as large as that."""
    return _laid_over(mask, data, name, lambda block: broadcast_mask(block, block.shape, name))


def _laid_over(argument: Any, data: Any, name: str, checked: Any = np.asarray) -> Any:
    """Broadcast an `argument` to the chunks of `data`, once each of its blocks is `checked`."""
    if not isinstance(argument, da.Array):
        argument = as_numbers(argument, name)
        argument = argument.reshape(padded_shape(argument.shape, data.shape, name))
        argument = argument[tuple(slice(None if step else 1) for step in argument.strides)]
        argument = da.from_array(checked(argument).copy())
    argument = argument.reshape(padded_shape(argument.shape, data.shape, name))
    sizes = zip(data.chunks, argument.shape, strict=True)
    argument = argument.rechunk([chunks if size > 1 else 1 for chunks, size in sizes])
    argument = argument.map_blocks(checked, meta=checked(np.empty(0, argument.dtype)))
    return da.broadcast_to(argument, data.shape, data.chunks)


def _checked_weights(weights: Any, values: Floats, block_info: Any = None) -> Floats:
    corner = [first for first, _ in block_info[0]["array-location"]]
    return positive_weights(
        weights, ~np.isnan(values), lambda at: f"that at {np.add(at, corner).tolist()}"
    )


def count_in_range(packing: Packing, data: Any) -> RangeCounts:
    """Return `Packing.count_in_range` of a Dask array."""
    count = dask.delayed(packing.count_in_range)
    return RangeCounts.of_chunks(dask.compute(*map(count, data.to_delayed().ravel())))


def without_flags(holed: Any, wanted: Any, stored: Any, packing: Packing) -> tuple[Any, Any]:
    """Return the values to fit and the cells to fill, less those where `stored` has a flag."""
    if not packing.flags:
        return holed, wanted
    readings = ~da.isin(stored, packing.flags)
    return da.where(readings, holed, np.nan), readings if wanted is None else wanted & readings


def with_customary_marks(
    packing: Packing, data: Any, seen: Any, hints: Hints, name: str
) -> Packing:
    """Return `packing` with the marks like -9999 in a Dask array, unless the user names any."""
    if hints.missing is not None or data.dtype.itemsize < 2 or data.dtype.kind == "c":
        return packing
    chunks = data.to_delayed().ravel()
    masks = seen.to_delayed().ravel() if isinstance(seen, da.Array) else [seen] * len(chunks)
    per_chunk = (
        dask.delayed(_extremes)(*pair, packing) for pair in zip(chunks, masks, strict=True)
    )
    extremes = Extremes.of_chunks(dask.compute(*per_chunk))
    if marks := extremes.marks():
        warn(f"in {name}, {taken_as_gaps(counted({x: extremes.counts[x] for x in marks}), hints)}")
    return packing.with_marks(marks)


def _extremes(chunk: Any, seen: Any, packing: Packing) -> Extremes:
    stored = np.ma.getdata(chunk)
    return Extremes.of(stored[_known(chunk, seen, packing)[1] & ~np.isin(stored, packing.flags)])


def _packing(array: Any, data: Any) -> Packing:
    packing = packing_of(
        array, notes := list[str](), lambda valid_range: count_in_range(valid_range, data)
    )
    for note in notes:
        warn(f"in {array.name or 'array'}, {note}")
    return packing


def _known(chunk: Any, seen: Any, packing: Packing) -> tuple[Any, Bools]:
    values, known = values_and_known(chunk)
    if not packing.plain:
        unpacked = packing.unpack(values, [])
        values, known = unpacked.data, known & ~unpacked.mask
    return values, known & seen


def _holed(chunk: Any, seen: Any, packing: Packing, float_type: Any) -> Floats:
    values, known = _known(chunk, seen, packing)
    return np.where(known, values.astype(float_type, copy=False), np.nan)


def _restored(
    chunk: Any, seen: Any, fill: Floats, packing: Packing, saved: Any, stored: Any, masked: bool
) -> Any:
    """Return `chunk` with the `fill` in its gaps. Where that is NaN they stay gaps."""
    unknown = ~_known(chunk, seen, packing)[1]
    left, gaps = unknown & np.isnan(fill), unknown & ~np.isnan(fill)
    if saved is not None:  # Saving would wrap around what the `stored` integers cannot hold.
        fill = saved.unpack(
            saved.repack(np.zeros(gaps.shape, stored), fill, gaps, "array"), []
        ).data
    result = packing.repack(np.ma.getdata(chunk), fill, gaps, "array")
    if result.dtype.kind in "fc":
        result[left] = np.nan
    return np.ma.masked_array(result, left) if masked else result
