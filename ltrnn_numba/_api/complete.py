"""Fill the gaps of an array in one call."""

from typing import Any, Literal, overload

from numpy.typing import ArrayLike

from .._data.frames import library_of
from .._data.hints import Hints, checked_marks
from .._task.request import AUTO
from .containers import Array, is_dataset
from .frames import Frame
from .job import Needs
from .joint import fill_each
from .long_gaps import limits_of
from .options import Options, check_names
from .variables import complete_dataset


@overload
def complete(
    array: Any,
    observed: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    weights: Any = None,
    max_gap: Any = None,
    keys: Any = None,
    step: Any = None,
    missing_value: Any = None,
    return_model: Literal[False] = False,
    **options: Any,
) -> Any: ...


@overload
def complete(
    array: Any,
    observed: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    weights: Any = None,
    max_gap: Any = None,
    keys: Any = None,
    step: Any = None,
    missing_value: Any = None,
    return_model: Literal[True],
    **options: Any,
) -> tuple[Any, Any]: ...


def complete(
    array: Any,
    observed: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    weights: Any = None,
    max_gap: Any = None,
    keys: Any = None,
    step: Any = None,
    missing_value: Any = None,
    return_model: bool = False,
    **options: Any,
) -> Any:
    """Return a copy of `array` with its gaps filled.

    Observed cells are untouched, unless ``outliers="replace"``. Filled cells get the model's values
    in the array's dtype, so integers are rounded and clipped. An array may be complex.

    Parameters
    ----------
    array : array_like, masked array, xarray.DataArray or Dataset, pyttb.tensor, frame or series
        Any number of axes. NaN, null and masked cells are gaps, as are those that equal a
        DataArray's ``_FillValue`` or ``missing_value``, or lie outside its ``valid_range``.
        Coordinates say where the slices lie. A frame is from pandas, polars or Arrow, and is read
        as the command reads a table, with its index as the first columns. Its text and categories
        are classes, which are filled too; names, remarks and columns with no value are left as
        they are. A Dataset's gridded variables are filled, together where that helps;
        coordinates, flags and masks are left as they are.
    observed : array_like of bool, optional
        True where a cell is known, so False marks further gaps. That is the opposite of a masked
        array's mask, and of the command's ``--mask``. It broadcasts to `array` by NumPy's rule or,
        failing that, over the trailing axes, so a (height, width) mask covers every colour channel.
    where : array_like of bool, optional
        The gaps to fill, such as the sea on a map. It broadcasts as `observed` does. The others
        stay gaps, and the settings are not chosen for them. For a Dataset, either mask may also
        be the name of a variable, or a Dataset of masks.
    weights : array_like of float, optional
        The precision of each value, as for `solve`. It broadcasts as `observed` does, and may be
        anything at the gaps. For a Dataset it may also be a Dataset, or the name of a variable.
    max_gap : int, str, timedelta or dict, optional
        Gaps that are longer along time stay gaps, whole. It is a count of cells or a duration:
        twelve missing hourly cells are 12 long, or "12h". With no labels, time is the first axis.
        A dict gives a limit by axis, and a gap that passes any of them stays.
    keys : label or list of labels, optional
        The columns, or levels of the index, that say which cell a row of a frame is, such as its
        time and its station. Each is an axis. By default they are inferred; ``()`` takes none.
    step : str, timedelta or number, optional
        The step of a frame's time, such as "1h" or "1 month"; a number, if the times are numbers.
        Each row counts for the nearest step and keeps its own stamp. Absent rows are added. By
        default stamps that scatter closely around a step count for it, and no row is added.
    missing_value : float, str or list of them, optional
        The numbers, or in a frame's text the words, that mark a gap. By default a customary mark
        such as -9999 is a gap where it lies far outside its column; ``()`` takes none.
    return_model : bool
        Also return the `Model`, which is then fitted even if there are no gaps.
    **options
        Those of `solve`. Here `reshape`, `smooth` and `bounds` default to "auto", and so does
        `terms` unless `beta` is given. A dict for `kinds` or `bounds` names columns or variables.

    Returns
    -------
    filled : ndarray, DataArray, Dataset, frame or series
        With the shape, dtype and labels of `array`. A masked array gives an ndarray, unless
        `where` or `max_gap` leaves gaps.
    model : Model
        Only with `return_model`. For a Dataset, a dict of the filled variables' models. A frame's
        model has its columns of numbers, or else those of classes.

    Examples
    --------
    >>> import numpy as np
    >>> wave = np.outer(np.sin(np.linspace(0, 3, 40)), np.linspace(1, 2, 30))
    >>> holed = np.where(np.random.default_rng(0).random(wave.shape) < 0.5, wave, np.nan)
    >>> bool(np.abs(complete(holed) - wave).max() < 0.05)
    True
    """
    check_names(options, "complete")
    checked, limits, needs = options_for(options), limits_of(max_gap), Needs(return_model)
    keys = (
        keys
        if keys is None or isinstance(keys, list | tuple)
        else list(keys)
        if hasattr(keys, "tolist")
        else [keys]
    )
    hints = Hints(keys=keys, missing=checked_marks(missing_value), step=step, frame=True)
    if is_dataset(array):
        filled, model = complete_dataset(
            array, observed, where, weights, hints, checked, limits, needs
        )
    else:
        container = Array(array) if library_of(array) is None else Frame(array)
        job = container.job(observed, where, hints, checked, limits, weights)
        result = None if job is None else next(fill_each([job], [], needs))
        if result is None and return_model:
            raise ValueError("array has no observed cell; at least one is needed")
        filled, model = container.refill(result), result and result.model
    return (filled, model) if return_model else filled


def options_for(options: dict[str, Any]) -> Options:
    """Check `options`, with the defaults of `complete`."""
    terms = AUTO if options.get("beta") is None else None
    return Options(**{"reshape": AUTO, "smooth": AUTO, "terms": terms, "bounds": AUTO, **options})
