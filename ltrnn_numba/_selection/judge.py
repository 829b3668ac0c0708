"""Who may run on the first fold, and in which scale. It sets each gain against its work."""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._members.member import Member
from .._members.ring.member import RingTerm
from .._model.scale import Warp
from .._task.request import AUTO
from .._task.window import window
from .bench import Bench, Entrant
from .budget import LEADING, REACH, Budget
from .contest import far_ahead, may_be_far_ahead, usual_ratio
from .trials import CAUTION, Trials
from .weights import Evidence, gain, weigh

# A kind that is in already seems to add the chance difference between two samples, so it pays more.
# So does a local member that is beyond the budget, since its folds and final fit are too.
_AGAIN = 4
# A sample takes this much work. One who would need a larger share of the grid for it just runs.
_FOR_SAMPLE, _LARGEST_SAMPLE = 0.06, 0.3
# A member is not tried if it would have to divide the error by this: to match the least error from
# that of its basis, or to earn its price.
_FAR = 2.0
# One who can tell from its first steps has to reach this share of the blend's error.
_WORTH_A_FIT = 0.99
# On a smaller grid it is quick to try everything, whatever a favourite says.
_FEWEST_CELLS = 100_000
# A favourite that ends the race has at most this share of a simple fill's error.
_AHEAD = 0.97
# Logarithms that nobody asked for get this share of the budget, or one fit if roots have served.
_FOR_LOGS = 0.1
# A pilot has to stay within this multiple of the blend's error. Gaps in runs are few, and a small
# lead on those is often chance, so there it takes the second.
_NEAR, _CLEAR_LEAD = 1.1, 0.85
# The search for the ring term's settings flatters it, so it has to gain this share.
_SEARCHED_GAIN = 0.05


