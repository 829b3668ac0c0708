"""The choices behind a model of several terms, in the form that `Model.settings` hands back."""

import base64
import copy
import dataclasses
import json
import math
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._data.axes import Axes
from .._members.cores import LinkedCores
from .._members.library import LIBRARY
from .._members.member import Fit, Member
from .._members.ring.member import RingTerm
from .._model.scale import Warp
from .._task.request import Context
from .._types import Bools, Shape
from .bench import Entrant
from .weights import Weights


class Recipe(NamedTuple):
    """The `entrants` with their `weights`, as so many `folds` chose them for `order` axes.

    `warp` is that of the model itself.
    """

    order: int
    folds: int
    warp: Warp
    entrants: list[Entrant]
    weights: Weights

    @property
    def ring(self) -> Entrant | None:
        """The entrant that is the ring term, if it has a weight."""
        return next((own for own in self.entrants if isinstance(own.member, RingTerm)), None)

    def settled(self, fits: Mapping[Entrant, Fit]) -> "Recipe":
        """Return the recipe with the settings that its members chose in these `fits`."""
        chosen = ((own, fits[own].settled if own in fits else None) for own in self.entrants)
        return self._replace(
            entrants=[own._replace(member=new or own.member) for own, new in chosen]
        )

    def in_words(self) -> str:
        """Name the members that have a weight, the heaviest first."""
        shares: dict[str, float] = {}
        for (member, warp, edges), share in zip(self.entrants, self.weights.common, strict=True):
            words = member.name + " over slice effects" * bool(getattr(member, "levels", False))
            words += (
                _WARPS[warp * (not isinstance(member, LinkedCores))]
                + " sharpened along edges" * edges
            )
            shares[words] = shares.get(words, 0.0) + share
        ranked = sorted(shares, key=lambda words: -shares[words])
        text = ", ".join(words + f" ({shares[words]:.0%})" * (len(ranked) > 1) for words in ranked)
        ways = ", ".join(_STRATA[name] for name in self.weights.factors)
        return text + f"; the shares vary with the gap ({ways})" * bool(ways)


_WARPS = ("", " on square roots", " on logarithms")
_STRATA = {"depth": "depth", "fibres": "empty fibres", "channel": "channel"}


def as_settings(recipe: Recipe, grid: bool) -> dict[str, Any]:
    """Return `recipe`, and whether it was chosen on a dense `grid`, as JSON holds them."""
    fills, ring = [], {"ring": 0.0, "levels": False, "resized": False, "ring_factors": {}}
    for k, (member, warp, edges) in enumerate(recipe.entrants):
        weight = float(recipe.weights.common[k])
        factors = {name: own[:, k].tolist() for name, own in recipe.weights.factors.items()}
        if isinstance(member, RingTerm):
            ring = {"ring": weight, **vars(member), "ring_factors": factors}
        else:
            fill = {"kind": type(member).__name__.lower(), "weight": weight, **vars(member)}
            fills.append(fill | {"root": warp, "edges": edges, "factors": factors})
    whole = {"order": recipe.order, "folds": recipe.folds, "root": recipe.warp, "grid": grid}
    edges = any(own.edges for own in recipe.entrants)
    return json.loads(json.dumps(whole | ring | {"fills": fills, "edges": edges}))


def with_context(settings: dict[str, Any], context: Context, shape: Shape) -> dict[str, Any]:
    """Return `settings` with the `context` of an array of `shape`."""
    (axes, where), keys = context[:2], context.axes.coordinates
    axis = None if axes.time is None else axes.each[axes.time]
    time = axis and [axes.time, axis.time_level, axis.unit_seconds]
    named = {"columns": axes.columns, "time": time, "circle": axes.circle}
    settings = {name: own for name, own in settings.items() if name not in named}
    return copy.deepcopy(settings) | {
        **{name: own for name, own in named.items() if own is not None},
        "shape": list(shape),
        "keys": keys and [[level.tolist() for level in levels] for levels in keys],
        "where": None if where is None else _text(where),
    }


