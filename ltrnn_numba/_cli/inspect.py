"""``ltrnn info`` and ``ltrnn predict``."""

import io
import math
import sys
from argparse import Namespace

import numpy as np

from .._api.model import load
from .._base.arrays import values_and_known
from .._base.atomic import Drafts, write_bytes
from .._base.checks import check_level
from .._base.labels import Labels
from .._io.cells import read_cells
from .._io.contents import Contents
from .._io.stores.npy import is_model
from .._io.tables import long
from .._io.text import write_text
from .._model.tensor import parts_of
from .console import allow_any_text
from .inputs import read_input
from .outputs import check_outputs


def info(args: Namespace) -> None:
    """Print how a file or a model is read."""
    if is_model(args.input):
        model = load(args.input)
        print(model)
        _print(_axes(parts_of(model).origin.labels))
        return
    for contents in read_input(args):
        _describe(contents)


def _describe(contents: Contents) -> None:
    values, known = values_and_known(contents.values)
    vals = values[known]
    rows = {
        "shape": str(contents.shape),
        "entries": f"{len(vals)} ({100 * len(vals) / math.prod(contents.shape):.3g}% of the cells)",
    }
    if len(vals):
        low, high, mean = float(vals.min()), float(vals.max()), vals.mean(dtype=float)
        rows["values"] = f"{low:.10g} to {high:.10g}, mean {mean:.10g}"
    if contents.base is not None:
        rows["indices"] = f"{contents.base}-based"
    if contents.name:
        rows["variable"] = contents.name
    if contents.labels:
        rows["columns"] = contents.layout
    elif contents.dims:
        rows["axes"] = ", ".join(contents.dims)
    if contents.entries is not None:
        if blank := len(contents.entries[1]) - len(vals):
            rows["listed gaps"] = str(blank)
        if repeats := len(contents.repeated_cells()):
            rows["duplicates"] = str(repeats)
    print(contents.format)
    _print(rows | _axes(contents.labels))


def _axes(labels: Labels | None) -> dict[str, str]:
    rows = {}
    for k, keys in enumerate(labels.keys if labels else ()):
        heading = f"{labels.headings[k]}: " if labels and labels.headings else ""
        rows[f"axis {k}"] = heading + ", ".join(
            keys if len(keys) < 6 else (*keys[:3], "...", keys[-1])
        )
    return rows


def _print(rows: dict[str, str]) -> None:
    for name, text in rows.items():
        print(f"  {name:<15}{text}")


def predict(args: Namespace) -> None:
    """Write each listed cell with the model's value there."""
    output = args.output
    if args.interval is not None:
        check_level(args.interval, "--interval")
    check_outputs([output], [args.model, args.cells])
    name = (output or args.cells).name.lower().removesuffix(".gz")
    if output and not (name.endswith((".csv", ".tsv", ".tns", ".txt")) or output.suffix == ".npy"):
        raise ValueError(
            f"cannot write {output}: its name must end in .csv, .tsv, .tns, .txt or .npy"
        )
    model = load(args.model)
    if parts_of(model).is_complex and not (output and output.suffix == ".npy"):
        raise ValueError("the model's values are complex; write them with -o FILE.npy")
    origin = parts_of(model).origin
    cells = read_cells(args.cells, model.shape, origin.labels, args.base, origin.base)
    values = model.predict(cells.idx)
    labels = cells.labels
    if args.interval is not None:
        values = np.column_stack([values, *model.interval(cells.idx, args.interval)])
        labels = long.with_extras(labels)
    parts = [(cells.shown, values)]
    delimiter = long.delimiter_for(output or args.cells)
    if name.endswith((".tns", ".txt")) and origin.labels is None:
        labels, delimiter = labels._replace(headings=None), " "
    lines = long.lines_of(delimiter, labels, parts)
    if output is None:
        allow_any_text(labels.words())
        sys.stdout.writelines(lines)
        return
    with Drafts([args.model, args.cells]) as drafts:
        if output.suffix == ".npy":
            np.save(made := io.BytesIO(), values)
            drafts.write(output, lambda draft: write_bytes(draft, made.getvalue()))
        else:
            encoding = long.encoding_for(labels.words())
            drafts.write(output, lambda draft: write_text(draft, lines, encoding))
