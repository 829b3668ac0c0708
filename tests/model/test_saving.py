"""Saved and pickled models."""

import itertools
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ltrnn_numba import Smoothing, complete, datasets, load, solve
from ltrnn_numba._base.labels import MODEL_HEADER
from ltrnn_numba._model import archive

from .. import naive
from ..problems import entries, low_rank, run_python

DATA = entries(*low_rank((6, 7, 5), noise=0.2))
KEPT = Path(__file__).parents[1] / "models"
SMOOTHING = Smoothing((2, 3, 0), order=2, isotropic=True, covariances={2: 1 + np.eye(5)})
OPTIONS = {
    "plain": {},
    "paper": {"beta": 5, "method": "paper", "unfoldings": "scaled", "tol": 0.01},
    "reshaped": {"reshape": (2, 3, 2, 4, 5), "smooth": (2, 2, 0)},
    "merged": {"reshape": (10, 21)},
    "covariance": {"smooth": SMOOTHING},
}


@pytest.fixture
def saved(tmp_path):
    solve(*DATA, beta=30, smooth=(0.5, 0, 0)).save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


@pytest.mark.parametrize("case", OPTIONS)
def test_round_trip(case, tmp_path):
    model = solve(*DATA, **OPTIONS[case])
    model.save(tmp_path / "model")
    public = {name: value for name, value in vars(model).items() if name[0] != "_"}
    for copy in (load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(copy.to_dense(), model.to_dense())
        assert {name: getattr(copy, name) for name in public} == public
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


@pytest.mark.slow
def test_same_predictions_in_a_new_process(saved):
    code = (
        "import sys, ltrnn_numba; print(ltrnn_numba.load(sys.argv[1]).to_dense().tobytes().hex())"
    )
    assert run_python(code, saved).strip() == load(saved).to_dense().tobytes().hex()


@pytest.mark.parametrize(
    ("version", "kind"),
    [
        *itertools.product((1, 2, 3), ["reshaped", "isotropic", "long"]),
        *itertools.product((2, 3), ["terms"]),
        *itertools.product((3,), ["kinds", "mirror", "logs", "labels"]),
        *itertools.product(range(4, archive.VERSION + 1), ["default"]),
    ],
)
def test_every_released_format_opens(version, kind):
    model = load(KEPT / f"v{version}_{kind}.npz")
    expected = json.loads((KEPT / f"v{version}_{kind}.json").read_text())
    np.testing.assert_allclose(model.predict(expected["idx"]), expected["values"], atol=1e-8)
    assert (model.beta, model.n_iter) == (expected["beta"], expected["n_iter"])
    if "labels" in expected:
        assert {name: x.tolist() for name, x in model.labels.items()} == expected["labels"]
    if version > 1:
        np.testing.assert_allclose(model.interval(expected["idx"]), expected["limits"], atol=1e-8)


def test_a_saved_default_model_opens_with_its_ring_term():
    model, expected = (
        load(KEPT / "v4_default.npz"),
        json.loads((KEPT / "v4_default.json").read_text()),
    )
    np.testing.assert_allclose(model.ring.predict(expected["idx"]), expected["ring"], atol=1e-8)
    assert model.methods == expected["methods"] and model.gap == model.ring.gap


def test_a_blend_of_version_3_names_its_methods():
    model = load(KEPT / "v3_cores.npz")
    assert any("Bayesian" in name for name in model.methods) and model.ring is None
    assert sum(model.methods.values()) == pytest.approx(1)


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_file_that_claims_far_more_than_it_holds_is_refused_unread(compression, saved, tmp_path):
    with np.load(saved) as old, zipfile.ZipFile(tmp_path / "swollen.npz", "w", compression) as new:
        for name in old:
            with new.open(f"{name}.npy", "w") as file:
                if name != "term_0/factor_0_0":
                    np.lib.format.write_array(file, old[name])
                    continue
                header = {"descr": "<f8", "fortran_order": False, "shape": (2**23,)}
                np.lib.format.write_array_header_1_0(file, header)
                file.write(bytes(2**26 if compression else 8))
        np.savez_compressed(tmp_path / "compressed.npz", **old)
    with pytest.raises(ValueError, match="far more than the file holds"):
        load(tmp_path / "swollen.npz")
    assert np.array_equal(load(tmp_path / "compressed.npz").to_dense(), load(saved).to_dense())


def test_a_saved_model_of_cores_opens_with_its_labels():
    model, expected = load(KEPT / "v3_cores.npz"), json.loads((KEPT / "v3_cores.json").read_text())
    cells = pd.DataFrame(expected["cells"])
    # Cores are summed in single precision, in an order that depends on the processor.
    np.testing.assert_allclose(model.predict(cells), expected["values"], rtol=1e-4)
    np.testing.assert_allclose(model.interval(cells), expected["limits"], rtol=1e-4, atol=1e-4)


def test_failed_save_leaves_the_old_file(saved, monkeypatch):
    before, model = saved.read_bytes(), load(saved)

    def fail(file, **_):
        file.write(b"half")
        raise OSError("disk full")

    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        model.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_cut_or_corrupted_file(saved):
    whole, expected = saved.read_bytes(), load(saved).to_dense()
    for size in range(0, len(whole), 211):
        saved.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="cannot load"):
            load(saved)
        saved.write_bytes(whole[:size] + bytes([whole[size] ^ 0x55]) + whole[size + 1 :])
        try:
            assert np.array_equal(load(saved).to_dense(), expected)
        except ValueError as error:
            assert "cannot load" in str(error)


