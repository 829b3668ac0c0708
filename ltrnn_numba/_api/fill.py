"""Fill other data with a model: match its axes to the model's, and apply what was learned."""

import time
from typing import Any

import numpy as np

from .._data.axes import Axis
from .._data.dataset import Dataset
from .._data.frames import library_of
from .._data.hints import Hints
from .._data.template import Template, check_labels
from .._model.codings import Lookup
from .._model.parameters import Parameters
from .._model.parts import Parts
from .._model.tensor import CompletedTensor, parts_of
from .._ring.entries import Entries
from .._selection.application import applied
from .._task.request import Context
from .._types import Ints, Shape
from .containers import Array, is_dataset
from .description import labels_of, time_step
from .frames import Frame
from .growth import for_other_data
from .job import Job, Result
from .long_gaps import limits_of
from .options import Options
from .running import fit_entries, running

# Steps of time that differ by more than this factor are not the same.
_SAME_STEP = 1.5


def fill(model: CompletedTensor, data: Any, observed: Any, where: Any, max_gap: Any) -> Any:
    """Do what `Model.fill` describes."""
    container, job = job_for(model, data, observed, where, max_gap)
    return container.refill(None if job is None else filled_by(model, job))


def job_for(
    model: CompletedTensor, data: Any, observed: Any, where: Any, max_gap: Any
) -> tuple[Array | Frame, Job | None]:
    """Read `data` as the model's own data was read. A frame with no cell gives no job."""
    if is_dataset(data):
        raise TypeError("data is a Dataset, and a model is of one variable; pass that variable")
    container = Array(data) if library_of(data) is None else Frame(data)
    hints = hints_for(model, Hints(frame=True), isinstance(container, Frame))
    options = options_for_filling(model)
    return container, container.job(observed, where, hints, options, limits_of(max_gap))


def hints_for(model: CompletedTensor, hints: Hints, table: bool) -> Hints:
    """Return `hints` completed by how the model's own data was read. The data may be a `table`."""
    source = (parts_of(model).learned or {}).get("data", {})
    if hints.missing is None:
        hints = hints._replace(missing=source.get("missing"))
    if not table or not source.get("template"):
        return hints._replace(
            keys=() if table and source else hints.keys, ranges=source.get("ranges")
        )
    step = source["step"] if hints.step is None else hints.step
    return hints._replace(template=Template(*source["template"]), step=step)


def options_for_filling(model: CompletedTensor) -> Options:
    """Return the options with which the methods of `model` are fitted to other data."""
    parts = parts_of(model)
    terms, smooth = for_other_data(parts)
    settings: dict[str, Any] = {
        "bounds": parts.choices.bounds,
        "kinds": parts.choices.kinds,
        "center": model.center,
    }
    return Options(terms=terms, smooth=smooth, unfoldings=model.unfoldings, learned={}, **settings)


def filled_by(model: CompletedTensor, job: Job, described: bool = False) -> Result:
    """Fill the gaps of `job`. The resulting model has intervals only if it is `described`."""
    parts, data = parts_of(model), job.data
    learned = parts.learned or {}
    if np.iscomplexobj(data.values) != parts.is_complex:
        kinds = ("real", "complex") if parts.is_complex else ("complex", "real")
        raise TypeError("data is {}, and the model's values are {}".format(*kinds))
    if "data" not in learned:
        _check_unnamed(parts, job)
    places, new_axes = _matched(learned, data) if "data" in learned else ({}, None)
    if not job.gaps.any() and not described:
        return job.finish(None)
    entries, context = job.entries(), Context(data.axes, job.where, data.cells is None, described)
    outcome = None
    if "fits" in learned and new_axes is not None and data.cells is None:
        with running(data.shape, job.options):
            outcome = _applied_in_order(parts, entries, places, new_axes, job.options, context)
    if outcome is None:
        if not len(entries):
            raise ValueError("data has no observed cell, and this model has to learn from it")
        outcome = fit_entries([entries], job.options, time.perf_counter(), context).parts
    if outcome.report.status == "interrupted":
        raise KeyboardInterrupt
    rules = {"constraints": learned["constraints"]} if "constraints" in learned else None
    return job.finish(outcome._replace(learned=rules))


def _applied_in_order(
    parts: Parts,
    entries: Entries,
    places: dict[int, Ints],
    new_axes: Shape,
    options: Options,
    context: Context,
) -> Parts | None:
    """Apply `parts` to `entries`, whose slices lie at these `places` on some of its axes."""
    if not places:
        return applied(parts, entries, new_axes, options, context)
    assert parts.learned is not None
    old, idx, axes = parts.learned["data"]["shape"], entries.idx.copy(), context.axes
    shape = tuple(old[k] if k in places else size for k, size in enumerate(entries.shape))
    for axis, slices in places.items():
        idx[:, axis] = slices[idx[:, axis]]
        axes = axes.changed(axis, len(shape), labels=None, coordinates=())
    order = np.lexsort(idx.T[::-1])
    moved = entries.derived(shape, idx[order], entries.target[order], order)
    outcome = applied(parts, moved, new_axes, options, context._replace(axes=axes, where=None))
    cells = np.ix_(*(places.get(k, np.arange(size)) for k, size in enumerate(entries.shape)))
    return outcome and outcome.through(Lookup.of(np.ravel_multi_index(cells, shape), np.nan, shape))


