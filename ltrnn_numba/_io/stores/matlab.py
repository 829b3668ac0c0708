"""MATLAB's ``.mat``. Version 7.3 is HDF5, and needs the ``grids`` extra."""

import functools
import io
import math
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.atomic import Check, copy_file, every, expect, write_bytes
from ..._base.memory import require_memory
from ..._data.hints import Hints
from .. import read_back
from ..contents import Contents, Filled, decoding
from . import hdf5
from .variables import Variable, load_variables, named_arrays

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_DTYPES = {"double": "f8", "single": "f4", "logical": "u1", "sparse": "f8"}
_DTYPES |= dict(zip(_INTEGERS, _INTEGERS, strict=True))
_HEADER_BYTES = 128
# Objects, such as tables and strings, keep their data in a variable with no name. The header says
# at which byte that starts.
_OBJECTS_AT = np.s_[116:124]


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
                return load_variables("MATLAB 7.3", variables, hints)
        file.seek(0)
        with decoding("MATLAB"):
            listed = whosmat(file)
    variables = {
        name: Variable(
            shape,
            dtype,
            functools.partial(_load, path, name, dtype),
            sparse=matlab_class == "sparse",
        )
        for name, shape, matlab_class in listed
        if not name.startswith("__")
        for dtype in [np.dtype(_DTYPES.get(matlab_class, object))]
    }
    return load_variables("MATLAB", variables, hints)


def names_in(path: Path) -> list[str]:
    """Return the names of a file's variables."""
    from scipy.io import whosmat

    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            with hdf5.opened(path, "MATLAB") as store:
                return [name for name in store if not name.startswith("#")]
        file.seek(0)
        with decoding("MATLAB"):
            return [name for name, *_ in whosmat(file) if not name.startswith("__")]


def _as_numpy(stored: np.dtype) -> np.dtype:
    """Return the complex type for MATLAB's pair of floats, and any other type as it is."""
    is_pair = stored.names == ("real", "imag") and stored["real"].kind == "f"
    return np.dtype(f"{stored['real'].str[0]}c{stored.itemsize}") if is_pair else stored


def _as_stored(array: Any) -> Any:
    """Return `array` with its axes reversed, and any complex numbers as pairs."""
    part = array.real.dtype
    pairs = np.dtype([("real", part), ("imag", part)])
    return np.ascontiguousarray(array.T).view(pairs) if np.iscomplexobj(array) else array.T


def _sparse(group: Any) -> Any:
    from scipy.sparse import csc_array

    shape = int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1
    size = sum(group[name].size for name in group)
    require_memory(24 * size, "its sparse matrix", "take a part of it")
    values = group["data"][()].view(_as_numpy(group["data"].dtype))
    return csc_array((values, group["ir"][()], group["jc"][()]), shape)


def _variables_in_hdf5(store: Any) -> dict[str, Variable]:
    variables = {}
    for name, node in hdf5.nodes(store).items():
        matlab_class = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
        if name.startswith("#") or matlab_class not in _DTYPES or node.attrs.get("MATLAB_empty"):
            continue
        if "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            load = functools.partial(_sparse, node)
            variables[name] = Variable(shape, np.dtype(float), load, sparse=True)
        else:  # HDF5 is row-major, so the axes are stored in reverse.
            dtype = _as_numpy(node.dtype)
            load = functools.partial(lambda x, dtype: x[()].view(dtype).T, node, dtype)
            variables[name] = Variable(node.shape[::-1], dtype, load)
    return variables


def check_matlab(path: Path, source: Contents, extras: int) -> None:
    """Raise unless `source` can be written."""
    if 8 * math.prod(source.shape) >= 2**32 and source.format != "MATLAB 7.3":
        raise ValueError("a .mat variable is limited to 4 GB; write .npy instead")
    if source.format != "MATLAB 7.3":  # It is made in memory.
        size = 8 * math.prod(source.shape) * (1 + extras) + source.path.stat().st_size
        require_memory(4 * size, f"writing {path}", "write .npy instead")


def _legal(name: str) -> str:
    return re.sub(r"\W", "_", re.sub("^(?![A-Za-z])", "x", name), flags=re.ASCII)


def _saved(arrays: dict[str, Any]) -> bytes:
    from scipy.io import savemat

    savemat(made := io.BytesIO(), arrays, long_field_names=True)
    return made.getvalue()


def _with_others(source: Path, arrays: dict[str, Any]) -> bytes:
    """Return the file `source` with `arrays` in it."""
    from scipy.io import loadmat
    from scipy.io.matlab import matfile_version, varmats_from_mat

    with source.open("rb") as file:
        header = bytearray(file.read(_HEADER_BYTES))
        native = header.endswith(b"IM" if sys.byteorder == "little" else b"MI")
        if not (native and matfile_version(file)[0]):
            old = loadmat(file, spmatrix=False)
            return _saved({k: x for k, x in old.items() if not k.startswith("__")} | arrays)
        # As bytes, since SciPy cannot write every class that it can read.
        parts = [
            (name, stream.getbuffer()[_HEADER_BYTES:]) for name, stream in varmats_from_mat(file)
        ]
    body = [stream for name, stream in parts if name and name not in arrays]
    body.insert(0, memoryview(_saved(arrays))[_HEADER_BYTES:])
    if objects := [stream for name, stream in parts if not name]:
        header[_OBJECTS_AT] = (_HEADER_BYTES + sum(map(len, body))).to_bytes(8, sys.byteorder)
    return b"".join([header, *body, *objects])


def write_matlab(path: Path, results: list[Filled]) -> Check:
    """Write the arrays, and any others of the ``.mat`` file that they came from."""
    source = results[0].source
    native = source.format.startswith("MATLAB")
    named = named_arrays(results, str if native else _legal)
    same = read_back.arrays(read_matlab, path, named)
    if source.format == "MATLAB 7.3":
        return every(_patch_hdf5(path, source.path, named), same)
    arrays = {name: stored.array for name, stored in named.items()}
    data = _with_others(source.path, arrays) if native else _saved(arrays)
    return every(write_bytes(path, data), same)


def _patch_hdf5(path: Path, source: Path, named: dict[str, Filled]) -> Check:
    copy_file(source, path)
    classes = {
        np.dtype(code): matlab_class
        for matlab_class, code in _DTYPES.items()
        if matlab_class not in ("logical", "sparse")
    }
    with hdf5.editing(path) as store:
        names = {*hdf5.nodes(store)}
        for name, stored in named.items():
            if getattr(store.get(name), "shape", None) == stored.array.T.shape:
                hdf5.put(store[name], _as_stored(stored.array), (stored.changed | stored.left).T)
                continue
            names = {key for key in names if not key.startswith(f"{name}/")}
            store.pop(name, None)
            store[name] = _as_stored(stored.array)
            matlab_class = classes[stored.array.real.dtype.newbyteorder("=")]
            store[name].attrs["MATLAB_class"] = np.bytes_(matlab_class)

    def kept() -> None:
        with hdf5.opened(path, "MATLAB") as back:
            expect(names <= hdf5.nodes(back).keys(), "another variable")

    return kept
