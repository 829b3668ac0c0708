"""Fill the gaps of an array in one call."""

from typing import Any, Literal, overload

from numpy.typing import ArrayLike

from .._task.request import AUTO
from .containers import is_dataset
from .dataset import complete_dataset
from .job import Job, Needs
from .long_gaps import limits_of
from .options import Options, check_names
from .together import fill_each


@overload
def complete(
    array: Any,
    observed: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    max_gap: Any = None,
    return_model: Literal[False] = False,
    **options: Any,
) -> Any: ...


@overload
def complete(
    array: Any,
    observed: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    max_gap: Any = None,
    return_model: Literal[True],
    **options: Any,
) -> tuple[Any, Any]: ...


def complete(
    array: Any,
    observed: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    max_gap: Any = None,
    return_model: bool = False,
    **options: Any,
) -> Any:
    """Return a copy of `array` with its gaps filled.

    Observed cells are untouched. Filled cells get the model's values in the array's dtype, so
    integers are rounded and clipped.

    Parameters
    ----------
    array : array_like, masked array, xarray.DataArray or Dataset, frame or series
        Any number of axes. NaN, null and masked cells are gaps, as are those that equal a
        DataArray's ``_FillValue`` or ``missing_value``, or lie outside its ``valid_range``.
        Coordinates and a frame's index say where the slices lie, and the levels of a MultiIndex
        are axes. A frame is from pandas, polars or Arrow. A column of times, and one of stations
        beside it, count as its index would. Its text and categories are classes, which are filled
        too; names and remarks are left as they are. A Dataset's gridded variables are filled,
        together where that helps; coordinates, flags and masks are left as they are.
    observed : array_like of bool, optional
        True where a cell is known, so False marks further gaps. That is the opposite of a masked
        array's mask, and of the command's ``--mask``. It broadcasts to `array` by NumPy's rule or,
        failing that, over the trailing axes, so a (height, width) mask covers every colour channel.
    where : array_like of bool, optional
        The gaps to fill, such as the sea on a map. It broadcasts as `observed` does. The others
        stay gaps, and the settings are not chosen for them. For a Dataset, either mask may also
        be the name of a variable, or a Dataset of masks.
    max_gap : int, str, timedelta or dict, optional
        Gaps that are longer along time stay gaps, whole. It is a count of cells or a duration:
        twelve missing hourly cells are 12 long, or "12h". With no labels, time is the first axis.
        A dict gives a limit by axis, and a gap that passes any of them stays.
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
    filled: Any
    if is_dataset(array):
        filled, model = complete_dataset(array, observed, where, checked, limits, needs)
    else:
        ((filled, model),) = fill_each([Job(array, observed, where, checked, limits)], [], needs)
    return (filled, model) if return_model else filled


def options_for(options: dict[str, Any]) -> Options:
    """Check `options`, with the defaults of `complete`."""
    terms = AUTO if options.get("beta") is None else None
    return Options(**{"reshape": AUTO, "smooth": AUTO, "terms": terms, "bounds": AUTO, **options})
