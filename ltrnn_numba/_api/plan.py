"""What a call of `solve` is to fit, by the options that it gives."""

from typing import Any, NamedTuple

from .._model.tensor import CompletedTensor, parts_of
from .._task.request import AUTO, TRUST
from .options import Options

_RING_OPTIONS = "beta center method unfoldings d reshape smooth max_rank tol max_iter callback"


class Plan(NamedTuple):
    """The `options` of the model, and those of the `paper`'s model if that is fitted first."""

    options: Options
    paper: Options | None = None


def plan_for(given: dict[str, Any], searches: bool = True) -> Plan:
    """Check the `given` options. If it `searches`, the default's race may smooth and reshape."""

    def options(**changes: Any) -> Options:
        return Options(**given | changes)

    has_ring_options = any(given.get(name) is not None for name in _RING_OPTIONS.split())
    start: Any = given.get("warm_start")
    earlier = (
        parts_of(start) if isinstance(start, CompletedTensor) else None
    )  # `Options` refuses all else.
    paper_start = start.ring if earlier and earlier.paper else start
    finished = earlier is not None and start.status != "interrupted"
    has_blend = earlier is not None and finished and earlier.choices.terms is not None

    if given.get("terms") is not None:
        return Plan(options())
    if "terms" not in given and finished and paper_start is start:
        # A model that was not fitted by default hands on its own choice of terms.
        return Plan(options(terms=AUTO if has_blend and given.get("beta") is None else None))
    if "terms" in given or has_ring_options:
        return Plan(options(warm_start=paper_start))
    search = AUTO if searches else None
    for_race = options(
        terms=AUTO, smooth=search, reshape=search, warm_start=start if has_blend else None
    )
    bounds = None if isinstance(for_race.bounds, dict) else for_race.bounds
    paper = options(kinds=None, bounds=bounds, warm_start=paper_start, outliers=TRUST)
    return Plan(for_race, paper)
