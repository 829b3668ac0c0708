"""Pictures of a run. They need the ``plot`` extra, and each returns its Matplotlib figure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._api.containers import Array, axes_of, mask_for
from ._api.frames import Frame
from ._api.model import Model
from ._base.checks import check_level
from ._data.axes import Axes
from ._data.frames import library_of
from ._data.hints import Hints
from ._data.marks import customary_gaps
from ._extras import require
from ._model.tensor import parts_of
from ._pictures import Estimates, draw_factors, draw_fill

__all__ = ["beta_path", "convergence", "factors", "fill", "quality_against_time", "ranks", "slices"]

_MARKERS = "osD^vP*X<>h"


def _figure(columns: int = 1, width: float = 4.6, height: float = 3.4) -> tuple[Any, Any]:
    figure, axes = require("matplotlib.pyplot", "plot").subplots(
        1, columns, figsize=(columns * width, height), layout="constrained", squeeze=False
    )
    return figure, axes[0]


def convergence(models: Model | Mapping[str, Model]) -> Any:
    """Plot the objective and the gap against time.

    The lines of the gap are estimates; the dot at the end is the certificate.

    Parameters
    ----------
    models : Model, or dict of name to Model

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, (left, right) = _figure(2)
    for name, model in ({models.method: models} if isinstance(models, Model) else models).items():
        times, objectives, gaps = (
            np.array([getattr(step, field) for step in model.history])
            for field in ("time", "objective", "gap")
        )
        (line,) = left.plot(times, objectives, label=name)
        right.plot(times[gaps > 0], gaps[gaps > 0], color=line.get_color(), linewidth=0.8)
        if len(times):
            right.plot(times[-1], model.gap, "o", color=line.get_color())
    left.set(xlabel="seconds", ylabel="objective", yscale="log")
    right.set(xlabel="seconds", ylabel="gap (dot: certified)", yscale="log")
    left.legend()
    return figure


def beta_path(model: Model) -> Any:
    """Plot the held-out error against beta, and mark the beta of the final fit.

    Parameters
    ----------
    model : Model
        One that chose its own beta.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not model.path:
        raise ValueError(
            "model has no path: beta was given, no entries could be held out, or the ring term "
            "has no weight in its blend; terms=None fits that term alone"
        )
    figure, (axes,) = _figure()
    axes.plot(*zip(*model.path, strict=True), "o-")
    axes.axvline(model.beta, color="gray", linestyle="--", label="final fit, on all entries")
    axes.set(xlabel="beta", ylabel="held-out error (RMS)")
    errors = [error for _, error in model.path]
    if 0 < 20 * min(errors) < max(errors):
        axes.set(yscale="log")
    axes.locator_params(axis="x", nbins=5)
    axes.legend()
    return figure


def ranks(model: Model) -> Any:
    """Plot the rank in each unfolding.

    Parameters
    ----------
    model : Model

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, (axes,) = _figure(width=max(4.6, 0.75 * len(model.ranks)))
    names = [",".join(map(str, u.row_modes)) for u in parts_of(model).described.layout.unfoldings]
    axes.bar_label(axes.bar(names, model.ranks))
    axes.set(xlabel="modes on the rows", ylabel="rank")
    axes.margins(y=0.1)
    return figure


def factors(model: Model | tuple[ArrayLike, Sequence[ArrayLike]], rank: int | None = None) -> Any:
    """Plot the factors of a model, with a panel for each axis and a line for each component.

    Parameters
    ----------
    model : Model, or the ``(sizes, matrices)`` of its `factors`
        A model's `labels` go on the horizontal axes. The largest ten components are drawn.
    rank : int, optional
        As for `Model.factors`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(model, Model):
        sizes, matrices = model
        return draw_factors(np.asarray(sizes)[:rank], [*map(np.asarray, matrices)], None)
    return draw_factors(*model.factors(rank), model.labels)


def fill(array: Any, model: Model, *, where: ArrayLike | None = None, level: float = 0.9) -> Any:
    """Show how `model` fills the gaps of `array`, and how far that can be trusted.

    A table gets a few of its series over time, with their gaps, fills and bands. A map, an image
    or a volume gets one slice: the input, the fill, and the width of the interval. Outliers are
    marked in red. Complex values are drawn by their modulus.

    Parameters
    ----------
    array : array_like, masked array, xarray.DataArray, frame or series
        What `complete` was given, with NaN or a mask at the gaps.
    model : Model
        What it returned. One without intervals is drawn without them.
    where : array_like of bool, optional
        The gaps that were filled, as for `complete`. The others are left blank.
    level : float
        The coverage of the intervals.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_level(level)
    values, wanted, axes = _as_filled(array, True if where is None else where)
    if values.shape != model.shape:
        raise ValueError(f"array has shape {values.shape}, but the model has {model.shape}")
    columns = list(axes.headings) if axes.columns == 1 else []
    labels = [axis.labels for axis in axes.each]
    return draw_fill(values, Estimates(model, wanted, level), labels, columns)


