"""Fit a model to entries that stay on the workers."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from distributed.comm import get_address_host

from .._api.model import Model
from .._api.notices import conclude, empty_slices
from .._api.options import Options, check_names
from .._api.plan import Plan, plan_for
from .._base.blas import single_threaded_blas
from .._base.cells import RepeatedCell
from .._base.checks import check_shape
from .._data.axes import Axes
from .._estimators.ring.candidates import SearchSpace
from .._estimators.ring.choice import final_fit
from .._kernels.threads import at_most_threads
from .._model.parts import Choices, Parts, SummaryFacts
from .._selection.default import SHARE_OF_TIME
from .._selection.ring_alone import has_recovered, with_assessments
from .._task.request import AUTO, TRUST
from ._calibrator import RemoteCalibrator
from ._cluster import current_client, heartbeat
from ._cores import check_terms, fit_cores, warn_of_ones
from ._partitions import Partitions
from ._shards import RemoteShards
from ._statistics import GlobalStatistics
from ._worker import WorkerShard

_Data = tuple[Any, Partitions, RemoteShards, GlobalStatistics]


def solve(
    idx: Any, vals: Any, shape: Sequence[int], *, weights: Any = None, **options: Any
) -> Model:
    """Fit a tensor to entries that are spread over a Dask cluster.

    It is `ltrnn_numba.solve`, with the sums over the entries taken on the workers of the current
    `distributed.Client`. Without a client it starts a local cluster. The client holds the factors,
    and no more than a held-out sample of the entries. Workers may come and go meanwhile.

    By default the paper's model is fitted first. Unless it recovers the held-out entries, additive
    effects and Bayesian cores are tried on the same ones, and the model is the better of the two.
    With ``terms="auto"`` only those are fitted, and with ``terms=None`` only the paper's model.

    Parameters
    ----------
    idx : dask array or frame of int, (n, N), or N arrays or columns, each (n,)
        One observed cell per row, counted from 0.
    vals : dask array or column of float or complex, (n,)
        The value of each cell.
    shape : sequence of int, (N,)
        The tensor's shape.
    weights : dask array or column of float, (n,), optional
        The precision of each value, as for `ltrnn_numba.solve`.
    **options
        Those of `ltrnn_numba.solve`, except `outliers`, `kinds`, `bounds` by column, "auto" for
        `smooth` and `reshape`, and the ring term's own options together with `terms`.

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
    request, for_paper = checked_plan(options, shape)
    client = current_client()
    with heartbeat(client), _for_short_steps(client):
        partitions = Partitions(client, idx, vals, shape, weights)
        real = partitions.make_real(request) if partitions.is_complex else None
        if real is not None:
            request = real.request(request, folded=True)
            for_paper = for_paper and real.request(for_paper, folded=True)
        with closing(RemoteShards(client, partitions, request.duplicates)) as shards:
            try:
                statistics = GlobalStatistics(partitions.shape, shards.each(WorkerShard.summary))
            except RepeatedCell as error:
                cell = np.mod(error.args[2], shape).tolist()
                raise RepeatedCell(*partitions.rows_of(cell)[::-1], cell) from None
            warn_of_ones(statistics, request)
            data = client, partitions, shards, statistics
            if for_paper is not None:
                parts = _by_default(data, for_paper, request, started)
            else:
                parts = fit_cores(*data, request, started) or _fit(*data, request, started)
    count, empty = len(statistics), empty_slices(statistics, None, Axes())
    if real is not None:
        parts, count = real.decoded(parts), count // 2
    return conclude(parts, count, empty, request.smooth, None)


def checked_plan(options: dict[str, Any], shape: Sequence[int] | None = None) -> Plan:
    """Return the plan for `options`, unless one needs the entries in one process."""
    check_names(options, "solve")
    request, _ = plan = plan_for(options, searches=False)
    for name, plain in (
        ("kinds", request.kinds in (None, "real") or (request.terms and request.kinds == AUTO)),
        ("outliers", options.get("outliers", TRUST) == TRUST),
        ("bounds by column", not isinstance(request.bounds, dict)),
    ):
        if not plain:
            raise ValueError(
                f"{name} is not available on a cluster, which fits the values as they are"
            )
    if shape is not None:
        for stage in filter(None, plan):
            stage.inherit(shape := tuple(shape))
    for name in ("smooth", "reshape"):
        if getattr(request, name) == AUTO:
            raise ValueError(
                f"{name}='auto' is not available on a cluster; choose it on a part of the entries "
                "with ltrnn_numba.solve, and pass what that chose"
            )
    check_terms(request, shape)
    return plan


def _is_here(address: str) -> bool:
    return address.startswith("inproc:") or get_address_host(address).startswith("127.")


@contextmanager
def _for_short_steps(client: Any) -> Iterator[None]:
    """Talk to the workers directly, and use one thread if they share this machine."""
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
    statistics: GlobalStatistics,
    request: Options,
    started: float,
) -> Parts:
    candidates = SearchSpace(statistics, request)
    layout = candidates.layout(candidates.plain)
    shards.prepare(preparation := statistics.preparation(shards, request))
    scale = statistics.scale(preparation, request.bounds)
    monitor = request.fit_monitor(scale.unit, started, request.deadline(started))
    calibrator = RemoteCalibrator(statistics, preparation, scale, request)
    fit = final_fit(shards, scale.unit, layout, candidates.plain.smoothing, request, monitor)
    ring, report = fit.run(lambda unseen: calibrator.inspect(client, partitions, unseen))
    facts = SummaryFacts(runs=tuple(statistics.runs()))
    parts = Parts(scale, (ring,), report, Choices(None, request.bounds), facts)
    return (
        parts if report.status == "interrupted" else with_assessments(parts, calibrator.assessments)
    )


def _by_default(data: _Data, for_paper: Options, for_race: Options, started: float) -> Parts:
    """Fit the paper's model, then effects and cores, and compare them on one hold-out."""
    max_time = for_race.max_time and SHARE_OF_TIME * for_race.max_time
    resized = _fit(*data, replace(for_paper, max_time=max_time, resized=True), started)
    paper = resized.ring_alone or resized
    if paper.report.status == "interrupted" or has_recovered(paper):
        return paper
    try:
        blend = fit_cores(*data, for_race, started)
    except KeyboardInterrupt:
        return paper.interrupted()
    errors = [parts and parts.report.held_out_error for parts in (blend, resized)]
    if blend is None or (errors[0] and errors[1] and errors[1] <= errors[0]):
        return resized
    return blend.described_by(paper)
