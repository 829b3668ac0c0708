"""How far the posterior draws of a model's cores differ. They do most where no entry holds them."""

from collections.abc import Iterable, Iterator

import numpy as np

from .._types import Floats, Ints
from .terms.cores import Cores
from .terms.protocol import Term
from .terms.rescaled import Rescaled

Sampled = Cores | Rescaled


def sampled_among(terms: Iterable[Term]) -> tuple[Sampled, ...]:
    """Return those of the `terms` that are means of posterior draws."""
    return tuple(term for term in terms if isinstance(term, Sampled))


def values_of_draws(term: Sampled, idx: Ints) -> Iterator[Floats]:
    """Yield the values of each draw of `term` at the cells `idx`, (m, N)."""
    return (draw.at(idx) for draw in term.each_draw())


def spreads_at(terms: Iterable[Sampled], idx: Ints) -> Floats:
    """Return the sum over the weighted `terms` of their draws' standard deviations at `idx`."""
    spreads = np.zeros(len(idx))
    for term in terms:
        draws = values_of_draws(term, idx)
        first, count, (sums, squares) = next(draws), 1, np.zeros((2, len(idx)))
        for values in draws:
            count, sums, squares = count + 1, sums + values - first, squares + (values - first) ** 2
        spreads += np.sqrt((squares - sums**2 / count).clip(0) / max(count - 1, 1))
    return spreads
