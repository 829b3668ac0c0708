"""The user's options on how to read the data."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple


class Hints(NamedTuple):
    """The options that say how data is to be read.

    Attributes
    ----------
    base, variable : int and str, or None
        What a file's indices count from, and the one array to take from it.
    keys, values : sequence, or None
        The columns that say which cell a row is, and those to fill.
    missing : sequence, or None
        The numbers or words that mark a gap. With None, the customary marks are looked for.
    named, classes : sequence
        The columns or variables that an option names, and those that it declares to be classes.
    step : object
        The step of the time axis, as the user gave it.
    duplicates : str
        What to do with rows that share their keys, as for `solve`.
    frame : bool
        Whether the data is an object in Python, such as a frame, and no file.
    left_alone : sequence, or None
        Of a frame's columns of text, those that are no classes. With None, all are left alone.
    template, ranges : Template, and sequence, or None
        For data that a model is to fill: how the model's table was read; or else its array's least
        value, greatest value and count.
    """

    base: int | None = None
    variable: str | None = None
    keys: Sequence[Any] | None = None
    values: Sequence[Any] | None = None
    missing: Sequence[float | str] | None = None
    named: Sequence[Any] = ()
    classes: Sequence[Any] = ()
    step: Any = None
    duplicates: str = "error"
    frame: bool = False
    left_alone: Sequence[Any] | None = None
    template: Any = None
    ranges: Sequence[float] | None = None

    @property
    def marks(self) -> list[float]:
        """The numbers that the user says mark a gap."""
        return [mark for mark in self.missing or () if not isinstance(mark, str)]

    @property
    def names_a_word(self) -> bool:
        """Whether the user says that some word marks a gap."""
        return any(isinstance(mark, str) for mark in self.missing or ())

    @property
    def words(self) -> frozenset[str]:
        """The words that mark a gap in a table. Infinity is one, as no cell may hold it."""
        words = {mark for mark in self.missing or () if isinstance(mark, str)}
        for sign in {"-" * (mark < 0) for mark in self.marks if math.isinf(mark)}:
            words |= {sign + word for word in ("inf", "Inf", "INF", "Infinity")}
        return frozenset(words)

    def option(self, name: str) -> str:
        """Spell the option `name` as the user would give it."""
        return name if self.frame else "--" + name.replace("_", "-")

    @property
    def advice(self) -> str:
        """How the user can settle a table's layout."""
        if self.frame:
            return "name the key columns with keys, or pass keys=() for none"
        return "name the columns with --keys and --values"


def checked_marks(marks: Any) -> list[float | str] | None:
    """Return the option `missing_value` as a list, or None if it was not given."""
    if marks is None:
        return None
    several = isinstance(marks, Iterable) and not isinstance(marks, str | bytes | Mapping)
    listed = list(marks) if several else [marks]
    if not all(isinstance(mark, numbers.Real | str) for mark in listed):
        raise TypeError(
            f"missing_value must be a number, a word or a list of them, got {marks!r:.80}"
        )
    return listed
