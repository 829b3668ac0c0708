"""The caller's entries as checked partitions on the workers, and how to cut them into ranges."""

import math
import operator
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np

from .._base.checks import as_numbers, check_indices, check_values, check_weights
from .._ring.entries import Entries
from .._selection.complex_values import AsReal
from .._task.request import Request
from .._types import Floats, Ints, Shape
from ._cluster import gather, returning_errors

Partition = tuple[Ints, Floats]
"""Cells, (n, N), and their values, (n,); or their values and weights, (n, 2)."""
# Each partition reports this many quantiles of its cells' sort keys. A key covers axes with up to
# this many cells.
_SKETCH, _PLACES = 256, 2**24


def _as_array(data: Any, name: str) -> Any:
    if hasattr(data, "to_dask_array"):
        return data.to_dask_array()
    data = data.data if hasattr(data, "dims") else data
    return data if isinstance(data, da.Array) else da.from_array(as_numbers(data, name))


def _computed_together(columns: list[Any]) -> list[Any]:
    """Return the columns of a Dask frame as selections from one frame that is computed once.

    Dask optimises each collection by itself, and a shuffle keeps no order of rows. So columns that
    are computed apart need not have their rows in the same order.
    """
    lazy = [k for k, column in enumerate(columns) if hasattr(column, "to_dask_array")]
    if len(lazy) < 2 or len({columns[k].npartitions for k in lazy}) > 1:
        return columns
    import dask.dataframe as dd

    frames = [columns[k] if columns[k].ndim > 1 else columns[k].to_frame() for k in lazy]
    joint = dd.map_partitions(_side_by_side, *frames, align_dataframes=False).persist()
    computed = [*columns]
    for number, (k, frame) in enumerate(zip(lazy, frames, strict=True)):
        names = [f"{number}_{j}" for j in range(len(frame.columns))]
        rows = joint[joint[f"{number}_present"].notnull()]
        computed[k] = rows[names if columns[k].ndim > 1 else names[0]]
    return computed


def _side_by_side(*partitions: Any) -> Any:
    """Join pandas frames by position. Those of different frames may differ in length."""
    import pandas as pd

    named = (
        part.reset_index(drop=True)
        .set_axis([f"{number}_{j}" for j in range(part.shape[1])], axis=1)
        .assign(**{f"{number}_present": np.float32(1)})
        for number, part in enumerate(partitions)
    )
    return pd.concat(named, axis=1)


def _aligned(client: Any, idx: Any, vals: Any, weights: Any, order: int) -> list[Any]:
    """Return `vals`, any `weights` and the columns of `idx`, with whole rows in the same chunks."""
    separate = isinstance(idx, tuple | list) and all(hasattr(along, "ndim") for along in idx)
    lazy = separate and any(hasattr(along, "dask") for along in idx)
    parts = idx if lazy or (separate and isinstance(idx, tuple)) else [idx]
    named = {"vals": vals} | ({} if weights is None else {"weights": weights})
    names = [*named, *["idx"] * len(parts)]
    arrays = [*map(_as_array, _computed_together([*named.values(), *parts]), names)]
    if not all(0 < array.ndim < 3 for array in arrays):
        shapes = ", ".join(f"{name} {x.shape}" for name, x in zip(names, arrays, strict=True))
        raise ValueError(f"idx and vals need a row per entry, got shapes {shapes}")
    arrays = [
        array.compute_chunk_sizes() if math.isnan(array.size) else array
        for array in client.persist(arrays)
    ]
    columns = arrays[len(named) :]
    if len({len(column) for column in columns}) > 1:
        raise ValueError("idx is a tuple of arrays, so they must be 1-D and equally long")
    count, width = len(columns[0]), sum(math.prod(column.shape[1:]) for column in columns)
    if width != order:
        hint = "; it looks transposed, so pass idx.T" * (count == order)
        raise ValueError(f"idx must have shape (n, {order}), got {(count, width)}{hint}")
    for name, array in zip(named, arrays, strict=False):
        if array.shape not in ((count,), (count, 1)):
            raise ValueError(
                f"{name} must have one value per row of idx, shape ({count},), got {array.shape}"
            )
    if not count:
        raise ValueError("idx and vals have no entries; at least one is needed")
    return list(
        client.persist(
            [array.rechunk((columns[0].chunks[0], *array.shape[1:])) for array in arrays]
        )
    )


def _checked(shape: Shape, weighted: bool, first: int, vals: Any, *arrays: Any) -> Partition:
    columns = tuple(as_numbers(column, "idx") for column in arrays[weighted:])
    idx = check_indices(np.column_stack(columns) if len(columns) > 1 else columns[0], shape, first)
    vals = check_values(vals, len(idx), first)
    if weighted:
        vals = np.column_stack([vals, check_weights(arrays[0], len(idx), first)])
    return idx, vals


