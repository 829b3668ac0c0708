"""Draw a model: its factors, or its fill and intervals as series of a table or as a map."""

import re
import textwrap
from typing import Any, NamedTuple

import numpy as np

from ._extras import require
from ._model.tensor import CompletedTensor, parts_of
from ._types import Bools, Floats, Ints

# An array is drawn as a table if it has at most this many channels, and this many times more rows.
_MOST_CHANNELS, _LONGER = 64, 3
_SERIES_SHOWN, _STEPS_SHOWN, _COMPONENTS_SHOWN, _TICKS = 4, 300, 10, 6
_GAP_COLOUR, _OUTLIER_COLOUR, _TICK_WIDTH = "0.85", "red", 12
_STAMP = re.compile(r"(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d:[\d.]+)(?:Z|[+-][\d:]+)?")


class Estimates(NamedTuple):
    """The predictions of `model` at the `wanted` cells, with intervals at `level`."""

    model: CompletedTensor
    wanted: Bools
    level: float

    def at(self, idx: Ints) -> list[Floats]:
        """Return the values at `idx`, (m, N), and their limits if the model has intervals."""
        parts = parts_of(self.model)
        limits: Any = parts.interval(idx, self.level) if parts.has_intervals else ()
        wanted = self.wanted[tuple(idx.T)]
        values = parts.at(idx)
        if np.iscomplexobj(values):  # Their modulus is drawn.
            reach = [np.abs(limit - values) for limit in limits]
            values = np.abs(values)
            limits = [
                np.maximum(values + sign * x, 0) for sign, x in zip((-1, 1), reach, strict=False)
            ]
        return [np.where(wanted, array, np.nan) for array in (values, *limits)]

    @property
    def outliers(self) -> Bools:
        """Which cells the model judged wrong."""
        wrong = np.zeros(self.model.shape, bool)
        wrong[tuple(self.model.outliers.T)] = True
        return wrong


def draw_fill(values: Floats, estimates: Estimates, indexes: list[Any], columns: list[Any]) -> Any:
    """Return the figure for `values`, with NaN at the gaps, and its axes' pandas `indexes`."""
    labels = parts_of(estimates.model).origin.labels
    values = np.abs(values) if np.iscomplexobj(values) else values
    names = list(labels.keys) if labels else indexes or [None] * values.ndim
    long = sorted((k for k, n in enumerate(values.shape) if n > 1), key=values.shape.__getitem__)
    sizes = [values.shape[axis] for axis in long]
    narrow = len(sizes) == 2 and sizes[0] <= _MOST_CHANNELS and sizes[1] >= _LONGER * sizes[0]
    if len(long) < 2 or narrow or (len(long) == 2 and (columns or labels)):
        return _series(values, estimates, 0 if columns or not long else long[-1], names)
    return _maps(values, estimates)


