"""``ltrnn complete``."""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .. import plots
from .._api.complete import complete_array, options_for
from .._api.notices import Interrupted
from .._api.solve import solve_with
from .._base.arrays import cast, values_and_known
from .._base.labels import Origin
from .._io import writing
from .._io.contents import Contents, Filled
from .._model.model import Model, load, parts_of
from .._model.summary import plain_words
from .._task.request import Context
from .._types import Bools
from .console import say
from .gaps import keep_to_where, read_input
from .outputs import draft_model, draft_picture, drafting
from .refusals import check_input, check_size, checked_outputs

_OPTIONS = "beta method smooth reshape bounds duplicates max_rank max_iter max_time tol seed"


def run(args: Namespace) -> None:
    """Fill the gaps of the input and write what was asked for."""
    outputs = checked_outputs(args)
    options_for(options := options_of(args))
    found = read_input(args)
    check_size(found, args)
    if args.where:
        keep_to_where(found, args)
    check_input(found, args)
    report: Callable[[str], None] = (lambda _: None) if args.quiet else say
    if not any(own.has_gaps() for own in found):
        say(f"warning: {args.input} has no gaps; mark them with NaN, --mask or --missing-value")

    results, model, summaries = [], None, []
    for contents in found:
        report(_reading(contents, args))
        started = time.perf_counter()
        with saving_on_interrupt(args.model, origin := Origin(contents.labels, contents.base)):
            filled, model = _fit(contents, args, options)
        model = model and labelled(model, origin)
        results += [filled] if filled else []
        if model is not None:
            report(f"{model.status} in {time.perf_counter() - started:.1f} s, ranks {model.ranks}")
            of = f"{contents.name}: " if len(found) > 1 else ""
            summaries += [f"{of}{k}: {text}" for k, text in plain_words(parts_of(model)).items()]
    with drafting() as drafts:
        if args.output:
            writing.write(drafts, args.output, results)
        if model is not None and args.model:
            draft_model(drafts, model, args.model)
        if model is not None and args.plot:
            array, level = found[0].dense(args.duplicates), args.interval or 0.9
            figure = plots.fill(array, model, where=found[0].wanted, level=level)
            draft_picture(drafts, figure, args.plot)
    report("wrote " + ", ".join(map(str, outputs)))
    for line in summaries:
        report(line)


def _reading(contents: Contents, args: Namespace) -> str:
    """Say in one line how the input is read."""
    what = f"{contents.format}, {contents.name}" if contents.name else contents.format
    layout = (
        f"; {contents.layout}" if contents.layout and (contents.labels or not args.where) else ""
    )
    return (
        f"read {args.input}: {what}, shape {contents.shape}, {contents.count():,} entries{layout}"
    )


def _limits(model: Model, filled: Any, gaps: Bools, level: float) -> tuple[Any, ...]:
    """Return `filled` with the low limits in its `gaps`, and with the high ones."""
    limits = np.array(filled), np.array(filled)
    sides = zip(limits, model.interval(np.argwhere(gaps), level), (np.floor, np.ceil), strict=True)
    for out, values, outwards in sides:
        out[gaps] = cast(values if out.dtype.kind == "f" else outwards(values), out.dtype)
    return limits


def options_of(args: Namespace) -> dict[str, Any]:
    """Return the options of a fit that the flags give."""
    options = {name: getattr(args, name) for name in _OPTIONS.split()}
    options |= {"terms": None if args.terms == "none" else args.terms} if args.terms else {}
    options["warm_start"] = args.warm_start and load(args.warm_start)
    return options | {"progress": False if args.quiet else None}


def labelled(model: Model, origin: Origin) -> Model:
    """Return `model` with the labels of the file that it was fitted to."""
    return Model(parts_of(model)._replace(origin=origin))


@contextmanager
def saving_on_interrupt(path: Path | None, origin: Origin) -> Iterator[None]:
    """Have Ctrl-C during a fit save the model so far to `path`."""
    try:
        yield
    except Interrupted as interruption:
        if path:
            labelled(interruption.model, origin).save(path)
            say(f"saved the model so far; resume with --warm-start {path}")
        raise


def _nearest_classes(contents: Contents) -> Filled:
    """Give each gap the class of the nearest cell that has one. A mean of codes is no class."""
    from scipy.ndimage import distance_transform_edt

    values, known = values_and_known(contents.array)
    changed = ~known if contents.wanted is None else ~known & contents.wanted
    nearest = distance_transform_edt(~known, return_distances=False, return_indices=True)
    name = contents.name or contents.path
    say(f"{name} holds classes, so each gap gets that of the nearest cell")
    filled = np.where(changed, values[tuple(nearest)], values)
    return Filled(contents, filled, changed, ~known & ~changed)


def _fit(
    contents: Contents, args: Namespace, options: dict[str, Any]
) -> tuple[Filled | None, Model | None]:
    """Return the completed array, if it is needed, and the model, if one was."""
    where = contents.wanted
    if contents.classes:
        return _nearest_classes(contents), None
    keys = [[] if own is None else [own] for own in contents.coordinates] or None
    wide = contents.format == "wide table" and len(contents.shape) == 2
    columns = contents.labels.keys[1] if wide and contents.labels else ()
    if not (args.output or args.plot):
        context = (
            Context(keys, where, contents.entries is None) if keys or where is not None else None
        )
        return None, solve_with(
            *contents.observed(), contents.shape, options_for(options), context, columns
        )
    array, needed = contents.dense(args.duplicates), bool(args.model or args.plot or args.interval)
    filled, model = complete_array(
        array, None, where, options, needed, keys, columns, need_error=not args.quiet
    )
    filled, gaps = np.ma.getdata(filled), ~values_and_known(array)[1]
    changed = gaps if where is None else gaps & where
    limits = _limits(model, filled, changed, args.interval) if model and args.interval else ()
    return Filled(contents, filled, changed, gaps & ~changed, limits), model
