"""What a model is made of."""

from typing import Any, NamedTuple

import numpy as np

from .._base.labels import Origin
from .._data.scale import Bounds, Scale
from .._ring.report import Report
from .._ring.term import Ring
from .._types import Floats, Ints, Shape
from .calibration import Calibration
from .codings import Coding, ComplexParts, Lookup
from .errors import ColumnFacts
from .parameters import Parameters
from .posterior import Sampled, sampled_among, spreads_at
from .terms.protocol import Term

MOST_MEASURED = 2000
"""A model of at most this many entries keeps their cells."""


class Choices(NamedTuple):
    """The values of the options `terms`, `bounds` and `kinds` that give the model again.

    With no `terms`, the ring term's atoms may have been `resized`. `outliers` is that option, if it
    is not the default for these terms.
    """

    terms: dict[str, Any] | None = None
    bounds: Bounds | dict[int, Any] | str | None = None
    kinds: dict[int, str] | str | None = None
    resized: bool = False
    outliers: str | None = None


class SummaryFacts(NamedTuple):
    """What a summary says besides the solver's report. Unknown fields are empty."""

    entries: int = 0
    runs: Shape = ()  # How far gaps run along each axis.
    empty: str = ""  # The slices with no observation and no neighbours to fill them from.
    simple: tuple[str, float] | None = None  # The best simple fill, and its error over ours.
    per_slice: float | None = None  # With mixed units, the error over each slice's deviation.
    chosen: str = ""  # The estimators that have a weight, if there was a race.
    ordered: Shape = ()  # The axes along which an empty slice is filled from its neighbours.
    kinds: str = ""  # The kinds that were declared or inferred.
    marks: str = ""  # The cells that held a customary mark for a gap.
    rules: str = ""  # The fills that the rules of a table's rows have changed.
    outliers: str = ""  # The values that were judged wrong.
    held_out: int = 0  # The cells on which the error was measured.
    columns: tuple[ColumnFacts, ...] = ()  # By column; or one for all, if its kind matters.
    labels: tuple[Any, ...] = ()  # The columns' labels, or the name of the one variable.
    first_shifted: int | None = None  # From this column on, a frame numbers its columns otherwise.


class Parts(NamedTuple):
    """A model: a scale and a list of terms. The first is the ring term, which `report` describes.

    The `codings` are applied to their sum, the last one first. If the first term is not the ring
    term as it was fitted and certified, `ring_alone` is that fit. `learned` has the parameters with
    which the estimators can fill other data. The `outliers`, (n, N), were left out of the fit.
    Cores whose values went into a table are kept as `tabulated_cores`, for their spread. A small
    model also keeps the cells that were `measured`, (n, N).
    """

    scale: Scale
    terms: tuple[Term, ...]
    report: Report
    choices: Choices = Choices()
    facts: SummaryFacts = SummaryFacts()
    calibration: Calibration | None = None
    origin: Origin = Origin()
    codings: tuple[Coding, ...] = ()
    ring_alone: "Parts | None" = None
    learned: Parameters | None = None
    outliers: Ints | None = None
    tabulated_cores: tuple[Sampled, ...] = ()
    measured: Ints | None = None

    @property
    def paper(self) -> "Parts | None":
        """`ring_alone`, if it is the paper's model of the raw values, fitted with no race."""
        alone = self.ring_alone
        return alone if alone is not None and alone.choices.terms is None else None

    @property
    def described(self) -> Ring:
        """The ring term whose ranks and layout go with the `report`."""
        return (self.paper or self).ring

    def described_by(self, paper: "Parts") -> "Parts":
        """Return these parts with the `paper` model's report, but their own held-out error."""
        status = "max_time" if self.report.status == "max_time" else paper.report.status
        report = paper.report._replace(held_out_error=self.report.held_out_error, status=status)
        return self._replace(report=report, ring_alone=paper)

    def interrupted(self) -> "Parts":
        """Return these parts as the fit so far of a call that Ctrl-C has ended."""
        return self._replace(report=self.report._replace(status="interrupted"))

    def through(self, *codings: Coding) -> "Parts":
        """Return these parts with further `codings`, which are applied after the present ones."""
        alone = self.ring_alone and self.ring_alone.through(*codings)
        return self._replace(codings=(*codings, *self.codings), ring_alone=alone)

    @property
    def shape(self) -> Shape:
        """The caller's shape."""
        return self.codings[0].shape if self.codings else self.ring.layout.shape

    @property
    def mixed_axis(self) -> int | None:
        """The caller's axis whose slices are in different units, if there is one."""
        if self.facts.per_slice is None:
            return None
        is_frame = any(isinstance(coding, Lookup) for coding in self.codings)
        return len(self.shape) - 1 if is_frame else self.scale.axis

    @property
    def is_complex(self) -> bool:
        """Whether its values are complex."""
        return any(isinstance(coding, ComplexParts) for coding in self.codings)

    @property
    def has_intervals(self) -> bool:
        """Whether `interval` may be called."""
        return any(getattr(holder, "calibration", None) for holder in (self, *self.codings))

    @property
    def _inner(self) -> "Parts":
        return self._replace(codings=self.codings[1:])

    @property
    def ring(self) -> Ring:
        """The first term."""
        assert isinstance(self.terms[0], Ring)
        return self.terms[0]

    def at(self, idx: Ints) -> Floats:
        """Return the values at `idx`, (m, N), which must be in range."""
        if self.codings:
            return self.codings[0].at(self._inner, idx)
        out = self.ring.at(idx)
        for term in self.terms[1:]:
            out += term.at(idx)
        return self.scale.restore(out, idx)

    def dense(self) -> Floats:
        """Return every cell."""
        if self.codings:
            return self.codings[0].dense(self._inner)
        first, *others = self.terms if any(self.ring.ranks) else self.terms[::-1]
        out = first.dense()
        for term in (term for term in others if term is not self.ring):
            out += term.dense()
        return self.scale.restore(out, None)

    def interval(self, idx: Ints, level: float) -> tuple[Floats, Floats]:
        """Return the limits at `idx`, (m, N)."""
        if self.codings:
            return self.codings[0].interval(self._inner, idx, level)
        assert self.calibration is not None
        widened = self.sampled and self.calibration.usual_spread < np.inf
        spreads = spreads_at(self.sampled, idx) if widened else None
        return self.calibration.interval(self.at(idx), idx, level, self.scale, spreads)

    @property
    def sampled(self) -> tuple[Sampled, ...]:
        """The weighted terms that are means of posterior draws."""
        return self.tabulated_cores or sampled_among(self.terms)
