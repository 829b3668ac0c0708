"""From entries and a request to the parts of a model."""

from contextlib import closing

import numpy as np

from .._covariance.roots import Prior
from .._entries.entries import Entries
from .._entries.shards import split
from .._model.model import parts_of
from .._model.parts import Parts
from .._model.scale import Scale
from .._terms.edges import image_axes
from .._terms.ring_fit import RingFit
from .._types import Ints
from .candidates import Candidate, Candidates
from .holdout import hold_out
from .request import AUTO, Request
from .scoring import Judge
from .search import Search
from .sharpen import Sharpening


def fit_model(entries: Entries, request: Request, started: float, edges: bool = False) -> Parts:
    """Choose what `request` leaves open, and fit. After Ctrl-C the status is "interrupted"."""
    candidates = Candidates(entries, request)
    settings, held_out = _choose(entries, request, candidates, started)
    old = request.warm_start and parts_of(request.warm_start)
    prior = old.ring.prior if old else Prior(settings.smoothing)
    scale, shards = Scale(entries.offset, entries.unit), split(entries, held_out)
    axes = image_axes(entries.shape, settings.smoothing) if edges else None
    sharpening = Sharpening(entries, held_out, axes) if axes else None
    del entries  # The sorted indices are as large as the input.
    with closing(request.fit_monitor(scale.unit, started)) as monitor:
        fit = RingFit(shards, scale.unit, candidates.layout(settings), prior, request, monitor)
        if old:
            fit.adopt(old.ring, old.scale.unit)
        try:
            ring, report = fit.run(sharpening.inspect if sharpening else None)
        except KeyboardInterrupt:
            ring, report = fit.so_far("interrupted")
            return Parts(scale, (ring,), report)
    return Parts(scale, (ring, *(sharpening.terms(ring) if sharpening else ())), report)


def _choose(
    entries: Entries, request: Request, candidates: Candidates, started: float
) -> tuple[Candidate, Ints]:
    """Return the ring term's settings, and the positions of the entries to hold out."""
    candidates.layout(candidates.plain)  # Options that clash are refused before any work.
    searching = AUTO in (request.reshape, request.smooth)
    if request.beta is not None and not searching:
        return candidates.plain, np.empty(0, np.int64)
    rng = np.random.default_rng(request.seed)
    held = hold_out(entries, rng)
    if not searching:
        return candidates.plain, held.entries
    with closing(request.search_monitor(entries.unit, started)) as monitor:
        judge = Judge(candidates, request.max_rank, monitor, rng)
        return Search(entries, held, request, judge).run(), held.entries
