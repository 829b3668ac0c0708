"""What a model is made of."""

from typing import Any, NamedTuple

from .._base.labels import Origin
from .._solvers.report import Report
from .._terms.protocol import Term
from .._terms.ring import Ring
from .._types import Floats, Ints
from .scale import Bounds, Scale


class Choices(NamedTuple):
    """The values of the options `terms` and `bounds` that give the model again."""

    terms: dict[str, Any] | None = None
    bounds: Bounds | str | None = None


class Parts(NamedTuple):
    """A scale and a list of terms. The first is the ring term, which `report` describes."""

    scale: Scale
    terms: tuple[Term, ...]
    report: Report
    choices: Choices = Choices()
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
        out = self.ring.dense()
        for term in self.terms[1:]:
            out += term.dense()
        return self.scale.restore(out, None)
