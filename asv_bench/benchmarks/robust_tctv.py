"""Robust t-CTV by ADMM, as a peer on corrupted pictures and video.

After Wang, Peng, Qin, Wang and Meng, "Guaranteed tensor recovery fused low-rankness and smoothness"
(2023): the tubal nuclear norms of the tensor's differences, plus an absolute loss.
"""

import math

import numpy as np
from scipy import fft

from ltrnn_numba._admm import shrink_matrix

# The multiplier starts here and grows by this factor, until a step changes less than this share.
FIRST_MULTIPLIER, GROWTH, TOL, MOST_STEPS = 1e-2, 1.15, 3e-4, 300


def _shrink_tubes(tensor, threshold):
    faces = np.ascontiguousarray(
        fft.dct(tensor, axis=2, norm="ortho", workers=-1).transpose(2, 0, 1)
    )
    faces = np.stack([shrink_matrix(face, threshold) for face in faces], axis=2)
    return fft.idct(faces, axis=2, norm="ortho", workers=-1)


def robust_tctv(given, weight=1.0):
    """Return the clean tensor for `given`, (height, width, slices), with values from 0 to 1.

    NaN is a gap. `weight` multiplies the authors' weight of the loss.
    """
    known, shape = ~np.isnan(given), given.shape
    data, axes = np.nan_to_num(given).astype(np.float32), (0, 1) if shape[2] <= 3 else (0, 1, 2)
    penalty = weight / math.sqrt(max(shape[:2]) * known.mean())
    frequencies = np.ix_(*map(fft.fftfreq, shape[:2]), fft.rfftfreq(shape[2]))
    gains = (1 + sum(4 * np.sin(np.pi * frequencies[k]) ** 2 for k in axes)).astype(np.float32)
    clean, errors, dual = np.zeros((3, *shape), np.float32)
    gradients, duals = np.zeros((2, len(axes), *shape), np.float32)
    for step in range(MOST_STEPS):
        multiplier, before = FIRST_MULTIPLIER * GROWTH**step, clean
        right = data - errors + dual / multiplier
        for k in axes:
            target = gradients[k] - duals[k] / multiplier
            right += np.roll(target, 1, k) - target
        clean = fft.irfftn(fft.rfftn(right, workers=-1) / gains, shape, workers=-1)
        for k in axes:
            difference = np.roll(clean, -1, k) - clean
            gradients[k] = _shrink_tubes(
                difference + duals[k] / multiplier, 1 / len(axes) / multiplier
            )
            duals[k] += multiplier * (difference - gradients[k])
        errors = data - clean + dual / multiplier
        errors -= known * errors.clip(-penalty / multiplier, penalty / multiplier)
        residual = data - clean - errors
        dual += multiplier * residual
        if max(map(np.linalg.norm, (clean - before, residual))) < TOL * np.linalg.norm(clean):
            break
    return clean
