"""The ``ltrnn`` command, as a user runs it."""

import csv
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
from PIL import Image

from ltrnn_numba import datasets, load, metrics, read
from ltrnn_numba._cli.main import main

from ..problems import field

pytestmark = pytest.mark.usefixtures("fits_once")
FIELD = field((20, 24), 3)
OBSERVED = datasets.random_mask(FIELD.shape, 0.4)


@pytest.fixture
def ltrnn(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds in.npy, and return what it prints."""
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", np.where(OBSERVED, FIELD, np.nan))

    def run(command, fails=False):
        status = main(command.split())
        out, err = capsys.readouterr()
        assert bool(status) == fails, err
        return err if fails else out

    return run


@pytest.mark.parametrize("suffix", "npy npz mat tns tns.gz mtx csv tsv nii.gz tif".split())
@pytest.mark.slow
def test_every_output_format_reads_back(suffix, ltrnn):
    assert ltrnn(f"complete in.npy -o out.{suffix}") == ""
    idx, vals, shape = read(f"out.{suffix}")
    filled = np.full(shape, np.nan)
    filled[tuple(idx.T)] = vals
    np.testing.assert_allclose(
        filled[OBSERVED], FIELD[OBSERVED], rtol=1e-7 if suffix == "tif" else 0
    )
    assert metrics.rse(FIELD, filled) < 0.1


def test_table_keeps_its_labels_through_model_and_predict(ltrnn):
    sites = ["=SUM(A1)", "Zürich, HB", *(f"s{k}" for k in range(18))]
    days = [f"2024-01-{k + 1:02}" for k in range(24)]
    with open("in.csv", "w", newline="", encoding="utf-8") as file:
        rows = (
            [sites[i], days[j], FIELD[i, j] if OBSERVED[i, j] else ""]
            for i, j in np.ndindex(20, 24)
        )
        csv.writer(file).writerows([["site", "day", "level"], *rows])
    ltrnn("complete in.csv -o out.csv --model m.npz --plot p.png")
    with open("out.csv", newline="", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    assert header == ["site", "day", "level"] and len(rows) == 480
    assert [row[:2] for row in rows[:25:24]] == [["'=SUM(A1)", days[0]], ["Zürich, HB", days[0]]]
    assert metrics.rse(FIELD.ravel(), [float(row[2]) for row in rows]) < 0.1
    assert Image.open("p.png").width > 300

    Path("cells.csv").write_text("day,site\n2024-01-05,s3\n")
    assert ltrnn("predict m.npz cells.csv").splitlines() == [
        "site,day,level",
        f"s3,2024-01-05,{load('m.npz').predict([[5, 4]])[0]}",
    ]
    Path("cells.csv").write_text("s3,2024-01-05\ns99,2024-01-05\n")
    assert "line 2: the model has no key 's99'" in ltrnn("predict m.npz cells.csv", fails=True)
    assert "day: 2024-01-01" in ltrnn("info m.npz")


@pytest.mark.parametrize(
    ("name", "text", "flags"),
    [
        ("c.tns", "2 3\n", ""),
        ("c.tns", "2 3 9.5\n", ""),
        ("c.tns", "1 2\n", "--base 0"),
        ("c.csv", "i,j\n1,2\n", ""),
        ("c.csv", "2,3\n", "--base 1"),
    ],
)
@pytest.mark.slow
def test_predict_by_index(name, text, flags, ltrnn):
    ltrnn("complete in.npy --model m.npz")
    Path(name).write_text(text)
    expected = load("m.npz").predict([[1, 2]])
    assert ltrnn(f"predict m.npz {name} {flags}").endswith(f"{expected[0]}\n")
    ltrnn(f"predict m.npz {name} -o values.npy {flags}")
    assert np.load("values.npy") == expected


@pytest.mark.parametrize(
    "flags",
    ["--mask gaps.png", "--missing-value 0", "--mask seen.png --invert-mask"],
)
@pytest.mark.slow
def test_image(flags, ltrnn):
    photo = (128 + 30 * field((20, 24, 3), (3, 3, 1))).astype(np.uint8)
    alpha = np.arange(480, dtype=np.uint8).reshape(20, 24)
    Image.fromarray(np.dstack([photo * OBSERVED[..., None], alpha])).save("in.png")
    Image.fromarray(~OBSERVED).convert("RGB").save("gaps.png")
    Image.fromarray(OBSERVED).save("seen.png")
    ltrnn(f"complete in.png -o out.png {flags}")
    filled = np.array(Image.open("out.png"))
    assert np.array_equal(filled[OBSERVED, :3], photo[OBSERVED])
    assert np.array_equal(filled[..., 3], alpha)
    assert metrics.psnr(photo, filled[..., :3]) > 35


@pytest.mark.slow
def test_nifti_keeps_its_affine_and_type(ltrnn):
    volume = (1000 + 200 * field((12, 13, 14), 2)).astype(np.int16)
    affine = np.array([[0, 2, 0, 5], [-2, 0, 0, 6], [0, 0, 3, 7], [0, 0, 0, 1.0]])
    holed = volume * datasets.random_mask(volume.shape, 0.5)
    nibabel.save(nibabel.Nifti1Image(holed, affine), "in.nii.gz")
    ltrnn("complete in.nii.gz -o out.nii --missing-value 0")
    out = nibabel.load("out.nii")
    assert np.array_equal(out.affine, affine) and out.get_data_dtype() == np.int16
    assert metrics.rse(volume, out.get_fdata()) < 0.02


def test_info(ltrnn):
    Path("a.tns").write_text("0 1 2.5\n3 1 1\n3 1 2\n")
    words = " ".join(ltrnn("info a.tns").split())
    for fact in ("FROSTT", "shape (4, 2)", "entries 3", "0-based", "duplicates 1", "1 to 2.5"):
        assert fact in words


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("complete in.npy -o in.npy", "never overwritten"),
        ("complete in.npy -o link.npy", "never overwritten"),
        ("complete in.npy -o a.npz --model a.npz", "two outputs"),
        ("complete in.npy -o old.xyz", "must end in"),
        ("complete in.npy -o no/out.npy", "folder does not exist"),
        ("complete in.npy", "nothing to write"),
        ("complete in.npy -o old.npy --beta -1 -q", "beta must be"),
        ("complete in.npy -o old.npy --mask twice.tns", "the mask has shape"),
        ("complete absent.npy -o old.npy", "No such file"),
        ("complete twice.tns -o old.npy -q", "cell (1, 1) is listed more than once"),
        ("complete vast.tns -o old.npy", "the limit here is"),
        ("predict in.npy twice.tns", "cannot load"),
        ("info .", "directory"),
    ],
)
def test_an_error_is_one_line_and_changes_nothing(command, message, ltrnn):
    Path("link.npy").hardlink_to("in.npy")
    Path("old.npy").write_text("precious")
    Path("twice.tns").write_text("1 1 1\n1 1 3\n2 2 5\n")
    Path("vast.tns").write_text("1 1 1 1\n90000 90000 90000 2\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    (line,) = ltrnn(command, fails=True).splitlines()
    assert line.startswith("ltrnn: error:") and message in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_missing_extra_says_what_to_install(ltrnn, monkeypatch):
    monkeypatch.setitem(sys.modules, "nibabel", None)
    assert "pip install nibabel" in ltrnn("complete in.npy -o out.nii", fails=True)


def test_bad_flag_is_one_line():
    command = [sys.executable, "-m", "ltrnn_numba", "complete", "a.npy", "--smooth", "very"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 2 and len(result.stderr.splitlines()) == 1


@pytest.mark.slow
def test_demo(ltrnn):
    assert float(ltrnn("demo").split()[2]) < 0.05
    assert Image.open("ltrnn_demo.png").width > 600