def is_ring_alone(settings: dict[str, Any]) -> bool:
    """Say whether `settings` are those of the paper's model."""
    return not any(settings[name] for name in ("grid", "fills", "levels", "resized", "root"))


def is_warped(settings: dict[str, Any] | None) -> bool:
    """Say whether any member of `settings` is on square roots or logarithms."""
    return settings is not None and any(own.get("root") for own in (settings, *settings["fills"]))


def is_version_2(settings: dict[str, Any]) -> bool:
    """Say whether `settings` have roots and edges for the whole blend, and roots of zero."""
    return "ring_factors" not in settings


def from_settings(settings: dict[str, Any], shape: Shape) -> tuple[Recipe, Context]:
    """Return what `settings` were made from. The context holds only for the same `shape`."""
    try:
        return _recipe(settings), _context(settings, shape)
    except (LookupError, TypeError, ValueError, AttributeError, zlib.error) as error:
        raise ValueError(
            f"terms must be 'auto', None or a model's settings['terms']; this is not ({error!r})"
        ) from None


def _recipe(settings: dict[str, Any]) -> Recipe:
    warp, edges = Warp(settings["root"]), bool(settings["edges"]) and is_version_2(settings)
    rows = []
    for fill in settings["fills"]:
        member = _member(fill)
        scale = fill.get("root", warp and not member.simple)
        entrant = Entrant(member, Warp(scale), bool(fill.get("edges", edges)))
        rows.append((entrant, float(fill["weight"]), fill.get("factors", {})))
    ring = RingTerm(
        bool(settings["levels"]), *(bool(settings.get(x)) for x in ("resized", "squashed"))
    )
    rows.append(
        (Entrant(ring, warp, edges), float(settings["ring"]), settings.get("ring_factors", {}))
    )
    entrants, common, factors = zip(*(row for row in rows if row[1]), strict=True)
    tables = {name: np.array([own[name] for own in factors], float).T for name in factors[0]}
    if min(common) < 0 or not math.isclose(sum(common), 1) or settings["folds"] < 0:
        raise ValueError("its weights are not shares of 1")
    if not all(
        name in _STRATA and own.size and 0 < own.min() <= own.max() < math.inf
        for name, own in tables.items()
    ):
        raise ValueError("its factors are not positive")
    weights = Weights(np.array(common), tables)
    return Recipe(int(settings["order"]), int(settings["folds"]), warp, list(entrants), weights)


def _member(fill: dict[str, Any]) -> Member:
    kind: Any = {own.__name__.lower(): own for own in LIBRARY}[fill["kind"]]
    fields = (fill[field.name] for field in dataclasses.fields(kind))
    return kind(*(tuple(own) if isinstance(own, list) else own for own in fields))


def _context(settings: dict[str, Any], shape: Shape) -> Context:
    keys, where = settings["keys"], settings["where"]
    whole = bool(settings.get("grid", settings["fills"] or settings["edges"]))
    if tuple(settings["shape"]) != shape:
        return Context(whole=whole)
    axes = zip(keys, shape, strict=True) if keys else ()
    keys = [[np.array(level, float).reshape(size) for level in levels] for levels, size in axes]
    time, columns, circle = (settings.get(name) for name in ("time", "columns", "circle"))
    named = (time and time[0], columns, circle)
    if any(axis is not None and axis not in range(len(shape)) for axis in named):
        raise ValueError("it names an axis that the data lacks")
    found = Axes.at(keys).with_columns(columns, len(shape))
    if time:
        found = found.changed(
            time[0], len(shape), role="time", time_level=time[1], unit_seconds=time[2]
        )
    if circle is not None:
        found = found.changed(circle, len(shape), role="space", circular=True)
    return Context(
        found,
        where and _mask(where, shape),
        whole,
        mixed=False if settings.get("one_unit") else None,
    )


def _text(mask: Bools) -> str:
    return base64.b64encode(zlib.compress(np.packbits(mask).tobytes())).decode()


def _mask(text: str, shape: Shape) -> Bools:
    bits = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    return np.unpackbits(bits)[: math.prod(shape)].reshape(shape).astype(bool)
