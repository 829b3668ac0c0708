"""Convert arrays from another format to xarray datasets, to be written as NetCDF or Zarr."""

import json
import posixpath
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.atomic import expect
from ..._base.memory import require_memory
from ..._extras import require
from ..contents import FILLED, Contents, Filled
from .variables import Variable, expect_values, flag_attributes, named_arrays

_ENGINES = {"NetCDF": "netcdf4", "Zarr": "zarr"}
# xarray takes this attribute for a way to store values.
_PRECISION = "least_significant_digit"


def netcdf_library() -> Any:
    """Return netCDF4."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")
        return require("netCDF4", "grids")


def default_mark(dtype: Any) -> Any:
    """Return what NetCDF puts in a cell that was never written, if readers take it for a gap."""
    if dtype.kind not in "iuf" or dtype.itemsize < 2 or dtype.str[1:] == "f2":
        return None
    return dtype.type(netcdf_library().default_fillvals[dtype.str[1:]])


def converts_whole(source: Contents) -> bool:
    """Return whether xarray can take the whole file. For Zarr, all axes must have names."""
    return source.format == "NetCDF" or (source.format == "Zarr" and bool(source.header))


def raw_groups(path: Path, engine: str) -> dict[str, Any]:
    """Return each group of a file as it is stored, not decoded and not yet read."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*consolidated metadata")
        # Some versions of open_groups ignore decode_cf.
        steps = "mask_and_scale decode_times decode_timedelta decode_coords concat_characters"
        raw = dict.fromkeys(steps.split(), False)
        return require("xarray", "grids").open_groups(path.absolute(), engine=engine, **raw)


def forget_storage(dataset: Any, format: str) -> None:
    """Drop how a raw `dataset` was stored in its `format`, which another format may refuse."""
    dataset.encoding = {}
    for variable in dataset.variables.values():
        if _PRECISION in variable.encoding:
            variable.attrs[_PRECISION] = variable.encoding[_PRECISION]
        if format == "NetCDF" and "_FillValue" not in variable.attrs:
            # Lazy chunks are not searched for the mark. Declaring it does no harm to floats that
            # lack it.
            if (mark := default_mark(variable.dtype)) is not None:
                if (
                    variable.dtype.kind == "f"
                    if variable.chunks
                    else (variable.values == mark).any()
                ):
                    variable.attrs["_FillValue"] = mark
        variable.encoding = {} if "_FillValue" in variable.attrs else {"_FillValue": None}


def datasets(results: list[Filled]) -> tuple[dict[str, Any], dict[str, Filled]]:
    """Return a dataset for each group, and `results` by their names there.

    They have all that a NetCDF or Zarr source holds, or else only the arrays.
    """
    source = results[0].source
    if not converts_whole(source):
        arrays = [*map(_labelled, results)]
        named = dict(zip((array.name for array in arrays), results, strict=True))
        if len(named) < len(results):
            raise ValueError("two of its variables would have one name; choose one with --variable")
        dataset, pairs = require("xarray", "grids").merge(arrays), [*named.items()]
        renamed = [
            result._replace(source=replace(result.source, name=name)) for name, result in pairs
        ]
        for name, filled in pairs:
            _add_flags(dataset, name, filled)
        return {"/": dataset}, named_arrays(renamed)
    groups = raw_groups(source.path, _ENGINES[source.format])
    size = 3 * sum(dataset.nbytes for dataset in groups.values())
    require_memory(size, f"converting all of {source.path}", "give the output the same suffix")
    for dataset in groups.values():
        dataset.load().close()
    for filled in results:
        group, name = posixpath.split(f"/{filled.source.name}")
        groups[group][name].values = filled.raw
        _add_flags(groups[group], name, filled)
    for dataset in groups.values():
        forget_storage(dataset, source.format)
    return groups, named_arrays(results)


def _add_flags(dataset: Any, name: str, filled: Filled) -> None:
    if filled.flagged:
        dataset[name + FILLED] = dataset[name].dims, filled.extras[FILLED], flag_attributes(filled)


def fit_for_netcdf(dataset: Any) -> None:
    """Change what NetCDF would refuse or misread in `dataset`, and lose nothing of it."""
    for node in (dataset, *dataset.variables.values()):
        for key, value in node.attrs.items():
            if not isinstance(value, str | bytes | np.number | np.ndarray):
                types = {type(item) for item in (value if isinstance(value, list) else [value])}
                plain = types <= {int, float} or types == {str}
                node.attrs[key] = value if plain else json.dumps(value, default=str)
    for name, variable in dataset.data_vars.items():
        mark = default_mark(variable.dtype)
        if variable.dtype.str[1:] == "f2":
            dataset[name] = variable.astype(np.float32)
        if variable.dtype.kind in "iu" and not {"_FillValue", "_Unsigned"} & variable.attrs.keys():
            if mark is not None and (variable.values == mark).any():  # Such as a white 65535.
                dataset[name] = variable.astype(f"i{min(2 * variable.dtype.itemsize, 8)}")


def expect_converted(groups: dict[str, Any], back: Mapping[str, Variable]) -> None:
    """Raise unless what was read `back` has the numbers and attributes of `groups`."""
    for group, dataset in groups.items():
        for key, variable in dataset.variables.items():
            name = posixpath.join(group, str(key)).lstrip("/")
            expect(name in back, name)
            expect_values(name, variable.values, back[name])
            expect(
                variable.attrs.keys() - {"_FillValue"} <= back[name].attrs.keys(),
                f"{name}'s attributes",
            )


def _legal(name: str) -> str:
    """Return `name` as one that NetCDF and Zarr allow."""
    return re.sub(r"^\W|[/\\\x00-\x1f]|\s$", "_", name) or "_"


def _labelled(filled: Filled) -> Any:
    source, name = filled.source, _legal(filled.source.name or "data")
    prefix = f"{name}_" if source.name else ""
    names = source.dims or [
        source.positions[k].name if k in source.positions else f"{prefix}axis{k}"
        for k in range(len(source.shape))
    ]
    dims = [*map(_legal, names)]
    if len({name, *dims}) != len(source.shape) + 1:
        dims = [f"{prefix}axis{k}" for k in range(len(source.shape))]
    places = (
        [np.array(keys, object) for keys in source.labels.keys]
        if source.labels
        else source.coordinates
    )
    coordinates: dict[str, Any] = {
        dim: place for dim, place in zip(dims, places, strict=False) if place is not None
    }
    coordinates |= {dims[k]: (dims[k], x.values, x.attrs) for k, x in source.positions.items()}
    return require("xarray", "grids").DataArray(filled.array, coordinates, dims, name)
