"""The fitted tensor of the paper's model: the sum over the unfoldings in Definition 2."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._base.blas import single_threaded_blas
from .._base.checks import check_shape
from .._base.stored import Arrays, Fields, require, require_dense, stored_floats, stored_keys
from .._kernels.cells import add_all_cells, add_cells
from .._kernels.threads import threads_for
from .._types import Floats, Ints, Shape
from .covariance import SmoothnessPrior
from .factors import Pair, block, zeros
from .side import Side
from .smoothing import Smoothing, check_smoothing
from .unfoldings import FLAT, Layout, make_layout

_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Ring:
    """The tensor ``sum_k weight_k * fold_k((S tall_k) (S short_k).T)``.

    The factors are balanced, in units that keep their squares far from overflow.
    """

    tag: ClassVar[str] = "ring"

    layout: Layout
    prior: SmoothnessPrior
    sides: list[tuple[Side, Side]]
    factors: list[Pair]

    @classmethod
    def empty(cls, layout: Layout, prior: SmoothnessPrior) -> "Ring":
        """Return the term 0."""
        first = np.zeros(1, np.int64)
        sides = [
            (
                Side(layout, prior, unfolding.row_modes, first),
                Side(layout, prior, unfolding.col_modes, first),
            )
            for unfolding in layout.unfoldings
        ]
        return cls(
            layout, prior, sides, [Pair(*(zeros(x.size, 0) for x in pair)) for pair in sides]
        )

    @cached_property
    def smoothed(self) -> list[Pair]:
        """Each component's smoothed factors, with its weight in the short one."""
        components = zip(self.sides, self.factors, self.layout.unfoldings, strict=True)
        with single_threaded_blas():  # As in a fit, so that a loaded model rounds alike.
            return [
                Pair(
                    tall.smoothed(factors.tall),
                    block(short.smoothed(factors.short) * unfolding.weight),
                )
                for (tall, short), factors, unfolding in components
            ]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "smoothed"}

    def at(self, idx: Ints) -> Floats:
        """Return the values at `idx`, (m, N), which must be in range."""
        out = np.zeros(len(idx))
        with threads_for(self.layout.shape):
            for start in range(0, len(idx), _CELLS_AT_ONCE):
                part = slice(start, start + _CELLS_AT_ONCE)
                for sides, (tall, short) in zip(self.sides, self.smoothed, strict=True):
                    if width := tall.shape[1]:
                        row, col = (side.locate(idx[part]) for side in sides)
                        add_cells(row, col, width, tall.ravel(), short.ravel(), out[part])
        return out

    def dense(self) -> Floats:
        """Return every cell."""
        shape, modes = self.layout.shape, self.layout.modes
        flat = modes[0].axis == FLAT
        padded_shape = [math.prod(m.size for m in modes if m.axis == k) for k in range(len(shape))]
        padded_shape = [math.prod(shape)] if flat else padded_shape
        require_dense(shape, math.prod(padded_shape))
        out = np.zeros(padded_shape)
        strides = [stride // out.itemsize for stride in out.strides]
        with threads_for(shape):
            for sides, (tall, short) in zip(self.sides, self.smoothed, strict=True):
                if width := tall.shape[1]:
                    offsets = (side.offsets(strides) for side in sides)
                    add_all_cells(*offsets, width, tall.ravel(), short.ravel(), out.ravel())
        return out.reshape(shape, order="F") if flat else out[tuple(map(slice, shape))]

    @property
    def ranks(self) -> Shape:
        """The rank in each unfolding."""
        return tuple(int(np.count_nonzero(pair.short.any(axis=0))) for pair in self.factors)

    def weighted(self, weight: float) -> "Ring":
        """Return the term times `weight`."""
        root = math.sqrt(weight)
        factors = [
            Pair(*(block(root * f[:, : f.shape[1] * (root > 0)]) for f in p)) for p in self.factors
        ]
        return self if weight == 1 else replace(self, factors=factors)

    def rescaled(self, scales: list[Floats]) -> "Ring":
        """Return the term with each atom multiplied by one of the non-negative `scales`."""
        pairs = zip(self.factors, scales, strict=True)
        return replace(
            self,
            factors=[Pair(*(block(f * np.sqrt(weights)) for f in pair)) for pair, weights in pairs],
        )

    def stored(self) -> tuple[Fields, Arrays]:
        """Return what `restored` needs."""
        layout, smoothing, arrays = self.layout, self.prior.smoothing, dict[str, Any]()
        fields: Fields = {
            "reshape": layout.reshape,
            "unfoldings": layout.scheme,
            "d": layout.d,
            "modes": [[side.modes for side in sides] for sides in self.sides],
            "smooth": None,
        }
        if smoothing is not None:
            fields["smooth"] = {
                "lengths": tuple(smoothing),
                "order": smoothing.order,
                "isotropic": smoothing.isotropic,
                "axes": sorted(smoothing.covariances),
            }
            for axis, covariance in smoothing.covariances.items():
                arrays[f"covariance_{axis}"] = covariance
                arrays[f"root_{axis}"] = self.prior.roots[axis]
        for k, rank in enumerate(self.ranks):
            for s in range(2):
                arrays[f"keys_{k}_{s}"] = self.sides[k][s].keys
                arrays[f"factor_{k}_{s}"] = self.factors[k][s][:, :rank]
        return fields, arrays

    @classmethod
    def restored(cls, shape: Shape, fields: Fields, arrays: Arrays) -> "Ring":
        """Return the stored term, after checking everything that a kernel will rely on."""
        reshape = fields["reshape"] and check_shape(fields["reshape"], "reshape")
        layout = make_layout(shape, reshape, fields["unfoldings"], fields["d"])
        prior = _restored_prior(fields["smooth"], arrays, layout)
        stored = [sorted(map(tuple, modes)) for modes in fields["modes"]]
        fits = stored == [sorted(unfolding[:2]) for unfolding in layout.unfoldings]
        require(fits, "its components do not fit its shape")
        sides, factors = [], []
        for k, modes in enumerate(fields["modes"]):
            tall, short = (
                _restored_side(layout, prior, tuple(map(int, modes[s])), arrays, f"keys_{k}_{s}")
                for s in range(2)
            )
            left = stored_floats(arrays, f"factor_{k}_0", tall.size, None)
            right = stored_floats(arrays, f"factor_{k}_1", short.size, left.shape[1])
            sides.append((tall, short))
            factors.append(Pair(block(left), block(right)))
        return cls(layout, prior, sides, factors)


def _restored_prior(smooth: Fields | None, arrays: Arrays, layout: Layout) -> SmoothnessPrior:
    if smooth is None:
        return SmoothnessPrior(None)
    covariances = {axis: arrays[f"covariance_{axis}"] for axis in smooth["axes"]}
    options = {name: smooth[name] for name in ("order", "isotropic")}
    smoothing = Smoothing(smooth["lengths"], covariances=covariances, **options)
    check_smoothing(smoothing, layout)
    roots = {k: stored_floats(arrays, f"root_{k}", *c.shape) for k, c in covariances.items()}
    return SmoothnessPrior(smoothing, roots)


def _restored_side(
    layout: Layout, prior: SmoothnessPrior, modes: Shape, arrays: Arrays, name: str
) -> Side:
    side = Side(layout, prior, modes, stored_keys(arrays, name, layout.size(modes)))
    strides = layout.strides(modes)
    for m in side.smooth_modes:
        digits = side.keys // strides[m] % layout.modes[m].size
        require(not digits.any(), "its keys do not fit its smoothing")
    return side
