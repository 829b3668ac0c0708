"""The three experiments. Each yields one row per cell of its grid."""

from functools import partial

import numpy as np

from ltrnn_numba import baselines, complete, datasets, metrics, solve

from ..benchmarks import data, peers
from ..benchmarks.harness import timed

MRI_SHAPES = {
    "3D": None,
    "6D": data.RING_SHAPES["mri"],
    "9D": (4, 5, 9, 4, 6, 9, 4, 5, 9),
    "12D": (4, 5, 3, 3, 4, 6, 3, 3, 4, 5, 3, 3),
}
QUICK_SHAPES = {"3D": None, "6D": (4,) * 6, "9D": (2, 2, 4) * 3, "12D": (2,) * 12}
METHODS = (
    *("complete", "ring, block", "ring, paper", "FFWTensor", "HaLRTC", "SiLRTC-TT", "TNN", "TRNNM"),
    *("CP", "Tucker", "interpolation"),
)


def beta(record, args):
    """RSE against beta, as a multiple of the beta that recovers the tensor."""
    for case in data.SYNTHETIC:
        tensor, observed = data.synthetic(case, args.quick)

        def measure(tensor=tensor, observed=observed, **options):
            given = data.entries(tensor, observed)
            model, seconds = timed(solve, *given, center=False, max_time=args.budget, **options)
            return {
                "beta": model.beta,
                "RSE": metrics.rse(tensor, model.to_dense()),
                "seconds": seconds,
            }

        yield (chosen := record.cell(measure, case=case, method="block", multiple="auto"))
        for method in ("block", "paper"):
            for multiple in (1, 10) if args.quick else (0.5, 0.9, 1, 1.1, 2, 10, 100):
                run = partial(measure, beta=multiple * chosen["beta"], method=method)
                yield record.cell(run, case=case, method=method, multiple=multiple)


def scores(array, observed, estimate, seconds):
    filled = np.where(observed, array, estimate)
    figures = {"RSE": metrics.rse, "PSNR": metrics.psnr, "SSIM": metrics.ssim}
    return {name: figure(array, filled) for name, figure in figures.items()} | {"seconds": seconds}


def latent(array, observed, budget, method="block", **options):
    """Fit a latent norm. The paper has no rule for beta, so its method is given one for free."""
    run = partial(
        timed, solve, *data.entries(array, observed), center=True, max_time=budget, **options
    )
    model, seconds = run()
    return (model, seconds) if method == "block" else run(beta=model.beta or 1.0, method=method)


def mri(record, args):
    """Fit the MRI in higher orders, by the ring norm and by the scaled norm of FFWTensor."""
    array = data.load("mri", args.quick)[0]

    def measure(observed, **options):
        model, seconds = latent(array, observed, args.budget, **options)
        size = metrics.ssdi(model, observed.sum()) / 1e6
        return scores(array, observed, model.to_dense(), seconds) | {
            "SSDI (1e6)": size,
            "status": model.status,
        }

    for missing in args.missing or (70, 75, 80, 85, 90, 95):
        observed = datasets.random_mask(array.shape, missing / 100)
        for order, reshape in (QUICK_SHAPES if args.quick else MRI_SHAPES).items():
            for name, options in (
                ("ring", {}),
                ("FFWTensor", {"unfoldings": "scaled", "method": "paper"}),
            ):
                run = partial(measure, observed, reshape=reshape, **options)
                yield record.cell(run, missing=missing, order=order, method=name)


def run_method(method, array, observed, ring, args):
    """Return a method's estimate and seconds. Train and ring norms get the ring shape."""

    def in_ring_shape(function, *pair, **options):
        folded = (x.reshape(ring, order="F") for x in pair)
        return function(*folded, **options).reshape(array.shape, order="F")

    latents = {
        "ring, block": {"reshape": ring},
        "ring, paper": {"reshape": ring, "method": "paper"},
        "FFWTensor": {"unfoldings": "scaled", "method": "paper"},
    }
    if method in latents:
        model, seconds = latent(array, observed, args.budget, **latents[method])
        return model.to_dense(), seconds
    iterations = 3 if args.quick else 100
    others = {
        "complete": complete,
        "HaLRTC": baselines.halrtc,
        "SiLRTC-TT": partial(in_ring_shape, baselines.silrtc_tt),
        "TNN": baselines.tnn,
        "TRNNM": partial(in_ring_shape, baselines.trnnm),
        "CP": partial(peers.masked_cp, rank=60, iterations=iterations),
        "Tucker": partial(peers.masked_tucker, iterations=iterations),
        "interpolation": peers.interpolate,
    }
    return timed(others[method], array, observed)


def compare(record, args):
    """Every method on the hyperspectral cube, the video and the faces."""

    def measure(method, array, observed, ring):
        return scores(array, observed, *run_method(method, array, observed, ring, args))

    for name in args.sets or ("hsi", "video", "faces"):
        array, ring = data.load(name, args.quick)
        for missing in args.missing or (80, 85, 90, 95):
            observed = datasets.random_mask(array.shape, missing / 100)
            for method in METHODS:
                run = partial(measure, method, array, observed, ring)
                yield record.cell(run, set=name, missing=missing, method=method)
