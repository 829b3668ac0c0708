"""The few calls that bring new shares to where the old ones were."""

import numpy as np

from .._factors.pairs import Pair
from ._share import Call

_SETTING_UP = ("prepare", "find_keys", "unfold", "start")
_MOVES = ("propose", "propose_vertex", "take_change", "drop_scratch")
_NO_ATOMS = Pair(np.empty((0, 0)), np.empty((0, 0)))


class Journal:
    """Notes every call that changes a share, and forgets those that a later one makes needless.

    A list of moves starts from a `rebuild`, so it does not depend on what came before.
    """

    def __init__(self) -> None:
        self._setting_up: list[Call] = []
        self._holding: list[Call] = []
        self._best: list[Call] = []
        self._moves: list[Call] = []
        self._line: list[Call] = []

    def note(self, call: Call) -> None:
        """Take in one more `call`, whose arrays must not change."""
        if call.name in _SETTING_UP:
            self._setting_up.append(call)
            self._moves = [self._rebuild({})] if call.name == "start" else []
        elif call.name == "hold_out":
            self._holding, self._best = [call], []
        elif call.name == "keep_as_best":
            self._best = [*self._moves, call]
        elif call.name == "rebuild":
            self._moves, self._line = [call], []
        elif call.name == "add_line":
            self._line.append(call)
        elif call.name == "follow_line":
            # A line starts from the factors of every unfolding that has atoms.
            start = self._rebuild({own.args[0]: own.args[1] for own in self._line})
            self._moves, self._line = [start, *self._line, call], []
        elif call.name in _MOVES:
            self._moves, self._line = [*self._moves, call], []

    def calls(self) -> list[Call]:
        """Return the calls to make on new shares."""
        return [*self._setting_up, *self._holding, *self._best, *self._moves, *self._line]

    def _rebuild(self, cells: dict[int, Pair]) -> Call:
        count = sum(call.name == "unfold" for call in self._setting_up)
        return Call("rebuild", ([cells.get(k, _NO_ATOMS) for k in range(count)],))
