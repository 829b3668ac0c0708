"""What all files of named arrays share: choosing variables, and their coordinates and packing."""

import math
import posixpath
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..._base.memory import require_memory
from ..._base.variables import gridded, is_mask
from ..._types import Floats, Shape
from ..contents import Contents, Filled, decoding, dense_contents, require_room, sparse_contents
from .packing import Packing


class Variable(NamedTuple):
    """An array that `load` reads as it is stored. A `sparse` one loads as a SciPy matrix."""

    shape: Shape
    dtype: Any
    load: Callable[[], Any]
    dims: tuple[str, ...] | None = None
    attrs: Mapping[str, Any] = MappingProxyType({})
    sparse: bool = False


class Stored(NamedTuple):
    """A variable's `raw` numbers, and their `packing`."""

    raw: Any
    packing: Packing


def _axes(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """Return the variables that are the coordinates of an axis."""
    return {
        name: own
        for name, own in variables.items()
        if own.dims == (posixpath.basename(name),) and own.dtype.kind in "iuf"
    }


def choose(variables: Mapping[str, Variable], wanted: str | None) -> list[str]:
    """Return the name of the variable that is `wanted`, or else of all that may need filling."""
    if wanted is not None:
        wanted = wanted if wanted in variables else wanted.strip("/")
        names = [name for name in variables if wanted in (name, posixpath.basename(name))]
        if wanted not in names and len(names) != 1:
            raise ValueError(f"it has no variable {wanted!r}, only {', '.join(variables)}")
        return [wanted] if wanted in names else names
    axes = _axes(variables)
    numeric = [name for name, own in variables.items() if own.dtype.kind in "biufc"]
    arrays = [name for name in numeric if math.prod(variables[name].shape) > 1 and name not in axes]
    names = gridded(variables, axes) or arrays or numeric
    if not names:
        raise ValueError("it holds no array of numbers")
    return names


def _coordinates(
    variables: Mapping[str, Variable], name: str, dim: str, size: int
) -> Floats | None:
    axes = _axes(variables)
    axis = axes.get(posixpath.join(posixpath.dirname(name), dim)) or axes.get(dim)
    if axis is None or axis.shape != (size,):
        return None
    places = Packing(axis.dtype, axis.attrs).unpack(axis.load(), []).astype(float).filled(np.nan)
    return places if np.isfinite(places).all() else None


def coordinates_of(variables: Mapping[str, Variable], name: str) -> list[Floats | None]:
    """Return where the slices lie along each named axis of the variable `name`."""
    axes = zip(variables[name].dims or (), variables[name].shape, strict=False)
    return [_coordinates(variables, name, dim, size) for dim, size in axes]


def load_variables(
    format: str, variables: Mapping[str, Variable], wanted: str | None
) -> list[Contents]:
    """Return the variable that is `wanted`, or else all that may need filling."""
    names = choose(variables, wanted)
    dense = [variables[name] for name in names if not variables[name].sparse]
    sizes = [8 if "scale_factor" in own.attrs else own.dtype.itemsize for own in dense]
    for own, size in zip(dense, sizes, strict=True):
        require_room(own.shape, size)
    total = sum(
        (2 * size + 2) * math.prod(own.shape) for own, size in zip(dense, sizes, strict=True)
    )
    require_memory(total, f"reading {len(names)} variables", "name one with --variable")
    found = [_load(format, variables, name) for name in names]
    if wanted is None and (mask := next(filter(is_mask, variables.keys() - {*names}), None)):
        for contents in found:
            contents.layout = f"--where {mask} would fill only the cells that {mask} marks"
    return found


def _load(format: str, variables: Mapping[str, Variable], name: str) -> Contents:
    variable = variables[name]
    with decoding(format):
        raw = variable.load()
        if variable.sparse:
            return sparse_contents(format, raw, name=name)
        places = coordinates_of(variables, name)
    contents = dense_contents(format, np.asarray(raw), name=name, dims=variable.dims)
    packing, notes = Packing(contents.array.dtype, variable.attrs), contents.notes
    contents.header, contents.coordinates = Stored(contents.array, packing), places
    if variable.attrs and contents.array.dtype.kind != "b":
        contents.array = packing.unpack(contents.array, notes)
        notes[:] = [f"in {name}, {note}" for note in notes]
    return contents


def repacked(filled: Filled) -> Any:
    """Return the variable as it was stored, with the fills packed into its gaps."""
    raw, packing = filled.source.header
    raw = raw.copy()
    raw[filled.changed] = packing.pack(filled.array[filled.changed], str(filled.source.name))
    return raw


def named_arrays(results: list[Filled]) -> dict[str, Any]:
    """Return each array under the name that it had, or ``data``, and its limits beside it."""
    return {
        f"{own.source.name or 'data'}{suffix}": array
        for own in results
        for suffix, array in zip(("", "_low", "_high"), (own.array, *own.limits), strict=False)
    }
