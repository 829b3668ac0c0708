"""Choose the candidates that are worth their time, by one rule.

A candidate goes through ever larger trials: a pilot on a subsample, the first fold, further folds,
and the final fit. It goes on to the next if its expected gain to the blend, in log error, exceeds
the `penalty` for that trial's cost. The expected gain is what its residuals so far would add to
the blend, plus the expected improvement on the leader that their uncertainty leaves room for.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._estimators.estimator import GAP_SD, Estimator, seconds
from .._estimators.library import ESTIMATORS
from .._estimators.splines import SplineInterpolation
from .._types import Floats
from .candidate import Candidate
from .gains import expected_improvement, penalty
from .holdout import Fold
from .ranking import best_ranker
from .screening import Screening, Watch
from .validation import Validation
from .weights import contenders, pair_gain, regret, specialists, standard_errors

# Resampling the same gaps shows only about a quarter of the regret that new gaps would.
_REGRET_FACTOR = 4
# The final fit's cost counts by this share: the held-out error includes noise that no fill can
# remove, and so understates a gain that has already been measured.
_FINAL_SHARE = 0.1
_MOST_FOLDS = 16
# The errors and intervals of an array's columns need this many residuals, or half its entries.
_FEWEST_RESIDUALS = 1500
CROSS_FITTED_FOLDS = 3
"""After the first fold, this many at a time share one set of parameters."""
# On a grid of this many cells, an adequate fit ends the race if it has this share of the baselines'
# error.
_CELLS_FOR_PREFERENCE, _CLEAR_LEAD = 100_000, 0.97
# But it has missed some structure if a blend with one of them lowers its log error by this much.
_MOST_GAIN_FROM_BASELINE = 0.1


class Race:
    """Leaves the candidates that may help in `validation`. `watch` is as in `Screening`."""

    def __init__(self, validation: Validation, watch: Watch | None = None) -> None:
        self._screening = Screening(validation, watch)
        self._validation, self._cost = validation, validation.evaluator.cost
        self._task = validation.problem.task

    def run(self, folds: Iterator[Fold], required: list[Estimator], fewest_folds: int) -> None:
        """Try all estimators, and the `required` ones in any case, on up to `folds` folds."""
        validation, task, screening = self._validation, self._task, self._screening
        classes = [
            estimator_class
            for estimator_class in ESTIMATORS
            if task.store is None or estimator_class.remote
        ]
        validation.enter_baselines()
        if task.size >= _CELLS_FOR_PREFERENCE and not required:
            screening.run_preferred(
                filter(None, (estimator_class.preferred(task) for estimator_class in classes))
            )
        if self._leader_is_adequate():
            validation.candidates = [x for x in validation.candidates if not x.estimator.simple]
            screening.keep_to_variants()
        elif required or not self._only_interpolation_applies():
            estimators = (
                x for estimator_class in classes for x in estimator_class.candidates(task)
            )
            screening.run(x for x in estimators if x not in required)
        validation.enter(map(Candidate, required), timed=False)
        screening.refine_leader()
        if not task.listed:
            wanted = min(_FEWEST_RESIDUALS, len(task.entries) / 2) / len(validation.held_out)
            fewest_folds = max(fewest_folds, min(math.ceil(wanted), _MOST_FOLDS))
        while validation.candidates:
            self._eliminate(more_folds=True)
            owed = min(fewest_folds - len(validation.folds), CROSS_FITTED_FOLDS)
            more = [*itertools.islice(folds, max(self._worthwhile_folds(), owed))]
            if not (more and validation.add(more)):
                return self._eliminate(more_folds=False)
            screening.blend()

    def _leader_is_adequate(self) -> bool:
        """Return whether a fit has checked its own assumptions, and clearly leads the baselines."""
        validation = self._validation
        if not any(fit.fitted.adequate for fit in validation.first.evaluations.values()):
            return False
        leader = min(validation.candidates, key=lambda x: np.linalg.norm(validation.residuals([x])))
        residuals, *baselines = validation.residuals([leader, *validation.baselines])
        return not leader.transform and all(
            np.linalg.norm(residuals) < _CLEAR_LEAD * np.linalg.norm(baseline)
            and pair_gain(baseline, residuals, 0.0) < _MOST_GAIN_FROM_BASELINE
            for baseline in baselines
        )

    def _only_interpolation_applies(self) -> bool:
        """Return whether samples on a lattice cannot be validated, and if so keep only splines.

        Folds hold out all but a lattice twice as coarse. If samples so far apart are all but
        unrelated, those folds favour the mean, which is no guide to the real gaps.
        """
        validation, task = self._validation, self._task
        splines = [*map(Candidate, SplineInterpolation.candidates(task))]
        validation.enter(splines)
        if not (splines := [x for x in splines if x in validation.candidates]):
            return False
        errors = np.linalg.norm(validation.residuals(validation.candidates), axis=1)
        error_of_mean = np.linalg.norm(task.entries.target[validation.held_out])
        if unrelated := 2 * errors.min() ** 2 > error_of_mean**2:
            validation.candidates = splines
        return bool(unrelated)

    def _eliminate(self, more_folds: bool) -> None:
        """Drop the candidates that gain less than the cost of a final fit and of `more_folds`."""
        validation, task = self._validation, self._task
        if len(validation.candidates) < 2:
            return
        penalties = np.array([penalty(_FINAL_SHARE * cost, task) for cost in self._costs(1)])
        if more_folds:
            for_folds = [penalty(cost, task) for cost in self._costs(CROSS_FITTED_FOLDS)]
            penalties = np.minimum(penalties, for_folds - self._improvements())
        out_of_fold = validation.weighted().out_of_fold
        # These show their gain only under weights by stratum, or by another measure.
        penalties[specialists(out_of_fold)] = 0.0
        penalties[best_ranker(validation)] = 0.0
        validation.candidates = [
            validation.candidates[k] for k in contenders(out_of_fold, penalties)
        ]

    def _worthwhile_folds(self) -> int:
        """Return the number of further folds whose gain to the weights most exceeds its penalty."""
        validation, task = self._validation, self._task
        # Even one candidate needs some dozens of gaps for its error and its intervals.
        count, possible = len(validation.folds), 1 / (20 + validation.gap_count)
        if len(validation.candidates) > 1:
            possible += _REGRET_FACTOR * regret(validation.weighted().out_of_fold)
            possible += np.sort(self._improvements())[-2] + validation.unseen_share

        def surplus(folds: int) -> float:
            overhead = folds * seconds(500, 100 * (task.size if task.bytes_per_cell else 0))
            cost = sum(self._costs(folds)) + overhead
            return possible * folds / (count + folds) - penalty(cost, task) if folds else 0.0

        return max(range(min(CROSS_FITTED_FOLDS, _MOST_FOLDS - count) + 1), key=surplus)

    def _improvements(self) -> Floats:
        """Return each candidate's expected improvement on the leader, if there were more gaps."""
        validation = self._validation
        (out_of_fold, _, errors), gaps = validation.weighted(), validation.gap_count
        deficits = np.array([*errors.values()]) - min(errors.values())
        # A type of gap that no fold has held out yet adds to the sampling error.
        least = GAP_SD * math.sqrt(1 / gaps + validation.unseen_share**2)
        deviations = np.maximum(standard_errors(out_of_fold, int(deficits.argmin())), least)
        return np.array([*map(expected_improvement, deficits, deviations, itertools.repeat(gaps))])

    def _costs(self, folds: int) -> list[float]:
        """Return each candidate's cost on this many `folds`, including any fill that it refines."""
        candidates = self._validation.candidates
        return [sum(self._cost(y, folds) for y in {x, x.unrefined}) for x in candidates]
