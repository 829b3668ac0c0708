"""Draws of a model at the caller's cells: a `Sampler` of its terms, decoded as the fills are."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.cells import sortable
from .._base.memory import require_memory
from .._ring.entries import Entries
from .._types import Bools, Floats, Ints, Shape
from .by_kind import ByKind
from .codings import Coding, Corrected, Mirror
from .parts import Parts
from .sampler import Generators, Sampler, discrete_columns

_BYTES_PER_CELL, _BYTES_PER_PAIR = 200, 40


class _Decoded(NamedTuple):
    """The tensor that the `codings` make of the inner `values`."""

    codings: Sequence[Coding]
    values: Callable[[Ints], Floats]

    def at(self, idx: Ints) -> Floats:
        if not self.codings:
            return self.values(idx)
        inner: Any = self._replace(codings=self.codings[1:])
        return self.codings[0].at(inner, idx)


def draws_at(
    parts: Parts, idx: Ints, seed: Any, observed: Entries | None = None
) -> Iterator[Floats]:
    """Yield draws at the cells `idx`, (m, N), without end. No rule of a table's rows is applied.

    The columns of a table are linked if the `observed` entries of the terms' tensor are given.
    """
    codings = [coding for coding in parts.codings if not isinstance(coding, Corrected)]
    inner = parts._replace(codings=())
    if inner.calibration is None:
        raise ValueError(
            "this model was saved before format version 4, with no errors for the channels of its "
            "kinds; pass the whole array to sample, or fit it again"
        )
    requests = _requests(codings, idx, len(inner.shape))
    asked, ends = np.concatenate(requests), np.cumsum([*map(len, requests)])
    require_memory(_BYTES_PER_CELL * len(asked), f"drawing {len(asked):,} cells", "take a part")
    if any(isinstance(coding, Mirror) for coding in codings):
        asked = np.sort(asked, axis=1)  # A pair has one error.
    cells, table = _cells_to_draw(inner, asked, observed)
    by_kind = next((x for x in codings if isinstance(x, ByKind)), None)
    discrete = discrete_columns(by_kind.kinds, _channels(by_kind, cells)) if by_kind else []
    sampler = Sampler(inner, cells, discrete, table)
    # Decoding a running total also asks for the steps that were observed. Those are not drawn.
    is_drawn, places = _among(asked, cells, inner.shape)
    values = np.empty(len(asked))
    values[~is_drawn] = inner.at(asked[~is_drawn])
    rng = np.random.default_rng(seed)
    while True:
        values[is_drawn] = sampler.draw(Generators(rng, rng))[places]
        answers = iter([values[start:end].copy() for start, end in itertools.pairwise(ends)])
        yield _Decoded(codings, lambda _: next(answers)).at(idx)  # noqa: B023


def _requests(codings: Sequence[Coding], idx: Ints, order: int) -> list[Ints]:
    """Return an empty list of inner cells, and then those that decoding `idx` asks for in turn.

    They do not depend on the values, so each draw can answer them in the same order.
    """
    requests = [np.zeros((0, order), np.int64)]

    def note(cells: Ints) -> Floats:
        requests.append(cells)
        return np.zeros(len(cells))

    _Decoded(codings, note).at(idx)
    return requests


def _among(asked: Ints, cells: Ints, shape: Shape) -> tuple[Bools, Ints]:
    """Return which of the `asked` cells are among the distinct `cells`, and their places there."""
    keys, wanted = sortable(cells, shape), sortable(asked, shape)
    order, found = np.argsort(keys, kind="stable"), np.isin(wanted, keys)
    return found, order[np.searchsorted(keys[order], wanted[found])]


def _cells_to_draw(
    inner: Parts, asked: Ints, observed: Entries | None
) -> tuple[Ints, Floats | None]:
    """Return the distinct cells that are `asked` for; or all the gaps of their rows, and those."""
    assert inner.calibration is not None
    shape, gaussian = inner.shape, inner.calibration.row_gaussian
    if gaussian is None or observed is None:
        return asked[np.unique(sortable(asked, shape), return_index=True)[1]], None
    grid = np.full(shape, np.nan)
    grid[tuple(observed.idx.T)] = inner.scale.apply(observed.target, observed.idx)
    moved, others = np.moveaxis(grid, gaussian.axis, -1), np.delete(asked, gaussian.axis, axis=1)
    needed = np.zeros(moved.shape[:-1], bool)
    needed[tuple(others.T)] = True
    pairs = int(np.sum(np.isnan(table := moved[needed]).sum(axis=1) ** 2))
    require_memory(
        _BYTES_PER_PAIR * pairs, "linking the gaps within each row", "take some of the rows"
    )
    cells = np.argwhere(np.isnan(moved) & needed[..., None])
    return np.insert(cells[:, :-1], gaussian.axis, cells[:, -1], axis=1), table


def _channels(coding: ByKind, cells: Ints) -> Ints:
    """Return the place of each of the inner `cells` among the channels of all columns."""
    if coding.folded:
        return cells[:, -1] // coding.shape[-1]
    return cells[:, -1 if coding.axis is None else coding.axis] * (coding.widths.sum() > 1)
