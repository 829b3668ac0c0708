"""What `solve` does by default: the paper's model first, and then whatever improves on it."""

import functools
import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._estimators.bayesian_cores.estimator import BayesianCores, pilot_box
from .._model.parts import Parts
from .._ring.entries import Entries, standardised
from .._task.lattice import Lattice
from .._task.neighbours import count_ordered_axes
from .._task.request import Context, Request
from .._task.task import Task
from .._task.tiles import hold_out
from .._types import Floats
from .model import fit_model
from .ring_alone import fit_ring_alone, has_recovered

# Up to this many entries the whole race takes seconds, so it always runs.
_MANY_ENTRIES = 100_000
# Normal noise has a kurtosis of 3. Mixed units, counts, spikes and uneven noise all have more.
_MOST_KURTOSIS = 3.5
SHARE_OF_TIME = 0.5
"""The share of `max_time` that the paper's model gets if other methods may need the rest."""
# An axis must be ordered by this many standard errors.
_STANDARD_ERRORS = 4.0
# A pilot has learned nothing if its error is above this share of the values' deviation.
_NOTHING_LEARNED = 0.9
# At this multiple of the paper's model's error, it is too far behind to add anything.
_FAR_BEHIND = 1.25


class _Pilot:
    """Tries the other methods cheaply on a box of `entries`, of which it keeps a copy."""

    def __init__(self, entries: Entries, seed: int | None) -> None:
        inside = pilot_box(entries, entries.idx[len(entries) // 2])
        idx = entries.idx[inside] - entries.idx[inside].min(axis=0)
        shape = tuple((idx.max(axis=0) + 1).tolist())
        self._box = standardised(
            entries.derived(shape, idx, entries.target[inside], inside), center=True
        )
        self._request, self.deviation = Request(seed=seed, progress=False), self._box.unit

    @functools.cached_property
    def error(self) -> float:
        """The least held-out error of sampled cores; 0 if an axis has an order to exploit."""
        box, request = self._box, self._request
        held_out = hold_out(box, np.random.default_rng(request.seed)).entries
        if not held_out.size or count_ordered_axes(box, _STANDARD_ERRORS):
            return 0.0
        task = Task(box, Lattice(box, None, 0), request, held_out[:0], values=box.target)
        task = replace(task, held_out=held_out)
        chains = (replace(cores, chains=1) for cores in BayesianCores.candidates(task))
        predictions = (cores.fit(task).predict(task).held_out for cores in chains)
        errors = [math.sqrt(np.mean((x - box.target[held_out]) ** 2)) for x in predictions]
        return box.unit * min(errors, default=0.0)


def fit_by_default(
    entries: list[Entries],
    entries_again: Callable[[], Entries],
    requests: tuple[Request, Request],
    started: float,
    context: Context | None,
) -> Parts:
    """Fit the paper's model with the first of the `requests`, and race with the second if need be.

    The `entries` come in a list, so that the first fit can free them.
    """
    for_paper, for_race = requests
    may_end_early = _is_indifferent_to_kinds(for_race)
    pilot = _Pilot(entries[0], for_race.seed) if len(entries[0]) >= _MANY_ENTRIES else None
    if for_race.max_time and not (pilot and pilot.error > _NOTHING_LEARNED * pilot.deviation):
        for_paper = replace(for_paper, max_time=SHARE_OF_TIME * for_race.max_time)
    resized, fold_residuals = fit_ring_alone(
        entries, replace(for_paper, resized=bool(pilot)), started
    )
    paper = resized.ring_alone or resized
    if paper.report.status == "interrupted" or (may_end_early and has_recovered(paper)):
        return paper
    try:
        if (
            may_end_early
            and pilot
            and fold_residuals
            and _is_far_ahead(paper, fold_residuals[0].residuals, pilot)
        ):
            return resized
        del resized, fold_residuals
        now = time.perf_counter()
        seconds_left = for_race.max_time and max(started + for_race.max_time - now, math.ulp(now))
        blend = fit_model([entries_again()], replace(for_race, max_time=seconds_left), now, context)
        if blend.parts.report.status != "interrupted":
            return blend.parts.described_by(paper)
    except KeyboardInterrupt:
        pass
    return paper.interrupted()


def _is_indifferent_to_kinds(request: Request) -> bool:
    """Return whether no kind or bound was declared that only the race can honour."""
    return request.kinds in (None, "auto", "real") and not isinstance(request.bounds, dict)


def _is_far_ahead(paper: Parts, residuals: Floats, pilot: _Pilot) -> bool:
    """Return whether the `paper`'s residuals look normal, and the `pilot` is far behind it."""
    error = paper.report.held_out_error
    # A pilot does about as well as the mean at worst, so there may be no need to run it.
    if not error or pilot.deviation < _FAR_BEHIND * error:
        return False
    kurtosis = np.mean((residuals / np.abs(residuals).max()) ** 4)
    kurtosis /= np.mean((residuals / np.abs(residuals).max()) ** 2) ** 2
    unfinished = paper.report.status == "max_time"
    return (unfinished or kurtosis < _MOST_KURTOSIS) and pilot.error > _FAR_BEHIND * error
