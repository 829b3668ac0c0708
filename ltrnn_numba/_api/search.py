import numpy as np
from .._core.layout import make_layout
from .._core.checks import check_smoothing
from .holdout import *
def choose_settings(entries, options, deadline, rng):
    layout = make_layout(entries.shape, options.reshape, options.unfoldings, options.d)
    if options.smooth is not None: check_smoothing(options.smooth, layout)
    held = np.empty(0,np.int64)
    if options.beta is None:
        held = choose_held_out(entries, gap_lengths(entries, Neighbours(entries, rng)), rng)
    return layout, options.smooth, held
