"""NumPy's ``.npy`` and ``.npz``."""

import functools
import shutil
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._base.checks import check_indices, check_shape, check_values
from ..._base.labels import MODEL_HEADER
from ..contents import Contents, Filled, Hints, decoding, dense_contents, require_room
from .variables import Variable, load_variables, named_arrays


def is_model(path: Path) -> bool:
    """Say whether `path` starts like a saved model, even one that is cut short."""
    if path.is_dir():
        return False
    with path.open("rb") as file:
        start = file.read(64)
    return start.startswith(b"PK") and f"{MODEL_HEADER}.npy".encode() in start


def _claimed(file: IO[bytes]) -> tuple[tuple[int, ...], Any]:
    """Return the shape and the dtype in an array's header."""
    npy = np.lib.format
    header = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    return shape, dtype


def load_array(file: IO[bytes]) -> Any:
    """Read one array, if there is room for it."""
    with decoding("NumPy"):
        shape, dtype = _claimed(file)
    require_room(shape, dtype.itemsize)
    file.seek(0)
    with decoding("NumPy"):
        return np.lib.format.read_array(file, allow_pickle=False)


def _member(zipped: zipfile.ZipFile, name: str) -> Any:
    with zipped.open(name) as file:
        return load_array(file)


def read_numpy(path: Path, hints: Hints) -> list[Contents]:
    """Read arrays, or the three arrays ``idx``, ``vals`` and ``shape``."""
    if is_model(path):
        raise ValueError("it is a saved model, not data; open it with load")
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            file.seek(0)
            return [dense_contents("NumPy", load_array(file))]
        variables = {}
        with decoding("NumPy"):
            zipped = zipfile.ZipFile(file)
            for name in (own for own in zipped.namelist() if own.endswith(".npy")):
                with zipped.open(name) as member:
                    load = functools.partial(_member, zipped, name)
                    variables[name.removesuffix(".npy")] = Variable(*_claimed(member), load)
        if hints.variable is None and {"idx", "vals", "shape"} <= variables.keys():
            shape = check_shape(variables["shape"].load())
            idx = check_indices(variables["idx"].load(), shape)
            entries = idx, check_values(variables["vals"].load(), len(idx))
            return [Contents("NumPy", shape, entries=entries, base=0)]
        return load_variables("NumPy", variables, hints.variable)


def write_npy(path: Path, filled: Filled) -> None:
    """Write the array alone."""
    with path.open("wb") as file:
        np.save(file, filled.array)


def write_npz(path: Path, results: list[Filled]) -> None:
    """Write the arrays, and any others of the ``.npz`` file that they came from."""
    source, arrays = results[0].source, named_arrays(results)
    # np.savez would take a variable called "file" for its own argument.
    with zipfile.ZipFile(path, "w") as new:
        if source.format == "NumPy" and source.name:
            with zipfile.ZipFile(source.path) as old:
                new.compression = old.infolist()[0].compress_type
                for name in old.namelist():
                    with new.open(name, "w", force_zip64=True) as file, old.open(name) as kept:
                        if name.removesuffix(".npy") in arrays:
                            np.save(file, arrays.pop(name.removesuffix(".npy")))
                        else:
                            shutil.copyfileobj(kept, file)
        for name, own in arrays.items():
            with new.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, own)
