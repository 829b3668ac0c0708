"""Each experiment's rows as the Markdown tables of ``docs/experiments.md``."""

from .published import MRI


def line(row):
    return ", ".join(f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items())


def distinct(rows, key):
    return list(dict.fromkeys(row[key] for row in rows))


def select(rows, **wanted):
    return [row for row in rows if wanted.items() <= row.items()]


def _table(header, lines):
    cells = [header, ["---"] * len(header), *lines]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in cells) + "\n"


def _seconds(row, key="seconds"):
    """Write a time, with a dagger if a limit ended the run."""
    seconds = row[key]
    mark = "" if row.get("status", "converged") == "converged" else "†"
    return (f"{seconds:.0f}" if seconds >= 9.95 else f"{seconds:.1f}") + mark


def beta(rows):
    multiples = distinct(rows, "multiple")[1:]
    lines = []
    for case in distinct(rows, "case"):
        for method in distinct(rows, "method"):
            selected = [select(rows, case=case, method=method, multiple=m)[0] for m in multiples]
            lines.append([case, method, *(f"{r['RSE']:.2g} ({_seconds(r)})" for r in selected)])
    return _table(["case", "solver", *multiples], lines)


def mri(rows):
    """Our figures, with the paper's in brackets."""
    formats = {"RSE": ".3f", "PSNR": ".1f", "SSIM": ".2f", "SSDI": ".1f"}
    parts = []
    for norm in ("ring", "scaled"):
        lines = []
        for row in select(rows, norm=norm):
            ours = [*(format(row[name], spec) for name, spec in formats.items()), _seconds(row)]
            if theirs := MRI.get((row["missing"], row["order"], norm)):
                pairs = zip(ours, theirs, (*formats.values(), ".0f"), strict=True)
                ours = [f"{label} ({figure:{spec}})" for label, figure, spec in pairs]
            lines.append([f"{row['missing']}%", row["order"], *ours])
        parts += [
            f"### The {norm} norm\n",
            _table(["missing", "order", *formats, "seconds"], lines),
        ]
    return "\n".join(parts)


def blur(rows):
    """Give the RSE at each width, and then the paper's."""
    orders, lines = distinct(rows, "order"), []
    for missing in distinct(rows, "missing"):
        for width in distinct(rows, "width"):
            selected = select(rows, missing=missing, width=width)
            lines.append([f"{missing}%", width, *(f"{row['RSE']:.3f}" for row in selected)])
        if (missing, orders[0], "ring") in MRI:
            theirs = (f"{MRI[missing, order, 'ring'][0]:.3f}" for order in orders)
            lines.append([f"{missing}%", "the paper", *theirs])
    return _table(["missing", "blur, in voxels", *orders], lines)


def compare(rows):
    """PSNR and seconds, and for a tuned rival its settings and its longest time with tuning."""
    parts = []
    for name in distinct(rows, "set"):
        lines = []
        for method in distinct(rows, "method"):
            selected = select(rows, set=name, method=method)
            tuning = ["", ""]
            if "setting" in selected[0]:
                longest = max(selected, key=lambda row: row["with tuning"])
                tuning = [
                    ", ".join(distinct(selected, "setting")),
                    _seconds(longest, "with tuning"),
                ]
            lines.append([method, *(f"{r['PSNR']:.1f} ({_seconds(r)})" for r in selected), *tuning])
        ratios = [f"{missing}%" for missing in distinct(rows, "missing")]
        parts += [f"### {name}\n", _table(["method", *ratios, "chosen", "with tuning"], lines)]
    return "\n".join(parts)
