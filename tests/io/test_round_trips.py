"""From every format to every other: all comes back as it was, or the command says what did not.

Each output is opened by its format's own library, not by our readers.
"""

import itertools
import os
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import h5py
import nibabel
import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image

from ..files import QUIET_LIBRARIES, ROUGH

pytestmark = [pytest.mark.usefixtures("fits_once"), pytest.mark.filterwarnings(*QUIET_LIBRARIES)]
MARK, NOTE, OTHER = 77, "kept <as> it is", np.array([2.5, 3.5, 4.5])
WORDS = ["Zürich", "a,b", 'say "hi"', "=1+A1", "-b", "@c", "d;e", "東京", "007", "x y"]


class File(NamedTuple):
    """What a file holds. All but the `values` may be None."""

    values: np.ndarray
    keys: list | None = None
    note: str | None = None
    other: np.ndarray | None = None


def save(name, values, keys):
    """Save what the format can hold of a matrix, its row keys, an attribute and a neighbour."""
    kind = name.split(".")[1]
    if kind in ("csv", "xlsx", "parquet"):
        frame = pd.DataFrame(values.astype(float), pd.Index(keys, name="site")).add_prefix("v")
        if kind == "xlsx":  # pandas would write a formula, and 16 digits.
            keys = [f"k{key}" for key in keys]
            frame = frame.set_axis(pd.Index(keys, name="site")).map(lambda x: float(f"{x:.15g}"))
        getattr(frame, f"to_{kind.replace('xlsx', 'excel')}")(name)
        return File(frame.to_numpy(), keys)
    if kind in ("nc", "zarr"):
        places = np.arange(len(values)) ** 2 + 0.5
        variables = {"v": (("site", "x"), values, {"note": NOTE}), "other": ("t", OTHER)}
        dataset = xr.Dataset(variables, {"site": places}, {"title": NOTE})
        (dataset.to_netcdf if kind == "nc" else dataset.to_zarr)(name)
        return File(values, places.tolist(), NOTE, OTHER)
    if kind == "h5":
        with h5py.File(name, "w") as file:
            file.update(v=values, other=OTHER)
            file["v"].attrs["note"] = NOTE
        return File(values, None, NOTE, OTHER)
    if kind in ("npz", "mat"):
        arrays = {"v": values, "other": OTHER}
        np.savez(name, **arrays) if kind == "npz" else scipy.io.savemat(name, arrays)
        return File(values, other=OTHER)
    if kind == "nii":
        nibabel.save(nibabel.Nifti1Image(values, np.eye(4), dtype=values.dtype), name)
    else:
        {"npy": np.save, "tif": tifffile.imwrite}[kind](name, values)
    return File(values)


def from_list(rows, base):
    array = np.full(rows[:, :2].max(axis=0).astype(int) + 1 - base, np.nan)
    array[tuple(rows[:, :2].astype(int).T - base)] = rows[:, 2]
    return array


def load_table(name, kind):
    if kind in ("csv", "tsv"):
        frame = pd.read_csv(name, sep="," if kind == "csv" else "\t", dtype=object)
    else:
        frame = pd.read_parquet(name) if kind == "parquet" else pd.read_excel(name, dtype=object)
    frame = frame.reset_index() if frame.index.name else frame
    if "site" not in frame:
        return File(from_list(frame.to_numpy(float), 0))
    if "value" in frame:  # A grid with coordinates.
        grid = frame.astype(float).pivot(index="site", columns="axis1", values="value")
        return File(grid.to_numpy(), grid.index.tolist())
    assert [*frame.columns[1:]] == [f"v{k}" for k in range(frame.shape[1] - 1)]
    if kind in ("csv", "tsv"):
        assert not frame.site.str.match("[-=+@]").any()
    return File(frame.iloc[:, 1:].to_numpy(float), [site.lstrip("'") for site in frame.site])


