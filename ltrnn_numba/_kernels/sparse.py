"""Sums over the observed entries of one unfolding, R below.

Every kernel starts with the fields of `Tiles`. `tall` and `short` are row-major blocks, flattened,
with a row for each row and each column of R; their `width` is a multiple of `LANES`. A thread
writes only its own rows, its own entries, or its own copy of the short side, so there are no
races and the order of each sum is fixed. Each chunk has a row of `workspace`, of twice its longest
tile.
"""

from typing import Any

import numpy as np

from .._types import Floats, Ints
from .jit import helper, kernel, prange
from .lanes import fma, four_lines, line, load, store, total, two_lines


@helper
def _products_panel(
    zero: Any, at: int, width: int, runs: Any, values: Floats, factors: Any, outs: Any
) -> None:
    run_entries, run_row, col = runs
    tall, short = factors
    out_tall, out_short = outs
    base = run_entries[0]
    for run in range(run_row.size):
        here = run_row[run] * width + at
        entries = range(np.uint64(run_entries[run] - base), np.uint64(run_entries[run + 1] - base))
        if out_tall.size and out_short.size:
            sums, row = load(zero, out_tall, here), load(zero, tall, here)
            for entry in entries:
                value, there = values[entry], col[entry] * width + at
                sums = fma(value, load(zero, short, there), sums)
                store(out_short, there, fma(value, row, load(zero, out_short, there)))
            store(out_tall, here, sums)
        elif out_tall.size:
            sums = load(zero, out_tall, here)
            for entry in entries:
                sums = fma(values[entry], load(zero, short, col[entry] * width + at), sums)
            store(out_tall, here, sums)
        else:
            row = load(zero, tall, here)
            for entry in entries:
                there = col[entry] * width + at
                store(out_short, there, fma(values[entry], row, load(zero, out_short, there)))


@helper
def _tile(tile: int, tile_runs: Ints, run_entries: Ints, run_row: Ints, col: Ints) -> Any:
    first, last = tile_runs[tile], tile_runs[tile + 1]
    start, stop = run_entries[first], run_entries[last]
    return start, stop, (run_entries[first : last + 1], run_row[first:last], col[start:stop])


# fmt: off
@kernel
def block_products(
    chunk_tiles: Ints, tile_runs: Ints, run_entries: Ints, run_row: Ints,
    col: Ints, source: Ints, values: Floats, weight: float, width: int,
    tall: Floats, short: Floats, out_tall: Floats, out_short: Floats, copies: Floats,
    workspace: Floats,
) -> None:
    """Add ``R @ short`` to `out_tall`, and ``R.T @ tall`` to `out_short`, in one pass.

    R holds ``weight * values``. An empty output is skipped. Chunks after the first add to their
    own `out_short`, in `copies`.
    """
    chunks, size = chunk_tiles.size - 1, out_short.size
    for chunk in prange(chunks):
        short_sums = copies[(chunk - 1) * size : chunk * size] if chunk else out_short
        blocks, outs, local = (tall, short), (out_tall, short_sums), workspace[chunk]
        for tile in range(chunk_tiles[chunk], chunk_tiles[chunk + 1]):
            start, stop, runs = _tile(tile, tile_runs, run_entries, run_row, col)
            origin = source[start:stop]
            for entry in range(origin.size):
                local[entry] = weight * values[np.uint64(origin[entry])]
            for at in range(0, width - 31, 32):
                _products_panel(four_lines(short), at, width, runs, local, blocks, outs)
            if width & 16:
                _products_panel(two_lines(short), width & ~31, width, runs, local, blocks, outs)
            if width & 8:
                _products_panel(line(short), width - 8, width, runs, local, blocks, outs)
# fmt: on


@helper
def _dots_panel(zero: Any, at: int, width: int, runs: Any, factors: Any, outs: Any) -> None:
    run_entries, run_row, col = runs
    tall, short, tall_step, short_step = factors
    linear, quadratic = outs
    base = run_entries[0]
    for run in range(run_row.size):
        here = run_row[run] * width + at
        entries = range(np.uint64(run_entries[run] - base), np.uint64(run_entries[run + 1] - base))
        row = load(zero, tall, here)
        if quadratic.size:
            row_step = load(zero, tall_step, here)
            for entry in entries:
                there = col[entry] * width + at
                column_step = load(zero, short_step, there)
                cross = fma(row_step, load(zero, short, there), fma(row, column_step, zero))
                linear[entry] += total(cross)
                quadratic[entry] += total(fma(row_step, column_step, zero))
        else:
            for entry in entries:
                linear[entry] += total(fma(row, load(zero, short, col[entry] * width + at), zero))


# fmt: off
@kernel
def add_entries(
    chunk_tiles: Ints, tile_runs: Ints, run_entries: Ints, run_row: Ints,
    col: Ints, source: Ints, weight: float, width: int,
    tall: Floats, short: Floats, tall_step: Floats, short_step: Floats,
    linear: Floats, quadratic: Floats, workspace: Floats,
) -> None:
    """Add ``weight * tall @ short.T`` on the entries to `linear` (Algorithm 2, line 12).

    If `quadratic` is not empty, add instead the coefficients of t and t**2 in
    ``weight * (tall + t * tall_step) @ (short + t * short_step).T`` to the two outputs.
    """
    for chunk in prange(chunk_tiles.size - 1):
        for tile in range(chunk_tiles[chunk], chunk_tiles[chunk + 1]):
            start, stop, runs = _tile(tile, tile_runs, run_entries, run_row, col)
            count = stop - start
            used = workspace[chunk][: 2 * count if quadratic.size else count]
            for entry in range(used.size):
                used[entry] = 0.0
            first, second = used[:count], used[count:]
            blocks, outs = (tall, short, tall_step, short_step), (first, second)
            for at in range(0, width - 31, 32):
                _dots_panel(four_lines(short), at, width, runs, blocks, outs)
            if width & 16:
                _dots_panel(two_lines(short), width & ~31, width, runs, blocks, outs)
            if width & 8:
                _dots_panel(line(short), width - 8, width, runs, blocks, outs)
            origin = source[start:stop]
            for entry in range(first.size):
                linear[np.uint64(origin[entry])] += weight * first[entry]
            for entry in range(second.size):
                quadratic[np.uint64(origin[entry])] += weight * second[entry]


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