def _as_real(part: Partition, real: AsReal, shape: Shape) -> Partition:
    values, weights = part[1].T if part[1].ndim > 1 else (part[1], None)
    parts = real.entries(Entries(shape, part[0], values, weights=weights), folded=True)
    if parts.weights is None:
        return parts.idx, parts.target
    return parts.idx, np.column_stack([parts.target, parts.weights.real])


def _places(idx: Ints, shape: Shape) -> Floats:
    """Return sort keys with the longest axis first, so that a range touches few of its slices."""
    places, cells = np.zeros(len(idx)), 1
    for axis in sorted(range(len(shape)), key=lambda k: -shape[k]):
        if cells < _PLACES:
            places *= shape[axis]
            places += idx[:, axis]
            cells *= shape[axis]
    return places


def _sketch(part: Partition | Exception, shape: Shape) -> Floats | Exception:
    if isinstance(part, Exception):
        return part
    picked = np.random.default_rng(0).integers(len(part[0]), size=32 * _SKETCH)
    return np.sort(_places(part[0][picked], shape))[16::32]


def _split(part: Partition, shape: Shape, cuts: Floats) -> list[Partition]:
    owners = np.searchsorted(cuts, _places(part[0], shape))
    owned = (np.flatnonzero(owners == k) for k in range(len(cuts) + 1))
    return [
        part if len(rows) == len(owners) else (part[0].take(rows, 0), part[1][rows])
        for rows in owned
    ]


def _rows_of(part: Partition, cell: list[int]) -> Ints:
    return np.flatnonzero((part[0] == cell).all(axis=1))[:2]


class Partitions:
    """Futures of the cells, (n, N), and their values, (n,). Dask computes a lost one again."""

    def __init__(self, client: Any, idx: Any, vals: Any, shape: Shape, weights: Any = None) -> None:
        self._client, self.shape = client, shape
        arrays = _aligned(client, idx, vals, weights, len(shape))
        blocks = [
            client.compute([*array.to_delayed(optimize_graph=False).ravel()]) for array in arrays
        ]
        sizes = np.array(arrays[0].chunks[0])
        self._sizes, self._firsts = sizes[sizes > 0], (np.cumsum(sizes) - sizes)[sizes > 0]
        blocks = [[of_array[k] for k in np.flatnonzero(sizes)] for of_array in blocks]
        shapes = [shape] * len(self._sizes)
        self.futures = client.map(
            returning_errors(_checked),
            shapes,
            [weights is not None] * len(shapes),
            self._firsts.tolist(),
            *blocks,
            key="check",
            pure=False,
        )
        self._sketches = gather(client, client.map(_sketch, self.futures, shape=shape))
        self._given, self.is_complex = self.futures, arrays[0].dtype.kind == "c"

    def make_real(self, request: Request) -> AsReal:
        """Replace complex values by their two parts. The first partition sets their phase."""
        client, shape = self._client, self.shape
        real = AsReal(shape, np.atleast_2d(self.futures[0].result()[1].T)[0], request)
        self.futures = client.map(_as_real, self.futures, real=real, shape=shape, pure=False)
        self.shape = (*shape[:-1], 2 * shape[-1])
        self._sketches = gather(client, client.map(_sketch, self.futures, shape=self.shape))
        return real

    def ranges(self, weights: list[int]) -> list[list[Any]]:
        """Return the pieces of a range of cells for each weight, in the order of the partitions."""
        order = np.argsort(places := np.concatenate(self._sketches))
        below = np.cumsum(np.repeat(self._sizes, _SKETCH)[order])
        shares = np.cumsum(weights)[:-1] / sum(weights)
        cuts = places[order][np.searchsorted(below, shares * below[-1])]
        if not len(cuts):
            return [self.futures]
        return self.distributed_by(_split, len(weights), shape=self.shape, cuts=cuts)

    def distributed_by(
        self, split: Callable[..., list[Any]], count: int, **options: Any
    ) -> list[list[Any]]:
        """Return for each of `count` workers its piece of every partition, as `split` cuts them."""
        client, pieces = self._client, self._client.map(split, self.futures, pure=False, **options)
        return [client.map(operator.getitem, pieces, [k] * len(pieces)) for k in range(count)]

    def rows_of(self, cell: list[int]) -> list[int]:
        """Return the first two of the caller's rows that hold `cell`."""
        positions = gather(self._client, self._client.map(_rows_of, self._given, cell=cell))
        rows = [first + position for first, position in zip(self._firsts, positions, strict=True)]
        return [*map(int, np.concatenate(rows)[:2])]
