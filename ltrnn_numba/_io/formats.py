"""Choose a reader or a writer by a file's name."""

import math
import os
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from .._base.atomic import replacing, replacing_folder
from .._extras import require
from .._types import Shape
from . import coordinates, images, nifti, tiff
from .contents import MOST_DENSE_AXES, Contents, Filled, Hints
from .stores import hdf5, matlab, netcdf, npy, zarrs
from .tables import delimited, excel, parquet, writers


class Format(NamedTuple):
    """How to read and write the files whose names end in one of the `suffixes`."""

    suffixes: str
    read: Callable[[Path, Hints], list[Contents]]
    write: Callable[[Path, Any], None]  # Takes a list of `Filled` if it holds several, else one.
    check: Callable[[Shape, Contents], Any] = lambda shape, source: None
    bytes_per_cell: int = 8
    holds_limits: bool = False
    holds_several: bool = False


def _needs(extra: str, *modules: str) -> Callable[[Shape, Contents], Any]:
    return lambda shape, source: [require(module, extra) for module in modules]


def _write_text(path: Path, filled: Filled) -> None:
    table = writers.keeps_dialect(path, filled)
    (writers.write_delimited if table else coordinates.write_tns)(path, filled)


_TABLE: dict[str, Any] = {"bytes_per_cell": 32, "holds_limits": True}
_ZARR = Format(
    ".zarr",
    zarrs.read_zarr,
    zarrs.write_zarr,
    _needs("grids", "zarr", "xarray"),
    holds_several=True,
)
_FORMATS = (
    Format(
        ".csv .tsv .csv.gz .tsv.gz", delimited.read_delimited, writers.write_delimited, **_TABLE
    ),
    Format(
        ".xlsx .xlsm", excel.read_excel, writers.write_excel, _needs("tables", "openpyxl"), **_TABLE
    ),
    Format(
        ".parquet .pq",
        parquet.read_parquet,
        writers.write_parquet,
        _needs("tables", "pyarrow"),
        holds_limits=True,
    ),
    Format(
        ".nc .nc4 .cdf",
        netcdf.read_netcdf,
        netcdf.write_netcdf,
        netcdf.check_netcdf,
        holds_several=True,
    ),
    _ZARR,
    Format(
        ".h5 .hdf5 .he5",
        hdf5.read_hdf5,
        hdf5.write_hdf5,
        _needs("grids", "h5py"),
        holds_several=True,
    ),
    Format(".npy", npy.read_numpy, npy.write_npy),
    Format(".npz", npy.read_numpy, npy.write_npz, holds_limits=True, holds_several=True),
    Format(
        ".mat",
        matlab.read_matlab,
        matlab.write_matlab,
        matlab.check_matlab,
        holds_limits=True,
        holds_several=True,
    ),
    Format(
        ".tns .txt .dat .sptensor .tns.gz .txt.gz",
        coordinates.read_coordinates,
        _write_text,
        bytes_per_cell=32,
    ),
    Format(
        ".mtx .mtx.gz",
        coordinates.read_coordinates,
        coordinates.write_matrix_market,
        coordinates.check_matrix,
        32,
    ),
    Format(".nii .nii.gz", nifti.read_nifti, nifti.write_nifti, nifti.check_nifti),
    Format(".tif .tiff", tiff.read_tiff, tiff.write_tiff, tiff.check_tiff),
    Format(".png .jpg .jpeg .bmp .webp", images.read_image, images.write_image, images.check_image),
)


def format_of(path: Path) -> Format:
    """Return the format that the name of `path` implies."""
    for format in _FORMATS:
        if path.name.lower().endswith(tuple(format.suffixes.split())):
            return format
    if zarrs.is_store(path):
        return _ZARR
    known = " ".join(s for format in _FORMATS for s in format.suffixes.split() if ".gz" not in s)
    raise ValueError(f"its name must end in one of {known}")


def _for_writing(path: Path) -> Format:
    try:
        return format_of(path)
    except ValueError as error:
        raise ValueError(f"cannot write {path}: {error}") from None


def check_writable(path: Path, sources: list[Contents], copies: int = 1) -> None:
    """Raise if so many `copies` of each of the arrays `sources` cannot be written to `path`."""
    format = _for_writing(path)
    try:
        if len(sources) > 1 and not format.holds_several:
            names = ", ".join(str(own.name) for own in sources)
            raise ValueError(f"it holds one array; choose one of {names} with --variable")
        for own in sources:
            if len(own.shape) > MOST_DENSE_AXES:
                raise ValueError(f"an array can have {MOST_DENSE_AXES} axes; give only --model")
            format.check(own.shape, own)
        size = copies * format.bytes_per_cell * sum(math.prod(own.shape) for own in sources)
        if size > (free := shutil.disk_usage(path.parent).free):
            raise ValueError(f"it needs about {size / 1e9:.3g} GB, and {free / 1e9:.3g} GB is free")
    except ValueError as error:
        raise ValueError(f"cannot write {path}: {error}") from None


def limit_paths(path: Path) -> list[Path]:
    """Return the files for the low and high limits of `path`; none if it holds them itself."""
    format, name = _for_writing(path), path.name
    suffixes = (own for own in format.suffixes.split() if name.lower().endswith(own))
    cut = len(name) - max(map(len, suffixes), default=0)
    names = (f"{name[:cut]}_{side}{name[cut:]}" for side in ("low", "high"))
    return [] if format.holds_limits else [path.with_name(own) for own in names]


def write(path: Path, results: list[Filled]) -> None:
    """Write `results` and their limits, with all that the format can keep of their source."""
    format, files = _for_writing(path), {path: results}
    if results and results[0].limits and not format.holds_limits:
        for k, own in enumerate([path, *limit_paths(path)]):
            files[own] = [x._replace(array=(x.array, *x.limits)[k], limits=()) for x in results]
    with ExitStack() as drafts:  # No file is replaced until all are whole.
        for own, arrays in files.items():
            draft = drafts.enter_context((replacing_folder if format is _ZARR else replacing)(own))
            try:
                format.write(draft, arrays if format.holds_several else arrays[0])
            except (ValueError, TypeError, RuntimeError) as error:
                raise ValueError(f"cannot write {os.fspath(own)}: {error}") from error