def _matched(learned: Parameters, data: Dataset) -> tuple[dict[int, Ints], Shape | None]:
    """Return where any reordered slices lie in the model, and the axes whose slices are new.

    The latter is None if a table's keys now give another number of axes.
    """
    source, places, new = learned["data"], {}, []
    if len(source["shape"]) != len(data.shape):
        if source["template"] and data.template:
            return {}, None
        raise _other_shape(source["shape"], data.shape)
    each = data.axes.each or [Axis()] * len(data.shape)
    names = [axis.name and str(axis.name) for axis in each]
    old_names = [x["name"] for x in source["axes"]]
    if names != old_names and None not in names and sorted(names) == sorted(map(str, old_names)):
        raise ValueError(f"the data has the axes {names}; transpose it to the model's, {old_names}")
    for k, (axis, old) in enumerate(zip(each, source["axes"], strict=True)):
        labels, fixed = labels_of(axis), old["role"] in ("variable", "station")
        _check_step(axis, old["step"])
        if labels is not None and old["labels"] is not None and labels != old["labels"]:
            slices = {label: k for k, label in enumerate(old["labels"])}
            unknown = [label for label in labels if label not in slices]
            absent = [*(slices.keys() - {*labels})] if old["role"] == "variable" else []
            if fixed:
                check_labels(f"labels of {axis.name}", sorted(absent), unknown)
            if unknown:
                new.append(k)
            else:
                places[k] = np.array([slices[label] for label in labels])
        elif data.shape[k] != source["shape"][k] and fixed:
            raise _other_shape(source["shape"], data.shape)
        elif data.shape[k] != source["shape"][k] or old["role"] == "time" or old["rows"]:
            new.append(k)
    return places, _new_axes(learned, data.shape, new)


def _new_axes(learned: Parameters, shape: Shape, new: list[int]) -> Shape:
    """Check the `new` axes against the fit's. If none shows, all but the columns may be new."""
    old = learned["data"]
    unlabelled = [k for k, axis in enumerate(old["axes"]) if axis["labels"] is None]
    if "fits" in learned:
        owners, channels = learned["lattice"]["owners"], learned["channels"]
        columns = None if channels is None else owners[channels]
        resized = {k for k in unlabelled if shape[k] != old["shape"][k]}
        unordered = resized - {owners[axis] for axis in learned["ordered"]}
        unordered -= {k for k, axis in enumerate(old["axes"]) if axis["role"] == "time"}
        other_columns = len(shape) == 2 and columns == 1 and 1 in unordered
        if other_columns or (len(new) > 1 and len(unordered) > 1):
            raise _other_shape(old["shape"], shape)
        if not new and (len(shape) <= 2 or learned["mixed"] is not None):
            return tuple(axis for axis in unlabelled if axis != columns)
    return tuple(new or unlabelled)


def _other_shape(old: Any, shape: Shape) -> ValueError:
    return ValueError(
        f"the data has the shape {shape}, and the model's had {tuple(old)}; it needs the same "
        "columns or other axes, and only one axis may have new slices"
    )


def _check_step(axis: Axis, old: float | None) -> None:
    if (
        old
        and (steps := time_step(axis))
        and not steps[0] / _SAME_STEP < old < steps[1] * _SAME_STEP
    ):
        raise ValueError(
            f"the data has a step of {steps[1]:g} s in time, and the model's had {old:g} s; "
            "resample it, or fit it with complete"
        )


def _check_unnamed(parts: Parts, job: Job) -> None:
    """Check data against a model that has kept only its shape, and perhaps a file's labels."""
    shape, labels, axes = job.shown_shape, parts.origin.labels, job.data.axes
    if labels and axes.headings and len(labels.keys) == len(axes.each):
        columns, fitted_columns = [*map(str, axes.headings)], labels.keys[axes.columns or 0]
        check_labels(
            "columns",
            [x for x in fitted_columns if x not in columns],
            [x for x in columns if x not in fitted_columns],
        )
    if labels is None and (
        len(shape) != len(parts.shape) or np.not_equal(shape, parts.shape).sum() > 1
    ):
        raise _other_shape(parts.shape, shape)
    if labels is None and axes.headings and shape[-1] != parts.shape[-1]:
        raise _other_shape(parts.shape, shape)
