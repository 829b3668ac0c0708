"""Read the input of a command, with the gaps that its flags mark."""

import glob
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._base.arrays import looks_inverted, values_and_known
from .._base.warn import warn
from .._data.hints import Hints
from .._io.contents import Contents
from .._io.masks import laid_over
from .._io.reading import announce, only, read_arrays, with_gaps
from .._io.tables.findings import fillable_cells
from .._io.tiff.gdal import beside
from .._task.request import REPLACE
from .._types import Bools


def hints_of(args: Namespace) -> Hints:
    """Return what the flags say of how to read the input."""
    kinds, given = dict(args.kind or ()), args.missing_value
    return Hints(
        args.base,
        args.variable,
        args.keys,
        args.values,
        missing=[mark for mark in given if mark != "none"] if given else None,
        named=[name for name in (*kinds, *dict(getattr(args, "bounds", None) or ())) if name],
        classes=[name for name, kind in kinds.items() if kind == "class"],
        step=args.step,
        duplicates=getattr(args, "duplicates", "error"),
    )


def read_input(
    args: Namespace, whole: list[Contents] | None = None, hints: Hints | None = None
) -> list[Contents]:
    """Return the arrays to fill, in which marked cells count as not observed.

    The file's other arrays, which have no gaps, are appended to `whole`.
    """
    if args.invert_mask and args.mask is None:
        raise ValueError("--invert-mask needs --mask")
    inputs = read_arrays(args.input, hints or hints_of(args))
    masks = {str(args.mask), str(getattr(args, "where", None))}
    inputs = [
        contents for contents in inputs if contents.name not in masks or contents.name is None
    ] or inputs
    if args.mask is not None:
        for contents, marked in zip(inputs, read_masks(args, "mask", inputs), strict=True):
            if marked is not None:
                _hide(contents, ~marked if args.invert_mask else marked, args)
    if getattr(args, "outliers", None) == REPLACE:  # An array with no gaps may change too.
        inputs = [contents for contents in inputs if contents.count()] or inputs
    else:
        if whole is not None and any(x.has_gaps() and x.count() for x in inputs):
            whole += [contents for contents in inputs if not contents.has_gaps()]
        inputs = with_gaps(inputs)
    for contents in inputs:
        contents.wanted = fillable_cells(contents)
        announce(contents)
    return inputs


def keep_to_where(inputs: list[Contents], args: Namespace) -> None:
    """Limit the cells to fill in each array to those that ``--where`` marks."""
    for contents, where in zip(inputs, read_masks(args, "where", inputs), strict=True):
        if where is not None:
            contents.wanted = where if contents.wanted is None else where & contents.wanted


def _hide(contents: Contents, marked: Bools, args: Namespace) -> None:
    marked = marked if contents.entries is None else marked[tuple(contents.entries[0].T)]
    values, known = values_and_known(contents.values)
    if args.invert_mask is None and looks_inverted(values, known & ~marked, known & marked):
        if (known & ~marked).any():
            raise ValueError(
                f"{args.input} has a single value where {args.mask} is 0, which may be a plain "
                "background or the gaps. If those cells are the gaps, pass --invert-mask; if they "
                "are observed, pass --no-invert-mask"
            )
        if not marked.all():
            warn(f"{args.input} has no value where {args.mask} is 0, so those cells are the gaps")
            marked = ~marked
    contents.hide(marked)


def file_and_variable(name: Path) -> tuple[Path, str | None]:
    """Split FILE:VARIABLE, unless a file has the whole `name`."""
    file, _, variable = str(name).rpartition(":")
    return (
        (Path(file), variable)
        if not name.exists() and file and Path(file).exists()
        else (name, None)
    )


def inputs_of(args: Namespace) -> list[Path]:
    """Return every file and folder that a command reads."""
    masks = [file_and_variable(argument)[0] for argument in (args.mask, args.where) if argument]
    matches = [] if args.input.exists() else [*map(Path, glob.glob(str(args.input)))]
    files = [
        args.input,
        *matches,
        *masks,
        *filter(None, [args.warm_start, getattr(args, "saved", None)]),
    ]
    return files + [other for file in files if file.is_file() for other in beside(file)]


def find_mask(name: Path, flag: str, source: Contents, base: int | None) -> Contents:
    """Read a file, a variable of the input, or FILE:VARIABLE."""
    file, variable = file_and_variable(name)
    if variable is not None:
        return only(read_arrays(file, Hints(base, variable, missing=())))
    if name.exists() or source.name is None:
        return only(read_arrays(name, Hints(base, missing=())))
    try:
        return only(read_arrays(source.path, Hints(base, name.as_posix(), missing=())))
    except ValueError as error:
        raise ValueError(f"--{flag} {name} is no file, and {error}") from None


def read_masks(args: Namespace, flag: str, inputs: list[Contents]) -> list[Bools | None]:
    """Return where the mask of `flag` is set, for each array. It must fit at least one."""
    mask = find_mask(getattr(args, flag), flag, inputs[0], args.base)
    return fitted_masks(args, flag, inputs, lambda contents: laid_over(mask, contents))


def fitted_masks(
    args: Namespace, flag: str, inputs: list[Contents], lay: Callable[[Contents], Any]
) -> list[Any]:
    """Return the mask of `flag` as `lay` fits it to each array; or None, with a warning."""
    name, masks = getattr(args, flag), []
    errors = []
    for contents in inputs:
        try:
            masks.append(lay(contents))
        except ValueError as error:
            masks.append(None)
            errors.append((contents.name, error))
    if len(errors) == len(inputs):
        raise ValueError(f"--{flag} {name}: {errors[0][1]}")
    for variable, cause in errors:
        warn(f"--{flag} {name} does not apply to {variable}: {cause}")
    return masks
