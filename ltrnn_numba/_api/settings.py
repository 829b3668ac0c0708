"""Settle the layout, the smoothing and the held-out entries before the fit."""

import math
from contextlib import closing

import numpy as np

from .._core.checks import check_smoothing
from .._core.entries import Entries
from .._core.layout import Layout, make_layout
from .._core.smoothing import Smoothing
from .._solvers.monitor import Monitor
from .._tuning.holdout import choose_held_out, gap_lengths, held_out_count
from .._tuning.neighbours import Neighbours
from .._tuning.reshapes import squeezed
from .._tuning.search import AUTO, Request, Search
from .._types import Ints
from .options import Options


def choose_settings(
    entries: Entries, options: Options, started: float
) -> tuple[Layout, Smoothing | None, Ints]:
    """Return what `options` give or leave to be chosen. A search gets half of `max_time`."""
    reshape, smoothing = (None if x == AUTO else x for x in (options.reshape, options.smooth))
    ring = options.unfoldings == "ring" and options.d is None
    if ring and options.beta is None and reshape is None and smoothing is None:
        reshape = squeezed(entries.shape)
    layout = make_layout(entries.shape, reshape, options.unfoldings, options.d)
    if smoothing is not None:
        check_smoothing(smoothing, layout)
    searching = AUTO in (options.reshape, options.smooth)
    if options.beta is not None and not searching:
        return layout, smoothing, np.empty(0, np.int64)

    rng = np.random.default_rng(options.seed)
    neighbours = Neighbours(entries, rng)
    tile = gap_lengths(entries, neighbours)
    held_out = choose_held_out(entries, tile, held_out_count(len(entries), tile), rng)
    if searching:
        request = Request(
            options.unfoldings, options.d, options.reshape, options.smooth, options.max_rank
        )
        monitor = Monitor(
            entries.unit,
            started,
            max_time=(options.max_time or math.inf) / 2,
            progress=options.progress,
            title="choosing settings",
        )
        with closing(monitor):
            reshape, smoothing = Search(entries, held_out, tile, request, monitor, rng).run(
                neighbours
            )
        layout = make_layout(entries.shape, reshape, options.unfoldings, options.d)
    return layout, smoothing, held_out
