"""Cores with a probit or Poisson link predict in the caller's units. This term rescales them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from ..._base.stored import Arrays, Fields, folder, require
from ..._data.scale import Scale
from ..._types import Floats, Ints, Shape
from .cores import Cores
from .protocol import Term


@dataclass(frozen=True, eq=False)
class Rescaled:
    """The values of `cores` in the units of `scale`, times `weight`."""

    tag: ClassVar[str] = "rescaled cores"

    cores: Cores
    scale: Scale
    weight: float = 1.0

    def at(self, idx: Ints) -> Floats:
        """See `Term`."""
        return self.weight * self.scale.apply(self.cores.at(idx), idx)

    def each_draw(self) -> Iterator["Rescaled"]:
        """See `Cores`."""
        return (replace(self, cores=cores) for cores in self.cores.each_draw())

    def dense(self) -> Floats:
        """See `Term`."""
        return self.weight * self.scale.apply(self.cores.dense(), None)

    def weighted(self, weight: float) -> "Rescaled":
        """See `Term`."""
        return replace(self, weight=weight * self.weight)

    def stored(self) -> tuple[Fields, Arrays]:
        """See `Term`."""
        parts = {"cores": self.cores.stored(), "scale": self.scale.stored()}
        arrays = {f"{k}/{name}": x for k, part in parts.items() for name, x in part[1].items()}
        return {k: part[0] for k, part in parts.items()} | {"weight": self.weight}, arrays

    @classmethod
    def restored(cls, shape: Shape, fields: Fields, arrays: Arrays) -> "Rescaled":
        """See `Term`."""
        cores = Cores.restored(shape, fields["cores"], folder(arrays, "cores"))
        scale = Scale.restored(shape, fields["scale"], folder(arrays, "scale"))
        require(0 <= fields["weight"] <= 1, "its cores' weight is no share")
        return cls(cores, scale, float(fields["weight"]))


def unwrapped(term: Term) -> Term:
    """Return the cores inside `term`, or itself."""
    return term.cores if isinstance(term, Rescaled) else term
