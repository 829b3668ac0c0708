"""Images and NIfTI volumes, which need the ``images`` extra."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import cast
from .._extras import require
from .._types import Shape
from .arrays import decoding, dense_contents
from .contents import Contents, Hints

_FLOAT_FORMATS, _DEEP_FORMATS = (".tif", ".tiff"), (".png", ".tif", ".tiff")
_ALPHA_FORMATS = (".png", ".tif", ".tiff", ".webp")


class _Picture(NamedTuple):
    """What an image keeps beside its colours."""

    alpha: Any
    profile: bytes | None


def read_image(path: Path, hints: Hints) -> Contents:
    """Read a grey or RGB image, the way up that it is shown. Its alpha is set aside."""
    pillow, operations = require("PIL.Image", "images"), require("PIL.ImageOps", "images")
    with decoding("image"), pillow.open(path) as opened:
        frames = 1 if opened.format == "MPO" else getattr(opened, "n_frames", 1)
        deep = any(";16" in str(tile[3]) for tile in opened.tile) and opened.mode in ("RGB", "RGBA")
        image = operations.exif_transpose(opened)
        profile = opened.info.get("icc_profile") if opened.mode != "CMYK" else None
        if image.mode == "1":
            image = image.convert("L")
        elif image.mode not in ("L", "LA", "RGB", "RGBA", "F") and not image.mode.startswith("I"):
            image = image.convert("RGBA" if image.has_transparency_data else "RGB")
        array, alpha = np.array(image), None
    if frames > 1:
        raise ValueError(f"it has {frames} frames; save a stack as .npy or NIfTI")
    if image.mode in ("LA", "RGBA"):
        array, alpha = array[..., 0] if image.mode == "LA" else array[..., :3], array[..., -1]
    notes = ["its 16-bit colours are read as 8-bit; use .npy to keep them"] if deep else []
    return dense_contents("image", array, header=_Picture(alpha, profile), notes=notes)


def check_image(shape: Shape) -> None:
    """Raise unless an array of `shape` can be written as an image."""
    require("PIL.Image", "images")
    if len(shape) < 2 or shape[2:] not in ((), (3,)):
        raise ValueError(f"an image is height x width, or height x width x 3, not {shape}")


def write_image(path: Path, array: Any, source: Contents) -> None:
    """Write 8 bits per value, or more where the format and the array have more."""
    suffix, grey = path.suffix.lower(), array.ndim == 2
    if grey and array.dtype.kind == "f" and suffix in _FLOAT_FORMATS:
        array = array.astype(np.float32)
    elif array.dtype != np.uint8:
        deep = grey and suffix in _DEEP_FORMATS and array.dtype.kind in "iu" and array.itemsize > 1
        top = 65535 if deep else 255
        low, high = np.percentile(array.astype(float), [1, 99])
        if low < -0.05 * top or high > 1.05 * top or (array.dtype.kind == "f" and high <= 1.05):
            # Clipping or rounding would wipe the picture out, so stretch it.
            low, high = (
                (0.0, 1.0) if low > -0.05 and 0.2 < high <= 1.05 else (array.min(), array.max())
            )
            array = (array - float(low)) * (top / (float(high) - float(low) or 1.0))
        array = cast(array.astype(float), np.uint16 if deep else np.uint8)
    picture = source.header if isinstance(source.header, _Picture) else _Picture(None, None)
    if picture.alpha is not None and suffix in _ALPHA_FORMATS:
        array = np.dstack([array, picture.alpha])
    image = require("PIL.Image", "images").fromarray(array)
    image.save(
        path,
        icc_profile=picture.profile,
        **({} if suffix in _DEEP_FORMATS else {"quality": 95, "lossless": True}),
    )


def read_nifti(path: Path, hints: Hints) -> Contents:
    """Read a volume in its stored order, with any scaling applied."""
    nibabel = require("nibabel", "images")
    with decoding("NIfTI"):
        volume = nibabel.load(path, mmap=False)
        array = np.asarray(volume.dataobj)
    return dense_contents("NIfTI", array, header=volume)


def check_nifti(shape: Shape) -> None:
    """Raise unless an array of `shape` can be written as NIfTI."""
    require("nibabel", "images")
    if len(shape) > 7:
        raise ValueError(f"NIfTI holds up to 7 axes, not {len(shape)}")


def write_nifti(path: Path, array: Any, source: Contents) -> None:
    """Write a volume with the affine and header of `source`, if that was one."""
    nibabel = require("nibabel", "images")
    array = array.astype({"b1": np.uint8, "f2": np.float32}.get(array.dtype.str[1:], array.dtype))
    if source.format == "NIfTI":
        old = source.header
        volume = type(old)(array, old.affine, old.header, dtype=array.dtype)
    else:
        kind = nibabel.Nifti1Image if max(array.shape) < 2**15 else nibabel.Nifti2Image
        volume = kind(array, np.eye(4), dtype=array.dtype)
    nibabel.save(volume, path)
