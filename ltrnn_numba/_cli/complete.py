"""``ltrnn complete``."""

import math
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import plots
from .._api.complete import complete
from .._api.notices import Interrupted
from .._api.solve import solve
from .._base.arrays import cast, values_and_known
from .._base.checks import check_level
from .._base.labels import Origin
from .._base.memory import require_memory
from .._io import formats
from .._io.contents import Contents
from .._model.model import Model, load, parts_of
from .._model.summary import plain_words
from .console import check_outputs, check_picture, save_picture, say
from .gaps import read_input

_OPTIONS = "beta method smooth reshape bounds duplicates max_rank max_iter max_time tol seed"
# The input, the model's values, the result, and their masks.
_BYTES_PER_CELL = 36


def run(args: Namespace) -> None:
    """Fill the gaps of the input and write what was asked for."""
    if not (args.output or args.model or args.plot):
        raise ValueError("nothing to write: give -o OUTPUT, or --model FILE")
    outputs = [args.output, *_limit_paths(args), args.model, args.plot]
    check_outputs(outputs, [args.input, args.mask, args.warm_start])
    if args.plot:
        check_picture(args.plot)
    contents = read_input(args)
    if args.output or args.plot:
        require_memory(
            _BYTES_PER_CELL * math.prod(contents.shape),
            f"completing every cell of shape {contents.shape}",
            "give only --model FILE, and list the cells you need for 'ltrnn predict'",
        )
    if args.output:
        formats.check_writable(args.output, contents.shape, 3 if args.interval else 1)
    report: Callable[[str], None] = (lambda _: None) if args.quiet else say
    count, cells = contents.count(), math.prod(contents.shape)
    report(f"read {args.input}: {contents.format}, shape {contents.shape}, {count:,} entries")
    if count == cells and contents.entries is None:
        say(f"warning: {args.input} has no gaps; mark them with NaN, --mask or --missing-value")

    started = time.perf_counter()
    try:
        array, filled, model = _fit(contents, args)
    except Interrupted as interruption:
        if args.model:
            _labelled(interruption.model, contents).save(args.model)
            say(f"saved the model so far; resume with --warm-start {args.model}")
        raise
    seconds = time.perf_counter() - started
    if args.output:
        limits = _limits(model, array, filled, args.interval) if model and args.interval else ()
        formats.write(args.output, filled, contents, *limits)
    if model is not None and args.model:
        _labelled(model, contents).save(args.model)
    if model is not None and args.plot:
        figure = plots.fill(array, _labelled(model, contents), level=args.interval or 0.9)
        save_picture(figure, args.plot)
    report("wrote " + ", ".join(str(path) for path in outputs if path))
    if model is not None:
        report(f"{model.status} in {seconds:.1f} s, ranks {model.ranks}")
        for name, text in plain_words(parts_of(model)).items():
            report(f"{name}: {text}")


def _limit_paths(args: Namespace) -> list[Path]:
    """Check ``--interval``, and return the further files that it needs."""
    if args.interval is None:
        return []
    check_level(args.interval, "--interval")
    if args.beta is not None:
        raise ValueError("--interval needs held-out cells, and --beta holds none out; drop one")
    if not (args.output or args.plot):
        raise ValueError("--interval needs -o; for a model, give it to 'ltrnn predict'")
    return formats.limit_paths(args.output) if args.output else []


def _limits(model: Model, array: Any, filled: Any, level: float) -> list[Any]:
    """Return `filled` with the low limits in its gaps, and with the high ones."""
    gaps, limits = ~values_and_known(array)[1], [np.array(filled), np.array(filled)]
    sides = zip(limits, model.interval(np.argwhere(gaps), level), (np.floor, np.ceil), strict=True)
    for out, values, outwards in sides:
        out[gaps] = cast(values if out.dtype.kind == "f" else outwards(values), out.dtype)
    return limits


def _fit(contents: Contents, args: Namespace) -> tuple[Any, Any, Model | None]:
    """Return the dense input and its completion, if either is needed, and the model."""
    options = {name: getattr(args, name) for name in _OPTIONS.split()}
    terms = args.terms or ("auto" if args.beta is None else "none")
    options["terms"] = None if terms == "none" else terms
    options["warm_start"] = args.warm_start and load(args.warm_start)
    options["progress"] = False if args.quiet else None
    if args.duplicates == "error":
        contents.check_distinct()
    if not (args.output or args.plot):
        return None, None, solve(*contents.observed(), contents.shape, **options)
    array = contents.dense(args.duplicates)
    needed = args.model or args.plot or args.interval
    if not needed and contents.count() == array.size and contents.entries is None:
        return array, complete(array, **options), None
    return array, *complete(array, return_model=True, **options)


def _labelled(model: Model, contents: Contents) -> Model:
    return Model(parts_of(model)._replace(origin=Origin(contents.labels, contents.base)))
