"""The usual name of each method that a model may blend, and its weight."""

from collections.abc import Mapping
from typing import Any

RING = "latent ring norm"
# By the `kind` that settings and model files have for it.
_NAMES = {
    "ringterm": RING,
    "means": "slice means",
    "line": "linear interpolation",
    "splines": "spline interpolation",
    "nearest": "nearest neighbour",
    "levels": "additive random effects",
    "series": "vector autoregression",
    "memory": "Burg autoregression",
    "seasons": "seasonal Gaussian process",
    "coherence": "cross-spectral Gaussian process",
    "others": "ridge regression with autoregressive errors",
    "factors": "Bayesian factor analysis",
    "gaussianrows": "multivariate Gaussian by EM",
    "donors": "local kriging",
    "trees": "extra trees",
    "field": "kriging",
    "stencil": "spatial autoregression",
    "texture": "local spectral thresholding",
    "waves": "spectral Gaussian process",
    "curvature": "anisotropic biharmonic inpainting",
}
_LIKELIHOODS = {"binary": " (probit)", "count": " (Poisson)"}


def method_name(kind: str, settings: Mapping[str, Any]) -> str:
    """Return the name of the method of this `kind` with these `settings`."""
    if kind not in ("cores", "linkedcores"):
        return _NAMES.get(kind, kind)
    name = "Bayesian CP" if settings["diagonal"] else "Bayesian tensor ring"
    name = name if settings["rank"] else _NAMES["levels"]
    return name + _LIKELIHOODS.get(settings.get("link", ""), "")


def method_weights(terms: Mapping[str, Any] | None) -> dict[str, float]:
    """Return the weight of each method that has any in the option `terms`, the heaviest first."""
    if terms is None:
        return {RING: 1.0}
    weights = {RING: float(terms["ring"])}
    for fill in terms["fills"]:
        name = method_name(fill["kind"], fill)
        weights[name] = weights.get(name, 0.0) + float(fill["weight"])
    return {name: weight for name, weight in sorted(weights.items(), key=lambda x: -x[1]) if weight}
