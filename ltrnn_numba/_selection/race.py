"""Choose the candidates that are worth their time, by one rule.

A candidate goes through ever larger trials: a pilot on a subsample, the first fold, further folds,
and the final fit. It goes on to the next if its expected gain to the blend, in log error, exceeds
the `penalty` for that trial's cost. The expected gain is what its residuals so far would add to
the blend, plus the expected improvement on the leader that their uncertainty leaves room for.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from .._estimators.estimator import Estimator, seconds
from .._estimators.library import ESTIMATORS
from .._kernels.threads import side_by_side
from .._types import Floats
from .candidate import Candidate
from .holdout import Fold
from .ranking import best_ranker
from .validation import Validation
from .weights import contenders, expected_improvement, pair_gain, regret, specialists, weigh

# The penalty is this times log(1 + cost / usual cost).
_PENALTY = 0.3
# The usual cost, in nominal seconds: in any case, per entry, and per entry of a list with no grid.
_USUAL_COST, _COST_PER_ENTRY, _COST_PER_LISTED = 6.0, 8e-6, 1.6e-4
# A pilot is meant to cost this much, and is run for a candidate that costs over the second figure.
_PILOT_COST, _COST_FOR_PILOT = 0.06, 0.9
# The standard deviation of a log error: about that of a pilot, of the candidate that it is a
# variant of, and of a simpler method; and as measured on a single gap.
_PILOT_SD, _VARIANT_SD, _METHOD_SD, _GAP_SD = 0.2, 0.12, 0.5, 0.5
# The gain to expect of a method of which nothing is known.
_PRIOR_GAIN = 0.15
# Even one that is far behind may lead on the next gap. That is worth this, over the number of gaps.
_UPSET_GAIN = 0.01
# Resampling the same gaps shows about one part in so many of the regret that new ones would.
_REGRET_FACTOR = 5
_MOST_FOLDS = 16
CROSS_FITTED_FOLDS = 3
"""After the first fold, so many at a time share one set of parameters."""
# An adequate fit ends the race on so many cells, if it has this share of the baselines' error.
_CELLS_FOR_PREFERENCE, _CLEAR_LEAD = 100_000, 0.97


class Race:
    """Leaves the candidates that may help in `validation`."""

    def __init__(self, validation: Validation) -> None:
        self._validation, self._cost = validation, validation.evaluator.cost
        self._task = task = validation.problem.task
        each = _COST_PER_LISTED if task.listed and not task.room else _COST_PER_ENTRY
        self._usual_cost = _USUAL_COST + each * len(task.outline)
        self._pilots: dict[Candidate, Floats] = {}
        self._parents: dict[Candidate, Candidate] = {}
        self._variant_sds: dict[object, float] = {}
        self._tried: set[Candidate] = set()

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
        """Say whether a fit has checked its own assumptions, and clearly leads the baselines."""
        validation = self._validation
        if not any(fit.fitted.adequate for fit in validation.first.evaluations.values()):
            return False
        errors = np.linalg.norm(validation.residuals(validation.candidates), axis=1)
        baselines = np.linalg.norm(validation.residuals(validation.baselines), axis=1)
        ahead = errors.min() < _CLEAR_LEAD * baselines.min(initial=math.inf)
        return bool(ahead) and not validation.candidates[errors.argmin()].transform

    def _first_fold(self, estimators: Iterable[Estimator]) -> None:
        """Take `estimators` and their variants through their pilots and the first fold."""
        validation, rowwise = self._validation, self._task.independent_rows
        waiting = [Candidate(x) for x in dict.fromkeys(estimators) if x.is_rowwise or not rowwise]
        while True:
            blend = self._blend()
            waiting = [x for x in waiting if x not in self._tried and self._cost(x) < math.inf]
            worthwhile = [x for x in waiting if self._gain(x, blend) > self.penalty(self._cost(x))]
            if not (batch := self._next_batch(worthwhile)):
                return
            self._tried.update(batch)
            piloting, batch = (
                self._needs_pilot(batch[0]),
                [*map(self._with_leading_transform, batch)],
            )
            piloted = self._run_pilots(batch, blend) if piloting else []
            self._enter(entering := [x for x in batch if x not in piloted])
            self._tried = self._tried.union(entering).difference(piloted)
            waiting += piloted
            for candidate in (x for x in entering if x in validation.candidates):
                self._learn_from(candidate)
                if candidate == self._best_of_method(candidate):
                    variants = [*candidate.variants(self._task, validation.problem.transforms)]
                    self._parents |= {x: candidate for x in variants if x not in self._tried}
                    waiting += [x for x in variants if x not in waiting]

    def _needs_pilot(self, candidate: Candidate) -> bool:
        parent = self._parents.get(candidate)
        untried = parent is None or parent.estimator.name != candidate.estimator.name
        return untried and candidate not in self._pilots and self._cost(candidate) > _COST_FOR_PILOT

    def _next_batch(self, candidates: list[Candidate]) -> list[Candidate]:
        """Return the cheapest, and another trial of its size for the second core.

        An iterative one runs alone, and last. One that extends a simpler method waits for that.
        """

        def is_alone(candidate: Candidate) -> bool:
            return candidate.estimator.iterative and not candidate.refinement

        ready = [x for x in dict.fromkeys(candidates) if not any(map(x.follows, candidates))]
        ready.sort(key=lambda candidate: (is_alone(candidate), self._cost(candidate)))
        if not ready or is_alone(ready[0]):
            return ready[:1]
        piloting = self._needs_pilot(ready[0])
        return [x for x in ready if not is_alone(x) and self._needs_pilot(x) == piloting][:2]

    def _best_of_method(self, candidate: Candidate) -> Candidate | None:
        name, candidates = candidate.estimator.name, self._validation.candidates
        return self._best([x for x in candidates if x.estimator.name == name and not x.refinement])

    def _with_leading_transform(self, candidate: Candidate) -> Candidate:
        """Return a new method's `candidate` under the transform that has done best so far."""
        known = candidate in self._parents or candidate in self._pilots
        leader = self._best([x for x in self._validation.candidates if x.estimator.has_variants])
        if known or leader is None or not candidate.estimator.has_variants:
            return candidate
        return candidate._replace(transform=leader.transform)

    def _best(self, candidates: list[Candidate]) -> Candidate | None:
        errors = self._validation.weighted().log_errors if candidates else {}
        return min(candidates, key=errors.__getitem__, default=None)

    def _learn_from(self, variant: Candidate) -> None:
        """Expect the change that made this `variant` to gain for others much as it has here."""
        if (parent := self._parents.get(variant)) is None:
            return
        errors = self._validation.weighted().log_errors
        gain = errors[parent] - errors[variant]
        changes = {parent.change_from(variant): -gain, variant.change_from(parent): gain}
        for change, observed in changes.items():
            before = self._variant_sds.get(change, _VARIANT_SD)
            # At a tie, the expected improvement is 0.4 standard deviations.
            self._variant_sds[change] = (before + 2 * max(observed, 0.0) / 0.4) / 3

    def _forecast(self, candidate: Candidate) -> tuple[Floats, float] | None:
        """Return the residuals to expect, NaN where unknown, and the deviation of its log error."""
        validation = self._validation
        if candidate in self._pilots:
            return self._pilots[candidate], _PILOT_SD
        if (parent := self._parents.get(candidate)) is not None:
            deviation = self._variant_sds.get(candidate.change_from(parent), _VARIANT_SD)
            superseded = parent != self._best_of_method(parent)
            return validation.residuals([parent])[0], deviation * (not superseded)
        if simpler := self._best([x for x in validation.candidates if candidate.follows(x)]):
            return validation.residuals([simpler])[0], _METHOD_SD
        return next(
            ((y, _METHOD_SD) for x, y in self._pilots.items() if candidate.follows(x)), None
        )

    @property
    def _sampling_sd(self) -> float:
        """That of a log error on the gaps so far. A sort of gap not yet held out adds to it."""
        validation = self._validation
        return _GAP_SD * math.sqrt(1 / validation.gap_count + validation.unseen_share**2)

    def _improvement(self, deficit: float, deviation: float) -> float:
        """Return the expected improvement on the leader of one that seems `deficit` behind it."""
        upset = _UPSET_GAIN / self._validation.gap_count
        return expected_improvement(deficit, deviation) + upset * bool(deviation)

    def _gain(self, candidate: Candidate, blend: Floats | None) -> float:
        """Return by what log ratio it is expected to lower the `blend`'s error."""
        validation = self._validation
        leader = self._best(validation.candidates)
        if blend is None or leader is None or (forecast := self._forecast(candidate)) is None:
            surveyed = leader and not leader.estimator.simple and not candidate.estimator.iterative
            return _PRIOR_GAIN if surveyed else math.inf
        (residuals, deviation), (evidence, weights, _) = forecast, validation.weighted()
        if not (cells := np.isfinite(residuals)).any():
            return 0.0
        rows = (np.array([residuals, blend, validation.residuals([leader])[0]]) * weights)[:, cells]
        ours, _, best = np.log((rows**2).sum(axis=1) + 1e-300) / 2
        gain = pair_gain(rows[0], rows[1], evidence.caution)
        return gain + self._improvement(float(ours - best), deviation)

    def _run_pilots(self, candidates: list[Candidate], blend: Floats | None) -> list[Candidate]:
        """Run the pilots of `candidates`, and return those that have one."""
        first, evaluator = self._validation.first, self._validation.evaluator
        if blend is None or not (costly := [*filter(evaluator.has_time_for, candidates)]):
            return []
        pilots = side_by_side(lambda x: evaluator.pilot(x, _PILOT_COST, blend), costly)
        found = {x: y for x, y in zip(costly, pilots, strict=True) if y is not None}
        for candidate, predictions in found.items():
            self._pilots[candidate] = residuals = first.residuals(candidate, predictions)
            if candidate.estimator.iterative:
                residuals *= self._validation.overfit(first.task.held_gaps[np.isfinite(residuals)])
        return [*found]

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
        weights = weigh(validation.weighted().evidence)
        used = (x for x, weight in zip(candidates, weights, strict=True) if weight)
        costs = [self._cost(x) for x in used if not x.estimator.iterative]
        clock.reserve = clock.seconds(max([*costs, sum(costs) / 2]))
        return weights @ validation.residuals(candidates)

    def _costs(self, folds: int) -> list[float]:
        """Return what each candidate costs on so many `folds`, with the fill that it refines."""
        candidates = self._validation.candidates
        return [sum(self._cost(y, folds) for y in {x, x.unrefined}) for x in candidates]

    def _improvements(self) -> Floats:
        """Return each candidate's expected improvement on the leader, if there were more gaps."""
        errors = np.array([*self._validation.weighted().log_errors.values()])
        deviation = self._sampling_sd
        return np.array([self._improvement(x, deviation) for x in errors - errors.min()])

    def _eliminate(self, folds_ahead: int) -> None:
        """Drop those that cannot earn so many more folds; or, with none ahead, their final fit."""
        validation = self._validation
        if len(validation.candidates) < 2:
            return
        evidence = validation.weighted().evidence
        costs = np.multiply(self._costs(max(folds_ahead, 1)), 1.0 if folds_ahead else 0.5)
        penalties = np.array([*map(self.penalty, costs)])
        # These show their gain only under weights by stratum, or by another measure.
        penalties[specialists(evidence)] = 0.0
        penalties[best_ranker(validation)] = 0.0
        kept = contenders(evidence, penalties - self._improvements() * bool(folds_ahead))
        validation.candidates = [validation.candidates[k] for k in kept]

    def _folds_that_pay(self) -> int:
        """Return the number of further folds whose gain to the weights most exceeds its penalty."""
        validation, task = self._validation, self._task
        count, possible = len(validation.folds), 1 / (20 + validation.gap_count)
        if len(validation.candidates) > 1:
            possible += _REGRET_FACTOR * regret(validation.weighted().evidence)
            possible += np.sort(self._improvements())[-2] + validation.unseen_share

        def surplus(folds: int) -> float:
            overhead = folds * seconds(500, 100 * (task.size if task.room else 0))
            penalty = self.penalty(sum(self._costs(folds)) + overhead)
            return possible * folds / (count + folds) - penalty if folds else 0.0

        return max(range(min(CROSS_FITTED_FOLDS, _MOST_FOLDS - count) + 1), key=surplus)
