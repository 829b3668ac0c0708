"""The result of a fit, as users see it."""

import os
from typing import Any

from numpy.typing import ArrayLike

from .._model import archive
from .._model.tensor import CompletedTensor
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
