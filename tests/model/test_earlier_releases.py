"""Models and settings of earlier releases, as `earlier.py` kept them."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ltrnn_numba import complete, load

from ..earlier import KEPT, holed
from ..problems import rms

pytestmark = pytest.mark.filterwarnings("ignore:some slices")


def names(suffix):
    return sorted(path.stem for path in KEPT.glob(f"v*_on_*{suffix}"))


def kept(name):
    return json.loads((KEPT / f"{name}.json").read_text()), *holed(name.split("_")[-1])


@pytest.mark.parametrize("name", names(".npz"))
def test_a_saved_model_gives_the_same_values_and_intervals(name, tmp_path):
    expected, _, _, cells = kept(name)
    (model := load(KEPT / f"{name}.npz")).save(tmp_path / "again.npz")
    for fit in (model, load(tmp_path / "again.npz")):
        assert_allclose(fit.predict(cells), expected["values"], rtol=1e-9, atol=1e-9)
        assert fit.settings == model.settings and repr(fit) == repr(model)
        assert sum(fit.methods.values()) == pytest.approx(1)
        if "limits" in expected:
            assert_allclose(fit.interval(cells), expected["limits"], rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in names(".npz") if name < "v3"])
def test_the_settings_of_a_saved_model_can_be_passed_back(name):
    """Other cells may now be held out, so the fill is as good, and not the same to the bit."""
    expected, given, truth, cells = kept(name)
    old = load(KEPT / f"{name}.npz")
    filled, model = complete(given, return_model=True, **old.settings)
    assert model.settings["terms"] == old.settings["terms"]
    assert rms(np.asarray(filled) - truth) < 1.1 * expected["error"]
    theirs = rms(expected["values"] - truth[tuple(cells.T)])
    assert rms(model.predict(cells) - expected["values"]) < 0.4 * theirs


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in names(".npz") if name > "v3"])
def test_the_settings_of_version_3_are_translated(name):
    """Its estimators draw at random, and its logarithms had another floor, so the fill varies."""
    expected, given, truth, _ = kept(name)
    old = load(KEPT / f"{name}.npz")
    filled, model = complete(given, return_model=True, **old.settings)
    assert model.methods == old.methods and model.settings["terms"] == old.settings["terms"]
    assert rms(np.asarray(filled) - truth) < 1.3 * expected["error"]


@pytest.mark.slow
@pytest.mark.parametrize("name", names(".npz"))
def test_a_model_with_no_parameters_learns_them_from_the_data_that_it_fills(name):
    expected, given, truth, _ = kept(name)
    model = load(KEPT / f"{name}.npz")
    assert rms(np.asarray(model.fill(given)) - truth) < 1.2 * expected["error"]
    with pytest.raises(ValueError, match="the same columns or other axes"):
        model.fill(np.asarray(given)[1:, 1:])
