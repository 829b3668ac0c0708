"""One array that `complete` is to fill: what it holds, its fit, and the result."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.axes import Axes
from .._base.cells import cells_of
from .._entries.entries import entries_of
from .._model.codings import Part
from .._model.model import Model
from .._model.parts import Parts
from .._selection.model import check_kinds
from .._selection.plain import Outcome
from .._task.request import Context, Tried
from .by_column import placed, within_reason
from .containers import Frame, axes_of, declared_by, mask_for, opened, repack, unpack
from .long_gaps import Limit, too_long
from .notices import conclude, empty_slices
from .options import Options
from .solve import fit_entries

# With fewer gaps than this share, predicting each is cheaper than building the tensor.
_FEW_GAPS = 0.1


class Needs(NamedTuple):
    """Whether the caller will read the `model`, or at least its `error`."""

    model: bool = False
    error: bool = False


class Job:
    """The `values` of an array, where they are `known`, and the `gaps` that are to be filled.

    A file gives the `axes` that labels would.
    """

    def __init__(
        self,
        array: Any,
        observed: Any,
        where: Any,
        options: Options,
        limits: dict[Any, Limit],
        axes: Axes | None = None,
    ) -> None:
        began, self._array = time.perf_counter(), opened(array, options)
        self.values, self.known = unpack(self._array, observed, aloud=True)
        shape, unused = self.values.shape, getattr(self._array, "unused", ())
        self.options, self.axes = placed(
            options, axes or axes_of(self._array), shape, declared_by(self._array), unused
        )
        self.wanted = None if where is None else mask_for(self._array, shape, where, "where")
        if limits and (long := too_long(~self.known, limits, self.axes)).any():
            self.wanted = ~long if self.wanted is None else self.wanted & ~long
        self.gaps = ~self.known if self.wanted is None else ~self.known & self.wanted
        # A frame's model is of its numbers, so that their positions do not depend on its text.
        numeric = self._array.numeric if isinstance(self._array, Frame) else 0
        self._shown = (shape[0], numeric) if numeric and len(shape) > 1 else shape
        self._spent = time.perf_counter() - began

    def fit(self, needs: Needs, folds: Sequence[Tried] = ()) -> Outcome:
        """Fit the array by itself. It holds the cells of any `folds` out first."""
        started, entries = time.perf_counter() - self._spent, [entries_of(self.values, self.known)]
        if not len(entries[0]):
            raise ValueError("array has no observed cell; at least one is needed")
        options, self.axes = within_reason(entries[0], self.options, self.axes)
        options.inherit(self._shown)
        headings = self.axes.headings if self.axes.columns == 1 else ()
        self._empty = (
            empty_slices(entries[0], self.wanted, headings),
            options.smooth,
            bool(headings),
        )
        described = needs.model or needs.error or bool(folds)
        context = Context(self.axes, self.wanted, True, described, needs.model, folds=folds)
        return fit_entries(entries, options, started, context)

    def finish(self, parts: Parts | None) -> tuple[Any, Model | None]:
        """Return the array as it came, with the values of `parts` in its gaps, and their model."""
        gaps, left = self.gaps, None if self.wanted is None else ~self.known & ~self.wanted
        if parts is None:
            check_kinds(entries_of(self.values, self.known), self.options, Context(self.axes))
            return repack(self._array, self.values, gaps, None, left), None
        shown, count = parts, int(np.count_nonzero(self.known[..., : self._shown[-1]]))
        if self._shown != gaps.shape:
            shown = parts.through(Part(self._shown, (0, 0)))
        model = conclude(shown, count, *self._empty)
        if np.count_nonzero(gaps) > _FEW_GAPS * gaps.size:
            return repack(self._array, self.values, gaps, parts.dense(), left), model
        fill = np.zeros(gaps.shape)
        fill[gaps] = parts.at(cells_of(gaps))
        return repack(self._array, self.values, gaps, fill, left), model
