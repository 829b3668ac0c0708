"""Find the outliers of a problem on a grid before its fit, and record a model's outliers."""

import itertools
import math
from dataclasses import replace

import numpy as np

from .._data.axes import Axes
from .._data.kinds.classes import Class
from .._model.parts import Parts
from .._robust.gross_errors import gross_errors
from .._robust.shrinkage import TYPICAL
from .._robust.stencil import stencil_of
from .._robust.stuck_runs import stuck_entries
from .._task.problem import Problem
from .._task.request import REPLACE
from .._types import Bools, Ints
from .column_kinds import ColumnKinds

# The search on a grid takes at most this share of `max_time`.
_SEARCH_SHARE = 0.3
# With fewer observed neighbours than this, a cell is also judged by the fit.
_FEWEST_NEIGHBOURS = 3
# A summary names this many columns.
_NAMED = 20
# The search keeps about this many bytes for each cell of a grid.
_BYTES_PER_CELL = 300


def outliers_on_grid(problem: Problem, judged: Bools, started: float) -> tuple[Bools, bool]:
    """Return which of the given entries are wrong, and whether they have neighbours to show that.

    Only those that are `judged` can be. They include the problem's own spikes.
    """
    task, wrong = problem.task, ~problem.kept & judged
    if task.bytes_per_cell < _BYTES_PER_CELL or task.independent_rows or not judged.any():
        return wrong, task.independent_rows
    stencil, judged, request = stencil_of(task), judged[problem.kept], task.request
    stuck = stuck_entries(task, stencil) & judged
    timed = replace(task, deadline=started + _SEARCH_SHARE * (request.max_time or math.inf))
    vars(timed)["grid"] = task.grid  # It is as large as the array.
    # A small weight already says that a value may be far off.
    weights = task.entries.relative_weights
    imprecise = np.zeros(len(judged), bool) if weights is None else weights < TYPICAL
    thorough = request.outliers == REPLACE or request.terms is None
    wrong[problem.kept] = stuck | gross_errors(timed, stencil, judged, stuck | imprecise, thorough)
    neighbours = len(stencil.steps[1:]) * len(task.entries) / task.size
    is_table = problem.mixed is not None and len(task.shape) == 2
    return wrong, is_table or neighbours >= _FEWEST_NEIGHBOURS


def unexplained_by_classes(wrong: Bools, columns: ColumnKinds) -> Bools:
    """Return the `wrong` entries, but none in a column whose suspects follow another's classes."""
    by_kind = zip(columns.kinds, columns.columns, strict=True)
    classes = [column for kind, column in by_kind if isinstance(kind, Class)]
    wrong = wrong.copy()
    for (rows, column), labels in itertools.product(
        zip(columns.rows, columns.columns, strict=True), classes
    ):
        if not wrong[rows].any():
            continue
        _, at, labelled = np.intersect1d(column.cells, labels.cells, return_indices=True)
        codes, suspects = (
            np.unique(labels.values[labelled], return_inverse=True)[1],
            wrong[rows][at],
        )
        counts = np.bincount(codes[suspects], minlength=len(codes))
        mostly_suspect = (counts > 1) & (2 * counts > np.bincount(codes, minlength=len(codes)))
        if 2 * counts[mostly_suspect].sum() > counts.sum():
            wrong[rows] = False
    return wrong


def with_outliers(parts: Parts, cells: Ints, axes: Axes, columns: int | None, mode: str) -> Parts:
    """Return `parts` with the `cells`, (n, N), that were left out, counted along any `columns`."""
    if not len(cells):
        return parts
    text = f"{len(cells):,} " + ("value was" if len(cells) == 1 else "values were")
    text += " judged wrong, and " + ("replaced" if mode == REPLACE else "left out of the fit")
    if columns is not None:
        slices, counts = np.unique(cells[:, columns], return_counts=True)
        names = axes.headings if columns == axes.columns else ()
        by_count = sorted(zip((-counts).tolist(), slices.tolist(), strict=True))
        each = [f"{-n:,} in {names[k] if names else f'column {k}'}" for n, k in by_count]
        text += ": " + ", ".join(each[:_NAMED])
        text += f", and the rest in {len(each) - _NAMED} more" * (len(each) > _NAMED)
    return parts._replace(outliers=cells, facts=parts.facts._replace(outliers=text))
