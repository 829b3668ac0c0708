"""Tell scattered errors from a real feature, such as a storm or the middle of k-space."""

import numpy as np

from .._base.cells import sortable
from .._ring.entries import Entries
from .._task.task import Task
from .._types import Bools
from .stencil import Stencil, has_order

# Suspects cluster along an axis if a suspect's neighbour is one too, this much more often than
# others are. Colours and other axes this short do not count.
_MORE_OFTEN, _SHORT, _FEWEST_PAIRS = 0.3, 4, 5
_SAMPLE = 5000


def form_a_feature(entries: Entries, suspects: Bools) -> bool:
    """Return whether the `suspects` cluster along two axes. A burst or a dead line does on one."""
    if not suspects.any():
        return False
    keys, cells = sortable(entries.idx, entries.shape), entries.idx[suspects]
    cells, clustered = cells[:: 1 + len(cells) // _SAMPLE], 0
    for axis in (k for k, size in enumerate(entries.shape) if size > _SHORT):
        beside = cells[cells[:, axis] + 1 < entries.shape[axis]]
        beside[:, axis] += 1
        wanted = sortable(beside, entries.shape)
        places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        also = suspects[places[keys[places] == wanted]]
        clustered += len(also) >= _FEWEST_PAIRS and also.mean() > suspects.mean() + _MORE_OFTEN
    return clustered > 1


def are_large_units(task: Task, stencil: Stencil, suspects: Bools) -> bool:
    """Return whether the `suspects` fill whole rows of a skewed table whose rows have no order.

    Such rows are the end of a long tail, like the largest firms, whose noise is as large as they.
    """
    if not task.skewed or any(has_order(task, axis) for axis in stencil.ordered):
        return False
    others = np.delete(task.lattice.cells(task.entries.idx), stencil.channels, axis=1)
    row_of = np.unique(others, axis=0, return_inverse=True)[1].ravel()
    observed, suspected = np.bincount(row_of), np.bincount(row_of, suspects)
    pairs, both = suspected @ (observed - 1), suspected @ (suspected - 1)
    return bool(both > (suspects.mean() + _MORE_OFTEN) * pairs)
