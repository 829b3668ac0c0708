"""What all files of named arrays share: choosing variables, and their coordinates and packing."""

import math
import posixpath
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..._base.atomic import expect
from ..._base.memory import require_memory
from ..._base.packing import Packing, flag_codes, names_a_mark, text_of
from ..._base.variables import gridded, holds_classes, is_mask, named_in
from ..._data.axes import Axis, with_role
from ..._data.hints import Hints
from ..._data.marks import is_customary
from ..._types import Floats, Shape
from ..contents import (
    FILLED,
    Contents,
    Filled,
    Positions,
    bytes_to_read,
    decoding,
    dense_contents,
    require_room,
    sparse_contents,
)


class Variable(NamedTuple):
    """An array that `load` reads as it is stored. A `sparse` one loads as a SciPy matrix."""

    shape: Shape
    dtype: Any
    load: Callable[[], Any]
    dims: tuple[str, ...] | None = None
    attrs: Mapping[str, Any] = MappingProxyType({})
    sparse: bool = False


def with_storage_mark(attrs: Mapping[str, Any], blank: Any) -> dict[str, Any]:
    """Return `attrs` with the value of unwritten cells as ``_FillValue``, if it is a mark."""
    marks = np.asarray(blank).dtype.kind in "iuf" and is_customary(float(blank))
    return (
        {**attrs, "_FillValue": blank} if marks and not any(map(names_a_mark, attrs)) else {**attrs}
    )


