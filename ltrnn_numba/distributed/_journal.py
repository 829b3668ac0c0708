"""A log of calls, whose replay brings new workers' shards to the state of the old ones."""

from typing import Any

import numpy as np

from .._ring.factors import Pair
from ._worker import Call

_SETTING_UP = ("prepare", "find_keys", "unfold", "start")
_STEPS = ("add_to_direction", "direction_to_vertex", "take_step")
_NO_ATOMS = Pair(np.empty((0, 0)), np.empty((0, 0)))


def _copied(value: Any) -> Any:
    if isinstance(value, Pair):
        return Pair(*map(np.copy, value))
    return [*map(_copied, value)] if isinstance(value, list) else value


def _frozen(call: Call) -> Call:
    return Call(call.name, tuple(map(_copied, call.args)))


class Journal:
    """Records every call that changes a shard, and drops those that a later one supersedes.

    The list of steps starts with a `rebuild`, so it does not depend on any earlier step.
    """

    def __init__(self) -> None:
        self._setting_up: list[Call] = []
        self._holding: list[Call] = []
        self._best: list[Call] = []
        self._steps: list[Call] = []
        self._origins: list[Call] = []
        self._line: list[Call] = []

    def note(self, call: Call) -> Call:
        """Record a `call`, and return it with copies of any factors that a solver may move."""
        if call.name in _SETTING_UP:
            self._setting_up.append(call)
            self._steps = [self._rebuild({})] if call.name == "start" else []
        elif call.name == "hold_out":
            self._end_lines()
            self._holding, self._best = [call], []
        elif call.name == "keep_as_best":
            self._end_lines()
            self._best = [*self._steps, call]
        elif call.name == "rebuild":
            self._steps, self._origins, self._line = [call := _frozen(call)], [], []
        elif call.name == "set_origin":
            self._origins.append(call)
        elif call.name == "add_line":
            self._line.append(call)
        elif call.name == "follow_line":
            # Every unfolding with atoms has set its origin, and the solver keeps those factors
            # current.
            self._steps, self._line = [self._rebuild(dict(call.args for call in self._origins))], []
        elif call.name in (*_STEPS, "drop_scratch"):
            self._end_lines()
            self._steps.append(call := _frozen(call))
        return call

    def calls(self) -> list[Call]:
        """Return the calls to replay on new shards."""
        settled = *self._setting_up, *self._holding, *self._best, *self._steps
        return [*settled, *self._origins, *self._line]

    def _end_lines(self) -> None:
        if self._origins:
            self._steps, self._origins, self._line = [*map(_frozen, self._steps)], [], []

    def _rebuild(self, factors: dict[int, Pair]) -> Call:
        count = sum(call.name == "unfold" for call in self._setting_up)
        return Call("rebuild", ([factors.get(k, _NO_ATOMS) for k in range(count)],))
