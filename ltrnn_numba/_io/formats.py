"""Choose a reader or a writer by a file's name."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from .._base.atomic import Check
from .._extras import require
from . import coordinates, images, nifti
from .contents import Contents, Filled
from .read_back import Reader
from .stores import hdf5, labelled, matlab, netcdf, npy, zarrs
from .tables import delimited, excel, parquet, writers
from .tiff.reading import read_tiff
from .tiff.writing import check_tiff, write_tiff


class Format(NamedTuple):
    """How to read and write the files whose names end in one of the `suffixes`."""

    suffixes: str
    read: Reader
    write: Callable[[Path, Any], Check]  # Takes a list of `Filled` if it holds several, else one.
    is_native: Callable[[Path, Contents], bool]  # Whether it keeps all of that source.
    check: Callable[[Path, Contents, int], Any] = lambda path, source, extras: None
    keeps: str = ""  # The categories of `Contents.besides` that it keeps from any source.
    bytes_per_cell: int = 8
    holds_limits: bool = False
    holds_several: bool = False
    holds_complex: bool = False
    gaps_are_nan: bool = True
    # Whether a draft is written before the fit. Otherwise `check` finds all obstacles.
    needs_dry_run: bool = True
    folder: bool = False
    text: bool = False
    names: Callable[[Path], Iterable[str]] | None = (
        None  # Lists what a file of several parts holds.
    )

    @property
    def holds_flags(self) -> bool:
        """Whether it has a place for a column or a variable that marks the fills."""
        return self.holds_limits or self.holds_several


def _needs(extra: str, *modules: str) -> Callable[[Path, Contents, int], Any]:
    return lambda *_: [require(module, extra) for module in modules]


def _source_in(*formats: str) -> Callable[[Path, Contents], bool]:
    return lambda path, source: source.format in formats


def _write_text(path: Path, filled: Filled) -> Check:
    table = writers.keeps_dialect(path, filled.source)
    return (writers.write_delimited if table else coordinates.write_tns)(path, filled)


_LIST: dict[str, Any] = {"bytes_per_cell": 32, "gaps_are_nan": False, "needs_dry_run": False}
_TABLE: dict[str, Any] = _LIST | {"holds_limits": True, "keeps": "keys coordinates columns classes"}
_ZARR = Format(
    ".zarr",
    zarrs.read_zarr,
    zarrs.write_zarr,
    _source_in("Zarr", "NetCDF"),
    _needs("grids", "zarr", "xarray"),
    "keys coordinates",
    holds_several=True,
    folder=True,
    names=zarrs.names_in,
    holds_complex=True,
)
_FORMATS = (
    Format(
        ".csv .tsv .tab .rdb .csv.gz .tsv.gz",
        delimited.read_delimited,
        writers.write_delimited,
        writers.keeps_dialect,
        text=True,
        **_TABLE,
    ),
    Format(
        ".xlsx .xlsm",
        excel.read_excel,
        writers.write_excel,
        writers.keeps_workbook,
        writers.check_excel,
        names=excel.names_in,
        **_TABLE,
    ),
    Format(
        ".parquet .pq",
        parquet.read_parquet,
        writers.write_parquet,
        writers.keeps_schema,
        writers.check_parquet,
        "keys coordinates columns classes",
        holds_limits=True,
        gaps_are_nan=False,
    ),
    Format(
        ".nc .nc4 .cdf",
        netcdf.read_netcdf,
        netcdf.write_netcdf,
        lambda path, source: labelled.converts_whole(source),
        netcdf.check_netcdf,
        "keys coordinates",
        holds_several=True,
        names=netcdf.names_in,
        holds_complex=True,
    ),
    _ZARR,
    Format(
        ".h5 .hdf5 .he5",
        hdf5.read_hdf5,
        hdf5.write_hdf5,
        _source_in("HDF5"),
        _needs("grids", "h5py"),
        holds_several=True,
        names=hdf5.names_in,
        holds_complex=True,
    ),
    Format(
        ".npy",
        npy.read_numpy,
        npy.write_npy,
        lambda path, source: source.format == "NumPy" and not source.others,
        needs_dry_run=False,
        holds_complex=True,
    ),
    Format(
        ".npz",
        npy.read_numpy,
        npy.write_npz,
        npy.keeps_members,
        names=npy.names_in,
        holds_complex=True,
        holds_limits=True,
        holds_several=True,
    ),
    Format(
        ".mat",
        matlab.read_matlab,
        matlab.write_matlab,
        _source_in("MATLAB", "MATLAB 7.3"),
        matlab.check_matlab,
        names=matlab.names_in,
        holds_complex=True,
        holds_limits=True,
        holds_several=True,
    ),
    Format(
        ".tns .txt .dat .data .sptensor .tns.gz .txt.gz .dat.gz",
        coordinates.read_coordinates,
        _write_text,
        lambda path, source: source.base is not None or writers.keeps_dialect(path, source),
        text=True,
        **_LIST,
    ),
    Format(
        ".mtx .mtx.gz",
        coordinates.read_coordinates,
        coordinates.write_matrix_market,
        _source_in("MatrixMarket"),
        coordinates.check_matrix,
        holds_complex=True,
        text=True,
        **_LIST,
    ),
    Format(
        ".nii .nii.gz",
        nifti.read_nifti,
        nifti.write_nifti,
        _source_in("NIfTI"),
        nifti.check_nifti,
        holds_complex=True,
    ),
    Format(
        ".tif .tiff",
        read_tiff,
        write_tiff,
        _source_in("TIFF", "image"),
        check_tiff,
        holds_complex=True,
    ),
    Format(
        ".png .jpg .jpeg .bmp .webp",
        images.read_image,
        images.write_image,
        _source_in("image"),
        images.check_image,
        gaps_are_nan=False,
    ),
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
