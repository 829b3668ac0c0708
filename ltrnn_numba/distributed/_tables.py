"""Parquet parts as lazy entries."""

from pathlib import Path
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np

from .._base.labels import Labels
from .._base.warn import warn
from .._data.hints import Hints
from .._io.reading import reading
from .._io.tables import parts
from ._cluster import gather, returning_errors


class LazyEntries(NamedTuple):
    """Dask arrays of the cells and their values, the `labels` of the slices, and the `layout`."""

    idx: Any
    vals: Any
    labels: Labels
    layout: str


def _length(entries: Any) -> Any:
    return entries if isinstance(entries, Exception) else len(entries[1])


def read_parts(client: Any, path: Path, hints: Hints, progress: bool) -> LazyEntries:
    """Have the workers read the table at `path`: first its keys, and then its entries."""
    with reading(path):
        pieces = parts.pieces_of(path)
        some = [pieces[k] for k in sorted({0, len(pieces) // 2, len(pieces) - 1})]
        finding = client.submit(
            returning_errors(parts.find_roles), some, hints, key="roles", pure=False
        )
        (roles,) = gather(client, [finding])
    keys_by_piece = client.map(
        returning_errors(parts.distinct_keys), pieces, keys=roles.keys, key="keys", pure=False
    )
    keys_by_piece = gather(client, keys_by_piece, "reading the keys" if progress else None)
    with reading(path):
        lookups, labels, notes = parts.united(keys_by_piece, roles.keys, pieces[0].schema)
    for note in (*roles.notes, *notes):
        warn(f"{path}: {note}")
    read = dask.delayed(returning_errors(parts.read_piece), name="read")
    shared = dask.delayed(lookups, traverse=False)
    marks = dask.delayed(hints, traverse=False)
    entries = client.persist(
        [read(dask.delayed(piece, traverse=False), roles, shared, marks) for piece in pieces]
    )
    lengths = client.compute([dask.delayed(_length)(part) for part in entries])
    pairs = [
        *zip(
            entries,
            gather(client, lengths, "reading the values" if progress else None),
            strict=True,
        )
    ]
    idx = [da.from_delayed(part[0], (count, len(labels)), np.int64) for part, count in pairs]
    vals = [da.from_delayed(part[1], (count,), np.float64) for part, count in pairs]
    names = Labels((*roles.keys, roles.value), tuple(labels))
    return LazyEntries(da.concatenate(idx), da.concatenate(vals), names, roles.text)
