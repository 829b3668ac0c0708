"""TIFF, with stacks and GeoTIFF, which needs the ``images`` extra."""

import shutil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._extras import require
from .._types import Shape
from . import images
from .contents import Contents, Filled, Hints, decoding, dense_contents, require_room
from .stores.packing import Packing

_NODATA, _ORIENTATION, _PLACING = 42113, 274, (33550, 33922, 34264)
_BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR = 1, 2, 3, 6
_ALPHAS = (1, 2)
# None, LZW, Deflate twice, PackBits, LZMA and Zstandard. Any other may change observed values.
_LOSSLESS = (1, 5, 8, 32946, 32773, 34925, 50000)
# The tags that tifffile writes from its arguments, and those that point into the old file.
_REWRITTEN = {254, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 282, 283, 284, 296, 305, 317}
_REWRITTEN |= {320, 322, 323, 324, 325, 330, 338, 339, 347, 400, 513, 514, 530, 532, 32997, 32998}
_REWRITTEN |= {34665, 34853, 40965}


class Tiff(NamedTuple):
    """The `raw` pages as stored, their `packing` and `alpha`, and where on Earth they lie.

    `planar` is the axis of `raw` that holds the samples, which the array has last.
    """

    raw: Any
    planar: int
    packing: Packing
    alpha: Any
    placing: list[Any]


def _stack(file: Any) -> tuple[list[Any], Shape, str]:
    """Return the pages that make up the array, its shape, and a letter for each axis."""
    series, first = file.series[0], file.pages.first
    alike = [own for own in file.series if (own.shape, own.dtype) == (series.shape, series.dtype)]
    if any(page is None or page.parent is not file for own in alike for page in own.pages):
        raise ValueError("some of its pages are in other files")
    several = len(alike) > 1
    return (
        alike,
        (len(alike),) * several + series.shape,
        "I" * several + (series.axes or first.axes),
    )


def _is_plain(page: Any) -> bool:
    """Say whether the stored numbers are the picture as it is shown."""
    upright = page.tags.valueof(_ORIENTATION, 1) == 1
    return upright and page.photometric in (_BLACK_IS_ZERO, _RGB) and page.bitspersample >= 8


def read_tiff(path: Path, hints: Hints) -> list[Contents]:
    """Read the pages at full size, with the samples of a pixel last. An alpha is set aside."""
    tifffile = require("tifffile", "images")
    with decoding("TIFF"), tifffile.TiffFile(path) as file:
        page = file.pages.first
        placing = [page.tags.valueof(code) for code in _PLACING]
        if len(file.pages) == 1 and not any(placing) and not _is_plain(page):
            return images.read_image(path, hints)
        stack, shape, axes = _stack(file)
        require_room(shape, page.dtype.itemsize)
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            require("imagecodecs", "images")
        raw = np.stack([own.asarray() for own in stack]).reshape(shape)
        nodata = page.tags.valueof(_NODATA)
        left = len(file.series) - len(stack)
    planar = axes.index("S") if "S" in axes else -1
    array, alpha = np.moveaxis(raw, planar, -1), None
    if page.extrasamples and page.extrasamples[-1] in _ALPHAS:
        array, alpha = array[..., 0] if array.shape[-1] == 2 else array[..., :-1], array[..., -1]
    contents = dense_contents("TIFF", array)
    packing = Packing(raw.dtype, {} if nodata is None else {"_FillValue": nodata})
    contents.header = Tiff(raw, planar, packing, alpha, placing)
    contents.array = packing.unpack(array, contents.notes)
    contents.notes += [f"{left} more images of another size or type are left as they are"] * bool(
        left
    )
    return [contents]


def check_placing(own: Tiff, other: Tiff) -> None:
    """Raise if two GeoTIFFs lie in different places."""
    for a, b in zip(own.placing, other.placing, strict=True):
        if a and b and (len(a) != len(b) or not np.allclose(a, b, 1e-7, 1e-9)):
            raise ValueError("its georeferencing differs from the input's; resample it first")


