"""The columns of a wide table in groups that vary together, each with its nearest others."""

import math
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints

# So many rows show which columns are alike. Pairs are compared among at most so many columns.
_ROWS, _MOST_COLUMNS = 600, 1500
# This share of a group is its own.
_OWN = 0.75


class Group(NamedTuple):
    """Some `columns`. The first `size` are its own, and the others help to fill those."""

    columns: Ints
    size: int


def group_sizes(columns: int, widest: int | None) -> tuple[int, int]:
    """Return how many `alike_groups` so many `columns` make, and how wide each is."""
    if widest is None or columns <= widest:
        return 1, columns
    return math.ceil(columns / (_OWN * widest)), widest


def _unit(columns: Floats) -> Floats:
    columns = np.nan_to_num(columns)
    return columns / (np.linalg.norm(columns, axis=0) + 1e-300)


def _leading(columns: Floats) -> Floats:
    loadings = np.asarray(np.random.default_rng(0).standard_normal(columns.shape[1]))
    for _ in range(8):
        loadings = _unit(columns @ loadings @ columns)
    return loadings


def alike_groups(table: Floats, widest: int | None) -> list[Group]:
    """Return groups of `widest` or fewer, in which each standard column of `table` is once own."""
    if widest is None or table.shape[1] <= widest:
        return [Group(np.arange(table.shape[1]), table.shape[1])]
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    # Slow drifts are alike by chance, and their steps are not.
    rows = np.arange(0, len(table), 1 + len(table) // _ROWS)
    sample = _unit(np.vstack([_unit(table[rows]), _unit(table[rows] - table[rows - 1])]))

    def groups(own: Ints) -> list[Group]:
        columns = sample[:, own]
        if len(own) > _MOST_COLUMNS:  # Cut across the direction in which they differ most.
            columns *= np.sign(_leading(columns))
            order = own[np.argsort(_leading(columns - columns.mean(axis=1, keepdims=True)))]
            return [group for half in np.array_split(order, 2) for group in groups(half)]
        alike = np.abs(columns.T @ columns).clip(max=1)
        order, found = leaves_list(linkage(squareform(1 - alike, checks=False), "average")), []
        for core in np.array_split(order, group_sizes(len(own), widest)[0]):
            near = alike[core].max(axis=0)
            near[core] = -1
            found.append(Group(own[[*core, *np.argsort(-near)[: widest - len(core)]]], len(core)))
        return found

    return groups(np.arange(table.shape[1]))


def joined(groups: list[Group], fills: list[Floats]) -> Floats:
    """Return the table whose `groups` have these `fills`."""
    out = np.empty((len(fills[0]), sum(own.size for own in groups)))
    for (columns, count), own in zip(groups, fills, strict=True):
        out[:, columns[:count]] = own[:, :count]
    return out
