"""NumPy's ``.npy`` and ``.npz``."""

import functools
import shutil
import zipfile
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import numpy as np

from ..._base.arrays import claimed_by
from ..._base.atomic import Check, every, expect
from ..._base.checks import check_indices, check_shape, check_values
from ..._base.labels import MODEL_HEADER
from ..._data.hints import Hints
from .. import read_back
from ..contents import Contents, Filled, decoding, dense_contents, require_room
from . import sparse
from .variables import Variable, load_variables, named_arrays


def is_model(path: Path) -> bool:
    """Return whether `path` starts like a saved model, even one that is cut short."""
    if path.is_dir():
        return False
    with path.open("rb") as file:
        start = file.read(64)
    return start.startswith(b"PK") and f"{MODEL_HEADER}.npy".encode() in start


def load_array(file: IO[bytes]) -> Any:
    """Read one array, if there is room for it."""
    with decoding("NumPy"):
        shape, dtype = claimed_by(file)
    require_room(shape, dtype.itemsize)
    file.seek(0)
    with decoding("NumPy"):
        return np.lib.format.read_array(file, allow_pickle=False)


def _member(zipped: zipfile.ZipFile, name: str) -> Any:
    with zipped.open(name) as file:
        return load_array(file)


def read_numpy(path: Path, hints: Hints) -> list[Contents]:
    """Read arrays, the three arrays ``idx``, ``vals`` and ``shape``, or a sparse array."""
    if is_model(path):
        raise ValueError("it is a saved model, not data; open it with load")
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            file.seek(0)
            return [dense_contents("NumPy", load_array(file))]
        variables = {}
        with decoding("NumPy"):
            zipped = zipfile.ZipFile(file)
            for name in (member for member in zipped.namelist() if member.endswith(".npy")):
                with zipped.open(name) as member:
                    load = functools.partial(_member, zipped, name)
                    variables[name.removesuffix(".npy")] = Variable(*claimed_by(member), load)
        if hints.variable is None and {"idx", "vals", "shape"} <= variables.keys():
            shape = check_shape(variables["shape"].load())
            idx = check_indices(variables["idx"].load(), shape)
            entries = idx, check_values(variables["vals"].load(), len(idx))
            others = [name for name in variables if name not in ("idx", "vals", "shape")]
            return [Contents("NumPy", shape, entries=entries, base=0, others=others)]
        if hints.variable is None and sparse.is_sparse(variables):
            return [sparse.read_sparse(variables)]
        return load_variables("NumPy", variables, hints)


def names_in(path: Path) -> list[str]:
    """Return the names of the members of an ``.npz`` file."""
    with decoding("NumPy"), zipfile.ZipFile(path) as zipped:
        return [name.removesuffix(".npy") for name in zipped.namelist()]


def save_array(file: IO[bytes], array: Any) -> None:
    """Write one array through `file`. NumPy's own way with real files loses a full disk's error."""
    np.lib.format.write_array(
        SimpleNamespace(write=file.write), np.asanyarray(array), allow_pickle=False
    )  # type: ignore[arg-type]


def write_npy(path: Path, filled: Filled) -> Check:
    """Write the array alone."""
    with path.open("wb") as file:
        save_array(file, filled.array)
    return read_back.arrays(read_numpy, path, {None: filled})


def keeps_members(path: Path, source: Contents) -> bool:
    """Return whether an ``.npz`` file keeps all that `source` had."""
    plain = source.format == "NumPy" and bool(source.name or not source.others)
    return plain or source.format == sparse.FORMAT


def write_npz(path: Path, results: list[Filled]) -> Check:
    """Write the arrays, and any others of the ``.npz`` file that they came from."""
    source, named = results[0].source, named_arrays(results)
    arrays = {name: stored.array for name, stored in named.items()}
    same, kept = read_back.arrays(read_numpy, path, named), {}
    if source.format == sparse.FORMAT:
        arrays = sparse.members(results[0])
        same = read_back.arrays(read_numpy, path, {None: results[0]})
    # np.savez would take a variable called "file" for its own argument.
    with zipfile.ZipFile(path, "w") as new:
        if source.format == "NumPy" and source.name:
            with zipfile.ZipFile(source.path) as old:
                new.compression = old.infolist()[0].compress_type
                for name in old.namelist():
                    with new.open(name, "w", force_zip64=True) as file, old.open(name) as member:
                        if name.removesuffix(".npy") in arrays:
                            save_array(file, arrays.pop(name.removesuffix(".npy")))
                        else:
                            shutil.copyfileobj(member, file)
                            kept[name] = old.getinfo(name).CRC
        for name, member_array in arrays.items():
            with new.open(f"{name}.npy", "w", force_zip64=True) as file:
                save_array(file, member_array)

    def whole() -> None:
        with zipfile.ZipFile(path) as back:
            expect(back.testzip() is None, "it")
            expect(kept == {name: back.getinfo(name).CRC for name in kept}, "another variable")

    return every(whole, same)
