"""Read the pages of a TIFF as one array."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._data.hints import Hints
from ..._extras import require
from ..._types import Bools, Shape
from .. import images
from ..contents import Contents, Positions, decoding, dense_contents, require_room
from . import gdal

_ORIENTATION, _PLACING = 274, (33550, 33922, 34264)
WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, YCBCR = 0, 1, 2, 3, 6
_ALPHAS, _PIXEL_IS_POINT = (1, 2), 2
# For each orientation: whether rows and columns change places, and then the step along each.
_TURNS = {2: (0, 1, -1), 3: (0, -1, -1), 4: (0, -1, 1), 5: (1, 1, 1), 6: (1, 1, -1)}
_TURNS |= {7: (1, -1, -1), 8: (1, -1, 1)}


@dataclass
class Tiff:
    """The `raw` pages as stored, with a letter for each of their `axes`.

    `placing` says where on Earth they lie. `valid` is False where a mask hides a stored number.
    """

    raw: Any
    axes: str
    placing: list[Any]
    orientation: int
    has_alpha: bool
    zero_is_white: bool
    valid: Bools | None = None

    @property
    def has_samples(self) -> bool:
        """Whether the array's last axis holds the samples of a pixel."""
        return "S" in self.axes and self.raw.shape[self.axes.index("S")] > 1 + self.has_alpha

    @property
    def alpha(self) -> Any:
        """The opacity of each pixel, or None if there is none, or if it only marks the gaps."""
        return self.pixels(self.raw)[..., -1] if self.has_alpha and not any(self.placing) else None

    def pixels(self, stored: Any) -> Any:
        """Return a view of an array like `raw` the way up that it is shown, with samples last."""
        view = np.moveaxis(stored, self.axes.index("S"), -1) if "S" in self.axes else stored
        swap, down, across = _TURNS.get(self.orientation, (0, 1, 1))
        return (view.swapaxes(0, 1) if swap else view)[::down, ::across]

    def colours(self, stored: Any) -> Any:
        """Return the view of `pixels` without the alpha."""
        view = self.pixels(stored)
        if not self.has_alpha:
            return view
        return view[..., :-1] if self.has_samples else view[..., 0]


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield the file. tifffile is kept from complaining of a nodata that is read here instead."""
    log = logging.getLogger("tifffile")
    log.addFilter(quiet := lambda record: "GDAL_NODATA" not in record.getMessage())
    try:
        with require("tifffile", "images").TiffFile(path) as file:
            yield file
    finally:
        log.removeFilter(quiet)


def stack_of(file: Any) -> tuple[list[Any], Shape, str]:
    """Return the pages that make up the array, its shape, and a letter for each axis."""
    series, first = file.series[0], file.pages.first
    alike = [
        other for other in file.series if (other.shape, other.dtype) == (series.shape, series.dtype)
    ]
    if any(page is None or page.parent is not file for other in alike for page in other.pages):
        raise ValueError("some of its pages are in other files")
    several = len(alike) > 1
    return (
        alike,
        (len(alike),) * several + series.shape,
        "I" * several + (series.axes or first.axes),
    )


def masks_of(file: Any, stack: list[Any]) -> dict[int, Any]:
    """Return the page that masks a page of the `stack`, by the latter's place there."""
    pages = [page for other in stack for page in other.pages]
    places, place = {page.offset: k for k, page in enumerate(pages)}, 0
    by_place: dict[int, Any] = {}
    if len(file.pages) > len(pages) or file.pages.first.subifds:
        size = file.pages.first.imagelength, file.pages.first.imagewidth
        for page in (page.aspage() for page in file.pages):
            place = places.get(page.offset, place)
            masks = (mask for mask in (page, *(page.pages or ())) if mask.is_mask)
            by_place.update((place, mask) for mask in masks if mask.shape == size)
    return by_place


def _valid(file: Any, stack: list[Any], path: Path, shape: Shape) -> Bools | None:
    """Return where the file's masks, or one beside it, leave the stored numbers of `shape`."""
    masks = {place: mask.asarray() for place, mask in masks_of(file, stack).items()}
    for other in (file for file in gdal.beside(path) if file.suffix == ".msk" and not masks):
        masks[0] = require("tifffile", "images").imread(other, key=0)
    if not masks:
        return None
    valid, first = np.ones(shape, bool), file.pages.first
    for place, mask in masks.items():
        mask = mask[..., None] if first.axes.endswith("S") and mask.ndim == 2 else mask
        valid.reshape(-1, *first.shape)[place] = mask != 0
    return valid


