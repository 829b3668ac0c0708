"""Zarr, which needs the ``grids`` extra."""

import base64
import functools
import json
import os
import posixpath
import re
import struct
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.atomic import Check, copy_file, every
from ..._base.memory import addresses_are_capped
from ..._data.hints import Hints
from ..._extras import require
from .. import read_back
from ..contents import Contents, Filled, decoding
from . import labelled
from .variables import (
    Variable,
    expect_kept,
    flag_attributes,
    load_variables,
    named_arrays,
    with_storage_mark,
)

_MARKERS = ("zarr.json", ".zgroup", ".zarray")
# The name of an array that is the whole store.
_ROOT = "data"
_LOSSY = (
    "AsType",
    "BitRound",
    "Delta",
    "FixedScaleOffset",
    "JPEG",
    "LERC",
    "Quantize",
    "SZ3",
    "ZFP",
)


def is_store(path: Path) -> bool:
    """Return whether `path` is the folder of a Zarr group or array."""
    return any((path / name).is_file() for name in _MARKERS)


def _arrays(node: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if hasattr(node, "shape"):
        yield name or _ROOT, node
        return
    for inner in sorted(node):
        yield from _arrays(node[inner], posixpath.join(name, inner))


def _dims(array: Any) -> tuple[str, ...] | None:
    names = getattr(getattr(array, "metadata", None), "dimension_names", None)
    names = names or array.attrs.get("_ARRAY_DIMENSIONS")
    return tuple(names) if names and all(names) else None


def read_zarr(path: Path, hints: Hints) -> list[Contents]:
    """Read arrays, in any group."""
    variables = variables_in(path)
    arrays = load_variables("Zarr", variables, hints)
    grouped = (path / ".zgroup").exists() or (_ROOT not in variables or (path / _ROOT).is_dir())
    for contents in arrays:
        contents.header = grouped and all(
            variable.dims for variable in variables.values() if variable.shape
        )
    return arrays


def arrays_in(path: Path, mode: str) -> dict[str, Any]:
    """Return each array of a store, by its name, not yet read."""
    zarr = require("zarr", "grids")
    if addresses_are_capped() and hasattr(zarr, "config"):  # Each thread sets 72 MB aside.
        zarr.config.set({"threading.max_workers": 1, "async.concurrency": 1})
    return dict(_arrays(zarr.open(os.fspath(path.absolute()), mode=mode)))


def _attrs(array: Any) -> dict[str, Any]:
    """Return an array's attributes, with its mark for a gap wherever xarray or Zarr keep that."""
    attrs = dict(array.attrs)
    if attrs.pop("_ARRAY_DIMENSIONS", None) is not None and array.fill_value is not None:
        if getattr(getattr(array, "metadata", None), "zarr_format", 2) == 2:
            attrs.setdefault("_FillValue", array.fill_value)
    if array.dtype.kind == "f" and isinstance(mark := attrs.get("_FillValue"), str):
        with suppress(ValueError, struct.error):  # It may be a number in plain text.
            (attrs["_FillValue"],) = struct.unpack("<d", base64.b64decode(mark, validate=True))
    return with_storage_mark(attrs, array.fill_value)


def variables_in(path: Path) -> dict[str, Variable]:
    """Describe each array of a store."""
    require("zarr", "grids")
    if not is_store(path):
        raise ValueError(
            "it is not a Zarr store: a folder with zarr.json, .zgroup or .zarray in it"
        )
    with decoding("Zarr"):
        return {
            name: Variable(
                array.shape,
                array.dtype,
                functools.partial(array.__getitem__, ...),
                _dims(array),
                _attrs(array),
            )
            for name, array in arrays_in(path, "r").items()
        }


def names_in(path: Path) -> list[str]:
    """Return the names of a store's arrays, and of any other files that were put beside them."""
    files = (x.name for x in path.iterdir() if x.is_file() and not x.name.startswith("."))
    arrays = [*variables_in(path)]
    return arrays + [x for x in files if x not in _MARKERS and not re.fullmatch(r"c?[\d.]+", x)]


def why_lossy(array: Any) -> str:
    """Return which of an array's codecs may change its values, in words; or ""."""
    codecs = [*(array.filters or ()), getattr(array, "serializer", None)]
    codecs += getattr(array, "compressors", None) or [getattr(array, "_compressor", None)]
    names = {
        codec.lower() for codec in _LOSSY if any(codec.lower() in repr(x).lower() for x in codecs)
    }
    return f"its codec, {' and '.join(sorted(names))}, rounds them" if names else ""


def copy_store(source: Path, path: Path, emptied: Iterable[str] = ()) -> None:
    """Copy a store to `path`, but for the chunks of the arrays that are `emptied`."""
    bare = {source / name if (source / name).is_dir() else source for name in emptied}
    # Unlike copytree, this leaves the copy writable.
    for folder, inner, names in os.walk(source, followlinks=True):
        (target := path / Path(folder).relative_to(source)).mkdir()
        if Path(folder) in bare:
            inner[:], names = [], [name for name in names if name in (*_MARKERS, ".zattrs")]
        for name in names:
            copy_file(Path(folder, name), target / name)


def write_zarr(path: Path, results: list[Filled]) -> Check:
    """Write a copy of the store that the arrays came from, or else a new one."""
    source = results[0].source
    if source.format != "Zarr":
        groups, named = labelled.datasets(results)
        write_groups(path, groups)
        same = read_back.arrays(read_zarr, path, named)
        return every(same, lambda: labelled.expect_converted(groups, variables_in(path)))
    copy_store(source.path, path)
    arrays, checks = arrays_in(path, "r+"), []
    for name, stored in named_arrays(results).items():
        if name != stored.source.name:
            arrays[name] = _for_flags(path, name, arrays[str(stored.source.name)], stored)
        arrays[name][...] = stored.raw
        checks.append(read_back.arrays(read_zarr, path, {name: stored}, why_lossy(arrays[name])))
    return every(*checks, lambda: expect_kept(variables_in(source.path), variables_in(path)))


def _for_flags(path: Path, name: str, like: Any, filled: Filled) -> Any:
    """Add an array for the flags of the one that it is `like`."""
    zarr, version = require("zarr", "grids"), getattr(like, "metadata", None)
    if not like.path:
        raise ValueError("a store that is one array has no place for flags; write .nc or .npz")
    attrs = {key: np.asarray(value).tolist() for key, value in flag_attributes(filled).items()}
    attrs |= {key: value for key, value in like.attrs.items() if key == "_ARRAY_DIMENSIONS"}
    options: dict[str, Any] = {"fill_value": None}
    if version is not None:
        options["zarr_format"] = version.zarr_format
        options |= {"dimension_names": _dims(like)} if version.zarr_format > 2 else {}
    place = os.fspath((path / name).absolute())
    made = zarr.open_array(
        place, mode="w", shape=like.shape, chunks=like.chunks, dtype="i1", **options
    )
    made.attrs.update(attrs)
    listing = path / "zarr.json"
    if (path / ".zmetadata").exists() or (
        listing.exists() and json.loads(listing.read_bytes()).get("consolidated_metadata")
    ):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).*Zarr (format 3|V3) specification")
            zarr.consolidate_metadata(os.fspath(path.absolute()))
    return made


def write_groups(path: Path, groups: dict[str, Any], **options: Any) -> list[Any]:
    """Write a dataset to each group of a new store, and return what xarray does."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*Zarr (format 3|V3) specification")
        return [
            dataset.to_zarr(path, mode="a", group=group.strip("/") or None, **options)
            for group, dataset in groups.items()
        ]
