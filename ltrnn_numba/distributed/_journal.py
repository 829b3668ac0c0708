"""The few calls that bring new shares to where the old ones were."""

from typing import Any

import numpy as np

from .._factors.pairs import Pair
from ._share import Call

_SETTING_UP = ("prepare", "find_keys", "unfold", "start")
_CHANGES = ("propose", "propose_vertex", "take_change")
_NO_ATOMS = Pair(np.empty((0, 0)), np.empty((0, 0)))


def _copied(value: Any) -> Any:
    if isinstance(value, Pair):
        return Pair(*map(np.copy, value))
    return [*map(_copied, value)] if isinstance(value, list) else value


def _frozen(call: Call) -> Call:
    return Call(call.name, tuple(map(_copied, call.args)))


class Journal:
    """Notes every call that changes a share, and forgets those that a later one makes needless.

    A list of moves starts from a `rebuild`, so it does not depend on what came before.
    """

    def __init__(self) -> None:
        self._setting_up: list[Call] = []
        self._holding: list[Call] = []
        self._best: list[Call] = []
        self._moves: list[Call] = []
        self._lent: list[Call] = []
        self._line: list[Call] = []

    def note(self, call: Call) -> Call:
        """Take in one more `call`, and return it safe from a solver that moves factors in place."""
        if call.name in _SETTING_UP:
            self._setting_up.append(call)
            self._moves = [self._rebuild({})] if call.name == "start" else []
        elif call.name == "hold_out":
            self._end_lines()
            self._holding, self._best = [call], []
        elif call.name == "keep_as_best":
            self._end_lines()
            self._best = [*self._moves, call]
        elif call.name == "rebuild":
            self._moves, self._lent, self._line = [call := _frozen(call)], [], []
        elif call.name == "lend":
            self._lent.append(call)
        elif call.name == "add_line":
            self._line.append(call)
        elif call.name == "follow_line":
            # Every unfolding with atoms has lent its cells, and the solver keeps those current.
            self._moves, self._line = [self._rebuild(dict(own.args for own in self._lent))], []
        elif call.name in (*_CHANGES, "drop_scratch"):
            self._end_lines()
            self._moves.append(call := _frozen(call))
        return call

    def calls(self) -> list[Call]:
        """Return the calls to make on new shares."""
        settled = *self._setting_up, *self._holding, *self._best, *self._moves
        return [*settled, *self._lent, *self._line]

    def _end_lines(self) -> None:
        if self._lent:
            self._moves, self._lent, self._line = [*map(_frozen, self._moves)], [], []

    def _rebuild(self, cells: dict[int, Pair]) -> Call:
        count = sum(call.name == "unfold" for call in self._setting_up)
        return Call("rebuild", ([cells.get(k, _NO_ATOMS) for k in range(count)],))
