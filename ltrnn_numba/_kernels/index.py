"""Index arithmetic: multi-indices to rows and columns, and the entry order of the kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints
from .jit import SMALL, kernel, prange
from .threads import is_small, part_count, thread_count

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


@kernel
def _tally(numbers: Ints, counts: Ints, firsts: Ints) -> None:
    parts, columns = len(counts), len(firsts)
    for part in prange(parts):
        mine, count = counts[part], numbers.size // columns
        for row in range(count * part // parts, count * (part + 1) // parts):
            for k in range(columns):
                mine[np.uint64(firsts[k] + numbers[np.uint64(row * columns + k)])] += 1


def counts_of(numbers: Ints, limits: Sequence[int]) -> list[Ints]:
    """Return the count of each value in each column of `numbers`, (n, k), below its `limits`."""
    if is_small() or numbers.size < 16 * SMALL:
        columns = numbers.reshape(-1, len(limits)).T
        return [np.bincount(x, None, limit) for x, limit in zip(columns, limits, strict=True)]
    return np.split(_counts_by_part(numbers, limits).sum(axis=0), np.cumsum(limits)[:-1])


def _counts_by_part(numbers: Ints, limits: Sequence[int]) -> Ints:
    """Count the values in each column of `numbers`, (n, k), which are below its `limits`.

    The counts are side by side, with a row for each of some equal parts of the rows.
    """
    parts = max(1, min(thread_count(), len(numbers) // sum(limits)))
    counts = np.zeros((parts, sum(limits)), np.int64)
    _tally(numbers.ravel(), counts, np.cumsum([0, *limits[:-1]]))
    return counts


@kernel
def _counting_sort(bins: Ints, carried: Ints, next_slots: Ints, source: Ints, moved: Ints) -> None:
    parts = len(next_slots)
    for part in prange(parts):
        mine = next_slots[part]
        for entry in range(bins.size * part // parts, bins.size * (part + 1) // parts):
            slot = np.uint64(mine[np.uint64(bins[entry])])
            source[slot], moved[slot] = entry, carried[entry]
            mine[np.uint64(bins[entry])] += 1


def counting_sort(bins: Ints, order: Ints, carried: Ints) -> tuple[Ints, Ints, Ints]:
    """Sort entries stably by their `bins`, (n,), which are taken in this `order`.

    Return the bins' sizes in that order, the entries' old positions, and `carried` at those.
    """
    counts = _counts_by_part(bins, [len(order)])
    sizes, next_slots = counts.sum(axis=0)[order], counts.cumsum(axis=0) - counts
    next_slots[:, order] += np.cumsum(sizes) - sizes
    source, moved = np.empty(len(bins), np.int64), np.empty(len(bins), np.int64)
    _counting_sort(bins, carried, next_slots, source, moved)
    return sizes, source, moved


def build_tiles(row: Ints, col: Ints, n_rows: int, n_cols: int, order: Ints) -> Tiles:
    """Order the entries at (`row`, `col`), each (n,), of an `n_rows` x `n_cols` matrix.

    Rows are visited in this `order`, (n_rows,).
    """
    n = row.size
    # Each chunk has its own copy of the short side's sums, which is worthwhile only for many
    # entries.
    chunks = max(1, min(part_count(), n // (4 * n_cols)))
    bands = max(1, min(-(-n_cols // _BAND_ROWS), n // (n_rows * _MIN_RUN)))
    filled = np.cumsum(counts_of(row, [n_rows])[0][order])
    cuts = np.searchsorted(filled, np.arange(1, chunks) * n // chunks)
    chunk_rows = np.concatenate([[0], cuts, [n_rows]]).astype(np.int64)
    bins = col * bands // n_cols * n_rows + row if bands > 1 else row
    by_chunk = np.split(order, cuts)
    order = np.concatenate([rows + band * n_rows for rows in by_chunk for band in range(bands)])
    lengths, source, sorted_col = counting_sort(bins, order, col)

    used = np.flatnonzero(lengths)
    run_entries = np.append(0, np.cumsum(lengths[used]))
    chunk_runs = np.searchsorted(used, chunk_rows * bands)
    tile_cuts = np.searchsorted(run_entries, np.arange(0, n, _TILE_ENTRIES))
    tile_runs = np.union1d(chunk_runs, tile_cuts)
    chunk_tiles = np.searchsorted(tile_runs, chunk_runs)
    return Tiles(chunk_tiles, tile_runs, run_entries, order[used] % n_rows, sorted_col, source)
