"""Fit complex values as real ones, with two entries for each.

They are first turned by a phase that turns with the data, so that a common phase changes nothing.
"""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._base.cells import sortable
from .._data.axes import Axes
from .._model.codings import ComplexParts
from .._model.parts import Parts
from .._model.tensor import parts_of
from .._ring.entries import Entries
from .._ring.smoothing import Smoothing
from .._task.request import AUTO, Context, Request
from .._types import Shape
from .outliers import with_outliers

# Below this share of their size, a sum of values has no phase that rounding would leave alone.
_NO_PHASE = 1e-4

_Request = TypeVar("_Request", bound=Request)


def reference_phase(values: np.ndarray) -> float:
    """Return the direction in which complex `values`, (n,), vary most."""
    scaled = values / (max(np.abs(values.real).max(), np.abs(values.imag).max()) or 1.0)
    sizes, squares = np.abs(scaled), np.sum(scaled * scaled)
    # A threshold that round numbers do not meet keeps ties from deciding.
    large = scaled[np.argmax(sizes > sizes.max() / math.sqrt(math.e))]
    if abs(squares) <= _NO_PHASE * (sizes @ sizes):
        return float(np.angle(large))
    phase = float(np.angle(squares)) / 2
    along = (scaled * np.exp(-1j * phase)).real
    first = np.argmax(np.abs(along) > np.abs(along).max() / math.sqrt(math.e))
    return phase + math.pi * bool(along[first] < 0)


class AsReal:
    """The real problem that stands for complex entries of `shape`, which have some `values`.

    The race has their parts on an axis of their own, so that it holds out both together. The ring
    term alone learns little beside so short an axis, and has them `folded` into the last one.
    """

    def __init__(self, shape: Shape, values: np.ndarray, request: Request) -> None:
        codings = parts_of(request.warm_start).codings if request.warm_start else ()
        earlier = next((x.phase for x in codings if isinstance(x, ComplexParts)), None)
        self._shape, self._outliers = shape, request.outliers
        self._phase = reference_phase(values) if earlier is None else earlier

    def entries(self, given: Entries, folded: bool) -> Entries:
        """Return two entries for each that is `given`."""
        coding = ComplexParts(self._shape, self._phase, folded)
        cells, parts = coding.cells(given.idx), given.target * np.exp(-1j * self._phase)
        order = np.argsort(sortable(cells, coding.inner), kind="stable")
        return given.derived(coding.inner, cells[order], parts.view(np.float64)[order], order // 2)

    def request(self, request: _Request, folded: bool) -> _Request:
        """Return `request` for the real entries, unless one of its options needs real values."""
        if request.kinds not in (None, AUTO, "real"):
            raise ValueError("kinds does not apply to complex values; leave it out")
        if request.bounds not in (None, AUTO):
            raise ValueError("bounds does not apply to complex values, which have no order")
        shape, smooth, reshape = self._shape, request.smooth, request.reshape
        if not folded and isinstance(smooth, Smoothing) and len(smooth) == len(shape):
            smooth = Smoothing((*smooth, 0), **vars(smooth))
        if isinstance(reshape, tuple) and math.prod(reshape) < 2 * math.prod(shape):
            reshape = (*reshape[:-1], 2 * reshape[-1]) if folded else (*reshape, 2)
        return replace(request, kinds=None, bounds=None, smooth=smooth, reshape=reshape)

    def context(self, context: Context | None, folded: bool) -> Context:
        """Return `context` for the real entries."""
        context, order = context or Context(whole=False), len(self._shape)
        if folded:
            return Context(whole=context.whole, described=context.described, mixed=False)
        where = None if context.where is None else np.stack([context.where] * 2, axis=-1)
        axes = context.axes.with_columns(None, order).changed(order, order + 1)
        return context._replace(axes=axes, where=where, mixed=False, complex_parts=True, folds=())

    def decoded(self, parts: Parts) -> Parts:
        """Return the complex model. Its errors are those of the modulus."""
        coding = ComplexParts(self._shape, self._phase, len(parts.shape) == len(self._shape))
        error = parts.report.held_out_error
        decoded = parts._replace(
            report=parts.report._replace(held_out_error=error and error * math.sqrt(2)),
            facts=parts.facts._replace(runs=parts.facts.runs[: len(self._shape)]),
            codings=(coding, *parts.codings),
            ring_alone=parts.ring_alone and self.decoded(parts.ring_alone),
            learned=None,
        )
        if parts.outliers is None:
            return decoded
        cells = coding.outer_cells(parts.outliers)
        return with_outliers(decoded, cells, Axes(), None, self._outliers)
