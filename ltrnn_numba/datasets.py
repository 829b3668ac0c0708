"""Tensors to try things on: the paper's synthetic ones, and real data that installs with pip."""

import math
from collections.abc import Sequence

import numpy as np

from ._base.checks import check_shape
from ._base.memory import require_memory
from ._extras import require
from ._ring.unfoldings import make_layout
from ._types import Bools, Floats

__all__ = ["astronaut", "indian_pines", "latent_tensor", "random_mask"]


def latent_tensor(
    shape: Sequence[int], rank: int, *, d: int | None = None, seed: int = 0
) -> Floats:
    """Return the paper's synthetic tensor: a sum of one low-rank term per circular unfolding.

    Parameters
    ----------
    shape : sequence of int, (N,)
    rank : int
        Each of the N terms is ``A @ B.T`` with this many standard normal columns.
    d : int, optional
        The number of modes on the rows. By default N // 2.
    seed : int

    Returns
    -------
    ndarray, `shape`
    """
    shape = check_shape(shape)
    if len(shape) < 2 or rank < 1:
        raise ValueError(f"shape needs two axes and rank must be positive, got {shape} and {rank}")
    require_memory(16 * math.prod(shape), f"a tensor of shape {shape}", "choose a smaller shape")
    rng, order = np.random.default_rng(seed), len(shape)
    d = make_layout(shape, None, "ring", d).d
    tensor = np.zeros(shape)
    for first in range(order):
        turned = tensor.transpose(np.roll(np.arange(order), -first))
        sizes = math.prod(turned.shape[:d]), math.prod(turned.shape[d:])
        rows, cols = (rng.standard_normal((size, rank)) for size in sizes)
        turned += (rows @ cols.T).reshape(turned.shape)
    return tensor


def random_mask(shape: Sequence[int], missing: float, *, seed: int = 0) -> Bools:
    """Return which cells stay observed when each goes missing with probability `missing`.

    Parameters
    ----------
    shape : sequence of int, (N,)
    missing : float
        From 0 to 1.
    seed : int

    Returns
    -------
    ndarray of bool, `shape`
    """
    if not 0 <= missing <= 1:
        raise ValueError(f"missing must be from 0 to 1, got {missing}")
    return np.random.default_rng(seed).random(check_shape(shape)) >= missing


def indian_pines() -> Floats:
    """Return the AVIRIS Indian Pines cube (Purdue University, CC BY 3.0) that TensorLy ships.

    Returns
    -------
    ndarray, (145, 145, 200)
        Row, column and band.
    """
    return np.array(require("tensorly.datasets", "demo").load_indian_pines().tensor, np.float64)


def astronaut() -> Floats:
    """Return the photograph of Eileen Collins (NASA, public domain) that scikit-image ships.

    Returns
    -------
    ndarray, (512, 512, 3)
        Row, column and colour, from 0 to 255.
    """
    return np.array(require("skimage.data", "experiments").astronaut(), np.float64)
