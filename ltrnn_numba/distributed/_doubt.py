"""Intervals for a fit on a cluster. One worker learns them from a sample of the held-out tiles."""

from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import numpy as np

from .._covariance.smoothing import smoothed_axes
from .._model.scale import Scale
from .._selection.calibration import Calibration
from .._selection.plain import Verdict, verdicts_on
from .._task.request import Request
from .._task.tiles import tile_numbers
from .._terms.ring import Ring
from ._census import Census
from ._partitions import Part, Partitions
from ._share import Preparation, merged

# A few more than calibration uses.
_SAMPLE = 50_000
_ATTEMPTS = 3


def held_out_of(part: Part, preparation: Preparation) -> Part:
    held = preparation.held_out(part[0])
    return part[0][held], part[1][held]


class Judge:
    """Is shown the best fit that has not seen the held-out entries, and keeps its `verdicts`."""

    def __init__(self, census: Census, preparation: Preparation, scale: Scale, request: Request):
        self._census, self._scale = census, scale
        self._duplicates, self._resize = request.duplicates, request.resized
        self._preparation = preparation._replace(
            share=min(preparation.share, _SAMPLE / len(census))
        )
        self.verdicts: list[Verdict] = []

    def inspect(self, client: Any, partitions: Partitions, ring: Ring) -> None:
        """Have a worker judge `ring`."""
        pieces = client.map(
            held_out_of, partitions.futures, preparation=self._preparation, pure=False
        )
        for attempts_left in range(_ATTEMPTS)[::-1]:
            try:
                both = client.scatter([self, ring], hash=False)
                self.verdicts = client.submit(Judge._judge, *both, pieces).result()
                return
            except CancelledError:  # What was scattered went with its worker.
                if not attempts_left:
                    raise

    def _judge(self, ring: Ring, pieces: list[Part]) -> list[Verdict]:
        held = merged(pieces, self._census.shape, self._duplicates)
        if not len(held):
            return []
        held = replace(held, target=self._preparation.target(held.target))
        gaps = tile_numbers(held.idx, self._preparation.tile)
        ordered = smoothed_axes(ring.prior.smoothing)
        calibration = Calibration(held, np.arange(len(held)), gaps, ordered, whole=self._census)
        return verdicts_on(ring, calibration, self._scale, self._resize)
