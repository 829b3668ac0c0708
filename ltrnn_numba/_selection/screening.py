"""The race on the first fold: which candidates get a pilot, and which are then fitted whole."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from .._estimators.estimator import Estimator
from .._estimators.library import REFINEMENTS
from .._kernels.threads import side_by_side
from .._types import Floats
from .candidate import Candidate
from .gains import expected_improvement, penalty
from .validation import Validation, overfit
from .weights import pair_gain, weigh

# A pilot is meant to cost this much, and is run for a candidate that costs over the second figure.
_PILOT_COST, _COST_FOR_PILOT = 0.06, 0.9
# The standard deviation of a candidate's log error about that of its pilot, of the candidate that
# it is a variant of, of a simpler method, and else of the average method.
_PILOT_SD, _VARIANT_SD, _METHOD_SD, _NEW_METHOD_SD = 0.2, 0.12, 0.5, 0.7
# A refinement gets a pilot if it costs as much as this many.
_PILOTS_FOR_REFINEMENT = 3
# Without noise, methods differ by orders of magnitude. So an expected improvement grows with the
# logarithm of an error below the first share of the spread. Below the second on this many gaps,
# the race is over.
_USUAL_ERROR, _EXACT, _GAPS_FOR_EXACT = 0.2, 1e-5, 30
Watch = Callable[[Floats], None]


def _same_method(one: Candidate, other: Candidate) -> bool:
    return one.estimator.name == other.estimator.name


class Screening:
    """Enters into `validation` the candidates whose expected gain exceeds their penalty.

    After each step, any `watch` is shown the residuals of the best blend.
    """

    def __init__(self, validation: Validation, watch: Watch | None = None) -> None:
        self._watch = watch
        self._validation, self._cost = validation, validation.evaluator.cost
        self._task = validation.problem.task
        self._pilots: dict[Candidate, Floats] = {}
        self._parents: dict[Candidate, Candidate] = {}
        self._variant_sds: dict[object, float] = {}
        self._tried: set[Candidate] = set()
        self._preferred: list[Candidate] = []
        self._one_method = False

    def run(self, estimators: Iterable[Estimator]) -> None:
        """Take `estimators` and their variants through their pilots and the first fold."""
        rowwise = self._task.independent_rows
        self._run([Candidate(x) for x in dict.fromkeys(estimators) if x.is_rowwise or not rowwise])

    def run_preferred(self, estimators: Iterable[Estimator]) -> None:
        """Run the `estimators` that suit this kind of gap, even if time is short."""
        self._preferred = [*map(Candidate, estimators)]
        self.run(candidate.estimator for candidate in self._preferred)

    def keep_to_variants(self) -> None:
        """Judge the untried variants again, now that no other method will need any time."""
        self._one_method = True
        self._run([*self._parents])

    def _penalty(self, cost: float) -> float:
        return penalty(cost, self._task, self._one_method)

    def _run(self, waiting: list[Candidate]) -> None:
        while True:
            blend = self.blend()
            waiting = [x for x in waiting if x not in self._tried and self._cost(x) < math.inf]
            penalties = {x: self._penalty(self._cost(x)) for x in waiting}
            batch = self._next_batch([x for x in waiting if self._gain(x, blend) > penalties[x]])
            if not batch or self._is_exact(blend):
                return
            piloting = self._needs_pilot(batch[0])
            waiting = [x for x in waiting if x not in batch]
            # The leader's transform suits similar methods, but the tensor may have a low rank only
            # without it.
            self._tried.update(x for x in batch if not x.estimator.iterative)
            batch = [*map(self._with_leading_transform, batch)]
            piloted = self._run_pilots(batch, blend) if piloting else []
            self._enter(entering := [x for x in batch if x not in piloted])
            self._tried = self._tried.union(entering).difference(piloted)
            waiting += piloted
            for candidate in (x for x in entering if x in self._validation.candidates):
                self._learn_from(candidate)
                waiting += [x for x in self._variants_of(candidate) if x not in waiting]

    def refine_leader(self) -> None:
        """Try on the best fill each refinement that is meant for that alone."""
        validation = self._validation
        for name in (name for name, step in REFINEMENTS.items() if step.for_leader):
            if (leader := self._best(validation.candidates)) is None:
                return
            candidate = leader._replace(refinement=name)
            if (cost := self._cost(candidate)) == math.inf:
                continue
            blend, self._parents[candidate] = self.blend(), leader.unrefined
            if cost > _PILOTS_FOR_REFINEMENT * _PILOT_COST:
                self._run_pilots([candidate], blend)
            # What counts is how much it adds to the time of the methods that are still in the race.
            spent = sum(map(self._cost, validation.candidates))
            if self._gain(candidate, blend) > self._penalty(spent + cost) - self._penalty(spent):
                validation.enter([candidate])

    def _is_exact(self, blend: Floats | None) -> bool:
        validation = self._validation
        if blend is None or validation.gap_count < _GAPS_FOR_EXACT or validation.unseen_share:
            return False
        return bool(blend @ blend < _EXACT**2 * len(blend))

    def _variants_of(self, candidate: Candidate) -> list[Candidate]:
        """Return those of a `candidate` that is the best of its method, and note their parent."""
        if candidate != self._best_of_method(candidate):
            return []
        variants = [*candidate.variants(self._task, self._validation.problem.transforms)]
        self._parents |= {x: candidate for x in variants if x not in self._tried}
        return variants

    def _gain(self, candidate: Candidate, blend: Floats | None) -> float:
        """Return by what log ratio it is expected to lower the `blend`'s error."""
        validation = self._validation
        leader = self._best(validation.candidates)
        if blend is None or leader is None:
            return math.inf
        if (forecast := self._forecast(candidate)) is None:
            needed = leader.estimator.simple or candidate.estimator.always_tried
            return math.inf if needed else self._gain_of_new_method(leader, blend)
        (residuals, deviation), (out_of_fold, weights, _) = forecast, validation.weighted()
        if not (cells := np.isfinite(residuals)).any():
            return 0.0
        rows = np.array([residuals, blend, validation.residuals([leader])[0]]) * weights
        rows = rows if cells.all() else rows.compress(cells, axis=1)
        log_error, _, best = np.log(np.einsum("mn,mn->m", rows, rows) + 1e-300) / 2
        # The first fold may lack a type of gap, on which the methods may rank differently.
        deviation = deviation and max(deviation, _METHOD_SD * validation.unseen_share)
        gain = pair_gain(rows[0], rows[1], out_of_fold.correlation_shrinkage)
        return gain + self._improvement(float(log_error - best), deviation, blend)

    def _gain_of_new_method(self, leader: Candidate, blend: Floats) -> float:
        """Return the gain to expect of a method that is like the average of those tried."""
        errors, best = self._validation.weighted().log_errors, dict[type, float]()
        for x in (x for x in errors if not x.estimator.simple):
            best[type(x.estimator)] = min(errors[x], best.get(type(x.estimator), math.inf))
        deficit = float(np.mean([*best.values()])) - errors[leader]
        return self._improvement(deficit, _NEW_METHOD_SD, blend)

    def _improvement(self, deficit: float, deviation: float, blend: Floats) -> float:
        """Return the `expected_improvement`, which is larger where there is little noise."""
        error = math.sqrt(blend @ blend / len(blend))
        room = max(math.log(max(error, _EXACT), _USUAL_ERROR), 1.0)
        return room * expected_improvement(deficit, deviation, self._validation.gap_count)

    def _forecast(self, candidate: Candidate) -> tuple[Floats, float] | None:
        """Return the residuals to expect, NaN where unknown, and the deviation of its log error."""
        validation = self._validation
        if candidate in self._pilots:
            return self._pilots[candidate], _PILOT_SD
        if (parent := self._parents.get(candidate)) is not None:
            # A successor of another method is twice as uncertain as a change of settings.
            usual = _VARIANT_SD * (1 if _same_method(candidate, parent) else 2)
            deviation = self._variant_sds.get(candidate.change_from(parent), usual)
            if parent.transform and not candidate.transform:
                # What a transform did for far weaker methods says little of this one.
                deviation = max(deviation, min(self._lead(parent), _METHOD_SD))
            superseded = parent != self._best_of_method(parent)
            return validation.residuals([parent])[0], deviation * (not superseded)
        if simpler := self._best([x for x in validation.candidates if candidate.follows(x)]):
            return validation.residuals([simpler])[0], _METHOD_SD
        return next(
            ((y, _METHOD_SD) for x, y in self._pilots.items() if candidate.follows(x)), None
        )

    def _learn_from(self, variant: Candidate) -> None:
        """Update the expected gain of the change that made this `variant`, from its result."""
        if (parent := self._parents.get(variant)) is None:
            return
        errors = self._validation.weighted().log_errors
        gain = errors[parent] - errors[variant]
        changes = {parent.change_from(variant): -gain, variant.change_from(parent): gain}
        for change, observed in changes.items():
            before = self._variant_sds.get(change, _VARIANT_SD)
            # At a tie, the expected improvement is 0.4 standard deviations.
            self._variant_sds[change] = (before + 2 * max(observed, 0.0) / 0.4) / 3

    def _needs_pilot(self, candidate: Candidate) -> bool:
        parent = self._parents.get(candidate)
        untried = parent is None or not _same_method(candidate, parent)
        costly = candidate.estimator.always_piloted or self._cost(candidate) > _COST_FOR_PILOT
        return untried and candidate not in self._pilots and costly

    def _next_batch(self, candidates: list[Candidate]) -> list[Candidate]:
        """Return the cheapest, and another trial of its size for the second core.

        An iterative one runs alone. One that extends a simpler method waits for that, and one that
        is always piloted waits for the best blend to compare with.
        """

        def is_alone(candidate: Candidate) -> bool:
            return candidate.estimator.iterative and not candidate.refinement

        ready = [x for x in dict.fromkeys(candidates) if not any(map(x.follows, candidates))]
        ready.sort(
            key=lambda candidate: (candidate.estimator.always_piloted, self._cost(candidate))
        )
        if not ready or is_alone(ready[0]):
            return ready[:1]
        piloting = self._needs_pilot(ready[0])
        return [x for x in ready if not is_alone(x) and self._needs_pilot(x) == piloting][:2]

    def _with_leading_transform(self, candidate: Candidate) -> Candidate:
        """Return a new method's `candidate` under the transform that has done best so far."""
        known = candidate in self._parents or candidate in self._pilots
        leader = self._best([x for x in self._validation.candidates if x.estimator.has_variants])
        if known or leader is None or not candidate.estimator.has_variants:
            return candidate
        return candidate._replace(transform=leader.transform)

    def _run_pilots(self, candidates: list[Candidate], blend: Floats | None) -> list[Candidate]:
        """Run the pilots of `candidates`, and return those that have one."""
        first, evaluator = self._validation.first, self._validation.evaluator
        if blend is None or not (costly := [*filter(evaluator.has_time_for, candidates)]):
            return []
        pilots = side_by_side(lambda x: evaluator.pilot(x, _PILOT_COST, blend), costly)
        pilot_of = {x: y for x, y in zip(costly, pilots, strict=True) if y is not None}
        for candidate, predictions in pilot_of.items():
            self._pilots[candidate] = residuals = first.residuals(candidate, predictions)
            gaps = np.unique(first.task.held_gaps[np.isfinite(residuals)])
            residuals *= overfit(candidate, len(gaps))
        return [*pilot_of]

    def _enter(self, candidates: list[Candidate]) -> None:
        """Run `candidates` on the first fold. If none has yet, one does whatever the time.

        So does a preferred one, which gives its first answer sooner than the simple fills.
        """
        validation = self._validation
        validation.enter(candidates[: not validation.candidates], timed=False)
        validation.enter((x for x in candidates if x in self._preferred), timed=False)
        validation.enter(candidates)

    def blend(self) -> Floats | None:
        """Return the residuals of the best blend so far, and keep time for its final fits."""
        validation, clock = self._validation, self._validation.clock
        if not (candidates := validation.candidates):
            return None
        weights = weigh(validation.weighted().out_of_fold)
        used = (x for x, weight in zip(candidates, weights, strict=True) if weight)
        costs = [self._cost(x) for x in used if not x.estimator.iterative]
        clock.reserve = clock.seconds(max([*costs, sum(costs) / 2]))
        validation.evaluator.to_beat = residuals = weights @ validation.residuals(candidates)
        if self._watch and not all(x.estimator.simple for x in candidates):
            self._watch(residuals)
        return residuals

    def _lead(self, candidate: Candidate) -> float:
        """Return the log ratio by which it is ahead of the candidates of other classes."""
        errors, estimator_class = self._validation.weighted().log_errors, type(candidate.estimator)
        others = (error for x, error in errors.items() if type(x.estimator) is not estimator_class)
        return min(others, default=math.inf) - errors[candidate]

    def _best(self, candidates: list[Candidate]) -> Candidate | None:
        errors = self._validation.weighted().log_errors if candidates else {}
        return min(candidates, key=errors.__getitem__, default=None)

    def _best_of_method(self, candidate: Candidate) -> Candidate | None:
        name, candidates = candidate.estimator.name, self._validation.candidates
        return self._best([x for x in candidates if x.estimator.name == name and not x.refinement])
