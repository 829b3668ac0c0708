"""HDF5, which needs the ``grids`` extra."""

import functools
import io
import itertools
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.atomic import Check, copy_file, every
from ..._data.hints import Hints
from ..._extras import require
from ..._types import Bools
from .. import read_back
from ..contents import Contents, Filled, decoding
from .variables import (
    Variable,
    expect_kept,
    flag_attributes,
    load_variables,
    named_arrays,
    with_storage_mark,
)

# Deflate, shuffle, Fletcher32, szip, bzip2, LZF, Blosc, LZ4, bitshuffle, Zstandard and Blosc2.
_LOSSLESS = {1, 2, 3, 4, 307, 32000, 32001, 32004, 32008, 32015, 32026}
_SKIP_EVERY_FILTER = 2**32 - 1


def opened(path: Path, format: str = "HDF5") -> Any:
    """Return the file, open to read."""
    h5py = require("h5py", "grids")
    with decoding(format):
        return h5py.File(path, "r")


class _DeferredErrorFile(io.FileIO):
    """A file that keeps its first `error` for later. HDF5 crashes if it cannot close a file."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.error = self.error or error
        return size or 0


@contextmanager
def editing(path: Path) -> Iterator[Any]:
    """Yield the file, open to write. It is made if it is not there."""
    h5py, there = require("h5py", "grids"), path.exists()
    with _DeferredErrorFile(path, "r+" if there else "w+") as file:
        try:
            with h5py.File(file, "r+" if there else "w") as store:
                yield store
        finally:
            if file.error:
                raise file.error


def put(dataset: Any, raw: Any, changed: Bools) -> None:
    """Store `raw`. If a filter is lossy, only the `changed` chunks are written, unfiltered."""
    plan, there = dataset.id.get_create_plist(), require("h5py", "grids").h5z.filter_avail
    filters = [plan.get_filter(k)[0] for k in range(plan.get_nfilters())]
    if all(code in _LOSSLESS and there(code) for code in filters):
        dataset[...] = raw
        return
    sides = dataset.chunks
    for corner in itertools.product(*map(range, [0] * raw.ndim, raw.shape, sides)):
        at = tuple(slice(start, start + side) for start, side in zip(corner, sides, strict=True))
        if changed[at].any():
            chunk = np.full(sides, dataset.fillvalue, dataset.dtype)
            chunk[tuple(map(slice, raw[at].shape))] = raw[at]
            # HDF5 keeps a chunk's old list of filters unless its size changes.
            for data in (b"\0", chunk.tobytes()):
                dataset.id.write_direct_chunk(corner, data, _SKIP_EVERY_FILTER)


def nodes(store: Any) -> dict[str, Any]:
    """Return every group and dataset that the file itself holds, by name."""
    by_path: dict[str, Any] = {}
    store.visititems(by_path.__setitem__)
    # Writing to these would change other files.
    return {
        k: x
        for k, x in by_path.items()
        if not (hasattr(x, "shape") and (x.is_virtual or x.external))
    }


def names_in(path: Path) -> list[str]:
    """Return the names of a file's datasets."""
    with opened(path) as store:
        return [name for name, node in nodes(store).items() if hasattr(node, "shape")]


def _dims(dataset: Any) -> tuple[str, ...] | None:
    if dataset.is_scale:
        return (posixpath.basename(dataset.name),)
    names = [posixpath.basename(dim[0].name) if len(dim) else dim.label for dim in dataset.dims]
    return tuple(names) if all(names) else None


def _attrs(dataset: Any) -> dict[str, Any]:
    attrs = {}
    for name in dataset.attrs:
        with suppress(OSError, TypeError):  # NumPy lacks some of HDF5's types.
            attrs[name] = dataset.attrs[name]
    numeric = dataset.dtype.kind in "iuf"
    return with_storage_mark(attrs, dataset.fillvalue) if numeric else attrs


def _variables(store: Any) -> dict[str, Variable]:
    with decoding("HDF5"):
        return {
            name: Variable(
                node.shape,
                node.dtype,
                functools.partial(node.__getitem__, ()),
                _dims(node),
                _attrs(node),
            )
            for name, node in nodes(store).items()
            if getattr(node, "shape", None)
        }


def read_hdf5(path: Path, hints: Hints) -> list[Contents]:
    """Read datasets, in any group."""
    with opened(path) as store:
        return load_variables("HDF5", _variables(store), hints)


def write_hdf5(path: Path, results: list[Filled]) -> Check:
    """Write a copy of the file that the arrays came from, or else a new one."""
    source, arrays = results[0].source, named_arrays(results)
    same = read_back.arrays(read_hdf5, path, arrays)
    if source.format != "HDF5":
        with editing(path) as store:
            store.update({name: named.array for name, named in arrays.items()})
        return same
    copy_file(source.path, path)
    with editing(path) as store:
        for name, stored in arrays.items():
            if name == stored.source.name:
                put(store[name], stored.raw, stored.changed)
            else:
                store.create_dataset(name, data=stored.raw).attrs.update(flag_attributes(stored))

    def kept() -> None:
        with opened(source.path) as old, opened(path) as new:
            expect_kept(_variables(old), _variables(new))

    return every(same, kept)
