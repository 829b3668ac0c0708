"""Send each worker only the rows of a factor that it touches, and sum the answers."""

from typing import Any

import numpy as np

from .._ring.factors import Pair, zeros
from .._ring.side import Side
from .._types import Floats, Ints
from ._worker import Call

Rows = tuple[Any, Any]
"""For the tall side and the short, a slice or a list of rows."""
# The side whose rows a product takes. It gives those of the other.
_TAKES = {"times": 1, "times_vector": 1, "transposed_times": 0, "transposed_times_vector": 0}


def _rows(side: Side, places: Ints) -> Any:
    if places[-1] - places[0] < len(places):
        return slice(places[0] * side.rows_per_key, (places[-1] + 1) * side.rows_per_key)
    return np.add.outer(places * side.rows_per_key, np.arange(side.rows_per_key)).ravel()


def _part(factor: Floats, rows: Any) -> Floats:
    return factor[rows] if factor.size else factor[:0]


def _cut(value: Any, rows: Rows) -> Any:
    return Pair(*map(_part, value, rows)) if isinstance(value, Pair) else value


class Router:
    """Knows the rows that each of `count` workers touches, in the unfoldings built so far."""

    def __init__(self, count: int) -> None:
        self._sides: list[tuple[Side, Side]] = []
        self._rows: list[list[Rows]] = [[] for _ in range(count)]

    def cut(self, call: Call) -> list[Call]:
        """Return `call` as each worker gets it."""
        return [self._cut(call, rows) for rows in self._rows]

    @staticmethod
    def _cut(call: Call, rows: list[Rows]) -> Call:
        name, args = call
        if name == "unfold":
            return Call("unfold_local", args)
        if name == "rebuild":
            return Call(name, ([*map(_cut, args[0], rows)],))
        if name in _TAKES:
            return Call(name, (args[0], args[1][rows[args[0]][_TAKES[name]]]))
        if any(isinstance(argument, Pair) for argument in args):
            return Call(name, tuple(_cut(argument, rows[args[0]]) for argument in args))
        return call

    def join(self, call: Call, answers: list[Any]) -> list[Any]:
        """Return the `answers` to `call`. Those that are rows come as one sum."""
        name, args = call
        if name == "unfold":
            self._learn(args[0], answers)
            return []
        if name in _TAKES:
            return [self._sum(args[0], 1 - _TAKES[name], answers)]
        if name in ("products", "weight_products"):
            return [
                Pair(*(self._sum(args[0], s, [answer[s] for answer in answers]) for s in range(2)))
            ]
        return [answer.copy() if isinstance(answer, np.ndarray) else answer for answer in answers]

    def _sum(self, k: int, s: int, parts: list[Floats]) -> Floats:
        total = zeros(self._sides[k][s].size, *parts[0].shape[1:])
        for rows, part in zip(self._rows, parts, strict=True):
            total[rows[k][s]] += part
        return total

    def _learn(self, sides: tuple[Side, Side], places: list[list[Ints]]) -> None:
        """Note the rows of one more unfolding, from the `places` of each worker's keys."""
        self._sides.append(sides)
        for rows, (tall, short) in zip(self._rows, places, strict=True):
            rows.append((_rows(sides[0], tall), _rows(sides[1], short)))
