"""Each column by extra trees on the other columns, and in time on nearby rows and the calendar.

The trees learn what a Gaussian leaves, so they add the links that are not linear.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels.threads import side_by_side
from .._mixtures.em import Mixture, Rows, fill
from .._task.grid import Grid
from .._task.panel import Panel
from .._task.task import Task
from .._types import Floats, Shape
from .autoregression import by_own_past, learning_work
from .member import Member
from .rows import GaussianRows, RowFill, gaussian_of, gaussian_work, pass_work

_TREES, _LEAF, _FEATURES = 16, 3, 0.7
# A tree learns from this share of the rows, up to so many.
_SHARE, _MOST_ROWS = 0.7, 4000
# In time it gets or lacks whole stretches of so many rows, and the residual has so many lags.
_STRETCH, _LAGS = 48, 32
# So many cells are worth a thread.
_LARGE = 4000
_WORK_PER_TREE, _WORK_PER_VALUE = 3e-4, 8e-8


def _features(table: Floats, gaussian: Mixture, column: int) -> Floats:
    """Return the Gaussian's fill if `column` were not known, so that none of it leaks."""
    known = ~np.isnan(table)
    known[:, column] = False
    return fill(gaussian, Rows(table, known))


def _single(features: Floats) -> Floats:
    return np.ascontiguousarray(features.clip(-1e30, 1e30), np.float32)


def _grown(features: Floats, target: Floats, bags: Iterable[np.ndarray]) -> list[Any]:
    """Return a tree for each of the `bags` of rows."""
    import sklearn
    from sklearn.tree import ExtraTreeRegressor

    state = np.random.RandomState(0)
    with sklearn.config_context(skip_parameter_validation=True):
        return [
            ExtraTreeRegressor(min_samples_leaf=_LEAF, max_features=_FEATURES, random_state=state)
            .fit(features[rows], target[rows], check_input=False)
            .tree_
            for rows in bags
        ]


def _trees_for(features: Floats, left: Floats) -> list[Any]:
    rng, known = np.random.default_rng(0), np.flatnonzero(left == left)
    count = min(round(_SHARE * len(known)), _MOST_ROWS)
    bags = [rng.choice(known, count, replace=False) for _ in range(_TREES if count else 0)]
    return _grown(_single(features), left, bags)


def _mean_of(trees: list[Any], features: Floats) -> Floats:
    single = _single(features)
    return sum((own.predict(single).ravel() for own in trees), np.zeros(len(single))) / _TREES


class Forest:
    """Trees for every column of a standard `table`, around its `gaussian`."""

    def __init__(self, table: Floats, gaussian: Mixture) -> None:
        def grow(column: int) -> list[Any]:
            features = _features(table, gaussian, column)
            return _trees_for(features, table[:, column] - features[:, column])

        self._gaussian, self._trees = gaussian, side_by_side(grow, range(table.shape[1]))

    def __call__(self, table: Floats) -> Floats:
        """Return `table`, (n, p), filled."""
        filled = self._gaussian(table)
        out = filled.copy()
        for column, gaps in enumerate(np.isnan(table).T):
            out[gaps, column] += _mean_of(self._trees[column], filled[gaps])
        return out


@dataclass(frozen=True)
class Trees(RowFill):
    """Extra trees. If the rows are in order of time, `timed`, they have these `periods`."""

    widest, basis = 24, GaussianRows

    timed: bool
    periods: Shape

    @classmethod
    def propose(cls, task: Task) -> Iterable[Member]:
        """See `Member`."""
        timed = [(axis, axis == task.time) for axis in cls.axes(task)[:1]]
        return [cls(axis, own, task.periods if own else ()) for axis, own in timed]

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        return Panel(grid, self.axis, _STRETCH if self.timed else 1).by_groups(
            self._fill, self.widest
        )

    def _fill(self, table: Floats) -> Floats:
        gaussian, gaps = gaussian_of(table), np.isnan(table)

        def one(column: int) -> Floats:
            if not gaps[:, column].any():
                return table[:, column]
            features = _features(table, gaussian, column)
            linear = features[:, column]
            if self.timed:
                return linear + self._in_time(features, column, table[:, column] - linear)
            trees, out = _trees_for(features, table[:, column] - linear), linear.copy()
            out[gaps[:, column]] += _mean_of(trees, features[gaps[:, column]])
            return out

        return np.where(
            gaps, np.transpose(side_by_side(one, range(table.shape[1]), table.size > _LARGE)), table
        )

    def _in_time(self, features: Floats, column: int, left: Floats) -> Floats:
        """Return what the trees make of `left`, plus their residual carried through the gaps."""
        from scipy.ndimage import uniform_filter1d

        steps, linear, rng = np.arange(len(left)), features[:, column], np.random.default_rng(0)
        phases = [f(2 * np.pi * steps / own) for own in self.periods for f in (np.sin, np.cos)]
        near = [np.gradient(linear), *(uniform_filter1d(linear, n) for n in (5, _STRETCH))]
        features = _single(np.column_stack([features, steps / len(steps), *phases, *near]))
        # A residual is taken from trees that have not seen its stretch, as a gap's is.
        stretches = steps // max(min(_STRETCH, len(steps) // 16), 1)
        turns = rng.permuted(np.tile(np.arange(_TREES), (stretches[-1] + 1, 1)), axis=1)
        inside = (turns < _SHARE * _TREES)[stretches].T & (left == left)
        if not inside.any(axis=1).all():
            return by_own_past(left[:, None], _LAGS)[:, 0]
        bags = (rng.permutation(np.flatnonzero(own))[:_MOST_ROWS] for own in inside)
        fits = np.array([own.predict(features).ravel() for own in _grown(features, left, bags)])
        fitted = (fits * ~inside).sum(axis=0) / (~inside).sum(axis=0)
        return fitted + by_own_past((left - fitted)[:, None], _LAGS)[:, 0]

    def group_work(self, rows: int, width: float, missing: float) -> float:
        """See `RowFill`."""
        values = min(_SHARE * (1 - missing) * rows, _MOST_ROWS) * (width + 2 + 6 * self.timed)
        tree = _WORK_PER_TREE + _WORK_PER_VALUE * (values + rows * (self.timed or missing))
        each = _TREES * tree + pass_work(rows, width, missing)
        return gaussian_work(rows, width, missing) + width * each

    def work(self, grid: Grid) -> float:
        """Estimate the cost. Columns with no gap need no trees."""
        gappy = np.isnan(grid.values).any(axis=self.axis).mean()
        return gappy * (super().work(grid) + self.timed * learning_work(grid, self.axis, _LAGS))
