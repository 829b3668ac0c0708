"""Shards on a cluster, which outlast the loss of a worker and take on new ones."""

from collections.abc import Callable
from typing import Any, TypeVar

from .._entries.shards import Shards
from ._crew import Crew, Lasting
from ._journal import Journal
from ._partitions import Partitions
from ._rows import Router
from ._share import Call, Preparation, Share

T = TypeVar("T")
# These give no answer, so they travel with the next call that does.
_SILENT = {
    *("prepare", "start", "rebuild", "drop_scratch", "hold_out", "keep_as_best"),
    *("propose", "take_change", "lend", "add_line", "follow_line"),
}


class RemoteShards(Lasting, Shards):
    """One shard of `partitions` on each worker. A solver can use them after `prepare`."""

    def __init__(self, client: Any, partitions: Partitions, duplicates: str) -> None:
        super().__init__(lambda: Crew(client, partitions, duplicates, Share))
        self._journal = Journal()
        self._waiting: list[Call] = []

    def prepare(self, preparation: Preparation) -> None:
        """Scale the values and reserve the entries to hold out."""
        self._call(Call("prepare", (preparation,)))
        self._add_up()

    def each(self, method: Callable[..., T], *args: Any) -> list[T]:
        """See `Shards`. Rows of factors come summed already, and None does not come at all."""
        return self._call(Call(method.__name__, args))

    def _call(self, call: Call) -> list[Any]:
        if call.name in _SILENT:
            self._waiting.append(self._journal.note(call))
            return []
        answers = self._surely(self._pass_on, call)
        self._journal.note(call)
        return answers

    def _brief(self) -> None:
        assert self._crew is not None
        self._router, self._waiting = Router(len(self._crew)), []
        for call in self._journal.calls():
            self._pass_on(self._crew, call)

    def _pass_on(self, crew: Crew, call: Call) -> list[Any]:
        self._waiting.append(call)
        if call.name in _SILENT:
            return []
        calls, self._waiting = [*map(self._router.cut, self._waiting)], []
        answers = crew.exchange([list(own) for own in zip(*calls, strict=True)])
        return self._router.join(call, answers)
