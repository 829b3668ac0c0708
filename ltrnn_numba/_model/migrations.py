"""Turn the contents of an earlier format version into those of the next."""

import math

import numpy as np

from .._base.checks import check_shape
from .._base.stored import Arrays, Fields, folder, require_dense, stored_floats, stored_keys
from .._ring.term import Ring
from .._types import Floats, Shape
from .terms.tabulated import Tabulated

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
_ESTIMATORS = {
    "ringterm": ("RingTerm", "latent ring norm", "levels resized squashed"),
    "means": ("SliceMeans", "slice means", "axis"),
    "line": ("LinearInterpolation", "linear interpolation", "axis"),
    "nearest": ("NearestNeighbour", "nearest neighbour", ""),
    "levels": ("RandomEffects", "additive random effects", ""),
    "series": ("VectorAutoregression", "vector autoregression", "channels time lags"),
    "memory": ("BurgAutoregression", "Burg autoregression", "axis window order"),
    "seasons": ("SeasonalProcess", "seasonal Gaussian process", "axis periods"),
    "coherence": ("CrossSpectralProcess", "cross-spectral Gaussian process", "axis"),
    "others": ("RidgeRegression", "ridge regression with autoregressive errors", "axis"),
    "factors": ("FactorAnalysis", "Bayesian factor analysis", "rows"),
    "gaussianrows": ("GaussianMixture", "multivariate Gaussian by EM", "axis mixture"),
    "donors": ("LocalKriging", "local kriging", "axis"),
    "trees": ("ExtraTrees", "extra trees", "axis timed periods"),
    "field": ("Kriging", "kriging", "ordered trend"),
    "stencil": ("SpatialAutoregression", "spatial autoregression", "ordered radius"),
    "texture": ("SpectralThresholding", "local spectral thresholding", "ordered"),
    "waves": ("SpectralProcess", "spectral Gaussian process", "ordered"),
    "curvature": ("BiharmonicInpainting", "anisotropic biharmonic inpainting", "ordered"),
    "cores": ("BayesianCores", "", "rank diagonal chains"),
    "linkedcores": ("BayesianCores", "", "rank diagonal chains link"),
}
_LIKELIHOODS = {None: "", "binary": " (probit)", "count": " (Poisson)"}
_TRANSLATED = ("fills", "ring", "ring_factors", "levels", "resized", "squashed", "root", "edges")


def _from_version_1(header: Fields, members: Arrays) -> tuple[Fields, Arrays]:
    """Version 1 is the ring term alone, with its fields and the scale's at the top level."""
    moved = {
        "scale": header | {"bounds": None, "axis": 0},
        "terms": [header | {"kind": Ring.tag}],
        "choices": {},
        "account": {},
        "doubt": None,
    }
    return header | moved, {f"term_0/{name}": array for name, array in members.items()}


def _from_version_2(header: Fields, members: Arrays) -> tuple[Fields, Arrays]:
    """Version 2 takes roots of the values with no shift, and has no summary of its blend."""
    if "scale/power" in members:
        members = {**members, "scale/floor": np.zeros(members["scale/power"].shape)}
    if not (specification := header["choices"].get("terms")):
        return header, members
    weights = {"levels" if specification["levels"] else "ring": specification["ring"]}
    for fill in specification["fills"]:
        weights[fill["kind"]] = weights.get(fill["kind"], 0.0) + fill["weight"]
    ranked = [name for name in sorted(weights, key=lambda name: -weights[name]) if weights[name]]
    text = ", ".join(_WORDS[k] + f" ({weights[k]:.0%})" * (len(ranked) > 1) for k in ranked)
    text += (
        "; sharpened along edges" * specification["edges"]
        + "; on square roots" * specification["root"]
    )
    return header | {"account": header["account"] | {"chosen": text}}, members


def _from_version_3(header: Fields, members: Arrays) -> tuple[Fields, Arrays]:
    """Version 3 has no learned parameters, no ring term alone, and other names in its settings."""
    specification = header["choices"].get("terms")
    choices = header["choices"] | {"terms": specification and _translated(specification)}
    terms, members = [*header["terms"]], dict(members)
    for k, term in enumerate(terms):
        if k and term["kind"] == "edges":
            table = _edge_corrections(check_shape(header["shape"]), folder(members, f"term_{k}"))
            terms[k], members[f"term_{k}/values"] = {"kind": Tabulated.tag}, table
    return header | {"ring": None, "learned": None, "choices": choices, "terms": terms}, members


def _edge_corrections(shape: Shape, arrays: Arrays) -> Floats:
    """Return as a table the term "edges", which lists changes to an image by cell number."""
    require_dense(shape)
    cells, table = stored_keys(arrays, "cells", math.prod(shape)), np.zeros(shape)
    table.flat[cells] = stored_floats(arrays, "changes", len(cells))
    return table


def _translated(old: Fields) -> Fields:
    """Return the settings `old`, of version 2 or 3, as a list of estimators."""
    # Version 2 has roots and edges for the whole blend, but takes no roots in a simple fill.
    edges = old["edges"] and "ring_factors" not in old
    ring: Fields = {name: bool(old.get(name)) for name in ("levels", "resized", "squashed")}
    ring |= {"kind": "ringterm", "weight": old["ring"], "factors": old.get("ring_factors", {})}
    estimators = []
    # Autoregressions over whole cycles are gone, and the others share their weight.
    fills = [fill for fill in (*old["fills"], ring) if fill["weight"] and not fill.get("fold")]
    fills = fills or [ring | {"weight": 1.0, "factors": {}}]
    total = sum(fill["weight"] for fill in fills)
    for fill in fills:
        name, method, fields = _ESTIMATORS[fill["kind"]]
        if name == "BayesianCores":
            method = "Bayesian CP" if fill["diagonal"] else "Bayesian tensor ring"
            method = (method if fill["rank"] else _ESTIMATORS["levels"][1]) + _LIKELIHOODS[
                fill.get("link")
            ]
        root = old["root"] and fill["kind"] not in ("means", "line", "nearest")
        estimators.append(
            {
                "class": name,
                "method": method,
                "settings": {field: fill[field] for field in fields.split()},
                "transform": 2 if fill.get("logs") else int(bool(fill.get("root", root))),
                "refinement": "edges" if fill.get("edges", edges) else None,
                "weight": fill["weight"] / total,
                "factors": fill.get("factors", {}),
            }
        )
    kept = {key: value for key, value in old.items() if key not in _TRANSLATED}
    grid = bool(old.get("grid", old["fills"] or old["edges"]))
    return kept | {"grid": grid, "transform": int(old["root"]), "estimators": estimators}


MIGRATIONS = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3}
"""By the version that each starts from."""
