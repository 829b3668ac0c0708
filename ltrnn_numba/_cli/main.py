"""Parse the arguments, and turn every failure into one line."""

import argparse
import csv
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext, redirect_stderr
from pathlib import Path
from typing import Any, NoReturn

from .._base.memory import out_of_memory
from .._data.kinds.library import KINDS
from .._kernels.jit import announcing
from .._task.request import OUTLIER_MODES
from . import complete, demo, fill, inspect
from .console import Messages, allow_any_text, say, silence


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would break when a later flag shares it.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ltrnn: error: {message} (see '{self.prog} --help')\n")


def _setting(number: Callable[[str], Any]) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        if text.lower() in ("auto", "none"):
            return "auto" if text.lower() == "auto" else None
        try:
            return tuple(map(number, text.split(",")))
        except ValueError:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not auto, none or numbers like 4,8"
            ) from None

    return parse


def _bounds(text: str) -> Any:
    bounds = _setting(lambda limit: float(limit) if limit else None)(text)
    if isinstance(bounds, tuple) and len(bounds) != 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not auto, none or LOW,HIGH")
    return bounds


def _named(parse: Callable[[str], Any]) -> Callable[[str], tuple[str | None, Any]]:
    def named(text: str) -> tuple[str | None, Any]:
        name, equals, rest = text.rpartition("=")
        return name.strip() if equals else None, parse(rest.strip())

    return named


def _kind(text: str) -> str | None:
    if text.lower() not in (names := ("auto", "none", *sorted(KINDS))):
        raise argparse.ArgumentTypeError(f"{text!r} is none of {', '.join(names)}")
    return None if text.lower() == "none" else text.lower()


