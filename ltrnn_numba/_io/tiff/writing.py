"""Write a TIFF: a copy of the one that was read, with its tags and other pages, or a new one."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.atomic import Check, copy_file, every, expect
from ..._data.hints import Hints
from ..._extras import require
from .. import images, read_back
from ..contents import FILLED, Contents, Filled
from .reading import PALETTE, RGB, YCBCR, Tiff, masks_of, opened, read_tiff, stack_of

# None, LZW, Deflate twice, PackBits, LZMA and Zstandard. Any other may change observed values.
_LOSSLESS = (1, 5, 8, 32946, 32773, 34925, 50000)
# The tags that tifffile writes from its arguments, and those that point into the old file.
_REWRITTEN = {254, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 282, 283, 284, 296, 305, 317}
_REWRITTEN |= {320, 322, 323, 324, 325, 330, 338, 339, 347, 400, 513, 514, 530, 532, 32997, 32998}
_REWRITTEN |= {34665, 34853, 40965}
# The tags of GeoTIFF.
_PLACING = (33550, 33922, 34264, 34735, 34736, 34737)


def check_tiff(path: Path, source: Contents, extras: int) -> None:
    """Raise unless `source` can be written as TIFF."""
    require("tifffile", "images")
    if len(source.shape) < 2:
        raise ValueError(f"a TIFF has a height and a width, not shape {source.shape}")


def write_tiff(path: Path, filled: Filled) -> Check:
    """Write a copy of the TIFF that the array came from, or else a new one."""
    tifffile, array, source = require("tifffile", "images"), filled.array, filled.source
    if isinstance(source.header, Tiff) and source.format == FILLED:
        return _write_flags(path, filled)
    if isinstance(source.header, Tiff):
        kept = _rewrite(path, source.path, _with_fills(source.header, filled))
        # As stored, since a file beside the source may have held the scale.
        return every(
            kept, read_back.arrays(_read_raw, path, {None: filled._replace(array=filled.raw)})
        )
    if images.is_picture(array.shape) and array.dtype == np.uint8:
        return images.write_image(path, filled)
    colour = array.ndim > 2 and array.shape[-1] == 3
    tifffile.imwrite(path, array, photometric="rgb" if colour else "minisblack")
    return read_back.arrays(read_tiff, path, {None: filled})


def _write_flags(path: Path, flags: Filled) -> Check:
    """Write flags that lie on the map where their source does."""
    with opened(flags.source.path) as old:
        placing = [
            (*tag.astuple()[:4], False) for tag in old.pages.first.tags if tag.code in _PLACING
        ]
    bands = {"planarconfig": "contig"} if flags.source.header.has_samples else {}
    tifffile = require("tifffile", "images")
    tifffile.imwrite(path, flags.array, photometric="minisblack", extratags=placing, **bands)
    return read_back.arrays(read_tiff, path, {None: flags})


def _read_raw(path: Path, hints: Hints) -> list[Contents]:
    (back,) = read_tiff(path, hints)
    return [replace(back, array=np.ma.masked_array(back.raw, np.ma.getmask(back.array)))]


def _with_fills(tiff: Tiff, filled: Filled) -> Tiff:
    """Return the pages with the fills, which their masks and a map's alpha no longer hide."""
    tiff = replace(
        tiff, raw=tiff.raw.copy(), valid=None if tiff.valid is None else tiff.valid.copy()
    )
    tiff.colours(tiff.raw)[...] = filled.raw
    shown = filled.changed.any(axis=-1) if tiff.has_samples else filled.changed
    if tiff.valid is not None:
        tiff.pixels(tiff.valid)[shown] = True
    if tiff.has_alpha and any(tiff.placing):
        alpha = tiff.pixels(tiff.raw)[..., -1]
        alpha[shown & (alpha == 0)] = alpha.max()
    return tiff


def _tags(page: Any) -> dict[int, Any]:
    return {tag.code: tag for tag in page.tags.values() if tag.code not in _REWRITTEN}