def _holds_values(page: Any) -> bool:
    """Return whether the stored numbers are grey levels or RGB, and need no conversion."""
    if page.photometric == WHITE_IS_ZERO:
        return True
    return page.photometric in (BLACK_IS_ZERO, RGB) and page.bitspersample >= 8


def read_tiff(path: Path, hints: Hints) -> list[Contents]:
    """Read the pages at full size, with the samples of a pixel last. An alpha is set aside."""
    tifffile = require("tifffile", "images")
    with decoding("TIFF"), opened(path) as file:
        page = file.pages.first
        placing = [page.tags.valueof(code) for code in _PLACING]
        alpha = bool(page.extrasamples and page.extrasamples[-1] in _ALPHAS)
        packing, colour = gdal.marks_of(page, path, page.samplesperpixel - alpha)
        lone = len(file.pages) == 1 and not any(placing)
        if lone and packing.plain and not _holds_values(page):
            return images.read_image(path, hints)
        stack, shape, axes = stack_of(file)
        require_room(shape, 8 if packing.scaled else page.dtype.itemsize)
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            require("imagecodecs", "images")
        pages = [image.asarray() for image in stack]
        raw = (np.stack(pages) if len(pages) > 1 else pages[0]).reshape(shape)
        del pages
        turned = page.tags.valueof(_ORIENTATION, 1) if lone and axes.strip("S") == "YX" else 1
        tiff = Tiff(raw, axes, placing, turned, alpha, page.photometric == WHITE_IS_ZERO)
        tiff.valid = _valid(file, stack, path, shape)
        at_corners = (file.geotiff_metadata or {}).get("GTRasterTypeGeoKey") != _PIXEL_IS_POINT
        left = sum(not other.keyframe.is_mask for other in file.series) - len(stack)
    contents = dense_contents("TIFF", tiff.colours(raw), header=tiff)
    contents.classes = page.photometric == PALETTE
    contents.positions = _positions(tiff, contents.shape, at_corners)
    contents.decode(packing)
    _hide(contents, tiff, colour)
    if left:
        contents.notes.append(f"{left} more images of another size or type are left as they are")
    features = {"its georeferencing": any(placing), "its palette": contents.classes}
    features |= {"its transparency": tiff.alpha is not None, "its other images": left > 0}
    contents.besides = {text: text for text, there in features.items() if there}
    if files := gdal.beside(path):
        contents.besides["always"] = "what is beside it in " + ", ".join(x.name for x in files)
    return [contents]


def _positions(tiff: Tiff, shape: Shape, at_corners: bool) -> dict[int, Positions]:
    """Return the map coordinates of the pixels' centres, unless the raster is rotated or warped."""
    scale, tiepoint, matrix = tiff.placing
    if scale and tiepoint and len(tiepoint) == 6:
        x_step, y_step = scale[0], -scale[1]
        x_start, y_start = tiepoint[3] - tiepoint[0] * x_step, tiepoint[4] - tiepoint[1] * y_step
    elif matrix and not (matrix[1] or matrix[4]):
        x_step, x_start, y_step, y_start = matrix[0], matrix[3], matrix[5], matrix[7]
    else:
        return {}
    positions = {}
    for name, start, step in (("y", y_start, y_step), ("x", x_start, x_step)):
        axis = tiff.axes.replace("S", "").index(name.upper())
        centres = start + step * (np.arange(shape[axis]) + at_corners / 2)
        positions[axis] = Positions(name, centres, {})
    return positions


def _hide(contents: Contents, tiff: Tiff, colour: list[float]) -> None:
    """Make gaps of the pixels that a mask, a map's alpha or its `colour` for no data hide."""
    if tiff.valid is not None:
        contents.hide(~tiff.colours(tiff.valid))
    hidden = []
    if tiff.has_alpha and any(tiff.placing):
        hidden.append(tiff.pixels(tiff.raw)[..., -1] == 0)
    if tiff.has_samples and len(colour) == contents.shape[-1]:
        hidden.append((contents.raw == colour).all(axis=-1))
    for mask in hidden:
        contents.hide(
            np.broadcast_to(mask[..., None] if tiff.has_samples else mask, contents.shape)
        )


def check_placing(tiff: Tiff, other: Tiff) -> None:
    """Raise if two GeoTIFFs lie in different places."""
    for a, b in zip(tiff.placing, other.placing, strict=True):
        if a and b and (len(a) != len(b) or not np.allclose(a, b, 1e-7, 1e-9)):
            raise ValueError("its georeferencing differs from the input's; resample it first")
