"""``ltrnn complete``."""

import math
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
from .._base.checks import check_level
from .._base.labels import Origin
from .._base.memory import fit_overhead, require_memory
from .._io import writing
from .._io.contents import Contents, Filled
from .._layout import make_layout
from .._model.model import Model, load, parts_of
from .._model.summary import plain_words
from .._selection.recipe import Context
from .._types import Bools
from .console import say
from .gaps import inputs_of, read_input, read_masks
from .outputs import check_outputs, check_picture, draft_model, draft_picture, drafting

_OPTIONS = "beta method smooth reshape bounds duplicates max_rank max_iter max_time tol seed"
# The input, the model's values, the result, and their masks.
_BYTES_PER_CELL = 36
# The least that a fit needs: its entries, in each unfolding. With more it tries more.
_BYTES_PER_ENTRY, _BYTES_PER_INDEX = 100, 24


def run(args: Namespace) -> None:
    """Fill the gaps of the input and write what was asked for."""
    if not (args.output or args.model or args.plot):
        raise ValueError("nothing to write: give -o OUTPUT, or --model FILE")
    written = [args.output, *_limit_paths(args)] if args.output else _limit_paths(args)
    folders = written if args.output and writing.is_folder(args.output) else []
    files = [*([] if folders else written), args.model, args.plot]
    check_outputs(files, inputs_of(args), folders)
    if args.plot:
        check_picture(args.plot)
    options_for(options := options_of(args))
    found = read_input(args)
    _check_size(found, args)
    for contents, where in (
        zip(found, read_masks(args, "where", found), strict=True) if args.where else ()
    ):
        contents.wanted = (
            where if contents.wanted is None or where is None else where & contents.wanted
        )
    for contents in found:
        _check_fit(contents, args)
    if args.output:
        writing.check_writable(args.output, found, args.interval is not None)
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
    report("wrote " + ", ".join(str(path) for path in (*folders, *files) if path))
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


def _check_size(found: list[Contents], args: Namespace) -> None:
    if len(found) > 1 and (args.model or args.plot or args.warm_start):
        names = ", ".join(str(own.name) for own in found)
        raise ValueError(
            f"a model or a plot is of one array; choose one of {names} with --variable"
        )
    cells = sum(math.prod(own.shape) for own in found) if args.output or args.plot else 0
    size = _BYTES_PER_CELL * cells * (3 if args.interval else 1)
    what, advice = (
        f"completing every cell of shape {found[0].shape}",
        "give only --model FILE, and list the cells you need for 'ltrnn predict'",
    )
    require_memory(size, what, advice)
    fit = max((_BYTES_PER_ENTRY + _BYTES_PER_INDEX * len(x.shape)) * x.count() for x in found)
    advice = "split the input, or use --workers on Zarr, NetCDF or Parquet"
    require_memory(size + fit + fit_overhead(), f"fitting shape {found[0].shape}", advice)


def _check_fit(contents: Contents, args: Namespace) -> None:
    """Raise now what the fit of `contents` would, perhaps long after the fits of others."""
    name = contents.name or args.input
    if args.duplicates == "error":
        contents.check_distinct()
    if not contents.count():
        raise ValueError(f"{name} has no observed cell; at least one is needed")
    if contents.classes and (args.model or args.plot or args.interval):
        raise ValueError(
            f"{name} holds classes, which have no model, plot or interval; give only -o"
        )
    if isinstance(args.smooth, tuple) and len(args.smooth) != len(contents.shape):
        raise ValueError(
            f"--smooth must have one length per axis of {name}, of shape {contents.shape}"
        )
    if isinstance(args.reshape, tuple):
        make_layout(contents.shape, args.reshape, "ring", None)


def _limit_paths(args: Namespace) -> list[Path]:
    """Check ``--interval``, and return the further files that it needs."""
    if args.interval is None:
        return []
    check_level(args.interval, "--interval")
    if args.beta is not None:
        raise ValueError("--interval needs held-out cells, and --beta holds none out; drop one")
    if not (args.output or args.plot):
        raise ValueError("--interval needs -o; for a model, give it to 'ltrnn predict'")
    return writing.limit_paths(args.output) if args.output else []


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
    say(
        f"{contents.name or contents.path} holds classes, so each gap gets that of the nearest cell"
    )
    return Filled(
        contents, np.where(changed, values[tuple(nearest)], values), changed, ~known & ~changed
    )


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
