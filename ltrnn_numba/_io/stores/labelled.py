"""Arrays as xarray's datasets, on their way to NetCDF or Zarr from another format."""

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
    """Say whether xarray can take all of the file. A store's header says that it names all axes."""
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
    for own in dataset.variables.values():
        if _PRECISION in own.encoding:
            own.attrs[_PRECISION] = own.encoding[_PRECISION]
        if format == "NetCDF" and "_FillValue" not in own.attrs:
            # Chunks are not read for this. A mark changes nothing in floats that lack it.
            if (mark := default_mark(own.dtype)) is not None:
                if own.dtype.kind == "f" if own.chunks else (own.values == mark).any():
                    own.attrs["_FillValue"] = mark
        own.encoding = {} if "_FillValue" in own.attrs else {"_FillValue": None}


def datasets(results: list[Filled]) -> tuple[dict[str, Any], dict[str, Filled]]:
    """Return a dataset for each group, and `results` by their names there.

    They have all that a NetCDF or Zarr source holds, or else only the arrays.
    """
    source = results[0].source
    if not converts_whole(source):
        arrays = [*map(_labelled, results)]
        named = dict(zip((own.name for own in arrays), results, strict=True))
        if len(named) < len(results):
            raise ValueError("two of its variables would have one name; choose one with --variable")
        dataset, pairs = require("xarray", "grids").merge(arrays), [*named.items()]
        renamed = [own._replace(source=replace(own.source, name=name)) for name, own in pairs]
        for name, own in pairs:
            _add_flags(dataset, name, own)
        return {"/": dataset}, named_arrays(renamed)
    groups = raw_groups(source.path, _ENGINES[source.format])
    size = 3 * sum(dataset.nbytes for dataset in groups.values())
    require_memory(size, f"converting all of {source.path}", "give the output the same suffix")
    for dataset in groups.values():
        dataset.load().close()
    for own in results:
        group, name = posixpath.split(f"/{own.source.name}")
        groups[group][name].values = own.raw
        _add_flags(groups[group], name, own)
    for dataset in groups.values():
        forget_storage(dataset, source.format)
    return groups, named_arrays(results)


def _add_flags(dataset: Any, name: str, filled: Filled) -> None:
    if filled.flagged:
        dataset[name + FILLED] = dataset[name].dims, filled.extras[FILLED], flag_attributes()


def fit_for_netcdf(dataset: Any) -> None:
    """Change what NetCDF would refuse or misread in `dataset`, and lose nothing of it."""
    for node in (dataset, *dataset.variables.values()):
        for key, value in node.attrs.items():
            if not isinstance(value, str | bytes | np.number | np.ndarray):
                kinds = {type(own) for own in (value if isinstance(value, list) else [value])}
                plain = kinds <= {int, float} or kinds == {str}
                node.attrs[key] = value if plain else json.dumps(value, default=str)
    for name, own in dataset.data_vars.items():
        mark = default_mark(own.dtype)
        if own.dtype.str[1:] == "f2":
            dataset[name] = own.astype(np.float32)
        if own.dtype.kind in "iu" and not {"_FillValue", "_Unsigned"} & own.attrs.keys():
            if mark is not None and (own.values == mark).any():  # Such as a white 65535.
                dataset[name] = own.astype(f"i{min(2 * own.dtype.itemsize, 8)}")


def expect_converted(groups: dict[str, Any], back: Mapping[str, Variable]) -> None:
    """Raise unless what was read `back` has the numbers and attributes of `groups`."""
    for group, dataset in groups.items():
        for own, variable in dataset.variables.items():
            name = posixpath.join(group, str(own)).lstrip("/")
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
        [np.array(own, object) for own in source.labels.keys]
        if source.labels
        else source.coordinates
    )
    coordinates: dict[str, Any] = {
        dim: own for dim, own in zip(dims, places, strict=False) if own is not None
    }
    coordinates |= {dims[k]: (dims[k], x.values, x.attrs) for k, x in source.positions.items()}
    return require("xarray", "grids").DataArray(filled.array, coordinates, dims, name)
