"""NetCDF, which needs the ``grids`` extra."""

import functools
import math
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._extras import require
from ..._types import Shape
from ..contents import Contents, Filled, Hints, decoding
from . import labelled
from .variables import Variable, load_variables, repacked


def library() -> Any:
    """Return netCDF4."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")
        return require("netCDF4", "grids")


def _opened(path: Path, mode: str) -> Any:
    netcdf = library()
    with decoding("NetCDF"):
        store = netcdf.Dataset(path.absolute(), mode)
    store.set_auto_maskandscale(False)
    return store


def _variables(group: Any) -> Iterator[tuple[str, Variable]]:
    for name, own in group.variables.items():
        plain = isinstance(own.datatype, np.dtype)
        dtype, attrs = own.dtype if plain else np.dtype(object), dict(own.__dict__)
        if dtype.kind in "iuf" and dtype.itemsize > 1:  # What a cell holds that was never written.
            attrs.setdefault("_FillValue", dtype.type(library().default_fillvals[dtype.str[1:]]))
        load = functools.partial(own.__getitem__, ...)
        yield (
            f"{group.path}/{name}".lstrip("/"),
            Variable(own.shape, dtype, load, own.dimensions, attrs),
        )
    for inner in group.groups.values():
        yield from _variables(inner)


@contextmanager
def variables_in(path: Path) -> Iterator[dict[str, Variable]]:
    """Describe each variable, in any group, while the file is open."""
    with _opened(path, "r") as store:
        with decoding("NetCDF"):
            variables = dict(_variables(store))
        yield variables
        # The library reads zeros past the end of a classic file.
        size = sum(math.prod(own.shape) * own.dtype.itemsize for own in variables.values())
        if store.data_model.startswith("NETCDF3") and size > path.stat().st_size:
            raise ValueError(f"it is cut short: its header promises {size:,} bytes of values")


def read_netcdf(path: Path, hints: Hints) -> list[Contents]:
    """Read variables, in any group."""
    with variables_in(path) as variables:
        return load_variables("NetCDF", variables, hints.variable)


def check_netcdf(shape: Shape, source: Contents) -> None:
    """Raise unless the libraries that write NetCDF are there."""
    library()
    if source.format != "NetCDF":
        require("xarray", "grids")


def write_netcdf(path: Path, results: list[Filled]) -> None:
    """Write a copy of the file that the arrays came from, or else a new one."""
    source = results[0].source
    if source.format != "NetCDF":
        for k, (group, dataset) in enumerate(labelled.datasets(results).items()):
            dataset.to_netcdf(path, "a" if k else "w", group=group, engine="netcdf4")
        return
    shutil.copyfile(source.path, path)
    with _opened(path, "r+") as store:
        for own in results:
            store[own.source.name][...] = repacked(own)
