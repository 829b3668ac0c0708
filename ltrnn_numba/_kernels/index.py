"""Index arithmetic: multi-indices to rows and columns, and the entry order of the kernels."""

from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints
from .jit import kernel, prange, serial
from .threads import thread_count

# A band of the short factor and of its gradient, 32 columns wide, fills half of a 1 MB cache.
_BAND_ROWS = 1024
# Shorter runs lose more to branch mispredictions than a band saves.
_MIN_RUN = 40
_TILE_ENTRIES = 16384


@kernel
def linear_index(idx: Ints, order: int, digits: Ints, out: Ints) -> None:
    """Combine some modes of each multi-index into one number.

    `idx` is (n, order), flattened. `digits` holds (axis, divisor, size, stride) per mode: the
    mode's index is ``idx[axis] // divisor % size``, which is how a reshape is applied.
    """
    for entry in prange(out.size):
        index = 0
        for at in range(0, digits.size, 4):
            digit = np.uint64(idx[entry * order + digits[at]])
            if digits[at + 1] > 1:  # Division is slow, and seldom needed.
                digit //= np.uint64(digits[at + 1])
            if digit >= np.uint64(digits[at + 2]):
                digit %= np.uint64(digits[at + 2])
            index += np.int64(digit) * digits[at + 3]
        out[entry] = index


@kernel
def take(values: Floats, source: Ints, out: Floats) -> None:
    """Set ``out = values[source]``."""
    for entry in prange(out.size):
        out[entry] = values[np.uint64(source[entry])]


class Tiles(NamedTuple):
    """The entries of a tall sparse matrix, ordered for the kernels.

    Each chunk owns some rows and goes to one thread. Inside it, entries are sorted by band of
    columns, then by row. A run is the entries of one row in one band; a tile is as many
    consecutive runs as stay in cache.
    """

    chunk_tiles: Ints  # (chunks + 1,) first tile of each chunk
    tile_runs: Ints  # (tiles + 1,) first run of each tile
    run_entries: Ints  # (runs + 1,) first entry of each run
    run_row: Ints  # (runs,)
    col: Ints  # (n,)
    source: Ints  # (n,) position of each entry in the caller's order


@serial
def counting_sort(bins: Ints, next_slot: Ints, source: Ints) -> None:
    """Set `source` to the entries in order of their `bins`, which start at `next_slot`."""
    for entry in range(bins.size):
        source[next_slot[bins[entry]]] = entry
        next_slot[bins[entry]] += 1


def build_tiles(row: Ints, col: Ints, n_rows: int, n_cols: int, order: Ints) -> Tiles:
    """Order the entries at (`row`, `col`), each (n,), of an `n_rows` x `n_cols` matrix.

    Rows are visited in this `order`, (n_rows,).
    """
    n = row.size
    # Each chunk has its own copy of the short side's sums, which is worthwhile only for many
    # entries.
    chunks = max(1, min(thread_count(), n // (4 * n_cols)))
    bands = max(1, min(-(-n_cols // _BAND_ROWS), n // (n_rows * _MIN_RUN)))
    filled = np.cumsum(np.bincount(row, minlength=n_rows)[order])
    cuts = np.searchsorted(filled, np.arange(1, chunks) * n // chunks)
    chunk_rows = np.concatenate([[0], cuts, [n_rows]]).astype(np.int64)

    heights = np.diff(chunk_rows)
    first_bin, band_stride = np.empty((2, n_rows), np.int64)
    first_bin[order] = np.arange(n_rows) + np.repeat(chunk_rows[:-1], heights) * (bands - 1)
    band_stride[order] = np.repeat(heights, heights)
    bins = first_bin[row]
    if bands > 1:
        bins += col * bands // n_cols * band_stride[row]
    counts = (
        np.bincount(bins, minlength=n_rows * bands) if bands > 1 else np.diff(filled, prepend=0)
    )
    starts = np.cumsum(counts) - counts
    used = np.flatnonzero(counts)
    run_entries = np.append(starts[used], n)
    source = np.empty(n, np.int64)
    counting_sort(bins, starts, source)
    del bins

    chunk_runs = np.searchsorted(used, chunk_rows * bands)
    tile_cuts = np.searchsorted(run_entries, np.arange(0, n, _TILE_ENTRIES))
    tile_runs = np.union1d(chunk_runs, tile_cuts)
    chunk_tiles = np.searchsorted(tile_runs, chunk_runs)
    run_row = row[source[run_entries[:-1]]]
    return Tiles(chunk_tiles, tile_runs, run_entries, run_row, col[source], source)
