"""Shards on a cluster, which survive the loss of a worker and take on new ones."""

from collections.abc import Callable
from typing import Any, TypeVar

from .._ring.shards import Shards
from ._journal import Journal
from ._partitions import Partitions
from ._pool import FaultTolerant, WorkerPool
from ._rows import Router
from ._worker import Call, Preparation, WorkerShard

T = TypeVar("T")
# These give no answer, so they travel with the next call that does.
_SILENT = {
    *("prepare", "start", "rebuild", "drop_scratch", "hold_out", "keep_as_best"),
    *("add_to_direction", "take_step", "set_origin", "add_line", "follow_line"),
}


class RemoteShards(FaultTolerant, Shards):
    """One shard of `partitions` on each worker. A solver can use them after `prepare`."""

    # Single precision would let the result depend visibly on the number of workers.
    is_local = False

    def __init__(self, client: Any, partitions: Partitions, duplicates: str) -> None:
        super().__init__(lambda: WorkerPool(client, partitions, duplicates, WorkerShard))
        self._journal = Journal()
        self._waiting: list[Call] = []

    def prepare(self, preparation: Preparation) -> None:
        """Scale the values and reserve the entries to hold out."""
        self._call(Call("prepare", (preparation,)))
        self.weight_unit = preparation.weight_unit
        self._add_up()

    def each(self, method: Callable[..., T], *args: Any) -> list[T]:
        """See `Shards`. Rows of factors come summed already, and None does not come at all."""
        return self._call(Call(method.__name__, args))

    def _call(self, call: Call) -> list[Any]:
        if call.name in _SILENT:
            self._waiting.append(self._journal.note(call))
            return []
        answers = self._with_retries(self._pass_on, call)
        self._journal.note(call)
        return answers

    def _restore(self) -> None:
        assert self._pool is not None
        self._router, self._waiting = Router(len(self._pool)), []
        for call in self._journal.calls():
            self._pass_on(self._pool, call)

    def _pass_on(self, pool: WorkerPool, call: Call) -> list[Any]:
        self._waiting.append(call)
        if call.name in _SILENT:
            return []
        calls, self._waiting = [*map(self._router.cut, self._waiting)], []
        answers = pool.exchange([list(of_worker) for of_worker in zip(*calls, strict=True)])
        return self._router.join(call, answers)
