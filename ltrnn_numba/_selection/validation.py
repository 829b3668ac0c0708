"""The out-of-fold residuals of the candidates that are in the race, all on the same folds."""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._data.scale import Transform
from .._estimators.library import ESTIMATORS
from .._task.problem import Problem
from .._types import Floats, Ints
from . import strata
from .candidate import Candidate
from .clock import Clock
from .evaluation import Evaluator, Split
from .holdout import Fold
from .strata import Strata
from .weights import OutOfFold

# Each choice that an estimator makes on its first fold lowers its error there by about one part in
# the number of gaps; but all of them by no more than this.
_MOST_OVERFIT = 0.2
# A fit on logarithms can be far off where no held-out cell shows it, so its error is inflated by
# this factor.
_RISK_OF_LOGARITHMS = 1.03
# `OutOfFold.correlation_shrinkage` with very many gaps. With this few, it is halfway from there to
# 1.
_LEAST_SHRINKAGE, _FEW_GAPS = 0.2, 5
# Folds share one set of parameters while they hold out at most this share of a channel together.
_MOST_HIDDEN = 0.45
# With fewer entries, that would leave too few to learn from, and learning anew is quick.
_FEWEST_TO_SHARE = 2000


def overfit(candidate: Candidate, gaps: int) -> float:
    """Return the factor by which tuning on this many `gaps` understates a candidate's error."""
    return 1 + min(candidate.estimator.choices / max(gaps, 1), _MOST_OVERFIT)


class Weighted(NamedTuple):
    """The `out_of_fold` residuals times their cells' weights, and each candidate's log error."""

    out_of_fold: OutOfFold
    weights: Floats
    log_errors: dict[Candidate, float]


