"""The values of `smooth` and `reshape` that the search tries."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._ring.covariance import DENSE_LIMIT, SmoothnessPrior
from ..._ring.entries import EntryCounts
from ..._ring.smoothing import MAX_ORDER, Smoothing, changed, check_smoothing
from ..._ring.term import Ring
from ..._ring.unfoldings import FLAT, Layout, make_layout
from ..._task.request import AUTO, Request
from ..._types import Shape
from . import reshapes
from .covariances import learn_covariances

# Smoothing may add this many rows to a factor in any case, or this many per entry.
_FREE_ROWS, _ROWS_PER_ENTRY = 2_000_000, 16
# A covariance is learned only with this many entries per slice.
_ENTRIES_PER_SLICE = 10
# The initial length is for order 1. These multiples keep the correlation between neighbours at
# order 2, and at higher orders.
_SECOND_ORDER, _HIGHER_ORDERS = 1.25, 0.9
# The initial length tends to be short. Errors change little within this factor of the best length.
_LONGER = 1.7


class RingSettings(NamedTuple):
    """Settings that apply to a crop as well as to the whole.

    If it has learned covariances, `source` is the candidate whose fit showed them.
    """

    reshape: Callable[[Shape], Shape | None]
    smoothing: Smoothing | None
    source: "RingSettings | None" = None


class SearchSpace:
    """Makes the candidates for `entries`.

    Attributes
    ----------
    plain : RingSettings
        What the caller gave, with nothing in place of "auto".
    """

    def __init__(self, entries: EntryCounts, request: Request) -> None:
        self._shape, self._count, self._request = entries.shape, len(entries), request
        given = None if request.reshape == AUTO else request.reshape
        smoothing = None if request.smooth == AUTO else request.smooth
        # A given beta or smoothing belongs to the problem as it was stated.
        free = AUTO in (request.reshape, request.smooth) or not (request.beta or smoothing)
        squeeze = free and given is None and request.unfoldings == "ring" and request.d is None
        self.plain = RingSettings(reshapes.squeezed if squeeze else lambda _: given, smoothing)

    def layout(self, candidate: RingSettings, shape: Shape | None = None) -> Layout:
        """Return the layout of the whole, or of a crop of `shape`. Raise if it does not fit."""
        shape, request = shape or self._shape, self._request
        layout = make_layout(shape, candidate.reshape(shape), request.unfoldings, request.d)
        if candidate.smoothing is not None:
            check_smoothing(candidate.smoothing, layout)
        return layout

    def affordable(self, candidate: RingSettings) -> bool:
        """Return whether the rows that smoothing adds stay in proportion to the entries."""
        layout, prior = self._unsmoothed(candidate), SmoothnessPrior(candidate.smoothing)
        most = max(_FREE_ROWS, _ROWS_PER_ENTRY * self._count)
        for half in (half for unfolding in layout.unfoldings for half in unfolding[:2]):
            grid = layout.size(tuple(m for m in half if prior.acts_on(layout.modes[m])))
            if min(layout.size(half), grid * self._count) > most:
                return False
        return True

    def smoothed(self, guess: Smoothing) -> RingSettings:
        """Return `plain` with as much of `guess` as the reshape and the memory can take."""
        unsplit = self._unsplit_axes(self.plain)
        kept = {axis: matrix for axis, matrix in guess.covariances.items() if axis in unsplit}
        guess = changed(guess, covariances=kept)
        for axis in np.argsort(self._shape)[::-1]:
            if self.affordable(self.plain._replace(smoothing=guess)):
                break
            guess = changed(guess, lengths=[0 if k == axis else x for k, x in enumerate(guess)])
        return self.plain._replace(smoothing=guess)

    def smoother(self, first_order: RingSettings) -> Iterator[RingSettings]:
        """Yield the same smoothing at each higher order."""
        assert first_order.smoothing is not None
        # A higher order reaches the same correlation between neighbours at a shorter length.
        short = [min(length, math.sqrt(8 * length)) for length in first_order.smoothing]
        isotropic = np.count_nonzero(short) > 1
        long_axes = sum(length > 1 for length in self._shape)
        image = isotropic and long_axes == 2 and self._request.reshape == AUTO
        for order in range(2, MAX_ORDER + 1):
            lengths = _stretched(short, _SECOND_ORDER if order == 2 else _HIGHER_ORDERS)
            yield RingSettings(
                reshapes.whole_image if image else first_order.reshape,
                changed(first_order.smoothing, lengths=lengths, order=order, isotropic=isotropic),
            )

    def longer(self, candidate: RingSettings) -> RingSettings:
        """Return `candidate` with longer lengths."""
        assert candidate.smoothing is not None
        lengths = _stretched(list(candidate.smoothing), _LONGER)
        return candidate._replace(smoothing=changed(candidate.smoothing, lengths=lengths))

    def splits(self) -> Iterator[RingSettings]:
        """Yield `plain` with its axes split, ever finer."""
        tried = None
        for length in reshapes.MODE_LENGTHS:
            split = functools.partial(reshapes.split, mode_length=length, like=self._shape)
            if split(self._shape) != tried:
                tried = split(self._shape)
                yield self.plain._replace(reshape=split)

    def learned(self, candidate: RingSettings, fit: Ring | None) -> RingSettings:
        """Return `candidate` with the covariances that its `fit` shows on short, unsplit axes."""
        shape, smoothing = self._shape, candidate.smoothing
        axes = [
            axis
            for axis in self._unsplit_axes(candidate)
            if 1 < shape[axis] <= min(DENSE_LIMIT, self._count // _ENTRIES_PER_SLICE)
            and not (smoothing and smoothing.isotropic and smoothing[axis])
        ]
        known = smoothing.covariances if smoothing else {}
        if set(axes) <= set(known) or fit is None or not any(fit.ranks):
            return candidate
        every = Smoothing([1.0 if k in axes else 0.0 for k in range(len(shape))])
        if not self.affordable(candidate._replace(smoothing=every)):
            return candidate
        return candidate._replace(smoothing=learn_covariances(fit, axes), source=candidate)

    def _unsmoothed(self, candidate: RingSettings) -> Layout:
        return self.layout(candidate._replace(smoothing=None))

    def _unsplit_axes(self, candidate: RingSettings) -> list[int]:
        modes = self._unsmoothed(candidate).modes
        return [m.axis for m in modes if m.axis != FLAT and m.size == self._shape[m.axis]]


def _stretched(lengths: list[float], factor: float) -> list[float]:
    return [float(f"{length * factor:.2g}") for length in lengths]
