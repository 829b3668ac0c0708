"""Run one experiment, print its tables and draw its pictures."""

import argparse
import sys
from pathlib import Path

from ..benchmarks.data import NoDataError
from ..benchmarks.harness import compile_kernels
from . import grids, pictures, tables
from .record import Record


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=("beta", "mri", "blur", "compare"))
    parser.add_argument("--quick", action="store_true", help="tiny inputs and one missing ratio")
    parser.add_argument("--missing", type=int, nargs="+", metavar="PERCENT")
    parser.add_argument("--sets", nargs="+", choices=grids.SETS)
    parser.add_argument("--budget", type=float, default=600, help="seconds per method and case")
    parser.add_argument("--results", type=Path, default=Path("results"), help="where rows are kept")
    args = parser.parse_args()
    if args.quick:
        args.missing, args.budget, args.results = args.missing or [95], 0.3, args.results / "quick"
    else:
        compile_kernels()

    record, rows = Record(args.results / f"{args.experiment}_{args.budget:g}s.jsonl"), []
    try:
        for row in getattr(grids, args.experiment)(record, args):
            print(tables.line(row), file=sys.stderr)
            rows.append(row)
    except NoDataError as error:
        sys.exit(f"skipped: {error}")
    print(getattr(tables, args.experiment)(rows))
    draw = getattr(pictures, args.experiment, None)
    for name, figure in draw(rows, record, args) if draw else ():
        options = {"pil_kwargs": {"quality": 88}} if name.endswith(".jpg") else {}
        figure.savefig(args.results / name, dpi=90, **options)


if __name__ == "__main__":
    main()