class Validation:
    """Candidates enter on the `first` fold. Those that are kept are evaluated on every later one.

    Attributes
    ----------
    first : Split
        That of the first fold, with everything that was evaluated on it.
    gaps : ndarray
        The gap number of each held-out entry.
    candidates : list of Candidate
        Those that are still in the race.
    baselines : list of Candidate
        The simple fills that cost nothing to score. They are on all folds, in the race or not.
    """

    def __init__(self, problem: Problem, clock: Clock, first: Fold) -> None:
        self.problem, self.clock, self.folds = problem, clock, [first]
        self.gaps = first.gaps
        self.first = Split(problem, first)
        self.evaluator = Evaluator(self.first, clock)
        self.candidates: list[Candidate] = []
        self.baselines: list[Candidate] = []
        self._residuals: dict[Candidate, Floats] = {}
        self._first_gaps = len(np.unique(first.gaps))
        self._gap_counts: dict[int, float] = {}
        self._strata: list[Strata] = []
        self._weighted: tuple[object, Weighted] | None = None

    def enter(self, candidates: Iterable[Candidate], timed: bool = True) -> None:
        """Evaluate `candidates` on the first fold, and add those that succeed to the race."""
        fresh = [x for x in dict.fromkeys(candidates) if x not in self.candidates]
        first = self.first
        self.evaluator.evaluate(fresh, [first], first, {}, timed)
        for candidate in (x for x in fresh if x in first.evaluations):
            self._residuals[candidate] = first.residuals(candidate)
            self.candidates.append(candidate)

    def enter_baselines(self) -> None:
        """Add the `baselines` to the race."""
        task = self.problem.task
        simple = (x for method in ESTIMATORS if method.simple for x in method.candidates(task))
        allowed = (Candidate(x) for x in simple if x.is_rowwise or not task.independent_rows)
        self.enter(free := [x for x in allowed if not self.evaluator.cost(x)], timed=False)
        self.baselines = [candidate for candidate in free if candidate in self.candidates]

    def add(self, folds: Sequence[Fold]) -> bool:
        """Evaluate all candidates on more `folds`, and return whether there was time for each.

        This is cross-fitting: parameters are learned once, without the entries of any of these
        folds. Each fold is then predicted from all the entries that are not in it.
        """
        hidden = np.unique(np.concatenate([fold.entries for fold in folds]))
        few = len(self.problem.entries) < _FEWEST_TO_SHARE
        if len(folds) > 1 and (few or self._largest_share(hidden) > _MOST_HIDDEN):
            return self.add(folds[:-1]) and self.add(folds[-1:])
        splits = [Split(self.problem, fold) for fold in folds]
        training = Split(self.problem, Fold(hidden, hidden)) if len(folds) > 1 else splits[0]
        scored = dict.fromkeys([*self.candidates, *self.baselines])
        self.evaluator.evaluate(scored, splits, training, self.first.evaluations)
        if failed := scored.keys() - splits[-1].evaluations.keys():
            if self.clock.ran_out or failed >= {*self.candidates}:
                return False
            self.candidates = [x for x in self.candidates if x not in failed]
            self.baselines = [x for x in self.baselines if x not in failed]
        self._residuals = {
            x: np.concatenate([self._residuals[x], *(split.residuals(x) for split in splits)])
            for x in scored
            if x not in failed
        }
        self.folds += folds
        self.gaps = np.concatenate([fold.gaps for fold in self.folds])
        return True

    def _largest_share(self, entries: Ints) -> float:
        """Return the largest share of any channel's entries that is among these `entries`."""
        problem = self.problem
        if not problem.gridded or problem.channels is None:
            return len(entries) / len(problem.entries)
        channels = problem.lattice.cells(problem.entries.idx)[:, problem.channels]
        counts = np.bincount(channels) + 20  # A short channel's share is high by chance.
        return float(np.max(np.bincount(channels[entries], None, len(counts)) / counts))

    def residuals(self, candidates: Sequence[Candidate], as_measured: bool = False) -> Floats:
        """Return the candidates' residuals at the held-out entries, (m, n), over the error scales.

        Unless they are wanted `as_measured`, they are corrected for overfit and for logarithms.
        """
        residuals = np.reshape([self._residuals[x] for x in candidates], (-1, len(self.gaps)))
        for row, candidate in zip(() if as_measured else residuals, candidates, strict=False):
            row[: len(self.folds[0].gaps)] *= overfit(candidate, self._first_gaps)
            row *= _RISK_OF_LOGARITHMS if candidate.transform == Transform.LOG else 1.0
        return residuals

    def simple_residuals(self) -> dict[str, Floats]:
        """Return the `residuals` of each simple fill, by its name."""
        simple = [x for x in self.candidates if x.estimator.simple] + self.baselines
        return {
            x.description
            + (f" on axis {x.estimator.axis}" if hasattr(x.estimator, "axis") else ""): row
            for x, row in zip(simple, self.residuals(simple), strict=True)
        }

    @property
    def held_out(self) -> Ints:
        """The positions of the held-out entries, fold after fold."""
        return np.concatenate([fold.entries for fold in self.folds])

    @property
    def fold_numbers(self) -> Ints:
        """The fold of each held-out entry."""
        return np.repeat(np.arange(len(self.folds)), [len(fold.entries) for fold in self.folds])

    @property
    def gap_count(self) -> float:
        """The effective number of gaps, by Kish's formula on their sizes. Repeats count once."""
        if len(self.folds) not in self._gap_counts:
            sizes, cells = np.bincount(self.gaps).astype(np.float64), len(np.unique(self.held_out))
            self._gap_counts[len(self.folds)] = float(cells * sizes.sum() / (sizes @ sizes))
        return self._gap_counts[len(self.folds)]

    @functools.cached_property
    def everywhere(self) -> Strata:
        """The strata of every cell, with nothing held out. A list of entries has none."""
        problem = self.problem
        return self._strata_if(problem.known) if problem.gridded else {}

    def _strata_if(self, known: np.ndarray) -> Strata:
        return strata.strata_of(self.problem.task, self.problem.channels, known)

    @functools.cached_property
    def real_strata(self) -> Strata:
        """The strata of a sample of the real gaps."""
        return self.everywhere and strata.at(self.everywhere, strata.some_gaps(self.problem.gaps))

    @property
    def strata(self) -> Strata:
        """The strata of the held-out entries, each with its own fold held out."""
        for fold in self.folds[len(self._strata) :] if self.everywhere else ():
            known, places = self.problem.known.copy(), self.problem.places[fold.entries]
            known.ravel()[places] = False
            self._strata.append(strata.at(self._strata_if(known), places))
        return {k: np.concatenate([fold[k] for fold in self._strata]) for k in self.everywhere}

    @property
    def importance(self) -> Floats:
        """A factor on each residual, for its weight and so that it represents the real gaps."""
        shares = strata.importance_weights(self.strata, self.real_strata, len(self.held_out))
        return np.sqrt(shares) * self.problem.entries.error_factors(self.held_out)

    @property
    def unseen_share(self) -> float:
        """The share of the real gaps that lie in empty fibres, less that of the held-out ones."""
        return self._unseen_on_first_fold if len(self.folds) == 1 else 0.0

    @functools.cached_property
    def _unseen_on_first_fold(self) -> float:
        if not len(real := self.real_strata.get("fibres", ())):
            return 0.0
        return abs(float(np.mean(np.greater(real, 0)) - np.mean(self.strata["fibres"] > 0)))

    def weighted(self) -> Weighted:
        """Return the weighted residuals on which the `candidates` are compared."""
        key = len(self.folds), *self.candidates
        if self._weighted is None or self._weighted[0] != key:
            correlation_shrinkage = _LEAST_SHRINKAGE + (1 - _LEAST_SHRINKAGE) * _FEW_GAPS / (
                _FEW_GAPS + self.gap_count
            )
            plain = OutOfFold(
                self.residuals(self.candidates), self.gaps, self.strata, correlation_shrinkage
            )
            weights = plain.cell_weights(self.importance)
            residuals = plain.residuals * weights
            errors = np.log(np.einsum("mn,mn->m", residuals, residuals) + 1e-300) / 2
            by_candidate = dict(zip(self.candidates, errors.tolist(), strict=True))
            self._weighted = (
                key,
                Weighted(plain._replace(residuals=residuals), weights, by_candidate),
            )
        return self._weighted[1]
