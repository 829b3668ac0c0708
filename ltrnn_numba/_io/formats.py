"""Choose a reader or a writer by a file's name."""

import math
import os
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from .._base.atomic import replacing
from .._base.warn import warn
from .._types import Floats, Ints, Shape
from . import arrays, coordinates, images, tables
from .contents import Contents, Hints


def _check_matrix(shape: Shape) -> None:
    if len(shape) != 2:
        raise ValueError(f"MatrixMarket holds a matrix, not shape {shape}")


def _check_matlab(shape: Shape) -> None:
    if 8 * math.prod(shape) >= 2**32:
        raise ValueError("a .mat variable is limited to 4 GB; write .npy instead")


class _Format(NamedTuple):
    suffixes: str
    read: Callable[[Path, Hints], Contents]
    write: Callable[..., None]
    check: Callable[[Shape], None] = lambda shape: None
    bytes_per_cell: int = 8
    holds_limits: bool = False  # Whether `write` takes an interval's two arrays as well.


_FORMATS = (
    _Format(".npy", arrays.read_numpy, arrays.write_npy),
    _Format(".npz", arrays.read_numpy, arrays.write_npz, holds_limits=True),
    _Format(".mat", arrays.read_matlab, arrays.write_matlab, _check_matlab, holds_limits=True),
    _Format(
        ".csv .tsv .csv.gz .tsv.gz",
        tables.read_table,
        tables.write_table,
        bytes_per_cell=32,
        holds_limits=True,
    ),
    _Format(
        ".tns .txt .sptensor .tns.gz .txt.gz",
        coordinates.read_coordinates,
        coordinates.write_tns,
        bytes_per_cell=32,
    ),
    _Format(
        ".mtx .mtx.gz",
        coordinates.read_coordinates,
        coordinates.write_matrix_market,
        _check_matrix,
        32,
    ),
    _Format(".nii .nii.gz", images.read_nifti, images.write_nifti, images.check_nifti),
    _Format(
        ".png .jpg .jpeg .tif .tiff .bmp .webp",
        images.read_image,
        images.write_image,
        images.check_image,
    ),
)


def _format(path: Path) -> _Format:
    for format in _FORMATS:
        if path.name.lower().endswith(tuple(format.suffixes.split())):
            return format
    known = " ".join(s for format in _FORMATS for s in format.suffixes.split() if ".gz" not in s)
    raise ValueError(f"its name must end in one of {known}")


def read_contents(path: str | os.PathLike[str], hints: Hints) -> Contents:
    """Read any supported file, and warn of what had to be guessed."""
    with open(path, "rb"):
        pass  # A missing file raises the usual error, whatever its name.
    try:
        contents = _format(Path(path)).read(Path(path), hints)
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"cannot read {os.fspath(path)}: {error}") from error
    for note in contents.notes:
        warn(f"{os.fspath(path)}: {note}")
    return contents


def check_writable(path: Path, shape: Shape, copies: int = 1) -> None:
    """Raise if so many `copies` of an array of `shape` cannot be written to `path`."""
    try:
        format = _format(path)
        format.check(shape)
        size, free = (
            copies * format.bytes_per_cell * math.prod(shape),
            shutil.disk_usage(path.parent).free,
        )
        if size > free:
            raise ValueError(f"it needs about {size / 1e9:.3g} GB, and {free / 1e9:.3g} GB is free")
    except ValueError as error:
        raise ValueError(f"cannot write {path}: {error}") from None


def limit_paths(path: Path) -> list[Path]:
    """Return the files for the low and high limits of `path`; none if it holds them itself."""
    try:
        format = _format(path)
    except ValueError as error:
        raise ValueError(f"cannot write {path}: {error}") from None
    cut = -max(len(own) for own in format.suffixes.split() if path.name.lower().endswith(own))
    names = (f"{path.name[:cut]}_{side}{path.name[cut:]}" for side in ("low", "high"))
    return [] if format.holds_limits else [path.with_name(name) for name in names]


def write(path: Path, array: Any, source: Contents, *limits: Any) -> None:
    """Write `array` with the labels or header of `source`, and its `limits`, low and high."""
    format = _format(path)
    with ExitStack() as drafts:  # No file is replaced until all are whole.
        inside = limits if format.holds_limits else ()
        format.write(drafts.enter_context(replacing(path)), array, source, *inside)
        for own, limit in zip(limit_paths(path), limits, strict=False):
            format.write(drafts.enter_context(replacing(own)), limit, source)


def read(
    path: str | os.PathLike[str], *, base: int | None = None, variable: str | None = None
) -> tuple[Ints, Floats, Shape]:
    """Read the observed entries of a tensor from a file, ready for ``solve(*read(path))``.

    Parameters
    ----------
    path : str or path
        FROSTT or Tensor Toolbox ``.tns`` or ``.txt``; MatrixMarket ``.mtx``; a long-form ``.csv``
        or ``.tsv``; ``.npy``, ``.npz`` or ``.mat`` with NaN gaps; and, with the ``images`` extra,
        an image or a NIfTI volume. Text may be gzipped.
    base : {0, 1}, optional
        What the indices of a FROSTT or ``sptensor`` file count from. By default 1, unless some
        index is 0.
    variable : str, optional
        The array to take from an ``.npz`` or ``.mat`` file that holds several.

    Returns
    -------
    idx : ndarray of int64, (n, N)
        Counted from 0. Repeated cells are kept, for the `duplicates` option of `solve`.
    vals : ndarray of float64, (n,)
    shape : tuple of int

    Raises
    ------
    ValueError
        If the file is malformed or ambiguous. The message names the line.
    """
    if base not in (None, 0, 1):
        raise ValueError(f"base must be 0, 1 or None, got {base!r}")
    contents = read_contents(path, Hints(base, variable))
    return (*contents.observed(), contents.shape)
