"""Looking inside a model: its factors, the cells that it suggests, and its best cells."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import gmean

from ltrnn_numba import read, solve
from ltrnn_numba._model.fibres import Fibres
from ltrnn_numba._model.tensor import parts_of

from . import data
from .data import QUICK, NoDataError
from .gaps import ratings
from .harness import Figures, timed


def fluorescence(seed):
    """Return a cube of samples, emission and excitation with 2% noise, and its four factors."""
    rng = np.random.default_rng(seed)

    def spectra(size, peaks):
        return np.exp(-(((np.linspace(0, 1, size)[:, None] - peaks) / 0.12) ** 2))

    factors = (
        rng.uniform(0.1, 1, (12, 4)),
        spectra(80, [0.25, 0.4, 0.55, 0.75]),
        spectra(40, [0.2, 0.45, 0.35, 0.7]),
    )
    cube = np.einsum("ir,jr,kr->ijk", *factors)
    return cube + 0.02 * cube.std() * rng.normal(size=cube.shape), factors


def amino_acids():
    """Return Bro's five mixtures of three amino acids, and TensorLy's CP of all their cells."""
    from tensorly.decomposition import parafac

    idx, vals, shape = read(data.script("../formats/genten_aminoacid.txt"))
    cube = np.zeros(shape)
    cube[tuple(idx.T)] = vals
    return cube, parafac(cube, 3, n_iter_max=500, tol=1e-10).factors


def congruence(found, true):
    """Return Tucker's congruence, over all axes together, of the component that matches worst."""
    cosines = np.prod(
        [np.abs(a.T @ b) / np.linalg.norm(b, axis=0) for a, b in zip(found, true, strict=True)],
        axis=0,
    )
    return cosines[linear_sum_assignment(-cosines)].min()


class Factors(Figures):
    """`factors` after `solve` with 80% hidden."""

    timeout = 600
    params = [
        ["planted", "amino acids"],
        ["rank", "true rank", "congruence", "time over the fit's"],
    ]

    def setup_cache(self):
        def measure(case):
            cube, true = fluorescence(0) if case == "planted" else amino_acids()
            observed = np.random.default_rng(0).random(cube.shape) < 0.2
            model, fitting = timed(solve, *data.entries(cube, observed))
            (sizes, matrices), seconds = timed(model.factors, 2 if QUICK else None)
            return len(sizes), true[0].shape[1], congruence(matrices, true), seconds / fitting

        return self.collect(measure)


def _between(u, *ranges):
    return (low + (high - low) * x for x, (low, high) in zip(u.T, ranges, strict=True))


def _friedman(u):
    return 10 * np.sin(np.pi * u[:, 0] * u[:, 1]) + 20 * (u[:, 2] - 0.5) ** 2 + u[:, 3:] @ [10, 5]


def _circuit(u):
    ranges = (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)
    first, second, feedback, collector, emitter, gain = _between(u, *ranges)
    load = gain * (emitter + 9)
    voltage = (12 * second / (first + second) + 0.74) * load + 11.35 * feedback
    return (voltage + 0.74 * feedback * load / collector) / (load + feedback)


def _piston(u):
    ranges = (30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)
    mass, area, start, spring, pressure, ambient, gas = _between(u, *ranges)
    force, work = (
        pressure * area + 19.62 * mass - spring * start / area,
        pressure * start * ambient / gas,
    )
    volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * work) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * work / volume**2))


def _borehole(u):
    ranges = (0.05, 0.15), (100, 5e4), (63070, 115600), (990, 1110), (63.1, 116), (700, 820)
    well, reach, upper, top, lower, bottom, length, flow = _between(
        u, *ranges, (1120, 1680), (9855, 12045)
    )
    resistance = np.log(reach / well) * (1 + upper / lower) + 2 * length * upper / (well**2 * flow)
    return 2 * np.pi * upper * (top - bottom) / resistance


def _robot_arm(u):
    return np.abs(np.sum(u[:, 3:] * np.exp(2j * np.pi * u[:, :3].cumsum(axis=1)), axis=1))


def _peak(u):
    return 1 / (1 + 4 * np.sum((u - 0.7) ** 2, axis=1))


# Functions on the unit cube, and their grids. The first five are standard in computer experiments.
FUNCTIONS = {
    "Friedman": (_friedman, (10,) * 5),
    "OTL circuit": (_circuit, (8,) * 6),
    "piston": (_piston, (6,) * 7),
    "borehole": (_borehole, (5,) * 8),
    "robot arm": (_robot_arm, (8,) * 6),
    "peak": (_peak, (8,) * 5),
}


def sweep(name, seed, batches=5):
    """Return the error after 150 random cells and 150 suggested ones, and after 300 random ones."""
    function, shape = FUNCTIONS[name]
    numbers = np.random.default_rng(seed).choice(np.prod(shape), 5300, replace=False)
    cells = np.column_stack(np.unravel_index(numbers, shape))

    def values(idx):
        return function(idx / np.subtract(shape, 1))

    def fit(idx):
        return timed(solve, idx, values(idx), shape, terms="auto")[0]

    idx, test = cells[:150], cells[300:]
    for _ in range(batches):
        idx = np.vstack([idx, fit(idx).suggest(150 // batches, exclude=idx)])
    return [
        np.sqrt(np.mean((fit(x).predict(test) - values(test)) ** 2)) for x in (idx, cells[:300])
    ]


class Suggest(Figures):
    """The error with five batches of 30 from `suggest`, over that with random cells; 3 seeds."""

    timeout = 3600
    params = [[*FUNCTIONS], ["geometric mean", "worst"]]

    def setup_cache(self):
        def measure(name):
            if QUICK and name != "peak":
                raise NoDataError("it is not quick")
            runs = [sweep(name, 0, 1)] if QUICK else [sweep(name, seed) for seed in range(3)]
            ratios = np.divide(*np.transpose(runs))
            return gmean(ratios), ratios.max()

        return self.collect(measure)


class Top(Figures):
    """Ten unrated films for each user, beside a product of the same width and a partial sort."""

    timeout = 600
    params = [
        ["movielens"],
        ["time over NumPy's", "time over NumPy's at rank 32", "time over a loop's"],
    ]

    def setup_cache(self):
        def measure(_):
            given = ratings()[0]
            model, users = timed(solve, *given, terms="auto")[0], given[2][0]

            def least(function, *args, **options):
                return min(timed(function, *args, **options)[1] for _ in range(1 if QUICK else 7))

            def with_numpy(width):
                left, right = (np.random.default_rng(0).normal(size=(n, width)) for n in given[2])
                return least(lambda: np.argpartition(left @ right.T, -10)[:, -10:])

            ours = least(model.top, {0: range(users)}, exclude=given[0])
            one = least(model.top, {0: 0}, exclude=given[0])
            width = Fibres(parts_of(model), 1).width
            return ours / with_numpy(width), ours / with_numpy(32), ours / (one * users)

        return self.collect(measure)
