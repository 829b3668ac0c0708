"""``ltrnn complete``."""

import itertools
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .. import plots
from .._api.by_column import BY_NAME
from .._api.complete import options_for
from .._api.containers import with_fills
from .._api.growth import for_labels
from .._api.job import Job, Needs, Result
from .._api.joint import fill_each, naming
from .._api.lists import Listed
from .._api.long_gaps import applying, limits_of
from .._api.model import Model, load
from .._api.notices import Interrupted
from .._api.options import Options
from .._api.plan import Plan
from .._api.solve import solve_with
from .._api.uncertainty import drawn
from .._api.variables import by_variable
from .._base.arrays import cast
from .._base.atomic import Drafts
from .._base.labels import Origin
from .._io import writing
from .._io.contents import Contents, Filled
from .._model.summary import plain_words
from .._model.tensor import parts_of
from .._task.request import REPLACE, Context
from .._types import Bools
from .checks import check_input, check_size, checked_outputs
from .console import say
from .inputs import inputs_of, keep_to_where, read_input
from .outputs import draft_model, draft_picture

_OPTIONS = "beta smooth reshape duplicates max_rank max_iter max_time tol seed"


def run(args: Namespace) -> None:
    """Fill the gaps of the input and write what was asked for."""
    outputs = checked_outputs(args)
    if args.step is not None and args.duplicates == "error":
        args.duplicates = "mean"  # Several rows may count for one step.
    options, limits = options_for(options_of(args)), limits_of(by_axis(args.max_gap or ()))
    inputs = read_input(args, whole := list[Contents]())
    check_size(inputs, args)
    if args.where:
        keep_to_where(inputs, args)
    check_input(inputs, args)
    if args.flags and not writing.flag_paths(args.output, inputs[0]):
        outputs = [path for path in outputs if path not in writing.flag_paths(args.output)]
    report: Callable[[str], None] = (lambda _: None) if args.quiet else say
    if args.outliers != REPLACE and not any(contents.has_gaps() for contents in inputs):
        say(f"warning: {args.input} has no gaps; mark them with NaN, --mask or --missing-value")

    results, draws, model, summaries = [], [], None, []
    fits = _fits(inputs, whole, args, options, limits)
    for contents in inputs:
        report(describe_input(contents, args))
        started = time.perf_counter()
        with saving_on_interrupt(args, origin := Origin(contents.labels, contents.base)):
            filled, its_draws, model = next(fits)
        model = model and labelled(model, origin)
        results += [filled] if filled else []
        draws.append(its_draws)
        if model is not None:
            report(f"{model.status} in {time.perf_counter() - started:.1f} s")
            of = f"{contents.name}: " if len(inputs) > 1 else ""
            summaries += [f"{of}{k}: {text}" for k, text in plain_words(parts_of(model)).items()]
    with Drafts(inputs_of(args)) as drafts:
        if args.output:
            writing.write(drafts, args.output, results)
            draft_draws(drafts, draws, args)
        if model is not None and args.model:
            draft_model(drafts, model, args.model)
        if model is not None and args.plot:
            array, level = inputs[0].dense(args.duplicates), args.interval or 0.9
            figure = plots.fill(array, model, where=inputs[0].wanted, level=level)
            draft_picture(drafts, figure, args.plot)
    report("wrote " + ", ".join(map(str, outputs)))
    for line in summaries:
        report(line)


def describe_input(contents: Contents, args: Namespace) -> str:
    """Return one line on how the input was read."""
    what = f"{contents.format}, {contents.name}" if contents.name else contents.format
    layout = (
        f"; {contents.layout}" if contents.layout and (contents.labels or not args.where) else ""
    )
    return (
        f"read {args.input}: {what}, shape {contents.shape}, {contents.count():,} entries{layout}"
    )


def _limits(model: Model, filled: Any, gaps: Bools, level: float) -> tuple[Any, ...]:
    """Return two copies of `filled`, with the lower and the upper limits in its `gaps`."""
    limits = np.array(filled), np.array(filled)
    sides = zip(limits, model.interval(np.argwhere(gaps), level), (np.floor, np.ceil), strict=True)
    for out, values, outwards in sides:
        out[gaps] = cast(values if out.dtype.kind in "fc" else outwards(values), out.dtype)
    return limits


def options_of(args: Namespace) -> dict[str, Any]:
    """Return the options of a fit that the flags give."""
    options = {name: getattr(args, name) for name in _OPTIONS.split()}
    options |= {"outliers": args.outliers} if args.outliers else {}
    options |= {"method": args.method} if args.method else {}
    options |= {"terms": None if args.terms == "none" else args.terms} if args.terms else {}
    for option, given in (("bounds", dict(args.bounds or ())), ("kinds", dict(args.kind or ()))):
        options |= {option: given if given.keys() - {None} else given[None]} if given else {}
    options.setdefault("bounds", "auto")
    options["warm_start"] = args.warm_start and load(args.warm_start)
    return options | {"progress": False if args.quiet else None}


