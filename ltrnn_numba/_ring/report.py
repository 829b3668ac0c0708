"""The records of a solver's run: its iterations, its path and its result."""

from typing import NamedTuple

STATUSES = ("converged", "max_iter", "max_time", "max_rank", "callback", "interrupted")
METHODS = ("block", "paper")


class Step(NamedTuple):
    """One iteration, as `callback` receives it and `Model.history` keeps it.

    Attributes
    ----------
    iteration : int
        Counted from 1.
    time : float
        Seconds since the call began.
    objective : float
        Half the sum of squared errors on the entries being fitted.
    gap : float
        A cheap estimate of the duality gap. Only `Model.gap` is a certificate.
    norm : float
        The sum of the atoms' sizes, which bounds the latent norm from above.
    rank : int
        The number of atoms.
    held_out_error : float or None
        The root mean square error on the held-out entries, while there are any.
    """

    iteration: int
    time: float
    objective: float
    gap: float
    norm: float
    rank: int
    held_out_error: float | None


class PathPoint(NamedTuple):
    """A radius that was tried, and its root mean square error on the held-out entries."""

    beta: float
    error: float


class Report(NamedTuple):
    """The figures of a finished run, in the caller's units."""

    method: str
    center: bool
    beta: float
    objective: float
    gap: float
    status: str
    history: tuple[Step, ...]
    path: tuple[PathPoint, ...]
    held_out_error: float | None
