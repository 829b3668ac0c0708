"""Seeded inputs on which earlier releases chose each of their terms.

``python -m tests.earlier VERSION``, with a release first on the path, writes what that release
made of them to ``tests/models``. Those files then stay as they are.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from ltrnn_numba import complete, datasets

from .problems import field, low_rank, sensors

KEPT = Path(__file__).parent / "models"
_LARGE = 100_000


def _outages(shape, run, seed):
    lost = np.random.default_rng(seed).random((shape[0] // run, *shape[1:])) < 0.15
    return np.repeat(lost, run, axis=0)


def _counts():
    counts = np.random.default_rng(0).poisson(30 * np.exp(1.5 * sensors(160, 5)))
    return counts * np.array([1, 1e-3, 50, 1e4, 3]), _outages((160, 5), 8, 0)


def _ratings():
    tensor, observed = low_rank((60, 70), 2, missing=0.8, noise=0.5)
    return tensor + 3 * field((60, 1), 0) + 3 * field((1, 70), 0, 1), ~observed


def _wide():
    tensor, observed = low_rank((40, 150), 3, missing=0.4)
    return tensor + field((40, 150), 0) * np.geomspace(0.05, 1, 40)[:, None], ~observed


def _uneven():
    steps = np.sort(np.random.default_rng(0).choice(400, 200, replace=False))
    return pd.DataFrame(sensors(400, 3)[steps], steps), _outages((200, 3), 4, 1)


def _scratched(part):
    photo = datasets.astronaut()[part].astype(float)
    rows, cols = np.indices(photo.shape)[:2]
    return photo, ((rows + 2 * cols) % 41 < 6) | (cols % 27 < 3)


INPUTS = {
    "counts": _counts,
    "ratings": _ratings,
    "wide": _wide,
    "uneven": _uneven,
    "clouds": lambda: (field((40, 50), 2), field((40, 50), 2, 1) > 0.8),
    "cube": lambda: (field((14, 15, 16), 2), ~datasets.random_mask((14, 15, 16), 0.7)),
    "edges": lambda: _scratched(np.s_[90:170, 180:260, 0]),
    "curvature": lambda: _scratched(np.s_[:200, 150:350]),
    "waves": lambda: (field((50, 46, 52), 1.5), ~datasets.random_mask((50, 46, 52), 0.85)),
}


def holed(name):
    """Return an input with NaN at its gaps, the truth, and some of the gaps' cells."""
    truth, gaps = INPUTS[name]()
    cells = np.argwhere(gaps)
    return truth * np.where(gaps, np.nan, 1), np.asarray(truth), cells[:: len(cells) // 100 + 1]


def _keep(version, name):
    given, truth, cells = holed(name)
    filled, model = complete(given, return_model=True)
    kept = {"values": model.predict(cells).tolist()}
    kept["error"] = float(np.sqrt(np.mean((np.asarray(filled) - truth) ** 2)))
    if hasattr(model, "interval"):
        kept["limits"] = np.array(model.interval(cells)).tolist()
    if truth.size < _LARGE:
        (KEPT / f"v{version}_on_{name}.json").write_text(json.dumps(kept) + "\n")
        model.save(KEPT / f"v{version}_on_{name}.npz")


if __name__ == "__main__":
    for name in sys.argv[2:] or INPUTS:
        _keep(sys.argv[1], name)
