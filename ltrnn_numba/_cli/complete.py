"""``ltrnn complete``."""

import math
import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import plots
from .._api.complete import complete
from .._api.notices import Interrupted
from .._api.solve import solve
from .._base.labels import Origin
from .._base.memory import require_memory
from .._io import formats
from .._io.contents import Contents
from .._model.model import Model, load, parts_of
from .console import check_outputs, check_picture, save_picture, say
from .gaps import read_input

_OPTIONS = "beta method smooth reshape bounds duplicates max_rank max_iter max_time tol seed"
# The input, the model's values, the result, and their masks.
_BYTES_PER_CELL = 36


def run(args: Namespace) -> None:
    """Fill the gaps of the input and write what was asked for."""
    if not (args.output or args.model or args.plot):
        raise ValueError("nothing to write: give -o OUTPUT, or --model FILE")
    check_outputs([args.output, args.model, args.plot], [args.input, args.mask, args.warm_start])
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
        formats.check_writable(args.output, contents.shape)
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
            _save(interruption.model, contents, args)
            say(f"saved the model so far; resume with --warm-start {args.model}")
        raise
    if model is not None:
        error, seconds = model.held_out_error, time.perf_counter() - started
        held_out = "" if error is None else f", held-out error {error:.4g}"
        report(f"{model.status} in {seconds:.1f} s, ranks {model.ranks}{held_out}")
    if args.output:
        formats.write(args.output, filled, contents)
    if model is not None and args.model:
        _save(model, contents, args)
    if args.plot:
        before = np.ma.filled(array.astype(float), np.nan)
        save_picture(plots.slices({"observed": before, "completed": filled}), args.plot)
    report("wrote " + ", ".join(str(path) for path in (args.output, args.model, args.plot) if path))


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
    if not args.model and contents.count() == array.size and contents.entries is None:
        return array, complete(array, **options), None
    return array, *complete(array, return_model=True, **options)


def _save(model: Model, contents: Contents, args: Namespace) -> None:
    Model(parts_of(model)._replace(origin=Origin(contents.labels, contents.base))).save(args.model)
