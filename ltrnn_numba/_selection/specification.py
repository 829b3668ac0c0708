"""The specification of an ensemble, and its form in `Model.settings`."""

import base64
import copy
import json
import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from .._data.axes import Axes
from .._data.scale import Transform
from .._estimators.ring.estimator import RingTerm
from .._task.request import Context
from .._types import Bools, Shape
from .candidate import Candidate
from .evaluation import Evaluations
from .weights import Weights

NO_CONTEXT: dict[str, Any] = {"shape": [], "keys": None, "where": None}
"""With these, settings say nothing of the slices, and so apply to other data."""
_STRATA = {"depth": "depth", "fibres": "empty fibres", "channel": "channel"}


class Specification(NamedTuple):
    """The `candidates` and `weights` that this many `folds` chose, for `order` axes.

    `transform` is that of the model's own scale.
    """

    order: int
    folds: int
    transform: Transform
    candidates: list[Candidate]
    weights: Weights

    @classmethod
    def of_one(cls, order: int, folds: int, candidate: Candidate) -> "Specification":
        """Return that of one `candidate` alone."""
        return cls(order, folds, candidate.transform, [candidate], Weights(np.ones(1), {}))

    @property
    def ring(self) -> Candidate | None:
        """The candidate that is the ring term, if it has a weight."""
        return next((x for x in self.candidates if isinstance(x.estimator, RingTerm)), None)

    def as_fitted(self, evaluations: Evaluations) -> "Specification":
        """Return it with the settings that its estimators chose for themselves."""
        fitted = [x._replace(estimator=evaluations[x].fitted.estimator) for x in self.candidates]
        return self._replace(candidates=fitted)

    def in_words(self) -> str:
        """Name the methods that have a weight, the heaviest first."""
        shares: dict[str, float] = {}
        for candidate, share in zip(self.candidates, self.weights.common, strict=True):
            shares[candidate.description] = shares.get(candidate.description, 0.0) + share
        ranked = sorted(shares, key=lambda words: -shares[words])
        text = ", ".join(words + f" ({shares[words]:.0%})" * (len(ranked) > 1) for words in ranked)
        ways = ", ".join(_STRATA[name] for name in self.weights.factors)
        return text + f"; the weights vary with the gap ({ways})" * bool(ways)

    def settings(self, grid: bool) -> dict[str, Any]:
        """Return it, and whether it was chosen on a dense `grid`, as JSON holds them."""
        common, factors = self.weights
        estimators = [
            candidate.stored()
            | {
                "weight": float(common[k]),
                "factors": {x: factors[x][:, k].tolist() for x in factors},
            }
            for k, candidate in enumerate(self.candidates)
        ]
        fields = {
            "order": self.order,
            "folds": self.folds,
            "transform": self.transform,
            "grid": grid,
        }
        return json.loads(json.dumps(fields | {"estimators": estimators}))


def with_context(settings: dict[str, Any], context: Context, shape: Shape) -> dict[str, Any]:
    """Return `settings` with the `context` of an array of `shape`."""
    (axes, where), keys = context[:2], context.axes.coordinates
    axis = None if axes.time is None else axes.each[axes.time]
    time = axis and [axes.time, axis.time_level, axis.unit_seconds]
    named = {"columns": axes.columns, "time": time, "circle": axes.circle}
    settings = {name: setting for name, setting in settings.items() if name not in named}
    return copy.deepcopy(settings) | {
        **{name: setting for name, setting in named.items() if setting is not None},
        "shape": list(shape),
        "keys": keys and [[level.tolist() for level in levels] for levels in keys],
        "where": None if where is None else _text(where),
    }


def is_ring_alone(settings: dict[str, Any]) -> bool:
    """Return whether `settings` are those of the paper's model."""
    plain = Candidate(RingTerm(False, False, False))
    return not settings["grid"] and _specification(settings).candidates == [plain]


def is_transformed(settings: dict[str, Any] | None) -> bool:
    """Return whether any estimator of `settings` is on square roots or logarithms."""
    return settings is not None and any(x["transform"] for x in settings["estimators"])


def from_settings(settings: dict[str, Any], shape: Shape) -> tuple[Specification, Context]:
    """Return what `settings` were made from. The context holds only for the same `shape`."""
    try:
        return _specification(settings), _context(settings, shape)
    except (LookupError, TypeError, ValueError, AttributeError, zlib.error) as error:
        raise ValueError(
            f"terms must be 'auto', None or a model's settings['terms']; this is not ({error!r})"
        ) from None


def _specification(settings: dict[str, Any]) -> Specification:
    estimators = settings["estimators"]
    common = np.array([x["weight"] for x in estimators], float)
    factors = {
        name: np.array([x["factors"][name] for x in estimators], float).T
        for name in estimators[0]["factors"]
    }
    if common.min() <= 0 or not math.isclose(common.sum(), 1) or settings["folds"] < 0:
        raise ValueError("its weights are not shares of 1")
    for name, table in factors.items():
        if not (name in _STRATA and table.size and 0 < table.min() <= table.max() < math.inf):
            raise ValueError("its factors are not positive")
    order, folds, transform = (int(settings[name]) for name in ("order", "folds", "transform"))
    candidates = [*map(Candidate.restored, estimators)]
    return Specification(order, folds, Transform(transform), candidates, Weights(common, factors))


def _context(settings: dict[str, Any], shape: Shape) -> Context:
    keys, where = settings["keys"], settings["where"]
    whole = bool(settings["grid"])
    if tuple(settings["shape"]) != shape:
        return Context(whole=whole)
    axes = zip(keys, shape, strict=True) if keys else ()
    keys = [[np.array(level, float).reshape(size) for level in levels] for levels, size in axes]
    time, columns, circle = (settings.get(name) for name in ("time", "columns", "circle"))
    named = (time and time[0], columns, circle)
    if any(axis is not None and axis not in range(len(shape)) for axis in named):
        raise ValueError("it names an axis that the data lacks")
    described = Axes.at(keys).with_columns(columns, len(shape))
    if time:
        described = described.changed(
            time[0], len(shape), role="time", time_level=time[1], unit_seconds=time[2]
        )
    if circle is not None:
        described = described.changed(circle, len(shape), role="space", circular=True)
    return Context(
        described,
        where and _mask(where, shape),
        whole,
        mixed=False if settings.get("one_unit") else None,
    )


def _text(mask: Bools) -> str:
    return base64.b64encode(zlib.compress(np.packbits(mask).tobytes())).decode()


def _mask(text: str, shape: Shape) -> Bools:
    bits = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    return np.unpackbits(bits)[: math.prod(shape)].reshape(shape).astype(bool)
