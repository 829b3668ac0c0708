"""Pictures, which need the ``images`` extra."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import cast
from .._base.warn import warn
from .._extras import require
from .._types import Shape
from .contents import Contents, Filled, Hints, decoding, dense_contents, require_room

_FLOAT_FORMATS, _DEEP_FORMATS = (".tif", ".tiff"), (".png", ".tif", ".tiff")
_ALPHA_FORMATS = (".png", ".tif", ".tiff", ".webp")
_KEPT = ("icc_profile", "dpi", "exif")


class Picture(NamedTuple):
    """What an image keeps beside its colours: its `alpha`, and `info` for Pillow to save."""

    alpha: Any
    info: dict[str, Any]


def read_image(path: Path, hints: Hints) -> list[Contents]:
    """Read a grey or RGB image, the way up that it is shown. Its alpha is set aside."""
    pillow, operations = require("PIL.Image", "images"), require("PIL.ImageOps", "images")
    with decoding("image"), warnings.catch_warnings():
        warnings.simplefilter("ignore", pillow.DecompressionBombWarning)
        with pillow.open(path) as opened:
            require_room(opened.size, 4)
            frames = 1 if opened.format == "MPO" else getattr(opened, "n_frames", 1)
            deep = (
                opened.format == "PNG"
                and opened.mode in ("RGB", "RGBA")
                and ";16" in str(opened.tile)
            )
            image = operations.exif_transpose(opened)
            info = {k: x for k, x in image.info.items() if k in _KEPT and opened.mode != "CMYK"}
            if image.mode.startswith("I") and "transparency" in image.info:
                info["transparency"] = image.info["transparency"]
            elif image.mode in ("1", "L"):
                image = image.convert("LA" if image.has_transparency_data else "L")
            elif image.mode not in ("LA", "F") and not image.mode.startswith("I"):
                image = image.convert("RGBA" if image.has_transparency_data else "RGB")
            array, alpha = np.array(image), None
        if deep:  # Pillow holds 8 bits of a colour.
            array = require("imagecodecs", "images").png_decode(path.read_bytes())
    if frames > 1:
        raise ValueError(f"it has {frames} frames; save a stack as TIFF, .npy or NIfTI")
    if array.shape[2:] in ((2,), (4,)):
        array, alpha = array[..., 0] if array.shape[2] == 2 else array[..., :3], array[..., -1]
    return [dense_contents("image", array, header=Picture(alpha, info))]


def is_picture(shape: Shape) -> bool:
    """Say whether `shape` is that of a grey or an RGB image."""
    return len(shape) >= 2 and shape[2:] in ((), (3,))


def check_image(shape: Shape, source: Contents) -> None:
    """Raise unless an array of `shape` can be written as an image."""
    require("PIL.Image", "images")
    if not is_picture(shape):
        raise ValueError(f"an image is height x width, or height x width x 3, not {shape}")


def _fitted(array: Any, dtype: Any) -> Any:
    """Return `array` as `dtype`, stretched if clipping or rounding would wipe the picture out."""
    values, top = np.nan_to_num(array.astype(float)), np.iinfo(dtype).max
    low, high = np.percentile(values, [1, 99])
    if low < -0.05 * top or high > 1.05 * top or (array.dtype.kind == "f" and high <= 1.05):
        low, high = (
            (0.0, 1.0) if low > -0.05 and 0.2 < high <= 1.05 else (values.min(), values.max())
        )
        values = (values - low) * (top / (high - low or 1.0))
    return cast(values, dtype)


def write_image(path: Path, filled: Filled) -> None:
    """Write 8 bits per value, or more where the format and the array have more."""
    array, source, suffix = filled.array, filled.source, path.suffix.lower()
    alpha, info = getattr(source.header, "alpha", None), getattr(source.header, "info", {})
    grey, pictured = array.ndim == 2, source.format in ("image", "TIFF")
    deep = array.dtype.kind in "iu" and array.itemsize > 1 and suffix in _DEEP_FORMATS
    if grey and array.dtype.kind == "f" and suffix in _FLOAT_FORMATS:
        array = array.astype(np.float32)
    elif array.dtype != np.uint8:
        array = _fitted(array, np.uint16 if deep and (grey or pictured) else np.uint8)
    kept = ~(filled.changed | filled.left)
    if suffix in (".jpg", ".jpeg") or not np.allclose(array[kept], filled.array[kept], 1e-6, 0):
        warn(f"{suffix} does not hold the observed values exactly; .npy does")
    if alpha is not None and suffix in _ALPHA_FORMATS:
        ratio = (
            np.iinfo(array.dtype).max / np.iinfo(alpha.dtype).max if array.dtype.kind == "u" else 1
        )
        array = np.dstack([array, cast(alpha * ratio, array.dtype)])
    if array.ndim == 3 and array.itemsize > 1:
        path.write_bytes(require("imagecodecs", "images").png_encode(np.ascontiguousarray(array)))
        return
    info = {k: x for k, x in info.items() if k != "transparency" or suffix == ".png"}
    options = {} if suffix in _DEEP_FORMATS else {"quality": 95, "lossless": True, "exact": True}
    require("PIL.Image", "images").fromarray(array).save(path, **info, **options)
