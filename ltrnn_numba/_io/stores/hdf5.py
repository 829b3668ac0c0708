"""HDF5, which needs the ``grids`` extra."""

import functools
import posixpath
import shutil
from pathlib import Path
from typing import Any

from ..._extras import require
from ..contents import Contents, Filled, Hints, decoding
from .variables import Variable, load_variables, named_arrays, repacked


def opened(path: Path, kind: str = "HDF5", mode: str = "r") -> Any:
    """Return the open file."""
    h5py = require("h5py", "grids")
    with decoding(kind):
        return h5py.File(path, mode)


def nodes(store: Any) -> dict[str, Any]:
    """Return every group and dataset that the file itself holds, by name."""
    found: dict[str, Any] = {}
    store.visititems(found.__setitem__)
    # Writing to these would change other files.
    return {
        k: x for k, x in found.items() if not (hasattr(x, "shape") and (x.is_virtual or x.external))
    }


def _dims(dataset: Any) -> tuple[str, ...] | None:
    if dataset.is_scale:
        return (posixpath.basename(dataset.name),)
    names = [posixpath.basename(dim[0].name) if len(dim) else dim.label for dim in dataset.dims]
    return tuple(names) if all(names) else None


def read_hdf5(path: Path, hints: Hints) -> list[Contents]:
    """Read datasets, in any group."""
    with opened(path) as store:
        with decoding("HDF5"):
            variables = {
                name: Variable(
                    own.shape,
                    own.dtype,
                    functools.partial(own.__getitem__, ()),
                    _dims(own),
                    own.attrs,
                )
                for name, own in nodes(store).items()
                if getattr(own, "shape", None)
            }
        return load_variables("HDF5", variables, hints.variable)


def write_hdf5(path: Path, results: list[Filled]) -> None:
    """Write a copy of the file that the arrays came from, or else a new one."""
    source = results[0].source
    if source.format == "HDF5":
        shutil.copyfile(source.path, path)
        arrays = {str(own.source.name): repacked(own) for own in results}
        with opened(path, mode="r+") as store:
            for name, array in arrays.items():
                store[name][...] = array
    else:
        with opened(path, mode="w") as store:
            store.update(named_arrays(results))
