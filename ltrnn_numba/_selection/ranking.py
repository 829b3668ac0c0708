"""Weigh the candidates for a list of 0s and 1s by how they rank its cells.

Squared errors hardly see the order of the rare ones, which is what such a model is used for.
"""

import numpy as np

from .._types import Floats
from .validation import Validation


def average_precision(scores: Floats, truth: Floats) -> float:
    """Return the mean precision at the score of each 1 in `truth`, (n,). Ties count together."""
    ones, everyone = np.sort(scores[truth == 1]), np.sort(scores)
    above = [len(among) - np.searchsorted(among, ones) for among in (ones, everyone)]
    return float(np.mean(above[0] / above[1])) if len(ones) else 0.0


def _scores(validation: Validation) -> tuple[Floats, Floats]:
    """Return each candidate's out-of-fold predictions, (m, n), and the truth."""
    problem, held = validation.problem, validation.held_out
    truth = problem.entries.target[held]
    residuals = validation.residuals(validation.candidates, as_measured=True)
    return truth + residuals * problem.error_scales[held], truth


def best_ranker(validation: Validation) -> list[int]:
    """Return the position of the candidate with the best average precision, if that is wanted."""
    if not validation.problem.is_relation:
        return []
    scores, truth = _scores(validation)
    return [int(np.argmax([average_precision(row, truth) for row in scores]))]


def weights_for_ranking(validation: Validation, weights: Floats) -> Floats:
    """Move `weights` toward the best ranker, as far as that raises the average precision."""
    scores, truth = _scores(validation)
    best = np.eye(len(weights))[best_ranker(validation)[0]]
    mixes = [(1 - share) * weights + share * best for share in np.linspace(0, 1, 5)]
    return max(mixes, key=lambda mix: average_precision(mix @ scores, truth))
