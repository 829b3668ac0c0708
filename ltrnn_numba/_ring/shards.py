"""All the shards of a problem. A solver reaches the entries only through `Shards.each`."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._types import Floats, Ints
from .entries import Entries
from .shard import Shard

T = TypeVar("T")


class Shards:
    """Shards in this process. Another back end overrides `each`, and keeps them elsewhere.

    Attributes
    ----------
    count, reserved : int
        The number of entries, and of those that can be held out.
    weight, total, squares : float
        The sum of the weights, and the weighted sums of the target and of its squares.
    weight_unit : float
        The caller's weights over those of the shards.
    """

    is_local = True

    def __init__(self, shards: Sequence[Shard], weight_unit: float = 1.0) -> None:
        self._shards, self.weight_unit = shards, weight_unit
        self._add_up()

    def _add_up(self) -> None:
        count, reserved, self.weight, self.total, self.squares = self.sum(Shard.totals).tolist()
        self.count, self.reserved = int(count), int(reserved)

    def retarget(self, target: Floats) -> None:
        """Give the entries a new `target`, (n,). Their residuals must then be rebuilt."""
        self.each(Shard.retarget, target)
        self._add_up()

    def each(self, method: Callable[..., T], *args: Any) -> list[T]:
        """Return ``method(shard, *args)`` for every shard, in a fixed order."""
        return [method(shard, *args) for shard in self._shards]

    def sum(self, method: Callable[..., T], *args: Any) -> T:
        """Return the sum of `each`."""
        return functools.reduce(operator.iadd, self.each(method, *args))


def split(entries: Entries, reserved: Ints, count: int = 1) -> Shards:
    """Cut `entries` into `count` consecutive shards. The sorted `reserved` can be held out."""
    cuts = np.arange(count + 1) * len(entries) // count
    owned = np.split(reserved, np.searchsorted(reserved, cuts[1:-1]))
    shards = []
    for start, stop, rows in zip(cuts[:-1], cuts[1:], owned, strict=True):
        part = entries.take(slice(start, stop))
        shards.append(Shard(part.idx, part.target, rows - start, start, part.weights))
    return Shards(shards, entries.weight_unit)
