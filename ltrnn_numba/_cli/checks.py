"""The checks that ``ltrnn complete`` makes before it fits anything."""

import math
from argparse import Namespace
from pathlib import Path

from .._api.lists import is_all_ones
from .._base.checks import check_level
from .._base.memory import fit_overhead, require_memory
from .._io import writing
from .._io.contents import Contents
from .._ring.unfoldings import make_layout
from .inputs import inputs_of
from .outputs import check_outputs, check_picture

# The input, the model's values, the result, and their masks.
_BYTES_PER_CELL = 36
# The least that a fit needs for its entries in each unfolding. With more memory it tries more
# methods.
_BYTES_PER_ENTRY, _BYTES_PER_INDEX = 100, 24
# The factors have a row for each slice of the longest axis that is in use.
_BYTES_PER_SLICE = 1000
_MOST_DRAWS = 1000


def checked_outputs(args: Namespace) -> list[Path]:
    """Check the flags, and return the files to write."""
    if not (args.output or args.model or args.plot):
        raise ValueError("nothing to write: give -o OUTPUT, or --model FILE")
    arrays = [*filter(None, [args.output]), *_limit_paths(args), *_draw_paths(args)]
    if args.flags and not args.output:
        raise ValueError("--flags needs -o")
    others = [*filter(None, [args.model, args.plot])]
    arrays += writing.flag_paths(args.output) if args.flags else []
    if arrays and writing.is_folder(args.output):
        check_outputs(others, inputs_of(args), arrays)
    else:
        check_outputs(arrays + others, inputs_of(args))
    if args.plot:
        check_picture(args.plot)
    return arrays + others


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


def _draw_paths(args: Namespace) -> list[Path]:
    """Check ``--draws``, and return its files."""
    if args.draws is None:
        return []
    if not 1 <= args.draws <= _MOST_DRAWS:
        raise ValueError(f"--draws must be from 1 to {_MOST_DRAWS}, got {args.draws}")
    if args.beta is not None:
        raise ValueError("--draws needs held-out cells, and --beta holds none out; drop one")
    if not args.output:
        raise ValueError("--draws needs -o")
    return writing.draw_paths(args.output, args.draws)


def _bytes_to_fit(contents: Contents) -> int:
    count, shape = contents.count(), contents.shape
    size = (_BYTES_PER_ENTRY + _BYTES_PER_INDEX * len(shape)) * count
    return size + _BYTES_PER_SLICE * min(max(shape), count)


def check_size(inputs: list[Contents], args: Namespace) -> None:
    """Raise unless there is memory to fit and fill the arrays that were `inputs`."""
    cells = sum(math.prod(contents.shape) for contents in inputs) if args.output or args.plot else 0
    size = _BYTES_PER_CELL * cells * (3 if args.interval or args.draws else 1)
    advice = "give only --model FILE, and list the cells you need for 'ltrnn predict'"
    require_memory(size, f"completing every cell of shape {inputs[0].shape}", advice)
    fit = max(map(_bytes_to_fit, inputs))
    advice = "split the input, or use --workers on Zarr, NetCDF or Parquet"
    require_memory(size + fit + fit_overhead(), f"fitting shape {inputs[0].shape}", advice)


def check_input(inputs: list[Contents], args: Namespace) -> None:
    """Raise if one of the arrays that were `inputs` cannot be fitted, or not be written."""
    if len(inputs) > 1 and (args.model or args.plot or args.warm_start):
        names = ", ".join(str(contents.name) for contents in inputs)
        raise ValueError(
            f"a model or a plot is of one array; choose one of {names} with --variable"
        )
    for contents in inputs:
        _check_fit(contents, args)
    if args.output or args.plot:
        for contents in inputs:
            _check_not_all_ones(contents, args)
    if args.output:
        requested = writing.OutputOptions(
            args.interval is not None, args.flags, args.lossy, args.overwrite, args.draws or 0
        )
        writing.check_writable(args.output, inputs, requested)


def _check_not_all_ones(contents: Contents, args: Namespace) -> None:
    """Refuse to fill a list that only says which cells are present, such as purchases."""
    if contents.entries is not None and is_all_ones(contents.observed()[1], contents.shape):
        raise ValueError(
            f"in {args.input} every value is 1, so every fill would be 1. Give --model without -o "
            "or --plot: that model ranks the listed cells against a sample of the absent ones"
        )


def _check_fit(contents: Contents, args: Namespace) -> None:
    """Raise now any error that the fit of `contents` would raise after those of other arrays."""
    name = contents.name or args.input
    if args.duplicates == "error":
        contents.check_distinct()
    if not contents.count():
        raise ValueError(f"{name} has no observed cell; at least one is needed")
    if isinstance(args.smooth, tuple) and len(args.smooth) != len(contents.shape):
        raise ValueError(
            f"--smooth must have one length per axis of {name}, of shape {contents.shape}"
        )
    if isinstance(args.reshape, tuple):
        make_layout(contents.shape, args.reshape, "ring", None)
