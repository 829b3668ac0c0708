"""Small problems that several test modules use."""

import subprocess
import sys
import textwrap

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from ltrnn_numba import datasets


def low_rank(shape=(12, 14, 10), rank=1, missing=0.3, noise=0.0, seed=0):
    """Return a latent tensor and which of its cells are observed."""
    tensor = datasets.latent_tensor(shape, rank, seed=seed)
    tensor += noise * np.random.default_rng(seed + 1).standard_normal(shape)
    return tensor, datasets.random_mask(shape, missing, seed=seed + 2)


def entries(tensor, observed):
    return np.argwhere(observed), tensor[observed], tensor.shape


def field(shape, widths, seed=0):
    """Return blurred noise with unit variance: smooth, and not low-rank."""
    blurred = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), widths)
    return blurred / blurred.std()


def run_python(code, *args, **options):
    """Run `code` in a new process, and return what it prints."""
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, args)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def sensors(rows, columns, seed=0):
    """Return channels that mix the same three slow signals, with a little noise of their own."""
    rng = np.random.default_rng(seed)
    mix, steps = rng.normal(0, 0.7, (3, columns)), np.arange(rows)[:, None]
    return np.sin(steps / [4.3, 7.7, 13.1] + [0, 1, 2]) @ mix + rng.normal(0, 0.04, (rows, columns))


def rms(errors):
    return np.sqrt(np.mean(np.square(np.asarray(errors, float))))


def wander(rows, memory, seed=0):
    """Return a slow random series with a spread near 1."""
    noise = np.random.default_rng(seed).normal(size=rows) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], noise)


def outages(shape, length, share=0.15, seed=1):
    """Return runs of gaps along the first axis, with none at its ends."""
    runs = np.random.default_rng(seed).random((-(-shape[0] // length), *shape[1:])) < share
    gaps = np.repeat(runs, length, axis=0)[: shape[0]]
    gaps[:2] = gaps[-2:] = False
    return gaps


def planted_cores(shape, rank, count, noise, seed=0, mean=0.5):
    """Distinct cells of a ring of normal cores, their standardised values, and those with noise."""
    rng = np.random.default_rng(seed)
    cells = np.unravel_index(rng.choice(np.prod(shape), count, replace=False), shape)
    product = np.eye(rank)
    for size, along in zip(shape, cells, strict=True):
        product = product @ rng.normal(mean, 1, (size, rank, rank))[along]
    truth = np.trace(product, axis1=1, axis2=2)
    truth = (truth - truth.mean()) / truth.std()
    return np.column_stack(cells), truth, truth + rng.normal(0, noise, count)
