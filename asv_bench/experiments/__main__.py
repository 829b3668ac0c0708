"""Run one experiment, print its table and draw its picture."""

import argparse
import sys
from pathlib import Path

from ltrnn_numba import plots

from ..benchmarks.data import NoDataError
from ..benchmarks.harness import compile_kernels
from . import grids
from .record import Record, print_table


def draw_beta(rows, folder):
    import matplotlib.pyplot as plt

    cases = list(dict.fromkeys(row["case"] for row in rows))
    figure, panels = plt.subplots(1, len(cases), figsize=(10, 3), sharey=True, layout="constrained")
    for axes, case in zip(panels, cases, strict=True):
        for method in ("block", "paper"):
            own = [r for r in rows if (r["case"], r["method"]) == (case, method)]
            points = [(r["beta"], r["RSE"]) for r in own if r["multiple"] != "auto"]
            axes.loglog(*zip(*points, strict=True), "o-", label=method)
        axes.set(title=case, xlabel="beta")
    panels[0].set(ylabel="RSE")
    panels[0].legend()
    figure.savefig(folder / "beta.png", dpi=90)


def draw_compare(rows, folder):
    for missing in {row["missing"] for row in rows}:
        results = {}
        for row in rows:
            if row["missing"] == missing:
                panel = results.setdefault(f"{row['set']}, {missing}% missing", {})
                panel[row["method"]] = row["seconds"], row["PSNR"]
        plots.quality_against_time(results).savefig(folder / f"compare_{missing}.png", dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=("beta", "mri", "compare"))
    parser.add_argument("--quick", action="store_true", help="tiny inputs and one missing ratio")
    parser.add_argument("--missing", type=int, nargs="+", metavar="PERCENT")
    parser.add_argument("--sets", nargs="+", choices=("hsi", "video", "faces"))
    parser.add_argument("--budget", type=float, default=60, help="seconds per Frank-Wolfe run")
    parser.add_argument("--results", type=Path, default=Path("results"), help="where rows are kept")
    args = parser.parse_args()
    if args.quick:
        args.missing, args.budget, args.results = args.missing or [80], 0.3, args.results / "quick"

    compile_kernels()
    record = Record(args.results / f"{args.experiment}_{args.budget:g}s.jsonl")
    try:
        rows = print_table(getattr(grids, args.experiment)(record, args))
    except NoDataError as error:
        sys.exit(f"skipped: {error}")
    if draw := {"beta": draw_beta, "compare": draw_compare}.get(args.experiment):
        draw(rows, args.results)


if __name__ == "__main__":
    main()
