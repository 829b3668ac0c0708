"""Fill other data by the parameters that a model has learned, with no search."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._data.scale import Scale, Transform
from .._estimators.library import REFINEMENTS
from .._estimators.ring.choice import zero_ring
from .._model.by_kind import ByKind
from .._model.calibration import Calibration
from .._model.parameters import Parameters
from .._model.parts import Parts
from .._model.terms.tabulated import Tabulated
from .._ring.entries import Entries
from .._task.lattice import Lattice
from .._task.request import Context, Request
from .._task.task import Task
from .._types import Floats, Shape
from .blend import in_scale, restored, weighted_mean
from .candidate import Candidate
from .column_kinds import ObservedColumns
from .evaluation import Evaluation, with_bias
from .fit import fit_terms
from .learned import restored_fit
from .recoding import in_channels
from .specification import NO_CONTEXT, Specification, from_settings
from .strata import calibration_grades, strata_of

# An estimator is fitted again only to data that has this share of the entries that chose it.
_SHARE_TO_REFIT = 0.1


def applied(
    model: Parts, given: Entries, new_axes: Shape, request: Request, context: Context
) -> Parts | None:
    """Return the parts of `model` for the `given` entries, whose slices are new along `new_axes`.

    None if its parameters do not apply to their lattice.
    """
    assert model.learned is not None
    entries, codings = given, tuple(x for x in model.codings if isinstance(x, ByKind))
    if codings:
        columns = ObservedColumns(given, codings[0].axis, context.axes)
        pairs = zip(codings[0].kinds, columns.columns, strict=True)
        kinds = tuple(kind.for_other(column) for kind, column in pairs)
        calibration = _moved(codings[0].calibration, given, model.facts.ordered, new_axes)
        codings = (replace(codings[0], shape=given.shape, kinds=kinds, calibration=calibration),)
        entries, context = in_channels(codings[0], columns, context)[1:3]
        seen = ~np.isnan(entries.target)  # A class that is new has no channels.
        entries = entries.take(seen)
    if (ensemble := LearnedEnsemble.on(model.learned, entries, new_axes, request, context)) is None:
        return None
    scale = ensemble.scale(ensemble.chosen.transform)
    fill = Tabulated(entries.shape, in_scale(scale, ensemble.fill()))
    ring, report = zero_ring(entries, Request(), "converged", len(entries))
    calibration = _moved(model.calibration, entries, model.facts.ordered, new_axes)
    return Parts(
        scale, (ring, fill), report, model.choices, model.facts, calibration, codings=codings
    )


def _moved(
    calibration: Calibration | None, entries: Entries, ordered: Shape, new_axes: Shape
) -> Calibration | None:
    """Return the calibration of a model for the gaps that these `entries` leave."""
    if calibration is None:
        return None
    known = np.zeros(entries.shape, bool)
    known[tuple(entries.idx.T)] = True
    ordered = tuple(axis for axis in ordered if axis < known.ndim)
    grades = calibration_grades(known, ordered, len(calibration.by_depth) - 1)
    bands = tuple(band for band in calibration.bands if band.axis not in new_axes)
    gaussian = calibration.row_gaussian
    gaussian = None if gaussian is None or gaussian.axis in new_axes else gaussian
    return replace(calibration, bands=bands, depths=grades, row_gaussian=gaussian)


class LearnedEnsemble:
    """The `chosen` candidates with what they have `learned`, on the entries of a `task`."""

    def __init__(self, learned: Parameters, task: Task, context: Context) -> None:
        self._learned, self._task, self._context = learned, task, context
        self.chosen = from_settings(learned["ensemble"], task.entries.shape)[0]
        self._tasks: dict[Transform, Task] = {}

    @classmethod
    def on(
        cls,
        learned: Parameters,
        entries: Entries,
        new_axes: Shape,
        request: Request,
        context: Context,
    ) -> "LearnedEnsemble | None":
        """Return it for `entries` in the caller's units, unless they have another lattice."""
        matched = Lattice.like(learned["lattice"], entries, context.axes.coordinates, new_axes)
        if matched is None or learned["mixed"] in matched[1]:
            return None
        lattice, new = matched
        places = np.ravel_multi_index(tuple(lattice.cells(entries.idx).T), lattice.shape)
        facts = {
            "ordered": tuple(learned["ordered"]),
            "runs": tuple(learned["runs"]),
            "new_axes": new,
        }
        task = Task(entries, lattice, request, places, math.inf, **facts)  # type: ignore[arg-type]
        return cls(learned, replace(task, independent_rows=context.independent_rows), context)

    def scale(self, transform: Transform) -> Scale:
        """Return the model's scale for a `transform`."""
        return Scale.restored(
            self._task.entries.shape, *self._learned["scales"][str(int(transform))]
        )

    def _scaled(self, transform: Transform) -> Task:
        if transform not in self._tasks:
            scale, entries = self.scale(transform), self._task.entries
            entries = replace(entries, target=scale.apply(entries.target, entries.idx))
            self._tasks[transform] = replace(self._task, entries=entries, scale=scale)
        return self._tasks[transform]

    def _carries_over(self, candidate: Candidate) -> bool:
        indexed = candidate.estimator.indexed_axes(len(self._task.shape))
        return candidate.estimator.inductive and not {*indexed} & {*self._task.new_axes}

    def fill(self) -> Floats:
        """Return every cell, in the caller's units."""
        task, fills = self._task, list(self._fills())
        used = np.flatnonzero([fill is not None for fill in fills])
        weights = self.chosen.weights.of(used)
        strata = strata_of(task, self._learned["channels"], task.known) if weights.factors else {}
        return weighted_mean(task, weights, strata, (x for x in fills if x is not None))

    def _fills(self) -> Iterator[Floats | None]:
        """Yield each candidate's fill. Those that do not carry over share one, or have none."""
        fits = [*map(restored_fit, self._learned["fits"])]
        others = np.flatnonzero([not self._carries_over(candidate) for candidate, _ in fits])
        substitutes = map(restored_fit, self._learned["substitutes"])
        substitute = next((fit for fit in substitutes if self._carries_over(fit[0])), None)
        enough = len(self._task.entries) >= _SHARE_TO_REFIT * self._learned["entries"]
        shared = None
        if len(others) and (enough or (substitute is None and len(others) == len(fits))):
            weights = self.chosen.weights.of(others)
            shared = self._refitted(
                self.chosen._replace(candidates=[fits[k][0] for k in others], weights=weights)
            )
        elif len(others) and substitute is not None:
            shared = self._predicted(*substitute)
        for k, fit in enumerate(fits):
            yield shared if k in others else self._predicted(*fit)

    def _predicted(self, candidate: Candidate, evaluation: Evaluation) -> Floats:
        task = self._scaled(candidate.transform)
        prediction = evaluation.fitted.predict(task)
        if evaluation.bias is not None:
            prediction = with_bias(task, prediction, evaluation.bias)
        if candidate.refinement and REFINEMENTS[candidate.refinement].cost(task) < math.inf:
            prediction = REFINEMENTS[candidate.refinement].refine(task, prediction.dense())
        return restored(prediction.dense(), task.scale, task)

    def _refitted(self, some: Specification) -> Floats:
        """Return the fill of `some` of the candidates, fitted anew with their settings."""
        task = self._task
        terms = some.settings(True) | NO_CONTEXT
        request = replace(task.request, terms=terms, bounds=self._learned["bounds"], learned={})
        context = self._context._replace(described=False, mixed=self._learned["mixed"] is not None)
        return fit_terms([task.entries], request, time.perf_counter(), context).parts.dense()
