"""``ltrnn complete`` with ``--scheduler`` or ``--workers``."""

import functools
import os
import signal
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from .._api.growth import for_labels
from .._api.model import Model
from .._api.variables import by_variable
from .._base.atomic import Check, Drafts, expect
from .._base.cells import RepeatedCell
from .._base.labels import Origin
from .._base.warn import warn
from .._extras import require
from .._io.contents import Contents
from .._io.read_back import report_loss
from .._io.reading import only, reading
from .._io.replacing import check_contents_kept
from .._io.stores.chunked import Chunked
from .._io.stores.zarrs import arrays_in, is_store, why_lossy
from .._model.summary import plain_words
from .._model.tensor import parts_of
from ..distributed import _cluster, _grids, _tables, solve
from ..distributed._complete import block_options
from ..distributed._solve import checked_plan
from ..distributed._windows import NothingObserved
from .complete import labelled, options_of, save_model, saving_on_interrupt
from .console import say
from .inputs import file_and_variable, find_mask, fitted_masks, hints_of, inputs_of
from .outputs import check_outputs

Say = Callable[[str], None]
_NETCDF, _PARQUET = (".nc", ".nc4", ".cdf"), (".parquet", ".pq")


def run(args: Namespace) -> None:
    """Fit a model to Parquet parts, or fill a Zarr store or a NetCDF file, on a cluster."""
    if args.workers is not None and args.workers < 1:
        raise ValueError(f"--workers must be at least 1, got {args.workers}")
    report: Say = (lambda _: None) if args.quiet else say
    suffix = args.input.suffix.lower()
    if is_store(args.input) or suffix in (".zarr", *_NETCDF):
        _refuse(args, "model plot interval draws keys values base flags max_gap step", "a grid")
        _fill_grid(args, "NetCDF" if suffix in _NETCDF else "Zarr", report)
    elif args.input.is_dir() or suffix in _PARQUET or not args.input.exists():
        _refuse(
            args,
            "output plot interval draws where mask invert_mask variable base flags max_gap kind "
            "step",
            "a table",
        )
        _fit_table(args, report)
    else:
        raise ValueError(
            f"cannot read {args.input} on a cluster, which takes Parquet, Zarr or NetCDF"
        )


def _refuse(args: Namespace, flags: str, data: str) -> None:
    for flag in flags.split():
        if (value := getattr(args, flag)) is not None and value is not False:
            raise ValueError(
                f"--{flag.replace('_', '-')} is not available for {data} on a cluster, which takes "
                "Parquet parts to --model, and Zarr or NetCDF to -o OUTPUT.zarr"
            )


