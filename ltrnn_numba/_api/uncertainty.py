"""Intervals and draws for the gaps of an array or a table, in the form of that data."""

import itertools
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.cells import cells_of, sortable
from .._model.by_kind import ByKind
from .._model.codings import Corrected, Lookup
from .._model.draws import draws_at
from .._model.parts import Parts
from .._model.tensor import CompletedTensor, check_has_intervals, parts_of
from .._ring.entries import Entries
from .._selection.column_kinds import ObservedColumns
from .._selection.recoding import in_channels
from .._selection.row_rules import RowRules
from .._task.request import Context
from .._types import Bools, Floats, Ints
from .containers import Array
from .description import checksum_of
from .fill import filled_by, job_for
from .frames import Frame
from .job import Job, Result


def fill_interval(model: CompletedTensor, data: Any, level: float, *masks: Any) -> tuple[Any, Any]:
    """Do what `Model.fill_interval` describes. The `masks` are the last arguments of `job_for`."""
    container, job = job_for(model, data, *masks)
    if job is None or not job.gaps.any():
        low, high = _copies(container, job, 2)
        return low, high
    cells = _cells(job, job.gaps)
    whole = np.full(len(cells), job.data.values.dtype.kind in "iub")
    if job.data.rows is not None:
        whole |= np.isin(0 if job.data.axes.columns is None else cells[:, -1], job.data.rows.whole)
    limits = _parts_for(model, job).interval(cells, level)
    # Rounding to the nearest would narrow an interval of integers.
    low, high = (
        container.refill(job.result(_at_gaps(np.where(whole, outwards(x.real), x), job.gaps)))
        for x, outwards in zip(limits, (np.floor, np.ceil), strict=True)
    )
    return low, high


def sample(model: CompletedTensor, data: Any, n: int, seed: Any, *masks: Any) -> list[Any]:
    """Do what `Model.sample` describes for an array or a table."""
    container, job = job_for(model, data, *masks)
    if job is None or not job.gaps.any():
        return _copies(container, job, n)
    return [*map(container.refill, itertools.islice(drawn(_parts_for(model, job), job, seed), n))]


def drawn(parts: Parts, job: Job, seed: Any) -> Iterator[Result]:
    """Yield the gaps of `job` as they are drawn from the `parts` of its data, without end."""
    check_has_intervals(parts)
    replaced = job.to_replace(parts)
    gaps = job.gaps | replaced
    rules = RowRules.of(job.data.with_gaps_at(replaced), parts, job.options)
    # Variables that were fitted apart must not get the same noise from one seed. Those that were
    # fitted together must, since they take their errors from one field.
    if seed is not None:
        seed = [seed, zlib.crc32(parts.calibration.multiples.tobytes()) if parts.calibration else 0]
    for draw in draws_at(parts, _cells(job, gaps), seed, _inner_entries(parts, job)):
        values = _at_gaps(draw, gaps)
        yield job.result(values if rules is None else rules.corrected(values, drawn=True), replaced)


def _copies(container: Array | Frame, job: Job | None, count: int) -> list[Any]:
    return [container.refill(None if job is None else job.result(None)) for _ in range(count)]


def _cells(job: Job, gaps: Bools) -> Ints:
    return cells_of(gaps) if job.data.cells is None else job.data.cells[gaps]


def _at_gaps(values: Floats, gaps: Bools) -> Floats:
    out = np.zeros(gaps.shape, values.dtype)
    out[gaps] = values
    return out


def _parts_for(model: CompletedTensor, job: Job) -> Parts:
    """Return the model's parts if `job` has its own data, and else those that it gives the data."""
    parts = parts_of(model)
    check_has_intervals(parts)
    if (parts.learned or {}).get("data", {}).get("checksum") != checksum_of(job.data):
        applied = filled_by(model, job, described=True).parts
        assert applied is not None
        check_has_intervals(applied)
        return applied
    if not (parts.codings and isinstance(view := parts.codings[0], Lookup)):
        return parts
    outliers = parts.outliers
    if outliers is not None:
        outliers = np.column_stack(np.unravel_index(view.positions[tuple(outliers.T)], view.inner))
    return parts._replace(codings=parts.codings[1:], outliers=outliers)


def _inner_entries(parts: Parts, job: Job) -> Entries | None:
    """Return the readings of `job` as the terms of `parts` have them, if its rows are linked."""
    if parts.calibration is None or parts.calibration.row_gaussian is None:
        return None
    entries, axes = job.entries(), job.data.axes
    if parts.outliers is not None:
        keys, wrong = (sortable(cells, entries.shape) for cells in (entries.idx, parts.outliers))
        entries = entries.take(~np.isin(keys, wrong))
    for coding in parts.codings:
        if isinstance(coding, Lookup):
            numbers = coding.positions[tuple(entries.idx.T)]
            order = np.argsort(numbers)
            idx = np.column_stack(np.unravel_index(numbers[order], coding.inner))
            entries = entries.derived(coding.inner, idx, entries.target[order], order)
        elif isinstance(coding, ByKind):
            # The sampler needs a discrete column's channels among the columns that it links.
            if coding.axis != parts.calibration.row_gaussian.axis and any(
                x.discrete for x in coding.kinds
            ):
                return None
            columns = ObservedColumns(entries, coding.axis, axes)
            entries = in_channels(coding, columns, Context()).entries
        elif not isinstance(coding, Corrected):
            return None
    return entries
