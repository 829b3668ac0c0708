"""Shards on a cluster, which outlast the loss of a worker and take on new ones."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from .._entries.shards import Shards
from ._crew import Crew, Lost
from ._journal import Journal
from ._partitions import Partitions
from ._rows import Router
from ._share import Call, Preparation

T = TypeVar("T")
# These give no answer, so they travel with the next call that does.
_SILENT = {
    *("prepare", "start", "rebuild", "drop_scratch", "hold_out", "keep_as_best"),
    *("propose", "take_change", "lend", "add_line", "follow_line"),
}
# More losses than this within one call are no accident.
_MOST_LOSSES = 4
# New workers are looked for this often, and no sooner than the last dealing took.
_LOOK_SECONDS = 0.5


class RemoteShards(Shards):
    """One shard of `partitions` on each worker. A solver can use them after `prepare`."""

    def __init__(self, client: Any, partitions: Partitions, duplicates: str) -> None:
        self._deal = lambda: Crew(client, partitions, duplicates)
        self._journal, self._next_look = Journal(), 0.0
        self._crew: Crew | None = None
        self._waiting: list[Call] = []

    def prepare(self, preparation: Preparation) -> None:
        """Scale the values and reserve the entries to hold out."""
        self._call(Call("prepare", (preparation,)))
        self._add_up()

    def each(self, method: Callable[..., T], *args: Any) -> list[T]:
        """See `Shards`. Rows of factors come summed already, and None does not come at all."""
        return self._call(Call(method.__name__, args))

    def close(self) -> None:
        """Free the workers' memory."""
        if self._crew is not None:
            self._crew.dismiss()
        self._crew = None

    def _call(self, call: Call) -> list[Any]:
        if call.name in _SILENT:
            self._waiting.append(self._journal.note(call))
            return []
        for _ in range(_MOST_LOSSES + 1):
            try:
                self._keep_up()
                answers = self._pass_on(call)
            except Lost:
                self.close()
            else:
                self._journal.note(call)
                return answers
        raise MemoryError(
            f"{_MOST_LOSSES + 1} workers in a row were lost at one step, most likely for want of "
            "memory; add workers, give them more memory, or lower max_rank"
        )

    def _keep_up(self) -> None:
        """Deal the entries anew if there is no crew, or there are more workers."""
        now = time.perf_counter()
        if self._crew is not None and now > self._next_look:
            self._next_look = now + _LOOK_SECONDS
            if self._crew.outgrown():
                self.close()
        if self._crew is not None:
            return
        try:
            self._crew = self._deal()
            self._router = Router(len(self._crew))
            self._waiting = []
            for call in self._journal.calls():
                self._pass_on(call)
        except BaseException:  # After Ctrl-C, too, a crew that is half way must not be used.
            self.close()
            raise
        self._next_look = 2 * time.perf_counter() - now

    def _pass_on(self, call: Call) -> list[Any]:
        assert self._crew is not None
        self._waiting.append(call)
        if call.name in _SILENT:
            return []
        calls, self._waiting = [*map(self._router.cut, self._waiting)], []
        answers = self._crew.exchange([list(own) for own in zip(*calls, strict=True)])
        return self._router.join(call, answers)
