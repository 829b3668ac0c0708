"""What the entrants make of the same folds."""

import functools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._task.problem import Problem
from .._types import Floats, Ints
from . import strata
from .bench import Bench, Clock, Entrant
from .holdout import Fold
from .strata import Strata
from .weights import Evidence

# An iterative member makes about so many choices on its first fold, each of which flatters its
# error there by one part in the number of gaps.
_CHOICES, _MOST_FLATTERY = 3, 0.2
CAUTION = 0.2
"""That of `Evidence` from very many gaps. With `_FEW_GAPS` it is halfway from there to 1."""
_FEW_GAPS = 5


class Trials:
    """Entrants come in on the `first` fold. Those that are kept go on to every later one.

    Attributes
    ----------
    bench : Bench
        That of the first fold, whose fits the later ones start from.
    winners : list of Entrant
        Any that have ended the race. The others are then there only to be compared with.
    spent : float
        The work on that fold, in seconds of one core as the members estimate it.
    """

    def __init__(self, problem: Problem, clock: Clock, first: Fold) -> None:
        self.problem, self.clock, self.folds, self.spent = problem, clock, [first], 0.0
        self.bench = self._bench(first)
        self.winners: list[Entrant] = []
        self._misses: dict[Entrant, Floats] = {}
        self._evidence: tuple[object, Evidence] | None = None
        self._strata: list[Strata] = []

    def _bench(self, fold: Fold) -> Bench:
        task = replace(self.problem.task, held_out=fold.entries, held_gaps=fold.gaps)
        return Bench(self.problem, task, self.clock)

    @property
    def entrants(self) -> list[Entrant]:
        """Those still in the race."""
        return list(self._misses)

    @property
    def rivals(self) -> list[Entrant]:
        """Those that may get a weight."""
        return [own for own in self._misses if own.base in self.winners or not self.winners]

    def enter(self, entrants: Iterable[Entrant], timed: bool = True) -> None:
        """Try `entrants` on the first fold. The first to come do so whatever the time."""
        fresh = [own for own in entrants if own not in self._misses]
        self.bench.fit(fresh, {}, timed and bool(self._misses))
        for entrant in (own for own in fresh if own in self.bench.fits):
            flattery = _CHOICES / len(np.unique(self.gaps)) if entrant.member.iterative else 0.0
            self._misses[entrant] = self.bench.misses(entrant) * (1 + min(flattery, _MOST_FLATTERY))
            self.spent += entrant.cost(self.problem.task)

    def misses_of(self, entrant: Entrant) -> Floats | None:
        """Run one that has had the first fold on all the others. None if time runs out."""
        misses = [self.bench.misses(entrant)]
        for bench in map(self._bench, self.folds[1:]):
            bench.fit([entrant], self.bench.fits)
            if entrant not in bench.fits:
                return None
            misses.append(bench.misses(entrant))
        return np.concatenate(misses)

    def join(self, entrant: Entrant, misses: Floats) -> None:
        """Add a late `entrant`, with its `misses` on all the folds."""
        self._misses[entrant] = misses

    def keep(self, entrants: list[Entrant]) -> None:
        """Drop all but these `entrants`."""
        self._misses = {own: self._misses[own] for own in entrants}

    def restore(self, misses: dict[Entrant, Floats]) -> None:
        """Take back those that were dropped since the last fold, with everyone's `misses`."""
        self._misses = misses

    def costs(self) -> Floats:
        """Return the work of each entrant on a further fold."""
        task, fits = self.problem.task, self.bench.fits
        return np.array(
            [sum(e.cost(task, fits[e]) for e in {own, own.base}) for own in self._misses]
        )

    def add(self, fold: Fold) -> bool:
        """Try all the entrants on another `fold`. It counts only if there was time for each."""
        bench = self._bench(fold)
        bench.fit(self._misses, self.bench.fits)
        if whole := self._misses.keys() <= bench.fits.keys():
            self._misses = {e: np.append(own, bench.misses(e)) for e, own in self._misses.items()}
            self.folds.append(fold)
        return whole

    @property
    def held_out(self) -> Ints:
        """The positions of the held-out entries, fold after fold."""
        return np.concatenate([fold.entries for fold in self.folds])

    @property
    def gaps(self) -> Ints:
        """A number for the gap over each."""
        return np.concatenate([fold.gaps for fold in self.folds])

    @property
    def gap_count(self) -> float:
        """How many gaps those are worth. Repeats hardly count, nor small gaps beside large."""
        sizes = np.bincount(self.gaps).astype(np.float64)
        return float(len(np.unique(self.held_out)) * sizes.sum() / (sizes @ sizes))

    @property
    def misses(self) -> Floats:
        """Each entrant's errors there, (m, n), in the problem's yardsticks."""
        return np.array([*self._misses.values()]).reshape(-1, len(self.held_out))

    @functools.cached_property
    def everywhere(self) -> Strata:
        """The strata of every cell, with nothing held out. A list of entries has none."""
        return strata.strata_of(self.problem, self.problem.known) if self.problem.gridded else {}

    @functools.cached_property
    def real_strata(self) -> Strata:
        """Those of a sample of the real gaps."""
        return self.everywhere and strata.at(self.everywhere, strata.some_gaps(self.problem.gaps))

    @property
    def strata(self) -> Strata:
        """Those of the held-out entries, each in its own fold."""
        for fold in self.folds[len(self._strata) :] if self.everywhere else ():
            known, places = self.problem.known.copy(), self.problem.places[fold.entries]
            known.ravel()[places] = False
            self._strata.append(strata.at(strata.strata_of(self.problem, known), places))
        return {k: np.concatenate([own[k] for own in self._strata]) for k in self.everywhere}

    def evidence(self) -> Evidence:
        """Return what the `rivals` are to be weighed on."""
        if self._evidence is None or self._evidence[0] != (self.rivals, len(self.folds)):
            misses = np.array([self._misses[own] for own in self.rivals])
            caution = CAUTION + (1 - CAUTION) * _FEW_GAPS / (_FEW_GAPS + self.gap_count)
            evidence = Evidence(misses, self.gaps, self.strata, caution).levelled(self.emphasis)
            self._evidence = (self.rivals, len(self.folds)), evidence
        return self._evidence[1]

    @property
    def emphasis(self) -> Floats:
        """A factor on each miss, so that the held-out entries count as the real gaps would."""
        return np.sqrt(strata.emphasis(self.strata, self.real_strata, len(self.held_out)))
