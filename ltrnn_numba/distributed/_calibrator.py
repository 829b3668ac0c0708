"""Intervals for a fit on a cluster. One worker calibrates them on some of the held-out tiles."""

from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.scale import Scale
from .._ring.smoothing import smoothed_axes
from .._ring.term import Ring
from .._selection.calibrator import Calibrator
from .._selection.ring_alone import RingAssessment, assess_ring
from .._task.request import Request
from .._task.tiles import tile_numbers
from ._partitions import Partition, Partitions
from ._statistics import GlobalStatistics
from ._worker import Preparation, merged

# A few more than calibration uses.
_SAMPLE = 50_000
_ATTEMPTS = 3


def held_out_of(part: Partition, preparation: Preparation) -> Partition:
    held = preparation.held_out(part[0])
    return part[0][held], part[1][held]


class RemoteCalibrator:
    """Assesses the best fit that has not seen the held-out entries, into `assessments`."""

    def __init__(
        self, statistics: GlobalStatistics, preparation: Preparation, scale: Scale, request: Request
    ):
        self._statistics, self._scale = statistics, scale
        self._duplicates, self._resize = request.duplicates, request.resized
        self._preparation = preparation._replace(
            share=min(preparation.share, _SAMPLE / len(statistics))
        )
        self.assessments: list[RingAssessment] = []

    def inspect(self, client: Any, partitions: Partitions, ring: Ring) -> None:
        """Have a worker assess `ring`."""
        pieces = client.map(
            held_out_of, partitions.futures, preparation=self._preparation, pure=False
        )
        for attempts_left in range(_ATTEMPTS)[::-1]:
            try:
                both = client.scatter([self, ring], hash=False)
                self.assessments = client.submit(RemoteCalibrator._assess, *both, pieces).result()
                return
            except CancelledError:  # What was scattered went with its worker.
                if not attempts_left:
                    raise

    def _assess(self, ring: Ring, pieces: list[Partition]) -> list[RingAssessment]:
        held = merged(pieces, self._statistics.shape, self._duplicates)
        if not len(held):
            return []
        held = replace(held, target=self._preparation.target(held.target))
        gaps = tile_numbers(held.idx, self._preparation.tile)
        ordered = smoothed_axes(ring.prior.smoothing)
        calibrator = Calibrator(held, np.arange(len(held)), gaps, ordered, whole=self._statistics)
        return assess_ring(ring, calibrator, self._scale, self._resize)
