"""The paper's pictures. Each function yields the file names and figures of one experiment."""

import matplotlib.pyplot as plt
import numpy as np

from . import grids, views
from .tables import distinct, select

# The percentage missing at which the paper shows each set.
SHOWN = {"hsi": 95, "video": 80, "faces": 80, "mri": 95}
MARKERS = "osD^vP*X<>"


def beta(rows, record, args):
    cases = distinct(rows, "case")
    figure, panels = plt.subplots(1, len(cases), figsize=(10, 3), sharey=True, layout="constrained")
    for axes, case in zip(panels, cases, strict=True):
        for method in distinct(rows, "method"):
            selected = [
                r for r in select(rows, case=case, method=method) if r["multiple"] != "auto"
            ]
            axes.loglog(
                [r["beta"] for r in selected], [r["RSE"] for r in selected], "o-", label=method
            )
        axes.set(title=case, xlabel="beta")
    panels[0].set(ylabel="RSE")
    panels[0].legend()
    yield "beta.png", figure


def _gallery(name, rows, titles, record, args, columns):
    """Show the original and what was observed, and then the fill of each of the `rows`."""
    case = grids.Case(name, SHOWN[name], args)
    images = {
        "original": views.of(name, case.array, case.array),
        f"{case.missing}% missing": views.of(name, case.array * case.observed, case.array),
    }
    for title, row in zip(titles, rows, strict=True):
        images[f"{title}: {row['PSNR']:.1f} dB"] = record.view(row)
    height, width = images["original"].shape[:2]
    lines, side = -(-len(images) // columns), 10 / columns
    size = 10, lines * (side * height / width + 0.25)
    figure, panels = plt.subplots(lines, columns, figsize=size, layout="constrained")
    for axes in panels.flat:
        axes.axis("off")
    for axes, (title, image) in zip(panels.flat, images.items(), strict=False):
        axes.imshow(image, "gray", vmin=0, vmax=255, interpolation="nearest")
        axes.set_title(title, fontsize=10)
    return figure


def mri(rows, record, args):
    if shown := sorted(select(rows, missing=SHOWN["mri"]), key=lambda row: row["norm"]):
        titles = [f"{row['norm']}, {row['order']}" for row in shown]
        yield "orders.jpg", _gallery("mri", shown, titles, record, args, columns=5)


def compare(rows, record, args):
    sets, measures = distinct(rows, "set"), ("RSE", "PSNR", "seconds")
    size = 10, 2.5 * len(sets) + 0.6
    figure, panels = plt.subplots(len(sets), 3, figsize=size, layout="constrained", squeeze=False)
    for (k, column), axes in np.ndenumerate(panels):
        for method, marker in zip(distinct(rows, "method"), MARKERS, strict=True):
            selected = select(rows, set=sets[k], method=method)
            points = [r["missing"] for r in selected], [r[measures[column]] for r in selected]
            axes.plot(*points, marker=marker, markersize=4, linewidth=1, label=method)
        axes.set(title=sets[k], xlabel="% missing", ylabel=measures[column], xticks=points[0])
        axes.set_yscale("log" if measures[column] == "seconds" else "linear")
    legend = panels[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=5, frameon=False)
    yield "compare.png", figure

    for name in sets:
        if shown := select(rows, set=name, missing=SHOWN[name]):
            yield f"{name}.jpg", _gallery(name, shown, distinct(shown, "method"), record, args, 4)
