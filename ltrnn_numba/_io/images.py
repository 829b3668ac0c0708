"""Pictures, which need the ``images`` extra."""

import io
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import cast
from .._base.atomic import Check, every, write_bytes
from .._base.warn import warn
from .._data.hints import Hints
from .._extras import require
from .._types import Shape
from . import read_back
from .contents import Contents, Filled, decoding, dense_contents, require_room

_16_BIT_FORMATS = (".png", ".tif", ".tiff")
_ALPHA_FORMATS = (".png", ".tif", ".tiff", ".webp")
_KEPT = ("icc_profile", "dpi", "exif")
_LONGEST_SIDES = {".webp": 16_383, ".jpg": 65_500, ".jpeg": 65_500}
# The colours that are read as grey or RGB, and so are not written back as they were.
_CONVERTED = {"P": "its palette", "PA": "its palette", "1": "its one bit per pixel"}
_CONVERTED |= {mode: f"its {mode} colours" for mode in ("CMYK", "LAB", "HSV")}


class ImageMetadata(NamedTuple):
    """What an image has beside its colours: `alpha`, `info` for Pillow, and a PNG's `texts`."""

    alpha: Any
    info: dict[str, Any]
    texts: dict[str, str]


def read_image(path: Path, hints: Hints) -> list[Contents]:
    """Read a grey or RGB image, the way up that it is shown. Its alpha is set aside."""
    pillow, operations = require("PIL.Image", "images"), require("PIL.ImageOps", "images")
    with decoding("image"), warnings.catch_warnings():
        warnings.simplefilter("ignore", pillow.DecompressionBombWarning)
        with pillow.open(path) as opened:
            require_room((*opened.size[::-1], len(opened.getbands())), 4)
            frames = 1 if opened.format == "MPO" else getattr(opened, "n_frames", 1)
            is_16_bit = (
                opened.format == "PNG"
                and opened.mode in ("RGB", "RGBA")
                and ";16" in str(opened.tile)
            )
            image = operations.exif_transpose(opened)
            info = {k: x for k, x in image.info.items() if k in _KEPT and opened.mode != "CMYK"}
            texts, converted = getattr(opened, "text", {}), _CONVERTED.get(opened.mode)
            if image.mode.startswith("I") and "transparency" in image.info:
                info["transparency"] = image.info["transparency"]
            elif image.mode in ("1", "L"):
                image = image.convert("LA" if image.has_transparency_data else "L")
            elif image.mode not in ("LA", "F") and not image.mode.startswith("I"):
                image = image.convert("RGBA" if image.has_transparency_data else "RGB")
            array, alpha = np.array(image), None
        if is_16_bit:  # Pillow holds 8 bits of a colour.
            array = require("imagecodecs", "images").png_decode(path.read_bytes())
    if frames > 1:
        raise ValueError(f"it has {frames} frames; save a stack as TIFF, .npy or NIfTI")
    if array.shape[2:] in ((2,), (4,)):
        array, alpha = array[..., 0] if array.shape[2] == 2 else array[..., :3], array[..., -1]
    contents = dense_contents("image", array, header=ImageMetadata(alpha, info, texts))
    if converted:
        contents.besides["always"] = (
            f"{converted}, as it is read in {'RGB' if array.ndim > 2 else 'grey'}"
        )
    if alpha is not None:
        contents.besides["alpha"] = "its transparency"
    if info or texts:
        contents.besides["notes"] = "its metadata"
    return [contents]


def is_picture(shape: Shape) -> bool:
    """Return whether `shape` is that of a grey or an RGB image."""
    return len(shape) >= 2 and shape[2:] in ((), (3,))


def check_image(path: Path, source: Contents, extras: int) -> None:
    """Raise unless `source` can be written as an image."""
    require("PIL.Image", "images")
    if not is_picture(shape := source.shape):
        raise ValueError(f"an image is height x width, or height x width x 3, not {shape}")
    if max(shape) > (most := _LONGEST_SIDES.get(path.suffix.lower(), 2**31)):
        raise ValueError(f"a side of such an image has up to {most:,} pixels; use .png or .tif")


def _exact_dtype(filled: Filled, suffix: str) -> Any:
    """Return the type of a pixel that holds every observed value as it is, or None."""
    array, observed = filled.array, filled.array[~filled.changed & ~filled.left]
    if not (np.rint(observed) == observed).all() or observed.min(initial=0) < 0:
        return None
    is_16_bit = array.dtype.kind in "iu" and array.itemsize == 2
    dtypes: list[Any] = (
        [np.uint8] if suffix not in _16_BIT_FORMATS else [np.uint8, np.uint16][is_16_bit:]
    )
    return next((x for x in dtypes if observed.max(initial=0) <= np.iinfo(x).max), None)


