"""Second derivatives on the entries, against dense sums."""

import numpy as np
import pytest

from ltrnn_numba import Smoothing
from ltrnn_numba._kernels.threads import threads_for
from ltrnn_numba._ring.active_set import ActiveSet
from ltrnn_numba._ring.covariance import SmoothnessPrior
from ltrnn_numba._ring.entries import Entries
from ltrnn_numba._ring.factors import Pair, block
from ltrnn_numba._ring.iterate import Iterate
from ltrnn_numba._ring.shards import split
from ltrnn_numba._ring.unfoldings import make_layout


def iterate(entries, reserved=(), shards=1, scheme="ring"):
    layout = make_layout(entries.shape, None, scheme, None)
    parts = split(entries, np.array(reserved, np.int64), shards)
    return Iterate(parts, layout, SmoothnessPrior(Smoothing([0.0] * len(entries.shape))))


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("scheme", ["ring", "scaled"])
def test_curvatures_and_diagonals_are_sums_over_the_fitted_entries(
    scheme, weighted, shards, either_way
):
    rng, shape = np.random.default_rng(0), (9, 7, 5)
    idx = np.argwhere(rng.random(shape) < 0.3)
    weights = rng.uniform(0.2, 2, len(idx)) if weighted else None
    entries = Entries(shape, idx, rng.normal(size=len(idx)), weights=weights)
    fitted = np.ones(len(idx)) if weights is None else weights.copy()
    fitted[[2, 11, 40]] = 0
    with threads_for(shape):
        state = iterate(entries, [2, 11, 40], shards, scheme)
        state.hold_out(True)
        for op in state.operators:
            u, v = factors = Pair(*(block(rng.normal(size=(s.size, 8))) for s in op.sides))
            matrix = np.zeros((len(u), len(v)))
            matrix[tuple(side.locate(idx) for side in op.sides)] = fitted * op.weight**2
            tall, short = op.hessian_diagonals(factors)
            assert tall == pytest.approx(matrix @ v**2)
            assert short == pytest.approx(matrix.T @ u**2)
            assert op.curvatures(factors) == pytest.approx(
                np.einsum("ij,ia,ja->a", matrix, u**2, v**2)
            )


def test_an_atom_that_lies_on_a_few_entries_is_not_pruned(either_way):
    # At lambda = 1 its optimal size is 9. At 9.5 it needs to shrink, not to go.
    shape, target = (50, 50), np.r_[10.0, np.zeros(49)]
    with threads_for(shape):
        state = iterate(Entries(shape, np.repeat(np.arange(50)[:, None], 2, axis=1), target))
        state.restore([Pair(*(block(np.eye(50, 1) * 9.5**0.5) for _ in range(2)))])
        ActiveSet(state, 8, np.random.default_rng(0)).prune(1.0)
        assert (state.rank(), state.objective()) == (1, pytest.approx(0.125))
