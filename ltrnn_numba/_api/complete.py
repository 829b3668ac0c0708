"""Fill the gaps of an array in one call."""

import dataclasses
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._model.model import Model
from .._selection.request import AUTO
from .containers import repack, unpack
from .options import Options
from .solve import solve_with

# With fewer gaps than this share, predicting each is cheaper than building the tensor.
_FEW_GAPS = 0.1


@overload
def complete(
    array: Any,
    observed: ArrayLike | None = None,
    *,
    return_model: Literal[False] = False,
    **options: Any,
) -> Any: ...


@overload
def complete(
    array: Any, observed: ArrayLike | None = None, *, return_model: Literal[True], **options: Any
) -> tuple[Any, Model]: ...


def complete(
    array: Any, observed: ArrayLike | None = None, *, return_model: bool = False, **options: Any
) -> Any:
    """Return a copy of `array` with its gaps filled.

    Observed cells are untouched. Filled cells get the model's values in the array's dtype, so
    integers are rounded and clipped. If at least 1% of the observed values, and 20 of them,
    equal their minimum or their maximum, filled values do not pass that bound. In an image that
    lacks whole pixels they are also sharpened along edges, if that helps on held-out pixels.

    Parameters
    ----------
    array : array_like, masked array, xarray.DataArray, pandas.DataFrame or Series
        Any number of axes. NaN and masked cells are gaps.
    observed : array_like of bool, optional
        False marks further gaps. It broadcasts to `array` by NumPy's rule or, failing that,
        over the trailing axes, so a (height, width) mask covers every colour channel.
    return_model : bool
        Also return the `Model`, which is then fitted even if there are no gaps.
    **options
        Those of `solve`. Here `reshape` and `smooth` default to "auto".

    Returns
    -------
    filled : ndarray, DataArray, DataFrame or Series
        With the shape, dtype and labels of `array`. A masked array gives an ndarray.
    model : Model
        Only with `return_model`.

    Examples
    --------
    >>> import numpy as np
    >>> wave = np.outer(np.sin(np.linspace(0, 3, 40)), np.linspace(1, 2, 30))
    >>> holed = np.where(np.random.default_rng(0).random(wave.shape) < 0.5, wave, np.nan)
    >>> bool(np.abs(complete(holed) - wave).max() < 0.05)
    True
    """
    if unknown := sorted(options.keys() - {field.name for field in dataclasses.fields(Options)}):
        raise TypeError(f"complete() got an unexpected keyword argument {unknown[0]!r}")
    options = {"reshape": AUTO, "smooth": AUTO, **options}
    checked = Options(**options)
    values, known = unpack(array, observed)
    gaps, vals = ~known, values[known]
    if not np.isfinite(vals).all():
        cell = np.argwhere(known & np.isinf(values))[0].tolist()
        raise ValueError(f"array is infinite at {cell}; set it to NaN to have it filled")
    if not gaps.any() and not return_model:
        return repack(array, values, gaps, np.empty(0))
    if not vals.size:
        raise ValueError("array has no observed cell; at least one is needed")

    model = solve_with(np.argwhere(known), vals, values.shape, checked, whole_array=True)
    fill = model.predict(np.argwhere(gaps)) if gaps.mean() < _FEW_GAPS else model.to_dense()[gaps]
    filled = repack(array, values, gaps, fill)
    return (filled, model) if return_model else filled
