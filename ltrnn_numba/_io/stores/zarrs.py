"""Zarr, which needs the ``grids`` extra."""

import functools
import os
import posixpath
import shutil
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ..._extras import require
from ..contents import Contents, Filled, Hints, decoding
from . import labelled
from .variables import Variable, load_variables, repacked

_MARKERS = ("zarr.json", ".zgroup", ".zarray")
# The name of an array that is the whole store.
_ROOT = "data"


def is_store(path: Path) -> bool:
    """Say whether `path` is the folder of a Zarr group or array."""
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
    return load_variables("Zarr", variables_in(path), hints.variable)


def arrays_in(path: Path, mode: str) -> dict[str, Any]:
    """Return each array of a store, by its name, not yet read."""
    return dict(_arrays(require("zarr", "grids").open(os.fspath(path.absolute()), mode=mode)))


def variables_in(path: Path) -> dict[str, Variable]:
    """Describe each array of a store."""
    zarr = require("zarr", "grids")
    if not is_store(path):
        raise ValueError(
            "it is not a Zarr store: a folder with zarr.json, .zgroup or .zarray in it"
        )
    with decoding("Zarr"):
        root = zarr.open(os.fspath(path.absolute()), mode="r")
        arrays = dict(_arrays(root))
        # Only xarray knows where it put the mark for a gap.
        named = not hasattr(root, "shape") and all(_dims(x) for x in arrays.values() if x.shape)
        groups = labelled.raw_groups(path, "zarr") if named else {}
        attrs = {
            posixpath.join(group, str(name)).lstrip("/"): own.attrs
            for group, dataset in groups.items()
            for name, own in dataset.variables.items()
        }
        return {
            name: Variable(
                own.shape,
                own.dtype,
                functools.partial(own.__getitem__, ...),
                _dims(own),
                attrs.get(name) or dict(own.attrs),
            )
            for name, own in arrays.items()
        }


def copy_store(source: Path, path: Path, emptied: Iterable[str] = ()) -> None:
    """Copy a store to `path`, but for the chunks of the arrays that are `emptied`."""
    bare = {source / name if (source / name).is_dir() else source for name in emptied}
    for folder, inner, names in os.walk(source):  # Unlike copytree, it leaves the copy writable.
        (target := path / Path(folder).relative_to(source)).mkdir()
        if Path(folder) in bare:
            inner[:], names = [], [name for name in names if name in (*_MARKERS, ".zattrs")]
        for name in names:
            shutil.copyfile(Path(folder, name), target / name)


def write_zarr(path: Path, results: list[Filled]) -> None:
    """Write a copy of the store that the arrays came from, or else a new one."""
    source = results[0].source
    if source.format != "Zarr":
        write_groups(path, labelled.datasets(results))
        return
    copy_store(source.path, path)
    arrays = arrays_in(path, "r+")
    for own in results:
        arrays[str(own.source.name)][...] = repacked(own)


def write_groups(path: Path, groups: dict[str, Any], **options: Any) -> list[Any]:
    """Write a dataset to each group of a new store, and return what xarray does."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*Zarr (format 3|V3) specification")
        return [
            dataset.to_zarr(path, mode="a", group=group.strip("/") or None, **options)
            for group, dataset in groups.items()
        ]
