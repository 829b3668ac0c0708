"""The paper's Definition 1: circular unfoldings, and the modes that they are made of.

The unfolding <k, d> of equations 2 and 3 has d neighbouring modes of the ring on its rows, and the
others on its columns. The modes are the caller's axes, or their factors after a reshape.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels.index import linear_index
from .._types import MAX_INDEX, Ints, Shape

FLAT = -1
"""The axis of a mode that is a digit of the whole tensor's column-major index."""


class Mode(NamedTuple):
    """One mode of the reshaped tensor. Its index is ``idx[axis] // divisor % size``."""

    axis: int
    divisor: int
    size: int


class Unfolding(NamedTuple):
    """A matrix view of the tensor. The latent norm divides its nuclear norm by `weight`."""

    row_modes: Shape
    col_modes: Shape
    weight: float


@dataclass(frozen=True)
class Layout:
    """The modes and the distinct unfoldings of a tensor of `shape`.

    The `scheme` is "ring" for the paper's norm, or "scaled" for that of FFWTensor.
    """

    shape: Shape
    reshape: Shape | None
    scheme: str
    d: int
    modes: tuple[Mode, ...]
    unfoldings: tuple[Unfolding, ...]

    def size(self, modes: Shape) -> int:
        """Return the number of index combinations of `modes`."""
        return math.prod(self.modes[m].size for m in modes)

    def strides(self, modes: Shape) -> dict[int, int]:
        """Return the column-major stride of each of `modes`."""
        return {m: self.size(modes[:place]) for place, m in enumerate(modes)}

    def index(self, idx: Ints, strides: dict[int, int]) -> Ints:
        """Return the sum of stride times mode index for each row of `idx`, (n, N)."""
        if self.modes[0].axis == FLAT:
            idx = np.ravel_multi_index(tuple(idx.T), self.shape, order="F")[:, None]
        digits = [
            (max(self.modes[m].axis, 0), self.modes[m].divisor, self.modes[m].size, stride)
            for m, stride in strides.items()
        ]
        out = np.empty(len(idx), np.int64)
        linear_index(idx.ravel(), idx.shape[1], np.array(digits, np.int64).ravel(), out)
        return out


def _split_axes(shape: Shape, reshape: Shape) -> tuple[Mode, ...] | None:
    """Assign the factors to the axes in order. An axis's last factor may round it up."""
    modes: list[Mode] = []
    factors = list(reshape)
    for axis, length in enumerate(shape):
        covered = 1
        while factors and (covered < length or factors[0] == 1 == length):
            size = factors.pop(0)
            if size > -(-length // covered):
                return None
            modes.append(Mode(axis, covered, size))
            covered *= size
            if length == 1:
                break
        if covered < length:
            return None
    if any(size != 1 for size in factors):
        return None
    return (*modes, *(Mode(0, shape[0], 1) for _ in factors))


def _modes(shape: Shape, reshape: Shape | None) -> tuple[Mode, ...]:
    modes = _split_axes(shape, reshape or shape)
    if modes is None:
        assert reshape is not None
        if math.prod(reshape) != math.prod(shape) or math.prod(shape) > MAX_INDEX:
            raise ValueError(
                f"reshape {reshape} does not fit shape {shape}: it must have as many cells, or "
                "split each axis in turn into factors, the last of which may round the length up"
            )
        modes = tuple(Mode(FLAT, math.prod(reshape[:m]), size) for m, size in enumerate(reshape))
    return modes if len(modes) > 1 else (*modes, Mode(modes[0].axis, shape[0], 1))


def _distinct_unfoldings(modes: tuple[Mode, ...], scheme: str, d: int) -> tuple[Unfolding, ...]:
    """List the unfoldings <k, d>, omitting those that repeat or transpose another."""
    order = len(modes)
    distinct: dict[frozenset[frozenset[int]], Unfolding] = {}
    for first in range(order):
        ring = tuple((first + step) % order for step in range(order))
        weight = math.sqrt(modes[first].size) if scheme == "scaled" else 1.0
        halves = ring[:d], ring[d:]
        cut = frozenset(frozenset(m for m in half if modes[m].size > 1) for half in halves)
        if cut not in distinct or weight > distinct[cut].weight:
            distinct[cut] = Unfolding(*halves, weight)
    return tuple(distinct.values())


def make_layout(shape: Shape, reshape: Shape | None, scheme: str, d: int | None) -> Layout:
    """Return the layout for these options, or say why they do not fit `shape`."""
    modes = _modes(shape, reshape)
    if scheme == "scaled" and d not in (None, 1):
        raise ValueError(f"d must be 1 or None with unfoldings='scaled', got {d}")
    if d is None:
        d = 1 if scheme == "scaled" else len(modes) // 2
    if not 1 <= d < len(modes):
        raise ValueError(f"d must be from 1 to {len(modes) - 1} for {len(modes)} modes, got {d}")
    layout = Layout(shape, reshape, scheme, d, modes, _distinct_unfoldings(modes, scheme, d))
    longest = max(layout.size(half) for unfolding in layout.unfoldings for half in unfolding[:2])
    if longest > MAX_INDEX:
        raise ValueError(
            f"shape {shape} is too large: an unfolding would have about "
            f"10**{math.log10(longest):.0f} rows or columns, and the limit is 2**63 - 1"
        )
    return layout