def load(name):
    kind = name.split(".")[1]
    if kind in ("csv", "tsv", "xlsx", "parquet"):
        return load_table(name, kind)
    if kind in ("nc", "zarr"):
        dataset = xr.load_dataset(name)
        variable = dataset["v" if "v" in dataset else "data"]
        keys = (
            [str(x).lstrip("'") if isinstance(x, str) else x for x in variable.site.values.tolist()]
            if "site" in variable.coords
            else None
        )
        note = variable.attrs.get("note") if dataset.attrs.get("title") == NOTE else None
        return File(variable.values, keys, note, dataset.get("other"))
    if kind == "h5":
        with h5py.File(name) as file:
            variable = file["v" if "v" in file else "data"]
            return File(
                variable[()],
                None,
                variable.attrs.get("note"),
                file["other"][()] if "other" in file else None,
            )
    if kind in ("npz", "mat"):
        held = dict(np.load(name)) if kind == "npz" else scipy.io.loadmat(name, squeeze_me=True)
        return File(held["v" if "v" in held else "data"], other=held.get("other"))
    readers = {
        "npy": np.load,
        "tif": tifffile.imread,
        "nii": lambda name: np.asarray(nibabel.load(name).dataobj),
        "tns": lambda name: from_list(np.loadtxt(name), 1),
        "mtx": lambda name: scipy.io.mmread(name, spmatrix=False).toarray(),
    }
    picture = readers.get(kind, lambda name: np.array(Image.open(name)))(name)
    return File(picture[..., 0] if picture.ndim == 3 else picture)


@st.composite
def matrices(draw):
    """Values with `MARK` at their gaps, which may reach the ends of their type; and row keys."""
    dtype = np.dtype(draw(st.sampled_from(["f8", "f4", "i2", "u2", "u1", "i4"])))
    shape, rng = (
        draw(st.tuples(st.integers(8, 10), st.integers(4, 6))),
        np.random.default_rng(draw(st.integers(0, 999))),
    )
    if dtype.kind == "f":
        values = (rng.normal(size=shape) * 10.0 ** draw(st.integers(-12, 12))).astype(dtype)
    else:
        limits = np.iinfo(dtype)
        values = rng.integers(limits.min + 2, limits.max, shape, dtype)
    for k, row in enumerate(values):
        row[k % len(row)] = MARK
    return values, draw(st.permutations(WORDS))[: shape[0]]


SOURCES = "npy npz mat h5 nc zarr tif nii csv xlsx parquet".split()
TARGETS = [*SOURCES, *"tsv tns mtx png jpg bmp webp".split()]


def check(source, target, values, keys, command):
    for path in Path().iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    old = save(f"in.{source}", values, keys)
    flags = f"--missing-value {MARK} {ROUGH}" + " --variable v" * (old.other is not None)
    flags += " --keys site" * (source in ("csv", "xlsx", "parquet"))
    flags += " --lossy" * (target in ("png", "jpg", "bmp", "webp"))
    said = command(f"complete in.{source} -o out.{target} {flags}")
    new, dropped = load(f"out.{target}"), "".join(re.findall("does not keep (.*)", said))
    assert sorted(os.listdir()) == [f"in.{source}", f"out.{target}"]
    assert np.isfinite(new.values).all() and new.values.shape == values.shape

    order = np.arange(len(values))
    if new.keys is not None:
        assert sorted(new.keys) == sorted(old.keys)
        order = [old.keys.index(key) for key in new.keys]
    elif old.keys is not None:
        assert "keys" in dropped or "coordinates" in dropped
        numbers_first = [x.replace("007", " ") if isinstance(x, str) else x for x in old.keys]
        order = np.argsort(numbers_first)
    known = old.values[order] != MARK
    moved = np.count_nonzero(new.values[known] != old.values[order][known])
    assert [f"{moved} observed values"] * bool(moved) == re.findall(r"\d+ observed values", said)
    assert (new.note == old.note) != ("attributes" in dropped)
    assert (new.other is None and old.other is not None) == ("variables (other)" in dropped)
    if new.other is not None:
        assert_array_equal(new.other, OTHER)
    if source == target:
        assert not (dropped or moved) and (new.values != MARK).all()
        assert new.values.dtype == old.values.dtype


@pytest.mark.parametrize("kind", SOURCES)
@settings(max_examples=6)
@given(matrix=matrices())
def test_a_format_keeps_all_of_its_own(kind, matrix, command):
    check(kind, kind, *matrix, command)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "target"), [x for x in itertools.product(SOURCES, TARGETS) if x[0] != x[1]]
)
@settings(max_examples=4)
@given(matrix=matrices())
def test_another_format_keeps_it_or_says_so(source, target, matrix, command):
    check(source, target, *matrix, command)
