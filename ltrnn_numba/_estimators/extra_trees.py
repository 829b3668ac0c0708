"""Extra trees: regress each column on the others, for relations that are not linear."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._kernels.lanes import padded
from .._kernels.threads import side_by_side
from .._kernels.trees import evaluate_tree, grow_tree
from .._model.parameters import Parameters
from .._task.grid import Grid, mean_of_known
from .._task.task import Task
from .._types import Bools, Floats, Ints, Shape
from .estimator import Estimator, seconds
from .gaussian.autoregression import fill_autoregressions, learn_autoregressions, learning_cost
from .gaussian.em import Mixture, Rows, expected_values
from .gaussian.mixture import GaussianMixture, gaussian_cost, gaussian_of, pass_cost
from .tables import TableEstimator, row_axes

_TREES, _LEAF_ROWS, _FEATURE_SHARE = 16, 3, 0.7
# A tree learns from this share of the rows, up to this many.
_BAG_SHARE, _MOST_ROWS = 0.7, 4000
# For a time series, bags consist of blocks of this many rows, and the residual has this many lags.
_BLOCK, _LAGS = 48, 32
_CELLS_FOR_THREADS = 4000


@dataclass(frozen=True)
class ExtraTrees(TableEstimator):
    """``x[t, k] = g_k + f_k(g) + r[t, k]``, where g is a Gaussian's fill of row t without cell k.

    f is the mean of extra trees. If the rows are `timed`, it also gets the trend, local means and
    the phase in each of the `periods`, and the residual r is autoregressive. Else r is 0. Only
    the columns with a gap get trees, unless they are wanted for `every_column`.
    """

    name, prediction_share, widest = "extra trees", 0.4, 24
    learning_exponent = 0.07

    timed: bool
    periods: Shape
    every_column: bool = False

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        for axis in row_axes(task)[:1]:
            timed = axis == task.time
            yield cls(axis, timed, task.periods(axis) * timed, task.independent_rows)

    @property
    def is_rowwise(self) -> bool:
        """See `Estimator`."""
        return self.axis == 0 and not self.timed

    @property
    def longest_lag(self) -> int:
        """See `TableEstimator`."""
        return _BLOCK if self.timed else 1

    def extends(self, other: Estimator) -> bool:
        """See `Estimator`."""
        return GaussianMixture(self.axis, True).extends(other)

    def learn_table(
        self, table: Floats, rng: np.random.Generator, start: Parameters | None
    ) -> Parameters:
        """See `TableEstimator`."""
        gaussian, generators = gaussian_of(table, rng, start), rng.spawn(table.shape[1])
        calendar = self._calendar(np.linspace(0, 1, len(table)), [0] * len(self.periods))

        def forest(column: int) -> Parameters | None:
            known, rng = ~np.isnan(table[:, column]), generators[column]
            if known.all() and not self.every_column:
                return None
            linear, features = self._features(table, gaussian, column, calendar)
            target, blocks = table[:, column] - linear, self._blocks(len(table))
            tree_order = rng.permuted(np.tile(np.arange(_TREES), (blocks[-1] + 1, 1)), axis=1)
            in_bag = (tree_order < _BAG_SHARE * _TREES).T
            bags = [rng.permutation(np.flatnonzero(x[blocks] & known))[:_MOST_ROWS] for x in in_bag]
            parameters: Parameters = {"trees": [_grown(features, target, bag, rng) for bag in bags]}
            if self.timed:
                residual = target - _mean(parameters["trees"], features, ~in_bag[:, blocks])
                parameters |= learn_autoregressions(residual[:, None], _LAGS, rng) | {
                    "in bag": in_bag
                }
            return parameters

        forests = side_by_side(forest, range(table.shape[1]), table.size > _CELLS_FOR_THREADS)
        profiles = [_mean_cycle(table, period) for period in self.periods]
        return {"gaussian": [*gaussian], "forests": forests, "mean cycles": profiles}

    def fill_table(self, parameters: Parameters, table: Floats, new_rows: bool) -> Floats:
        """See `TableEstimator`. New rows come last in the trend, at the phase that fits them."""
        gaussian, gaps = Mixture(*parameters["gaussian"]), np.isnan(table)
        phases = [_phase(table, cycle) if new_rows else 0 for cycle in parameters["mean cycles"]]
        calendar = self._calendar(np.linspace(float(new_rows), 1, len(table)), phases)
        filled = gaussian(table)

        def fill_column(column: int) -> None:
            if (forest := parameters["forests"][column]) is None:
                return
            rows = slice(None) if self.timed else gaps[:, column]
            linear, features = self._features(table[rows], gaussian, column, calendar)
            # A residual has to come from trees that have not seen its block, as a gap's value does.
            seen = self.timed and not new_rows
            out_of_bag = ~forest["in bag"][:, self._blocks(len(table))] if seen else None
            fitted = linear + _mean(forest["trees"], features, out_of_bag)
            if self.timed:
                residual = (table[:, column] - fitted)[:, None]
                fitted += fill_autoregressions(forest, residual, new_rows)[:, 0]
            filled[rows, column] = fitted

        side_by_side(fill_column, np.flatnonzero(gaps.any(axis=0)), table.size > _CELLS_FOR_THREADS)
        return filled

    def _blocks(self, rows: int) -> Ints:
        return np.arange(rows) // max(min(self.longest_lag, rows // 16), 1)

    def _calendar(self, trend: Floats, phases: list[int]) -> list[Floats]:
        pairs = zip(self.periods, phases, strict=True)
        angles = [2 * np.pi * (np.arange(len(trend)) + phase) / period for period, phase in pairs]
        return [trend, *map(np.sin, angles), *map(np.cos, angles)]

    def _features(
        self, table: Floats, gaussian: Mixture, column: int, calendar: list[Floats]
    ) -> tuple[Floats, Floats]:
        """Return the Gaussian's fill of `column`, and the features. Neither has seen the column."""
        from scipy.ndimage import uniform_filter1d

        known = ~np.isnan(table)
        known[:, column] = False
        features = expected_values(gaussian, Rows(table, known))
        linear = features[:, column]
        if self.timed:
            slope = np.gradient(linear) if len(linear) > 1 else 0 * linear
            local_means = [uniform_filter1d(linear, length) for length in (5, _BLOCK)]
            features = np.column_stack([features, *calendar, slope, *local_means])
        block = np.zeros((len(features), padded(features.shape[1])), np.float32)
        block[:, : features.shape[1]] = features.clip(-1e30, 1e30)
        return linear, block

    def grid_cost(self, grid: Grid) -> float:
        """See `GridEstimator`. Columns with no gap need no trees."""
        (count, rows, width), gaps = self.table_shape(grid), np.isnan(grid.values)
        bag = min(_BAG_SHARE * (1 - gaps.mean()) * rows, _MOST_ROWS)
        tree = seconds(5, bag * (170 + 4 * width) + 25 * rows * (self.timed or gaps.mean()))
        column = _TREES * tree + 2 * pass_cost(rows, width, gaps.mean())
        errors = learning_cost(grid, self.axis, _LAGS) if self.timed else 0.0
        forests = gaps.any(axis=self.axis).mean() * (count * width * column + errors)
        return count * gaussian_cost(rows, width, gaps.mean()) + float(forests)


