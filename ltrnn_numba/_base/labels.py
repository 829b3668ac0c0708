"""The names that files give to axes, to slices and to a model."""

from typing import NamedTuple

MODEL_HEADER = "ltrnn_model"
"""The member that tells a model from any other .npz file."""


class Labels(NamedTuple):
    """The column headings of a table in long form, and the key of each slice of each axis."""

    headings: tuple[str, ...] | None  # One per axis, then one for the values.
    keys: tuple[tuple[str, ...], ...]

    def words(self) -> list[str]:
        """Return every heading and key."""
        return [word for group in (self.headings or (), *self.keys) for word in group]


class Origin(NamedTuple):
    """How the file or the frame that a model was fitted to names its cells."""

    labels: Labels | None = None
    base: int | None = None  # What its indices count from.
    types: tuple[str, ...] | None = None  # What a frame's labels were. A file has only text.