def labelled(model: Model, origin: Origin) -> Model:
    """Return `model` with the labels of the file that it was fitted to."""
    return Model(parts_of(model)._replace(origin=origin))


def save_model(model: Model, args: Namespace) -> None:
    """Write `model` to ``--model``, with no wider permissions than the inputs have."""
    with Drafts(inputs_of(args)) as drafts:
        draft_model(drafts, model, args.model)


@contextmanager
def saving_on_interrupt(args: Namespace, origin: Origin) -> Iterator[None]:
    """Have Ctrl-C during a fit save the model so far to ``--model``."""
    try:
        yield
    except Interrupted as interruption:
        if args.model:
            save_model(labelled(interruption.model, origin), args)
            say(f"saved the model so far; resume with --warm-start {args.model}")
        raise


def by_axis(limits: Iterable[tuple[str | None, Any]]) -> dict[Any, Any]:
    return {int(axis) if axis and axis.isdecimal() else axis: limit for axis, limit in limits}


def _options_by_array(arrays: list[Contents], options: Options, args: Namespace) -> list[Options]:
    """Return the options for each array. A name in a flag is of a variable, or else of a column."""
    names = [contents.name for contents in arrays]
    named = {
        key for x in BY_NAME if isinstance(setting := getattr(options, x), dict) for key in setting
    }
    of_variables = len(arrays) > 1 or (named & {*arrays[0].others} and not arrays[0].labels)
    each = (
        by_variable(options, [*dict.fromkeys([*names, *arrays[0].others])]) if of_variables else {}
    )
    by_array = [each.get(name, options) for name in names]
    undeclared = [array_options.kinds == "auto" or not args.kind for array_options in by_array]
    return [
        replace(array_options, kinds="class")
        if contents.classes and is_undeclared
        else array_options
        for array_options, contents, is_undeclared in zip(by_array, arrays, undeclared, strict=True)
    ]


def _fits(
    inputs: list[Contents], whole: list[Contents], args: Namespace, options: Options, limits: Any
) -> Iterator[tuple[Filled | None, Iterator[Filled], Model | None]]:
    """Yield each of the `inputs` with its gaps filled, or None; its draws; and any model."""
    if options.warm_start is not None:
        options = replace(options, warm_start=for_labels(options.warm_start, inputs[0].labels))
    each = _options_by_array([*inputs, *whole], options, args)
    if not (args.output or args.plot):
        (only,) = inputs
        placed = only.coordinates or only.wanted is not None
        context = Context(only.axes, only.wanted, only.entries is None) if placed else None
        yield (
            None,
            iter(()),
            solve_with(Listed(*only.observed(), only.shape), Plan(each[0]), context),
        )
        return
    jobs, needs = (
        [],
        Needs(bool(args.model or args.plot or args.interval or args.draws), not args.quiet),
    )
    stored = []
    array_limits = [*applying(limits, [contents.axes for contents in inputs]), *[{}] * len(whole)]
    for source, array_options, limit in zip([*inputs, *whole], each, array_limits, strict=True):
        with naming(source.name if len(inputs) > 1 else None):
            jobs.append(Job(data := source.dataset(args.duplicates), array_options, limit))
            stored.append(data.values)
    results = fill_each(jobs[: len(inputs)], jobs[len(inputs) :], needs, named=len(inputs) > 1)
    for k, (contents, values, result) in enumerate(zip(inputs, stored, results, strict=False)):
        draws = drawn_contents(contents, values, jobs[k], result, options.seed, args)
        yield filled_contents(contents, values, result, args), draws, result.model


def drawn_contents(
    contents: Contents, values: Any, job: Job, result: Result, seed: Any, args: Namespace
) -> Iterator[Filled]:
    """Yield `contents` with the gaps of its `result` drawn, without end."""
    plain = Namespace(**vars(args) | {"interval": None, "flags": False})
    for draw in (
        itertools.repeat(result) if result.parts is None else drawn(result.parts, job, seed)
    ):
        yield filled_contents(contents, values, draw, plain)


def draft_draws(drafts: Drafts, draws: list[Iterator[Filled]], args: Namespace) -> None:
    """Draft the files of ``--draws``, one at a time, from the `draws` of each array."""
    for path in writing.draw_paths(args.output, args.draws or 0):
        writing.write(drafts, path, [*map(next, draws)])


def filled_contents(contents: Contents, values: Any, result: Result, args: Namespace) -> Filled:
    """Return what is to be written for `contents`, which has these `values`."""
    fill, gaps, left, model, replaced, _ = result
    filled = with_fills(values, fill, gaps)
    if filled.dtype.kind in "fc":
        filled[left] = np.nan
    ends = _limits(model, filled, gaps, args.interval) if model and args.interval else ()
    outliers = replaced if args.outliers == REPLACE else None
    return Filled(contents, filled, gaps, left, ends, None, args.flags, args.lossy, outliers)