def _grown(features: Floats, target: Floats, bag: Ints, rng: np.random.Generator) -> Floats:
    """Return the nodes of a tree on the rows in `bag`."""
    if not len(bag):
        return np.array([[-1, 0, 0]], np.float32)
    most, width = 2 * len(bag) // _LEAF_ROWS + 1, features.shape[1]
    draws = rng.random((most, width), np.float32) / np.float32(_FEATURE_SHARE)
    nodes, stack = np.empty((most, 3), np.float32), np.empty((most, 3), np.int64)
    workspace = np.empty((3, width), np.float32)
    return nodes[
        : grow_tree(features, target, bag, draws, _LEAF_ROWS, nodes, stack, workspace)
    ].copy()


def _mean(trees: list[Floats], features: Floats, out_of_bag: Bools | None) -> Floats:
    """Return each row's mean prediction by all `trees`, or of those `out_of_bag`, (trees, n)."""
    count = len(features)
    used = np.ones((len(trees), count), bool) if out_of_bag is None else out_of_bag
    sums, paths = np.zeros(count), np.empty((2, count), np.int64)
    for nodes, rows in zip(trees, used.reshape(len(trees), count), strict=True):
        nodes = np.ascontiguousarray(nodes, np.float32).reshape(len(nodes) or 1, 3)
        evaluate_tree(nodes, features, np.flatnonzero(rows), sums, paths)
    return sums / used.sum(axis=0)


def _mean_cycle(table: Floats, period: int) -> Floats:
    """Return each column's mean at each phase, (period, p), less its mean over all."""
    whole = np.pad(table, [(0, -len(table) % period), (0, 0)], constant_values=np.nan)
    cycles = (whole - mean_of_known(table, 0)).reshape(-1, period, table.shape[1])
    return mean_of_known(cycles, 0)[0]


def _phase(table: Floats, mean_cycle: Floats) -> int:
    """Return the phase of the first row of `table` at which it is most like the `mean_cycle`."""
    of_table, of_cycle = (
        np.fft.rfft(x, axis=0) for x in (_mean_cycle(table, len(mean_cycle)), mean_cycle)
    )
    return int(np.fft.irfft((of_cycle * of_table.conj()).sum(axis=1), len(mean_cycle)).argmax())
