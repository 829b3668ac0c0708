"""What the terms stand on: square roots, and levels under the ring term. A cheap probe decides."""

import functools
from dataclasses import replace

import numpy as np

from .._entries.entries import Entries
from .._factors.pairs import atom_sizes
from .._fills.grid import Fill
from .._terms.levels import fit_levels
from .._terms.protocol import Term
from .._terms.ring import Ring
from .._terms.table import Table
from .._types import Floats, Ints
from .ring import RingChoice
from .trials import Trials, side_by_side

# Levels have to lower the held-out error by this factor.
_MARGIN = 0.99
# Square roots serve small values at the cost of large ones, so they have to gain more.
_ROOT_MARGIN = 0.975
# Levels are held for an axis of up to this many slices per entry.
_SLICES_PER_ENTRY = 4
# An exact fit shows no price. This one is as good as 0.
_LOWEST_PRICE = 1e-8


def sum_at(terms: tuple[Term, ...], idx: Ints) -> Floats:
    """Return the sum of `terms` at the cells `idx`, (n, N)."""
    return sum((term.at(idx) for term in terms), np.zeros(len(idx)))


def levels_of(entries: Entries, without: Ints) -> tuple[Table, ...]:
    """Return the levels of `entries`, less those at the positions `without`."""
    most = _SLICES_PER_ENTRY * len(entries)
    axes = tuple(axis for axis, size in enumerate(entries.shape) if 1 < size <= most)
    idx, target = np.delete(entries.idx, without, axis=0), np.delete(entries.target, without)
    return fit_levels(idx, target, entries.shape, axes) if axes else ()


def left_by(levels: tuple[Table, ...], entries: Entries) -> Entries:
    """Return what `levels` leave of `entries`."""
    return (
        replace(entries, target=entries.target - sum_at(levels, entries.idx)) if levels else entries
    )


def price_of(ring: Ring, entries: Entries, without: Ints) -> float:
    """Return the price at which `ring` is the best fit of `entries`, less those `without`."""
    values = ring.at(entries.idx)
    values[without] = 0.0
    norm = sum(float(atom_sizes(factors).sum()) for factors in ring.factors)
    return max(float((entries.target - values) @ values) / norm, _LOWEST_PRICE) if norm else np.inf


def better_scale(plain: Trials, rooted: Trials, probe: Fill | None, choice: RingChoice) -> Trials:
    """Return the trials in whose scale the `probe`, or else the plain ring term, does better."""
    if probe is not None:
        side_by_side(
            (functools.partial(own.run, [probe]) for own in (plain, rooted)), plain.problem
        )

    def error(trials: Trials) -> float:
        estimates = trials.estimates.get(probe) if probe else _plain_ring(trials, (), choice)
        # Squares would leave the choice to the few largest values.
        return np.inf if estimates is None else float(np.abs(trials.misses(estimates)).mean())

    return rooted if error(rooted) < _ROOT_MARGIN * error(plain) else plain


def useful_levels(trials: Trials, choice: RingChoice) -> tuple[Table, ...]:
    """Return levels that have not seen the first fold, if they help the plain ring term."""
    held_out = trials.folds[0].entries
    levels = levels_of(trials.entries, held_out)
    alone = sum_at(levels, trials.entries.idx[held_out])
    if not trials.error(alone) < _MARGIN * trials.error(0 * alone):
        return ()
    without, under = (_plain_ring(trials, own, choice) for own in ((), levels))
    if without is None or under is None:
        return levels
    return levels if trials.error(under) < _MARGIN * trials.error(without) else ()


def _plain_ring(trials: Trials, levels: tuple[Table, ...], choice: RingChoice) -> Floats | None:
    ring = choice.trial(left_by(levels, trials.entries))
    idx = trials.entries.idx[trials.folds[0].entries]
    return None if ring is None else sum_at((ring, *levels), idx)
