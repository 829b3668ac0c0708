"""Refuse to replace what the user did not name: other variables, or files beside the output."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import values_and_known
from .._data.hints import Hints
from .contents import FILLED
from .formats import format_of
from .reading import read_arrays

# An error lists this many names.
_LISTED = 6


def check_contents_kept(path: Path, names: Iterable[str]) -> None:
    """Raise if `path` holds a variable or a sheet that an output with these `names` lacks."""
    names_in = format_of(path).names
    if names_in is None or not path.exists():
        return
    try:
        held = list(names_in(path))
    except ValueError:
        return  # It is empty or of another format, so it is replaced like any file that is named.
    # The limits and flags of an earlier run go with the variable that they describe.
    replaced = {name + end for name in names for end in ("", "_low", "_high", FILLED)}
    if lost := [name for name in held if name not in replaced]:
        listed = ", ".join(lost[:_LISTED]) + ", ..." * (len(lost) > _LISTED)
        raise ValueError(
            f"{path} holds {listed}, which writing it would delete; choose another name, or pass "
            "--overwrite"
        )


def check_earlier_outputs(path: Path, limits: list[Path], flags: list[Path]) -> None:
    """Raise if a file for the `limits` or `flags` of `path` is there and is no earlier output."""
    for files, belong in ((limits, _are_limits), (flags, _are_flags)):
        if there := [file for file in files if file.exists()]:
            if not any(belong(*group) for group in _matching_arrays([path, *files])):
                raise _no_earlier_output(there[0], path)


def check_earlier_draws(path: Path, draws: list[Path], source: Path) -> None:
    """Raise if a file for one of the `draws` of `path` is there and is no earlier output.

    A draw shares observed values with `path`, or with the `source` if `path` has further columns.
    """
    for file in filter(Path.exists, draws):
        pairs = (pair for other in (path, source) for pair in _matching_arrays([other, file]))
        if not (path.exists() and any((values == drawn).any() for values, drawn in pairs)):
            raise _no_earlier_output(file, path)


def _no_earlier_output(file: Path, path: Path) -> ValueError:
    return ValueError(
        f"{file} would be replaced, and it is no earlier output that goes with {path}; choose "
        "another name, or pass --overwrite"
    )


def _matching_arrays(paths: list[Path]) -> Iterator[list[Any]]:
    """Yield each file's values of every array that all have, with one name and one size."""
    files = [*map(_arrays, paths)]
    for name in set(files[0]).intersection(*files):
        if len({arrays[name].size for arrays in files}) == 1:
            yield [arrays[name].ravel() for arrays in files]


def _arrays(path: Path) -> dict[str | None, Any]:
    """Return the arrays of a file by name; none if it cannot be read."""
    try:
        arrays = read_arrays(path, Hints())
    except (OSError, ValueError):
        return {}
    return {contents.name: values_and_known(contents.dense("last"))[0] for contents in arrays}


def _are_limits(values: Any, low: Any, high: Any) -> bool:
    """Return whether both limits equal the value somewhere, as they do at an observed cell."""
    return bool(((low == values) & (high == values)).any())


def _are_flags(values: Any, flags: Any) -> bool:
    return bool(np.isin(flags, (0, 1, 255)).all())
