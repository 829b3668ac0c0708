"""Fill each gridded variable of an xarray Dataset."""

from collections.abc import Callable, Iterator
from typing import Any

from .._base.variables import gridded
from .._base.warn import warn
from .._model.model import Model
from .containers import is_dataset, unpack

Complete = Callable[[Any, Any, Any], tuple[Any, Model | None]]


def complete_dataset(
    dataset: Any, observed: Any, where: Any, complete: Complete
) -> tuple[Any, Any]:
    """Return a copy in which `complete` has filled the variables with gaps, and their models."""
    filled, models = dataset.copy(deep=True), {}
    for name, seen, wanted in variables_to_fill(dataset, observed, where):
        known = unpack(dataset[name], seen)[1]
        if known.all():
            continue
        if not known.any():
            warn(f"the variable {name!r} has no observed cell, and is left as it is")
            continue
        try:
            own, models[name] = complete(dataset[name], seen, wanted)
        except ValueError as error:
            raise ValueError(f"in the variable {name!r}: {error}") from None
        filled[name] = own.variable
    return filled, models


def variables_to_fill(dataset: Any, observed: Any, where: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Yield the name of each gridded variable, and what the two masks say of it."""
    axes = {
        name: own for name, own in dataset.indexes.items() if dataset[name].dtype.kind not in "SU"
    }
    axes = {name: own for name, own in axes.items() if own.inferred_type != "string"}
    variables = {name: own.variable for name, own in dataset.data_vars.items()}
    masks = {"observed": observed, "where": where}
    for name in gridded(variables, axes):
        seen, wanted = (_mask(own, dataset, dataset[name], key) for key, own in masks.items())
        if name not in [own for own in masks.values() if isinstance(own, str)]:
            yield name, seen, wanted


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
