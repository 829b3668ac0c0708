"""The columns of a pandas, polars or Arrow frame of labels."""

import re
from datetime import date
from typing import Any

import numpy as np

from .._types import Ints


def is_frame(value: Any) -> bool:
    """Say whether `value` is a frame that is in memory."""
    return len(getattr(value, "shape", ())) == 2 and hasattr(value, "columns")


def named_columns(frame: Any, name: str) -> dict[str, Any]:
    """Return the columns of `frame`, which errors call `name`. Each can be indexed by a mask."""
    if hasattr(frame, "iloc"):
        pairs = [(str(own), frame.iloc[:, k].array) for k, own in enumerate(frame.columns)]
    else:
        import narwhals.stable.v1 as nw

        opened = nw.from_native(frame, eager_only=True)
        pairs = [(own, opened[own].to_numpy()) for own in opened.columns]
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError(f"{name} has two columns of one name: {[own for own, _ in pairs]}")
    return found


def factorised(column: Any) -> tuple[list[Any], Ints]:
    """Return the distinct values of `column`, and each row's place among them. A blank is None."""
    if hasattr(column, "factorize"):
        codes, distinct = column.factorize()
        return [*distinct.tolist(), *[None] * bool((codes < 0).any())], codes
    if column.dtype != object:
        distinct, codes = np.unique(column, return_inverse=True)
        values = (distinct.astype("M8[us]") if distinct.dtype.kind == "M" else distinct).tolist()
    else:
        places = {own: k for k, own in enumerate(dict.fromkeys(column))}
        values, codes = [*places], np.fromiter(map(places.get, column), np.int64, len(column))
    return [own if own == own else None for own in values], codes


def spelling(label: Any) -> str:
    """Return `label` as a saved model holds it. 7.0 is 7."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return label.isoformat() if isinstance(label, date) else str(label)


def natural(label: str) -> Any:
    """Sort s2 before s10."""
    parts = re.split(r"([0-9]{1,30})", label)
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], label
