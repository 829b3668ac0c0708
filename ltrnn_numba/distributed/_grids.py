"""Fill a variable of a file, from the numbers that are stored to those to store."""

from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from .._api.options import Options
from .._base.arrays import values_and_known
from .._base.warn import warn
from .._io.contents import Contents
from .._io.marks import hide_marked, suspect_mark
from .._io.masks import laid_over
from .._io.stores.packing import Packing
from .._io.stores.variables import Stored
from .._types import Bools, Floats
from ._complete import spread_over
from ._windows import filled


def _unpacked(raw: Any, packing: Packing, mark: float | None) -> Contents:
    contents = Contents("", raw.shape, packing.unpack(raw, []), header=Stored(raw, packing))
    if mark is not None:
        hide_marked(contents, mark)
    return contents


def _holed(raw: Any, seen: Any, packing: Packing, mark: float | None) -> Floats:
    values, known = values_and_known(_unpacked(raw, packing, mark).array)
    return np.where(known & seen, values.astype(np.float64, copy=False), np.nan)


def _repacked(
    raw: Any, seen: Any, fill: Floats, packing: Packing, mark: float | None, name: str
) -> Any:
    result, gaps = np.array(raw), np.isnan(_holed(raw, seen, packing, mark)) & ~np.isnan(fill)
    result[gaps] = packing.pack(fill[gaps], name)
    return result


def _marked(raw: Any, packing: Packing) -> Bools:
    return np.nan_to_num(_holed(raw, True, packing, None)) != 0


def mask_over(mask: Contents, contents: Contents) -> Any:
    """Return where `mask`, which is in memory or in the same file, is set, as a Dask array."""
    raw = contents.header.raw
    if mask.array is not None or mask.entries is not None:
        return spread_over(laid_over(mask, contents), raw, "the mask")
    marked = mask.header.raw.map_blocks(_marked, mask.header.packing, meta=np.empty(0, bool))
    if mask.dims and contents.dims and {*mask.dims} <= {*contents.dims}:
        marked = marked.transpose(np.argsort([*map(contents.dims.index, mask.dims)]).tolist())
        marked = marked[tuple(slice(None) if dim in mask.dims else None for dim in contents.dims)]
    return spread_over(marked, raw, "the mask")


def filled_variable(
    contents: Contents, seen: Any, where: Any, mark: float | None, options: Options
) -> Any:
    """Return the lazy numbers to store for `contents`, or None if it has no gap to fill."""
    (raw, packing), seen = contents.header, True if seen is None else seen
    middle = raw.blocks[tuple(count // 2 for count in raw.numblocks)].compute()
    if note := suspect_mark(replace(_unpacked(middle, packing, mark), name=contents.name)):
        warn(f"{contents.path}: {note}")
    holed = da.map_blocks(_holed, raw, seen, packing, mark, meta=np.empty(0))
    keys = [[] if own is None else [own] for own in contents.coordinates] or None
    if (fill := filled(holed, where, keys, options)) is None:
        return None
    more = packing, mark, str(contents.name)
    return da.map_blocks(_repacked, raw, seen, fill, *more, meta=np.empty(0, raw.dtype))
