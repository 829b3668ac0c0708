"""Binary arrays: NumPy's ``.npy`` and ``.npz``, and MATLAB's ``.mat``."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import check_indices, check_shape, check_values
from .._base.labels import MODEL_HEADER
from .._base.memory import require_memory
from .contents import Contents, Hints


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a bad file into a `ValueError`."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(f"it is not a readable {kind} file ({error})") from error


def dense_contents(format: str, array: Any, **more: Any) -> Contents:
    """Return the contents for `array`, which must hold real numbers."""
    if array.dtype.kind not in "biuf":
        raise ValueError(f"it holds {array.dtype}, not real numbers")
    if not array.size or not array.ndim:
        raise ValueError(f"its array has shape {array.shape}, so there is nothing to complete")
    if np.isinf(array).any():
        cell = np.argwhere(np.isinf(array))[0].tolist()
        raise ValueError(f"cell {cell} is infinite; mark gaps with NaN")
    return Contents(format, array.shape, array=array, **more)


def _choose(variables: Mapping[str, Any], wanted: str | None) -> str:
    if wanted is not None:
        if wanted not in variables:
            raise ValueError(f"it has no variable {wanted!r}, only {', '.join(variables)}")
        return wanted
    numeric = [name for name, value in variables.items() if value.dtype.kind in "biufc"]
    arrays = [name for name in numeric if variables[name].size > 1] or numeric
    if not arrays:
        raise ValueError("it holds no array of numbers")
    if len(arrays) > 1:
        raise ValueError(f"it holds several arrays ({', '.join(arrays)}); name one as the variable")
    return arrays[0]


def is_model(path: Path) -> bool:
    """Say whether `path` starts like a saved model, even one that is cut short."""
    with path.open("rb") as file:
        start = file.read(64)
    return start.startswith(b"PK") and f"{MODEL_HEADER}.npy".encode() in start


def read_numpy(path: Path, hints: Hints) -> Contents:
    """Read one array, or the three arrays ``idx``, ``vals`` and ``shape``."""
    if is_model(path):
        raise ValueError("it is a saved model, not data; open it with load")
    require_memory(path.stat().st_size, f"reading {path}", "pass its observed entries to solve")
    with path.open("rb") as file, decoding("NumPy"):
        loaded = np.load(file, allow_pickle=False)
        if not isinstance(loaded, np.ndarray):
            loaded = {name: np.asarray(loaded[name]) for name in loaded}
    if isinstance(loaded, np.ndarray):
        return dense_contents("NumPy", loaded)
    if hints.variable is None and {"idx", "vals", "shape"} <= loaded.keys():
        shape = check_shape(loaded["shape"])
        idx = check_indices(loaded["idx"], shape)
        return Contents(
            "NumPy", shape, entries=(idx, check_values(loaded["vals"], len(idx))), base=0
        )
    name = _choose(loaded, hints.variable)
    return dense_contents("NumPy", loaded[name], name=name)


def read_matlab(path: Path, hints: Hints) -> Contents:
    """Read one dense array, or the stored entries of one sparse matrix."""
    from scipy.io import loadmat

    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise ValueError("it is in MATLAB's HDF5 format; save it again with the flag -v7")
        file.seek(0)
        with decoding("MATLAB"):
            variables = {k: v for k, v in loadmat(file).items() if not k.startswith("__")}
    name = _choose(variables, hints.variable)
    if isinstance(variables[name], np.ndarray):
        return dense_contents("MATLAB", variables[name], name=name)
    matrix = variables[name].tocoo()
    idx = np.column_stack([matrix.row, matrix.col]).astype(np.int64)
    return Contents(
        "MATLAB", matrix.shape, entries=(idx, check_values(matrix.data, len(idx))), name=name
    )


def write_npy(path: Path, array: Any, source: Contents) -> None:
    """Write the array alone."""
    with path.open("wb") as file:
        np.save(file, array)


def _named(name: str, array: Any, limits: tuple[Any, ...]) -> dict[str, Any]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), (array, *limits), strict=False))


def write_npz(path: Path, array: Any, source: Contents, *limits: Any) -> None:
    """Write the array under the name that it had, or ``data``, and its `limits` beside it."""
    # np.savez would take a variable called "file" for its own argument.
    with zipfile.ZipFile(path, "w") as zipped:
        for name, own in _named(source.name or "data", array, limits).items():
            with zipped.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, own)


def write_matlab(path: Path, array: Any, source: Contents, *limits: Any) -> None:
    """Write the array under the name that it had, or ``data``, and its `limits` beside it."""
    from scipy.io import savemat

    name = source.name if source.name and source.name[0].isalpha() else "data"
    with path.open("wb") as file:
        savemat(file, _named(name, array, limits))
