"""The interface of a kind of values, and the kind "real", which leaves them as they are."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..._base.timeline import Timeline
from ..._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class ObservedColumn:
    """The observed `values` of one variable, at `cells` with these row-major numbers.

    `line` arranges all of its cells as series. It is None for a list with no grid. If it is not
    `timed`, as for an unlabelled cube, the series may run along something other than time.
    """

    values: Floats
    cells: Ints
    line: Callable[[], Timeline] | None = None
    timed: bool = True

    @functools.cached_property
    def places(self) -> Ints:
        """For each cell of the timeline, the position of its value, or -1 at a gap."""
        assert self.line is not None
        places = np.full(len(self.line().cells), -1)
        places[self.cells] = np.arange(len(self.cells))
        return places[self.line().cells]

    @functools.cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The timeline positions of each observed value, and of the next one in its series."""
        assert self.line is not None
        known = np.flatnonzero(self.places >= 0)
        linked = np.diff(np.cumsum(self.line().starts)[known]) == 0
        return known[:-1][linked], known[1:][linked]

    @property
    def series(self) -> Floats:
        """The values along the timeline, with NaN at the gaps."""
        return np.where(self.places < 0, np.nan, self.values[self.places])


class Encoded(NamedTuple):
    """The `channels`, (m, width), for some values, and the `sources` of each, (2, m).

    The first source is the position of the value in whose cell they lie. The second is another
    value that they give away, or the same again.
    """

    channels: Floats
    sources: Ints

    @classmethod
    def of_each(cls, channels: Floats) -> "Encoded":
        """Return `channels` that come from one value each, in order."""
        return cls(channels, np.tile(np.arange(len(channels)), (2, 1)))


@dataclass(frozen=True, eq=False)
class Kind:
    """Any numbers. A kind is a frozen dataclass of numbers and arrays, which a saved model holds.

    Attributes
    ----------
    declared : bool
        Whether the user or the data said so. A kind that was only inferred never rounds.
    name : str
        Its name in the option `kinds`.
    rule : str
        What its values must be, for the error that `breaks` leads to.
    whole : bool
        Whether `decode` needs all the cells of the column at once.
    ordinal : bool
        Whether its values lie on a line, so that an error is a difference.
    discrete : bool
        Whether its channels are probabilities, from which `draw` picks a value.
    """

    name: ClassVar[str] = "real"
    rule: ClassVar[str] = ""
    whole: ClassVar[bool] = False
    ordinal: ClassVar[bool] = True
    discrete: ClassVar[bool] = False

    declared: bool = True

    @classmethod
    def breaks(cls, column: ObservedColumn) -> Bools:
        """Return which values cannot be of this kind."""
        return np.zeros(len(column.values), bool)

    @classmethod
    def of(cls, column: ObservedColumn) -> "Kind":
        """Return the kind as it is declared for `column`."""
        return cls()

    @classmethod
    def inferred(cls, column: ObservedColumn) -> "Kind | None":
        """Return the kind, if the values of `column` evidently are of it."""
        return None

    @property
    def width(self) -> int:
        """The number of channels that stand for a value. 0 means the value itself."""
        return 0

    @property
    def rounds(self) -> bool:
        """Whether it rounds its fills to whole numbers."""
        return self.declared and self.name in ("count", "binary")

    @property
    def is_identity(self) -> bool:
        """Whether it leaves every value unchanged."""
        return type(self) is Kind

    def encode(self, column: ObservedColumn) -> Encoded:
        """Return what the estimators are to fit."""
        return Encoded.of_each(column.values[:, None])

    def decode(self, channels: Floats, cells: Ints) -> Floats:
        """Return the values of `cells`, (m,), from the estimators' `channels`, (m, width)."""
        return channels[:, 0]

    def draw(self, channels: Floats, uniforms: Floats) -> Floats:
        """Return the channels of the values that `uniforms`, (m,), pick, if it is `discrete`."""
        return 1.0 * (uniforms[:, None] > 1 - channels)

    def limits(self, values: Floats, low: Floats, high: Floats, cells: Ints) -> Floats:
        """Return the interval from `low` to `high` around `values`, made valid for it, (2, m)."""
        return np.array([low, high])

    def residuals(self, estimates: Floats, truth: Floats) -> Floats:
        """Return the signed errors of the `estimates`."""
        return estimates - truth

    def without(self, cells: Ints) -> "Kind":
        """Return the kind as if `cells` had not been observed."""
        return self

    def for_other(self, column: ObservedColumn) -> "Kind":
        """Return the kind for a `column` of other data, without what it stores of the old cells."""
        return self

    def fits(self, size: int) -> bool:
        """Return whether its stored arrays suit a column of `size` cells."""
        return True
