"""The result of a fit, as users see it."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import check_count, check_level, check_seed
from .._data.frames import is_frame, named_columns
from .._model import archive
from .._model.tensor import CompletedTensor, check_has_intervals
from .._model.unknown_labels import draws_of
from . import uncertainty
from .fill import fill


class Model(CompletedTensor):
    """A completed tensor: a scale and a sum of terms. `solve`, `complete` and `load` make one.

    Where there is more than the ring term, `beta`, `objective`, `gap`, `status`, `history`, `path`
    and `ranks` describe the fit in `ring`, whatever its weight. After `solve` with no options that
    is the paper's model of the values. Else it is the ring term of the blend, fitted to the scaled
    values, or to channels such as an angle's cosine and sine. If that has no weight it is
    not fitted: `ring` is then None, `beta` and `gap` are 0, and `history` is empty.

    Attributes
    ----------
    shape : tuple of int
        The tensor's shape.
    beta : float
        The radius of the norm ball, given or chosen. 0 means that no fit beat `offset` alone.
    offset : float
        The mean that was taken from the values before the fit, or 0.
    objective : float
        Half the sum of squared errors on the observed entries.
    gap : float
        The Frank-Wolfe duality gap: `objective` is at most this far above the optimum at `beta`.
    status : str
        Why the run stopped: "converged", "max_iter", "max_time", "max_rank", "callback" or
        "interrupted".
    history : tuple of Step
        One record per iteration.
    path : tuple of (beta, error)
        The held-out error of each beta that was tried. Empty if `beta` was given.
    held_out_error : float or None
        The root mean square error to expect in the gaps, as held-out entries show it.
    method, unfoldings, d, reshape, smooth, center
        The options of `solve` as they were used. ``"auto"`` is replaced by what was chosen.
    """

    def fill(
        self,
        data: Any,
        observed: ArrayLike | None = None,
        *,
        where: ArrayLike | None = None,
        max_gap: Any = None,
    ) -> Any:
        """Return a copy of other `data`, such as later rows, filled by what this model learned.

        There is no search. Autoregressions, covariances and trees are applied as they are. Methods
        whose factors belong to one grid, such as the ring term, keep their settings and are fitted
        to `data`; or, if it has under a tenth of the model's entries, are left out of the blend.

        Parameters
        ----------
        data : array_like, masked array, xarray.DataArray, frame or series
            As for `complete`. It has the model's columns or other axes, and any number of rows or
            times. Named columns and stations may be in any order, and stations may be absent.
            Include some earlier rows, since a series is filled from the values around each gap.
        observed, where, max_gap : optional
            As for `complete`.

        Returns
        -------
        ndarray, DataArray, frame or series
            With the shape, dtype and labels of `data`.

        Raises
        ------
        ValueError
            If `data` has other columns, stations or steps of time. The message names them.

        Examples
        --------
        >>> import numpy as np
        >>> from ltrnn_numba import complete
        >>> celsius = np.random.default_rng(0).uniform(-5, 30, 200)
        >>> table = np.column_stack([celsius, 32 + 1.8 * celsius])
        >>> _, model = complete(table, return_model=True)
        >>> model.fill([[np.nan, 68.0]]).round(1)
        array([[20., 68.]])
        """
        return fill(self, data, observed, where, max_gap)

    def fill_interval(
        self,
        data: Any,
        level: float = 0.9,
        *,
        observed: ArrayLike | None = None,
        where: ArrayLike | None = None,
        max_gap: Any = None,
    ) -> tuple[Any, Any]:
        """Return the limits of a prediction interval for each gap of `data`.

        Each holds for one cell. For a total or a mean of several, use `sample`.

        Parameters
        ----------
        data : array_like, masked array, xarray.DataArray, frame or series
            What the model was fitted to, or other data as for `fill`.
        level : float
            The coverage: above 0 and below 1.
        observed, where, max_gap : optional
            As for `complete`.

        Returns
        -------
        low, high : ndarray, DataArray, frame or series
            Each has the shape, dtype and labels of `data`. At an observed cell both equal its
            value. `interval` says what they are for angles, classes and complex values.

        Raises
        ------
        ValueError
            If the fit held nothing out, or `data` does not match the model.
        """
        check_level(level)
        return uncertainty.fill_interval(self, data, float(level), observed, where, max_gap)

    def sample(
        self,
        data: Any,
        n: int,
        seed: int | None = 0,
        *,
        observed: ArrayLike | None = None,
        where: ArrayLike | None = None,
        max_gap: Any = None,
    ) -> Any:
        """Return `n` copies of `data`, with the gaps drawn jointly from their distribution.

        This is multiple imputation. Analyse each copy, and pool the results by Rubin's rules. The
        draws keep the links between columns and along time and space, carry the uncertainty of the
        parameters, and obey kinds, bounds and the rules of a table's rows.

        Parameters
        ----------
        data : array_like, masked array, xarray.DataArray, frame or series; or cells
            What the model was fitted to, or other data as for `fill`. A model from `solve` also
            takes m cells, as `predict` does, and then builds no dense tensor.
        n : int
            The number of draws. The first ones are the same whatever it is.
        seed : int or None
        observed, where, max_gap : optional
            As for `complete`.

        Returns
        -------
        list of ndarray, DataArray, frame or series; or ndarray, (n, m), for cells

        Raises
        ------
        ValueError
            If the fit held nothing out, or `data` does not match the model.

        Examples
        --------
        >>> import numpy as np
        >>> from ltrnn_numba import complete
        >>> table = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 900)
        >>> table[::2, 0] = np.nan
        >>> _, model = complete(table, return_model=True)
        >>> spreads = [draw[:, 0].std() for draw in model.sample(table, 20)]
        >>> bool(0.9 < np.mean(spreads) < 1.1)
        True
        """
        n, masks = check_count(n, "n"), (observed, where, max_gap)
        check_seed(seed)
        if not self._are_cells(data):
            return uncertainty.sample(self, data, n, seed, *masks)
        if any(mask is not None for mask in masks):
            raise ValueError(
                "observed, where and max_gap are for an array or a table, not for cells"
            )
        check_has_intervals(self._parts)
        return draws_of(self._parts, self._cells(data), n, seed)

    def _are_cells(self, data: Any) -> bool:
        """Return whether `data` lists cells. A table of integers may look like such a list."""
        of_array = "data" in (self._parts.learned or {})
        if is_frame(data):
            named = self._axes.keys() & named_columns(data, "data").keys()
            by_position = data.shape[1] == len(self.shape) and data.shape != self.shape
            return not of_array and (bool(named) or by_position)
        if not isinstance(data, np.ndarray | list | tuple) or np.ma.isMA(data):
            return False
        cells = np.asarray(data)
        are_rows = of_array and not isinstance(data, tuple) and cells.shape[1:] == self.shape[1:]
        listed = cells.ndim == 2 and cells.shape[0 if isinstance(data, tuple) else 1] == len(
            self.shape
        )
        return (cells.dtype.kind in "iu" and (listed or not of_array)) and not are_rows


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model that `Model.save` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Model

    Raises
    ------
    ValueError
        If the file is damaged, is not a model, or comes from a newer release.
    """
    return Model(archive.read(path))
