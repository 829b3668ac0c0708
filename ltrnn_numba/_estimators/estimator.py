"""The interface of a completion method. It knows nothing of folds, weights or other methods.

An `Estimator` holds settings only. Its `fit` returns what it learned, as a `Fitted`, whose
`predict` conditions on the observed cells of a task: the same task, another fold, or new data.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._model.parameters import Parameters
from .._model.terms.protocol import Term
from .._task.grid import Grid
from .._task.task import Task
from .._task.window import window
from .._types import Floats, Shape

# Two estimators that fill a grid side by side need this many bytes per cell.
_BYTES_PER_CELL = 500

GAP_SD = 0.5
"""The least standard deviation of a log error that was measured on a single gap."""


def seconds(calls: float = 0, values: float = 0, products: float = 0) -> float:
    """Convert a count of operations to nominal seconds, so that no choice depends on the machine.

    They are `calls` of NumPy, elementwise steps on `values`, and `products` in BLAS or a kernel.
    """
    return float(1e-5 * calls + 2e-9 * values + 1e-10 * products)


class FarBehindError(Exception):
    """An iterative fit has given up, since its `Task.error_ratio` falls too slowly to reach 1."""


class Prediction(NamedTuple):
    """The values at a task's `held_out` entries, (h,), and the `terms` that sum to every cell.

    The terms are built on request, since most predictions are only scored.
    """

    held_out: Floats
    terms: Callable[[], tuple[Term, ...]]

    @classmethod
    def of(cls, task: Task, *terms: Term) -> "Prediction":
        """Return the prediction that is the sum of `terms`."""
        idx = task.entries.idx[task.held_out]
        return cls(sum((term.at(idx) for term in terms), np.zeros(len(idx))), lambda: terms)

    def dense(self) -> Floats:
        """Return every cell, as a new array."""
        first, *others = self.terms()
        return sum((term.dense() for term in others), first.dense())


class Fitted(NamedTuple):
    """What an estimator has learned.

    Attributes
    ----------
    estimator : Estimator
        With any settings that it chose for itself.
    parameters : dict or None
        The arrays of an inductive estimator, which a saved model holds.
    prediction, state : Prediction or None, and object
        The result of a transductive estimator, and the state from which it can resume.
    adequate : bool
        Whether it has checked its assumptions on the held-out entries, and they hold.
    """

    estimator: "Estimator"
    parameters: Parameters | None = None
    prediction: Prediction | None = None
    state: Any = None
    adequate: bool = False

    def predict(self, task: Task) -> Prediction:
        """Condition on the entries of `task` that are not held out."""
        return self.estimator.predict(self, task)


class Estimator(ABC):
    """A method with its settings: a frozen dataclass of numbers and tuples.

    Attributes
    ----------
    name : str
        The usual name of the method.
    inductive : bool
        Whether its parameters apply to other entries than those that they were learned from.
        Otherwise it is transductive: it has factors for one set of entries, and is fitted anew.
    prediction_share : float
        The share of its cost that is left if the parameters are known.
    simple : bool
        Whether it is a baseline. A summary compares the model with the best baseline.
    iterative : bool
        Whether it uses all the cores, and stops by the held-out error or at the task's deadline.
    always_tried : bool
        Whether it can be far ahead of all others, and so gets a first trial whatever they show.
    always_piloted : bool
        Whether its pilot saves time even on a small task.
    choices : int
        About how many choices it makes by the held-out error of its first fold.
    has_variants : bool
        Whether it is also tried on roots and logarithms, and with a refinement.
    remote : bool
        Whether it can fit entries that are on a cluster.
    """

    name: Any
    inductive: ClassVar[bool] = False
    prediction_share: ClassVar[float] = 1.0
    simple: ClassVar[bool] = False
    iterative: ClassVar[bool] = False
    always_tried: ClassVar[bool] = False
    always_piloted: ClassVar[bool] = False
    choices: ClassVar[int] = 0
    has_variants: bool = True
    remote: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def candidates(cls, task: Task) -> Iterable["Estimator"]:
        """Return the settings that are worth trying on `task`."""

    @classmethod
    def preferred(cls, task: Task) -> "Estimator | None":
        """Return settings to try before all else, if their fit is likely to be `adequate`."""
        return None

    def successors(self, task: Task) -> Iterable["Estimator"]:
        """Return the next settings, which are worth trying only if these do well."""
        return ()

    def extends(self, other: "Estimator") -> bool:
        """Return whether `other` is a simpler method whose error predicts this one's."""
        return False

    @abstractmethod
    def cost(self, task: Task, start: Fitted | None = None) -> float:
        """Estimate the `seconds` of a fit and its prediction. Infinity if it cannot run."""

    @abstractmethod
    def fit(self, task: Task, start: Fitted | None = None) -> Fitted:
        """Learn from the entries that are not held out, resuming any earlier fit `start`."""

    def predict(self, fitted: Fitted, task: Task) -> Prediction:
        """See `Fitted.predict`. A transductive estimator has made its prediction in `fit`."""
        assert fitted.prediction is not None
        return fitted.prediction

    def indexed_axes(self, order: int) -> Shape:
        """Return which of `order` axes its parameters are indexed by. The others may be new."""
        return () if self.inductive else tuple(range(order))

    @property
    def is_rowwise(self) -> bool:
        """Whether, once fitted, it fills each row of a matrix from that row alone."""
        return False

    def pilot(self, task: Task, share: float, residuals: Floats) -> Floats | None:
        """Predict the held-out entries, (h,), from about this `share` of the data; or else None.

        Those outside that subsample get NaN. It lies where the `residuals` to beat are largest.
        """
        located = window(task, self.shortest_sides(task), share, residuals)
        if located is None:
            return None
        small, _, scored = located
        predictions = np.full(len(task.held_out), np.nan)
        predictions[scored] = self.fit(small).predict(small).held_out
        return predictions

    def shortest_sides(self, task: Task) -> Shape:
        """Return the shape of the smallest window on which it does about as well as on all."""
        return task.shape


