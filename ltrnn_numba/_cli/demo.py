"""``ltrnn demo``."""

import time
from argparse import Namespace

import numpy as np

from .. import datasets, metrics, plots
from .._api.complete import complete
from .._base.atomic import Drafts
from .console import say
from .outputs import check_outputs, check_picture, draft_picture

_BAND = 100


def run(args: Namespace) -> None:
    """Hide most of the Indian Pines cube, complete it, and report how that went."""
    check_outputs([args.output], [])
    check_picture(args.output)
    cube = datasets.indian_pines()
    holed = np.where(datasets.random_mask(cube.shape, 0.9), cube, np.nan)

    say("compiling the kernels, which takes a while the first time")
    complete(holed[:60, :60, :60])
    say(f"completing Indian Pines, shape {cube.shape}, with 90% of its cells hidden")
    started = time.perf_counter()
    filled = complete(holed)
    seconds = time.perf_counter() - started

    panels = {"original": cube, "observed (10%)": holed, "completed": filled}
    with Drafts() as drafts:
        draft_picture(drafts, plots.slices(panels, index=np.s_[:, :, _BAND]), args.output)
    print(f"relative error  {metrics.rse(cube, filled):.4f}")
    print(f"PSNR            {metrics.psnr(cube, filled):.2f} dB")
    print(f"time            {seconds:.1f} s")
    print(f"picture         {args.output}")
