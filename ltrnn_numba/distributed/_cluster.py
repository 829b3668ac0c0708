"""The cluster to run on, and waiting for its tasks."""

import functools
import logging
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import distributed
from distributed.diagnostics.progressbar import TextProgressBar

from .._base.progress import progress_bar

# A cluster that scales on demand, or restarts a worker, needs some time.
_SECONDS_FOR_A_WORKER = 120
_SECONDS_PER_LOG_LINE = 10
_SECONDS_PER_HEARTBEAT = 0.5
_LOOPBACK = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
_started: list[Any] = []  # Dask holds its default client only weakly.


def local_client(**options: Any) -> Any:
    """Start a cluster that only this machine can reach, and which closes with its client."""
    # A worker may log a lost heartbeat as its cluster closes. Real errors reach the caller.
    quiet = {"silence_logs": logging.CRITICAL, "scheduler_kwargs": {"dashboard": False}}
    return distributed.Client(**_LOOPBACK, **quiet, **options)


def current_client() -> Any:
    """Return the current client, which has a worker, or else that of a new local cluster."""
    try:
        client = distributed.default_client()
    except ValueError:
        # New processes would run the caller's script again, unless it guards against that.
        _started[:] = [client := local_client(processes=False)]
    threads_of(client)
    return client


def threads_of(client: Any) -> dict[str, int]:
    """Return the threads of each worker by its address, once there is a worker."""
    while not (threads := client.nthreads()):
        try:
            # A cluster that scales on demand starts a worker only for a task that is waiting.
            distributed.wait(client.submit(int, pure=False), _SECONDS_FOR_A_WORKER)
        except distributed.TimeoutError:
            raise TimeoutError(
                f"the cluster has had no worker for {_SECONDS_FOR_A_WORKER} s"
            ) from None
    return dict(sorted(threads.items()))


@contextmanager
def heartbeat(client: Any) -> Iterator[None]:
    """Keep a task going, so that the scheduler does not time out: it sees no calls of actors."""
    done = threading.Event()

    def beat() -> None:
        task = None
        while not done.wait(_SECONDS_PER_HEARTBEAT) and client.status == "running":
            if task is None or task.done():
                task = client.submit(int, pure=False)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def memory_per_task(client: Any) -> float:
    """Return the least memory that a worker has for each of its threads."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    limits = (
        worker["memory_limit"] / worker["nthreads"] for worker in workers if worker["memory_limit"]
    )
    return min(limits, default=float("inf"))


def _caught(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    try:
        return function(*args, **options)
    except (ValueError, TypeError, MemoryError) as error:
        return error


def returning_errors(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a task that returns its error about the data, which a worker would log if raised."""
    return functools.partial(_caught, function)


def raise_first(results: Iterable[Any]) -> None:
    """Raise the first of the errors that such tasks gave back."""
    for result in results:
        if isinstance(result, Exception):
            raise result


class _TaskProgress(TextProgressBar):
    """Follows all the tasks that `futures` need, until they end."""

    def __init__(self, futures: list[Any], bar: Any) -> None:
        self._bar = bar
        super().__init__(futures)

    def _draw_bar(self, remaining: int, all: int, **_: Any) -> None:
        self._bar.total = all
        self._bar.update(all - remaining - self._bar.n)

    def _draw_stop(self, **_: Any) -> None:
        pass


def gather(client: Any, futures: list[Any], progress: str | None = None) -> list[Any]:
    """Return the results of `futures`, under a bar with the title `progress`."""
    if progress:
        seconds = 0.1 if sys.stderr.isatty() else _SECONDS_PER_LOG_LINE
        with progress_bar(desc=progress, unit=" tasks", mininterval=seconds, miniters=1) as bar:
            _TaskProgress(futures, bar)
    raise_first(results := client.gather(futures))
    return list(results)
