"""Fit a model to entries that stay on the workers."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from distributed.comm import get_address_host

from .._api.notices import conclude, empty_slices
from .._api.options import Options, check_names
from .._base.blas import single_threaded_blas
from .._base.cells import RepeatedCell
from .._base.checks import check_shape
from .._kernels.threads import at_most_threads
from .._members.ring.candidates import Candidates
from .._members.ring.choice import final_fit
from .._model.model import Model
from .._model.parts import Account, Choices, Parts
from .._task.request import AUTO
from ._census import Census
from ._cluster import current_client
from ._cores import check_terms, fit_cores, warn_of_ones
from ._doubt import Judge
from ._partitions import Partitions
from ._shards import RemoteShards
from ._share import Share


def solve(idx: Any, vals: Any, shape: Sequence[int], **options: Any) -> Model:
    """Fit a tensor to entries that are spread over a Dask cluster.

    It is `ltrnn_numba.solve`, with the sums over the entries taken on the workers of the current
    `distributed.Client`. Without a client it starts a local cluster. The client holds the factors,
    and no more than a held-out sample of the entries. Workers may come and go meanwhile.

    With `terms` the members are levels and sampled cores, in place of the ring term.

    Parameters
    ----------
    idx : dask array or frame of int, (n, N), or N arrays or columns, each (n,)
        One observed cell per row, counted from 0.
    vals : dask array or column of float, (n,)
        The value of each cell.
    shape : sequence of int, (N,)
        The tensor's shape.
    **options
        Those of `ltrnn_numba.solve`, except `kinds`, `bounds` by column, "auto" for `smooth` and
        `reshape`, and the ring term's own options together with `terms`.

    Returns
    -------
    Model

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, or an option cannot be honoured. The message names it.
    MemoryError
        If one worker after another is lost at the same step.
    Interrupted
        On Ctrl-C. It holds the model so far.
    """
    started, shape = time.perf_counter(), check_shape(shape)
    request = checked_options(options, shape)
    client = current_client()
    with _for_short_steps(client):
        partitions = Partitions(client, idx, vals, shape)
        with closing(RemoteShards(client, partitions, request.duplicates)) as shards:
            try:
                census = Census(shape, shards.each(Share.summary))
            except RepeatedCell as error:
                cell = error.args[2]
                raise RepeatedCell(*partitions.rows_of(cell)[::-1], cell) from None
            warn_of_ones(census, request)
            parts = fit_cores(client, partitions, shards, census, request, started)
            parts = parts or _fit(client, partitions, shards, census, request, started)
    return conclude(parts, len(census), empty_slices(census, None, ()), request.smooth, False)


def checked_options(options: dict[str, Any], shape: Sequence[int] | None = None) -> Options:
    """Return `options`, unless one needs the entries in one process."""
    check_names(options, "solve")
    request = Options(**options)
    for name, plain in (
        ("kinds", request.kinds in (None, "real") or (request.terms and request.kinds == AUTO)),
        ("bounds by column", not isinstance(request.bounds, dict)),
    ):
        if not plain:
            raise ValueError(
                f"{name} is not available on a cluster, which fits the values as they are"
            )
    if shape is not None:
        request.inherit(shape := tuple(shape))
    for name in ("smooth", "reshape"):
        if getattr(request, name) == AUTO:
            raise ValueError(
                f"{name}='auto' is not available on a cluster; choose it on a part of the entries "
                "with ltrnn_numba.solve, and pass what that chose"
            )
    check_terms(request, shape)
    return request


def _is_here(address: str) -> bool:
    return address.startswith("inproc:") or get_address_host(address).startswith("127.")


@contextmanager
def _for_short_steps(client: Any) -> Iterator[None]:
    """Talk to the workers directly, and leave them the cores of a machine that they share."""
    direct = client.direct_to_workers
    addresses = client.nthreads()
    with ExitStack() as stack:
        stack.enter_context(single_threaded_blas())
        if any(map(_is_here, addresses)):
            stack.enter_context(at_most_threads(1))
        stack.callback(setattr, client, "direct_to_workers", direct)
        client.direct_to_workers = direct is not False
        yield


def _fit(
    client: Any,
    partitions: Partitions,
    shards: RemoteShards,
    census: Census,
    request: Options,
    started: float,
) -> Parts:
    candidates = Candidates(census, request)
    layout = candidates.layout(candidates.plain)
    shards.prepare(preparation := census.preparation(shards, request))
    scale = census.scale(preparation, request.bounds)
    monitor = request.fit_monitor(scale.unit, started, request.deadline(started))
    judge = Judge(census, preparation, scale, request.duplicates)
    fit = final_fit(shards, scale.unit, layout, candidates.plain.smoothing, request, monitor)
    ring, report = fit.run(lambda unseen: judge.inspect(client, partitions, unseen))
    doubt, lead = (
        judge.verdict if judge.verdict and report.status != "interrupted" else (None, None)
    )
    account = Account(runs=tuple(census.runs()), simple=lead)
    return Parts(scale, (ring,), report, Choices(None, request.bounds), account, doubt)
