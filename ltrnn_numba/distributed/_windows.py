"""Fill a chunked array window by window."""

import time
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import distributed
import numpy as np

from .._api.notices import ConvergenceWarning
from .._api.options import Options
from .._api.running import fit_entries
from .._base.arrays import cast
from .._base.warn import warn
from .._data.axes import Axes
from .._data.kinds.kind import ObservedColumn
from .._data.kinds.library import kind_of
from .._kernels.threads import at_most_threads
from .._ring.entries import entries_of
from .._task.request import Context
from .._task.survey import depths
from .._types import Bools, Floats, Keys, Shape
from ._blocks import Blocks, plan
from ._cluster import current_client, gather, memory_per_task
from ._coarse import CoarseGrid, survey


class NothingObserved(ValueError):
    """An array is all gaps."""


def _fit(
    values: Floats,
    options: Options,
    keys: Keys | None,
    where: Bools | None,
    weights: Floats | None = None,
) -> Floats:
    """Return a value for every cell. A worker runs such a task on each of its threads."""
    entries = entries_of(values, ~np.isnan(values), weights)
    if options.kinds == "amount" and not np.iscomplexobj(values):
        kind_of(
            ObservedColumn(entries.target, entries.idx[:, 0]),
            "amount",
            "the array",
            lambda _: "a cell",
        )
    context = Context(Axes.at(keys), where, described=False)
    as_numbers = options if np.iscomplexobj(values) else replace(options, kinds=None)
    with at_most_threads(1):
        parts = fit_entries([entries], as_numbers, time.perf_counter(), context).parts
        if parts.report.status != "converged":
            distributed.warn(f"a block stopped on {parts.report.status}", ConvergenceWarning)
        return np.maximum(parts.dense(), 0) if options.kinds == "amount" else parts.dense()


@dataclass(frozen=True)
class _WindowFiller:
    """What all windows share. There is a `coarse` fill if a gap may be wider than a window."""

    blocks: Blocks
    options: Options
    keys: Keys | None
    coarse: CoarseGrid | None
    ordered: Shape

    def fill(
        self, values: Floats, where: Bools | None, weights: Floats | None, place: Shape
    ) -> Floats:
        """Return the window at `place`, with its gaps filled."""
        window, known = self.blocks.window(place), ~np.isnan(values)
        gaps = ~known if where is None else where & ~known
        if not gaps.any():
            return values
        if self.coarse is not None and not known.any():
            return np.where(gaps, cast(self.coarse.at(window), values.dtype), values)
        keys = self.keys and [
            [x[span] for x in axis] for axis, span in zip(self.keys, window, strict=True)
        ]
        fill = _fit(values, self.options, keys, where, weights)
        if self.coarse is not None and (shares := self._coarse_weights(known, window)).any():
            fill += shares * (self.coarse.at(window) - fill)
        return np.where(gaps, cast(fill, values.dtype), values)

    def _coarse_weights(self, known: Bools, window: tuple[slice, ...]) -> Floats:
        """Return the coarse fill's weight, which rises once the edge is nearer than any entry."""
        edge = np.full((1,) * known.ndim, np.inf)
        for axis, span in enumerate(window):
            if reach := self.blocks.reaches[axis] * (axis in self.ordered):
                steps = np.arange(known.shape[axis]).reshape(-1, *[1] * (known.ndim - axis - 1))
                sides = (
                    (steps, span.start > 0),
                    (steps[::-1], span.stop < sum(self.blocks.sides[axis])),
                )
                for distance in (distance for distance, open_ in sides if open_):
                    edge = np.minimum(edge, np.maximum(distance, reach))
        if np.isinf(edge).all():
            return np.zeros(1)
        cut_off = ~known.any(axis=self.ordered, keepdims=True)
        return np.where(cut_off, 1.0, np.clip(depths(known, self.ordered) / edge - 1, 0, 1))


def _fill(
    job: _WindowFiller,
    values: Floats,
    where: Bools | None,
    weights: Floats | None,
    block_id: Shape = (),
) -> Floats:
    return job.fill(values, where, weights, block_id)


def _warn_of_empty_slices(coarse: CoarseGrid, ordered: Shape) -> None:
    for axis in (k for k in range(coarse.means.ndim) if k not in ordered):
        others = tuple(k for k in range(coarse.means.ndim) if k != axis)
        if len(
            empty := np.flatnonzero(np.isnan(coarse.means).all(others) & coarse.gaps.any(others))
        ):
            warn(
                f"some slices have no observation: {len(empty)} of {coarse.means.shape[axis]} on "
                f"axis {axis} (first: index {empty[0]}). They are filled with a guess from the "
                "other slices, which nothing can check"
            )


def filled(holed: Any, where: Any, keys: Keys | None, options: Options, weights: Any = None) -> Any:
    """Return the lazy fill of `holed`, a Dask array with NaN at its gaps, or None if it has none.

    `where` is None, or a Dask array of the gaps to fill. The others stay NaN.
    `weights` is None, or a Dask array too.
    """
    client = current_client()
    blocks = plan(holed.shape, holed.chunksize, memory_per_task(client))
    coarse = survey(client, holed, where, blocks, "finding the gaps" if options.progress else None)
    if not coarse.gaps.any():
        return None
    if (empty := np.isnan(coarse.means)).all():
        raise NothingObserved("array has no observed cell; at least one is needed")
    options, ordered, wide = replace(options, progress=False), coarse.ordered(), None
    _warn_of_empty_slices(coarse, ordered)
    if max(map(len, blocks.sides)) > 1 and coarse.gaps[empty].any():
        plain = replace(options, smooth="auto", terms="auto")
        (means,) = gather(
            client, [client.submit(_fit, coarse.means, plain, None, None, pure=False)]
        )
        wide = coarse._replace(means=np.where(empty, means, coarse.means))
    job = dask.delayed(_WindowFiller(blocks, options, keys, wide, ordered), traverse=False)
    windows = [None if x is None else blocks.windows(x) for x in (holed, where, weights)]
    fills = da.map_blocks(_fill, job, *windows, meta=np.empty(0, holed.dtype))
    return blocks.blended(fills).rechunk(holed.chunks)
