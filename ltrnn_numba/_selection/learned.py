"""What a model keeps of its estimators, so that it can fill other data without a search."""

import numpy as np

from .._estimators.estimator import Fitted
from .._model.parameters import Parameters, without_draws
from .._task.request import AUTO
from .._task.task import Task
from .candidate import Candidate
from .evaluation import Evaluation, Split
from .specification import NO_CONTEXT, Specification
from .validation import Validation


def learned_by(validation: Validation, chosen: Specification, final: Split) -> Parameters:
    """Return the parameters of the `chosen`, with the scales and the lattice that they are for."""
    problem, task = validation.problem, validation.problem.task
    evaluations = final.evaluations
    substitutes = {x: validation.first.evaluations[x] for x in _substitutes(validation, chosen)}
    transforms = {chosen.transform, *(x.transform for x in (*evaluations, *substitutes))}
    return {
        "fits": [_stored(*pair) for pair in evaluations.items()],
        "substitutes": [_stored(*pair) for pair in substitutes.items()],
        "scales": {str(int(x)): [*problem.scaled(x)[0].stored()] for x in sorted(transforms)},
        "entries": len(problem.entries),
        "ensemble": chosen.as_fitted(final.evaluations).settings(True) | NO_CONTEXT,
        "bounds": task.request.bounds if task.request.bounds == AUTO else None,
        "lattice": task.lattice.stored(),
        "ordered": [*task.ordered],
        "runs": [*task.runs],
        "mixed": task.mixed,
        "channels": problem.channels,
    }


def _stored(candidate: Candidate, evaluation: Evaluation) -> Parameters:
    parameters = without_draws(evaluation.fitted.parameters)
    candidate = candidate._replace(estimator=evaluation.fitted.estimator)
    return {"candidate": candidate.stored(), "parameters": parameters, "bias": evaluation.bias}


def _substitutes(validation: Validation, chosen: Specification) -> list[Candidate]:
    """Return, for each axis, the best candidate whose parameters carry over to new slices.

    It is needed only if most of the weight is on candidates whose parameters do not. A few new
    slices are too few to refit those.
    """
    task, first, substitutes = validation.problem.task, validation.first, []
    errors = {x: np.linalg.norm(first.residuals(x)) for x in first.evaluations if not x.refinement}
    for axis in {*range(len(task.shape))} - {task.mixed}:
        able = [x for x in errors if axis not in x.estimator.indexed_axes(len(task.shape))]
        if able and chosen.weights.common @ [x in able for x in chosen.candidates] < 0.5:
            substitutes.append(min(able, key=errors.__getitem__))
    return [
        candidate for candidate in dict.fromkeys(substitutes) if candidate not in chosen.candidates
    ]


def restored_fit(stored: Parameters) -> tuple[Candidate, Evaluation]:
    """Return one of the "fits" or "substitutes"."""
    candidate = Candidate.restored(stored["candidate"])
    return candidate, Evaluation(
        Fitted(candidate.estimator, stored["parameters"]), None, stored["bias"]
    )


def warm_starts(
    learned: Parameters | None, chosen: Specification, task: Task
) -> dict[Candidate, Evaluation]:
    """Return the `learned` fits of those `chosen` whose parameters have the shapes of `task`."""
    if not learned or "fits" not in learned or learned["mixed"] != task.mixed:
        return {}
    sizes = learned["lattice"]["shape"]
    resized = {axis for axis, size in enumerate(sizes) if size != task.shape[axis]}
    return {
        candidate: evaluation
        for candidate, evaluation in map(restored_fit, learned["fits"])
        if candidate in chosen.candidates and candidate.estimator.inductive
        if not candidate.refinement and task.mixed not in resized
        if not resized & {*candidate.estimator.indexed_axes(len(sizes))}
    }
