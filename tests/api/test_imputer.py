"""`Imputer`, and the mixtures behind it."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from ltrnn_numba import Imputer
from ltrnn_numba._estimators.gaussian import em
from ltrnn_numba._estimators.gaussian.em import Mixture, Rows


def table(rows=300, columns=8, noise=0.1, missing=0.2):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(rows, 3)) @ rng.normal(size=(3, columns))
    truth = (truth + noise * rng.normal(size=truth.shape)) * np.geomspace(1e-2, 1e3, columns)
    return truth, np.where(rng.random(truth.shape) < missing, np.nan, truth)


def test_a_step_of_em_matches_its_textbook_form(monkeypatch):
    rng = np.random.default_rng(0)
    values, roots = rng.normal(size=(40, 5)), rng.normal(size=(2, 5, 7))
    known = rng.random((40, 5)) < np.linspace(-0.1, 1.1, 40)[:, None]
    old = Mixture(np.array([0.3, 0.7]), rng.normal(size=(2, 5)), roots @ roots.swapaxes(1, 2))
    chances, fills, doubts = np.zeros((2, 40)), np.zeros((2, 40, 5)), np.zeros((2, 40, 5, 5))
    for k, i in np.ndindex(2, 40):
        seen, mean, cov = known[i], old.means[k], old.covariances[k]
        block, given = cov[seen][:, seen], values[i, seen] - mean[seen]
        gain = cov[:, seen] @ np.linalg.inv(block)
        fills[k, i], doubts[k, i] = mean + gain @ given, cov - gain @ cov[seen]
        chances[k, i] = multivariate_normal(cov=block).pdf(given) if seen.any() else 1
    chances *= old.shares[:, None]
    chances /= chances.sum(axis=0)
    monkeypatch.setattr(em, "_UNLIKELY", 0.0)
    new = em.mixture_step(old, Rows(values, known), np.eye(5), 0.0)
    filled = em.expected_values(old, Rows(values, known))
    assert_allclose(filled, (chances[..., None] * fills).sum(axis=0), atol=1e-9)
    for k, chance in enumerate(chances):
        expected = np.cov(fills[k].T, aweights=chance, ddof=0) + np.average(doubts[k], 0, chance)
        assert_allclose(new.covariances[k], expected, atol=1e-7)
    first = Mixture(np.ones(1), old.means[:1], old.covariances[:1])
    new, filled = em.gaussian_step(first, Rows(values, known), np.eye(5), 0.0)
    assert_allclose(filled, fills[0], atol=1e-9)
    assert_allclose(new.covariances[0], np.cov(fills[0].T, ddof=0) + doubts[0].mean(0), atol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Skipping check")
def test_it_is_an_estimator():
    check_estimator(Imputer())


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [{}, {"noise": 0}, {"noise": 1}, {"missing": 0.5}, {"rows": 60, "columns": 30}], ids=str
)
@pytest.mark.filterwarnings("ignore:.*Early stopping")
def test_new_rows_are_filled_as_well_as_by_iterative_imputer(case):
    truth, given = table(**case)
    half = len(truth) // 2
    ours, theirs = (
        np.std(
            (imputer.fit(given[:half]).transform(given[half:]) - truth[half:]) / truth.std(axis=0)
        )
        for imputer in (Imputer(), IterativeImputer())
    )
    assert ours <= theirs


def test_a_pipeline_keeps_labels_and_pickles():
    truth, given = table(120)
    frame = pd.DataFrame(given, np.arange(120) * 2, list("abcdefgh"))
    before = frame.copy()
    pipeline = make_pipeline(Imputer(), Ridge()).set_output(transform="pandas")
    assert pipeline.fit(frame, truth[:, 7]).score(frame, truth[:, 7]) > 0.9
    filled = pickle.loads(pickle.dumps(pipeline))[0].transform(frame)
    pd.testing.assert_frame_equal(filled.where(frame.notna()), before, check_exact=True)
    pd.testing.assert_frame_equal(frame, before)
    assert filled.notna().all(axis=None)


def test_odd_columns_and_rows():
    amounts = np.linspace(0.1, 5, 40)
    given = np.column_stack([amounts, 2 * amounts, np.full(40, 7.0), np.full(40, np.nan)])
    with pytest.warns(UserWarning, match="no value.*: 3"):
        imputer = Imputer().fit(given)
    filled = imputer.transform([[np.nan] * 4, [np.nan, 4, 99, 99], [np.nan, -9, 7, 0]])
    assert_allclose(filled, [[2.55, 5.1, 7, 0], [2, 4, 99, 99], [0, -9, 7, 0]], atol=0.05)
    assert_array_equal(Imputer(bounds=(3, 4)).fit(given[:, :2]).transform([[np.nan, 0]]), [[3, 0]])
    with pytest.raises(ValueError, match="no observed cell"):
        Imputer().fit(given[:, 3:])


@pytest.mark.slow
def test_the_core_install_needs_no_extra(tmp_path):
    (tmp_path / "a.csv").write_text("day,a,b\n30 Jan 2024,1.5,\n2 Feb 2024,2.5,3.5\n")
    script = """
