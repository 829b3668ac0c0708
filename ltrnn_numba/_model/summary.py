"""The summary of a model: what was missing, what filled it, and how wrong it may be."""

import math

from .._types import Shape
from .methods import RING, method_weights
from .parts import Parts, SummaryFacts

# A ratio to the baseline's error above this is within the sampling error of the held-out cells.
_NO_BETTER = 0.98


def plain_words(parts: Parts) -> dict[str, str]:
    """Return the lines of the summary that every model has, by their headings."""
    facts, error, rows = parts.facts, parts.report.held_out_error, {}
    if facts.entries:
        rows["missing"] = _missing(facts, parts.shape)
    smoothed = parts.ring.prior.smoothing is not None
    rows["filled by"] = facts.chosen or RING + ", smoothed" * smoothed
    if error is not None:
        rows["held-out error"] = _error(error, facts)
    if facts.empty:
        rows["no data for"] = facts.empty
    if facts.marks:
        rows["marks"] = f"{facts.marks}, taken as gaps"
    if facts.outliers:
        rows["outliers"] = facts.outliers
    if facts.kinds:
        rows["kinds"] = facts.kinds
    if facts.rules:
        rows["rules"] = facts.rules
    return rows


def ring_share(parts: Parts) -> dict[str, str]:
    """Return a line on which fit the solver's figures describe, unless it is the whole model."""
    if parts.paper is not None:
        text = "the lines below describe its Frank-Wolfe fit alone (.ring), whatever its weight"
        error = parts.paper.report.held_out_error
        return {"ring norm": text + ("" if error is None else f"; held-out error {error:.4g}")}
    if (share := method_weights(parts.choices.terms).get(RING, 0.0)) == 1:
        return {}
    weight = f"{share:.0%} of the weight" if share else "no weight"
    return {"ring norm": f"it has {weight}, and the lines below describe it alone"}


def gap_in_words(parts: Parts) -> str:
    """Return the duality gap, with an explanation if it is larger than the objective."""
    report, unit = parts.report, parts.scale.unit
    text, variation = f"{report.gap:.3g}", parts.facts.entries * unit * unit / 2
    if report.status != "converged" or report.gap <= report.objective or not variation:
        return text
    return (
        f"{text}, so the objective could still fall to 0. Converged means that the gap is small "
        f"beside the objective with no fit at all: {report.gap / variation:.2g} of it"
    )


def _missing(facts: SummaryFacts, shape: Shape) -> str:
    cells = math.prod(shape)
    share = 100 * (cells - facts.entries) / cells
    text = f"{share:.3g}%" if share < 99.9 else f"all but {facts.entries:,}"
    text += " of the cells"
    runs = [
        f"{'whole fibres' if length == size else f'runs of about {length}'} along axis {axis}"
        for axis, (length, size) in enumerate(zip(facts.runs, shape, strict=False))
        if length > 1
    ]
    if not facts.runs or not share:
        return text
    return f"{text}, in {' and '.join(runs)}" if runs else f"{text}, scattered"


def _error(error: float, facts: SummaryFacts) -> str:
    text = f"{error:.4g} (RMSE, in the data's units)"
    if facts.simple is None:
        return text
    name, error_ratio = facts.simple
    if facts.per_slice is None:
        text += f"; {name}: {error * error_ratio:.4g}"
    else:
        text += (
            f"; as the units are mixed, {facts.per_slice:.3g} of each column's standard deviation"
        )
        text += f"; {name}: {facts.per_slice * error_ratio:.3g}"
    return text + ". The model does no better than that simple fill" * (
        error_ratio * _NO_BETTER < 1
    )
