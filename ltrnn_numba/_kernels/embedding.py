"""The loops of a delay embedding: its matrix of windows, and a filter across channels."""

import numpy as np

from .._types import Floats, Ints
from .jit import kernel, prange


@kernel
def embed(values: Floats, corners: Ints, offsets: Ints, out: Floats) -> None:
    """Set ``out[i, j]`` to ``values[corners[i] + offsets[j]]``: a block-Hankel matrix."""
    for i in prange(corners.size):
        row, window = out[i], values[corners[i] :]
        for j in range(offsets.size):
            row[j] = window[np.uint64(offsets[j])]


@kernel
def filter_channels(responses: Floats, spectra: Floats, out: Floats) -> None:
    """Set ``out[f]`` to ``responses[f] @ spectra[f]`` at each frequency f."""
    channels = spectra.shape[1]
    for f in prange(len(spectra)):
        for a in range(channels):
            sums = responses[f, a, 0] * spectra[f, 0]
            for b in range(1, channels):
                sums += responses[f, a, b] * spectra[f, b]
            out[f, a] = sums
