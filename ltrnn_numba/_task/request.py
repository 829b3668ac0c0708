"""The caller's options, and what is known besides the entries."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from .._data.axes import Axes
from .._data.scale import Scale
from .._model.parameters import Parameters
from .._model.tensor import CompletedTensor, parts_of
from .._ring.entries import EntryCounts
from .._ring.fit import RingOptions
from .._ring.monitor import Monitor
from .._ring.report import Step
from .._types import Bools, Floats, Ints, Shape

AUTO = "auto"
TRUST, IGNORE, REPLACE = OUTLIER_MODES = "trust", "ignore", "replace"
# The paper's method takes many more, and cheaper, iterations.
_MAX_ITER = {"block": 300, "paper": 10_000}
# No step starts after this share of `max_time`. The duality gap and the intervals take the rest.
_FIT_SHARE = 0.9


class FoldResiduals(NamedTuple):
    """The held-out cells `idx` of one fold, the gap number of each, and a fit's `residuals`."""

    idx: Ints
    gaps: Ints
    residuals: Floats


class Store(Protocol):
    """Entries that are on a cluster. The race is given only the held-out ones.

    `extremes` has the least value and the greatest, and also 0.5 if not all values are counts.
    """

    extremes: Floats

    @property
    def counts_of_all(self) -> EntryCounts:
        """The shape and the counts of all the entries."""

    def sweeper(self, scale: Scale | None, holding: bool) -> Any:
        """Return a `Sweeper` of the values in `scale`; if `holding`, of the kept ones only."""


class Context(NamedTuple):
    """What is known besides the entries.

    Attributes
    ----------
    axes : Axes
    where : ndarray of bool or None
        The cells to fill.
    whole : bool
        Whether the caller holds the dense array.
    described : bool
        Whether the caller will read the model and its error, and not only the fills.
    mixed : bool or None
        Whether the columns are in different units, if that is known.
    folds : sequence of FoldResiduals
        Those of another fit. Their cells are held out first, so that the two can be compared.
    fewest_folds : int
        The number of folds that such a comparison will need of this fit.
    store : Store or None
        Where all the entries are, if those given are only a sample.
    independent_rows : bool
        Whether each row must be filled from that row alone.
    complex_parts : bool
        Whether the last axis holds the real and the imaginary part of complex values.
    calibrated : bool
        Whether a model that is `described` also needs its errors and intervals.
    watch : callable or None
        Is shown the best blend's residuals after each step of a race, and may end it by raising.
    """

    axes: Axes = Axes()
    where: Bools | None = None
    whole: bool = True
    described: bool = True
    mixed: bool | None = None
    folds: Sequence[FoldResiduals] = ()
    fewest_folds: int = 1
    store: Store | None = None
    independent_rows: bool = False
    complex_parts: bool = False
    calibrated: bool = True
    watch: Callable[[list[FoldResiduals]], None] | None = None


@dataclass
class Request(RingOptions):
    """The options of `solve`, which documents each."""

    unfoldings: str = "ring"
    d: int | None = None
    reshape: Any = None
    smooth: Any = None
    max_iter: int | None = None
    max_time: float | None = None
    duplicates: str = "error"
    warm_start: CompletedTensor | None = None
    callback: Callable[[Step], Any] | None = None
    progress: bool | None = None
    terms: Any = None
    bounds: Any = None
    kinds: Any = None
    outliers: str = IGNORE
    # For the ring term alone: whether held-out entries may rescale its atoms.
    resized: bool = False
    learned: Parameters | None = None  # What the estimators of a warm start have learned.

    def chosen_shape(self, shape: Shape) -> Shape | None:
        """Return the shape for which any of the options was chosen, or None.

        The data has `shape`. Encoding its kinds may give the terms another.
        """
        if isinstance(self.terms, dict):
            inner = self.terms.get("inner", shape)
            return None if inner is None else tuple(inner)
        if self.warm_start is not None:
            return parts_of(self.warm_start).ring.layout.shape
        tied = self.reshape not in (None, AUTO) or getattr(self.smooth, "covariances", None)
        return shape if tied else None

    def leaves_the_ring_open(self, listed: bool) -> bool:
        """Return whether no option of the ring term is set, so that the race may omit it.

        For entries that were `listed`, no smoothing is the default.
        """
        asked = self.beta, self.d, self.max_rank, self.max_iter, self.tol, self.callback
        usual = (self.method, self.unfoldings, self.center) == ("block", "ring", True)
        free = self.smooth == AUTO or (listed and self.smooth is None)
        free &= self.reshape in (None, AUTO) and self.warm_start is None
        return usual and free and all(option is None for option in asked)

    def deadline(self, started: float) -> float:
        """Return the time after which no step starts, for a call that `started` then."""
        return started + (self.max_time or math.inf) * _FIT_SHARE

    def fit_monitor(self, unit: float, started: float, deadline: float) -> Monitor:
        """Return the monitor of the ring term's final fit."""
        return Monitor(
            unit,
            started,
            max_iter=self.max_iter or (math.inf if self.max_time else _MAX_ITER[self.method]),
            max_time=deadline - started,
            callback=self.callback,
            progress=self.progress,
        )
