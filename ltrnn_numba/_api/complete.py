"""Fill the gaps of an array in one call."""

import functools
import time
from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._base.cells import cells_of
from .._entries.entries import entries_of
from .._model.model import Model
from .._task.lattice import Keys
from .._task.request import AUTO, Context
from .containers import column_names, indexes, is_dataset, mask_for, repack, unpack
from .coordinates import keys_of
from .dataset import complete_dataset
from .options import Options, check_names
from .solve import solve_entries

# With fewer gaps than this share, predicting each is cheaper than building the tensor.
_FEW_GAPS = 0.1


@overload
def complete(
    array: Any,
    observed: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    return_model: Literal[False] = False,
    **options: Any,
) -> Any: ...


@overload
def complete(
    array: Any,
    observed: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    return_model: Literal[True],
    **options: Any,
) -> tuple[Any, Any]: ...


def complete(
    array: Any,
    observed: ArrayLike | None = None,
    *,
    where: ArrayLike | None = None,
    return_model: bool = False,
    **options: Any,
) -> Any:
    """Return a copy of `array` with its gaps filled.

    Observed cells are untouched. Filled cells get the model's values in the array's dtype, so
    integers are rounded and clipped.

    Parameters
    ----------
    array : array_like, masked array, xarray.DataArray or Dataset, pandas.DataFrame or Series
        Any number of axes. NaN and masked cells are gaps, as are those that equal a
        DataArray's ``_FillValue`` or ``missing_value``, or lie outside its ``valid_range``.
        Coordinates and a frame's index say where the slices lie, and the levels of a MultiIndex
        are axes. A frame's columns of text are left as they are, and are no part of the model.
        Each gridded variable of a Dataset that has gaps is filled by itself; coordinates, flags
        and masks are left as they are.
    observed : array_like of bool, optional
        False marks further gaps. It broadcasts to `array` by NumPy's rule or, failing that,
        over the trailing axes, so a (height, width) mask covers every colour channel.
    where : array_like of bool, optional
        The gaps to fill, such as the sea on a map. It broadcasts as `observed` does. The others
        stay gaps, and the settings are not chosen for them. For a Dataset, either mask may also
        be the name of a variable, or a Dataset of masks.
    return_model : bool
        Also return the `Model`, which is then fitted even if there are no gaps.
    **options
        Those of `solve`. Here `reshape`, `smooth` and `bounds` default to "auto", and so does
        `terms` unless `beta` is given.

    Returns
    -------
    filled : ndarray, DataArray, Dataset, DataFrame or Series
        With the shape, dtype and labels of `array`. A masked array gives an ndarray, unless
        `where` is given.
    model : Model
        Only with `return_model`. For a Dataset, a dict of the filled variables' models.

    Examples
    --------
    >>> import numpy as np
    >>> wave = np.outer(np.sin(np.linspace(0, 3, 40)), np.linspace(1, 2, 30))
    >>> holed = np.where(np.random.default_rng(0).random(wave.shape) < 0.5, wave, np.nan)
    >>> bool(np.abs(complete(holed) - wave).max() < 0.05)
    True
    """
    check_names(options, "complete")
    one = functools.partial(complete_array, options=options, need_model=return_model)
    if is_dataset(array):
        options_for(options)  # They are checked even if there is nothing to fill.
        filled, model = complete_dataset(array, observed, where, one)
    else:
        filled, model = one(array, observed, where)
    return (filled, model) if return_model else filled


def options_for(options: dict[str, Any]) -> Options:
    """Check `options`, with the defaults of `complete`."""
    terms = AUTO if options.get("beta") is None else None
    return Options(**{"reshape": AUTO, "smooth": AUTO, "terms": terms, "bounds": AUTO, **options})


def complete_array(
    array: Any,
    observed: Any,
    where: Any,
    options: dict[str, Any],
    need_model: bool,
    keys: Keys | None = None,
    columns: Sequence[Any] = (),
    need_error: bool = False,
) -> tuple[Any, Model | None]:
    """Run `complete` on one array. A file gives the `keys` and `columns` that labels would."""
    started, checked = time.perf_counter(), options_for(options)
    values, known = unpack(array, observed, aloud=True)
    wanted = None if where is None else mask_for(array, values.shape, where, "where")
    gaps, left = (~known, None) if wanted is None else (~known & wanted, ~known & ~wanted)
    entries = [entries_of(values, known)]
    if not gaps.any() and not need_model:
        return repack(array, values, gaps, None, left), None
    if not len(entries[0]):
        raise ValueError("array has no observed cell; at least one is needed")

    keys = keys or keys_of(indexes(array))
    context = Context(keys, wanted, described=need_model or need_error, certified=need_model)
    model = solve_entries(entries, checked, started, context, columns or column_names(array))
    if np.count_nonzero(gaps) > _FEW_GAPS * gaps.size:
        return repack(array, values, gaps, model.to_dense(), left), model
    fill = np.zeros(gaps.shape)
    fill[gaps] = model.predict(cells_of(gaps))
    return repack(array, values, gaps, fill, left), model