def _stretched(array: Any, dtype: Any) -> Any:
    """Return `array` as `dtype`, rescaled if clipping or rounding would lose the picture."""
    values, top = np.nan_to_num(array.astype(float)), np.iinfo(dtype).max
    low, high = np.percentile(values, [1, 99])
    if low < -0.05 * top or high > 1.05 * top or (array.dtype.kind == "f" and high <= 1.05):
        low, high = (
            (0.0, 1.0) if low > -0.05 and 0.2 < high <= 1.05 else (values.min(), values.max())
        )
        values = (values - low) * (top / (high - low or 1.0))
    return cast(values, dtype)


def _encoded(array: Any, suffix: str, picture: ImageMetadata) -> bytes:
    """Return the file's bytes. Pillow loses the error of a full disk if it writes them itself."""
    pillow, info = require("PIL.Image", "images"), dict(picture.info)
    if array.ndim == 3 and array.itemsize > 1:
        if info or picture.texts:
            warn("a PNG of 16-bit colour does not keep the metadata of its source")
        return require("imagecodecs", "images").png_encode(np.ascontiguousarray(array))
    if suffix == ".png":
        info["pnginfo"] = require("PIL.PngImagePlugin", "images").PngInfo()
        for key, text in picture.texts.items():
            info["pnginfo"].add_text(key, text)
    else:
        info.pop("transparency", None)
    info |= {} if suffix in _16_BIT_FORMATS else {"quality": 95, "lossless": True, "exact": True}
    pillow.fromarray(array).save(
        file := io.BytesIO(), pillow.registered_extensions()[suffix], **info
    )
    return file.getvalue()


def _read_as(shape: Shape) -> read_back.Reader:
    def read(path: Path, hints: Hints) -> list[Contents]:
        (back,) = read_image(path, hints)
        grey = len(shape) < len(back.shape)  # WebP has only colour.
        return [dense_contents("image", back.array[..., 0]) if grey else back]

    return read


def write_image(path: Path, filled: Filled) -> Check:
    """Write 8 bits per value, or more where the format and the array have more."""
    array, source, suffix = filled.array, filled.source, path.suffix.lower()
    given = source.header if isinstance(source.header, ImageMetadata) else None
    picture = given or ImageMetadata(getattr(source.header, "alpha", None), {}, {})
    if (dtype := _exact_dtype(filled, suffix)) is not None:
        array = cast(np.nan_to_num(array.astype(float)), dtype)
    elif filled.may_be_lossy:
        deep = array.dtype.kind in "iu" and array.itemsize > 1 and suffix in _16_BIT_FORMATS
        array = _stretched(array, np.uint16 if deep else np.uint8)
    else:
        raise ValueError(
            f"{suffix} holds only whole numbers from 0 to {65_535 if suffix == '.png' else 255:,}, "
            "so the observed values would change; write .tif or .npy, or pass --lossy for a picture"
        )
    lossy = f"{suffix} holds them as {array.dtype}" * (array.dtype != filled.array.dtype)
    if getattr(source.header, "zero_is_white", False):
        array, lossy = ~array, f"0 is black in {suffix}, and was white"
    if filled.left.any() and not given:
        if not filled.may_be_lossy:
            raise ValueError(
                f"{suffix} has no mark for a gap, so those that are left would look like values; "
                "write .tif or .npy, or pass --lossy for a picture"
            )
        warn(f"{suffix} has no mark for the {filled.left.sum():,} gaps that are left; .npy has")
    if (alpha := picture.alpha) is not None and suffix in _ALPHA_FORMATS:
        ratio = np.iinfo(array.dtype).max / np.iinfo(alpha.dtype).max
        array = np.dstack([array, cast(alpha * ratio, array.dtype)])
    elif alpha is not None and given:
        warn(f"{suffix} does not keep the transparency of {source.path}; .png does")
    whole = write_bytes(path, _encoded(array, suffix, picture))
    lossy = "JPEG is lossy" if suffix in (".jpg", ".jpeg") else lossy
    same = read_back.arrays(
        _read_as(filled.array.shape), path, {None: filled._replace(may_be_lossy=True)}, lossy
    )
    return every(whole, same)
