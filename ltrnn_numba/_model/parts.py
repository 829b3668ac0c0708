"""What a model is made of."""

from typing import Any, NamedTuple

import numpy as np

from .._base.labels import Origin
from .._solvers.report import Report
from .._terms.protocol import Term
from .._terms.ring import Ring
from .._types import Floats, Ints, Shape
from .doubt import Doubt
from .scale import Bounds, Scale


class Choices(NamedTuple):
    """The values of the options `terms` and `bounds` that give the model again."""

    terms: dict[str, Any] | None = None
    bounds: Bounds | str | None = None


class Account(NamedTuple):
    """What a summary says besides the run's report. Each is empty where it is not known."""

    entries: int = 0
    runs: Shape = ()  # How far gaps run along each axis.
    empty: str = ""  # The slices that had nothing to go on.
    simple: tuple[str, float] | None = None  # The best simple fill, and its error over ours.
    per_slice: float | None = None  # With mixed units, the error over each slice's deviation.
    chosen: str = ""  # The members that have a weight, if there was a race.
    ordered: Shape = ()  # The axes along which those fill an empty slice from its neighbours.


class Parts(NamedTuple):
    """A scale and a list of terms. The first is the ring term, which `report` describes."""

    scale: Scale
    terms: tuple[Term, ...]
    report: Report
    choices: Choices = Choices()
    account: Account = Account()
    doubt: Doubt | None = None
    origin: Origin = Origin()

    @property
    def ring(self) -> Ring:
        """The first term."""
        assert isinstance(self.terms[0], Ring)
        return self.terms[0]

    def at(self, idx: Ints) -> Floats:
        """Return the values at `idx`, (m, N), which must be in range."""
        out = self.ring.at(idx)
        for term in self.terms[1:]:
            out += term.at(idx)
        return self.scale.restore(out, idx)

    def dense(self) -> Floats:
        """Return every cell."""
        first, *others = self.terms if any(self.ring.ranks) else self.terms[::-1]
        out = first.dense()
        for term in (own for own in others if own is not self.ring):
            out += term.dense()
        return self.scale.restore(out, None)

    def interval(self, idx: Ints, level: float) -> tuple[Floats, Floats]:
        """Return the limits at `idx`, (m, N). There must be a `doubt`."""
        assert self.doubt is not None
        values = self.at(idx)
        middle = self.scale.apply(values, idx)
        reach = self.doubt.reach(idx, middle, level)
        low, high = (self.scale.restore(middle + sign * reach, idx) for sign in (-1, 1))
        return np.minimum(low, values), np.maximum(high, values)