@pytest.mark.parametrize(
    ("message", "name", "change"),
    [
        ("upgrade ltrnn_numba", "version", lambda version: version + 1),
        ("wrong shape|out of range", "shape", lambda _: [3, 7, 5]),
        ("do not fit", "modes", lambda modes: modes[::-1]),
        ("not finite", "unit", lambda _: 0),
        ("bounds are wrong", "bounds", lambda _: [2, 1]),
        ("are unknown", "kind", lambda _: "edges"),
        ("labels do not fit", "labels", lambda _: {"headings": None, "keys": [["a"]]}),
        ("wrong shape", "factor_0_0", lambda factor: factor[1:]),
        ("wrong shape", "factor_0_1", lambda factor: np.hstack([factor, factor])),
        ("not finite", "factor_1_1", lambda factor: factor * np.nan),
        ("out of range", "keys_0_0", lambda keys: keys + 1000),
        ("out of range or order", "keys_0_0", lambda keys: keys[::-1]),
        ("cannot load", "factor_0_0", lambda factor: factor.astype(object)),
    ],
)
def test_inconsistent_file(message, name, change, saved):
    with np.load(saved) as file:
        arrays = dict(file)
    header = json.loads(arrays[MODEL_HEADER].tobytes())
    name = f"term_0/{name}" if name.startswith(("factor", "keys")) else name
    place = next(p for p in (header, header["scale"], header["terms"][0], arrays) if name in p)
    place[name] = change(place[name])
    np.savez(saved, **arrays | {MODEL_HEADER: np.frombuffer(json.dumps(header).encode(), "u1")})
    with pytest.raises(ValueError, match=message):
        load(saved)


def scratched_picture():
    photo = datasets.astronaut()[90:170, 180:260, 0] / 128 - 1
    rows, cols = np.indices(photo.shape)
    return np.where(((rows + 2 * cols) % 41 < 6) | (cols % 27 < 3), np.nan, photo)


@pytest.mark.parametrize("floor", [-np.inf, -0.5], ids=["edges", "bounded"])
@pytest.mark.slow
def test_the_fill_is_the_models_prediction_and_the_sum_of_its_components(floor, tmp_path):
    holed = np.maximum(scratched_picture(), floor)
    gaps = np.isnan(holed)
    filled, model = complete(holed, return_model=True)
    assert "along edges" in repr(model)
    model.save(tmp_path / "model.npz")
    for fit in (model, load(tmp_path / "model.npz")):
        np.testing.assert_allclose(fit.predict(np.argwhere(gaps)), filled[gaps], atol=1e-12)
        np.testing.assert_allclose(fit.to_dense()[gaps], filled[gaps], atol=1e-12)
        assert len(fit.components) == len(fit.ranks) + 1
        np.testing.assert_allclose(naive.sum_of_components(fit), fit.to_dense(), atol=1e-9)
