"""The pool of workers that hold the entries, with one Dask actor on each."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

import distributed

from ._cluster import threads_of
from ._worker import Actor, Call, Message

# While it waits, the client asks this often whether its workers are still there.
_WATCH_SECONDS = 1.0
# A worker that does not answer the client within this time is reached through the scheduler.
_DIRECT_SECONDS = 10.0
# More losses than this within one call have a lasting cause, such as too little memory.
_MOST_LOSSES = 4
# New workers are looked for this often, but no more often than the last redistribution took.
_LOOK_SECONDS = 0.5


class WorkerLost(Exception):
    """A worker has gone, and its shard with it."""


async def _awaited(answers: list[Any], seconds: float) -> list[Any] | None:
    """Return the results of `answers`, or None if they take longer than `seconds`."""
    waits = [asyncio.ensure_future(answer) for answer in answers]
    done, pending = await asyncio.wait(waits, timeout=seconds)
    for wait in pending:
        wait.cancel()
    for wait in done:
        wait.exception()  # Otherwise asyncio logs all but the one that is raised.
    return None if pending else [wait.result() for wait in waits]


class WorkerPool:
    """Distributes the `ranges` of `partitions` to an `actor` on each worker, by its threads.

    Attributes
    ----------
    threads : dict of str to int
        Those of each worker, by its address.
    """

    def __init__(self, client: Any, partitions: Any, duplicates: str, actor: type[Actor]) -> None:
        self._client, self.threads = client, threads_of(client)
        ranges = partitions.ranges([*self.threads.values()])
        self._futures = [
            client.submit(actor, pieces, threads, actor=True, workers=[address], pure=False)
            for pieces, (address, threads) in zip(ranges, self.threads.items(), strict=True)
        ]
        del ranges
        self._actors = self._watch(self._built)
        if client.direct_to_workers and not self._watch(self._ping):
            self._check()
            client.direct_to_workers = False
        sizes = self.exchange([[Call("merge", (partitions.shape, duplicates))]] * len(self))
        self._actors = [actor for actor, size in zip(self._actors, sizes, strict=True) if size]

    def __len__(self) -> int:
        return len(self._actors)

    def exchange(self, calls: list[list[Call]]) -> list[Any]:
        """Have each actor make its own list of `calls`, and return the result of each last call."""
        answers = self._send(calls)
        messages = self._watch(lambda: self._client.sync(_awaited, answers, _WATCH_SECONDS))
        return [message.content for message in messages]

    def has_new_workers(self) -> bool:
        """Return whether the cluster has a worker that this pool lacks."""
        return bool(self._client.nthreads().keys() - self.threads.keys())

    def close(self) -> None:
        """Free the workers' shards."""
        for future in self._futures:
            future.cancel()

    def _send(self, calls: list[list[Call]]) -> list[Any]:
        pairs = zip(self._actors, calls, strict=True)
        try:
            return [actor.answer(Message(its_calls)) for actor, its_calls in pairs]
        except RuntimeError as error:  # Dask knows of the loss already.
            raise WorkerLost from error

    def _built(self) -> list[Any] | None:
        try:
            distributed.wait(self._futures, _WATCH_SECONDS)
        except distributed.TimeoutError:
            return None
        return [future.result() for future in self._futures]

    def _ping(self) -> list[Any]:
        return self._client.sync(_awaited, self._send([[]] * len(self)), _DIRECT_SECONDS) or []

    def _watch(self, poll: Callable[[], list[Any] | None]) -> list[Any]:
        """Return the first results that `poll` gives, unless a worker is lost before."""
        try:
            while (results := poll()) is None:
                self._check()
        except (OSError, RuntimeError, CancelledError, distributed.KilledWorker):
            time.sleep(_WATCH_SECONDS)  # The scheduler may be the last to notice.
            self._check()
            raise
        return results

    def _check(self) -> None:
        if self.threads.keys() - self._client.nthreads().keys():
            raise WorkerLost


class FaultTolerant(ABC):
    """Calls `new_pool` to redistribute the entries whenever a worker is lost or added."""

    def __init__(self, new_pool: Callable[[], WorkerPool]) -> None:
        self._new_pool, self._next_look = new_pool, 0.0
        self._pool: WorkerPool | None = None

    def close(self) -> None:
        """Free the workers' memory."""
        if self._pool is not None:
            self._pool.close()
        self._pool = None

    @abstractmethod
    def _restore(self) -> None:
        """Bring a new pool to the state of the last one."""

    def _with_retries(self, work: Callable[..., list[Any]], *args: Any) -> list[Any]:
        """Return ``work(pool, *args)``, from the first pool that loses no worker meanwhile."""
        for _ in range(_MOST_LOSSES + 1):
            try:
                return work(self._current(), *args)
            except WorkerLost:
                self.close()
        raise MemoryError(
            f"{_MOST_LOSSES + 1} workers in a row were lost at one step, most likely for want of "
            "memory; add workers, give them more memory, or lower max_rank"
        )

    def _current(self) -> WorkerPool:
        """Return the pool, which is made anew if there is none or there are more workers."""
        now = time.perf_counter()
        if self._pool is not None and now > self._next_look:
            self._next_look = now + _LOOK_SECONDS
            if self._pool.has_new_workers():
                self.close()
        if self._pool is None:
            try:
                self._pool = self._new_pool()
                self._restore()
            except BaseException:  # A half-restored pool must not be used, also after Ctrl-C.
                self.close()
                raise
            self._next_look = 2 * time.perf_counter() - now
        return self._pool
