"""What is assumed about each axis before any value is seen."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats

MAX_ORDER = 5


class Smoothing(tuple[float, ...]):
    """A correlation length per axis, with the finer choices that ``smooth="auto"`` makes.

    It is the tuple of lengths, and can be passed as `smooth` wherever that can.

    Parameters
    ----------
    lengths : sequence of float, (N,)
        The distance, in cells, over which values stay alike along each axis. 0 means none.
    order : int, from 1 to 5
        1 gives the correlation ``exp(-distance / length)``. Higher orders give ever smoother
        atoms: 2 and 3 are like the Matern 3/2 and 5/2 correlations.
    isotropic : bool
        Measure distance across the smooth axes together, as in a photograph, rather than
        multiplying one correlation per axis.
    covariances : dict of int to array, optional
        For some axes k, a symmetric positive definite matrix, (shape[k], shape[k]), that says
        which slices are alike. It takes the place of the axis's length, and needs no order.
    """

    order: int
    isotropic: bool
    covariances: dict[int, Floats]

    def __new__(
        cls,
        lengths: Iterable[float],
        *,
        order: int = 1,
        isotropic: bool = False,
        covariances: Mapping[int, ArrayLike] | None = None,
    ) -> "Smoothing":
        self = super().__new__(cls, map(float, lengths))
        self.order, self.isotropic = order, bool(isotropic)
        self.covariances = {k: np.array(c, np.float64) for k, c in (covariances or {}).items()}
        return self

    def _replace(self, **changes: Any) -> "Smoothing":
        fields: dict[str, Any] = {"lengths": self, **vars(self), **changes}
        return Smoothing(**fields)

    def __repr__(self) -> str:
        parts = [repr(tuple(self))]
        if self.order != 1:
            parts.append(f"order={self.order}")
        if self.isotropic:
            parts.append("isotropic=True")
        if self.covariances:
            parts.append(f"covariances=<axes {', '.join(map(str, sorted(self.covariances)))}>")
        return f"Smoothing({', '.join(parts)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Smoothing):
            return super().__eq__(other)
        return self._identity() == other._identity()

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return super().__hash__()

    def _identity(self) -> tuple[Any, ...]:
        matrices = {axis: matrix.tobytes() for axis, matrix in self.covariances.items()}
        return tuple(self), self.order, self.isotropic, matrices


def smooths(smoothing: Smoothing | None, axis: int) -> bool:
    """Say whether `smoothing` ties the slices of `axis` to each other."""
    return smoothing is not None and (smoothing[axis] > 0 or axis in smoothing.covariances)