def _length(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def _headings(text: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def _joined(words: Sequence[str]) -> list[str]:
    """Join a value like -1e30 or -5,5 to its flag, since argparse would take it for a flag."""
    joined: list[str] = []
    for word in words:
        if (
            re.match(r"-([\d.]|inf)", word, re.IGNORECASE)
            and joined
            and re.fullmatch(r"--[a-z-]+", joined[-1])
        ):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _add_interval(parser: argparse.ArgumentParser) -> None:
    summary = "also write a prediction interval with this coverage, such as 0.9"
    parser.add_argument("--interval", type=float, metavar="LEVEL", help=summary)


def _add_writing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--where",
        type=Path,
        metavar="MASK",
        help="a file or variable that is non-zero where to fill",
    )
    parser.add_argument(
        "--max-gap",
        type=_named(_length),
        action="append",
        metavar="[AXIS=]LENGTH",
        help="leave longer gaps as they are: cells like 12, or a duration like 12h",
    )
    parser.add_argument(
        "--flags", action="store_true", help="also mark fills 1, and replaced outliers 2"
    )
    _add_interval(parser)
    summary = "also write N copies with the gaps drawn at random, as OUTPUT_draw1 and so on"
    parser.add_argument("--draws", type=int, metavar="N", help=summary)
    about = "also replace existing side files (flags, limits), or a file with other variables"
    parser.add_argument("--overwrite", action="store_true", help=about)
    about = "allow an output format, such as JPEG, that changes the observed values"
    parser.add_argument("--lossy", action="store_true", help=about)
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading").add_argument
    about = "a file or variable that is non-zero at the gaps (the opposite of observed= in Python)"
    add("--mask", type=Path, metavar="MASK", help=about)
    about = "the mask is non-zero at the observed cells; --no-invert-mask confirms that it is not"
    add("--invert-mask", action=argparse.BooleanOptionalAction, help=about)
    add(
        "--missing-value",
        type=_number_or_word,
        action="append",
        default=[],
        metavar="X",
        help="treat this number or word as a gap; may be repeated. By default a mark like -9999 "
        "is one if it is far from all other values; none takes it as data",
    )
    add("--variable", metavar="NAME", help="the variable, or the workbook's sheet, to read")
    add("--keys", type=_headings, metavar="A,B", help="a table's key columns, by heading or number")
    about = "the step of a table's time, such as 1h; rows that are absent are added"
    add("--step", type=_number_or_word, metavar="STEP", help=about)
    add("--values", type=_headings, metavar="C,D", help="a table's columns to fill")
    about = "the kind of values, for all or by column or variable: "
    about += f"{', '.join(sorted(KINDS))}, auto or none"
    add("--kind", type=_named(_kind), action="append", metavar="[NAME=]KIND", help=about)
    add("--base", type=int, choices=(0, 1), help="the first index in a .tns file")


def _add_fitting(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("fitting, as in ltrnn_numba.solve").add_argument
    add("--beta", type=float, help="the norm's bound (default: chosen on held-out cells)")
    add("--method", choices=("block", "paper"), help="the solver (default: block)")
    add(
        "--smooth",
        type=_setting(float),
        default="auto",
        help="auto, none, or correlation lengths like 3,3,0",
    )
    add("--reshape", type=_setting(int), default="auto", help="auto, none, or a shape like 8,9,16")
    add(
        "--terms",
        choices=("auto", "none"),
        help="auto: blend methods; none: the paper's model alone (as with --beta)",
    )
    about = "limits for the fills, for all or by column or variable: auto, none, '0,100' or '0,'"
    add("--bounds", type=_named(_bounds), action="append", metavar="[NAME=]LOW,HIGH", help=about)
    add(
        "--duplicates",
        choices=("error", "mean", "last"),
        default="error",
        help="what to do with a cell that is listed twice (default: error)",
    )
    about = "ignore: leave gross errors out of the fit (default); replace: fill them like gaps"
    add("--outliers", choices=OUTLIER_MODES, help=f"{about}; trust: take every value as right")
    add("--max-rank", type=int, help="the most rank-one terms in all unfoldings together")
    add("--max-iter", type=int, help="the most Frank-Wolfe iterations")
    add("--max-time", type=float, metavar="SECONDS", help="a time limit for each fit")
    add("--tol", type=float, help="the relative duality gap at which to stop")
    add("--seed", type=int, default=0, help="the random seed (default: 0)")
    add("--warm-start", type=Path, metavar="MODEL", help="resume from a saved model")


def _add_cluster(parser: argparse.ArgumentParser) -> None:
    about = "Parquet parts to --model, or Zarr or NetCDF to a Zarr store"
    add = parser.add_argument_group("on Dask", about).add_mutually_exclusive_group().add_argument
    add(
        "--scheduler", metavar="ADDRESS", help="the scheduler of a cluster that sees the same files"
    )
    add("--workers", type=int, metavar="N", help="start N worker processes on this machine")


def _complete(args: argparse.Namespace) -> None:
    if args.scheduler is None and args.workers is None:
        complete.run(args)
    else:
        from . import cluster  # It needs an extra.

        cluster.run(args)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ltrnn", description="Fill in the missing cells of N-dimensional arrays.")
    parser.add_argument(
        "--version", action="version", version=sys.modules["ltrnn_numba"].__version__
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Callable[[argparse.Namespace], None], summary: str) -> Any:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.set_defaults(run=run)
        return sub

    sub = command("complete", _complete, "fill the gaps in a file")
    sub.add_argument("input", type=Path, metavar="INPUT")
    sub.add_argument(
        "-o", "--output", type=Path, help="the file to write; its suffix sets the format"
    )
    sub.add_argument("--model", type=Path, metavar="FILE", help="save the model, as .npz")
    sub.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the gaps, the fills and their intervals"
    )
    _add_writing(sub)
    _add_reading(sub)
    _add_fitting(sub)
    _add_cluster(sub)

    sub = command("fill", fill.run, "fill the gaps in another file by a saved model")
    sub.add_argument("saved", type=Path, metavar="MODEL")
    sub.add_argument("input", type=Path, metavar="FILE")
    about = "the file to write; its suffix sets the format"
    sub.add_argument("-o", "--output", type=Path, required=True, help=about)
    _add_writing(sub)
    _add_reading(sub)
    # It fits nothing, but shares the checks of the command that does.
    unset = dict.fromkeys(["model", "plot", "warm_start", "beta", "smooth", "reshape", "outliers"])
    sub.set_defaults(duplicates="error", **unset)

    sub = command("predict", inspect.predict, "give a saved model's values at listed cells")
    sub.add_argument("model", type=Path, metavar="MODEL")
    sub.add_argument("cells", type=Path, metavar="CELLS", help="one cell per line")
    sub.add_argument("-o", "--output", type=Path, help=".csv, .tsv, .tns or .npy (default: print)")
    sub.add_argument("--base", type=int, choices=(0, 1), help="the first index in CELLS")
    _add_interval(sub)

    sub = command("info", inspect.info, "describe a model, or how a file is read")
    sub.add_argument("input", type=Path, metavar="FILE")
    _add_reading(sub)

    sub = command("demo", demo.run, "hide 90 percent of a hyperspectral cube and complete it")
    sub.add_argument(
        "-o", "--output", type=Path, default=Path("ltrnn_demo.png"), help="the picture"
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    args = _parser().parse_args(_joined(sys.argv[1:] if argv is None else argv))
    allow_any_text()
    with redirect_stderr(Messages(sys.stderr)):  # type: ignore[type-var]
        return _status_of(args)


def _status_of(args: argparse.Namespace) -> int:
    talks = not getattr(args, "quiet", False)
    try:
        with warnings.catch_warnings(), announcing(say) if talks else nullcontext():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_: say(f"warning: {message}")  # type: ignore[assignment]
            args.run(args)
    except OSError as error:
        if isinstance(error, BrokenPipeError) and not getattr(args, "output", None):
            if args.run in (inspect.info, inspect.predict):  # The reader of stdout has closed it.
                silence(sys.stdout)
                return 0
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return 1
    except MemoryError as error:
        error.__traceback__ = None  # Its frames hold the memory.
        say(f"error: {out_of_memory(error)}")
        return 1
    except (ValueError, TypeError, ImportError) as error:
        say(f"error: {error}")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    return 0
