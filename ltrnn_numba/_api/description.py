"""A description of a model's data, against which `Model.fill` matches other data."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._data.axes import Axis, duration_in_seconds
from .._data.dataset import Dataset
from .._model.parameters import Parameters
from .._model.parts import SummaryFacts


def description_of(data: Dataset) -> Parameters:
    """Return the axes of `data` and how it was read, in a form that a model file can hold."""
    each, axes = data.axes.each or [Axis()] * len(data.shape), []
    for k, axis in enumerate(each):
        # With no time, it is the rows of a table that will be new.
        rows = k == 0 and data.template is not None and data.axes.time is None
        steps = time_step(axis)
        axes.append(
            {
                "name": axis.name and str(axis.name),
                "role": axis.role,
                "rows": rows,
                "labels": None if rows else labels_of(axis),
                "step": steps and steps[1],
            }
        )
    readings, step = data.values[data.readings].real, data.hints.step
    if step is not None and not isinstance(step, str):
        step = float(step) if (length := duration_in_seconds(step)) is None else f"{length:f}s"
    missing = data.hints.missing
    return {
        "shape": [*data.shape],
        "axes": axes,
        "template": data.template and [*data.template],
        "ranges": [float(readings.min()), float(readings.max()), len(readings)],
        "missing": missing and [x if isinstance(x, str) else float(x) for x in missing],
        "step": step,
    }


def labels_of(axis: Axis) -> list[str] | None:
    """Return the labels of an `axis` as text. Times are always new, so theirs are not kept."""
    return None if axis.labels is None or axis.role == "time" else [*map(str, axis.labels)]


def time_step(axis: Axis) -> tuple[float, float] | None:
    """Return the least and the median step of an axis of dates, in seconds."""
    if axis.role != "time" or not axis.unit_seconds or not axis.coordinates:
        return None
    steps = np.diff(np.unique(axis.coordinates[axis.time_level])) * axis.unit_seconds
    return (float(steps.min()), float(np.median(steps))) if len(steps) > 2 else None


def checksum_of(data: Dataset) -> str:
    """Return a digest of the readings of `data`, by which a model knows its own data again."""
    digest = hashlib.sha256(str(data.shape).encode())
    readings = data.values[data.readings]
    numbers = readings.astype(complex if np.iscomplexobj(readings) else float)
    for array in (
        np.packbits(data.readings),
        numbers,
        *([] if data.cells is None else [data.cells]),
    ):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def storable(labels: Iterable[Any]) -> tuple[Any, ...]:
    """Return `labels` as a model file can hold them: text, numbers, or tuples of those."""
    plain = (x.item() if isinstance(x, np.generic) else x for x in labels)
    return tuple(
        storable(x)
        if isinstance(x, tuple)
        else x
        if isinstance(x, str | int | float | None)
        else str(x)
        for x in plain
    )


def with_labels(facts: SummaryFacts, data: Dataset) -> SummaryFacts:
    """Return `facts` with the labels of the columns of `data`, and its share of gaps in each."""
    axes = data.axes
    if axes.columns is None:
        return facts._replace(labels=storable([axes.name]) if len(facts.columns) < 2 else ())
    if len(facts.columns) != (count := data.shape[axes.columns]):
        return facts
    # A table's grid may have cells for which it has no row.
    exist = np.ones(data.observed.shape, bool) if data.present is None else data.present | data.gaps
    gaps, cells = (
        np.moveaxis(x, axes.columns, 0).reshape(count, -1).sum(axis=1)
        if data.cells is None
        else np.bincount(data.cells[x, axes.columns], minlength=count)
        for x in (exist & ~data.observed, exist)
    )
    shares = (gaps / np.maximum(cells, 1)).tolist()
    columns = (x._replace(missing=share) for x, share in zip(facts.columns, shares, strict=True))
    return facts._replace(columns=tuple(columns), labels=storable(axes.headings))
