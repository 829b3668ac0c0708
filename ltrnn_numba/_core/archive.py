"""The saved form of a model. ``docs/files.md`` describes it."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._types import Floats
from .atomic import replacing
from .bases import block
from .checks import check_shape, check_smoothing
from .fitted import Fitted
from .labels import Labels, Origin
from .layout import Layout, make_layout
from .operator import Pair
from .report import METHODS, STATUSES, PathPoint, Report, Step
from .side import Side
from .smoother import Prior
from .smoothing import Smoothing

VERSION = 1
HEADER = "ltrnn_model"


def write(path: str | os.PathLike[str], fitted: Fitted, report: Report, origin: Origin) -> None:
    """Save a model at `path`."""
    layout, smoothing = fitted.layout, fitted.prior.smoothing
    header = {
        "version": VERSION,
        "shape": layout.shape,
        "reshape": layout.reshape,
        "unfoldings": layout.kind,
        "d": layout.d,
        "offset": fitted.offset,
        "unit": fitted.unit,
        "modes": [[side.modes for side in sides] for sides in fitted.sides],
        "smooth": None,
        "report": report._asdict(),
        "labels": origin.labels and origin.labels._asdict(),
        "base": origin.base,
    }
    arrays: dict[str, Any] = {}
    if smoothing is not None:
        header["smooth"] = {
            "lengths": tuple(smoothing),
            "order": smoothing.order,
            "isotropic": smoothing.isotropic,
            "axes": sorted(smoothing.covariances),
        }
        for axis, covariance in smoothing.covariances.items():
            arrays[f"covariance_{axis}"] = covariance
            arrays[f"root_{axis}"] = fitted.prior.roots[axis]
    for k, (sides, factors) in enumerate(zip(fitted.sides, fitted.factors, strict=True)):
        rank = np.count_nonzero(factors.short.any(axis=0))
        for s in range(2):
            arrays[f"keys_{k}_{s}"] = sides[s].keys
            arrays[f"factor_{k}_{s}"] = factors[s][:, :rank]
    # The header goes first, so that the start of a file shows what it is.
    arrays = {HEADER: np.frombuffer(json.dumps(header).encode(), np.uint8)} | arrays
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **arrays)


def read(path: str | os.PathLike[str]) -> tuple[Fitted, Report, Origin]:
    """Load a model, checking everything that a kernel will rely on."""
    with open(path, "rb") as file:
        try:
            _require(zipfile.is_zipfile(file), "it is cut short, or is not an .npz file")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                _require(HEADER in arrays, "it holds arrays, but no model")
                header = json.loads(arrays[HEADER].tobytes())
                _require(
                    header["version"] == VERSION,
                    f"it has format version {header['version']}, and this release reads up to "
                    f"{VERSION}; upgrade ltrnn_numba",
                )
                return _fitted(header, arrays), _report(header["report"]), _origin(header)
        except ValueError as error:
            raise ValueError(f"cannot load {os.fspath(path)}: {error}") from error
        except (
            LookupError, TypeError, EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error
        ) as error:  # fmt: skip
            raise ValueError(f"cannot load {os.fspath(path)}: it is damaged ({error})") from error


def _require(condition: object, cause: str) -> None:
    if not condition:
        raise ValueError(cause)


def _floats(arrays: Mapping[str, Any], name: str, rows: int, cols: int | None = None) -> Floats:
    array = arrays[name]
    fits = array.ndim == 2 and len(array) == rows and cols in (None, array.shape[1])
    _require(fits and array.dtype.kind == "f", f"{name} has the wrong shape or type")
    _require(np.isfinite(array).all(), f"{name} is not finite")
    return np.asarray(array, np.float64)


def _prior(smooth: dict[str, Any] | None, arrays: Mapping[str, Any], layout: Layout) -> Prior:
    if smooth is None:
        return Prior(None)
    covariances = {axis: arrays[f"covariance_{axis}"] for axis in smooth["axes"]}
    options = {name: smooth[name] for name in ("order", "isotropic")}
    smoothing = Smoothing(smooth["lengths"], covariances=covariances, **options)
    check_smoothing(smoothing, layout)
    roots = {k: _floats(arrays, f"root_{k}", *c.shape) for k, c in covariances.items()}
    return Prior(smoothing, roots)


def _side(layout: Layout, prior: Prior, modes: list[int], keys: Any) -> Side:
    _require(keys.ndim == 1 and keys.size and keys.dtype.kind == "i", "its keys are not integers")
    side = Side(layout, prior, tuple(map(int, modes)), keys.astype(np.int64))
    in_range = keys[0] >= 0 and keys[-1] < layout.size(side.modes)
    _require(in_range and (keys[1:] > keys[:-1]).all(), "its keys are out of range or order")
    strides = layout.strides(side.modes)
    for m in side.smooth_modes:
        digits = side.keys // strides[m] % layout.modes[m].size
        _require(not digits.any(), "its keys do not fit its smoothing")
    return side


def _fitted(header: dict[str, Any], arrays: Mapping[str, Any]) -> Fitted:
    reshape = header["reshape"] and check_shape(header["reshape"], "reshape")
    layout = make_layout(check_shape(header["shape"]), reshape, header["unfoldings"], header["d"])
    prior = _prior(header["smooth"], arrays, layout)
    _require(len(header["modes"]) == len(layout.unfoldings), "its components do not fit its shape")
    sides, factors = [], []
    for k, (modes, unfolding) in enumerate(zip(header["modes"], layout.unfoldings, strict=True)):
        same = sorted(map(tuple, modes)) == sorted(unfolding[:2])
        _require(same, "its components do not fit its shape")
        tall, short = (_side(layout, prior, modes[s], arrays[f"keys_{k}_{s}"]) for s in range(2))
        left = _floats(arrays, f"factor_{k}_0", tall.size)
        right = _floats(arrays, f"factor_{k}_1", short.size, left.shape[1])
        sides.append((tall, short))
        factors.append(Pair(block(left), block(right)))
    offset, unit = float(header["offset"]), float(header["unit"])
    _require(math.isfinite(offset) and 0 < unit < math.inf, "its offset or unit is not finite")
    return Fitted(layout, prior, sides, factors, offset, unit)


def _origin(header: dict[str, Any]) -> Origin:
    _require(header["base"] in (None, 0, 1), "its index base is not 0 or 1")
    if header["labels"] is None:
        return Origin(None, header["base"])
    headings, keys = header["labels"]["headings"], header["labels"]["keys"]
    fits = [*map(len, keys)] == header["shape"] and (not headings or len(headings) == len(keys) + 1)
    _require(fits, "its labels do not fit its shape")
    labels = Labels(headings and tuple(map(str, headings)), tuple(tuple(map(str, k)) for k in keys))
    return Origin(labels, header["base"])


def _report(fields: dict[str, Any]) -> Report:
    report = Report(**fields)
    _require(report.status in STATUSES and report.method in METHODS, "its status is unknown")
    return report._replace(
        beta=float(report.beta),
        objective=float(report.objective),
        gap=float(report.gap),
        history=tuple(Step(*step) for step in report.history),
        path=tuple(PathPoint(*point) for point in report.path),
    )
