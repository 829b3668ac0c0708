"""Turn the contents of an earlier format version into those of the next."""

import numpy as np

from .._terms.protocol import Arrays, Fields
from .._terms.ring import Ring

_WORDS = {
    "ring": "the low-rank ring term",
    "levels": "a level per slice plus the ring term",
    "field": "kriging",
    "waves": "kriging in learned waves",
    "curvature": "the least curvature along edges",
    "series": "a regression on other channels and times",
    "factors": "shared patterns",
    "means": "slice means",
    "line": "linear interpolation",
    "nearest": "the nearest neighbour",
}


def _from_version_1(header: Fields, members: Arrays) -> tuple[Fields, Arrays]:
    """Version 1 is the ring term alone, with its fields and the scale's at the top level."""
    moved = {
        "scale": header | {"bounds": None, "axis": 0},
        "terms": [header | {"kind": Ring.kind}],
        "choices": {},
        "account": {},
        "doubt": None,
    }
    return header | moved, {f"term_0/{name}": array for name, array in members.items()}


def _from_version_2(header: Fields, members: Arrays) -> tuple[Fields, Arrays]:
    """Version 2 takes roots of the values themselves, and names its members only by kind."""
    if "scale/power" in members:
        members = {**members, "scale/floor": np.zeros(members["scale/power"].shape)}
    if not (recipe := header["choices"].get("terms")):
        return header, members
    weights = {"levels" if recipe["levels"] else "ring": recipe["ring"]}
    for fill in recipe["fills"]:
        weights[fill["kind"]] = weights.get(fill["kind"], 0.0) + fill["weight"]
    ranked = [name for name in sorted(weights, key=lambda name: -weights[name]) if weights[name]]
    text = ", ".join(_WORDS[k] + f" ({weights[k]:.0%})" * (len(ranked) > 1) for k in ranked)
    text += "; sharpened along edges" * recipe["edges"] + "; on square roots" * recipe["root"]
    return header | {"account": header["account"] | {"chosen": text}}, members


def _from_version_3(header: Fields, members: Arrays) -> tuple[Fields, Arrays]:
    """Version 3 keeps the ring term of a blend only with its weight, and not as it was fitted."""
    return header | {"ring": None}, members


MIGRATIONS = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3}
"""By the version that each starts from."""
