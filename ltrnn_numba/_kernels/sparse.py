"""Sums over the observed entries of one unfolding, R below.

Every kernel starts with the fields of `Tiles`. `tall` and `short` are row-major blocks, flattened,
with a row for each row and each column of R; their `width` is a multiple of `LANES`. Blocks may be
in single precision, and are taken in panels of up to 32 columns. A chunk writes only its own rows,
its own entries, or its own copy of the short side, so there are no races and the order of each sum
is fixed.
"""

from typing import Any

import numpy as np

from .._types import Floats, Ints
from .jit import helper, kernel, prange
from .lanes import (
    add_totals,
    fma,
    lanes_8,
    lanes_16,
    lanes_24,
    lanes_32,
    load,
    prefetch,
    store,
    total,
)


@helper
def _prefetch_row(block: Floats, at: int, lanes: int) -> None:
    for offset in range(0, lanes, 64 // block.itemsize):
        prefetch(block, at + offset)


@helper
def _products_panel(zero: Any, panel: Any, runs: Any, values: Any, factors: Any, outs: Any) -> None:
    (at, lanes, width), (first, last, run_entries, run_row, col, source) = panel, runs
    (tall, short), (out_tall, out_short, accumulate) = factors, outs
    for run in range(first, last):
        here, ahead = run_row[run] * width + at, run_row[min(run + 2, last - 1)] * width + at
        entries = range(np.uint64(run_entries[run]), np.uint64(run_entries[run + 1]))
        row = sums = zero
        if out_short.size:
            _prefetch_row(tall, ahead, lanes)
            row = load(zero, tall, here)
        if out_tall.size:
            _prefetch_row(out_tall, ahead, lanes)
            sums = load(zero, out_tall, here) if accumulate else zero
        if out_tall.size and out_short.size:
            for entry in entries:
                value, there = values[np.uint64(source[entry])], col[entry] * width + at
                sums = fma(value, load(zero, short, there), sums)
                store(out_short, there, fma(value, row, load(zero, out_short, there)))
        elif out_tall.size:
            for entry in entries:
                value, there = values[np.uint64(source[entry])], col[entry] * width + at
                sums = fma(value, load(zero, short, there), sums)
        else:
            for entry in entries:
                value, there = values[np.uint64(source[entry])], col[entry] * width + at
                store(out_short, there, fma(value, row, load(zero, out_short, there)))
        if out_tall.size:
            store(out_tall, here, sums)


# fmt: off
@kernel
def block_products(
    chunk_tiles: Ints, tile_runs: Ints, run_entries: Ints, run_row: Ints,
    col: Ints, source: Ints, values: Floats, width: int,
    tall: Floats, short: Floats, out_tall: Floats, out_short: Floats, accumulate: bool,
) -> None:
    """Compute ``R @ short`` and ``R.T @ tall`` in one pass. R holds `values`.

    The first is added to `out_tall` if it must `accumulate`, because a row has several runs. Each
    chunk sets a row of `out_short` to its share of the second. An empty output is skipped.
    """
    for chunk in prange(chunk_tiles.size - 1):
        blocks, outs = (tall, short), (out_tall, out_short[chunk], accumulate)
        for at in range(out_short.shape[1]):
            out_short[chunk, at] = 0
        for tile in range(chunk_tiles[chunk], chunk_tiles[chunk + 1]):
            runs = tile_runs[tile], tile_runs[tile + 1], run_entries, run_row, col, source
            for at in range(0, width, 32):
                lanes = min(width - at, 32)
                panel = at, lanes, width
                if lanes == 32:
                    _products_panel(lanes_32(short), panel, runs, values, blocks, outs)
                elif lanes == 24:
                    _products_panel(lanes_24(short), panel, runs, values, blocks, outs)
                elif lanes == 16:
                    _products_panel(lanes_16(short), panel, runs, values, blocks, outs)
                else:
                    _products_panel(lanes_8(short), panel, runs, values, blocks, outs)
# fmt: on


@helper
def _line_panel(zero: Any, panel: Any, runs: Any, weight: float, factors: Any, out: Floats) -> None:
    (at, lanes, width), (first, last, run_entries, run_row, col, source) = panel, runs
    tall, short, tall_step, short_step = factors
    for run in range(first, last):
        here, ahead = run_row[run] * width + at, run_row[min(run + 2, last - 1)] * width + at
        _prefetch_row(tall, ahead, lanes)
        _prefetch_row(tall_step, ahead, lanes)
        row = fma(weight, load(zero, tall, here), zero)
        row_step = fma(weight, load(zero, tall_step, here), zero)
        for entry in range(np.uint64(run_entries[run]), np.uint64(run_entries[run + 1])):
            there = col[entry] * width + at
            column_step = load(zero, short_step, there)
            linear = fma(row_step, load(zero, short, there), fma(row, column_step, zero))
            add_totals(out, 2 * source[entry], linear, fma(row_step, column_step, zero))


# fmt: off
@kernel
def add_line(
    chunk_tiles: Ints, tile_runs: Ints, run_entries: Ints, run_row: Ints,
    col: Ints, source: Ints, weight: float, width: int,
    tall: Floats, short: Floats, tall_step: Floats, short_step: Floats, out: Floats,
) -> None:
    """Add each entry's coefficients of t and t**2 to `out`, (n, 2) flattened.

    They are those in ``weight * (tall + t * tall_step) @ (short + t * short_step).T``.
    """
    for chunk in prange(chunk_tiles.size - 1):
        blocks = tall, short, tall_step, short_step
        for tile in range(chunk_tiles[chunk], chunk_tiles[chunk + 1]):
            runs = tile_runs[tile], tile_runs[tile + 1], run_entries, run_row, col, source
            for at in range(0, width, 32):
                lanes = min(width - at, 32)
                panel = at, lanes, width
                if lanes == 32:
                    _line_panel(lanes_32(short), panel, runs, weight, blocks, out)
                elif lanes == 24:
                    _line_panel(lanes_24(short), panel, runs, weight, blocks, out)
                elif lanes == 16:
                    _line_panel(lanes_16(short), panel, runs, weight, blocks, out)
                else:
                    _line_panel(lanes_8(short), panel, runs, weight, blocks, out)


@kernel
def add_entries(
    chunk_tiles: Ints, tile_runs: Ints, run_entries: Ints, run_row: Ints,
    col: Ints, source: Ints, weight: float, width: int, tall: Floats, short: Floats, out: Floats,
) -> None:
    """Add ``weight * tall @ short.T`` on the entries to `out` (Algorithm 2, line 12)."""
    for chunk in prange(chunk_tiles.size - 1):
        zero, last = lanes_8(short), tile_runs[chunk_tiles[chunk + 1]]
        for run in range(tile_runs[chunk_tiles[chunk]], last):
            here = run_row[run] * width
            _prefetch_row(tall, run_row[min(run + 2, last - 1)] * width, width)
            for entry in range(np.uint64(run_entries[run]), np.uint64(run_entries[run + 1])):
                there = col[entry] * width
                sums = fma(load(zero, tall, here), load(zero, short, there), zero)
                for at in range(8, width, 8):
                    sums = fma(load(zero, tall, here + at), load(zero, short, there + at), sums)
                out[np.uint64(source[entry])] += weight * total(sums)


@kernel
def vector_product(
    chunk_tiles: Ints, tile_runs: Ints, run_entries: Ints, run_row: Ints,
    col: Ints, source: Ints, ordered: Floats, short: Floats, out: Floats,
) -> None:
    """Add ``R @ short`` to `out`, for one vector. `ordered` is R's values in tile order."""
    for chunk in prange(chunk_tiles.size - 1):
        for run in range(tile_runs[chunk_tiles[chunk]], tile_runs[chunk_tiles[chunk + 1]]):
            # Two scalar sums, which beat the hardware gather that one sum compiles to.
            entry, stop = np.uint64(run_entries[run]), np.uint64(run_entries[run + 1])
            one, two = np.uint64(1), np.uint64(2)
            even = odd = 0.0
            while entry + one < stop:
                even += ordered[entry] * short[np.uint64(col[entry])]
                odd += ordered[entry + one] * short[np.uint64(col[entry + one])]
                entry += two
            if entry < stop:
                even += ordered[entry] * short[np.uint64(col[entry])]
            out[run_row[run]] += even + odd


@kernel
def transposed_vector_product(
    chunk_tiles: Ints, tile_runs: Ints, run_entries: Ints, run_row: Ints,
    col: Ints, source: Ints, ordered: Floats, tall: Floats, out: Floats,
) -> None:
    """Add each chunk's share of ``R.T @ tall`` to its row of `out`, (chunks, columns) flattened."""
    chunks = chunk_tiles.size - 1
    for chunk in prange(chunks):
        sums = out[chunk * (out.size // chunks) :]
        for run in range(tile_runs[chunk_tiles[chunk]], tile_runs[chunk_tiles[chunk + 1]]):
            factor = tall[run_row[run]]
            for entry in range(np.uint64(run_entries[run]), np.uint64(run_entries[run + 1])):
                sums[np.uint64(col[entry])] += factor * ordered[entry]


@kernel
def add_atom(
    chunk_tiles: Ints, tile_runs: Ints, run_entries: Ints, run_row: Ints,
    col: Ints, source: Ints, weight: float, tall: Floats, short: Floats, out: Floats,
) -> None:
    """Add ``weight * outer(tall, short)`` on the entries to `out`: equation 17."""
    for chunk in prange(chunk_tiles.size - 1):
        for run in range(tile_runs[chunk_tiles[chunk]], tile_runs[chunk_tiles[chunk + 1]]):
            factor = weight * tall[run_row[run]]
            for entry in range(np.uint64(run_entries[run]), np.uint64(run_entries[run + 1])):
                out[np.uint64(source[entry])] += factor * short[np.uint64(col[entry])]
# fmt: on
