"""Seeded arrays with gaps of many kinds, and the simple fills that a user could do by hand."""

import numpy as np
from scipy.spatial import KDTree

from .problems import field

KINDS = ("sensors", "walks", "map", "cube", "counts", "levels", "patches", "noise", "low rank")
GAPS = ("scattered", "outages", "clouds", "fibres", "both")


def values(kind, rng):
    seed = rng.integers(2**32)
    rows, columns = rng.integers(80, 400), rng.integers(3, 14)
    if kind == "sensors":
        cycle = np.sin(
            2 * np.pi * np.arange(rows)[:, None] / rng.integers(7, 30) + rng.random(columns)
        )
        shared = field((rows, 3), (rng.uniform(2, 9), 0), seed) @ rng.normal(size=(3, columns))
        return shared + cycle + rng.normal(0, rng.uniform(0.05, 0.5), (rows, columns))
    if kind == "walks":
        return rng.normal(size=(rows, columns)).cumsum(axis=0)
    if kind == "map":
        shape = rng.integers(30, 70, 2)
        return field(shape, rng.uniform(1, 6, 2), seed) + rng.normal(0, 0.05, shape)
    if kind == "cube":
        shape = rng.integers(10, 24, 3)
        return field(shape, rng.uniform(0.3, 3, 3), seed) + rng.normal(0, 0.05, shape)
    if kind == "counts":
        sites, days, hours = rng.integers(10, 24, 3)
        profile = 1.2 + np.sin(np.arange(hours) / 3 + rng.random((sites, 1, 1)))
        rates = rng.lognormal(3, 0.8, (sites, 1, 1)) * rng.lognormal(0, 0.3, (days, 1)) * profile
        return rng.poisson(rates).astype(float)
    if kind == "levels":
        return rng.normal(0, 2, columns) + rng.normal(size=(rows, columns))
    if kind == "patches":
        return np.kron(rng.normal(size=rng.integers(4, 8, 2)), np.ones(rng.integers(7, 12, 2)))
    if kind == "noise":
        return rng.normal(size=(rows, columns))
    factors = [rng.normal(size=(n, 2)) for n in rng.integers(10, 22, 3)]
    return np.einsum("ir,jr,kr->ijk", *factors) + rng.normal(0, 0.1, [len(f) for f in factors])


def gaps(kind, shape, rng):
    share = rng.uniform(0.1, 0.4)
    if kind == "both":
        return (rng.random(shape) < 0.1) | gaps("outages", shape, rng)
    if kind == "clouds":
        clouds = field(shape, [min(3, n / 12) for n in shape], rng.integers(2**32))
        return clouds > np.quantile(clouds, 1 - share)
    if kind == "fibres" and len(shape) > 2:
        return np.broadcast_to(rng.random((*shape[:-1], 1)) < share, shape)
    if kind == "scattered":
        return rng.random(shape) < 2 * share
    run = rng.integers(2, max(3, shape[0] // 8))
    return np.repeat(rng.random((shape[0] // run + 1, *shape[1:])) < share, run, axis=0)[: shape[0]]


def case(seed):
    """Return the truth, its gaps, and the size of a unit error at each cell."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    truth = values(kind, rng)
    hidden, unit = gaps(GAPS[seed % len(GAPS)], truth.shape, rng), np.ones(truth.shape)
    if kind in ("sensors", "walks", "levels", "noise") and rng.random() < 0.5:
        unit = unit * 10.0 ** rng.uniform(-3, 4, truth.shape[1])
        truth = truth + rng.normal(0, 10, truth.shape[1])
    unit = unit * 10.0 ** rng.choice([-12, -3, 0, 0, 5, 20])
    truth = unit * (truth + rng.choice([0, 0, -50, 1e5]))
    order = rng.permutation(truth.ndim)
    return tuple(x.transpose(order) for x in (truth, hidden, unit))


def simple_fills(holed):
    """Yield slice means and linear interpolation along each axis, and the nearest neighbour."""
    known, mean = ~np.isnan(holed), np.nanmean(holed)

    def line(fibre):
        at = np.flatnonzero(~np.isnan(fibre))
        return (
            np.interp(np.arange(len(fibre)), at, fibre[at])
            if len(at)
            else np.full(len(fibre), mean)
        )

    for axis in range(holed.ndim):
        others = tuple(k for k in range(holed.ndim) if k != axis)
        counts = known.sum(axis=others, keepdims=True)
        means = np.nansum(holed, axis=others, keepdims=True) / np.maximum(counts, 1)
        yield np.broadcast_to(np.where(counts, means, mean), holed.shape)
        yield np.apply_along_axis(line, axis, holed)
    nearest = KDTree(np.argwhere(known)).query(np.argwhere(np.ones(holed.shape)))[1]
    yield holed[known][nearest].reshape(holed.shape)
