"""Align a mask with the cells of a file."""

from typing import Any

import numpy as np

from .._base.arrays import broadcast_mask, values_and_known
from .._types import Bools
from . import nifti
from .contents import Contents
from .tiff.reading import Tiff, check_placing

# These formats put space first, and then time or colour.
_SPACE_FIRST = ("NIfTI", "MATLAB", "MATLAB 7.3", "image")


def laid_over(mask: Contents, contents: Contents) -> Bools:
    """Return where `mask` is neither 0 nor a gap, in the shape and the order of `contents`."""
    values, known = values_and_known(mask.dense("last"))
    # Compression leaves no pixel exactly black.
    marked = known & (
        values > 127 if mask.path.suffix.lower() in (".jpg", ".jpeg") else values != 0
    )
    marked = _with_transparency(marked, getattr(mask.header, "alpha", None))
    if mask.format == contents.format == "NIfTI":
        marked = nifti.reoriented(marked, mask.header, contents.header)
    if isinstance(mask.header, Tiff) and isinstance(contents.header, Tiff):
        check_placing(mask.header, contents.header)
    if (
        mask.format in ("image", "TIFF")
        and marked.shape[2:] == (3,)
        and marked.shape != contents.shape
    ):
        marked = marked.any(axis=2)
    if mask.dims and contents.dims and {*mask.dims} <= {*contents.dims} and not mask.labels:
        marked = _by_name(marked, mask, contents)
    elif contents.format in _SPACE_FIRST and marked.shape == contents.shape[: marked.ndim]:
        marked = marked.reshape(marked.shape + (1,) * (len(contents.shape) - marked.ndim))
    elif isinstance(contents.header, Tiff) and contents.header.has_samples:
        marked = (
            marked[..., None] if marked.shape == contents.shape[-1 - marked.ndim : -1] else marked
        )
    try:
        return broadcast_mask(marked, contents.shape, "mask")
    except ValueError:
        raise ValueError(
            f"the mask has shape {mask.shape}, but the input has {contents.shape}"
        ) from None


def _with_transparency(marked: Bools, alpha: Any) -> Bools:
    """Return the cells that a picture marks, given those that its colours have `marked`."""
    if alpha is None or (visible := alpha != 0).all():
        return marked
    visible = np.broadcast_to(
        visible.reshape(visible.shape + (1,) * (marked.ndim - alpha.ndim)), marked.shape
    )
    bright = visible & marked
    if np.array_equal(marked, visible) or visible.mean() < 0.5:
        return visible  # Strokes of any colour on a clear layer.
    if 0 < bright.mean() < visible.mean() / 2:
        return bright  # Strokes on a black ground, part of which is clear.
    raise ValueError(
        "either its transparent pixels or its opaque ones could be the gaps; save it without "
        "transparency, white at the gaps and black elsewhere"
    )


def _by_name(marked: Any, mask: Contents, contents: Contents) -> Any:
    """Match the axes by their names, and their slices by their coordinates."""
    assert mask.dims and contents.dims
    places = [contents.dims.index(dim) for dim in mask.dims]
    for axis, (coordinate, place) in enumerate(zip(mask.coordinates, places, strict=False)):
        other = contents.coordinates[place] if contents.coordinates else None
        if (
            coordinate is None
            or other is None
            or len(coordinate) != len(other)
            or len(coordinate) < 2
        ):
            continue
        order = np.argsort(coordinate, kind="stable")[np.argsort(np.argsort(other, kind="stable"))]
        if np.abs(coordinate[order] - other).max() > 0.1 * np.ptp(other) / len(other):
            raise ValueError(f"its coordinates along {mask.dims[axis]} are not those of the input")
        marked = marked.take(order, axis)
    absent = [axis for axis in range(len(contents.shape)) if axis not in places]
    return np.expand_dims(marked.transpose(np.argsort(places)), absent)
