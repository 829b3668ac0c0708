"""Complete a tensor from a list of its entries."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._model.parts import MOST_MEASURED
from .._ring.report import Step
from .._task.request import Context
from .by_column import check_bounds, with_positions
from .description import storable
from .lists import Listed, against_absent, listed
from .model import Model
from .notices import conclude, empty_slices, warn_if_little_was_learned
from .options import DEFAULT
from .plan import Plan, plan_for
from .running import fit_entries, fit_paper_first


class _Unspecified(str):
    """The default of an option, which can be told from the same word as a caller gives it."""


_BLOCK: Any = _Unspecified("block")
_RING: Any = _Unspecified("ring")
_BY_OTHER_OPTIONS: Any = _Unspecified(DEFAULT)


def solve(
    idx: Any,
    vals: ArrayLike | None = None,
    shape: Sequence[int] | None = None,
    *,
    weights: ArrayLike | None = None,
    outliers: Literal["trust", "ignore", "replace"] = _BY_OTHER_OPTIONS,
    beta: float | None = None,
    center: bool | None = None,
    method: Literal["block", "paper"] = _BLOCK,
    unfoldings: Literal["ring", "scaled"] = _RING,
    d: int | None = None,
    reshape: Sequence[int] | Literal["auto"] | None = None,
    smooth: Sequence[float] | Literal["auto"] | None = None,
    max_rank: int | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    duplicates: Literal["error", "mean", "last"] = "error",
    warm_start: Model | None = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool | None = None,
    seed: int | None = 0,
    terms: Literal["auto"] | dict[str, Any] | None = _BY_OTHER_OPTIONS,
    bounds: tuple[float | None, float | None] | Mapping[Any, Any] | Literal["auto"] | None = None,
    kinds: str | Mapping[Any, str] | None = DEFAULT,
) -> Model:
    """Fit a tensor to some of its entries: the paper's model, and whatever improves on it.

    Frank-Wolfe first minimises half the squared error on the entries subject to ``norm(X) <=
    beta``, in the latent tensor-ring nuclear norm. That fit is `Model.ring`. Held-out entries then
    give a weight to each method that does better, as `Model.methods` shows.

    With ``terms=None`` the model is the first fit alone. So it is if `terms` is not given and any
    of `beta`, `center`, `method`, `unfoldings`, `d`, `reshape`, `smooth`, `max_rank`, `tol`,
    `max_iter` or `callback` is.

    Parameters
    ----------
    idx : array_like of int, (n, N), a frame of labels, or a sparse array
        One observed cell per row, counted from 0, or the tuple that `numpy.nonzero` gives. With no
        `shape`, a pandas, polars or Arrow frame has a column of labels for each axis: see
        `Model.labels`. A sparse array of SciPy, pydata or pyttb comes alone, and stores
        the observed cells.
    vals : array_like of float or complex, (n,)
        The value of each cell. A 0 is an observation like any other. If all are 1, as for
        purchases, the model ranks those cells against a sample of the others.
    shape : sequence of int, (N,)
        The tensor's shape.
    weights : array_like of float, (n,), optional
        The precision of each value, such as 1 over its variance: positive, finite and of any
        scale. `Model.objective` and `Model.gap` are then those of the weighted squares.
    outliers : {"trust", "ignore", "replace"}
        "trust" takes every value as right. "ignore" leaves gross errors out of the fit if a quick
        check shows any, and lists them in `Model.outliers`. "replace" searches all the entries for
        them, and `complete` then fills them like gaps. The default is "trust" for the ring term
        alone, and else "ignore".
    beta : float, optional
        The radius of the ball. By default it is chosen on held-out entries, and the model is
        then refitted on all of them.
    center : bool, optional
        Fit around the mean of `vals`. By default, only when `beta` is not given.
    method : {"block", "paper"}
        "block" adds many atoms at a time and refines them together. "paper" is the published
        algorithm, with one atom per iteration. Both solve the same problem.
    unfoldings : {"ring", "scaled"}
        "ring" puts `d` neighbouring modes on the rows of each unfolding. "scaled" is the norm of
        FFWTensor: one mode on the rows, and each nuclear norm divided by the root of its length.
    d : int, optional
        The number of modes on the rows. By default half of them, rounded down.
    reshape : sequence of int or "auto", optional
        A higher-order shape to work in. Axes split column-major, so in 180 -> (12, 15) the 12
        is the fast index; an axis's last factor may round its length up. Indices and results
        stay in `shape`.
    smooth : sequence of float, Smoothing or "auto", optional
        A correlation length per axis, in cells. 0 leaves an axis unsmoothed.
    max_rank : int, optional
        A hard cap on the number of atoms in all unfoldings together. The default keeps the
        bases in proportion to the entries, and within memory.
    tol : float, optional
        Stop when the gap is below `tol` times half the sum of squared deviations of `vals` from
        their mean. With `beta` the default grows from 1e-6 at 1,000 entries to 1e-4 at
        100,000. Without `beta` it is 100 times that, or 500 times with `smooth`. For
        "paper" it grows from 2e-3 to 1e-2.
    max_iter : int, optional
        By default 300 for "block" and 10,000 for "paper", or no limit if `max_time` is given.
    max_time : float, optional
        Seconds for the whole call. No step starts in the last tenth, but a long one can overrun.
    duplicates : {"error", "mean", "last"}
        What to do with a cell that is listed more than once.
    warm_start : Model, optional
        Start from this model. The entries may differ, and bring new labels or longer axes. Its
        `terms`, `d`, `reshape` and `smooth` apply.
    callback : callable, optional
        Called with a `Step` after each iteration. Returning True stops the run.
    progress : bool, optional
        Show a progress bar on stderr. By default, only in long interactive runs.
    seed : int or None
        The same seed and thread count give the same bits. None takes a fresh seed.
    terms : None, "auto" or dict, optional
        None gives the ring term alone, and builds the dense tensor only under 32,768 cells. "auto"
        lets held-out entries weigh the methods at once, with no Frank-Wolfe fit before them. Those
        that need the dense tensor are tried only if it has at most 300,000 cells, or 4 per entry;
        or 32 per entry if an axis has an order, and 64 if three have. A dict, from
        `Model.settings`, repeats a choice.
    bounds : (low, high), "auto" or dict, optional
        Keep the model's values within these limits, either of which may be None. "auto" takes
        the natural limits of the values, such as 0. A dict has one of those for each column
        that it names, and the others get "auto". A column is an index along the last axis.
    kinds : str, dict or None
        What the values are: "real", "amount", "count", "binary", "class", "angle" or "total". Give
        one for all, a dict by column, "auto" to infer them, or None for all real. Columns that a
        dict leaves out are "auto". A kind that is declared also rounds the model's values to its
        own. The default is None for the ring term alone, and else "auto".

    Returns
    -------
    Model

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong. The message names it.
    Interrupted
        On Ctrl-C. It is a `KeyboardInterrupt` that holds the model so far.

    Warns
    -----
    ConvergenceWarning
        If the run ends on `max_iter`, `max_time` or `max_rank`.
    UserWarning
        If a slice has no observation and nothing to be filled from; or if the ring term
        alone was asked for, and hardly beats the mean or additive effects on held-out entries.

    Examples
    --------
    >>> import numpy as np
    >>> truth = np.einsum("i,j,k->ijk", *[np.linspace(-2, 2, 30)] * 3)
    >>> observed = np.random.default_rng(0).random(truth.shape) < 0.6
    >>> model = solve(np.argwhere(observed), truth[observed], truth.shape)
    >>> model.predict([[29, 29, 29]]).round(1)
    array([8.])
    """
    given = {
        "beta": beta, "center": center, "method": method, "unfoldings": unfoldings, "d": d,
        "reshape": reshape, "smooth": smooth, "max_rank": max_rank, "tol": tol,
        "max_iter": max_iter, "max_time": max_time, "duplicates": duplicates,
        "warm_start": warm_start, "callback": callback, "progress": progress, "seed": seed,
        "terms": terms, "bounds": bounds, "kinds": kinds, "outliers": outliers,
    }  # fmt: skip
    plan = plan_for({name: x for name, x in given.items() if not isinstance(x, _Unspecified)})
    return solve_with(listed(idx, vals, shape, warm_start)._replace(weights=weights), plan)


def solve_with(given: Listed, plan: Plan, context: Context | None = None) -> Model:
    """Run `solve` by a checked `plan`, with the `context` of a whole array."""
    started, (options, paper) = time.perf_counter(), plan
    entries = [given.entries(options.duplicates)]
    shape, listed_count = entries[0].shape, len(entries[0])
    measured = entries[0].idx.copy() if listed_count <= MOST_MEASURED else None
    plain = options.terms is None and context is None
    options, axes = with_positions(
        options, context.axes if context else given.axes(options), shape, {}
    )
    options, axes = check_bounds(entries[0], options, axes)
    if context or axes.columns not in (None, len(shape) - 1):
        context = (context or Context(whole=False))._replace(axes=axes)
    options.inherit(shape)
    if context is None or not context.whole:
        entries = [against_absent(entries.pop(), options)]
    count, empty = len(entries[0]), empty_slices(entries[0], context and context.where, axes)
    if paper is None:
        parts = fit_entries(entries, options, started, context).parts
    else:
        # Sorting the caller's entries again costs less than holding them through the first fit.
        with_absent = entries[0] if count > listed_count else None
        paper.inherit(shape)
        parts = fit_paper_first(
            entries,
            lambda: with_absent or given.entries(options.duplicates),
            (paper, options),
            started,
            context,
        )
    smooth, parts = options.smooth, parts._replace(measured=measured)
    if axes.columns is not None and axes.headings:
        parts = parts._replace(facts=parts.facts._replace(labels=storable(axes.headings)))
    model = conclude(parts._replace(origin=given.origin), count, empty, smooth, axes.columns)
    if plain and options.terms is None:
        warn_if_little_was_learned(model)
    return model
