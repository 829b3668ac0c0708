"""Real and planted tensors of which only 2 to 30% is known, to score `solve` with no options."""

import runpy

import numpy as np

from ltrnn_numba import datasets, read

from . import data


def planted_ring(shape, rank, mean=0.0):
    """Return a tensor ring whose cores have normal entries with this `mean` and deviation 1."""
    rng, product = np.random.default_rng(0), np.eye(rank)
    for length in shape:
        product = product[..., None, :, :] @ rng.normal(mean, 1, (length, rank, rank))
    return np.trace(product, axis1=-2, axis2=-1)


def planted_cp(shape, rank):
    """Return a sum of `rank` outer products of normal vectors."""
    rng, product = np.random.default_rng(0), np.ones(rank)
    for length in shape:
        product = product[..., None, :] * rng.normal(size=(length, rank))
    return product.sum(axis=-1)


def on_grid(function, shape):
    """Return a `function` of one coordinate per axis, each from 0 to 1."""
    return function(*np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij"))


def _friedman(a, b, c, d, e):
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def _peak(*x):
    return 1 / (1 + 4 * sum((u - 0.8) ** 2 for u in x)) + np.sin(3 * x[0] * x[1] + x[2])


def _ripple(*x):
    return np.cos(9 * np.sqrt(sum((u - 0.4) ** 2 for u in x)))


def _kinetic():
    return runpy.run_path(str(data.script("suite.py")))["REGRESSIONS"]["kinetic"].build()[0]


def _amino_acids():
    idx, vals, shape = read(data.script("../formats/genten_aminoacid.txt"))
    tensor = np.full(shape, np.nan)
    tensor[tuple(idx.T)] = vals
    return tensor


def _metro():
    counts = data.load("metro")[0]
    return np.where(counts > 0, counts, np.nan)


# What builds each tensor, the share that is known, and the noise on that in deviations.
CASES = {
    "kinetic 5%": (_kinetic, 0.05, 0),
    "amino acids 10%": (_amino_acids, 0.1, 0),
    "metro 10%": (_metro, 0.1, 0),
    "metro 30%": (_metro, 0.3, 0),
    "hsi 2%": (lambda: data.load("hsi")[0], 0.02, 0),
    "hsi 10%": (lambda: data.load("hsi")[0], 0.1, 0),
    "ring 30^3 20%": (lambda: planted_ring((30,) * 3, 3), 0.2, 0),
    "ring 20^4 5%": (lambda: planted_ring((20,) * 4, 3), 0.05, 0.01),
    "ring 10^5 10%": (lambda: planted_ring((10,) * 5, 2), 0.1, 0.1),
    "ring 12^5 2%": (lambda: planted_ring((12,) * 5, 3, mean=0.5), 0.02, 0.01),
    "CP 30^3 20%": (lambda: planted_cp((30,) * 3, 3), 0.2, 0.01),
    "Friedman 8^5 3%": (lambda: on_grid(_friedman, (8,) * 5), 0.03, 0),
    "peak 10^4 10%": (lambda: on_grid(_peak, (10,) * 4), 0.1, 0),
    "ripple 40^3 3%": (lambda: on_grid(_ripple, (40,) * 3), 0.03, 0),
}
SMALL = [
    *("amino acids 10%", "ring 30^3 20%", "ring 10^5 10%", "CP 30^3 20%"),
    *("Friedman 8^5 3%", "peak 10^4 10%", "ripple 40^3 3%"),
]
"""The cases of up to 100,000 cells."""


def sampled(case):
    """Return a case's tensor, its noisy values with NaN at the gaps, and the cells to score."""
    build, share, noise = CASES[case]
    truth = np.asarray(build(), float)
    if data.QUICK:
        truth, share = truth[(slice(6),) * truth.ndim], 0.3
    known = datasets.random_mask(truth.shape, 1 - share, seed=1)
    noisy = truth + noise * np.nanstd(truth) * np.random.default_rng(2).normal(size=truth.shape)
    return truth, np.where(known, noisy, np.nan), ~known & ~np.isnan(truth)


def error(truth, estimate, scored):
    """Return the root mean square error at the `scored` cells, in deviations of the `truth`."""
    return float(np.sqrt(np.mean((estimate - truth)[scored] ** 2)) / np.nanstd(truth))
