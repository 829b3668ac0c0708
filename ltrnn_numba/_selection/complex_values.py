"""Fit complex values as real ones, with their two parts on a last axis.

They are first turned by a phase that turns with the data, so that a common phase changes nothing.
"""

import math
from dataclasses import replace

import numpy as np

from .._data.axes import Axes
from .._model.codings import ComplexParts
from .._model.parts import Parts
from .._model.tensor import parts_of
from .._ring.entries import Entries
from .._ring.smoothing import Smoothing
from .._task.request import AUTO, Context, Request
from .outliers import with_outliers

# Below this share of their size, a sum of values has no phase that rounding would leave alone.
_NO_PHASE = 1e-4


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
    """The real problem that stands for the complex `given` entries."""

    def __init__(self, given: Entries, request: Request) -> None:
        codings = parts_of(request.warm_start).codings if request.warm_start else ()
        earlier = next((x.phase for x in codings if isinstance(x, ComplexParts)), None)
        phase = reference_phase(given.target) if earlier is None else earlier
        self._coding = ComplexParts(given.shape, phase)

    def entries(self, given: Entries) -> Entries:
        """Return two entries for each that is `given`."""
        sources = np.repeat(np.arange(len(given)), 2)
        parts = (given.target * np.exp(-1j * self._coding.phase)).view(np.float64)
        return given.derived((*given.shape, 2), ComplexParts.cells(given.idx), parts, sources)

    def request(self, request: Request) -> Request:
        """Return `request` with the axis of the parts, unless an option needs real values."""
        if request.kinds not in (None, AUTO, "real"):
            raise ValueError("kinds does not apply to complex values; leave it out")
        if request.bounds not in (None, AUTO):
            raise ValueError("bounds does not apply to complex values, which have no order")
        shape, smooth, reshape = self._coding.shape, request.smooth, request.reshape
        if isinstance(smooth, Smoothing) and len(smooth) == len(shape):
            smooth = Smoothing((*smooth, 0), **vars(smooth))
        if isinstance(reshape, tuple) and math.prod(reshape) < 2 * math.prod(shape):
            reshape = (*reshape, 2)
        return replace(request, kinds=None, bounds=None, smooth=smooth, reshape=reshape)

    def context(self, context: Context | None) -> Context:
        """Return `context` with the axis of the parts."""
        context, order = context or Context(whole=False), len(self._coding.shape)
        where = None if context.where is None else np.stack([context.where] * 2, axis=-1)
        axes = context.axes.with_columns(None, order).changed(order, order + 1)
        return context._replace(axes=axes, where=where, mixed=False, complex_parts=True, folds=())

    def decoded(self, parts: Parts, request: Request) -> Parts:
        """Return the complex model. Its errors are those of the modulus."""
        wrong = None if parts.outliers is None else np.unique(parts.outliers[:, :-1], axis=0)
        error = parts.report.held_out_error
        parts = parts.through(self._coding)._replace(
            report=parts.report._replace(held_out_error=error and error * math.sqrt(2)),
            facts=parts.facts._replace(runs=parts.facts.runs[:-1]),
            learned=None,
        )
        return (
            parts if wrong is None else with_outliers(parts, wrong, Axes(), None, request.outliers)
        )
