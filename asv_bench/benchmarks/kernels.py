"""The kernels at the MRI's 6D shape with 10% observed, beside SciPy and the machine's limits."""

import timeit

import numba
import numpy as np
import scipy.sparse

from ltrnn_numba import datasets
from ltrnn_numba._kernels.dense import multiply
from ltrnn_numba._kernels.intrinsics import fma, lanes_32, load, store
from ltrnn_numba._kernels.lanes import aligned
from ltrnn_numba._ring.factors import Pair, block
from ltrnn_numba._ring.sparse_matrix import SparseMatrix
from ltrnn_numba._ring.unfoldings import make_layout

from .data import QUICK, RING_SHAPES
from .harness import Figures

WIDTH = 64
NAMES = ["vector", "vector.T", "atom", "index", "block", "block.T", "both blocks", "rebuild"]


def kernels():
    """Return, per name: the kernel, its SciPy or NumPy twin, and its bytes or its flops."""
    shape = (6,) * 6 if QUICK else RING_SHAPES["mri"]
    idx = np.ascontiguousarray(np.argwhere(datasets.random_mask(shape, 0.9)))
    layout, rng, n = make_layout(shape, None, "ring", None), np.random.default_rng(0), len(idx)
    halves = sorted(layout.unfoldings[0][:2], key=layout.size, reverse=True)
    row, col = (layout.index(idx, layout.strides(modes)) for modes in halves)
    order = row[np.sort(np.unique(row, return_index=True)[1])]
    sizes = tuple(map(layout.size, halves))
    op = SparseMatrix(
        row, col, sizes, 1.0, np.append(order, np.setdiff1d(np.arange(sizes[0]), order))
    )
    values, out = rng.standard_normal((2, n))
    csr = scipy.sparse.csr_array((values, (row.astype(np.int32), col.astype(np.int32))), op.shape)
    turned, ordered = csr.T.tocsr(), op.order(values)
    u, v = blocks = Pair(*(block(rng.standard_normal((size, WIDTH))) for size in op.shape))
    x, y, outs = u[:, 0].copy(), v[:, 0].copy(), Pair(*map(block, blocks))
    strides, flops = layout.strides((0, 1, 2)), 2 * n * WIDTH
    return {
        "vector": (lambda: op.times_vector(ordered, y), lambda: csr @ y, 16 * n, 0),
        "vector.T": (lambda: op.transposed_times_vector(ordered, x), lambda: turned @ x, 16 * n, 0),
        "atom": (lambda: op.add_atom(Pair(x, y), out, 1.0), lambda: x[row] * y[col], 32 * n, 0),
        "index": (
            lambda: layout.index(idx, strides),
            lambda: np.ravel_multi_index(tuple(idx.T[:3]), shape[:3], order="F"),
            56 * n,
            0,
        ),
        "block": (lambda: op.times(values, v), lambda: csr @ v, 0, flops),
        "block.T": (lambda: op.transposed_times(values, u), lambda: turned @ u, 0, flops),
        "both blocks": (
            lambda: op.products(values, blocks, outs),
            lambda: (csr @ v, turned @ u),
            0,
            2 * flops,
        ),
        "rebuild": (lambda: op.add_entries(blocks, out), lambda: (u @ v.T)[row, col], 0, flops),
    }


def best_time(call):
    call()
    return min(timeit.repeat(call, number=3, repeat=2 if QUICK else 30)) / 3


@numba.njit(parallel=True, fastmath=True)
def read_all(array):
    total = 0.0
    for at in numba.prange(array.size):
        total += array[at]
    return total


def bandwidth(size):
    """Return the bytes per second at which `size` bytes can be read, over and over."""
    array = np.ones(size // 8)
    return size / best_time(lambda: read_all(array))


@numba.njit(parallel=True, fastmath=True)
def fetch_rows(table, rows, write):
    for thread in numba.prange(len(table)):
        thread_rows = table[thread]
        sums = zero = lanes_32(thread_rows)
        for row in rows:
            found = load(zero, thread_rows, 32 * row)
            sums = fma(1.0, found, sums)
            if write:
                store(thread_rows, 32 * row, fma(0.5, found, zero))
        store(thread_rows, 0, fma(0.0, sums, zero))


def roofline(write):
    """Return the flops per second if a product only had to fetch, or rewrite, its rows in a band.

    Each number that is fetched serves one multiply-add.
    """
    table = aligned(numba.get_num_threads(), 1024 * 32)
    table.fill(0)
    rows = np.random.default_rng(0).integers(1024, size=1000 if QUICK else 500_000)
    return 2 * 32 * len(rows) * len(table) / best_time(lambda: fetch_rows(table, rows, write))


def gemm_rate():
    """Return the flops per second of the faster of BLAS and the package's dense product."""
    a = block(np.ones((256, 256) if QUICK else (1024, 1024)))
    return 2 * len(a) ** 3 / min(best_time(lambda: multiply(a, a)), best_time(lambda: a @ a))


class Kernels(Figures):
    params = [
        NAMES,
        [
            "ms",
            "speed over twin",
            "speed over 1 thread",
            "share of limit",
            "limit (G/s)",
            "share of roofline",
        ],
    ]

    def setup_cache(self):
        threads = numba.get_num_threads()
        numba.set_num_threads(1)
        alone = {name: best_time(parts[0]) for name, parts in kernels().items()}
        numba.set_num_threads(threads)
        together = kernels()
        ours = {name: best_time(parts[0]) for name, parts in together.items()}
        gemm, read, rewrite = gemm_rate(), roofline(False), roofline(True)
        roofs = {"block": read, "rebuild": read, "block.T": rewrite}
        roofs["both blocks"] = 2 / (1 / read + 1 / rewrite)

        def measure(name):
            _, twin, size, flops = together[name]
            seconds, limit = ours[name], gemm if flops else bandwidth(size)
            share = (flops or size) / seconds / limit
            return (
                1e3 * seconds,
                best_time(twin) / seconds,
                alone[name] / seconds,
                share,
                limit / 1e9,
                flops / seconds / roofs.get(name, np.nan),
            )

        return self.collect(measure)
