"""Entries that are split over several shards give the answer of one."""

import functools

import numpy as np
import pytest

from ltrnn_numba import metrics, solve
from ltrnn_numba._estimators.ring import choice as ring
from ltrnn_numba._ring.shards import Shards, split

from ..problems import entries, field, low_rank

TENSOR, OBSERVED = low_rank((14, 12, 9, 5), rank=2, missing=0.5, noise=0.3)
CASES = {
    "chosen beta": (TENSOR, {"terms": None}),
    "given beta": (TENSOR, {"beta": 250}),
    "paper": (TENSOR, {"beta": 100, "method": "paper", "tol": 0.01}),
    "smooth": (field(TENSOR.shape, 1.5), {"smooth": (2, 2, 2, 0)}),
    "scaled": (TENSOR, {"unfoldings": "scaled"}),
}


@pytest.mark.parametrize("case", CASES)
def test_three_shards_give_the_answer_of_one(case, monkeypatch, either_way):
    tensor, options = CASES[case]
    monkeypatch.setattr(Shards, "is_local", False)  # As on a cluster, which keeps to float64.
    one = solve(*entries(tensor, OBSERVED), **options)
    monkeypatch.setattr(ring, "split", functools.partial(split, count=3))
    sizes, each = set(), Shards.each

    def spy(self, method, *args):
        results = each(self, method, *args)
        assert len(results) == 3
        sizes.update(len(x) for x in (*args, *results) if isinstance(x, np.ndarray))
        return results

    monkeypatch.setattr(Shards, "each", spy)
    three = solve(*entries(tensor, OBSERVED), **options)
    assert metrics.rse(one.to_dense(), three.to_dense()) < 1e-8
    assert (three.ranks, three.n_iter, three.status) == (one.ranks, one.n_iter, "converged")
    figures = ["beta", "objective", "gap"] + ["held_out_error"] * bool(one.path)
    assert [getattr(three, x) for x in figures] == pytest.approx(
        [getattr(one, x) for x in figures], rel=1e-6
    )
    # Rows of factors and sums go in and out, and nothing with one value per entry.
    assert sizes and not sizes & {OBSERVED.sum(), OBSERVED.sum() // 3}
