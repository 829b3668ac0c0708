"""The sparse arrays that SciPy and pydata's sparse save as ``.npz``."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.checks import as_double, check_indices, check_shape
from ..._base.memory import require_memory
from ..._base.packing import text_of
from ..._types import Ints, Shape
from ..contents import Contents, Filled, decoding, sparse_contents
from .variables import Variable

FORMAT = "sparse array"
_LAYOUTS = ({"row", "col"}, {"coords"}, {"indices", "indptr"}, {"offsets"})
# The members, their copies as 64-bit numbers, and a checked copy of each index.
_BYTES_PER_NUMBER = 24


def is_sparse(variables: Mapping[str, Variable]) -> bool:
    """Return whether the members of an ``.npz`` file are those of one sparse array."""
    names = variables.keys()
    marked = {"data", "shape"} <= names and bool({"format", "fill_value"} & names)
    return marked and any(layout <= names for layout in _LAYOUTS)


def read_sparse(variables: Mapping[str, Variable]) -> Contents:
    """Return the stored entries. The cells that are not stored are gaps."""
    shape = check_shape(variables["shape"].load())
    count = math.prod(variables["data"].shape)
    size = _BYTES_PER_NUMBER * count * (len(shape) + 1)
    require_memory(size, f"a list of {count:,} entries", "take a part of it")
    with decoding("sparse"):
        # For one axis, some versions save this as a pickle of None.
        held = {
            name: variable.load()
            for name, variable in variables.items()
            if variable.dtype != object
        }
        small = {k: x for k, x in held.items() if k in ("format", "fill_value", "_is_array")}
        if "fill_value" not in held:
            return sparse_contents(FORMAT, _of_scipy(held, shape), header=small, base=0)
        idx = check_indices(_of_pydata(held, shape), shape)
    if held["data"].dtype.kind not in "biufc" or held["data"].shape != (len(idx),):
        raise ValueError("it does not hold one number for each of its cells")
    entries = idx, as_double(held["data"]).copy()
    contents = Contents(FORMAT, shape, entries=entries, header=small, base=0)
    if (blank := held["fill_value"].item()) == blank != 0:
        contents.notes.append(f"the cells that it does not store are read as gaps, not as {blank}")
    return contents


def _of_scipy(held: dict[str, Any], shape: Shape) -> Any:
    from scipy import sparse

    format = text_of(held["format"])
    if format == "coo":
        cells = held["coords"] if "coords" in held else (held["row"], held["col"])
        return sparse.coo_array((held["data"], tuple(cells)), shape)
    places = ("offsets",) if format == "dia" else ("indices", "indptr")
    array_class = {
        format: getattr(sparse, f"{format}_array") for format in ("csr", "csc", "bsr", "dia")
    }[format]
    return array_class((held["data"], *(held[name] for name in places)), shape)


def _of_pydata(held: dict[str, Any], shape: Shape) -> Ints:
    """Return the cells of a COO array, or of a GCXS one: CSR with some axes as its rows."""
    if "coords" in held or len(shape) == 1:
        return held["coords"].T if "coords" in held else held["indices"][:, None]
    first = held["compressed_axes"].tolist()
    rest = [axis for axis in range(len(shape)) if axis not in first]
    counts = np.diff(held["indptr"].astype(np.int64))
    if counts.sum() != len(held["indices"]) or counts.min() < 0:
        raise ValueError("its indptr does not fit its indices")
    idx = np.empty((len(held["indices"]), len(shape)), np.int64)
    for axes, flat in ((first, np.repeat(np.arange(len(counts)), counts)), (rest, held["indices"])):
        idx[:, axes] = np.column_stack(np.unravel_index(flat, [shape[axis] for axis in axes]))
    return idx


def members(filled: Filled) -> dict[str, Any]:
    """Return the members that list every cell of `filled`, for the library of its source."""
    held, listed = dict(filled.source.header), ~filled.left
    format = text_of(held.get("format", "coo"))
    oriented = np.transpose if format == "csc" and "fill_value" not in held else np.asarray
    cells = np.nonzero(oriented(listed))
    for suffix, values in ({"": filled.array} | filled.extras).items():
        held[f"data{suffix}"] = oriented(values)[cells]
    if "fill_value" in held:
        held |= {"format": "coo", "coords": cells, "fill_value": held["fill_value"] * 1.0}
    elif format == "coo":
        held |= (
            dict(zip(("row", "col"), cells, strict=True)) if len(cells) == 2 else {"coords": cells}
        )
    else:
        starts = np.append(0, np.cumsum(oriented(listed).sum(axis=-1)))
        held |= {
            "format": b"csc" if format == "csc" else b"csr",
            "indices": cells[-1],
            "indptr": starts,
        }
    return held | {"shape": listed.shape}