class Judge:
    """Decides from the misses in `trials`."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._task = trials, trials.problem.task
        self._budget = Budget(self._task)
        self._variants: set[Entrant] = set()
        self._kinds: set[type] = set()
        self._weights: dict[Entrant, float] = {}
        self._rungs: dict[object, Member] = {}
        self._in_samples: dict[type | None, float] = {}
        self._roots_served, self._on_trust = False, 0.0

    def _errors(self) -> dict[Entrant, float]:
        trials = self._trials
        return {
            e: math.sqrt(own @ own) for e, own in zip(trials.entrants, trials.misses, strict=True)
        }

    def has_learned(self) -> bool:
        """Say whether a simple fill is in, or anyone beats the mean. One in a hurry may not."""
        mean = np.linalg.norm(self._task.entries.target[self._trials.held_out])
        return any(own.member.simple or error < mean for own, error in self._errors().items())

    def has_winner(self) -> bool:
        """Say whether the leader so far ends the race, and note it if so.

        It does if there is no time to weigh others. On a large grid it also does if it has found
        nothing left to explain, is ahead of the simple fills, and gains nothing by square roots.
        """
        trials, errors = self._trials, self._errors()
        if not errors:
            return False
        best, *others = sorted(errors, key=errors.__getitem__)
        ahead = all(errors[best] <= _AHEAD * errors[own] for own in others)
        if self._task.size >= _FEWEST_CELLS and ahead and trials.bench.fits[best].conclusive:
            trials.enter(self._varied(best))
            if not min(errors := self._errors(), key=errors.__getitem__).warp:
                trials.winners = [best]
        elif not best.member.simple and not trials.clock.allows(2 * self._budget.overhead):
            trials.winners = [best]
        return bool(trials.winners)

    def challenge(self, members: Iterable[Member]) -> None:
        """Add to the winner those of the `members` that pay, though they end its quick finish."""
        self._weights = {min(self._trials.rivals, key=self._errors().__getitem__): 1.0}
        for entrant in map(Entrant, members):
            cost = entrant.cost(self._task)
            if cost <= self._budget.work and self._passes(entrant, _AGAIN * cost):
                self._trials.enter([entrant])
                self._trials.winners.append(entrant)

    def _varied(self, entrant: Entrant) -> list[Entrant]:
        if not entrant.member.varied or entrant.member.simple or entrant.edges:
            return []
        twin = [entrant._replace(warp=Warp(not entrant.warp))] * self._task.skewed
        return [
            own for own in (*twin, entrant._replace(edges=True)) if own.cost(self._task) < math.inf
        ]

    def variants(self) -> list[Entrant]:
        """Weigh the entrants. Return the leaders in the other scale and along edges, once."""
        trials, errors = self._trials, self._errors()
        if list(self._weights) != trials.entrants:
            self._weights = dict(zip(trials.entrants, weigh(trials.evidence()), strict=True))
            used = [own for own, weight in self._weights.items() if weight]
            refits = [own.cost(self._task) for own in used if not own.member.iterative]
            trials.clock.reserve = trials.clock.seconds(max([*refits, sum(refits) / 2]))
        ranked = sorted(filter(self._varied, errors), key=errors.__getitem__)
        leaders = [own for own in ranked if self._weights[own] >= LEADING]
        # One kind alone can mislead: a regression that scales each series gains nothing by roots.
        best = [
            next(own for own in ranked if own.kind is kind)
            for kind in dict.fromkeys(own.kind for own in ranked)
        ]
        leaders += [own for own in best[:2] if errors[own] < REACH * min(errors.values())]
        found = dict.fromkeys(own for leader in leaders for own in self._varied(leader))
        fresh = [own for own in found if own not in self._variants]
        self._variants.update(fresh)
        return fresh

    def next_heat(self, queue: list[Entrant]) -> tuple[list[Entrant], list[Entrant]]:
        """Split off the first entrant, and those that can run beside it within the budget.

        Newcomers take the scale that has served better so far.
        """
        alone = [self._waits(own, queue[:k]) for k, own in enumerate(queue)]
        costs = np.cumsum(np.where(alone, math.inf, [own.cost(self._task) for own in queue]))
        count = max(int(np.searchsorted(costs, self._budget.work - self._trials.spent, "right")), 1)
        self._roots_served = self._prefers_roots()
        warp = Warp(self._roots_served)
        heat = [
            own if own in self._variants or own.member.simple else own._replace(warp=warp)
            for own in queue[:count]
        ]
        return heat, queue[count:]

    def _waits(self, entrant: Entrant, ahead: list[Entrant]) -> bool:
        """Say whether `entrant` needs all the cores, or the results of those `ahead` of it."""
        kin = any(own.kind in (entrant.kind, entrant.member.basis) for own in ahead)
        return (
            entrant.member.iterative or self._is_sampled(entrant) or (entrant.member.local and kin)
        )

    def _prefers_roots(self) -> bool:
        # Squares would leave the choice to the few largest values, and even sizes favour them.
        trials, votes = self._trials, 0.0
        misses = dict(zip(trials.entrants, trials.misses, strict=True))
        for entrant, own in misses.items():
            if entrant.warp and (plain := misses.get(entrant._replace(warp=Warp.NONE))) is not None:
                votes += math.log((np.abs(own).sum() + 1e-300) / (np.abs(plain).sum() + 1e-300))
                votes += math.log(usual_ratio(own, plain, trials.gaps))
        return votes < 0

    def drop_unproven_ring(self) -> None:
        """On a sparse task, drop a searched ring term that neither leads nor adds much."""
        trials, errors = self._trials, self._errors()
        rings = [k for k, entrant in enumerate(trials.rivals) if entrant.kind is RingTerm]
        others = [k for k in range(len(trials.rivals)) if k not in rings]
        if not (self._task.sparse and self._task.request.smooth == AUTO and rings and others):
            return
        leads = min(errors, key=errors.__getitem__).kind is RingTerm
        if not leads and gain(trials.evidence().of([rings[0], *others])) < _SEARCHED_GAIN:
            trials.keep([entrant for entrant in trials.entrants if entrant.kind is not RingTerm])

    def on_logarithms(self, share: float = 1.0) -> list[Entrant]:
        """Return the best of each kind on logarithms, within a `share` of the budget.

        If roots have served there is at least one. Those that dropped out count too.
        """
        bench = self._trials.bench
        able = [
            own for own in bench.fits if own.member.varied and not (own.member.simple or own.edges)
        ]
        best: dict[type, Entrant] = {}
        for own in sorted(
            able * self._task.skewed, key=lambda own: np.abs(bench.misses(own)).sum()
        ):
            best.setdefault(own.kind, own._replace(warp=Warp.LOG))
        costs = np.cumsum([own.cost(self._task) for own in best.values()])
        count = int(np.searchsorted(costs, share * self._budget.work))
        return [*best.values()][: max(count, share == 1 or self._roots_served)]

    def try_logarithms(self) -> None:
        """Add the best entrant on logarithms to a race that has ended, if it is far ahead.

        Otherwise nothing changes: logarithms can be far off where no held-out cell shows it.
        """
        trials, first = self._trials, self._trials.folds[0].gaps
        trials.bench.fit(tried := self.on_logarithms(_FOR_LOGS), {})
        if not (tried := [own for own in tried if own in trials.bench.fits]):
            return
        blend = weigh(trials.evidence()) @ trials.misses
        ratios = {
            own: usual_ratio(trials.bench.misses(own), blend[: len(first)], first) for own in tried
        }
        best = min(ratios, key=ratios.__getitem__)
        if may_be_far_ahead(trials.bench.misses(best), blend[: len(first)], first):
            misses = trials.misses_of(best)
            if misses is not None and far_ahead(misses, blend, trials.gaps):
                trials.join(best, misses)

    def admits(self, entrant: Entrant) -> bool:
        """Say whether `entrant` is within the budget, or shows on a window that it is worth more.

        Only the first guess of a kind gets that chance, unless its kind leads.
        """
        trials, kind, cost = self._trials, entrant.kind, entrant.cost(self._task)
        first, self._kinds = kind not in self._kinds, self._kinds | {kind}
        left = self._budget.work if entrant in self._variants else self._budget.work - trials.spent
        if entrant.member.local and entrant not in self._variants:
            if self._behind(entrant.member.basis) > _FAR or self._behind(kind) > REACH**2:
                return False
            work = cost if first and cost <= self._budget.work else _AGAIN * cost
            return not self._is_sampled(entrant) or self._passes(entrant, work)
        if entrant.member.ladder is not None:
            return self._climbs(entrant, cost <= left) and self._survives_pilot(entrant)
        if not trials.entrants:
            return True
        if (verdict := self._may_reach(entrant)) is not None:
            return verdict
        if cost <= left:
            return True
        if not first and sum(w for own, w in self._weights.items() if own.kind is kind) < LEADING:
            return False
        if not trials.clock.allows(cost * entrant.first_answer):
            return False
        if self._window is None:
            return True
        bench, cells = self._window
        bench.fit([entrant], {})
        if entrant not in bench.fits:
            return False
        misses = np.array([bench.misses(entrant), self._blend()[cells]])
        price = self._budget.price(cost if first else _AGAIN * cost)
        return gain(Evidence(misses, bench.task.held_gaps, {}, CAUTION)) > price

    def _may_reach(self, entrant: Entrant) -> bool | None:
        """Say whether its first steps show that `entrant` may beat the blend, if they can."""
        trials, clock = self._trials, self._trials.clock
        if not (entrant.member.iterative and self._task.listed) or entrant.edges:
            return None
        if not clock.allows(entrant.cost(self._task) * entrant.first_answer):
            return False
        task = replace(trials.bench.task, started=clock.started, deadline=clock.end - clock.reserve)
        return entrant.member.may_reach(task, _WORTH_A_FIT * math.sqrt(np.mean(self._blend() ** 2)))

    def _climbs(self, entrant: Entrant, affordable: bool) -> bool:
        """Say whether the rung below `entrant` has gained what this one costs.

        A first rung always runs. A variant does if it is `affordable`, or its twin has gained that.
        """
        trials, member, variant = self._trials, entrant.member, entrant in self._variants
        below = member if variant else self._rungs.get(member.ladder)
        if not variant:
            self._rungs[member.ladder] = member
        if below is None:
            return True
        own = np.array([x.member == below for x in trials.entrants])
        if not own.any():
            return False
        if own.all() or (variant and affordable):
            return True
        best = np.argmin(np.where(own, np.linalg.norm(trials.misses, axis=1), np.inf))
        gained = gain(trials.evidence().of([best, *np.flatnonzero(~own)]))
        return gained > self._budget.price(entrant.cost(self._task))

    def _survives_pilot(self, entrant: Entrant) -> bool:
        """Say whether a first rung that needs a pilot nears the blend's error in a sample."""
        tried = any(other.member.ladder == entrant.member.ladder for other in self._trials.entrants)
        if tried or not (self._weights and entrant.member.needs_pilot(self._task)):
            return True
        if not self._trials.clock.allows(entrant.cost(self._task)):
            return False
        if (sample := self._sample(entrant)) is None:
            return True
        ours, blend = np.linalg.norm(sample.misses, axis=1)
        return bool(
            ours < (_CLEAR_LEAD if {*self._task.runs} & {*self._task.ordered} else _NEAR) * blend
        )

    def _behind(self, kind: type | None) -> float:
        """Return the least error of a `kind` over the least of all. 1 if it is used, or new."""
        errors = self._errors()
        own = [entrant for entrant in errors if entrant.kind is kind]
        if not own:
            return self._in_samples.get(kind, 1.0)
        if any(map(self._weights.get, own)):
            return 1.0
        return min(map(errors.__getitem__, own)) / (min(errors.values()) + 1e-300)

    def _is_sampled(self, entrant: Entrant) -> bool:
        dear = entrant.cost(self._task) > _FOR_SAMPLE / _LARGEST_SAMPLE
        return entrant.member.local and dear and entrant not in self._variants

    def _sample(self, entrant: Entrant) -> Evidence | None:
        """Return its misses in a sample, and then the blend's. None if it is too small for one."""
        trials = self._trials
        misses = trials.bench.sampled(entrant, _FOR_SAMPLE / entrant.cost(self._task))
        if misses is None:
            return None
        both = Evidence(np.array([misses, self._blend()]), trials.gaps, {}, CAUTION)
        return both.of(cells=np.isfinite(misses))

    def _passes(self, entrant: Entrant, work: float) -> bool:
        """Say whether `entrant` gains in a sample what this `work` costs.

        It learns less there, so a budget of its own goes to those that are only within reach.
        """
        cost = entrant.cost(self._task)
        if self._budget.price(work) > math.log(_FAR) or not self._trials.clock.allows(cost):
            return False
        if (sample := self._sample(entrant)) is not None:
            ours, blend = np.linalg.norm(sample.misses, axis=1) + 1e-300
            self._in_samples.setdefault(entrant.kind, ours / blend)
            if gain(sample) > self._budget.price(work):
                return True
            if not ours < REACH * blend:
                return False
        if affordable := self._on_trust + work <= self._budget.work:
            self._on_trust += work
        return affordable

    def _blend(self) -> np.ndarray:
        """Return the misses of the entrants that have been weighed."""
        weights = [self._weights.get(own, 0.0) for own in self._trials.entrants]
        return np.array(weights) @ self._trials.misses

    @functools.cached_property
    def _window(self) -> tuple[Bench, np.ndarray] | None:
        """A bench on a window, and which of the first fold's entries it holds out."""
        trials = self._trials
        if (found := window(trials.bench.task, self._blend())) is None:
            return None
        task, positions = found
        cells = np.searchsorted(trials.folds[0].entries, positions[task.held_out])
        return Bench(trials.problem, task, trials.clock, positions), cells
