"""The option `smooth`: a prior correlation along each axis."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats
from .unfoldings import FLAT, Layout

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
        return _identity(self) == _identity(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return super().__hash__()


def _identity(smoothing: Smoothing) -> tuple[Any, ...]:
    matrices = {axis: matrix.tobytes() for axis, matrix in smoothing.covariances.items()}
    return tuple(smoothing), smoothing.order, smoothing.isotropic, matrices


def changed(smoothing: Smoothing, **changes: Any) -> Smoothing:
    """Return `smoothing` with other values for some of its parameters."""
    fields: dict[str, Any] = {"lengths": smoothing, **vars(smoothing), **changes}
    return Smoothing(**fields)


def smoothed_axes(smoothing: Smoothing | None) -> tuple[int, ...]:
    """Return the axes that have a correlation length."""
    return tuple(axis for axis, length in enumerate(smoothing or ()) if length)


def check_smoothing(smoothing: Smoothing, layout: Layout) -> None:
    """Raise unless `smoothing` fits `layout`."""
    shape = layout.shape
    if len(smoothing) != len(shape):
        raise ValueError(
            f"smooth must have one length per axis of shape {shape}, got {len(smoothing)}"
        )
    if not all(0 <= length < math.inf for length in smoothing):
        raise ValueError(f"smooth must hold finite lengths of 0 or more, got {tuple(smoothing)}")
    if type(smoothing.order) is not int or not 1 <= smoothing.order <= MAX_ORDER:
        raise ValueError(f"smooth's order must be from 1 to {MAX_ORDER}, got {smoothing.order!r}")
    if layout.modes[0].axis == FLAT:
        raise ValueError(
            f"smooth needs a reshape that splits each axis, but {layout.reshape} merges axes "
            f"of {shape}"
        )
    for axis, matrix in smoothing.covariances.items():
        if type(axis) is not int or not 0 <= axis < len(shape):
            raise ValueError(f"smooth has a covariance for axis {axis!r}, outside shape {shape}")
        name = f"smooth's covariance for axis {axis}"
        if matrix.shape != (shape[axis],) * 2 or not np.isfinite(matrix).all():
            raise ValueError(f"{name} must be finite, of shape {(shape[axis],) * 2}")
        asymmetric = np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max()
        if asymmetric or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise ValueError(f"{name} must be symmetric and positive definite")
        if any(m.axis == axis and m.size not in (1, shape[axis]) for m in layout.modes):
            raise ValueError(f"{name} needs a reshape that leaves that axis whole")
