"""Fill in the missing cells of N-dimensional arrays, by the latent tensor-ring nuclear norm."""

from importlib import import_module as _import_module
from typing import Any as _Any

from . import baselines, datasets, metrics, plots
from ._api.complete import complete
from ._api.model import Model, load
from ._api.notices import ConvergenceWarning, Interrupted
from ._api.solve import solve
from ._io.reading import read
from ._ring.smoothing import Smoothing

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Interrupted",
    "Model",
    "Smoothing",
    "baselines",
    "complete",
    "datasets",
    "load",
    "metrics",
    "plots",
    "read",
    "solve",
]

# Pickles and tracebacks name these by their public path, which will not move.
for _public in (ConvergenceWarning, Interrupted, Model, Smoothing):
    _public.__module__ = __name__


def __getattr__(name: str) -> _Any:
    # These take long to import, or need an extra. So they load on first use, and not by a star.
    if name == "Imputer":
        from ._api.imputer import Imputer

        return Imputer
    if name == "distributed":
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
