"""The weight of each method that a model blends."""

from collections.abc import Mapping
from typing import Any

RING = "latent ring norm"


def method_weights(terms: Mapping[str, Any] | None) -> dict[str, float]:
    """Return the weight of each method that has any in the option `terms`, the heaviest first."""
    weights = {RING: 1.0} if terms is None else {}
    for estimator in terms["estimators"] if terms else ():
        name = estimator["method"]
        weights[name] = weights.get(name, 0.0) + float(estimator["weight"])
    return dict(sorted(weights.items(), key=lambda pair: -pair[1]))