import sys
extras = "pandas pyarrow xarray openpyxl h5py tifffile PIL dask matplotlib"
class Without:
    def find_spec(self, name, *args):
        if name in extras.split():
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Without())
from ltrnn_numba import *
print(read("a.csv")[1])
from ltrnn_numba import Imputer
print(Imputer().fit_transform([[1, 2], [2, 4], [3, None], [4, 8]]).shape)
plots.slices({'one': [[1.0]]})
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert b"[1.5 2.5 3.5]" in done.stdout and b"(4, 2)" in done.stdout
    assert b"ltrnn_numba[plot]" in done.stderr


def mixed_rows(count, seed):
    rng = np.random.default_rng(seed)
    mode, heading = rng.choice(["off", "eco", "boost"], count), rng.normal(0, 40, count)
    columns = {
        "power": pd.Series(mode).map({"off": 0, "eco": 50, "boost": 20}) + rng.normal(size=count),
        "mode": mode,
        "heading": heading % 360,
        "side": np.sin(np.radians(heading)),
        "visits": rng.poisson(2, count) * 1.0,
    }
    return pd.DataFrame(columns)


@pytest.mark.slow
def test_kinds_and_bounds_by_column():
    kinds = {"heading": "angle", "visits": "count"}
    imputer = Imputer(kinds=kinds, bounds={"power": (5, 60)}).set_output(transform="pandas")
    truth, gaps = mixed_rows(100, 1), np.arange(100)[:, None] % 5 == np.arange(5)
    new = truth.mask(gaps)
    new.loc[2, "mode"] = "never seen"
    filled = imputer.fit(mixed_rows(400, 0)).transform(new)
    assert filled.drop(columns="mode").dtypes.eq(float).all()
    assert filled.loc[2, "mode"] == "never seen" and filled.notna().all(axis=None)
    assert np.mean((filled["mode"] == truth["mode"])[gaps[:, 1]]) > 0.9
    assert ((filled["heading"] - truth["heading"] + 180) % 360 - 180).abs()[gaps[:, 2]].median() < 5
    assert filled["power"][gaps[:, 0]].min() == 5 and not (filled["visits"] % 1).any()


def test_wrong_kinds_are_refused():
    rows = mixed_rows(30, 0)
    with pytest.raises(ValueError, match=r"column 'side' is declared 'amount', but holds -"):
        Imputer(kinds={"side": "amount"}).fit(rows)
    with pytest.raises(ValueError, match=r"column 'visits' is declared 'total'.*use complete"):
        Imputer(kinds={"visits": "total"}).fit(rows)
    with pytest.raises(ValueError, match="kinds names 'speed'"):
        Imputer(kinds={"speed": "real"}).fit(rows)


def test_indicators_are_those_of_scikit_learn():
    from sklearn.impute import SimpleImputer

    rows = mixed_rows(40, 0).drop(columns="mode")
    old, new = rows[:30].copy(), rows[30:].copy()
    old.iloc[::4, [1, 3]] = new.iloc[::3, :2] = np.nan
    ours, theirs = (
        kind(add_indicator=True).set_output(transform="pandas").fit(old).transform(new)
        for kind in (Imputer, SimpleImputer)
    )
    assert [*ours.columns] == [*theirs.columns] and ours.notna().all(axis=None)
    pd.testing.assert_frame_equal(ours.iloc[:, 4:], theirs.iloc[:, 4:])
