"""Write filled arrays in any format. What cannot be written is refused before the fit."""

import functools
import math
import shutil
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import values_and_known
from .._base.atomic import Check, Drafts
from .._base.warn import warn
from .._data.digits import rounded_like
from . import images
from .contents import FILLED, MOST_DENSE_AXES, Contents, Filled
from .formats import Format, format_of
from .replacing import check_contents_kept, check_earlier_draws, check_earlier_outputs
from .tables.writers import keeps_dialect


def _format(path: Path) -> Format:
    try:
        return format_of(path)
    except ValueError as error:
        raise ValueError(f"cannot write {path}: {error}") from None


def is_folder(path: Path) -> bool:
    """Return whether the output `path` is written as a folder."""
    return _format(path).folder


def _beside(path: Path, addition: str) -> Path:
    suffixes = (
        suffix for suffix in _format(path).suffixes.split() if path.name.lower().endswith(suffix)
    )
    cut = len(path.name) - max(map(len, suffixes), default=0)
    return path.with_name(path.name[:cut] + addition + path.name[cut:])


def limit_paths(path: Path) -> list[Path]:
    """Return the files for the low and high limits of `path`; none if it holds them itself."""
    return (
        []
        if _format(path).holds_limits
        else [_beside(path, ending) for ending in ("_low", "_high")]
    )


def draw_paths(path: Path, count: int) -> list[Path]:
    """Return the files for `count` draws beside `path`."""
    return [_beside(path, f"_draw{k + 1}") for k in range(count)]


def flag_paths(path: Path, source: Contents | None = None) -> list[Path]:
    """Return the file that marks the fills of `path`; none if it does so itself.

    A text file does if its `source` is a table.
    """
    if source is not None and keeps_dialect(path, source):
        return []
    flags = _beside(path, FILLED)
    flags = flags.with_suffix(".png") if flags.suffix.lower() in (".jpg", ".jpeg") else flags
    return [] if _format(path).holds_flags else [flags]


class OutputOptions(NamedTuple):
    """What is wanted besides the fill, and whether the output may be `lossy` or `overwrite`."""

    limits: bool
    flags: bool
    lossy: bool
    overwrite: bool
    draws: int = 0


def check_writable(path: Path, sources: list[Contents], requested: OutputOptions) -> None:
    """Raise if writing `sources` to `path` would lose values. Warn of what else it drops."""
    limits, flags = requested[:2]
    extras = 2 * limits + flags
    format = _format(path)
    try:
        if len(sources) > 1 and not format.holds_several:
            names = ", ".join(str(source.name) for source in sources)
            raise ValueError(f"it holds one array; choose one of {names} with --variable")
        for contents in sources:
            if len(contents.shape) > MOST_DENSE_AXES:
                raise ValueError(f"an array can have {MOST_DENSE_AXES} axes; give only --model")
            if np.iscomplexobj(contents.values) and not format.holds_complex:
                raise ValueError("its format has no complex numbers; use .npy, .mat or .h5")
            format.check(path, contents, extras)
            if flags and (taken := [x for x in contents.axes.headings if str(x).endswith(FILLED)]):
                raise ValueError(f"its column {taken[0]!r} has flags already; drop it, or --flags")
        cells = sum(math.prod(source.shape) for source in sources)
        size = (1 + extras + requested.draws) * format.bytes_per_cell * cells
        if size > (free := shutil.disk_usage(path.parent).free):
            raise ValueError(
                f"it needs about {size / 1e6:,.2f} MB, and {free / 1e6:,.2f} MB is free"
            )
    except ValueError as error:
        raise ValueError(f"cannot write {path}: {error}") from None
    if not requested.overwrite:
        check_earlier_outputs(
            path, limit_paths(path) if limits else [], flag_paths(path, sources[0]) if flags else []
        )
        check_earlier_draws(path, draw_paths(path, requested.draws), sources[0].path)
    if format.needs_dry_run or (format.names and path.exists()):
        _dry_run(path, format, sources, requested)
    _warn_of_dropped_parts(path, format, sources, requested.lossy)


def _dry_run(path: Path, format: Format, sources: list[Contents], requested: OutputOptions) -> None:
    """Write a draft with no fills, and discard it: only the library knows all that it refuses."""
    results, names = [], list[str]()
    for source in sources:
        values, known = values_and_known(source.dense("last"))
        left = np.zeros_like(known) if source.wanted is None else ~known & ~source.wanted
        limits = (values, values) if requested.limits and format.holds_limits else ()
        flagged = requested.flags and format.holds_flags
        results.append(
            Filled(
                source, values, ~known & ~left, left, limits, source.raw, flagged, requested.lossy
            )
        )

    if format.gaps_are_nan and not format.is_native(path, sources[0]):
        results = [*map(_with_nan, results)]

    def writer(draft: Path) -> Check:
        _written(format, results, draft)
        names.extend(format.names(draft) if format.names else ())
        return lambda: None

    with Drafts() as drafts, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The real draft gives them.
        drafts.write(path, writer, format.folder)
        drafts.discard()
    if not requested.overwrite:
        check_contents_kept(path, names)