def draw_factors(sizes: Floats, matrices: list[Floats], labels: dict[str, Any] | None) -> Any:
    """Return the figure for the first components of a CP, whose axes may have `labels`."""
    figure, panels = _subplots(1, len(matrices), (max(3.4 * len(matrices), 6), 3.4))
    named = (labels or {f"axis {k}": np.arange(len(x)) for k, x in enumerate(matrices)}).items()
    for axes, matrix, (name, names) in zip(panels, matrices, named, strict=True):
        on_a_line, few = names.dtype.kind in "iuf", len(matrix) <= 2 * _TICKS
        places = names if on_a_line else np.arange(len(matrix))
        order = np.argsort(places)
        for k, size in enumerate(sizes[:_COMPONENTS_SHOWN]):
            axes.plot(
                places[order], matrix[order, k], "o-" if few else "-", label=f"{k + 1}: {size:.3g}"
            )
        if not on_a_line:
            ticks = places[:: -(-len(places) // _TICKS)]
            axes.set_xticks(ticks, [_tick(names, at) for at in ticks], fontsize="small")
        elif len(places) <= _TICKS:
            axes.set_xticks(places)
        axes.set_xlabel(_name([name], 0))
    panels[0].set_ylabel("loading")
    figure.legend(
        *panels[0].get_legend_handles_labels(), title="component: size", loc="outside right upper"
    )
    return figure


def _subplots(rows: int, columns: int, size: tuple[float, float]) -> tuple[Any, Any]:
    pyplot = require("matplotlib.pyplot", "plot")
    figure, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    return figure, axes.ravel()


def _series(values: Floats, estimates: Estimates, time: int, names: list[Any]) -> Any:
    rows = np.moveaxis(values, time, -1)
    outliers = estimates.outliers
    gaps, wrong = (
        np.moveaxis(cells, time, -1).reshape(-1, values.shape[time])
        for cells in (np.isnan(values) & estimates.wanted, outliers)
    )
    # Prefer series with outliers, and then with many gaps, but not those that are mostly gaps.
    shares = gaps.mean(axis=1)
    ranked = np.lexsort((-np.where(shares < 0.7, shares, shares - 1), -wrong.sum(axis=1)))
    shown = np.sort(ranked[:_SERIES_SHOWN])
    figure, panels = _subplots(len(shown), 1, (9, 0.6 + 1.7 * len(shown)))
    steps = _window(gaps[shown], wrong[shown])
    for axes, k in zip(panels, shown, strict=True):
        cell = np.unravel_index(k, rows.shape[:-1]) if values.ndim > 1 else ()
        idx = np.insert(np.tile(np.array(cell, np.int64), (len(steps), 1)), time, steps, axis=1)
        _draw_series(
            axes, steps, values[tuple(idx.T)], wrong[k, steps], estimates.at(idx), estimates.level
        )
        others = [axis for axis in range(values.ndim) if axis != time]
        axes.set_ylabel(", ".join(_name(names[a], at) for a, at in zip(others, cell, strict=True)))
        if names[time] is not None:
            ticks = steps[:: -(-len(steps) // _TICKS)]
            axes.set_xticks(ticks, [_tick(names[time], at) for at in ticks], fontsize="small")
    marks = {
        k: x for axes in panels for x, k in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(marks.values(), marks, loc="outside upper center", ncols=4)
    return figure


def _name(names: Any, at: Any) -> str:
    # Matplotlib would read a label's dollar signs as mathematics.
    text = str(at if names is None else names[int(at)]).removesuffix(" 00:00:00")
    return text[:24].replace("$", r"\$")


def _tick(names: Any, at: Any) -> str:
    """Break a time from its date, and any other long name in two, so that ticks do not overlap."""
    text = str(names[int(at)])
    if stamp := _STAMP.fullmatch(text):
        date, time = stamp.groups()
        return date if time.rstrip("0:.") == "" else f"{date}\n{time.removesuffix(':00')}"
    return "\n".join(textwrap.wrap(text[:24], _TICK_WIDTH)).replace("$", r"\$")


def _window(gaps: Any, wrong: Any) -> Ints:
    """Return the steps, with any outliers, in which the most series are near a third `gaps`."""
    length = min(gaps.shape[1], _STEPS_SHOWN)
    sums = np.cumsum(np.pad([gaps, wrong], [(0, 0), (0, 0), (1, 0)]), axis=2)
    counts, outliers = sums[..., length:] - sums[..., :-length]
    misfits = np.abs(counts - length / 3) + length * ((outliers == 0) + (counts == 0) / 2)
    return misfits.sum(axis=0).argmin() + np.arange(length)


def _draw_series(
    axes: Any, steps: Ints, given: Floats, wrong: Bools, estimates: list[Floats], level: float
) -> None:
    seen = np.where(wrong, np.nan, given)
    gaps = np.isnan(seen)
    # The line of the fill joins the observations at both ends of its gap.
    joined = np.convolve(np.pad(gaps, 1), np.ones(3), "valid") > 0
    fill, *limits = (np.where(gaps, x, seen) for x in estimates)
    axes.plot(steps, seen, ".-", color="0.2", linewidth=0.9, markersize=2, label="observed")
    axes.plot(
        steps, np.where(joined, fill, np.nan), color="C1", linewidth=1.3, label="fill", zorder=1.5
    )
    if limits:
        label = f"{100 * level:g}% interval"
        axes.fill_between(steps, *limits, joined, color="C1", alpha=0.25, linewidth=0, label=label)
    if wrong.any():
        axes.plot(steps[wrong], given[wrong], "x", color=_OUTLIER_COLOUR, ms=4, label="outlier")
    axes.set_xlim(steps[0] - 0.5, steps[-1] + 0.5)


def _maps(values: Floats, estimates: Estimates) -> Any:
    outliers = estimates.outliers
    shape, gaps = values.shape, np.isnan(values) | outliers
    plane = sorted(np.argsort(shape, kind="stable")[-2:].tolist())
    colour = [2] if values.ndim > 2 and shape[2] == 3 else []
    plane = [0, 1] if colour else plane
    kept = plane + colour
    rest = [axis for axis in range(values.ndim) if axis not in kept]
    # The slice nearest to the middle among those with the usual share of gaps, or more.
    shares = np.atleast_1d(gaps.mean(axis=tuple(kept)))
    places = np.argwhere((shares >= np.median(shares)) & (shares < 1))
    places = places if len(places) else np.argwhere(shares == shares.min())
    place = places[np.argmin(np.abs(places - np.array(shares.shape) // 2).sum(axis=1))]
    idx = np.zeros((*(shape[axis] for axis in kept), values.ndim), np.int64)
    idx[..., kept] = np.moveaxis(np.indices(idx.shape[:-1]), 0, -1)
    idx[..., rest] = place[: len(rest)]
    given, wrong = (array[tuple(np.moveaxis(idx, -1, 0))] for array in (values, outliers))
    seen = np.where(wrong, np.nan, given)
    fill, *limits = estimates.at(idx.reshape(-1, values.ndim))
    filled = np.where(np.isnan(seen), fill.reshape(seen.shape), seen)

    aspect, count = float(np.clip(seen.shape[0] / seen.shape[1], 0.4, 1.6)), 2 + bool(limits)
    figure, panels = _subplots(1, count, (4.0 * count, 3.3 * aspect + 0.6))
    least, most = np.nanpercentile(filled, [0.5, 99.5])
    options = {"aspect": "auto", "interpolation": "nearest"}
    where = "".join(f", axis {axis} at {at}" for axis, at in zip(rest, place, strict=False))
    for axes, title, image in zip(panels, ("input" + where, "fill"), (seen, filled), strict=False):
        if colour:
            image = np.nan_to_num((image - least) / ((most - least) or 1.0), nan=0.85).clip(0, 1)
        shown = axes.imshow(image, vmin=least, vmax=most, **options)
        axes.set(title=title, xticks=[], yticks=[], facecolor=_GAP_COLOUR)
    if wrong.any():
        marked = wrong.any(axis=2) if colour else wrong
        red = require("matplotlib.colors", "plot").ListedColormap([_OUTLIER_COLOUR])
        panels[0].imshow(np.where(marked, 1, np.nan), cmap=red, **options)
        panels[0].set(title=f"input{where}; outliers in red")
    if not colour:
        figure.colorbar(shown, ax=panels[1])
    if limits:
        title = f"width of the {100 * estimates.level:g}% interval"
        widths = np.where(np.isnan(seen), (limits[1] - limits[0]).reshape(seen.shape), 0.0)
        widths = widths.mean(axis=2) if colour else widths
        figure.colorbar(panels[2].imshow(widths, cmap="magma", vmin=0, **options), ax=panels[2])
        panels[2].set(title=title, xticks=[], yticks=[], facecolor=_GAP_COLOUR)
    return figure
