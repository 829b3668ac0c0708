"""Read a draft of arrays back, and compare it with what was to be written."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import values_and_known
from .._base.atomic import Check, expect
from .._base.warn import warn
from .._data.hints import Hints
from .contents import Contents, Filled

Reader = Callable[[Path, Hints], list[Contents]]


def arrays(read: Reader, path: Path, written: Mapping[Any, Filled], lossy: str = "") -> Check:
    """Return the check that the draft at `path` holds each of `written`, as that variable.

    A difference is an error, unless the writer has said why the format is `lossy`.
    """

    def check() -> None:
        for name, filled in written.items():
            (back,) = read(path, Hints(variable=name))
            _compare(back, filled, name or "the array", lossy)

    return check


def _compare(back: Contents, filled: Filled, name: str, lossy: str) -> None:
    values, known = values_and_known(back.dense("error"))
    expect(values.squeeze().shape == filled.array.squeeze().shape, f"the shape of {name}")
    values, known = values.reshape(filled.array.shape), known.reshape(filled.array.shape)
    wrong = ~filled.left & ~(known & (values == filled.array))
    expect(lossy or not wrong.any(), name)
    if (moved := wrong & ~filled.changed).any():
        most = np.abs(values[moved].astype(float) - filled.array[moved]).max()
        cause = f"{lossy}, which moves them by up to {most:.3g}"
        report_loss(f"{moved.sum():,} observed values of {name}", cause, filled.may_be_lossy)


def report_loss(what: str, cause: str, allowed: bool) -> None:
    """Warn that `what` changed, if that is `allowed`; else raise."""
    if not allowed:
        raise ValueError(f"{what} would change, since {cause}; use another format, or pass --lossy")
    warn(f"{what} changed, since {cause}")
