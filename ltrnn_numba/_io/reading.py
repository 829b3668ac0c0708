"""Read any supported file, and find the array in it."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._base.arrays import values_and_known
from .._base.warn import warn
from .._data import marks
from .._data.hints import Hints, checked_marks
from .._types import Floats, Ints, Shape
from .contents import MOST_AXES, Contents


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Put the name of the file before the cause of an error."""
    try:
        yield
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"cannot read {path}: {error}") from error


def read_arrays(path: Path, hints: Hints) -> list[Contents]:
    """Return the one array of a file, or each of its variables that may need filling."""
    from .formats import format_of  # Most programs read no file, and need not load these.
    from .stores.zarrs import is_store

    if not is_store(path) and not (path.is_dir() and path.suffix == ".zarr"):
        path.open("rb").close()  # A missing file raises the usual error, whatever its name.
    with reading(path):
        arrays = format_of(path).read(path, hints)
        for contents in arrays:
            contents.path, table = path, contents.labels is not None
            if not table and (hints.keys or hints.values or hints.names_a_word):
                raise ValueError(
                    "it is no table, so it has no columns to name and no words for gaps"
                )
            if not table and hints.step is not None:
                raise ValueError("it is no table, so --step has no rows to add")
            if sum(size > 1 for size in contents.shape) > MOST_AXES:
                raise ValueError(f"it has {len(contents.shape)} axes, and the limit is {MOST_AXES}")
            if hints.marks:
                contents.hide_marked(hints.marks)
            coded = contents.classes or bool({None, contents.name} & {*hints.classes})
            if not (table or coded or contents.format == "image"):
                _hide_customary_marks(contents, hints)
    return arrays


def _hide_customary_marks(contents: Contents, hints: Hints) -> None:
    """Make gaps of numbers like -9999, unless the user names the marks."""
    values, known = values_and_known(contents.values)
    stored = values if contents.raw is None else np.asarray(contents.raw)
    known &= ~marks.equal_to(stored, contents.flags)
    gaps, contents.marks, notes = marks.customary_gaps(stored, known, hints)
    contents.notes += notes
    if contents.marks:
        contents.hide_marked(np.unique(stored[gaps]).tolist())


def _check_finite(contents: Contents) -> None:
    values, known = values_and_known(contents.values)
    if (infinite := np.isinf(values) & known).any():
        cells = np.argwhere(infinite) if contents.entries is None else contents.entries[0][infinite]
        raise ValueError(
            f"cell {cells[0].tolist()} is infinite; mark gaps with NaN, or pass "
            f"--missing-value {values[infinite][0]}"
        )


def with_gaps(arrays: list[Contents]) -> list[Contents]:
    """Return those of several variables that have gaps and values, or all if none has."""
    return [contents for contents in arrays if contents.has_gaps() and contents.count()] or arrays


def only(arrays: list[Contents]) -> Contents:
    """Return the one array in `arrays`."""
    if len(arrays) > 1:
        names = ", ".join(str(contents.name) for contents in arrays)
        with reading(arrays[0].path):
            raise ValueError(f"it holds several arrays ({names}); name one as the variable")
    return arrays[0]


def announce(contents: Contents) -> None:
    """Check the values, once all gaps are marked, and warn of what had to be guessed."""
    with reading(contents.path):
        _check_finite(contents)
    for note in contents.notes:
        warn(f"{contents.path}: {note}")


def _names(names: str | Sequence[str] | None, argument: str) -> list[str] | None:
    if names is None or isinstance(names, str):
        return None if names is None else [names]
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"{argument} must be a heading or a list of headings, got {names!r:.80}")
    return list(names)


def read(
    path: str | os.PathLike[str],
    *,
    base: int | None = None,
    variable: str | None = None,
    keys: str | Sequence[str] | None = None,
    values: str | Sequence[str] | None = None,
    missing_value: float | str | Sequence[float | str] | None = None,
) -> tuple[Ints, Floats, Shape]:
    """Read the observed entries of a tensor from a file, ready for ``solve(*read(path))``.

    Parameters
    ----------
    path : str or path
        A wide or long table, as CSV, TSV, Excel or Parquet; NetCDF, Zarr, HDF5, MATLAB or NumPy;
        FROSTT, Tensor Toolbox or MatrixMarket; TIFF, NIfTI or a picture. Text may be gzipped.
    base : {0, 1}, optional
        What the indices of a FROSTT or ``sptensor`` file count from. By default 1, unless some
        index is 0.
    variable : str, optional
        The array, or a workbook's sheet, to take from a file that holds several. By default, the
        only one with gaps.
    keys, values : str or list of str, optional
        The headings of a table's key columns, and of its columns of values. Each key is an axis,
        and several columns of values make one more. By default they are found from the cells.
    missing_value : float, str or list of them, optional
        The numbers, or in a table the words, that mark a gap. By default a customary mark such as
        -9999 is a gap where it lies far outside the other values; ``()`` takes none.

    Returns
    -------
    idx : ndarray of int64, (n, N)
        Counted from 0. Repeated cells are kept, for the `duplicates` option of `solve`.
    vals : ndarray of float64, (n,)
    shape : tuple of int

    Raises
    ------
    ValueError
        If the file is malformed or ambiguous. The message names the line.
    MemoryError
        If it holds, or claims to hold, more than the memory allowed.
    """
    if base not in (None, 0, 1):
        raise ValueError(f"base must be 0, 1 or None, got {base!r}")
    named = _names(keys, "keys"), _names(values, "values")
    hints = Hints(base, variable, *named, checked_marks(missing_value))
    arrays = read_arrays(Path(path), hints)
    # Without named axes, a file's arrays need not be measurements, so having gaps does not select
    # one.
    contents = only(with_gaps(arrays) if arrays[0].dims else arrays)
    announce(contents)
    return (*contents.observed(), contents.shape)
