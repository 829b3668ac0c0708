"""The interface of a model's terms, which the ring term also satisfies."""

from typing import ClassVar, Protocol

from ..._base.stored import Arrays, Fields
from ..._types import Floats, Ints, Shape


class Term(Protocol):
    """A tensor in the model's scaled units. The model is the sum of its terms, scaled back."""

    tag: ClassVar[str]
    """Its name in a saved model."""

    def at(self, idx: Ints) -> Floats:
        """Return the values at `idx`, (m, N), which must be in range."""

    def dense(self) -> Floats:
        """Return every cell, as a new array."""

    def weighted(self, weight: float) -> "Term":
        """Return the term times `weight`, which is not negative."""

    def stored(self) -> tuple[Fields, Arrays]:
        """Return what `restored` needs."""

    @classmethod
    def restored(cls, shape: Shape, fields: Fields, arrays: Arrays) -> "Term":
        """Return the stored term. Raise `ValueError` unless kernels can rely on it."""
