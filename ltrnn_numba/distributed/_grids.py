"""Fill a variable of a file, from the numbers that are stored to those to store."""

from typing import Any

import dask.array as da
import numpy as np

from .._api.options import Options
from .._base.arrays import values_and_known
from .._base.checks import as_double
from .._base.packing import Packing
from .._data.hints import Hints
from .._io.contents import Contents
from .._io.masks import laid_over
from .._types import Bools, Floats
from ._complete import count_in_range, spread_over, with_customary_marks, without_flags
from ._windows import filled


def _holed(raw: Any, seen: Any, packing: Packing) -> Floats:
    values, known = values_and_known(packing.unpack(raw, []))
    return np.where(known & seen, as_double(values), np.nan)


def _repacked(raw: Any, seen: Any, fill: Floats, packing: Packing, name: str) -> Any:
    return packing.repack(raw, fill, np.isnan(_holed(raw, seen, packing)) & ~np.isnan(fill), name)


def _marked(raw: Any, packing: Packing) -> Bools:
    return np.nan_to_num(_holed(raw, True, packing)) != 0


def mask_over(mask: Contents, contents: Contents) -> Any:
    """Return where `mask`, which is in memory or in the same file, is set, as a Dask array."""
    raw = contents.raw
    if mask.array is not None or mask.entries is not None:
        return spread_over(laid_over(mask, contents), raw, "the mask")
    marked = mask.raw.map_blocks(_marked, mask.packing, meta=np.empty(0, bool))
    if mask.dims and contents.dims and {*mask.dims} <= {*contents.dims}:
        marked = marked.transpose(np.argsort([*map(contents.dims.index, mask.dims)]).tolist())
        marked = marked[tuple(slice(None) if dim in mask.dims else None for dim in contents.dims)]
    return spread_over(marked, raw, "the mask")


def filled_variable(
    contents: Contents, seen: Any, where: Any, options: Options, hints: Hints
) -> Any:
    """Return the lazy numbers to store for `contents`, or None if it has no gap to fill."""
    raw, packing, seen = contents.raw, contents.packing, True if seen is None else seen
    assert packing is not None
    if packing.ranged:
        count_in_range(packing, raw).check(str(contents.name))
    contents.packing = packing = with_customary_marks(packing, raw, seen, hints, str(contents.name))
    holed = da.map_blocks(_holed, raw, seen, packing, meta=as_double(np.empty(0, raw.dtype)))
    holed, where = without_flags(holed, where, raw, packing)
    keys = contents.axes.coordinates
    if (fill := filled(holed, where, keys, options)) is None:
        return None
    more = packing, str(contents.name)
    return da.map_blocks(_repacked, raw, seen, fill, *more, meta=np.empty(0, raw.dtype))


def differences(contents: Contents, seen: Any, where: Any, stored: Any) -> tuple[int, int]:
    """Count the observed cells that a `stored` array has changed, and the gaps that it left."""
    raw, packing = contents.raw, contents.packing
    back = da.from_array(stored, raw.chunks, name=False, inline_array=True)
    old = da.map_blocks(_holed, raw, True if seen is None else seen, packing, meta=np.empty(0))
    new = da.map_blocks(_holed, back, True, packing, meta=np.empty(0))
    lost = da.isnan(new) & (True if where is None else where)
    moved, lost = da.compute((~da.isnan(old) & (old != new)).sum(), lost.sum())
    return int(moved), int(lost)
