"""Tell scattered errors from a real feature, such as a storm or the middle of k-space."""

import numpy as np

from .._base.cells import sortable
from .._ring.entries import Entries
from .._types import Bools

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
