"""NetCDF, which needs the ``grids`` extra."""

import functools
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.atomic import Check, copy_file, every
from ..._data.hints import Hints
from ..._extras import require
from .. import read_back
from ..contents import Contents, Filled, decoding
from . import hdf5, labelled
from .classic import end_of_values
from .variables import Variable, expect_kept, flag_attributes, load_variables, named_arrays

# With this attribute netCDF4 rounds all that it writes. The other name is as long, so that the
# header of a classic file keeps its size.
_ROUNDING, _SET_ASIDE = "least_significant_digit", "least_significant_aside"


def _opened(path: Path, mode: str) -> Any:
    netcdf = labelled.netcdf_library()
    with decoding("NetCDF"):
        store = netcdf.Dataset(path.absolute(), mode, auto_complex=True)
    store.set_auto_maskandscale(False)
    return store


def _variables(group: Any) -> Iterator[tuple[str, Variable]]:
    for name, variable in group.variables.items():
        plain = isinstance(variable.datatype, np.dtype) or variable.dtype in ("c8", "c16")
        dtype, attrs = variable.dtype if plain else np.dtype(object), dict(variable.__dict__)
        if (mark := labelled.default_mark(dtype)) is not None:
            attrs.setdefault("_FillValue", mark)
        load = functools.partial(variable.__getitem__, ...)
        yield (
            f"{group.path}/{name}".lstrip("/"),
            Variable(variable.shape, dtype, load, variable.dimensions, attrs),
        )
    for inner in group.groups.values():
        yield from _variables(inner)


@contextmanager
def variables_in(path: Path) -> Iterator[dict[str, Variable]]:
    """Describe each variable, in any group, while the file is open."""
    with _opened(path, "r") as store:
        with decoding("NetCDF"):
            variables = dict(_variables(store))
        if store.data_model.startswith("NETCDF3"):
            if (size := end_of_values(path)) > path.stat().st_size:
                raise ValueError(f"it is cut short: its header promises {size:,} bytes")
        yield variables


def names_in(path: Path) -> list[str]:
    """Return the names of a file's variables."""
    with variables_in(path) as variables:
        return [*variables]


def read_netcdf(path: Path, hints: Hints) -> list[Contents]:
    """Read variables, in any group."""
    with variables_in(path) as variables:
        return load_variables("NetCDF", variables, hints)


def check_netcdf(path: Path, source: Contents, extras: int) -> None:
    """Raise unless the libraries that write NetCDF are there."""
    labelled.netcdf_library()
    if source.format != "NetCDF":
        require("xarray", "grids")


def _patch(path: Path, arrays: dict[str, Filled]) -> None:
    """Store the arrays in a copy, bypassing the library's rounding and quantisation."""
    with _opened(path, "r+") as store:
        for name, stored in arrays.items():
            if name != stored.source.name:
                made = store.createVariable(name, "i1", stored.source.dims, fill_value=False)
                made.setncatts(flag_attributes(stored))
        rounded = [name for name in arrays if _ROUNDING in store[name].ncattrs()]
        quantized = [name for name in arrays if store[name].quantization()]
        for name in rounded:
            store[name].renameAttribute(_ROUNDING, _SET_ASIDE)
    with _opened(path, "r+") as store:
        for name, stored in arrays.items():
            if name not in quantized:
                store[name][...] = stored.raw
        for name in rounded:
            store[name].renameAttribute(_SET_ASIDE, _ROUNDING)
    if quantized:
        with hdf5.editing(path) as store:
            for name in quantized:
                group, base_name = posixpath.split(f"/{name}")
                dataset = store[group].get(f"_nc4_non_coord_{base_name}", store[name])
                if dataset.shape != arrays[name].raw.shape:  # Its last records were never written.
                    dataset.resize(arrays[name].raw.shape)
                hdf5.put(dataset, arrays[name].raw, arrays[name].changed)


def write_netcdf(path: Path, results: list[Filled]) -> Check:
    """Write a copy of the file that the arrays came from, or else a new one."""
    source = results[0].source
    if source.format == "NetCDF":
        copy_file(source.path, path)
        _patch(path, arrays := named_arrays(results))
    else:
        groups, arrays = labelled.datasets(results)
        for k, (group, dataset) in enumerate(groups.items()):
            labelled.fit_for_netcdf(dataset)
            dataset.to_netcdf(
                path, "a" if k else "w", group=group, engine="netcdf4", auto_complex=True
            )

    def kept() -> None:
        with variables_in(path) as new:
            if source.format != "NetCDF":
                return labelled.expect_converted(groups, new)
            with variables_in(source.path) as old:
                return expect_kept(old, new)

    return every(read_back.arrays(read_netcdf, path, arrays), kept)
