"""Models and settings of earlier releases, as `earlier.py` kept them."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ltrnn_numba import complete, load

from .earlier import KEPT, holed
from .problems import rms

pytestmark = pytest.mark.filterwarnings("ignore:some slices")


def names(suffix):
    return sorted(path.stem for path in KEPT.glob(f"v*_on_*{suffix}"))


def kept(name):
    return json.loads((KEPT / f"{name}.json").read_text()), *holed(name.split("_")[-1])


@pytest.mark.parametrize("name", names(".npz"))
def test_a_saved_model_gives_the_same_values_and_intervals(name, tmp_path):
    expected, _, _, cells = kept(name)
    (model := load(KEPT / f"{name}.npz")).save(tmp_path / "again.npz")
    for own in (model, load(tmp_path / "again.npz")):
        assert_allclose(own.predict(cells), expected["values"], rtol=1e-9, atol=1e-9)
        assert own.settings["terms"] == (expected["terms"] or {"center": True}) and repr(
            own
        ) == repr(model)
        if "limits" in expected:
            assert_allclose(own.interval(cells), expected["limits"], rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", names(".json"))
def test_settings_can_be_passed_back(name):
    """Other cells may now be held out, so the fill is as good, and not the same to the bit."""
    expected, given, truth, cells = kept(name)
    file = KEPT / f"{name}.npz"
    settings = load(file).settings if file.exists() else {"terms": expected["terms"]}
    filled, model = complete(given, return_model=True, **settings)
    assert model.settings["terms"] == (expected["terms"] or {"center": True})
    assert rms(np.asarray(filled) - truth) < 1.1 * expected["error"]
    theirs = rms(expected["values"] - truth[tuple(cells.T)])
    assert rms(model.predict(cells) - expected["values"]) < 0.4 * theirs
