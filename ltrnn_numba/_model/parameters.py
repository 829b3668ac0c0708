"""Fitted parameters: nested dicts and lists of arrays and numbers, which save without a pickle."""

from typing import Any

import numpy as np

from .._base.stored import Arrays, require

Parameters = dict[str, Any]

LAST_DRAW = "last draw"
"""The key of the last draw of stochastic EM. It warm-starts a solve, and is not saved."""
_ARRAY = "array"


def without_draws(tree: Any) -> Any:
    """Return a `tree` of parameters without any `LAST_DRAW`."""
    if isinstance(tree, dict):
        return {key: without_draws(branch) for key, branch in tree.items() if key != LAST_DRAW}
    return [*map(without_draws, tree)] if isinstance(tree, list) else tree


def flattened(tree: Any, arrays: dict[str, Any]) -> Any:
    """Return `tree` as JSON holds it. Its arrays go into `arrays`, and leave their keys behind."""
    if isinstance(tree, np.ndarray):
        arrays[key := str(len(arrays))] = tree
        return {_ARRAY: key}
    if isinstance(tree, dict):
        return {key: flattened(branch, arrays) for key, branch in tree.items()}
    if isinstance(tree, list | tuple):
        return [flattened(branch, arrays) for branch in tree]
    return tree.item() if isinstance(tree, np.generic) else tree


def unflattened(tree: Any, arrays: Arrays) -> Any:
    """Undo `flattened`."""
    if isinstance(tree, dict) and tree.keys() == {_ARRAY}:
        array = arrays[tree[_ARRAY]]
        require(array.dtype.kind in "biuf", "its parameters are not numbers")
        return array
    if isinstance(tree, dict):
        return {key: unflattened(branch, arrays) for key, branch in tree.items()}
    return [unflattened(branch, arrays) for branch in tree] if isinstance(tree, list) else tree