def _axes(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """Return the variables that are the coordinates of an axis."""
    return {
        name: variable
        for name, variable in variables.items()
        if variable.dims == (posixpath.basename(name),) and variable.dtype.kind in "iuf"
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
    numeric = [name for name, variable in variables.items() if variable.dtype.kind in "biufc"]
    arrays = [name for name in numeric if math.prod(variables[name].shape) > 1 and name not in axes]
    names = gridded(variables, axes) or arrays or numeric
    if not names:
        raise ValueError("it holds no array of numbers")
    return names


def _axis(variables: Mapping[str, Variable], name: str, dim: str, size: int) -> Variable | None:
    """Return the coordinates of an axis of `name`, sought as the CF conventions say."""
    along = {
        key: variable
        for key, variable in variables.items()
        if (variable.dims, variable.shape) == ((dim,), (size,)) and variable.dtype.kind in "iuf"
    }
    named = named_in(variables[name].attrs, "coordinates")
    times = [
        key for key, variable in along.items() if " since " in text_of(variable.attrs.get("units"))
    ]
    candidates = [*_axes(along)] or [key for key in times if posixpath.basename(key) in named]
    above = [
        key
        for key in candidates
        if f"/{name}".startswith(posixpath.join("/", posixpath.dirname(key), ""))
    ]
    candidates = [max(above, key=lambda key: key.count("/"))] if above else candidates
    return along[candidates[0]] if len(candidates) == 1 else None


def _coordinates(
    variables: Mapping[str, Variable], name: str, dim: str, size: int
) -> Floats | None:
    if (axis := _axis(variables, name, dim, size)) is None:
        return None
    places = Packing(axis.dtype, axis.attrs).unpack(axis.load(), []).astype(float).filled(np.nan)
    return places if np.isfinite(places).all() else None


def coordinates_of(variables: Mapping[str, Variable], name: str) -> list[Floats | None]:
    """Return where the slices lie along each named axis of the variable `name`."""
    axes = zip(variables[name].dims or (), variables[name].shape, strict=False)
    return [_coordinates(variables, name, dim, size) for dim, size in axes]


def load_variables(format: str, variables: Mapping[str, Variable], hints: Hints) -> list[Contents]:
    """Return the variable that `hints` want, or else all that they name or may need filling."""
    names = choose(variables, wanted := hints.variable)
    names += [
        name for name in hints.named if name in variables and name not in names and not wanted
    ]
    dense = [variables[name] for name in names if not variables[name].sparse]
    sizes = [
        8 if {"scale_factor", "add_offset"} & {*variable.attrs} else variable.dtype.itemsize
        for variable in dense
    ]
    for selected, size in zip(dense, sizes, strict=True):
        require_room(selected.shape, size)
    total = sum(
        bytes_to_read(variable.shape, size) for variable, size in zip(dense, sizes, strict=True)
    )
    require_memory(total, f"reading {len(names)} variables", "name one with --variable")
    arrays = [_load(format, variables, name) for name in names]
    axes = _axes(variables)
    for contents in arrays:
        contents.others = [name for name in variables if name not in axes]
    if wanted is None and (mask := next(filter(is_mask, variables.keys() - {*names}), None)):
        for contents in arrays:
            contents.layout = f"--where {mask} would fill only the cells that {mask} marks"
    return arrays


def _load(format: str, variables: Mapping[str, Variable], name: str) -> Contents:
    variable = variables[name]
    with decoding(format):
        raw = variable.load()
        if variable.sparse:
            return sparse_contents(format, raw, name=name)
        places = coordinates_of(variables, name)
    contents = dense_contents(format, np.asarray(raw), name=name, dims=variable.dims)
    contents.coordinates, contents.classes = places, holds_classes(variable.attrs)
    for axis, (dim, at) in enumerate(zip(variable.dims or (), places, strict=False)):
        coordinate = _axis(variables, name, dim, variable.shape[axis])
        attrs = {} if coordinate is None or at is None else coordinate.attrs
        contents.roles += (
            with_role(Axis(name=dim, coordinates=[] if at is None else [at]), attrs),
        )
        if at is not None:
            units = {key: text_of(attrs[key]) for key in ("units", "calendar") if key in attrs}
            contents.positions[axis] = Positions(dim, at, units)
    contents.flags = flag_codes(variable.attrs)
    contents.decode(Packing(contents.array.dtype, variable.attrs))
    contents.notes = [f"in {name}, {note}" for note in contents.notes]
    if any(place is not None for place in places):
        contents.besides["coordinates"] = "its coordinates"
    if not all(map(names_a_mark, variable.attrs)):
        contents.besides["attributes"] = "its attributes"
    return contents


def named_arrays(results: list[Filled], rename: Callable[[str], str] = str) -> dict[str, Filled]:
    """Return each array under the name that it had, or ``data``, and its extras beside it."""
    named: dict[str, Filled] = {}
    for result in results:
        for suffix, array in ({"": result.array} | result.extras).items():
            name = rename(f"{result.source.name or 'data'}{suffix}")
            if name in named or (suffix and name in result.source.others):
                raise ValueError(f"two of its variables would be called {name!r}; rename one")
            named[name] = result._replace(array=array, limits=(), flagged=False)
            if suffix == FILLED:
                named[name] = named[name]._replace(left=np.zeros_like(result.left), raw=array)
    return named


def flag_attributes(filled: Filled) -> dict[str, Any]:
    """Return what tells a reader of the CF conventions that a variable marks the fills."""
    meanings = ["unchanged", "filled"] + ["replaced"] * (filled.replaced is not None)
    values = np.arange(len(meanings), dtype=np.int8)
    return {"flag_values": values, "flag_meanings": " ".join(meanings)}


def _same(old: Any, new: Any) -> bool:
    old, new = np.asarray(old), np.asarray(new)
    if old.dtype.kind in "biufc" and new.dtype.kind in "biufc":
        return np.array_equal(old.ravel(), new.ravel(), equal_nan=True)
    return old.dtype.kind in "OV" or text_of(old) == text_of(new)  # References do not compare.


def expect_kept(old: Mapping[str, Variable], new: Mapping[str, Variable]) -> None:
    """Raise unless a copy has each variable of its source, with its shape and attributes."""
    for name, variable in old.items():
        expect(name in new and new[name].shape == variable.shape, name)
        for key, value in variable.attrs.items():
            expect(
                key in new[name].attrs and _same(value, new[name].attrs[key]), f"{key} of {name}"
            )


def expect_values(name: str, meant: Any, back: Variable) -> None:
    """Raise unless a variable of numbers that was converted holds what was `meant`."""
    expect(meant.dtype.kind not in "biufc" or _same(meant, back.load()), name)
