"""The experiments. Each yields one row per cell of its grid."""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from ltrnn_numba import complete, datasets, metrics, solve

from ..benchmarks import data, peers
from ..benchmarks.harness import timed
from . import rivals, views

MULTIPLES = (0.5, 0.9, 1.1, 2, 10, 100)
MRI_SHAPES = {
    "3D": None,
    "6D": data.RING_SHAPES["mri"],
    "9D": (4, 5, 9, 4, 6, 9, 4, 5, 9),
    "12D": (4, 5, 3, 3, 4, 6, 3, 3, 4, 5, 3, 3),
}
QUICK_SHAPES = {"3D": None, "6D": (4,) * 6, "9D": (2, 2, 4) * 3, "12D": (2,) * 12}
BLURS = (0, 1, 2, 3)
SETS = ("hsi", "video", "faces", "mri")
# Each published Frank-Wolfe method, and the block solver on its norm.
BLOCK_TWINS = {"FFWTensor": "scaled, block", "LTRNNFW": "ring, block"}
METHODS = (*rivals.RIVALS, *BLOCK_TWINS.values(), *BLOCK_TWINS, "complete", "interpolation")


def beta(record, args):
    """RSE against beta, as a multiple of the least beta that recovers the tensor."""
    for case in data.SYNTHETIC:
        tensor, observed = data.synthetic(case, args.quick)

        def measure(tensor=tensor, observed=observed, **options):
            given = data.entries(tensor, observed)
            model, seconds = timed(
                solve, *given, terms=None, center=False, max_time=args.budget, **options
            )
            error = metrics.rse(tensor, model.to_dense())
            return {"beta": model.beta, "RSE": error, "seconds": seconds, "status": model.status}

        yield (chosen := record.cell(measure, case=case, method="block", multiple="auto"))
        for method in ("block", "paper"):
            for multiple in MULTIPLES[::3] if args.quick else MULTIPLES:
                run = partial(measure, beta=multiple * chosen["beta"], method=method)
                yield record.cell(run, case=case, method=method, multiple=multiple)


class Case:
    """A data set with cells missing at random, and the ways to fill and to score it."""

    def __init__(self, name, missing, args):
        self.name, self.missing, self.limit = name, missing, args.budget
        self.array, self.ring = data.load(name, args.quick)
        self.observed = datasets.random_mask(self.array.shape, missing / 100)

    def scored(self, run, *args, **options):
        """Return the paper's measures of what `run` gives, its other figures, and a picture."""
        estimate, figures = run(*args, **options)
        filled = np.where(self.observed, self.array, estimate)
        measures = {"RSE": metrics.rse, "PSNR": metrics.psnr, "SSIM": metrics.ssim}
        scores = {name: measure(self.array, filled) for name, measure in measures.items()}
        return scores | figures | {"view": views.of(self.name, filled, self.array)}

    def latent(self, **options):
        given = data.entries(self.array, self.observed)
        model, seconds = timed(
            solve, *given, terms=None, center=True, max_time=self.limit, **options
        )
        size = metrics.ssdi(model, self.observed.sum()) / 1e6
        figures = {"seconds": seconds, "SSDI": size, "beta": model.beta, "status": model.status}
        return model.to_dense(), figures

    def dense(self, rival):
        shape = self.ring if rival.in_ring_shape else self.array.shape
        pair = (self.array, self.observed)
        folded = (np.ascontiguousarray(x.reshape(shape, order="F")) for x in pair)
        estimate, figures = rivals.fit(rival, *folded, self.limit)
        return estimate.reshape(self.array.shape, order="F"), figures

    def by(self, method, earlier):
        """Run a method, given the `earlier` rows of this case by their method."""
        norms = {"scaled, block": {"unfoldings": "scaled"}, "ring, block": {"reshape": self.ring}}
        if method in rivals.RIVALS:
            return self.dense(rivals.RIVALS[method])
        if method in norms:
            return self.latent(**norms[method])
        if twin := BLOCK_TWINS.get(method):  # The paper has no rule for beta.
            return self.latent(beta=earlier[twin]["beta"] or 1.0, method="paper", **norms[twin])
        function = {"complete": complete, "interpolation": peers.interpolate}[method]
        estimate, seconds = timed(function, np.where(self.observed, self.array, 0), self.observed)
        return estimate, {"seconds": seconds}


def mri(record, args):
    """Fit the MRI in higher orders, by the ring norm and by the scaled norm of FFWTensor."""
    for missing in args.missing or (70, 75, 80, 85, 90, 95):
        case = Case("mri", missing, args)
        for order, reshape in (QUICK_SHAPES if args.quick else MRI_SHAPES).items():
            for norm in ("scaled", "ring"):
                run = partial(case.scored, case.latent, reshape=reshape, unfoldings=norm)
                yield record.cell(run, missing=missing, order=order, norm=norm)


def blur(record, args):
    """Fit the MRI by the ring norm, once it is blurred by a Gaussian of so many voxels."""
    for missing in args.missing or (90,):
        for width in BLURS[::2] if args.quick else BLURS:
            case = Case("mri", missing, args)
            case.array = gaussian_filter(case.array, width)
            for order, reshape in (QUICK_SHAPES if args.quick else MRI_SHAPES).items():
                run = partial(case.scored, case.latent, reshape=reshape)
                yield record.cell(run, missing=missing, width=width, order=order)


def compare(record, args):
    """Every method on the hyperspectral cube, the video, the faces and the MRI."""
    for name in args.sets or SETS:
        for missing in args.missing or (80, 85, 90, 95):
            case, rows = Case(name, missing, args), {}
            for method in METHODS:
                run = partial(case.scored, case.by, method, rows)
                rows[method] = record.cell(run, set=name, missing=missing, method=method)
                yield rows[method]