@contextmanager
def _client(args: Namespace) -> Iterator[Any]:
    if args.scheduler is not None:
        with require("distributed", "distributed").Client(args.scheduler) as client:
            yield client
        return
    threads = max(require("dask.system", "distributed").CPU_COUNT // args.workers, 1)
    with _cluster.local_client(n_workers=args.workers, threads_per_worker=threads) as client:
        client.run(_ignore_ctrl_c)
        yield client


def _ignore_ctrl_c() -> None:
    """Keep a worker alive on Ctrl-C, so that the client can still save the model so far."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _check_seen(client: Any, path: Path) -> None:
    """Raise unless all workers can see `path`. Zarr would read an absent chunk as a gap."""
    _cluster.threads_of(client)
    for address, there in client.run(os.path.exists, os.fspath(path.absolute())).items():
        if not there:
            raise ValueError(f"the worker {address} does not see {path}; use a shared file system")


def _fit_table(args: Namespace, report: Say) -> None:
    if not args.model:
        raise ValueError("nothing to write: give --model FILE")
    check_outputs([args.model], inputs_of(args))
    # A cluster cannot search for these, and "auto" is only the flags' default.
    unchosen = {name: None for name in ("smooth", "reshape") if getattr(args, name) == "auto"}
    checked_plan(options := options_of(args) | unchosen | {"progress": not args.quiet})
    if not args.input.exists() and not any(wildcard in str(args.input) for wildcard in "*?["):
        args.input.stat()  # It raises the usual error, before a cluster starts.
    hints = hints_of(args)
    with _client(args) as client:
        idx, vals, labels, layout = _tables.read_parts(client, args.input, hints, not args.quiet)
        shape, started = tuple(map(len, labels.keys)), time.perf_counter()
        report(
            f"read {args.input}: long-form table, shape {shape}, {len(vals):,} entries; {layout}"
        )
        if isinstance(start := options["warm_start"], Model):
            options["warm_start"] = for_labels(start, labels)
        try:
            with saving_on_interrupt(args, Origin(labels)):
                model = solve(idx, vals, shape, **options)
        except RepeatedCell as error:
            names = ", ".join(keys[k] for keys, k in zip(labels.keys, error.args[2], strict=True))
            raise ValueError(
                f"cell ({names}) is listed more than once; pass --duplicates mean or "
                "--duplicates last, or name other columns with --keys and --values"
            ) from None
        save_model(labelled(model, Origin(labels)), args)
    report(f"{model.status} in {time.perf_counter() - started:.1f} s")
    report(f"wrote {args.model}")
    for name, text in plain_words(parts_of(model)).items():
        report(f"{name}: {text}")


def _fill_grid(args: Namespace, format: str, report: Say) -> None:
    if not args.output or args.output.suffix.lower() != ".zarr":
        raise ValueError("a cluster writes a Zarr store: give -o OUTPUT.zarr")
    if words := [mark for mark in hints_of(args).missing or () if isinstance(mark, str)]:
        raise ValueError(f"--missing-value must be a number for a grid, got {words[0]!r}")
    if args.invert_mask and args.mask is None:
        raise ValueError("--invert-mask needs --mask")
    check_outputs([], inputs_of(args), [args.output])
    options = block_options(options_of(args) | {"progress": not args.quiet})
    args.input.stat()
    with reading(args.input):
        source = Chunked(args.input, format)
        inputs = source.read(args.variable)
    inputs = [
        contents for contents in inputs if contents.name not in (str(args.mask), str(args.where))
    ] or inputs
    if not args.overwrite:
        check_contents_kept(args.output, source.names)
    each = by_variable(options, [contents.name for contents in inputs])
    for variable in inputs:
        if variable.classes:
            raise ValueError(f"{variable.name} holds classes, which a cluster does not fill")
        variable.packing = variable.packing and variable.packing.with_marks(hints_of(args).marks)
    marks, where_masks = (_masks(args, flag, source, inputs) for flag in ("mask", "where"))
    observed_masks = [mark if mark is None or args.invert_mask else ~mark for mark in marks]
    started = time.perf_counter()
    # The cluster stops first, so that nothing writes to a draft that is being removed.
    with Drafts(inputs_of(args)) as drafts, _client(args) as client:
        _check_seen(client, args.input)
        changed = {}
        for variable, seen, where in zip(inputs, observed_masks, where_masks, strict=True):
            report(f"read {args.input}: {format}, {variable.name}, shape {variable.shape}")
            try:
                if (
                    raw := _grids.filled_variable(
                        variable, seen, where, each[variable.name], hints_of(args)
                    )
                ) is not None:
                    changed[str(variable.name)] = _FilledVariable(variable, seen, where, raw)
            except NothingObserved:
                if len(inputs) == 1:
                    raise
                warn(f"the variable {variable.name!r} has no observed cell, and is left as it is")
        if not changed:
            warn(f"{args.input} has no gaps; mark them with NaN, --mask or --missing-value")
        writer = functools.partial(_write, client, source, changed, args)
        drafts.write(args.output, writer, folder=True)
    report(f"wrote {args.output} in {time.perf_counter() - started:.1f} s")


class _FilledVariable(NamedTuple):
    """A variable, lazy masks of its `seen` cells and of `where` to fill, and its new numbers."""

    contents: Contents
    seen: Any
    where: Any
    raw: Any


def _write(
    client: Any, source: Chunked, changed: dict[str, _FilledVariable], args: Namespace, draft: Path
) -> Check:
    writes = source.write(draft, {name: filled.raw for name, filled in changed.items()})
    _check_seen(client, draft)
    _cluster.gather(client, client.compute(writes), None if args.quiet or not writes else "filling")

    def check() -> None:
        arrays = arrays_in(draft, "r")
        source.expect_all_in(arrays)
        for name, filled in changed.items():
            moved, lost = _grids.differences(
                filled.contents, filled.seen, filled.where, arrays[name]
            )
            expect(not lost and (not moved or why_lossy(arrays[name])), name)
            if moved:
                what = f"{moved:,} observed values of {name}"
                report_loss(what, why_lossy(arrays[name]), args.lossy)

    return check


def _masks(args: Namespace, flag: str, source: Chunked, inputs: list[Contents]) -> list[Any]:
    """Return where the mask of `flag` is set, for each variable, or None where it does not fit."""
    if (name := getattr(args, flag)) is None:
        return [None] * len(inputs)
    if file_and_variable(name)[0].exists():
        mask = find_mask(name, flag, inputs[0], None)
    else:
        try:
            mask = only(source.read(name.as_posix()))
        except ValueError as error:
            raise ValueError(f"--{flag} {name} is no file, and {error}") from None
    return fitted_masks(args, flag, inputs, lambda contents: _grids.mask_over(mask, contents))
