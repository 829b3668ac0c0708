"""Split the columns of a wide table into overlapping groups of correlated columns."""

import math
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints

# Correlations are estimated from this many rows, among at most this many columns at once.
_ROWS, _MOST_COLUMNS = 600, 1500
# This share of a group's columns is filled by it. The rest are only predictors.
_TARGET_SHARE = 0.75


class Group(NamedTuple):
    """Some `columns`. The group fills the first `size`, and the others are only predictors."""

    columns: Ints
    size: int


def group_sizes(columns: int, widest: int | None) -> tuple[int, int]:
    """Return the number and the width of the `correlated_groups` of this many `columns`."""
    if widest is None or columns <= widest:
        return 1, columns
    return math.ceil(columns / (_TARGET_SHARE * widest)), widest


def _normalised(columns: Floats) -> Floats:
    columns = np.nan_to_num(columns)
    return columns / (np.linalg.norm(columns, axis=0) + 1e-300)


def _first_loadings(columns: Floats) -> Floats:
    """Return the loadings of the first principal component, by power iteration."""
    loadings = np.asarray(np.random.default_rng(0).standard_normal(columns.shape[1]))
    for _ in range(8):
        loadings = _normalised(columns @ loadings @ columns)
    return loadings


def correlated_groups(table: Floats, widest: int | None) -> list[Group]:
    """Return groups of at most `widest` columns, which fill each column of `table` once."""
    if widest is None or table.shape[1] <= widest:
        return [Group(np.arange(table.shape[1]), table.shape[1])]
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    # Slow drifts correlate by chance, so the first differences are compared too.
    rows = np.arange(0, len(table), 1 + len(table) // _ROWS)
    sample = _normalised(
        np.vstack([_normalised(table[rows]), _normalised(table[rows] - table[rows - 1])])
    )

    def groups(members: Ints) -> list[Group]:
        columns = sample[:, members]
        if len(members) > _MOST_COLUMNS:  # Cut across the direction in which they differ most.
            columns *= np.sign(_first_loadings(columns))
            order = members[
                np.argsort(_first_loadings(columns - columns.mean(axis=1, keepdims=True)))
            ]
            return [group for half in np.array_split(order, 2) for group in groups(half)]
        alike = np.abs(columns.T @ columns).clip(max=1)
        order, result = leaves_list(linkage(squareform(1 - alike, checks=False), "average")), []
        for core in np.array_split(order, group_sizes(len(members), widest)[0]):
            near = alike[core].max(axis=0)
            near[core] = -1
            result.append(
                Group(members[[*core, *np.argsort(-near)[: widest - len(core)]]], len(core))
            )
        return result

    return groups(np.arange(table.shape[1]))


def joined(groups: list[Group], fills: list[Floats]) -> Floats:
    """Return the table whose `groups` have these `fills`."""
    out = np.empty((len(fills[0]), sum(group.size for group in groups)))
    for (columns, count), fill in zip(groups, fills, strict=True):
        out[:, columns[:count]] = fill[:, :count]
    return out
