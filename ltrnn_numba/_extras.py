"""Import an optional dependency, or say what to install."""

import importlib
from typing import Any

_DISTRIBUTIONS = {
    "PIL": "pillow",
    "skimage": "scikit-image",
    "distributed": "dask distributed",
}


def require(module: str, extra: str) -> Any:
    """Return `module`, which the package's `extra` installs."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        top = module.partition(".")[0]
        name = _DISTRIBUTIONS.get(top, top)
        raise ImportError(
            f"this needs {name}: run 'pip install {name}', or install ltrnn_numba[{extra}]"
        ) from error
