"""What a user needs to know of a model, in plain words."""

import math

from .._types import Shape
from .methods import RING, method_weights
from .parts import Account, Parts

# A lead of less than this over a simple fill is within the chance of the hold-out.
_NO_BETTER = 0.98


def plain_words(parts: Parts) -> dict[str, str]:
    """Return what was missing, what was chosen, the error to expect, and what was unknowable."""
    account, error, rows = parts.account, parts.report.held_out_error, {}
    if account.entries:
        rows["missing"] = _missing(account, parts.shape)
    if account.marks:
        rows["marks"] = f"{account.marks}, taken as gaps"
    smoothed = parts.ring.prior.smoothing is not None
    rows["chosen"] = account.chosen or RING + ", smoothed" * smoothed
    if account.kinds:
        rows["kinds"] = account.kinds
    if account.rules:
        rows["rules"] = account.rules
    if error is not None:
        rows["held-out error"] = _error(error, account)
    if account.empty:
        rows["no data for"] = account.empty
    return rows


def ring_share(parts: Parts) -> dict[str, str]:
    """Say which fit the solver's figures describe, unless that is the whole model."""
    if parts.paper is not None:
        text = "the lines below describe its Frank-Wolfe fit alone (.ring), whatever its weight"
        error = parts.paper.report.held_out_error
        return {"ring norm": text + ("" if error is None else f"; held-out error {error:.4g}")}
    if (share := method_weights(parts.choices.terms).get(RING, 0.0)) == 1:
        return {}
    weight = f"{share:.0%} of the weight" if share else "no weight"
    return {"ring norm": f"it has {weight}, and the lines below describe it alone"}


def gap_in_words(parts: Parts) -> str:
    """Return the gap, with what it means where it is larger than the objective."""
    report, unit = parts.report, parts.scale.unit
    text, variation = f"{report.gap:.3g}", parts.account.entries * unit * unit / 2
    if report.status != "converged" or report.gap <= report.objective or not variation:
        return text
    return (
        f"{text}, so the objective could still fall to 0. Converged means that the gap is small "
        f"beside the objective with no fit at all: {report.gap / variation:.2g} of it"
    )


def _missing(account: Account, shape: Shape) -> str:
    cells = math.prod(shape)
    share = 100 * (cells - account.entries) / cells
    text = f"{share:.3g}%" if share < 99.9 else f"all but {account.entries:,}"
    text += " of the cells"
    runs = [
        f"{'whole fibres' if length == size else f'runs of about {length}'} along axis {axis}"
        for axis, (length, size) in enumerate(zip(account.runs, shape, strict=False))
        if length > 1
    ]
    if not account.runs or not share:
        return text
    return f"{text}, in {' and '.join(runs)}" if runs else f"{text}, scattered"


def _error(error: float, account: Account) -> str:
    text = f"{error:.4g} (RMSE, in the data's units)"
    if account.simple is None:
        return text
    name, lead = account.simple
    if account.per_slice is None:
        text += f"; {name}: {error * lead:.4g}"
    else:
        text += f"; as the units are mixed, {account.per_slice:.3g} of a channel's own deviation"
        text += f"; {name}: {account.per_slice * lead:.3g}"
    return text + ". The model does no better than that simple fill" * (lead * _NO_BETTER < 1)
