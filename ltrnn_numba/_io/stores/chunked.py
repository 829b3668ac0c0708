"""The variables of a Zarr store or a NetCDF file as Dask arrays, and a Zarr store of them."""

import math
import posixpath
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..._base.atomic import expect
from ..._base.packing import Packing
from ..._base.variables import holds_classes
from ..._extras import require
from ..._types import Shape
from ..contents import Contents, decoding
from . import labelled, netcdf, zarrs
from .variables import choose, coordinates_of

# A task reads whole stored chunks, and so many cells if it can.
_FEWEST_CELLS = 2**18


def _joined(chunk: Shape, shape: Shape) -> Shape:
    """Return a multiple of `chunk` that is worth a task, grown along the last axes first."""
    sides = list(chunk)
    for axis in range(len(shape))[::-1]:
        while math.prod(sides) < _FEWEST_CELLS and sides[axis] < shape[axis]:
            sides[axis] = min(2 * sides[axis], shape[axis])
    return tuple(sides)


class Chunked:
    """The file at `path`, in the `format` "Zarr" or "NetCDF", with its variables left unread."""

    def __init__(self, path: Path, format: str) -> None:
        self._path, self._format = path, format
        zarr = format == "Zarr"
        with (
            nullcontext(zarrs.variables_in(path))
            if zarr
            else netcdf.variables_in(path) as variables
        ):
            self._variables, self.names = variables, [*variables]
            with decoding(format):
                self._places = {name: coordinates_of(variables, name) for name in variables}
        self._groups = {} if zarr else labelled.raw_groups(path, "netcdf4")
        for dataset in self._groups.values():
            for name, variable in dataset.variables.items():
                if (
                    variable.size
                    and variable.ndim
                    and variable.dtype.kind in "iuf"
                    and name not in dataset.indexes
                ):
                    stored = variable.encoding.get("chunksizes") or (1,) * variable.ndim
                    variable.data = variable.chunk(
                        dict(zip(variable.dims, _joined(stored, variable.shape), strict=True))
                    ).data
            labelled.forget_storage(dataset, format)

    def read(self, wanted: str | None) -> list[Contents]:
        """Return the variable that is `wanted`, or all that may need filling, as stored."""
        return [*map(self._contents, choose(self._variables, wanted))]

    def _contents(self, name: str) -> Contents:
        variable, dask = self._variables[name], require("dask.array", "distributed")
        if variable.dtype.kind not in "biufc" or not variable.shape or 0 in variable.shape:
            raise ValueError(f"{name} is no array of real numbers")
        if self._groups:
            raw = dask.asarray(self._in_group(name).data)
        else:
            array = zarrs.arrays_in(self._path, "r")[name]
            chunk = getattr(array, "shards", None) or array.chunks
            raw = dask.from_array(array, _joined(chunk, array.shape), name=False, inline_array=True)
        return Contents(
            self._format,
            variable.shape,
            name=name,
            raw=raw,
            packing=Packing(variable.dtype, variable.attrs),
            classes=holds_classes(variable.attrs),
            dims=variable.dims,
            coordinates=self._places[name],
            path=self._path,
        )

    def _in_group(self, name: str) -> Any:
        group, base_name = posixpath.split(f"/{name}")
        return self._groups[group].variables[base_name]

    def expect_all_in(self, arrays: dict[str, Any]) -> None:
        """Raise unless the `arrays` of a copy have each variable, in its shape."""
        for name, variable in self._variables.items():
            expect(
                name in arrays
                and (variable.dtype.kind not in "biufc" or arrays[name].shape == variable.shape),
                name,
            )

    def write(self, path: Path, changed: dict[str, Any]) -> list[Any]:
        """Start a copy at `path` with the `changed` variables, and return what finishes it."""
        if self._groups:
            for name, raw in changed.items():
                self._in_group(name).data = raw
            return zarrs.write_groups(path, self._groups, compute=False)
        zarrs.copy_store(self._path, path, changed)
        arrays, store = zarrs.arrays_in(path, "r+"), require("dask.array", "distributed").store
        return [
            store(raw, arrays[name], lock=False, compute=False) for name, raw in changed.items()
        ]
