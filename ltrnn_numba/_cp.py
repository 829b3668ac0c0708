"""CP by alternating least squares on the observed entries: a baseline, and a model's factors."""

import numpy as np

from ._kernels.als import BATCH, solve_rows
from ._kernels.dense import multiply
from ._kernels.index import counting_sort
from ._kernels.lanes import aligned
from ._kernels.threads import thread_count
from ._ring.entries import Entries
from ._types import Floats

_SINGLE, _LINE = np.float32, 16


class Cp:
    """A factor of `rank` columns for each axis of `entries`, whose target is in units near 1.

    Sums are taken in single precision, which doubles the speed and costs no accuracy that shows.
    """

    def __init__(self, entries: Entries, rank: int, ridge: float, seed: int | None) -> None:
        self._rank, self._ridge, self._shape = rank, ridge, entries.shape
        width, firsts = (rank // _LINE + 1) * _LINE, np.cumsum([0, *entries.shape])
        self._all = aligned(firsts[-1], width, dtype=_SINGLE)
        self._all.fill(0)
        start = np.random.default_rng(seed).random((firsts[-1], rank))
        self._all[:, :rank] = start * 2 * rank ** (-1 / len(self._shape))
        self._factors, self._modes = np.split(self._all, firsts[1:-1]), []
        rows, threads = (entries.idx + firsts[:-1]) * width, thread_count()
        for axis, size in enumerate(entries.shape):
            along = entries.idx[:, axis].copy()
            sizes, source, _ = counting_sort(along, np.arange(size), along)
            starts = np.append(0, np.cumsum(sizes))
            cuts = np.searchsorted(starts, np.arange(threads) * len(entries) // threads)
            others = np.take(np.delete(rows, axis, 1), source, 0).ravel()
            self._modes.append((np.append(cuts, size), starts, others, entries.target[source]))
        workspace = aligned(threads, (width + BATCH) * width + BATCH * _LINE, dtype=_SINGLE)
        self._workspace = workspace, np.empty((threads, rank + 1, rank))

    @property
    def factors(self) -> list[Floats]:
        """The factor of each axis, (size, rank), as a view that may be written to."""
        return [factor[:, : self._rank] for factor in self._factors]

    def sweep(self) -> float:
        """Solve for each factor in turn. Return how far the last moved, as a share of its size."""
        before, rank = self._factors[-1].copy(), self._rank
        for mode, factor in zip(self._modes, self._factors, strict=True):
            solve_rows(*mode, self._all.ravel(), rank, self._ridge, factor, *self._workspace)
        moved = np.linalg.norm(self._factors[-1] - before) / (np.linalg.norm(before) or 1.0)
        # Columns of equal length have the least penalty for the same tensor.
        lengths = (
            np.array([np.linalg.norm(factor[:, :rank], axis=0) for factor in self._factors]) + 1e-12
        )
        for factor, length in zip(self._factors, lengths, strict=True):
            factor[:, :rank] *= np.exp(np.log(lengths).mean(axis=0)) / length
        return float(moved)

    def dense(self) -> Floats:
        """Return every cell."""
        *firsts, last = (factor[:, : self._rank] for factor in self._factors)
        rows = firsts[0]
        for factor in firsts[1:]:
            rows = (rows[:, None] * factor).reshape(-1, self._rank)
        columns = np.pad(last.T, [(0, 0), (0, -len(last) % _LINE)])
        cells = multiply(np.ascontiguousarray(rows), np.ascontiguousarray(columns))
        return cells[:, : len(last)].astype(np.float64).reshape(self._shape)
