"""What a direct fill hands over."""

from typing import Any, NamedTuple

from ..._terms.protocol import Term
from ..._types import Floats, Ints


class Outcome(NamedTuple):
    """The `fill` that was used, its `terms`, and its `estimates` of the entries `held_out`.

    `gaps` and `grades` are as `Calibration` takes them.
    """

    fill: Any
    terms: tuple[Term, ...]
    held_out: Ints
    estimates: Floats
    gaps: Ints
    grades: Any = None
    status: str = "converged"
