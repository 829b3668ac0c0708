"""NIfTI volumes, which need the ``images`` extra."""

from pathlib import Path
from typing import Any

import numpy as np

from .._base.atomic import Check
from .._base.packing import Packing
from .._data.hints import Hints
from .._extras import require
from . import read_back
from .contents import Contents, Filled, decoding, dense_contents, require_room


def read_nifti(path: Path, hints: Hints) -> list[Contents]:
    """Read a volume in its stored order, with any scaling applied."""
    nibabel = require("nibabel", "images")
    with decoding("NIfTI"):
        volume = nibabel.load(path, mmap=False)
    scaled = (volume.dataobj.slope, volume.dataobj.inter) != (1, 0)
    require_room(volume.shape, 8 if scaled else volume.get_data_dtype().itemsize)
    with decoding("NIfTI"):
        raw = np.asarray(volume.dataobj.get_unscaled())
    contents = dense_contents("NIfTI", raw, header=volume)
    scaling = {"scale_factor": volume.dataobj.slope, "add_offset": volume.dataobj.inter}
    contents.decode(Packing(contents.array.dtype, scaling))
    contents.classes = volume.header.get_intent()[0] in ("label", "neuroname")
    contents.besides["header"] = "its affine and header"
    return [contents]


def reoriented(array: Any, volume: Any, other: Any) -> Any:
    """Return the `array` of a `volume` in the orientation of `other`, if both are on one grid."""
    if (
        not all(x.header["sform_code"] or x.header["qform_code"] for x in (volume, other))
        or array.ndim < 3
    ):
        return array
    tools = require("nibabel.orientations", "images")
    transform = tools.ornt_transform(*(tools.io_orientation(x.affine) for x in (volume, other)))
    affine = volume.affine @ tools.inv_ornt_aff(transform, array.shape)
    voxel = np.abs(other.affine[:3, :3]).max()
    if np.allclose(affine, other.affine, rtol=1e-3, atol=0.05 * voxel):
        return tools.apply_orientation(array, transform)
    if np.array_equal(volume.affine, np.eye(4)):  # It was saved with no place of its own.
        return array
    raise ValueError("its affine puts it on another grid than the input; resample it first")


def check_nifti(path: Path, source: Contents, extras: int) -> None:
    """Raise unless `source` can be written as NIfTI."""
    require("nibabel", "images")
    if len(source.shape) > 7:
        raise ValueError(f"NIfTI holds up to 7 axes, not {len(source.shape)}")


def write_nifti(path: Path, filled: Filled) -> Check:
    """Write a volume with the affine, header and scaling of its source, if that was one."""
    nibabel, array = require("nibabel", "images"), filled.array
    if filled.source.format == "NIfTI":
        old = filled.source.header
        volume = type(old)(filled.raw, old.affine, old.header, dtype=filled.raw.dtype)
        volume.header.set_slope_inter(old.dataobj.slope, old.dataobj.inter)
    else:
        array = array.astype({"b1": "u1", "f2": "f4"}.get(array.dtype.str[1:], array.dtype))
        image_class = nibabel.Nifti1Image if max(array.shape) < 2**15 else nibabel.Nifti2Image
        volume = image_class(
            array, getattr(filled.source.header, "affine", np.eye(4)), dtype=array.dtype
        )
    nibabel.save(volume, path)
    return read_back.arrays(read_nifti, path, {None: filled})
