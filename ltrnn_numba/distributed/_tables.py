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


class Table(NamedTuple):
    """Dask arrays of the cells and their values, the `labels` of the slices, and the `layout`."""

    idx: Any
    vals: Any
    labels: Labels
    layout: str


def _length(entries: Any) -> Any:
    return entries if isinstance(entries, Exception) else len(entries[1])


def read_parts(client: Any, path: Path, hints: Hints, progress: bool) -> Table:
    """Have the workers read the table at `path`: first its keys, and then its entries."""
    with reading(path):
        pieces = parts.pieces_of(path)
        some = [pieces[k] for k in sorted({0, len(pieces) // 2, len(pieces) - 1})]
        finding = client.submit(
            returning_errors(parts.find_roles), some, hints, key="roles", pure=False
        )
        (roles,) = gather(client, [finding])
    found = client.map(
        returning_errors(parts.distinct_keys), pieces, keys=roles.keys, key="keys", pure=False
    )
    found = gather(client, found, "reading the keys" if progress else None)
    with reading(path):
        lookups, labels, notes = parts.united(found, roles.keys, pieces[0].schema)
    for note in (*roles.notes, *notes):
        warn(f"{path}: {note}")
    read = dask.delayed(returning_errors(parts.read_piece), name="read")
    shared = dask.delayed(lookups, traverse=False)
    marks = dask.delayed(hints, traverse=False)
    entries = client.persist(
        [read(dask.delayed(own, traverse=False), roles, shared, marks) for own in pieces]
    )
    lengths = client.compute([dask.delayed(_length)(own) for own in entries])
    pairs = [
        *zip(
            entries,
            gather(client, lengths, "reading the values" if progress else None),
            strict=True,
        )
    ]
    idx = [da.from_delayed(own[0], (count, len(labels)), np.int64) for own, count in pairs]
    vals = [da.from_delayed(own[1], (count,), np.float64) for own, count in pairs]
    names = Labels((*roles.keys, roles.value), tuple(labels))
    return Table(da.concatenate(idx), da.concatenate(vals), names, roles.text)
