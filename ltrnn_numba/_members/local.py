"""Members that fill each part of a grid from that part alone, so that a part shows their worth."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from .._task.grid import Grid
from .._task.groups import alike_groups, group_sizes
from .._task.panel import Panel, columns_of
from .._task.survey import CHANNELS
from .._task.task import Task
from .._types import Bools, Floats, Ints, Shape
from .member import GridFill

# A part has enough rows to learn from, or is wide enough to hold its gaps and what is around them.
_FEWEST_ROWS, _FEWEST_CELLS, _SHORTEST_SIDE = 2000, 16_000, 96
# A part that is larger than this share saves less than confirming its result costs.
_WORTHWHILE = 0.4


class Part(NamedTuple):
    """The numbers of some `cells`, as a grid with these `coordinates`, and the `member` for it."""

    member: GridFill
    cells: Ints
    coordinates: tuple[Floats, ...]


def _busiest(counts: Ints, length: int) -> slice:
    """Return the stretch of this `length` with the highest sum of `counts`."""
    sums = np.append(0, np.cumsum(counts))
    start = int(np.argmax(sums[length:] - sums[:-length]))
    return slice(start, start + length)


class LocalFill(GridFill):
    """A fill that can be tried on a part of the grid, and does about as well there."""

    local = True

    @abstractmethod
    def part(self, task: Task, held: Bools, share: float) -> Part:
        """Return about this `share` of the grid, where many cells are `held` out."""

    def sample(self, task: Task, share: float) -> Floats | None:
        """See `Member`."""
        held, places = np.zeros(task.shape, bool), task.places[task.held_out]
        held.ravel()[places] = True
        member, cells, coordinates = self.part(task, held, share)
        values = task.grid.values.ravel()[cells]
        if cells.size > _WORTHWHILE * task.size or np.isnan(values).all():
            return None
        filled = np.full(task.size, np.nan)
        filled[cells] = member(Grid(values, coordinates))
        return filled[places]


@dataclass(frozen=True)
class TableFill(LocalFill):
    """A fill that takes the slices of `axis` as the rows of a table.

    Attributes
    ----------
    widest : int
        A wider table is taken in groups of columns that are alike. With 0, each stands alone.
    """

    widest: ClassVar[int] = 0

    axis: int

    def groups(self, shape: Shape) -> tuple[int, int]:
        """Return how many groups of columns a grid of `shape` has, and how wide each is."""
        return group_sizes(math.prod(shape) // shape[self.axis], self.widest)

    def part(self, task: Task, held: Bools, share: float) -> Part:
        """See `LocalFill`. It has some groups of columns, and then a stretch of their rows."""
        cells = columns_of(np.arange(task.size).reshape(task.shape), self.axis)
        held, groups = columns_of(held, self.axis), _groups(task, self.axis, self.widest)
        counts = held.sum(axis=0)
        busiest = sorted(groups, key=lambda own: -counts[own].sum())
        columns = np.unique(np.concatenate(busiest[: math.ceil(share * len(groups))]))
        wanted = round(max(share * task.size, _FEWEST_CELLS) / len(columns))
        length = min(max(wanted, _FEWEST_ROWS), len(cells))
        rows = _busiest(held[:, columns].sum(axis=1), length)
        coordinates = task.grid.coordinates[self.axis][rows], np.arange(len(columns), dtype=float)
        return Part(replace(self, axis=0), cells[rows, columns], coordinates)


def _groups(task: Task, axis: int, widest: int) -> list[Ints]:
    """Return the columns of each group."""
    if not widest:
        return list(np.arange(task.size // task.shape[axis])[:, None])
    return [own.columns for own in alike_groups(Panel(task.grid, axis).values, widest)]


def time_of_table(task: Task, fewest: int) -> list[int]:
    """Return the time, if it has the `fewest` steps and there are several series."""
    return (
        [task.time] if task.time is not None and fewest <= task.shape[task.time] < task.size else []
    )


@dataclass(frozen=True)
class PlaneFill(LocalFill):
    """A fill of the planes over two `ordered` axes."""

    ordered: Shape

    @abstractmethod
    def of_planes(self, planes: Floats) -> Floats:
        """Fill `planes`, (count, height, width)."""

    def planes(self, array: np.ndarray) -> np.ndarray:
        """Return `array`, which has the grid's shape, as (count, height, width)."""
        moved = np.moveaxis(array, self.ordered, (-2, -1))
        return moved.reshape(-1, *moved.shape[-2:])

    def __call__(self, grid: Grid) -> Floats:
        """Return a value for every cell."""
        shape = np.moveaxis(grid.values, self.ordered, (-2, -1)).shape
        filled = self.of_planes(self.planes(grid.values))
        return np.moveaxis(filled.reshape(shape), (-2, -1), self.ordered)

    def part(self, task: Task, held: Bools, share: float) -> Part:
        """See `LocalFill`. It is a box of a few neighbouring planes, so colours stay together."""
        cells, held = self.planes(np.arange(task.size).reshape(task.shape)), self.planes(held)
        count = min(max(round(share * len(cells)), CHANNELS), len(cells))
        scale = math.sqrt(share * len(cells) / count)
        sides = [count, *(min(max(round(scale * n), _SHORTEST_SIDE), n) for n in cells.shape[1:])]
        for axis, side in enumerate(sides):
            counts = np.moveaxis(held, axis, 0).sum(axis=(1, 2))
            box = (slice(None),) * axis + (_busiest(counts, side),)
            cells, held = cells[box], held[box]
        coordinates = tuple(np.arange(n, dtype=float) for n in sides)
        return Part(replace(self, ordered=(1, 2)), cells, coordinates)


def plane_of(task: Task, shortest: int) -> list[Shape]:
    """Return the two longest axes that have an order, if neither is under `shortest`."""
    axes = sorted(task.ordered, key=task.shape.__getitem__)[-2:]
    return [tuple(sorted(axes))] if len(axes) == 2 and task.shape[axes[0]] >= shortest else []
