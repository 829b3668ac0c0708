"""How cells of a grid are held out: under copies of the real gaps, moved to other places."""

import math
from collections.abc import Iterator

import numpy as np

from .._types import Bools, Floats, Ints, Shape

# A fold takes this share of the observed cells, or fewer once there are plenty. More would leave
# the fit a harder task than the real one.
_SHARE, _PLENTY = 0.12, 40_000
# Few gaps are copied many times over, but not without end.
_MOST_COPIES = 40
# A gap of more than this many folds is cut, into blocks that are halved until it fits.
_LARGEST = 1.5
# A fold holds out at most this share of an axis at each of its ends.
_THICKEST_BORDER = 0.15
# Depths are compared in bins. A few cells of a rare depth must not decide everything.
_BINS_PER_OCTAVE, _LIGHTEST, _HEAVIEST = 1, 0.05, 4.0


class Folds:
    """Draws folds for a grid with these `known` cells, to resemble its `gaps`.

    Gaps hang together along the axes that have `runs`.
    """

    def __init__(
        self, known: Bools, gaps: Bools, runs: Shape, ordered: Shape, plenty: int = _PLENTY
    ) -> None:
        self._known, self._runs = known, runs
        self._wanted = math.ceil(min(_SHARE * known.sum(), plenty))
        gaps, self._borders = gaps.copy(), []
        for axis, size in enumerate(known.shape):
            own = np.moveaxis(gaps, axis, 0)
            seen = np.moveaxis(known, axis, 0).reshape(size, -1).any(axis=1)
            if axis not in ordered:
                own[~seen] = False  # Nothing can be learned about such a slice.
                continue
            # A copy of a border would have neighbours on both sides. Peel the next layer instead.
            first, last = np.flatnonzero(seen)[[0, -1]]
            most = math.ceil(_THICKEST_BORDER * (last - first))
            for outside, inside in (
                (np.s_[:first], np.s_[first : first + min(first, most)]),
                (np.s_[last + 1 :], np.s_[last + 1 - min(size - last - 1, most) : last + 1]),
            ):
                if count := np.count_nonzero(own[outside]):
                    self._borders.append((axis, inside, count))
                    own[outside] = False
        self._count = np.count_nonzero(gaps)
        self._pieces = self._label(gaps)

    def draw(self, rng: np.random.Generator) -> Ints:
        """Return a number per cell: 0 if it stays, and else that of the gap that it is under."""
        known = self._known
        held, room, used = np.zeros(known.shape, np.int64), self._wanted, 0
        if border := self._border(rng):
            own = np.moveaxis(held, border[0], 0)
            own[border[1]] = used = 1
            held *= known
            room -= np.count_nonzero(held)
        for pieces in self._copies(rng) if self._count else ():
            if room <= 0:
                break
            pieces = pieces * (known & (held == 0))
            sizes = np.bincount(pieces.ravel())
            order = rng.permutation(np.flatnonzero(sizes[1:]) + 1)
            taken = order[: np.searchsorted(np.cumsum(sizes[order]), room) + 1]
            numbers = np.zeros(len(sizes), np.int64)
            numbers[taken] = used + 1 + np.arange(len(taken))
            held += numbers[pieces]
            room, used = room - int(sizes[taken].sum()), used + len(taken)
        if not 0 < np.count_nonzero(held) <= known.sum() / 2:
            held[...] = 0
            cells = rng.choice(np.flatnonzero(known), self._wanted, replace=False)
            held.flat[cells] = 1 + np.arange(len(cells))
        return held

    def _border(self, rng: np.random.Generator) -> tuple[int, slice] | None:
        """Pick a border, so that over many folds each has about its share of the gaps."""
        counts = np.array([count for *_, count in self._borders] + [self._count])
        if not self._borders:
            return None
        pick = rng.choice(len(counts), p=counts / counts.sum())
        return self._borders[pick][:2] if pick < len(self._borders) else None

    def _copies(self, rng: np.random.Generator) -> Iterator[Ints]:
        axes = tuple(range(self._pieces.ndim))
        for _ in range(_MOST_COPIES):
            yield np.roll(self._pieces, rng.integers(self._pieces.shape), axes)

    def _label(self, gaps: Bools) -> Ints:
        from scipy.ndimage import label

        if not self._runs:
            return (np.cumsum(gaps).reshape(gaps.shape) * gaps).astype(np.int64)
        pieces, sides = (
            label(gaps, _links(gaps.ndim, self._runs))[0].astype(np.int64),
            list(gaps.shape),
        )
        most = _LARGEST * self._wanted / self._known.mean()
        while (large := np.bincount(pieces.ravel())[pieces] * gaps > most).any():
            longest = max(self._runs, key=sides.__getitem__)
            sides[longest] = (sides[longest] + 1) // 2
            cells = np.nonzero(large)
            halves = 2 * pieces[cells] + cells[longest] // sides[longest] % 2
            pieces[cells] = pieces.max() + 1 + np.unique(halves, return_inverse=True)[1]
            if sides[longest] == 1:
                break
        return pieces


def depths(known: Bools, ordered: Shape) -> Floats:
    """Return each cell's distance to the nearest known one, by steps along the `ordered` axes.

    It is at most the longest of those axes, or 1 if there are none.
    """
    from scipy.ndimage import distance_transform_cdt

    if not ordered:
        return (~known).astype(np.int32)
    most = max(known.shape[axis] for axis in ordered)
    steps = distance_transform_cdt(~known, _links(known.ndim, ordered))
    return np.where(steps < 0, most, np.minimum(steps, most))


def _links(order: int, axes: Shape) -> Bools:
    """Return the neighbourhood of a cell along `axes`."""
    links = np.zeros((3,) * order, bool)
    for axis in axes:
        links[tuple(slice(None) if k == axis else 1 for k in range(order))] = True
    return links


def likeness(held: Floats, real: Floats) -> Floats:
    """Return a weight for each depth in `held`, so that together they resemble those in `real`.

    A copy that lands beside a real gap makes a deeper one than either.
    """
    if not len(real):
        return np.ones(len(held))
    bins = [np.rint(_BINS_PER_OCTAVE * np.log2(own)).astype(np.int64) for own in (held, real)]
    count = max(own.max() for own in bins) + 1
    have, want = (np.bincount(own, minlength=count) / len(own) for own in bins)
    weights = np.clip(want[bins[0]] / have[bins[0]], _LIGHTEST, _HEAVIEST)
    return weights / weights.mean()
