"""The choices behind a model of several terms, in the form that `Model.settings` hands back."""

import base64
import dataclasses
import json
import math
import zlib
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from .._fills.curvature import Curvature
from .._fills.factors import Factors
from .._fills.field import Field
from .._fills.grid import Fill
from .._fills.series import Series
from .._fills.simple import Line, Means, Nearest
from .._fills.waves.fit import Waves
from .._types import Bools, Shape
from .lattice import Keys

_KINDS: dict[str, Any] = {
    kind.__name__.lower(): kind
    for kind in (Means, Line, Nearest, Field, Series, Factors, Waves, Curvature)
}


class Context(NamedTuple):
    """What is known besides the entries: the slices' `keys`, and `where` to fill.

    `whole` says that the caller holds the dense array, `described` that the error to expect will be
    read, and `certified` that the ring term's figures will be, even if it has no weight.
    """

    keys: Keys | None = None
    where: Bools | None = None
    whole: bool = True
    described: bool = True
    certified: bool = True


class Recipe(NamedTuple):
    """The weight of each of the `fills` and of the `ring` term, and what else is used.

    `order` counts the axes, and `folds` the folds of copied gaps. With none, entries are held out
    as for the ring term alone.
    """

    order: int
    folds: int = 0
    root: bool = False
    levels: bool = False
    fills: Mapping[Any, float] = MappingProxyType({})
    ring: float = 1.0
    edges: bool = False
    resized: bool = False


def as_settings(recipe: Recipe, context: Context, shape: Shape) -> dict[str, Any]:
    """Return `recipe`, and the `context` of an array of `shape`, as JSON holds them."""
    fills = [
        {"kind": name_of(fill), "weight": weight} | vars(fill)
        for fill, weight in recipe.fills.items()
    ]
    keys, where = context.keys, context.where
    settings = recipe._asdict() | {
        "fills": fills,
        "shape": shape,
        "keys": keys and [[level.tolist() for level in levels] for levels in keys],
        "where": None if where is None else _text(where),
    }
    return json.loads(json.dumps(settings))


def name_of(fill: Fill) -> str:
    """Return the name of the kind of `fill`."""
    return type(fill).__name__.lower()


def from_settings(settings: dict[str, Any], shape: Shape) -> tuple[Recipe, Context]:
    """Return what `as_settings` was given. The context holds only for the same `shape`."""
    try:
        fills = {_fill(**own): float(own["weight"]) for own in settings["fills"]}
        settings = {"resized": False} | settings
        recipe = Recipe(*(settings[name] for name in Recipe._fields))._replace(fills=fills)
        weights = [recipe.ring, *fills.values()]
        if min(weights) < 0 or not math.isclose(sum(weights), 1) or recipe.folds < 0:
            raise ValueError("its weights are not shares of 1")
        if tuple(settings["shape"]) != shape:
            return recipe, Context()
        keys, where = settings["keys"], settings["where"]
        return recipe, Context(
            keys
            and [
                [np.array(level, float).reshape(size) for level in levels]
                for levels, size in zip(keys, shape, strict=True)
            ],
            where and _mask(where, shape),
        )
    except (LookupError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(
            f"terms must be 'auto', None or a model's settings['terms']; this is not ({error!r})"
        ) from None


def _fill(kind: str, weight: float, **fields: Any) -> Fill:
    names = [field.name for field in dataclasses.fields(_KINDS[kind])]
    return _KINDS[kind](*(tuple(x) if isinstance(x := fields[k], list) else x for k in names))


def _text(mask: Bools) -> str:
    return base64.b64encode(zlib.compress(np.packbits(mask).tobytes())).decode()


def _mask(text: str, shape: Shape) -> Bools:
    bits = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    return np.unpackbits(bits)[: math.prod(shape)].reshape(shape).astype(bool)