def _warn_of_dropped_parts(
    path: Path, format: Format, sources: list[Contents], lossy: bool
) -> None:
    source, written = sources[0], {source.name for source in sources}
    native = format.is_native(path, source)
    if not (native or lossy) and (digits := source.besides.get("digits")):
        raise ValueError(
            f"cannot write {path}: it would lose {digits}; keep the input's format, or pass --lossy"
        )
    dropped = [
        text
        for category, text in {
            k: x for source in sources for k, x in source.besides.items()
        }.items()
        if category == "always" or not (native or category in format.keeps.split())
    ]
    if not native and (others := [name for name in source.others if name not in written]):
        dropped.append(
            f"its other variables ({', '.join(others[:6])}{', ...' * (len(others) > 6)})"
        )
    if dropped:
        warn(f"of {source.path}, {path} does not keep {'; '.join(dropped)}")


def _as_stored(filled: Filled) -> Filled:
    """Return `filled` with fills that its source's packing can hold, and that are no marks."""
    source, changed = filled.source, filled.changed
    if (packing := source.packing) is None:
        return filled

    def settled(array: Any) -> tuple[Any, Any]:
        raw = array if source.raw is None else source.raw
        raw = packing.repack(raw, array, changed, source.name or source.path.name)
        array = array.copy()
        np.copyto(array, packing.unpack(raw, []).data, where=changed)
        return array, raw

    array, raw = settled(filled.array)
    return filled._replace(array=array, raw=raw, limits=tuple(settled(x)[0] for x in filled.limits))


def _with_nan(filled: Filled) -> Filled:
    """Return `filled` with NaN in the gaps that are left, since its source's mark is not kept."""
    if filled.array.dtype.kind in "fc" or not filled.left.any():
        return filled
    nan = np.array([np.nan], np.promote_types(filled.array.dtype, np.float32))
    array, *limits = (np.where(filled.left, nan, array) for array in (filled.array, *filled.limits))
    return filled._replace(array=array, limits=tuple(limits))


def _flags_of(filled: Filled, path: Path) -> Filled:
    """Return the flags as an array by itself. In a picture fills are white, and outliers grey."""
    source, nowhere = filled.source, np.zeros_like(filled.changed)
    placed = source.format in ("TIFF", "NIfTI") and _format(path).is_native(path, source)
    source = replace(source, format=FILLED, header=source.header if placed else None)
    shown = [0, 255, 128] if _format(path).write is images.write_image else [0, 1, 2]
    return Filled(source, np.array(shown, np.uint8)[filled.flags], nowhere, nowhere)


def write(drafts: Drafts, path: Path, results: list[Filled]) -> None:
    """Draft `results` and their extras, with all that the format can keep of their source."""
    format, flagged = _format(path), results[0].flagged
    results = [*map(_with_fewer_digits, results)] if format.text else results
    for target in flag_paths(path, results[0].source) if flagged else ():
        drafts.write(
            target, functools.partial(_written, _format(target), [_flags_of(results[0], target)])
        )
        results = [results[0]._replace(flagged=False)]
    files = {path: results}
    if results[0].limits and not format.holds_limits:
        for k, target in enumerate([path, *limit_paths(path)]):
            files[target] = [
                x._replace(array=(x.array, *x.limits)[k], limits=(), flagged=x.flagged and not k)
                for x in results
            ]
    for target, arrays in files.items():
        if format.is_native(path, results[0].source):
            arrays = [*map(_as_stored, arrays)]
        elif format.gaps_are_nan:
            arrays = [*map(_with_nan, arrays)]
        writer = functools.partial(_written, format, arrays)
        drafts.write(target, writer, format.folder)


def _written(format: Format, results: list[Filled], draft: Path) -> Check:
    return format.write(draft, results if format.holds_several else results[0])


def _with_fewer_digits(filled: Filled) -> Filled:
    """Return `filled` with its fills, and their limits, rounded column by column."""
    if filled.array.dtype != np.float64:
        return filled
    width = 1 if filled.source.axes.columns is None else filled.array.shape[-1]
    arrays = [array.copy().reshape(-1, width) for array in (filled.array, *filled.limits)]
    changed, known = (
        x.reshape(-1, width) for x in (filled.changed, ~filled.changed & ~filled.left)
    )
    for k in np.flatnonzero(changed.any(axis=0)).tolist():
        for array in arrays:
            array[changed[:, k], k] = rounded_like(array[changed[:, k], k], array[known[:, k], k])
    array, *limits = (x.reshape(filled.array.shape) for x in arrays)
    return filled._replace(array=array, limits=tuple(limits))
