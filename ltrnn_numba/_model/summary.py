"""What a user needs to know of a model, in plain words."""

import math
from typing import Any

from .._types import Shape
from .parts import Account, Parts

# A lead of less than this over a simple fill is within the chance of the hold-out.
_NO_BETTER = 0.98
_TERMS = {
    "ring": "the low-rank ring term",
    "levels": "a level per slice plus the ring term",
    "field": "kriging",
    "waves": "kriging in learned waves",
    "curvature": "the least curvature along edges",
    "series": "a regression on other channels and times",
    "factors": "shared patterns",
    "means": "slice means",
    "line": "linear interpolation",
    "nearest": "the nearest neighbour",
}


def plain_words(parts: Parts) -> dict[str, str]:
    """Return what was missing, what was chosen, the error to expect, and what was unknowable."""
    account, error, rows = parts.account, parts.report.held_out_error, {}
    if account.entries:
        rows["missing"] = _missing(account, parts.ring.layout.shape)
    rows["chosen"] = _chosen(parts.choices.terms, parts.ring.prior.smoothing is not None)
    if error is not None:
        rows["held-out error"] = _error(error, account)
    if account.empty:
        rows["no data for"] = account.empty
    return rows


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


def _chosen(recipe: dict[str, Any] | None, smoothed: bool) -> str:
    if recipe is None:
        return _TERMS["ring"] + ", smoothed" * smoothed
    weights = {"levels" if recipe["levels"] else "ring": recipe["ring"]}
    for fill in recipe["fills"]:
        weights[fill["kind"]] = weights.get(fill["kind"], 0.0) + fill["weight"]
    ranked = [name for name in sorted(weights, key=lambda name: -weights[name]) if weights[name]]
    text = ", ".join(
        _TERMS[name] + f" ({weights[name]:.0%})" * (len(ranked) > 1) for name in ranked
    )
    text += "; with its atoms resized" * bool(recipe["ring"] and recipe.get("resized"))
    return text + "; sharpened along edges" * recipe["edges"] + "; on square roots" * recipe["root"]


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