def check_tiff(shape: Shape, source: Contents) -> None:
    """Raise unless an array of `shape` can be written as TIFF."""
    require("tifffile", "images")
    if len(shape) < 2:
        raise ValueError(f"a TIFF has a height and a width, not shape {shape}")


def write_tiff(path: Path, filled: Filled) -> None:
    """Write a copy of the TIFF that the array came from, or else a new one."""
    tifffile, array, source = require("tifffile", "images"), filled.array, filled.source
    if isinstance(tiff := source.header, Tiff):
        raw = tiff.raw.copy()
        colours = np.moveaxis(raw, tiff.planar, -1)
        if tiff.alpha is not None:
            colours = colours[..., 0] if colours.shape[-1] == 2 else colours[..., :-1]
        colours[filled.changed] = tiff.packing.pack(array[filled.changed], source.path.name)
        _rewrite(path, source.path, raw)
    elif images.is_picture(array.shape) and (array.dtype.kind in "fb" or array.dtype == np.uint8):
        images.write_image(path, filled)
    else:
        colour = array.ndim > 2 and array.shape[-1] == 3
        tifffile.imwrite(path, array, photometric="rgb" if colour else "minisblack")


def _rewrite(path: Path, source: Path, raw: Any) -> None:
    tifffile = require("tifffile", "images")
    with tifffile.TiffFile(source) as old:
        stack = _stack(old)[0]
        series = stack[0]
        if len(old.series) == len(series.levels) == 1 and series.dataoffset is not None:
            shutil.copyfile(source, path)  # Its numbers lie in one block, and nothing else changes.
            with path.open("rb+") as file:
                file.seek(series.dataoffset)
                raw.astype(old.byteorder + raw.dtype.char).tofile(file)
            return
        planes = raw.reshape(-1, *old.pages.first.shape)
        fills = dict(zip((page.offset for own in stack for page in own.pages), planes, strict=True))
        big = old.is_bigtiff or raw.nbytes > 2**31
        with tifffile.TiffWriter(path, bigtiff=big, byteorder=old.byteorder, ome=False) as new:
            full = planes[0]
            for page in (own.aspage() for own in old.pages):
                full = fills.get(page.offset, full)
                for own in (page, *(page.pages or ())):
                    data = full if page.offset in fills and own is page else _other(own, full)
                    _write_page(new, own, data)


def _other(page: Any, full: Any) -> Any:
    """Return a page that is no part of the array. An overview is made anew from the `full` one."""
    if (
        not page.is_reduced
        or page.is_mask
        or len(page.shape) != full.ndim
        or page.dtype != full.dtype
    ):
        return page.asarray()
    sizes = zip(page.shape, full.shape, strict=True)
    return full[np.ix_(*(((np.arange(n) + 0.5) * size / n).astype(int) for n, size in sizes))]


def _write_page(new: Any, page: Any, data: Any) -> None:
    lossless = page.compression in _LOSSLESS
    tags = [tag for tag in page.tags.values() if tag.code not in _REWRITTEN]
    tile = (page.tiledepth,) * (page.tiledepth > 1) + (page.tilelength, page.tilewidth)
    new.write(
        data,
        photometric=_RGB if page.photometric == _YCBCR else page.photometric,
        planarconfig=page.planarconfig if page.samplesperpixel > 1 else None,
        extrasamples=page.extrasamples or None,
        colormap=page.colormap if page.photometric == _PALETTE else None,
        volumetric=page.imagedepth > 1,
        tile=tile if page.is_tiled else None,
        rowsperstrip=None if page.is_tiled else page.rowsperstrip,
        compression=page.compression if lossless else "zlib",
        predictor=page.predictor if lossless and page.predictor != 1 else None,
        resolution=[page.tags.valueof(code, (1, 1)) for code in (282, 283)],
        resolutionunit=page.resolutionunit,
        subfiletype=page.subfiletype,
        subifds=len(page.subifds or ()) or None,
        software=page.software or False,
        extratags=[(*tag.astuple()[:4], False) for tag in tags if tag.code != 270],
        description=page.description.encode() or None,
        metadata=None,
    )