class GridEstimator(Estimator):
    """An inductive estimator that works on the dense grid, with NaN at the gaps."""

    inductive = True

    def learn(self, grid: Grid, rng: np.random.Generator, start: Parameters | None) -> Parameters:
        """Return the parameters. Those of `start` are near them, and may save iterations."""
        return {}

    @abstractmethod
    def fill(self, parameters: Parameters, grid: Grid) -> Floats:
        """Return a value for every cell."""

    @abstractmethod
    def grid_cost(self, grid: Grid) -> float:
        """Estimate the `seconds` of `learn` and `fill` together."""

    def cost(self, task: Task, start: Fitted | None = None) -> float:
        """See `Estimator`."""
        return self.grid_cost(task.grid) if task.bytes_per_cell >= _BYTES_PER_CELL else math.inf

    def fit(self, task: Task, start: Fitted | None = None) -> Fitted:
        """See `Estimator`."""
        rng = np.random.default_rng(task.request.seed)
        return Fitted(self, self.learn(task.grid, rng, None if start is None else start.parameters))

    def predict(self, fitted: Fitted, task: Task) -> Prediction:
        """See `Estimator`."""
        assert fitted.parameters is not None
        return Prediction.of(task, task.table(self.fill(fitted.parameters, task.grid)))


class Refinement(ABC):
    """A step that improves on another estimator's fill. A summary adds its `description`.

    Attributes
    ----------
    name : str or None
        The usual name of the method, if it counts as one by itself.
    for_leader : bool
        Whether it is tried only once, on the best fill. Otherwise it is a variant of each method.
    """

    description: ClassVar[str]
    name: ClassVar[str | None] = None
    for_leader: ClassVar[bool] = False

    @abstractmethod
    def cost(self, task: Task) -> float:
        """Estimate the `seconds` of `refine`. Infinity if it does not apply."""

    @abstractmethod
    def refine(self, task: Task, fill: Floats, earlier: Prediction | None = None) -> Prediction:
        """Return a prediction that starts from a `fill` of every cell.

        It may instead resume an `earlier` one, which was made from fewer of the same entries.
        """

    def pilot(self, task: Task, fill: Floats, share: float, residuals: Floats) -> Floats | None:
        """Refine about this `share` of a `fill`, and return what `Estimator.pilot` does."""
        if (located := window(task, self.shortest_sides(task), share, residuals)) is None:
            return None
        small, slices, scored = located
        predictions = np.full(len(task.held_out), np.nan)
        predictions[scored] = self.refine(small, fill[slices]).held_out
        return predictions

    def shortest_sides(self, task: Task) -> Shape:
        """See `Estimator`."""
        return task.shape