def _as_filled(array: Any, where: Any) -> tuple[Any, Any, Axes]:
    """Return the numbers of `array` with NaN at the gaps, the mask `where`, and their axes."""
    if library_of(array) is None:
        values, known, axes = (container := Array(array)).values, container.known, axes_of(array)
        wanted = mask_for(array, values.shape, where, "where")
    else:
        values, axes = (frame := Frame(array)).matrix()
        wanted = frame.mask(where, "where")[:, [column.place for column in frame.numeric]]
        known, wanted = values == values, wanted.reshape(values.shape)
    marked = customary_gaps(values, known, Hints())[0]
    return np.where(known & ~marked, values, np.nan), wanted, axes


def slices(arrays: Mapping[str, ArrayLike], *, index: tuple[Any, ...] | None = None) -> Any:
    """Show the same slice of some arrays side by side, on the colour scale of the first.

    Parameters
    ----------
    arrays : dict of title to array_like
        All of one shape. NaN shows as black.
    index : tuple, optional
        What to show, such as ``np.s_[:, :, 40]``. By default the first two axes, in colour if
        the third has length 3, at the middle of the others.

    Returns
    -------
    matplotlib.figure.Figure
    """
    shapes = {np.shape(array) for array in arrays.values()}
    if len(shapes) != 1:
        raise ValueError(f"arrays must all have one shape, got {sorted(shapes)}")
    (shape,) = shapes
    if index is None:
        kept = 3 if shape[2:3] == (3,) else 2
        index = (..., *(length // 2 for length in shape[kept:]))
    images = [np.atleast_2d(np.asarray(array)[index]).astype(float) for array in arrays.values()]
    if images[0].shape[2:] not in ((), (3,)):
        raise ValueError(f"index must leave an image, but it leaves shape {images[0].shape}")
    finite = next((x[np.isfinite(x)] for x in images if np.isfinite(x).any()), np.zeros(1))
    low, high = np.percentile(finite, [0.5, 99.5])
    aspect = float(np.clip(images[0].shape[0] / images[0].shape[1], 0.3, 2))
    figure, panels = _figure(len(images), 3.0, 3.0 * aspect + 0.3)
    for axes, title, image in zip(panels, arrays, images, strict=True):
        scaled = ((image - low) / ((high - low) or 1.0)).clip(0, 1)
        scaled = np.nan_to_num(scaled) if image.ndim == 3 else scaled
        axes.imshow(scaled, vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        axes.set(title=title, xticks=[], yticks=[], facecolor="black")
    return figure


def quality_against_time(
    results: Mapping[str, Mapping[str, tuple[float, float]]], *, quality: str = "PSNR (dB)"
) -> Any:
    """Plot how good and how fast each method is, with one panel per data set.

    Parameters
    ----------
    results : dict of data set to (dict of method to (seconds, quality))
    quality : str
        The label of the vertical axis.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, panels = _figure(len(results), 3.6, 3.9)
    methods = list(dict.fromkeys(method for scores in results.values() for method in scores))
    marks = {}
    for axes, (title, scores) in zip(panels, results.items(), strict=True):
        for method, point in scores.items():
            k = methods.index(method)
            (marks[method],) = axes.plot(*point, _MARKERS[k % len(_MARKERS)], color=f"C{k}", ms=8)
        axes.set(title=title, xlabel="seconds", xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelbottom=False)
        axes.grid(alpha=0.3)
    panels[0].set(ylabel=quality)
    columns = min(len(marks), 2 * len(results))
    figure.legend(marks.values(), marks, loc="outside lower center", ncols=columns, frameon=False)
    return figure
