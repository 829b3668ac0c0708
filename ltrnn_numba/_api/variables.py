"""Fill each gridded variable of an xarray Dataset."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.variables import gridded, holds_classes
from .._base.warn import warn
from .._data.hints import Hints
from .._data.kinds.library import ByPosition
from .._task.request import AUTO
from .by_column import BY_NAME, unknown_name_error
from .containers import Array, axes_of, is_dataset
from .job import Job, Needs
from .joint import fill_each, naming
from .long_gaps import Limit, applying
from .options import Options


def complete_dataset(
    dataset: Any,
    observed: Any,
    where: Any,
    weights: Any,
    hints: Hints,
    options: Options,
    limits: dict[Any, Limit],
    needs: Needs,
) -> tuple[Any, Any]:
    """Return a copy in which the variables with gaps are filled, and their models."""
    jobs, others, arrays = list[Job](), list[Job](), dict[Any, Array]()
    variable_options = by_variable(options, list(dataset.data_vars))
    named = options.kinds if isinstance(options.kinds, dict) else ()
    to_fill = list(variables_to_fill(dataset, observed, where, named, options.kinds is not None))
    to_fill = [x for x in to_fill if not (isinstance(weights, str) and x[0] == weights)]
    array_limits = applying(limits, [axes_of(dataset[name]) for name, *_ in to_fill])
    for (name, seen, wanted), limit in zip(to_fill, array_limits, strict=True):
        with naming(name):
            arrays[name] = Array(dataset[name])
            precisions = weights_for(weights, dataset, name)
            job = arrays[name].job(seen, wanted, hints, variable_options[name], limit, precisions)
        if job.data.observed.any():
            (others if job.data.observed.all() and not job.may_change else jobs).append(job)
        else:
            warn(f"the variable {name!r} has no observed cell, and is left as it is")
    # Some releases of xarray cannot make a deep copy of pandas' nullable arrays.
    plain = all(isinstance(variable.dtype, np.dtype) for variable in dataset.variables.values())
    filled, models = dataset.copy(deep=plain), {}
    for job, result in zip(jobs, fill_each(jobs, others, needs, named=True), strict=True):
        name = job.data.axes.name
        filled[name], models[name] = arrays[name].refill(result).variable, result.model
    return filled, models


def by_variable(options: Options, names: list[Any]) -> dict[Any, Options]:
    """Return the options for each of the variables with these `names`."""
    given = {option: getattr(options, option) for option in BY_NAME}
    given = {
        k: setting
        for k, setting in given.items()
        if isinstance(setting, dict) and not isinstance(setting, ByPosition)
    }
    for option, by_name in given.items():
        if unknown := [key for key in by_name if key not in (*names, None)]:
            raise unknown_name_error(option, unknown[0], names)
    return {
        name: replace(
            options,
            **{
                option: setting.get(name, setting.get(None, AUTO))
                for option, setting in given.items()
            },
        )
        for name in names
    }


def variables_to_fill(
    dataset: Any, observed: Any, where: Any, named: Collection[Any] = (), classes: bool = False
) -> Iterator[tuple[Any, Any, Any]]:
    """Yield the name of each variable that is gridded or `named`, and what the masks say of it.

    With none of those, the variables that hold `classes` may be what is to be filled.
    """
    indexes = {dim: dataset[dim].to_index() for dim in dataset.dims if dim in dataset.coords}
    axes = {dim: x for dim, x in indexes.items() if x.inferred_type not in ("string", "bytes")}
    variables = {name: variable.variable for name, variable in dataset.data_vars.items()}
    masks = {"observed": observed, "where": where}
    names = [*dict.fromkeys([*gridded(variables, axes), *named])]
    for name in names or [
        k for k, variable in variables.items() if classes and holds_classes(variable.attrs)
    ]:
        seen, wanted = (_mask(mask, dataset, dataset[name], key) for key, mask in masks.items())
        if name not in [mask for mask in masks.values() if isinstance(mask, str)]:
            yield name, seen, wanted


def weights_for(weights: Any, dataset: Any, name: Any) -> Any:
    """Return what the argument `weights` says of the variable `name`."""
    if isinstance(weights, str):
        if weights not in dataset.variables:
            raise unknown_name_error("weights", weights, [*dataset.data_vars])
        return dataset[weights]
    return weights.get(name) if is_dataset(weights) else weights


def _mask(mask: Any, dataset: Any, array: Any, argument: str) -> Any:
    """Return what `mask` says of the variable `array`, or None if it is over other axes."""
    if isinstance(mask, str):
        if mask not in dataset.variables:
            names = ", ".join(map(str, dataset.data_vars))
            raise ValueError(f"{argument} names {mask!r}, which is none of {names}")
        mask = dataset[mask].fillna(0) != 0
    elif is_dataset(mask):
        mask = mask.get(array.name)
    if hasattr(mask, "dims") and not {*mask.dims} <= {*array.dims}:
        return (mask != 0).any([dim for dim in mask.dims if dim not in array.dims])
    return mask
