"""Find the members that are worth their time: all start, cheapest first, and the best go on."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._members.library import LIBRARY
from .._members.member import Member
from .._task.task import Task
from .._task.window import window
from .._types import Floats
from .bench import Bench, Entrant
from .holdout import Fold
from .recipe import Recipe
from .trials import Trials
from .weights import contenders, weigh

# The work of the first fold, in seconds of one core: so much in any case, and more for more entries.
_BUDGET, _BUDGET_PER_ENTRY = 3.0, 2e-6
# Further folds get this multiple of it, and end at so many, or so many gaps.
_MORE, _MOST_FOLDS, _ENOUGH_GAPS = 1.5, 16, 400
# Work of a whole budget has to lower the error by this share.
_PRICE = 0.01
# An entrant with this weight is also tried in the other scale, and along edges.
_LEADING = 0.3
# On a smaller grid it is quick to try everything, whatever a favourite says.
_FEWEST_CELLS = 100_000


def race(trials: Trials, folds: Iterator[Fold], required: list[Member]) -> None:
    """Leave in `trials` the entrants that may help, each tried on the same `folds`."""
    task = trials.problem.task
    budget, judge = _BUDGET + _BUDGET_PER_ENTRY * len(task.entries), _Judge(trials)
    trials.enter(Entrant(own) for kind in LIBRARY if (own := kind.favourite(task)))
    trials.enter(Entrant(own) for own in _proposals(task, simple=True) if not own.cost(task))
    if task.size >= _FEWEST_CELLS and not required and (winner := _clear_winner(trials)):
        trials.winner = winner
        trials.enter(own for own in _variants(winner, task) if own.edges)
        return
    queue = [Entrant(own) for own in _proposals(task) if Entrant(own) not in trials.entrants]
    while queue := judge.variants() + queue:
        heat, queue = _next_heat(judge.in_leading_scale(queue), task, budget - trials.spent)
        trials.enter([own for own in heat if own.member in required], timed=False)
        trials.enter([own for own in heat if own in trials.entrants or judge.admits(own, budget)])
    limit = trials.spent + _MORE * budget
    for fold in itertools.islice(folds, _MOST_FOLDS - 1):
        judge.drop_losers(budget)
        if judge.settled() or trials.spent + trials.costs().sum() > limit or not trials.add(fold):
            break


def rerun(
    trials: Trials, folds: Iterator[Fold], recipe: Recipe, described: bool
) -> tuple[Recipe, Floats | None]:
    """Try only the entrants of `recipe`. Return it as it applies here, and the misses of its blend."""
    task = trials.problem.task
    if recipe.order != len(task.shape):
        raise ValueError(
            f"terms were chosen for {recipe.order} axes, and this data has {len(task.shape)}; "
            "pass terms='auto'"
        )
    if any(math.inf in (own.cost(task), own.base.cost(task)) for own in recipe.entrants):
        raise ValueError("terms were chosen for other gaps than this data has; pass terms='auto'")
    trials.enter(recipe.entrants, timed=False)
    factors = {k: own for k, own in recipe.weights.factors.items() if k in trials.everywhere}
    recipe = recipe._replace(weights=recipe.weights._replace(factors=factors))
    if not described or trials.entrants != recipe.entrants:
        return recipe, None
    trials.enter(Entrant(own) for own in _proposals(task, simple=True) if not own.cost(task))
    all(map(trials.add, itertools.islice(folds, max(recipe.folds - 1, 0))))
    return recipe, recipe.weights.blend(trials.misses[: len(recipe.entrants)], trials.strata)


def _proposals(task: Task, simple: bool = False) -> list[Member]:
    """Return the members that can run, cheapest first. A second guess counts as twice as dear."""
    ranks = {
        member: member.cost(task) * 2.0**place
        for kind in LIBRARY
        if kind.simple or not simple
        for place, member in enumerate(dict.fromkeys(kind.propose(task)))
    }
    return sorted((own for own in ranks if ranks[own] < math.inf), key=ranks.__getitem__)


def _clear_winner(trials: Trials) -> Entrant | None:
    """Return the entrant that leads and has found nothing left to explain, if there is one."""
    best = trials.entrants[int(np.argmin((trials.misses**2).sum(axis=1)))]
    return best if trials.bench.fits[best].conclusive else None


def _variants(entrant: Entrant, task: Task) -> list[Entrant]:
    member, found = entrant.member, []
    if task.skewed and member.varied and not (member.simple or entrant.edges):
        found.append(entrant._replace(root=not entrant.root))
    if member.varied and not member.simple:
        found.append(entrant._replace(edges=True))
    return [own for own in found if own.cost(task) < math.inf]


def _next_heat(
    queue: list[Entrant], task: Task, room: float
) -> tuple[list[Entrant], list[Entrant]]:
    """Split off the first entrant, and those after it that can run beside it within `room`."""
    costs = np.cumsum([math.inf if own.member.iterative else own.cost(task) for own in queue])
    count = max(int(np.searchsorted(costs, room, "right")), 1)
    return queue[:count], queue[count:]


class _Judge:
    """Decides who runs, from the misses so far."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._task = trials, trials.problem.task
        self._offered: set[Entrant] = set()
        self._weights: dict[Entrant, float] = {}

    def _misses(self) -> np.ndarray:
        return self._trials.misses * self._trials.emphasis

    def variants(self) -> list[Entrant]:
        """Weigh the entrants so far, and return the leaders' variants that are new."""
        trials = self._trials
        if trials.entrants and list(self._weights) != trials.entrants:
            self._weights = dict(
                zip(trials.entrants, weigh(self._misses(), trials.gaps), strict=True)
            )
            used = (own for own, weight in self._weights.items() if weight)
            refits = [own.cost(self._task) for own in used if not own.member.iterative]
            trials.clock.reserve = trials.clock.seconds(max([*refits, sum(refits) / 2]))
        leaders = (own for own, weight in self._weights.items() if weight >= _LEADING)
        found = {own: None for leader in leaders for own in _variants(leader, self._task)}
        fresh = [own for own in found if own not in self._offered and own not in self._weights]
        self._offered.update(fresh)
        return fresh

    def in_leading_scale(self, queue: list[Entrant]) -> list[Entrant]:
        """Return `queue`, with its newcomers in the scale that has the more weight."""
        root = sum(
            w * (own.root - 0.5) for own, w in self._weights.items() if not own.member.simple
        )
        return [
            own if own in self._offered or own.member.simple else own._replace(root=bool(root > 0))
            for own in queue
        ]

    @functools.cached_property
    def _window(self) -> Bench | None:
        trials = self._trials
        found = window(trials.bench.task)
        return found and Bench(trials.problem, found[0], trials.clock, found[1])

    def admits(self, entrant: Entrant, budget: float) -> bool:
        """Say whether `entrant` is within the `budget`, or shows on a window that it is worth more."""
        cost = entrant.cost(self._task)
        if self._trials.spent + cost <= budget or (bench := self._window) is None:
            return True
        rivals = [own for own, weight in self._weights.items() if weight]
        bench.fit([entrant, *rivals], {})
        if not (tried := [own for own in rivals if own in bench.fits]) or entrant not in bench.fits:
            return False
        misses = np.array([bench.misses(own) for own in (entrant, *tried)])
        prices = np.append(_PRICE * cost / budget, np.zeros(len(tried)))
        return 0 in contenders(misses, bench.task.held_gaps, prices)

    def drop_losers(self, budget: float) -> None:
        """Drop the entrants that cannot earn the work of the folds so far."""
        trials = self._trials
        prices = _PRICE * trials.costs() * len(trials.folds) / budget
        trials.keep([trials.entrants[k] for k in contenders(self._misses(), trials.gaps, prices)])

    def settled(self) -> bool:
        """Say whether enough gaps were held out. Small ones beside large ones hardly count."""
        sizes = np.bincount(self._trials.gaps).astype(np.float64)
        return bool(sizes.sum() ** 2 >= _ENOUGH_GAPS * (sizes @ sizes))
