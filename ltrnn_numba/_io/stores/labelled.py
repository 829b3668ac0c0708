"""Arrays as xarray's datasets, on their way to NetCDF or Zarr from another format."""

import posixpath
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._extras import require
from ..contents import Filled
from .variables import repacked

_ENGINES = {"NetCDF": "netcdf4", "Zarr": "zarr"}


def raw_groups(path: Path, engine: str) -> dict[str, Any]:
    """Return each group of a file as it is stored, not decoded and not yet read."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*consolidated metadata")
        # Some versions of open_groups ignore decode_cf.
        steps = "mask_and_scale decode_times decode_timedelta decode_coords concat_characters"
        raw = dict.fromkeys(steps.split(), False)
        return require("xarray", "grids").open_groups(path.absolute(), engine=engine, **raw)


def forget_storage(dataset: Any) -> None:
    """Drop how the variables of a raw `dataset` were stored, which another format may refuse."""
    dataset.encoding = {}
    for variable in dataset.variables.values():
        variable.encoding = {} if "_FillValue" in variable.attrs else {"_FillValue": None}


def datasets(results: list[Filled]) -> dict[str, Any]:
    """Return a dataset for each group: all that a NetCDF or Zarr source holds, or the arrays."""
    source = results[0].source
    if source.format not in _ENGINES or not source.dims:
        return {"/": require("xarray", "grids").merge([_labelled(own) for own in results])}
    groups = raw_groups(source.path, _ENGINES[source.format])
    for dataset in groups.values():
        dataset.load().close()
        forget_storage(dataset)
    for own in results:
        group, name = posixpath.split(f"/{own.source.name}")
        groups[group][name].values = repacked(own)
    return groups


def _labelled(filled: Filled) -> Any:
    source, name = filled.source, (filled.source.name or "data").replace("/", "_")
    prefix = f"{name}_" if source.name else ""
    dims = [own.replace("/", "_") for own in source.dims or ()]
    if len({name, *dims}) != len(source.shape) + 1:
        dims = [f"{prefix}axis{k}" for k in range(len(source.shape))]
    places = (
        [np.array(own, object) for own in source.labels.keys]
        if source.labels
        else source.coordinates
    )
    coordinates = {dim: own for dim, own in zip(dims, places, strict=False) if own is not None}
    array = filled.array.astype(np.float32) if filled.array.dtype == np.float16 else filled.array
    return require("xarray", "grids").DataArray(array, coordinates, dims, name)
