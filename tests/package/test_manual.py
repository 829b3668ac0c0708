"""The manual's samples run, its links resolve, and it names everything public."""

import inspect
import json
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ltrnn_numba
from ltrnn_numba._cli.main import main
from ltrnn_numba._data.kinds.library import KINDS
from ltrnn_numba._estimators.library import ESTIMATORS

from ..problems import outages, rms, sensors

ROOT = Path(__file__).resolve().parents[2]
PAGES = ["README.md", "examples/README.md"]
PAGES += sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/**/*.md"))


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in text_of(page)])
@pytest.mark.slow
def test_samples_run(page, tmp_path, monkeypatch, request):
    if "distributed." in text_of(page):
        request.getfixturevalue("client")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", text_of(page), re.DOTALL):
        if language == "python":
            exec(code, names)
        for arguments in re.findall(r"^ltrnn (.*)", code, re.MULTILINE):
            assert main(shlex.split(arguments)) == 0
    plt.close("all")
    if page.startswith("docs/guide/"):  # Each of its pictures is drawn by its own samples.
        shown = re.findall(r"\]\(\.\./images/(.*?)\)", text_of(page))
        assert shown and all((tmp_path / picture).exists() for picture in shown)


@pytest.fixture
def examples():
    names = {"__name__": __name__}
    for code in re.findall(r"```python\n(.*?)```", text_of("docs/contributing.md"), re.DOTALL):
        exec(code, names)
    return names


@pytest.mark.slow
def test_the_example_of_an_estimator_earns_weight(examples):
    rng = np.random.default_rng(0)
    level, gaps = np.repeat(rng.normal(size=25), 80), rng.random(2000) < 0.2
    holed = np.where(gaps, np.nan, level + rng.normal(0, 2, 2000) * (rng.random(2000) < 0.2))
    ESTIMATORS.append(examples["Median"])
    try:
        filled, model = ltrnn_numba.complete(holed, return_model=True)
    finally:
        ESTIMATORS.pop()
    assert "median" in model.methods
    assert rms((filled - level)[gaps]) < 0.8 * rms((ltrnn_numba.complete(holed) - level)[gaps])


@pytest.mark.slow
def test_the_example_of_a_kind_keeps_its_range(examples, monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, "share", examples["Share"])
    truth = 1 / (1 + np.exp(-4 * sensors(120, 3)))
    gaps = outages(truth.shape, 4)
    filled, model = ltrnn_numba.complete(truth, ~gaps, kinds="share", return_model=True)
    assert 0 < filled.min() < filled.max() < 1 and rms((filled - truth)[gaps]) < 0.1
    model.save(tmp_path / "model.npz")
    low, high = ltrnn_numba.load(tmp_path / "model.npz").interval(np.argwhere(gaps))
    assert (low >= 0).all() and (low <= filled[gaps]).all() and (filled[gaps] <= high).all()
    with pytest.raises(ValueError, match="a share lies between 0 and 1"):
        ltrnn_numba.complete(2 * truth, ~gaps, kinds="share")


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_picture_is_shown():
    manual = "".join(map(text_of, PAGES))
    assert [x.name for x in ROOT.glob("docs/images/*") if f"images/{x.name})" not in manual] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_show_their_pictures_and_no_stderr(path):
    cells = [cell for cell in json.loads(text_of(path))["cells"] if cell["cell_type"] == "code"]
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert all(cell["execution_count"] for cell in cells)
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not [x for x in outputs if x.get("name") == "stderr" or x["output_type"] == "error"]


def test_api_page_names_everything_public():
    modules = [
        x for x in vars(ltrnn_numba).values() if inspect.ismodule(x) and hasattr(x, "__all__")
    ]
    names = [name for module in (ltrnn_numba, *modules) for name in module.__all__]
    names += inspect.signature(ltrnn_numba.solve).parameters
    names += [name for name in dir(ltrnn_numba.solve([[0]], [1], (1,))) if name[0] != "_"]
    assert [name for name in names if not re.search(rf"`{name}\b", text_of("docs/api.md"))] == []


def test_the_site_has_a_docstring_page_for_everything_public():
    reference = "".join(map(text_of, ROOT.glob("docs/reference/*.rst")))
    drawn = re.findall(r"^\.\. auto\w+:: (?:ltrnn_numba\.)?(\w+)", reference, re.MULTILINE)
    assert sorted(drawn) == sorted([*ltrnn_numba.__all__, "Imputer", "distributed"])
