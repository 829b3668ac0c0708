"""The spectral Gaussian process: how many rounds it gets, and whether its fit is adequate."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._task.survey import ALIKE, CHANNELS, ordered_axes
from ..._task.task import Task
from ..._task.window import shortest_low_rank_sides
from ..._types import Shape
from ..estimator import Estimator, FarBehindError, Fitted, Prediction, seconds
from ..spectral_thresholding import SpectralThresholding
from .fit import MOST_TURNED, SpectralFit

# With fewer entries the variances are not learned. The cost per cell grows with an axis's length.
_FEWEST_ENTRIES, _LONGEST_AXIS = 5000, 2048
# A matrix this many times longer than wide is a table.
_TABLE_RATIO = 4
# Steps of conjugate gradients per round. Below this error they grow in inverse proportion, up to
# this many.
_STEPS, _SMALL_ERROR, _MOST_STEPS, _MOST_ROUNDS = 4, 0.08, 12, 20
# With a million coefficients and this share of the cells known, a round must lower the error by
# this share. That scales with the square of their number, and falls as more is known, within these
# limits.
_GAIN, _KNOWN, _LEAST_GAIN, _MOST_GAIN = 0.025, 0.1, 0.001, 0.05
# This many rounds run whatever the time: they have few coefficients, and cost about as much as the
# simple fill that would otherwise take their place.
_FEWEST_ROUNDS = 3
# After this many rounds, it gives up if the rest would leave it this far behind at that pace.
_ROUNDS_TO_JUDGE, _BEHIND = 6, 1.15
# A round takes up to this many times as long as the one before, and the second more so.
_SLOWER, _SECOND_SLOWER = 1.6, 2.4
# The model is inadequate if its error is this small, still falls this fast, or is this many times
# what it expects; or if a low rank between pairs of axes explains this share.
_NEARLY_EXACT, _FALLING, _MOST_OVER_EXPECTED, _PAIRED = 0.015, 0.01, 3.5, 0.7
# A rank is low if it is this share of the cosines that are needed, when each may leave this share
# of the error.
_LOW_RANK, _UNSEEN = 0.2, 0.5


@dataclass(frozen=True)
class SpectralProcess(Estimator):
    """``x = sum c[i, j, ...] u_i v_j ...``, with a learned variance for each coefficient c.

    Each axis has an orthonormal basis. Along the `ordered` ones it starts as the cosines.
    """

    name, iterative, always_tried, choices = "spectral Gaussian process", True, True, 1

    ordered: Shape

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """See `Estimator`."""
        count = len(task.entries)
        most = min(MOST_TURNED, math.sqrt(count))  # The basis of an axis with no order is learned.
        limits = [_LONGEST_AXIS if k in task.ordered else most for k in range(len(task.shape))]
        able = len(task.ordered) > 1 and count >= _FEWEST_ENTRIES
        return [cls(task.ordered)] if able and np.less_equal(task.shape, limits).all() else []

    @classmethod
    def preferred(cls, task: Task) -> Estimator | None:
        """Take gaps that are scattered over a map, a picture or a volume."""
        if not (proposed := list(cls.candidates(task))):
            return None
        long = {axis: size for axis, size in enumerate(task.shape) if size > CHANNELS}
        table = len(long) == 2 and max(long.values()) > _TABLE_RATIO * min(long.values())
        # Skewed values in slices that are hardly alike are counts at stations of many sizes.
        alike = ordered_axes(task.grid.values, ALIKE) if task.skewed else long
        stations = task.mixed is not None or {*long} - {*alike}
        usual = task.lattice.plain and not (table or stations or {*long} & {*task.runs})
        return proposed[0] if usual else None

    def successors(self, task: Task) -> Iterable[Estimator]:
        """Return spectral thresholding, since the test of adequacy cannot detect textures."""
        return SpectralThresholding.candidates(task)

    def shortest_sides(self, task: Task) -> Shape:
        """See `Estimator`. It learns a basis for each axis, so those are cut less."""
        return tuple(np.maximum(shortest_low_rank_sides(task), np.minimum(task.shape, 48)).tolist())

    def cost(self, task: Task, start: Fitted | None = None) -> float:
        """See `Estimator`."""
        able = task.bytes_per_cell and len(task.shape) > 1
        return seconds(values=(500 + 100 * _further_rounds(task)) * task.size) if able else math.inf

    def fit(self, task: Task, start: Fitted | None = None) -> Fitted:
        """See `Estimator`."""
        if start is not None and not task.held_out.size:
            fit, duration = start.state
            if _allows(task, duration):
                fit.learn()
            fit.rejoin()
            if _allows(task, duration / _STEPS):
                _solve(fit, task)
            for _ in range(_further_rounds(task)):
                if _allows(task, duration):
                    fit.learn()
                    _solve(fit, task)
            return Fitted(self, prediction=Prediction.of(task, task.table(fit.dense())))
        cells, target = task.lattice.cells(task.entries.idx), task.entries.target
        weights = task.entries.relative_weights
        fit = SpectralFit(cells, target, task.shape, self.ordered, task.held_out, weights)
        levelled_off, duration = _rounds(fit, task)
        checked = (
            start is None and _allows(task, duration) and _is_adequate(fit, task, levelled_off)
        )
        estimates = target[task.held_out] - fit.residuals
        prediction = Prediction(estimates, lambda: (task.table(fit.dense()),))
        return Fitted(self, None, prediction, (fit, duration), checked)


def _allows(task: Task, duration: float) -> bool:
    return time.perf_counter() + duration < task.deadline


def _further_rounds(task: Task) -> int:
    """Return the rounds that gaps in runs add, since they make the solves converge slowly."""
    return _MOST_ROUNDS if {*task.runs} & {*task.ordered} else 0


def _solve(fit: SpectralFit, task: Task, timed: bool = True) -> None:
    steps = _STEPS * _SMALL_ERROR / max(fit.error, 1e-9)
    fit.solve(int(np.clip(steps, _STEPS, _MOST_STEPS)), lambda: timed and not _allows(task, 0))


def _rounds(fit: SpectralFit, task: Task) -> tuple[bool, float]:
    """Alternate between learning and solving while the held-out error falls enough.

    Return whether it levelled off at the error that it expects, and a round's seconds.
    """
    error, gains, known = math.inf, [1.0], len(task.entries) / task.size
    expected = True
    for count in range(most := _MOST_ROUNDS + _further_rounds(task)):
        began = time.perf_counter()
        if count:
            fit.learn()
        _solve(fit, task, timed=count >= _FEWEST_ROUNDS)
        before, error = error, fit.error
        gains.append(1 - error / before if before else 0.0)
        duration = (time.perf_counter() - began) * (_SLOWER if count else _SECOND_SLOWER)
        expected &= error < max(
            _MOST_OVER_EXPECTED * fit.expected_error, _SMALL_ERROR * _is_matrix(task)
        )
        # The next gain is guessed from the last two. One poor round may be chance.
        older, last = gains[-2:]
        guess = max(last * np.clip(last / older, 0.5, 1), older / 8) if count > 1 and older else 1
        if count >= _ROUNDS_TO_JUDGE:
            ratio = task.error_ratio(task.entries.target[task.held_out] - fit.residuals)
            if ratio * (1 - max(*gains[-3:], 0)) ** (most - count) > _BEHIND:
                raise FarBehindError
        enough = _GAIN * (fit.size / 1e6) ** 2 * min(1, _KNOWN / known) ** 2
        late = count + 1 >= _FEWEST_ROUNDS and not _allows(task, duration)
        if late or guess < np.clip(enough, _LEAST_GAIN, _MOST_GAIN):
            return expected, duration
    return expected and gains[-1] < _FALLING, duration


def _is_matrix(task: Task) -> bool:
    return sum(size > 1 for size in task.shape) == 2


def _is_adequate(fit: SpectralFit, task: Task, levelled_off: bool) -> bool:
    """Return whether `fit` shows no sign of a low rank, which other estimators use better."""
    from scipy.fft import dct

    error = fit.error
    if not _is_matrix(task):
        return levelled_off and error > _NEARLY_EXACT and fit.low_rank_share() < _PAIRED
    matrix = fit.dense().squeeze()
    gram = matrix.T @ matrix if len(matrix) >= matrix.shape[1] else matrix @ matrix.T
    cosines = (dct(matrix, axis=k, norm="ortho") ** 2 for k in range(2))
    rank, *counts = (
        np.count_nonzero(np.cumsum(np.sort(squares)) > _UNSEEN * matrix.size * error**2)
        for squares in (np.linalg.eigvalsh(gram), *(x.sum(1 - k) for k, x in enumerate(cosines)))
    )
    # On a smooth map, a small error is that of its borders, where no other fill does better.
    return (levelled_off or error < _SMALL_ERROR) and bool(rank > _LOW_RANK * max(counts))
