"""Race additive effects and cores on a cluster. The client scores them on a held-out sample."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from .._api.lists import ALL_ONES, is_all_ones
from .._api.options import Options
from .._base.warn import warn
from .._estimators.bayesian_cores.estimator import BayesianCores, can_have_cores
from .._estimators.random_effects import RandomEffects
from .._model.parts import Parts
from .._selection.candidate import Candidate
from .._selection.fit import fit_on_folds
from .._selection.holdout import Fold
from .._selection.specification import from_settings, with_context
from .._task.problem import Problem
from .._task.request import AUTO, Context
from .._task.tiles import tile_numbers
from ._calibrator import held_out_of
from ._cluster import gather
from ._partitions import Partitions
from ._shards import RemoteShards
from ._statistics import GlobalStatistics
from ._sweeps import RemoteSweeper
from ._worker import merged

# Fewer held-out entries cannot tell estimators apart.
_FEWEST = 8


def _afresh(request: Options) -> Options:
    """Return `request` without a warm start, or the layout that any model's settings bring."""
    return replace(request, warm_start=None, d=None, unfoldings="ring")


def check_terms(request: Options, shape: Sequence[int] | None) -> None:
    """Raise if `request` has terms that a cluster cannot fit."""
    if request.terms is None:
        return
    if not _afresh(request).leaves_the_ring_open(listed=True):
        raise ValueError(
            "terms cannot be combined on a cluster with options of the ring term, such as beta, "
            "smooth, max_iter or callback, since it then fits only additive effects and cores"
        )
    if isinstance(request.terms, dict) and shape is not None:
        chosen = from_settings(request.terms, tuple(shape))[0]
        for estimator, _, refinement in chosen.candidates:
            remote = isinstance(estimator, BayesianCores | RandomEffects)
            if refinement or not remote or chosen.weights.factors:
                raise ValueError(
                    f"terms or warm_start has {estimator.name} as chosen in one process, and a "
                    "cluster fits only additive effects and cores; pass terms='auto' and no "
                    "warm_start"
                )


def warn_of_ones(statistics: GlobalStatistics, request: Options) -> None:
    """Refuse, or warn of, a list whose values are all 1."""
    if not is_all_ones(statistics.extremes, statistics.shape, len(statistics)):
        return
    if request.terms is not None:
        raise ValueError(
            "every value is 1, so a model could only predict 1. List a random sample of the absent "
            "cells too, with the value 0; in one process, solve draws it"
        )
    if request.center:
        warn(ALL_ONES)


def fit_cores(
    client: Any,
    partitions: Partitions,
    shards: RemoteShards,
    statistics: GlobalStatistics,
    request: Options,
    started: float,
) -> Parts | None:
    """Return the model that `terms` asks for. None if the entries allow only the ring term."""
    if request.terms is None or not can_have_cores(statistics):
        return None
    held = statistics.preparation(shards, request)
    pieces = gather(client, client.map(held_out_of, partitions.futures, preparation=held))
    if sum(len(values) for _, values in pieces) < _FEWEST:
        return None
    shards.close()
    sample, bounds = merged(pieces, statistics.shape, request.duplicates), request.bounds
    terms = request.terms
    if isinstance(terms, dict):
        # Cores of rank 0 are the random effects that a cluster can fit.
        cores = Candidate(BayesianCores(0, True, 1)).stored()
        estimators = [
            x | {key: cores[key] for key in ("class", "settings")}
            if x["class"] == RandomEffects.__name__
            else x
            for x in terms["estimators"]
        ]
        terms = terms | {"estimators": estimators}
    fixed = replace(request, terms=terms, bounds=statistics.scale(held, bounds).bounds)
    if terms == AUTO:
        fixed = _afresh(fixed)
    with closing(RemoteSweeper(client, partitions, statistics, held, request.duplicates)) as store:
        context = Context(whole=False, store=store)
        problem = Problem(sample, fixed, context)
        gaps = tile_numbers(problem.entries.idx, held.tile)
        fit = fit_on_folds(problem, iter([Fold(np.arange(len(gaps)), gaps)]), started, context)
    if fit is None:
        return None
    parts = fit.parts
    assert parts.choices.terms is not None
    terms = with_context(parts.choices.terms, context, statistics.shape)
    return parts._replace(
        choices=parts.choices._replace(terms=terms, bounds=bounds),
        facts=parts.facts._replace(runs=tuple(statistics.runs())),
    )
