"""Find the members that are worth their time: they start cheapest first, and the best go on."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._members.levels import Levels
from .._members.library import LIBRARY
from .._members.member import Member
from .._members.ring.member import RingTerm
from .._members.splines import Splines
from .._task.request import AUTO
from .._task.task import Task
from .._types import Floats
from .bench import Entrant
from .elimination import Elimination
from .holdout import Fold
from .judge import Judge
from .recipe import Recipe
from .trials import Trials

_MOST_FOLDS = 16
# Interpolation that leaves over half of the variance shows samples to be all but unrelated.
_UNRELATED = math.sqrt(0.5)


def race(trials: Trials, folds: Iterator[Fold], required: list[Member]) -> None:
    """Leave in `trials` the entrants that may help, each tried on the same `folds`."""
    task, judge = trials.problem.task, Judge(trials)
    trials.enter(Entrant(own) for kind in _kinds(task) if (own := kind.favourite(task)))
    trials.enter(free_entrants(task))
    if not required and judge.has_winner():
        kinds = (own for own in LIBRARY if own.challenges is trials.winners[0].kind)
        judge.challenge(own for kind in kinds for own in kind.propose(task))
        return
    queue = _queue(task)
    if not required and any(own.kind is Splines for own in queue):
        queue = _on_a_lattice(trials, queue)
    while queue := [own for own in judge.variants() + queue if own not in trials.entrants]:
        heat, queue = judge.next_heat(queue)
        trials.enter([own for own in heat if own.member in required], timed=False)
        trials.enter([own for own in heat if own not in trials.entrants and judge.admits(own)])
    if trials.clock.cut and not judge.has_learned():
        trials.enter(map(Entrant, Levels.propose(task) if task.store is None else ()), timed=False)
    if not required:
        judge.drop_unproven_ring()
    asked = task.request.kinds or "real"
    named = {*asked.values(), AUTO} if isinstance(asked, dict) else {asked}
    if amounts := named & {"amount", "count"}:
        trials.enter(judge.on_logarithms())
    elimination = Elimination(trials)
    for fold in itertools.islice(folds, _MOST_FOLDS - 1 if trials.entrants else 0):
        if not elimination.goes_on() or not trials.add(fold):
            break
    if AUTO in named and not amounts and trials.entrants:
        judge.try_logarithms()


def _on_a_lattice(trials: Trials, queue: list[Entrant]) -> list[Entrant]:
    """Return those of `queue` whose errors on a lattice twice as coarse say something of this one.

    The ring term's search would fit its smoothing to that other lattice. And where samples so far
    apart are all but unrelated, held-out cells favour the mean, so only interpolation is tried.
    """
    trials.enter(own for own in queue if own.kind is Splines)
    truth = trials.problem.task.entries.target[trials.held_out]
    if trials.entrants and np.linalg.norm(
        trials.misses, axis=1
    ).min() > _UNRELATED * np.linalg.norm(truth):
        trials.keep([own for own in trials.entrants if own.kind is Splines] or trials.entrants)
        return []
    return [own for own in queue if own.kind is not RingTerm]


def rerun(
    trials: Trials, folds: Iterator[Fold], recipe: Recipe, described: bool
) -> tuple[Recipe, Floats | None]:
    """Try only the entrants of `recipe`. Return it as it applies here, and its blend's misses."""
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
    trials.enter(free_entrants(task))
    # Covariances that were learned on the first fold have seen all the others.
    learned = recipe.ring and getattr(task.request.smooth, "covariances", None)
    for fold in itertools.islice(folds, 0 if learned else max(recipe.folds - 1, 0)):
        if not trials.add(fold):
            break
    return recipe, recipe.weights.blend(trials.misses[: len(recipe.entrants)], trials.strata)


def free_entrants(task: Task) -> list[Entrant]:
    """Return the simple fills whose trials cost nothing."""
    simple = (own for kind in _kinds(task) if kind.simple for own in kind.propose(task))
    return [Entrant(own) for own in simple if not own.cost(task)]


def _kinds(task: Task) -> list[type[Member]]:
    return [kind for kind in LIBRARY if task.store is None or kind.remote]


def _queue(task: Task) -> list[Entrant]:
    """Return all who can run: each kind's first guess, cheapest first, and then its next.

    The foot of a ladder runs in any case, so it sets the pace. Those that can be sampled wait for a
    blend to be compared with. Those that need all the cores follow, then those that need a pilot,
    and the ring term is last.
    """

    def rank(member: Member, place: int) -> tuple[float, ...]:
        foot = member.ladder is not None and not place and not member.needs_pilot(task)
        last = isinstance(member, RingTerm)
        late = last, member.needs_pilot(task), member.iterative, member.local
        return not foot, *late, place, bool(member.basis), member.cost(task)

    ranks = {
        Entrant(member): rank(member, place)
        for kind in _kinds(task)
        for place, member in enumerate(dict.fromkeys(kind.propose(task)))
    }
    return sorted((own for own in ranks if ranks[own][-1] < math.inf), key=ranks.__getitem__)
