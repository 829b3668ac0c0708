"""MATLAB's ``.mat``. Version 7.3 is HDF5, and needs the ``grids`` extra."""

import functools
import io
import math
import re
import shutil
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.memory import require_memory
from ..._types import Shape
from ..contents import Contents, Filled, Hints, decoding
from . import hdf5
from .variables import Variable, load_variables, named_arrays

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_DTYPES = {"double": "f8", "single": "f4", "logical": "u1", "sparse": "f8"}
_DTYPES |= dict(zip(_INTEGERS, _INTEGERS, strict=True))
_HEADER_BYTES = 128


def _load(path: Path, name: str, dtype: Any) -> Any:
    from scipy.io import loadmat

    with path.open("rb") as file:
        array = loadmat(file, variable_names=[name], spmatrix=False)[name]
    # MATLAB stores whole doubles in the smallest integers that hold them.
    return array if array.dtype.kind == "c" else array.astype(dtype, copy=False)


def read_matlab(path: Path, hints: Hints) -> list[Contents]:
    """Read dense arrays, and the stored entries of sparse matrices."""
    from scipy.io import whosmat

    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            with hdf5.opened(path, "MATLAB") as store:
                with decoding("MATLAB"):
                    variables = _variables_in_hdf5(store)
                return load_variables("MATLAB 7.3", variables, hints.variable)
        file.seek(0)
        with decoding("MATLAB"):
            listed = whosmat(file)
    variables = {
        name: Variable(
            shape, dtype, functools.partial(_load, path, name, dtype), sparse=kind == "sparse"
        )
        for name, shape, kind in listed
        for dtype in [np.dtype(_DTYPES.get(kind, object))]
    }
    return load_variables("MATLAB", variables, hints.variable)


def _sparse(group: Any) -> Any:
    from scipy.sparse import csc_array

    shape = int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1
    size = sum(group[name].size for name in group)
    require_memory(24 * size, "its sparse matrix", "take a part of it")
    return csc_array((group["data"][()], group["ir"][()], group["jc"][()]), shape)


def _variables_in_hdf5(store: Any) -> dict[str, Variable]:
    variables = {}
    for name, node in hdf5.nodes(store).items():
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
        if name.startswith("#") or kind not in _DTYPES or node.attrs.get("MATLAB_empty"):
            continue
        if "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            load = functools.partial(_sparse, node)
            variables[name] = Variable(shape, np.dtype(float), load, sparse=True)
        else:  # HDF5 is row-major, so the axes are stored in reverse.
            variables[name] = Variable(node.shape[::-1], node.dtype, lambda own=node: own[()].T)  # type: ignore[misc]
    return variables


def check_matlab(shape: Shape, source: Contents) -> None:
    """Raise unless an array of `shape` can be written."""
    if 8 * math.prod(shape) >= 2**32 and source.format != "MATLAB 7.3":
        raise ValueError("a .mat variable is limited to 4 GB; write .npy instead")


def write_matlab(path: Path, results: list[Filled]) -> None:
    """Write the arrays, and any others of the ``.mat`` file that they came from."""
    from scipy.io import loadmat, savemat
    from scipy.io.matlab import matfile_version, varmats_from_mat

    source, arrays = results[0].source, named_arrays(results)
    if source.format == "MATLAB 7.3":
        _patch_hdf5(path, source.path, arrays)
        return
    arrays = {re.sub(r"\W", "_", re.sub("^(?![A-Za-z])", "x", k)): x for k, x in arrays.items()}
    others: list[bytes] = []
    if source.format == "MATLAB":
        with source.path.open("rb") as file:
            native = file.read(_HEADER_BYTES).endswith(
                b"IM" if sys.byteorder == "little" else b"MI"
            )
            if native and matfile_version(file)[0]:
                # As bytes, since SciPy cannot write every class that it can read.
                parts = ((name, own.getvalue()) for name, own in varmats_from_mat(file))
                others = [own[_HEADER_BYTES:] for name, own in parts if name not in arrays]
            else:
                old = loadmat(file, spmatrix=False)
                arrays = {k: x for k, x in old.items() if not k.startswith("__")} | arrays
    savemat(made := io.BytesIO(), arrays)
    with path.open("wb") as file:
        file.writelines([made.getbuffer(), *others])


def _patch_hdf5(path: Path, source: Path, arrays: dict[str, Any]) -> None:
    shutil.copyfile(source, path)
    classes = {
        np.dtype(code): kind for kind, code in _DTYPES.items() if kind not in ("logical", "sparse")
    }
    with hdf5.opened(path, "MATLAB", "r+") as store:
        for name, array in arrays.items():
            if getattr(store.get(name), "shape", None) == array.T.shape:
                store[name][...] = array.T
                continue
            store.pop(name, None)
            store[name] = array.T
            store[name].attrs["MATLAB_class"] = np.bytes_(classes[array.dtype.newbyteorder("=")])
