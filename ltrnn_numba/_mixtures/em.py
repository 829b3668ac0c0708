"""A mixture of Gaussians over a table's rows, learned by EM through the gaps.

Unlike the other fills it needs no neighbouring row, so it fills rows that it never saw.
"""

from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints

# Numbers in one batch of small matrices.
_BATCH = 2**21


class Mixture(NamedTuple):
    """The `shares`, (K,), `means`, (K, p), and `covariances`, (K, p, p), of K kinds of row."""

    shares: Floats
    means: Floats
    covariances: Floats


class _Batch(NamedTuple):
    rows: Ints
    cells: Ints  # Of each distinct pattern: its gaps, or its known cells if those are fewer.
    pattern: Ints  # Of each row.
    by_gaps: bool


class Rows:
    """Standardised `values`, (n, p), of which only the `known` ones count."""

    def __init__(self, values: Floats, known: Bools) -> None:
        self.values, self.known = np.where(known, values, 0.0), known
        self.batches: list[_Batch] = []
        width, gaps = known.shape[1], (~known).sum(axis=1)
        for count in np.unique(gaps).tolist():
            alike, size = np.flatnonzero(gaps == count), min(count, width - count)
            for rows in np.array_split(alike, min(len(alike), 1 + len(alike) * size**2 // _BATCH)):
                marked = known[rows] ^ (size == count)
                cells = np.nonzero(marked)[1].reshape(len(rows), size)
                cells, pattern = np.unique(cells, axis=0, return_inverse=True)
                self.batches.append(_Batch(rows, cells, pattern.ravel(), size == count))


class _Conditioned:
    """What one Gaussian says of each row: its `filled` values, and its log `density`."""

    def __init__(self, rows: Rows, mean: Floats, covariance: Floats) -> None:
        self._rows, self._covariance, self._inverses = rows, covariance, []
        precision, whole = np.linalg.inv(covariance), np.linalg.slogdet(covariance)[1]
        filled, volume = (rows.values - mean) * rows.known, np.empty(len(rows.values))
        for at, cells, pattern, by_gaps in rows.batches:
            blocks = (precision if by_gaps else covariance)[cells[:, :, None], cells[:, None]]
            self._inverses.append(inverses := np.linalg.inv(blocks))
            volume[at] = np.linalg.slogdet(blocks)[1][pattern] + whole * by_gaps
            own, out = filled[at], np.zeros((len(at), len(mean)))
            given = np.take_along_axis(own @ precision if by_gaps else own, cells[pattern], 1)
            solved = np.einsum("nij,nj->ni", inverses[pattern], given)
            np.put_along_axis(out, cells[pattern], solved, 1)
            filled[at] = own - out if by_gaps else out @ covariance
        self.density = -0.5 * (((filled @ precision) * filled).sum(axis=1) + volume)
        self.filled = filled + mean

    def doubt(self, weights: Floats) -> Floats:
        """Return the sum of the covariances of the rows' gaps, with these `weights`, (p, p)."""
        width, covariance = len(self._covariance), self._covariance
        sums, unseen = np.zeros((2, width * width)), 0.0
        for batch, inverses in zip(self._rows.batches, self._inverses, strict=True):
            at, cells, pattern, by_gaps = batch
            weighted = inverses * np.bincount(pattern, weights[at])[:, None, None]
            places = cells[:, :, None] * width + cells[:, None]
            sums[int(by_gaps)] += np.bincount(places.ravel(), weighted.ravel(), width * width)
            unseen += 0.0 if by_gaps else weights[at].sum()
        explained, direct = sums.reshape(2, width, width)
        return direct + unseen * covariance - covariance @ explained @ covariance


def _expect(mixture: Mixture, rows: Rows) -> tuple[list[_Conditioned], Floats]:
    """Return each Gaussian's view, and the chance that each row is of its kind, (K, n)."""
    views = [_Conditioned(rows, *own) for own in zip(*mixture[1:], strict=True)]
    logs = np.array([view.density for view in views]) + np.log(mixture.shares)[:, None]
    chances = np.exp(logs - logs.max(axis=0))
    return views, chances / chances.sum(axis=0)


def fill(mixture: Mixture, rows: Rows) -> Floats:
    """Return the expected value of every cell, given the known ones in its row."""
    views, chances = _expect(mixture, rows)
    return np.einsum("kn,knp->np", chances, [view.filled for view in views])


def improve(mixture: Mixture, rows: Rows, prior: Floats, strength: float) -> tuple[Mixture, Floats]:
    """Return the mixture after a step of EM, and the `fill` before it.

    Each covariance also sees as many as `strength` rows with the covariance `prior`.
    """
    views, chances = _expect(mixture, rows)
    counts, means, covariances = chances.sum(axis=1) + 1e-9, [], []
    for view, own, count in zip(views, chances, counts, strict=True):
        means.append(own @ view.filled / count)
        centred = view.filled - means[-1]
        scatter = (centred.T * own) @ centred + view.doubt(own) + strength * prior
        covariances.append((scatter + scatter.T) / (2 * (count + strength)))
    filled = np.einsum("kn,knp->np", chances, [view.filled for view in views])
    return Mixture(counts / counts.sum(), np.array(means), np.array(covariances)), filled


def split(mixture: Mixture) -> Mixture:
    """Return twice the kinds: each is cut across the direction in which it varies most."""
    shares, means, covariances = mixture
    values, vectors = np.linalg.eigh(covariances)
    step = 0.8 * np.sqrt(values[:, -1:]) * vectors[:, :, -1]
    narrower = covariances - step[:, :, None] * step[:, None]
    return Mixture(
        np.tile(shares / 2, 2), np.vstack([means - step, means + step]), np.vstack([narrower] * 2)
    )
