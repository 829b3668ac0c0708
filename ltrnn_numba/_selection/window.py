"""Check a fit against the simple fills, on a window of a grid too large to try them on."""

import math

import numpy as np

from .._fills.grid import Grid
from .._types import Floats, Ints
from .assessment import Lead, lead_over
from .crop import in_box
from .members import simple_fills
from .problem import Problem

# A window of this many cells costs next to nothing. It tells if it has so many held-out entries.
_CELLS, _FEWEST_HELD_OUT = 50_000, 30
# A window is blank if its errors are below this share of the whole's.
_BLANK = 0.3


def lead_in_window(
    problem: Problem, target: Floats, held_out: Ints, estimates: Floats
) -> Lead | None:
    """Return the lead of these `estimates` of `target`, or None if the window cannot tell."""
    sides, shape = list(problem.lattice.shape), np.array(problem.lattice.shape)
    while math.prod(sides) > _CELLS:
        sides[int(np.argmax(sides))] = max(sides) * 3 // 4
    middle = np.median(problem.cells[held_out], axis=0).astype(np.int64)
    corner = np.clip(middle - np.array(sides) // 2, 0, shape - sides)
    inside = in_box(problem.cells, corner, sides)
    scored, values = np.isin(held_out, inside), np.full(sides, np.nan)
    if not _FEWEST_HELD_OUT <= scored.sum() < len(inside):
        return None
    cells = tuple((problem.cells[held_out[scored]] - corner).T)
    values[tuple((problem.cells[inside] - corner).T)] = target[inside]
    truth, values[cells] = values[cells], np.nan
    spans = zip(problem.lattice.coordinates, corner, sides, strict=True)
    window = Grid(values, tuple(at[start : start + side] for at, start, side in spans))
    errors = {
        f: float(np.linalg.norm(f(window)[cells] - truth)) for f in simple_fills(values.shape)
    }
    best = min(errors, key=errors.__getitem__)
    ours = float(np.linalg.norm(estimates[scored] - truth))
    # A blank window says nothing of the rest.
    usual = math.sqrt(len(truth) * np.mean((estimates - target[held_out]) ** 2))
    return lead_over(best, errors[best], ours) if max(errors[best], ours) > _BLANK * usual else None
