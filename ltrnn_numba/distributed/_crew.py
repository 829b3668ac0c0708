"""The workers that hold the entries for now, one `Share` each."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

import distributed

from ._cluster import threads_of
from ._partitions import Partitions
from ._share import Call, Message, Share

# While it waits, the client asks this often whether its workers are still there.
_WATCH_SECONDS = 1.0
# A worker that does not answer the client within this time is reached through the scheduler.
_DIRECT_SECONDS = 10.0


class Lost(Exception):
    """A worker has gone, and its share with it."""


async def _all_done(answers: list[Any], seconds: float) -> bool:
    waits = [asyncio.ensure_future(own) for own in answers]
    done, pending = await asyncio.wait(waits, timeout=seconds)
    for wait in pending:
        wait.cancel()
    for wait in done:
        wait.exception()  # It is raised later, in the caller's thread.
    return not pending


class Crew:
    """Deals `partitions` to all the workers there are, in proportion to their threads.

    Attributes
    ----------
    threads : dict of str to int
        Those of each worker, by its address.
    """

    def __init__(self, client: Any, partitions: Partitions, duplicates: str) -> None:
        self._client, self.threads = client, threads_of(client)
        ranges = partitions.ranges([*self.threads.values()])
        self._futures = [
            client.submit(Share, pieces, threads, actor=True, workers=[address], pure=False)
            for pieces, (address, threads) in zip(ranges, self.threads.items(), strict=True)
        ]
        del ranges
        self._watch(self._built)
        self._actors = self._results(self._futures)
        if client.direct_to_workers and not self._done(
            self._send([[]] * len(self)), _DIRECT_SECONDS
        ):
            self._check()
            client.direct_to_workers = False
        sizes = self.exchange([[Call("merge", (partitions.shape, duplicates))]] * len(self))
        self._actors = [actor for actor, size in zip(self._actors, sizes, strict=True) if size]

    def __len__(self) -> int:
        return len(self._actors)

    def exchange(self, calls: list[list[Call]]) -> list[Any]:
        """Have each share make its own list of `calls`, and return the result of each last one."""
        answers = self._send(calls)
        self._watch(lambda: self._done(answers, _WATCH_SECONDS))
        return [message.content for message in self._results(answers)]

    def outgrown(self) -> bool:
        """Say whether the cluster has a worker that this crew lacks."""
        return bool(self._client.nthreads().keys() - self.threads.keys())

    def dismiss(self) -> None:
        """Free the shares."""
        for future in self._futures:
            future.cancel()

    def _send(self, calls: list[list[Call]]) -> list[Any]:
        pairs = zip(self._actors, calls, strict=True)
        try:
            return [actor.answer(Message(own)) for actor, own in pairs]
        except RuntimeError as error:  # Dask knows of the loss already.
            raise Lost from error

    def _built(self) -> bool:
        try:
            distributed.wait(self._futures, _WATCH_SECONDS)
        except distributed.TimeoutError:
            return False
        return True

    def _done(self, answers: list[Any], seconds: float) -> bool:
        return bool(self._client.sync(_all_done, answers, seconds))

    def _watch(self, done: Callable[[], bool]) -> None:
        while not done():
            self._check()

    def _check(self) -> None:
        if self.threads.keys() - self._client.nthreads().keys():
            raise Lost

    def _results(self, futures: list[Any]) -> list[Any]:
        try:
            return [own.result() for own in futures]
        except (OSError, RuntimeError, CancelledError, distributed.KilledWorker):
            time.sleep(_WATCH_SECONDS)  # The scheduler may be the last to notice.
            self._check()
            raise
