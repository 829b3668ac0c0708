"""Choose the candidates that are worth their time, by one rule.

A candidate goes through ever larger trials: a pilot on a subsample, the first fold, further folds,
and the final fit. It goes on to the next if its expected gain to the blend, in log error, exceeds
the `penalty` for that trial's cost. A gain that rests on little evidence is taken optimistically.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._estimators.estimator import Estimator, seconds
from .._estimators.library import ESTIMATORS
from .._kernels.threads import side_by_side
from .._types import Floats
from .candidate import Candidate
from .holdout import Fold
from .ranking import best_ranker
from .validation import Validation
from .weights import contenders, pair_gain, regret, specialists, weigh

# The penalty is this times log(1 + cost / usual cost).
_PENALTY = 0.04
# The usual cost, in nominal seconds: in any case, per entry, and per entry of a list with no grid.
_USUAL_COST, _COST_PER_ENTRY, _COST_PER_LISTED = 1.5, 2e-6, 4e-5
_PILOT_COST = 0.05
# The log ratio by which a candidate may do better than its pilot, and than the one that it follows.
_PILOT_OPTIMISM, _SUCCESSOR_OPTIMISM = 0.05, 0.1
# On n gaps, it may do better than it seems to by this over n.
_GAP_OPTIMISM = 3.0
# Resampling the same gaps shows about one part in so many of the regret that new ones would.
_REGRET_FACTOR = 5
_MOST_FOLDS = 16
CROSS_FITTED_FOLDS = 3
"""After the first fold, so many at a time share one set of parameters."""
# On a smaller grid it is quick to try everything.
_CELLS_FOR_PREFERENCE = 100_000


class _Forecast(NamedTuple):
    """The `residuals` to expect on the first fold, NaN where unknown; and the `optimism` on those.

    A candidate of which nothing is known has none. It may have been `piloted`.
    """

    residuals: Floats | None = None
    optimism: float = 0.0
    piloted: bool = False


class Race:
    """Leaves the candidates that may help in `validation`."""

    def __init__(self, validation: Validation) -> None:
        self._validation, self._cost = validation, validation.evaluator.cost
        self._task = task = validation.problem.task
        each = _COST_PER_LISTED if task.listed and not task.room else _COST_PER_ENTRY
        self._usual_cost = _USUAL_COST + each * len(task.outline)
        self._waiting: dict[Candidate, _Forecast] = {}
        self._seen: set[Candidate] = set()

    def penalty(self, cost: float) -> float:
        """Return the gain in log error that work of this `cost` has to bring."""
        return _PENALTY * math.log1p(cost / self._usual_cost)

    def run(self, folds: Iterator[Fold], required: list[Estimator]) -> None:
        """Try all estimators, and the `required` ones in any case, on as many `folds` as pay."""
        validation, task = self._validation, self._task
        kinds = [kind for kind in ESTIMATORS if task.store is None or kind.remote]
        validation.enter_baselines()
        if task.size >= _CELLS_FOR_PREFERENCE and not required:
            self._first_fold(filter(None, (kind.preferred(task) for kind in kinds)))
        if self._leader_is_adequate():
            validation.candidates = [x for x in validation.candidates if not x.estimator.simple]
        else:
            estimators = (x for kind in kinds for x in kind.candidates(task))
            self._first_fold(x for x in estimators if x not in required)
        validation.enter(map(Candidate, required), timed=False)
        while validation.candidates:
            self._eliminate(folds_ahead=CROSS_FITTED_FOLDS)
            more = [*itertools.islice(folds, self._folds_that_pay())]
            if not (more and validation.add(more)):
                return self._eliminate(folds_ahead=0)

    def _leader_is_adequate(self) -> bool:
        """Say whether a fit has checked its own assumptions, and leads all the baselines."""
        validation = self._validation
        fits, residuals = validation.first.evaluations, validation.residuals(validation.candidates)
        if not len(residuals):
            return False
        leader = validation.candidates[np.linalg.norm(residuals, axis=1).argmin()]
        checked = any(fit.fitted.adequate for fit in fits.values())
        return checked and not (leader.estimator.simple or leader.transform)

    def _first_fold(self, estimators: Iterable[Estimator]) -> None:
        """Take `estimators` and their successors through their pilots and the first fold."""
        self._queue(map(Candidate, estimators), _Forecast())
        while self._waiting:
            blend = self._blend()
            gains = {x: self._gain(forecast, blend) for x, forecast in self._waiting.items()}
            surplus = {x: gain - self.penalty(self._cost(x)) for x, gain in gains.items()}
            if not (batch := self._next_batch({x: y for x, y in surplus.items() if y > 0})):
                return
            forecasts = {candidate: self._waiting.pop(candidate) for candidate in batch}
            pilots = self._pilots([x for x in batch if not forecasts[x].piloted], blend)
            self._waiting |= pilots
            self._enter([candidate for candidate in batch if candidate not in pilots])
            for candidate in batch:
                self._queue_successors(candidate, pilots.get(candidate), blend)

    def _queue(self, candidates: Iterable[Candidate], forecast: _Forecast) -> None:
        for candidate in candidates:
            allowed = candidate.estimator.is_rowwise or not self._task.independent_rows
            new = candidate not in self._seen and candidate not in self._validation.candidates
            if allowed and new and self._cost(candidate) < math.inf:
                self._waiting[candidate] = forecast
                self._seen.add(candidate)

    def _queue_successors(
        self, parent: Candidate, pilot: _Forecast | None, blend: Floats | None
    ) -> None:
        """Expect them to do like their `parent`, and better by no more than it did than `blend`."""
        validation = self._validation
        if pilot is None and parent not in validation.candidates:
            return
        residuals = pilot.residuals if pilot else validation.residuals([parent])[0]
        optimism = min(self._gain(_Forecast(residuals), blend), _SUCCESSOR_OPTIMISM)
        following = [parent._replace(estimator=x) for x in parent.estimator.successors(self._task)]
        following += parent.variants(validation.problem.transforms)
        following = [x for x in following if not (x.refinement and (pilot or parent.refinement))]
        self._queue(following, _Forecast(residuals, optimism))

    def _next_batch(self, surplus: dict[Candidate, float]) -> list[Candidate]:
        """Return all untried candidates, or else the best two: one for each core.

        An iterative one runs alone, and has its first trial only once the blend to beat is known.
        """
        iterative = {x for x in surplus if x.estimator.iterative and not x.refinement}
        untried = {x for x in surplus if self._waiting[x].residuals is None}
        ranked = sorted(
            surplus, key=lambda x: (x in iterative & untried, -surplus[x], self._cost(x))
        )
        if not ranked or ranked[0] in iterative:
            return ranked[:1]
        ranked = [candidate for candidate in ranked if candidate not in iterative]
        return [x for x in ranked if x in untried] or ranked[:2]

    def _pilots(
        self, candidates: list[Candidate], blend: Floats | None
    ) -> dict[Candidate, _Forecast]:
        """Return the forecasts of those `candidates` that have a pilot."""
        first, evaluator = self._validation.first, self._validation.evaluator

        def pilot(candidate: Candidate) -> Floats | None:
            task, share = first.scaled(candidate.transform), _PILOT_COST / self._cost(candidate)
            task = evaluator.in_time(task) if candidate.estimator.iterative else task
            assert blend is not None
            try:
                predictions = candidate.estimator.pilot(task, share, blend)
            except (np.linalg.LinAlgError, ArithmeticError):
                return np.full(len(blend), np.nan)
            return None if predictions is None else first.residuals(candidate, predictions)

        costly = [x for x in candidates if self._cost(x) > 2 * _PILOT_COST and not x.refinement]
        costly = [x for x in costly if blend is not None and evaluator.has_time_for(x)]
        found = zip(costly, side_by_side(pilot, costly), strict=True)
        return {x: _Forecast(y, _PILOT_OPTIMISM, True) for x, y in found if y is not None}

    def _enter(self, candidates: list[Candidate]) -> None:
        """Run `candidates` on the first fold. If none has yet, one does whatever the time."""
        validation = self._validation
        validation.enter(candidates[: not validation.candidates], timed=False)
        validation.enter(candidates)

    def _blend(self) -> Floats | None:
        """Return the residuals of the best blend so far, and keep time for its final fits."""
        validation, clock = self._validation, self._validation.clock
        if not (candidates := validation.candidates):
            return None
        weights = weigh(validation.evidence()[0])
        used = (x for x, weight in zip(candidates, weights, strict=True) if weight)
        costs = [self._cost(x) for x in used if not x.estimator.iterative]
        clock.reserve = clock.seconds(max([*costs, sum(costs) / 2]))
        return weights @ validation.residuals(candidates)

    def _gain(self, forecast: _Forecast, blend: Floats | None) -> float:
        """Return by what log ratio a candidate with this `forecast` may lower the error."""
        if forecast.residuals is None or blend is None:
            return math.inf
        evidence, weights = self._validation.evidence()
        cells = np.isfinite(forecast.residuals)
        optimism = forecast.optimism
        residuals = math.exp(-optimism) * (weights * forecast.residuals)[cells]
        return pair_gain(residuals, (weights * blend)[cells], evidence.caution)

    def _costs(self, folds: int) -> list[float]:
        """Return what each candidate costs on so many `folds`, with the fill that it refines."""
        candidates = self._validation.candidates
        return [sum(self._cost(y, folds) for y in {x, x.unrefined}) for x in candidates]

    def _eliminate(self, folds_ahead: int) -> None:
        """Drop those that cannot earn so many more folds; or, with none ahead, their final fit."""
        validation = self._validation
        if len(validation.candidates) < 2:
            return
        evidence = validation.evidence()[0]
        costs = np.multiply(self._costs(max(folds_ahead, 1)), 1.0 if folds_ahead else 0.5)
        penalties = np.array([*map(self.penalty, costs)])
        # These show their gain only under weights by stratum, or by another measure.
        penalties[specialists(evidence)] = 0.0
        penalties[best_ranker(validation)] = 0.0
        optimism = _GAP_OPTIMISM / validation.gap_count if folds_ahead else 0.0
        kept = contenders(evidence, penalties, optimism)
        validation.candidates = [validation.candidates[k] for k in kept]

    def _folds_that_pay(self) -> int:
        """Return the number of further folds whose gain to the weights most exceeds its penalty."""
        validation, task = self._validation, self._task
        count, possible = len(validation.folds), 1 / validation.gap_count
        if len(validation.candidates) > 1:
            possible += _REGRET_FACTOR * regret(validation.evidence()[0])
            possible += validation.unseen_share

        def surplus(folds: int) -> float:
            overhead = folds * seconds(500, 100 * (task.size if task.room else 0))
            penalty = self.penalty(sum(self._costs(folds)) + overhead)
            return possible * folds / (count + folds) - penalty if folds else 0.0

        return max(range(min(CROSS_FITTED_FOLDS, _MOST_FOLDS - count) + 1), key=surplus)
