"""The model of `Imputer`: the members that can fill new rows, weighed on held-out cells."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._kernels.threads import side_by_side
from .._members.donors import Donors, NearRows
from .._members.rows import drawn_rows, gaussian_of, sample_of
from .._members.trees import Forest, Trees
from .._mixtures.em import Mixture, Rows, fill, improve, split
from .._task.groups import alike_groups, joined
from .._types import Bools, Floats, Ints
from .weights import Evidence, weigh

Filler = Callable[[Floats], Floats]
"""From a standard table with NaN at its gaps, to the same with none."""

# The share of the identity in the covariance, from the most cautious down.
_RIDGES = (1.0, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8)
# A tenth of the cells is held out at a time, until there are this many or half are used.
_FOLDS, _ENOUGH_HELD = 10, 3000
# EM ends when the fills move by this share of the held-out error, or after so many steps.
_SETTLED, _MOST_STEPS = 0.02, 15
_MOST_KINDS, _ROWS_PER_COLUMN_AND_KIND = 32, 2
# The rough count of operations in a step of EM, which limits the rows and the kinds.
_WORK, _MOST_ROWS, _FEWEST_ROWS = 4e9, 20_000, 500


class _Candidate(NamedTuple):
    """A mixture for each fold, its prior, and its `misses` on the held-out cells."""

    mixtures: list[Mixture]
    prior: Floats
    strength: float
    misses: Floats

    @property
    def error(self) -> float:
        return float(np.sqrt(np.mean(self.misses**2)))


class _InGroups:
    """What `learn` makes of each group of `widest` columns of a standard `table`."""

    def __init__(self, table: Floats, learn: Callable[..., Filler], widest: int) -> None:
        self._groups = alike_groups(table, widest)
        parts = [table.take(own.columns, 1) for own in self._groups]
        self._fillers = side_by_side(lambda own: learn(own, gaussian_of(own)), parts)

    def __call__(self, table: Floats) -> Floats:
        pairs = zip(self._fillers, self._groups, strict=True)
        return joined(self._groups, [fill(table.take(own.columns, 1)) for fill, own in pairs])


_NONLINEAR: list[tuple[Callable[..., Filler], int]] = [
    (NearRows, Donors.widest),
    (Forest, Trees.widest),
]


def _settle(mixture: Mixture, rows: Rows, prior: Floats, strength: float, error: float) -> Mixture:
    before, gaps = None, max(1, int(np.sum(~rows.known)))
    for _ in range(_MOST_STEPS):
        mixture, filled = improve(mixture, rows, prior, strength)
        if before is not None and np.sum((filled - before) ** 2) < gaps * (_SETTLED * error) ** 2:
            break
        before = filled
    return mixture


class _Trials:
    """Fits on all but the held-out cells of each fold."""

    def __init__(
        self, values: Floats, known: Bools, widths: Ints, rng: np.random.Generator
    ) -> None:
        whole = known[:, np.cumsum(widths) - 1]
        folds = np.full(whole.shape, -1)
        folds[whole] = rng.permutation(whole.sum()) % _FOLDS
        folds = np.repeat(folds, widths, axis=1)
        count = min(_FOLDS // 2, 1 + _FOLDS * _ENOUGH_HELD // whole.sum())
        self._values, self._held = values, [folds == k for k in range(count)]
        self._rows = [Rows(values, known & ~held) for held in self._held]
        self.rows_held = np.concatenate([np.nonzero(held)[0] for held in self._held])

    def first(self) -> _Candidate:
        """Return the columns' means."""
        identity = np.eye(self._values.shape[1])
        plain = Mixture(np.ones(1), np.zeros((1, len(identity))), identity[None])
        return self._scored([plain] * len(self._rows), identity, 1e9)

    def after(self, last: _Candidate, prior: Floats, strength: float, cut: bool) -> _Candidate:
        """Go on from `last` with another prior, and twice the kinds if they are to be `cut`."""
        mixtures = [
            _settle(split(own) if cut else own, rows, prior, strength, last.error)
            for own, rows in zip(last.mixtures, self._rows, strict=True)
        ]
        return self._scored(mixtures, prior, strength)

    def misses(self, learn: Callable[..., Filler], widest: int) -> Floats:
        """Return those of a member that is no mixture."""
        tables = (np.where(own.known, self._values, np.nan) for own in self._rows)
        fills = (_InGroups(own, learn, widest)(own) for own in tables)
        return np.concatenate(
            [(x - self._values)[at] for x, at in zip(fills, self._held, strict=True)]
        )

    def _scored(self, mixtures: list[Mixture], prior: Floats, strength: float) -> _Candidate:
        folds = zip(mixtures, self._rows, self._held, strict=True)
        misses = [(fill(own, rows) - self._values)[held] for own, rows, held in folds]
        return _Candidate(mixtures, prior, strength, np.concatenate(misses))


def _candidates(trials: _Trials, count: int, width: int, most_kinds: float) -> list[_Candidate]:
    single = [trials.first()]
    for ridge in _RIDGES:
        single.append(trials.after(single[-1], np.eye(width), ridge * count, False))
        if len(single) > 3 and single[-1].error > 0.995 * single[-3].error:
            break
    found = [min(single[::-1], key=lambda own: own.error)]
    pooled = np.mean([own.covariances[0] for own in found[0].mixtures], axis=0)
    while 2 ** len(found) <= most_kinds:
        found.append(trials.after(found[-1], pooled / 2, width + 2.0, True))
        if len(found) > 2 and found[-1].error > 0.99 * found[-3].error:
            break
    return found


def learn(
    values: Floats, known: Bools, widths: Ints, rng: np.random.Generator
) -> list[tuple[float, Filler]]:
    """Return fills with their weights, for standardised `values`, (n, p).

    The columns come in groups of these `widths`, whose cells in a row are held out together.
    """
    width, seen = known.shape[1], known.sum(axis=1)
    work = np.mean(4.0 * width**2 + 3.0 * np.minimum(seen, width - 0.9 * seen) ** 3)
    most = int(np.clip(_WORK / work, _FEWEST_ROWS, _MOST_ROWS))
    table, taken = (
        sample_of(np.where(known, values, np.nan), _MOST_ROWS),
        drawn_rows(known, most, rng),
    )
    values, known = values[taken], known[taken]
    kinds = min(_MOST_KINDS, len(taken) / (_ROWS_PER_COLUMN_AND_KIND * width))
    trials = _Trials(values, known, widths, rng)
    found = _candidates(trials, len(taken), width, min(kinds, _WORK / (work * len(taken))))
    misses = [own.misses for own in found] + [trials.misses(*own) for own in _NONLINEAR]
    weights, rows = weigh(Evidence(np.array(misses), trials.rows_held, {})), Rows(values, known)
    blend: list[tuple[float, Any]] = [
        (float(weight), _settle(own.mixtures[0], rows, own.prior, own.strength, own.error))
        for weight, own in zip(weights, found, strict=False)
        if weight
    ]
    others = zip(weights[len(found) :].tolist(), _NONLINEAR, strict=True)
    return blend + [(weight, _InGroups(table, *own)) for weight, own in others if weight]
