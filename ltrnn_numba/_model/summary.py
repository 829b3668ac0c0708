"""The summary of a model: what was missing, what filled it, and how wrong it may be."""

import math
from typing import Any

from .._types import Shape
from .errors import ColumnFacts, Error
from .methods import RING, method_weights
from .parts import Parts, SummaryFacts

# A ratio to the baseline's error above this is within the sampling error of the held-out cells.
_NO_BETTER = 0.98
_MOST_COLUMNS = 50


def plain_words(parts: Parts) -> dict[str, str]:
    """Return the lines of the summary that every model has, by their headings."""
    facts, error, rows = parts.facts, parts.report.held_out_error, {}
    if facts.entries:
        rows["missing"] = _missing(facts, parts.shape)
    smoothed = parts.ring.prior.smoothing is not None
    rows["filled by"] = facts.chosen or RING + ", smoothed" * smoothed
    if error is not None:
        rows["held-out error"] = _error(error, facts)
    if len(facts.columns) > 1:
        rows |= _by_column(by_label(parts))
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
    text, digits = f"{error:.4g} (RMSE, in the data's units)", 4
    if facts.per_slice is not None:
        # One figure for columns in mixed units says little beside a line for each.
        text = "" if len(facts.columns) > 1 else f"{text}; "
        error, digits = facts.per_slice, 3
        text += f"as the units are mixed, {error:.3g} of each column's standard deviation"
    if facts.simple is None:
        return text
    name, error_ratio = facts.simple
    text += f"; {name}: {error * error_ratio:.{digits}g}"
    return text + ". The model does no better than that simple fill" * (
        error_ratio * _NO_BETTER < 1
    )


def by_label(parts: Parts) -> dict[Any, ColumnFacts]:
    """Return the facts of each column under its label, or those of all the values."""
    facts, error = parts.facts, parts.report.held_out_error
    columns = facts.columns
    if not columns:
        name, ratio = facts.simple or (None, math.nan)
        error = math.nan if error is None else error
        missing = 1 - facts.entries / math.prod(parts.shape)
        columns = (ColumnFacts(Error(error, name, error * ratio, facts.held_out), missing, False),)
    unlabelled: Any = range(len(columns)) if len(columns) > 1 else [None]
    return dict(
        zip(facts.labels if len(facts.labels) == len(columns) else unlabelled, columns, strict=True)
    )


def _by_column(columns: dict[Any, ColumnFacts]) -> dict[str, str]:
    """Return an indented line for each of the first `columns`."""
    rows = {}
    for label, ((error, baseline, baseline_error, count), missing, classes) in [*columns.items()][
        :_MOST_COLUMNS
    ]:
        text = f"{100 * missing:.3g}% missing"
        if count and classes:
            text += f"; {error:.1%} wrong; {baseline}: {baseline_error:.1%}"
        elif count:
            text += f"; RMSE {error:.3g}; {baseline}: {baseline_error:.3g}"
        elif missing:
            text += "; no cell was held out to measure its error"
        no_better = error > _NO_BETTER * baseline_error
        rows[f"  {label}"] = text + ". No better than that simple fill" * no_better
    if len(columns) > _MOST_COLUMNS:
        rows["  ..."] = f"errors has the other {len(columns) - _MOST_COLUMNS:,} columns"
    return rows
