"""The options of `solve`, checked once."""

import copy
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._base.checks import check_shape
from .._data.kinds.library import KINDS, ByPosition
from .._data.scale import Bounds
from .._model.tensor import CompletedTensor, parts_of
from .._ring.report import METHODS
from .._ring.smoothing import Smoothing
from .._task.request import AUTO, IGNORE, OUTLIER_MODES, TRUST, Request
from .._types import Shape
from .growth import for_other_data, grown, has_parameters

DEFAULT = "default"
"""Stands for an option whose default depends on the others."""


class _ByDefault(str):
    """A value of `outliers` that the caller did not give, so that a warm start may change it."""


@dataclass
class Options(Request):
    """A `Request` that validates itself."""

    kinds: Any = DEFAULT
    outliers: str = DEFAULT

    def __post_init__(self) -> None:
        _check_choice("method", self.method, METHODS)
        _check_choice("unfoldings", self.unfoldings, ("ring", "scaled"))
        _check_choice("duplicates", self.duplicates, ("error", "mean", "last"))
        self.beta = _real("beta", self.beta)
        self.tol = _real("tol", self.tol, zero=True)
        self.max_time = None if self.max_time == math.inf else _real("max_time", self.max_time)
        self.d = _integer("d", self.d, 1)
        self.max_rank = _integer("max_rank", self.max_rank, 1)
        self.max_iter = _integer("max_iter", self.max_iter, 1)
        self.seed = _integer("seed", self.seed, 0)
        self.progress = _flag("progress", self.progress)
        usual_center = self.beta is None
        if isinstance(self.terms, dict):  # A model's settings carry its centring.
            usual_center = bool(self.terms.get("center", True))
            if isinstance(self.outliers, str) and self.outliers == DEFAULT:
                self.outliers = self.terms.get("outliers", DEFAULT)
            self.terms = {key: x for key, x in self.terms.items() if key != "outliers"}
            if "center" in self.terms and self.terms.keys() <= {"center", "resized"}:
                self.terms, self.resized = None, bool(self.terms.get("resized"))
        self.center = usual_center if self.center is None else _flag("center", self.center)
        if not _is_auto_or_none("reshape", self.reshape):
            self.reshape = check_shape(self.reshape, "reshape")
        if not _is_auto_or_none("smooth", self.smooth):
            self.smooth = _smoothing(self.smooth)
        if not (self.terms is None or isinstance(self.terms, dict) or _is_auto(self.terms)):
            raise ValueError(
                f"terms must be 'auto', None or a model's settings['terms'], got {self.terms!r:.80}"
            )
        if isinstance(self.outliers, str) and self.outliers == DEFAULT:
            self.outliers = _ByDefault(TRUST if self.terms is None else IGNORE)
        _check_choice("outliers", self.outliers, OUTLIER_MODES)
        self.bounds = _by_column("bounds", self.bounds, _bounds)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, got {type(self.callback).__name__}")
        if self.warm_start is not None and not isinstance(self.warm_start, CompletedTensor):
            raise TypeError(f"warm_start must be a Model, got {type(self.warm_start).__name__}")
        if isinstance(self.kinds, str) and self.kinds == DEFAULT:
            usual = AUTO if _is_auto(self.terms) else None
            self.kinds = self.warm_start.settings["kinds"] if self.warm_start else usual
        if self.kinds is not None:
            self.kinds = _by_column("kinds", self.kinds, _kind)

    def inherit(self, shape: Shape) -> None:
        """Take the settings that were left open from `warm_start`, and check the others."""
        model = self.warm_start
        if model is None:
            return
        if has_parameters(model) and self.beta is None and self.terms == AUTO:
            # The ring term starts afresh: a window of the same shape may hold other times.
            self.learned = parts_of(model).learned
            self.terms, smooth = for_other_data(parts_of(model))
            self.warm_start, self.smooth = None, smooth if self.smooth == AUTO else self.smooth
            self.reshape = None if self.reshape == AUTO else self.reshape
            return
        if model.shape != shape:
            model = self.warm_start = grown(model, shape)
        settings = model.settings
        del settings["terms"], settings["bounds"], settings["kinds"]
        if self.beta is None and self.terms == AUTO and model.status != "interrupted":
            self.terms, _, _, self.resized, outliers = copy.deepcopy(parts_of(model).choices)
            if isinstance(self.outliers, _ByDefault):
                self.outliers = outliers or (TRUST if self.terms is None else IGNORE)
        for name, fitted in settings.items():
            given = getattr(self, name)
            if (
                given not in (None, AUTO)
                and given != fitted
                and (name != "smooth" or any(given) or fitted)
            ):
                raise ValueError(
                    f"warm_start was fitted with {name}={fitted!r}, but {name} is {given!r}; "
                    "pass **warm_start.settings"
                )
            setattr(self, name, fitted)


def check_names(options: dict[str, Any], caller: str) -> None:
    """Raise as Python does if the function `caller` got an option that does not exist."""
    if unknown := sorted(
        options.keys() - ({field.name for field in fields(Options)} - {"resized", "learned"})
    ):
        raise TypeError(f"{caller}() got an unexpected keyword argument {unknown[0]!r}")


def _check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def _real(name: str, value: Any, zero: bool = False) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number or None, got {value!r}")
    if not (0 < float(value) < math.inf or (zero and value == 0)):
        raise ValueError(
            f"{name} must be finite and {'0 or more' if zero else 'positive'}, got {value}"
        )
    return float(value)


def _integer(name: str, value: Any, least: int) -> int | None:
    if value is None:
        return None
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise TypeError(f"{name} must be an integer or None, got {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def _flag(name: str, value: Any) -> bool | None:
    if value is not None and not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True, False or None, got {value!r}")
    return None if value is None else bool(value)


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == AUTO


def _by_column(name: str, option: Any, check: Callable[[str, Any], Any]) -> Any:
    if not isinstance(option, Mapping):
        return check(name, option)
    checked = {key: check(f"{name}[{key!r}]", setting) for key, setting in option.items()}
    return ByPosition(checked) if isinstance(option, ByPosition) else checked


def _kind(name: str, kind: Any) -> str:
    _check_choice(name, "real" if kind is None else kind, (AUTO, *sorted(KINDS)))
    return kind or "real"


def _bounds(name: str, bounds: Any) -> Bounds | str | None:
    if bounds is None or _is_auto(bounds):
        return bounds
    try:
        low, high = [bounds] if isinstance(bounds, str) else list(bounds)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be 'auto', None or (low, high), got {bounds!r:.80}") from None
    for limit in (low, high):
        if limit is not None and (not isinstance(limit, numbers.Real) or math.isnan(limit)):
            raise TypeError(f"{name} must hold numbers or None, got {bounds!r:.80}")
    low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
    if low > high or low == math.inf or high == -math.inf:
        raise ValueError(f"{name} must be (low, high) with values between them, got {bounds!r}")
    return None if low == -math.inf else low, None if high == math.inf else high


def _is_auto_or_none(name: str, value: Any) -> bool:
    if isinstance(value, str) and value != AUTO:
        raise ValueError(f"{name} must be 'auto', None or a sequence of numbers, got {value!r}")
    return value is None or isinstance(value, str)


def _smoothing(smooth: Any) -> Smoothing:
    if isinstance(smooth, Smoothing):
        return smooth
    try:
        return Smoothing(smooth)
    except (TypeError, ValueError):
        raise TypeError(
            f"smooth must be 'auto', None or one length per axis, got {smooth!r}"
        ) from None
