"""The error to expect in the fills of each column."""

from typing import NamedTuple


class Error(NamedTuple):
    """The error to expect in one column's fills, in its own units.

    Attributes
    ----------
    rmse : float
        The root mean square error. For classes, the share that is wrong. NaN if `count` is 0.
    baseline : str or None
        The name of the best simple fill.
    baseline_rmse : float
        Its error on the same cells.
    count : int
        The number of held-out cells on which they were measured.
    """

    rmse: float
    baseline: str | None
    baseline_rmse: float
    count: int  # type: ignore[assignment]


class ColumnFacts(NamedTuple):
    """A column's `error`, its share of `missing` cells, and whether it holds `classes`."""

    error: Error
    missing: float
    classes: bool
