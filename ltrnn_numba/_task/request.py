"""What the caller asked for, and left open."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from .._data.axes import Axes
from .._entries.entries import Outline
from .._model.parameters import Parameters
from .._model.scale import Scale
from .._model.tensor import CompletedTensor, parts_of
from .._solvers.monitor import Monitor
from .._solvers.report import Step
from .._terms.ring_fit import RingOptions
from .._types import Bools, Floats, Ints, Shape

AUTO = "auto"
# The paper's method takes many more, and cheaper, iterations.
_MAX_ITER = {"block": 300, "paper": 10_000}
# The share after which no step starts. The gap and the intervals take the rest.
_FIT_SHARE = 0.9


class FoldResiduals(NamedTuple):
    """The cells `idx` of one fold, a number for the gap over each, and a fit's `residuals`."""

    idx: Ints
    gaps: Ints
    residuals: Floats


class Store(Protocol):
    """Entries that are kept elsewhere, of which the fit is given only those that are held out.

    `extremes` has the least value and the greatest, and 0.5 unless all are counts.
    """

    extremes: Floats

    @property
    def outline(self) -> Outline:
        """What is known of all of them."""

    def sweeper(self, scale: Scale | None, holding: bool) -> Any:
        """Return a `Sweeper` of their values in a `scale`; if `holding`, without the held-out."""


class Context(NamedTuple):
    """What is known besides the entries: their `axes`, and `where` to fill.

    `whole` says that the caller holds the dense array, and `described` that the model and its error
    will be read. Whether the columns have `mixed` units may be known. The cells of any `folds` are
    held out first, so that the fit can be compared with the one that they came from; that one
    needs the `fewest_folds`. With a `store`, the entries are only a sample. With
    `independent_rows`, no row is filled from another.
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
    resized: bool = False  # With no terms, whether held-out entries may resize the atoms.
    learned: Parameters | None = None  # What the estimators of a warm start have learned.

    def chosen_shape(self, shape: Shape) -> Shape | None:
        """Return the shape that the terms must work in, if any option was chosen for one.

        That of the data is `shape`. Kinds may turn it into another.
        """
        if isinstance(self.terms, dict):
            inner = self.terms.get("inner", shape)
            return None if inner is None else tuple(inner)
        if self.warm_start is not None:
            return parts_of(self.warm_start).ring.layout.shape
        tied = self.reshape not in (None, AUTO) or getattr(self.smooth, "covariances", None)
        return shape if tied else None

    def leaves_the_ring_open(self, listed: bool) -> bool:
        """Say whether no option asks anything of the ring term, so that it may be done without.

        For entries that were `listed`, no smoothing is the default.
        """
        asked = self.beta, self.d, self.max_rank, self.max_iter, self.tol, self.callback
        usual = (self.method, self.unfoldings, self.center) == ("block", "ring", True)
        free = self.smooth == AUTO or (listed and self.smooth is None)
        free &= self.reshape in (None, AUTO) and self.warm_start is None
        return usual and free and all(own is None for own in asked)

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
