"""The real data sets, their masks, and how a completion is scored."""

import os
import runpy
import sys
from pathlib import Path
from unittest import mock

import numpy as np

from ltrnn_numba import datasets, metrics

QUICK = bool(os.environ.get("LTRNN_QUICK"))
"""Run everything on tiny inputs, to show that it still runs. The figures then mean nothing."""

RING_SHAPES = {
    "faces": (4, 8, 4, 8, 10, 4, 10),
    "hsi": (10, 10, 10, 10, 8, 10),
    "video": (8, 9, 8, 16, 3, 8, 10),
    "mri": (12, 15, 12, 18, 12, 15),
}
SYNTHETIC = {"4D": ((30,) * 4, 5), "5D": ((20,) * 5, 6), "6D": ((10,) * 6, 7)}


SUITE = """
    airgap nh4 electricity_blackout eeg mocap_gait flux_tharandt wind_direction gapminder jura
    letter ndvi dem_voids barbara ostia kinetic
""".split()


class NoDataError(NotImplementedError):
    """The data is not on this machine. asv takes this for a skip."""


def load(name, quick=QUICK):
    """Return a data set, and the ring shape that goes with it."""
    path = Path(os.environ.get("LTRNN_DATA", ""), "data", f"{name}.npz")
    if "LTRNN_DATA" not in os.environ or not path.exists():
        raise NoDataError(f"set LTRNN_DATA to the folder that holds data/{name}.npz")
    data = np.load(path)["data"].astype(float)
    if not quick:
        return data, RING_SHAPES.get(name)
    data = data[tuple(slice(max(0, n // 2 - 8), n // 2 + 8) for n in data.shape)]
    return data, tuple(m for n in data.shape for m in ((4, 4) if n == 16 else (n,)))


def synthetic(case, quick=QUICK):
    """Return one of the paper's latent tensors, and the half of it that is observed."""
    shape, rank = SYNTHETIC[case]
    tensor = datasets.latent_tensor(*(((6,) * len(shape), 1) if quick else (shape, rank)))
    return tensor, datasets.random_mask(tensor.shape, 0.5, seed=1)


def entries(data, observed):
    """Return the arguments of `solve`."""
    return np.argwhere(observed), data[observed], data.shape


def psnr(data, observed, estimate):
    """Score all cells, with the observed ones kept as given."""
    return metrics.psnr(data, np.where(observed, data, estimate))


def metro(missing, fibres=False):
    """Return the counts as (station, slot, day), and transdim's mask. 0 means not recorded."""
    data = load("metro")[0].transpose(0, 2, 1)
    shape = (len(data), 1, data.shape[2]) if fibres else data.shape
    kept = np.round(np.random.RandomState(1000).rand(*shape) + 0.5 - missing) > 0
    return data, kept & (data != 0)


def metro_rmse(data, observed, estimate):
    """Score the hidden cells that were recorded."""
    return float(np.sqrt(np.mean((estimate - data)[~observed & (data != 0)] ** 2)))


def overlay(shape, kind):
    """Return which pixels stay visible under "scratches", "lines" or "text"."""
    from PIL import Image, ImageDraw, ImageFont

    if kind == "lines":
        return np.add.outer(2 * np.arange(shape[0]), np.arange(shape[1])) % 190 > 5
    rng, image = np.random.default_rng(0), Image.new("L", shape[1::-1])
    draw = ImageDraw.Draw(image)
    if kind == "text":
        for top in range(4, shape[0], 56):
            line = "Pack my box with five dozen liquor jugs. " * 2
            draw.text((4, top), line, fill=255, font=ImageFont.load_default(26))
    else:
        for _ in range(max(shape) // 25):
            ends = [tuple(rng.integers(0, shape[1::-1]).tolist()) for _ in range(2)]
            draw.line(ends, fill=255, width=int(rng.integers(2, 6)))
    return np.array(image) < 64


def photograph(name, gaps):
    """Return one of scikit-image's photographs, and which of its values are observed."""
    import skimage.data

    photo = getattr(skimage.data, name)().astype(float)
    photo = photo[:32, :32] if QUICK else photo
    if gaps.startswith("90%"):
        mask = datasets.random_mask(photo.shape if "values" in gaps else (*photo.shape[:2], 1), 0.9)
    else:
        mask = overlay(photo.shape, gaps)[..., None]
    return photo, np.broadcast_to(mask, photo.shape)


GAP_CASES = [
    *("gas", "modis", "aqi36", "sst", "taxi days 40%", "metro black-out"),
    *(f"metro days {share}%" for share in (30, 40, 70)),
]


def script(name):
    """Return the path of a script that builds and scores cases."""
    path = Path(os.environ.get("LTRNN_DATA", ""), "data", name)
    if "LTRNN_DATA" not in os.environ or not path.exists():
        raise NoDataError(f"set LTRNN_DATA to the folder that holds data/{name}")
    return path


def gap_cases():
    """Return the names in ``data/gaps.py``, which builds and scores the cases with real gaps."""
    return runpy.run_path(str(script("gaps.py")))


def real_gaps(case):
    """Return a case's array with NaN at the gaps, the truth, the cells to score, and the score."""
    build, score = gap_cases()["CASES"][case]
    given, truth, test = build()
    if QUICK:
        middle = np.argwhere(test)[test.sum() // 2]
        sides = 12 if given.ndim > 2 else 60
        part = tuple(slice(max(0, at - sides), at + sides // 2) for at in middle)
        given, truth, test = given[part], truth[part], test[part]
    return given, truth, test, lambda filled: score(filled, truth, test)


LISTS = """
    alog dblp_binary kinship jhu movielens_time server_room beijing_air2 beijing_air3 beijing_pm25
""".split()
AS_IN_THE_SUITE = {"terms": "auto", "bounds": "auto", "duplicates": "mean"}


def suite_list(name):
    """Return a list of the suite: `solve`'s arguments, other cells, their values, and the score."""
    case = runpy.run_path(str(script("suite.py")))["LISTS"][name]
    idx, vals, shape, test = case.build()
    if QUICK and name != "server_room":
        raise NoDataError("it is not quick")
    given = idx[~test], vals[~test], tuple(map(int, shape))
    return (
        given,
        idx[test],
        vals[test],
        lambda estimates: case.score(estimates, vals[test]) / case.anchor,
    )


def ratings_part(shape, count, k, parts):
    """Return the `k`-th of so many `parts` of made-up ratings: two levels, six tastes and noise."""
    rng, cells = np.random.default_rng(k + 1), shape[0] * shape[1]
    flat = rng.choice(cells // parts, count, replace=False) * parts
    flat += (k + flat // parts % 1009 + flat // shape[1]) % parts
    idx = np.column_stack(np.divmod(flat, shape[1]))
    users, items = (
        np.random.default_rng([axis, size]).normal(0, 0.5, (size, 7))[idx[:, axis]]
        for axis, size in enumerate(shape)
    )
    tastes = np.einsum("nr,nr->n", users[:, 1:], items[:, 1:])
    return idx, 3 + users[:, 0] + items[:, 0] + tastes + rng.normal(0, 0.7, count)


def suite_array(name):
    """Return an array of the suite with its gaps, its truth, the cells to score, and the score."""
    suite = runpy.run_path(str(script("suite.py")))
    case = (suite["ARRAYS"] | suite["REGRESSIONS"])[name]
    truth, hidden = case.build()
    if QUICK and truth.size > 2000:
        raise NoDataError("it is not quick")
    truth, test = truth.astype(float), hidden & ~np.isnan(truth)
    given = np.where(hidden, np.nan, truth)
    return given, truth, test, lambda filled: case.score(filled, truth, test) / case.anchor


def visual_case(name):
    """Return a case of ``data/visual.py``, and its arrays."""
    path = script("visual.py")
    with mock.patch.object(sys, "path", [str(path.parent), *sys.path]):
        names = runpy.run_path(str(path))
    case = (names["SCATTERED"] | names["STRUCTURED"] | names["CORRUPTED"])[name]
    arrays = [x[:40, :40, :4, ...] if QUICK else x for x in case.build()]
    return case, [x if x.dtype == bool else x * np.float64(1) for x in arrays]
