"""The names that a table gives to its axes and their slices."""

from typing import NamedTuple


class Labels(NamedTuple):
    """The column headings of a long-form table, and the key of each slice of each axis."""

    headings: tuple[str, ...] | None  # One per axis, then one for the values.
    keys: tuple[tuple[str, ...], ...]


class Origin(NamedTuple):
    """How the file that a model was fitted to names its cells, if it was fitted to one."""

    labels: Labels | None = None
    base: int | None = None  # What its indices count from.