def _rewrite(path: Path, source: Path, tiff: Tiff) -> Check:
    tifffile = require("tifffile", "images")
    with opened(source) as old:
        stack = stack_of(old)[0]
        series, masks = stack[0], masks_of(old, stack)
        count, tags = len(old.pages), _tags(old.pages.first).keys()
        if len(old.series) == len(series.levels) == 1 and series.dataoffset and not masks:
            copy_file(source, path)  # Its numbers lie in one block, and nothing else changes.
            with path.open("rb+") as file:
                file.seek(series.dataoffset)
                file.write(
                    tiff.raw.astype(old.byteorder + tiff.raw.dtype.char, "C", copy=False).data
                )
        else:
            big = old.is_bigtiff or tiff.raw.nbytes > 2**31
            with tifffile.TiffWriter(path, bigtiff=big, byteorder=old.byteorder, ome=False) as new:
                _write_pages(new, old, _new_pages(old.pages.first, stack, masks, tiff))

    def kept() -> None:
        with opened(path) as back:
            expect(len(back.pages) == count and tags <= _tags(back.pages.first).keys(), "a tag")
            expect(path.stat().st_size >= max(map(_end, back.pages)), "a page")

    return kept


def _end(page: Any) -> int:
    return max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0)


def _new_pages(first: Any, stack: list[Any], masks: dict[int, Any], tiff: Tiff) -> dict[int, Any]:
    """Return the numbers of each page that changes, by its offset."""
    offsets = (page.offset for image in stack for page in image.pages)
    pages = dict(zip(offsets, tiff.raw.reshape(-1, *first.shape), strict=True))
    for place, mask in masks.items():
        assert tiff.valid is not None
        valid = tiff.valid.reshape(-1, *first.shape)[place]
        valid = valid.all(axis=first.axes.index("S")) if "S" in first.axes else valid
        pages[mask.offset] = (
            valid if mask.dtype == bool else np.where(valid, 255, 0).astype(mask.dtype)
        )
    return pages


def _write_pages(new: Any, old: Any, changed: dict[int, Any]) -> None:
    """Write every page. An overview is made anew from the last full image or mask before it."""
    full = {array.dtype == bool: array for array in reversed(changed.values())}
    for page in (page.aspage() for page in old.pages):
        for level in (page, *(page.pages or ())):
            if level.offset in changed:
                data = full[level.is_mask] = changed[level.offset]
            else:
                data = _other(level, full.get(level.is_mask))
            _write_page(new, level, data)


def _other(page: Any, full: Any) -> Any:
    """Return a page that is no part of the array: an overview of the `full` one, or as it is."""
    alike = full is not None and (len(page.shape), page.dtype) == (full.ndim, full.dtype)
    if not (page.is_reduced and alike):
        return page.asarray()
    sizes = zip(page.shape, full.shape, strict=True)
    return full[np.ix_(*(((np.arange(n) + 0.5) * size / n).astype(int) for n, size in sizes))]


def _write_page(new: Any, page: Any, data: Any) -> None:
    lossless = page.compression in _LOSSLESS
    tags = _tags(page).values()
    tile = (page.tiledepth,) * (page.tiledepth > 1) + (page.tilelength, page.tilewidth)
    new.write(
        data,
        photometric=RGB if page.photometric == YCBCR else page.photometric,
        planarconfig=page.planarconfig if page.samplesperpixel > 1 else None,
        extrasamples=page.extrasamples or None,
        colormap=page.colormap if page.photometric == PALETTE else None,
        volumetric=page.imagedepth > 1,
        tile=tile if page.is_tiled else None,
        rowsperstrip=None if page.is_tiled else page.rowsperstrip,
        compression=page.compression if lossless else "zlib",
        predictor=page.predictor if lossless and page.predictor != 1 else None,
        resolution=[page.tags.valueof(code, (1, 1)) for code in (282, 283)],
        resolutionunit=page.resolutionunit if 282 in page.tags else 1,
        subfiletype=page.subfiletype,
        subifds=len(page.subifds or ()) or None,
        software=page.software or False,
        extratags=[(*tag.astuple()[:4], False) for tag in tags if tag.code != 270],
        description=page.description.encode() or None,
        metadata=None,
    )
